package its_test

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"testing"

	"github.com/tilecast/tilecast/pkg/its"
)

// extendedCAM has what the vectors lack: extension containers.
const extendedCAM = `{"header":{"protocolVersion":2,"messageId":2,"stationId":1},"cam":{"generationDeltaTime":1,"camParameters":{
"basicContainer":{"stationType":15,"referencePosition":{"latitude":1,"longitude":1,"altitude":{"altitudeValue":0,"altitudeConfidence":"unavailable"},
"positionConfidenceEllipse":{"semiMajorAxisLength":1,"semiMinorAxisLength":1,"semiMajorAxisOrientation":1}}},
"highFrequencyContainer":{"rsuContainerHighFrequency":{}},"extensionContainers":[
{"containerData":{"vehicleHeight":3,"brakeControl":"A0"},"containerId":3},{"containerId":12,"containerData":"0102"},
{"containerId":4,"containerData":{"pathPredictedList":[{"usageIndication":"navigation","confidenceLevel":5,
"pathPredicted":[{"deltaLatitude":1,"deltaLongitude":1,"pathDeltaTime":{"deltaTimeMidRange":70}}]}]}}]}}}`

func FuzzUPER(f *testing.F) {
	for i, v := range readVectors(f) {
		if wire := must(hex.DecodeString(v.UPER)); i%8 == 0 {
			f.Add(wire)
			f.Add(append([]byte{1}, wire[1:]...))
		}
	}
	var cam its.CAM
	if err := cam.UnmarshalJER([]byte(extendedCAM)); err != nil {
		f.Fatal(err)
	}
	f.Add(must(cam.AppendUPER(nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, kind := range []string{"denm", "cam"} {
			if m := newMessage(kind); m.UnmarshalUPER(data) == nil {
				roundTrips(t, kind, m)
			}
		}
	})
}

func FuzzJER(f *testing.F) {
	for i, v := range readVectors(f) {
		if i%8 == 0 && len(v.JER) < 2500 {
			f.Add([]byte(v.JER))
		}
	}
	f.Add([]byte(extendedCAM))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, kind := range []string{"denm", "cam"} {
			m := newMessage(kind)
			if m.UnmarshalJER(data) != nil {
				continue
			}
			if !json.Valid(data) {
				t.Fatal("took what is not JSON")
			}
			// Version 1 has no room for some fields, and UPER none for 16 KB of one.
			var field *its.FieldError
			if _, err := m.AppendUPER(nil); errors.As(err, &field) && (len(data) > 16384 || version(m) == 1) {
				continue
			}
			roundTrips(t, kind, m)
		}
	})
}

func version(m message) its.OrdinalNumber1B {
	if cam, ok := m.(*its.CAM); ok {
		return cam.Header.ProtocolVersion
	}
	return m.(*its.DENM).Header.ProtocolVersion
}
