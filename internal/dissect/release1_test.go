package dissect_test

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/dissect"
)

const (
	release1DENM = `{"header":{"protocolVersion":2,"messageID":1,"stationID":77},"denm":{"management":{"actionID":{"originatingStationID":77,"sequenceNumber":3},"detectionTime":724956844583,"referenceTime":724956844583,
"eventPosition":{"latitude":445003200,"longitude":113210700,"positionConfidenceEllipse":{"semiMajorConfidence":4095,"semiMinorConfidence":4095,"semiMajorOrientation":3601},"altitude":{"altitudeValue":800001,"altitudeConfidence":"unavailable"}},
"relevanceDistance":"lessThan200m","relevanceTrafficDirection":"upstreamTraffic","stationType":15},"situation":{"informationQuality":3,"eventType":{"causeCode":94.0,"subCauseCode":0}},
"location":{"eventPositionHeading":{"headingValue":900,"headingConfidence":10},"traces":[[]]}}}`
	release1CAM = `{"header":{"protocolVersion":2,"messageID":2,"stationID":77},"cam":{"generationDeltaTime":5,"camParameters":{
"basicContainer":{"stationType":5,"referencePosition":{"latitude":445003200,"longitude":113210700,
"positionConfidenceEllipse":{"semiMajorConfidence":100,"semiMinorConfidence":50,"semiMajorOrientation":10},"altitude":{"altitudeValue":800001,"altitudeConfidence":"unavailable"}}},
"highFrequencyContainer":{"basicVehicleContainerHighFrequency":{"heading":{"headingValue":900,"headingConfidence":10},"speed":{"speedValue":1000,"speedConfidence":5},
"driveDirection":"forward","vehicleLength":{"vehicleLengthValue":45,"vehicleLengthConfidenceIndication":"noTrailerPresent"},"vehicleWidth":18,
"longitudinalAcceleration":{"longitudinalAccelerationValue":-3,"longitudinalAccelerationConfidence":2},"curvature":{"curvatureValue":0,"curvatureConfidence":"unavailable"},
"curvatureCalculationMode":"unavailable","yawRate":{"yawRateValue":0,"yawRateConfidence":"unavailable"}}}}}}`
)

// asn1c, compiled from release 1's modules, reads these bytes as the same values.
func TestRelease1NamesGiveRelease1Bits(t *testing.T) {
	for message, want := range map[string]string{
		release1DENM: "02010000004dc60000002680019519597244e546565c913d02b1ec07209474cffffffe11dbba1f487865e00238412000",
		release1CAM:  "02020000004d0005005a0563d80e4128e980c8064015b7743e00384121f40402c08a7413ffe9fffa00",
	} {
		var out strings.Builder
		if err := dissect.Encode(&out, strings.NewReader(message)); out.String() != want+"\n" {
			t.Errorf("%.70s: %s%v", message, &out, err)
		}
		older := strings.Replace(message, `"protocolVersion":2`, `"protocolVersion":1`, 1)
		if err := dissect.Encode(&out, strings.NewReader(older)); err == nil || !strings.Contains(err.Error(), "version 1 has other units") {
			t.Errorf("%.70s: %v", older, err)
		}
	}
}

// FuzzEncode checks that what is encoded, under either release's names, can be decoded again.
func FuzzEncode(f *testing.F) {
	f.Add(release1DENM)
	f.Add(release1CAM + "\n" + release1CAM)
	f.Fuzz(func(t *testing.T, text string) {
		var out strings.Builder
		_ = dissect.Encode(&out, strings.NewReader(text)) // the messages before a fault are written
		for line := range strings.FieldsSeq(out.String()) {
			if d := dissect.Message(must(hex.DecodeString(line))); d.Message == nil {
				t.Errorf("%s: %+v", line, d)
			}
		}
	})
}
