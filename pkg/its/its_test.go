package its_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/asn1/uper"
	"github.com/tilecast/tilecast/pkg/its"
)

func warning() *its.DENM {
	d := &its.DENM{Header: its.NewHeader(its.MessageIdDenm, 7)}
	d.Denm.Management.EventPosition = its.NewReferencePosition(44.5, 11.3)
	d.Denm.Management.ValidityDuration = its.DefaultValidity
	d.Denm.Situation.Set(its.SituationContainer{EventType: its.NewCause(94, 0)})
	d.Denm.Location.Set(its.LocationContainer{DetectionZonesToEventPosition: its.Traces{{{}, {}}}})
	return d
}

func TestEncodingNamesTheFaultyField(t *testing.T) {
	for want, spoil := range map[string]func(*its.DenmPayload){
		"denm.management.eventPosition.latitude: 900000002 is outside -900000000..900000001":  func(p *its.DenmPayload) { p.Management.EventPosition.Latitude = 900000002 },
		"denm.management.eventPosition.latitude: -900000001 is outside -900000000..900000001": func(p *its.DenmPayload) { p.Management.EventPosition.Latitude = -900000001 },
		"denm.management.awarenessDistance: 8 is outside 0..7":                                func(p *its.DenmPayload) { p.Management.AwarenessDistance.Set(8) },
		"denm.management.transmissionInterval: 0 is outside 1..10000":                         func(p *its.DenmPayload) { p.Management.TransmissionInterval.Set(0) },
		"denm.situation.eventType.ccAndScc: 129 is outside 0..128":                            func(p *its.DenmPayload) { p.Situation.Value.EventType = its.NewCause(129, 0) },
		"denm.location.detectionZonesToEventPosition: size 0 is outside 1..7":                 func(p *its.DenmPayload) { p.Location.Value.DetectionZonesToEventPosition = nil },
		"denm.location.detectionZonesToEventPosition[0][1].pathPosition.deltaAltitude: 12801 is outside -12700..12800": func(p *its.DenmPayload) {
			p.Location.Value.DetectionZonesToEventPosition[0][1].PathPosition.DeltaAltitude = 12801
		},
		"denm.location.linkedMapems[0]: no alternative is chosen": func(p *its.DenmPayload) { p.Location.Value.LinkedMapems.Set(its.MapReferences{{}}) },
		"denm.alacarte.roadWorks.lightBarSirenInUse: 0x4 has a bit set beyond its 2 bits": func(p *its.DenmPayload) {
			p.Alacarte.Set(its.AlacarteContainer{RoadWorks: its.Some(its.RoadWorksContainerExtended{LightBarSirenInUse: its.Some[its.LightBarSirenInUse](4)})})
		},
		"denm.alacarte.stationaryVehicle.vehicleIdentification.wMInumber: 'ñ' is not an ASCII character": func(p *its.DenmPayload) {
			id := its.VehicleIdentification{WMInumber: its.Some[its.WMInumber]("ñ")}
			p.Alacarte.Set(its.AlacarteContainer{StationaryVehicle: its.Some(its.StationaryVehicleContainer{VehicleIdentification: its.Some(id)})})
		},
	} {
		d := warning()
		spoil(&d.Denm)
		for _, encode := range []func([]byte) ([]byte, error){d.AppendUPER, d.AppendJER} {
			var field *its.FieldError
			if out, err := encode([]byte("kept")); !errors.As(err, &field) || err.Error() != want || string(out) != "kept" {
				t.Errorf("%q, %v; want %s", out, err, want)
			}
		}
	}
}

func TestJERNamesTheFaultyField(t *testing.T) {
	good := string(must(warning().AppendJER(nil)))
	for _, c := range [][3]string{
		{`"stationId":7`, `"stationId":7.0`, ""},
		{`"validityDuration":600`, `"termination":null`, ""},
		{`"stationId":7`, ` "station\u0049d" : 7 `, ""},
		{`"stationId":7`, `"stationId":7.5`, "header.stationId: expected a whole number"},
		{`"stationId":7`, `"stationId":07`, "header.stationId: expected a whole number"},
		{`"stationId":7`, `"stationId":-1`, "header.stationId: -1 is outside 0..4294967295"},
		{`"stationId":7`, `"stationId":18446744073709551623`, "header.stationId: 18446744073709551623 is outside"},
		{`"stationId":7`, `"stationID":7`, `header: unknown field "stationID"; the fields are protocolVersion, messageId, stationId`},
		{`"stationId":7`, `"stationId":7,"stationId":7`, "header.stationId: the field is given twice"},
		{`,"stationId":7`, ``, "header.stationId: the field is missing"},
		{`"unavailable"`, `"good"`, `denm.management.eventPosition.altitude.altitudeConfidence: "good" is not one of alt-000-01, `},
		{`"stationaryVehicle94":0`, `"stationaryVehicle94":0,"accident2":0`, "denm.situation.eventType.ccAndScc: more than one alternative"},
		{`"deltaAltitude":0}}]]`, `"deltaAltitude":true}}]]`, "denm.location.detectionZonesToEventPosition[0][1].pathPosition.deltaAltitude: expected"},
		{`]]}}}`, `]]}}} {}`, "expected nothing more"},
	} {
		var d its.DENM
		err := d.UnmarshalJER([]byte(strings.Replace(good, c[0], c[1], 1)))
		if c[2] == "" && (err != nil || !reflect.DeepEqual(&d, warning())) || c[2] != "" && (err == nil || !strings.HasPrefix(err.Error(), c[2])) {
			t.Errorf("%s: %v, want %q", c[1], err, c[2])
		}
	}
}

func TestDecodingRefuses(t *testing.T) {
	wire := must(warning().AppendUPER(nil))
	for n := range wire {
		if _, err := its.DecodeDENM(wire[:n]); !errors.Is(err, its.ErrTruncated) {
			t.Errorf("the first %d bytes: %v", n, err)
		}
	}
	if _, err := its.DecodeCAM(wire); err == nil || err.Error() != "header.messageId: 1 (denm) is not 2 (cam)" {
		t.Error(err)
	}
	if _, err := its.DecodeDENM(append([]byte{3}, wire[1:]...)); err == nil || !strings.HasPrefix(err.Error(), "header.protocolVersion: 3") {
		t.Error(err)
	}
	copy(wire[23:], "\xff\xff\xff\xff")
	if _, err := its.DecodeDENM(wire); err == nil || !strings.HasPrefix(err.Error(), "denm.management.eventPosition.latitude: 1") {
		t.Error(err)
	}
}

// The CAM is written bit by bit, as a later version of the module would have it.
func TestUnknownExtensionsAreSkippedOrKept(t *testing.T) {
	w := uper.NewWriter([]byte{2, 2, 0, 0, 0, 7, 0, 1})
	for _, field := range [][2]uint64{
		{0b110, 3},     // camParameters: extended, with a low-frequency container
		{1, 1}, {5, 8}, // basicContainer: extended
		{900000000, 31}, {1800000000, 32}, {0, 36}, {100000, 20}, {0, 4},
		{2, 7}, {0b101, 3}, {1, 8}, {0xAA, 8}, {2, 8}, {0xBBBB, 16}, // three additions, two present
		{0x80 | 3, 8}, {1, 8}, {0xCC, 8}, // highFrequencyContainer: the fourth added alternative
		{0, 1}, {6, 4}, {0x80, 8}, {0, 6}, // lowFrequencyContainer
		{1, 7}, {0b11, 2}, // camParameters: two additions
		{4, 8}, {0, 4}, {0, 1}, {8, 4}, {1, 8}, {0xDD, 8}, {0, 7}, // one extension container, of id 9
		{1, 8}, {0xEE, 8},
	} {
		w.Bits(field[0], uint(field[1]))
	}
	cam, err := its.DecodeCAM(w.Finish())
	if err != nil {
		t.Fatal(err)
	}
	want := `"highFrequencyContainer":{"unknownExtension5":"CC"},"lowFrequencyContainer":{"basicVehicleContainerLowFrequency":` +
		`{"vehicleRole":"emergency","exteriorLights":"80","pathHistory":[]}},"extensionContainers":[{"containerId":9,"containerData":"DD"}]`
	lights := cam.Cam.CamParameters.LowFrequencyContainer.Value.BasicVehicleContainerLowFrequency.ExteriorLights
	if got := string(must(cam.AppendJER(nil))); !strings.Contains(got, want) || lights != its.ExteriorLightsLowBeamHeadlightsOn {
		t.Errorf("%s", got)
	}
	roundTrips(t, "cam", cam)
}

func TestVersion1CurvatureChangesItsUnit(t *testing.T) {
	cam := its.CAM{Header: its.ItsPduHeader{ProtocolVersion: 1, MessageId: its.MessageIdCam}}
	cam.Cam.CamParameters.HighFrequencyContainer = its.HighFrequencyContainer{
		Choice: its.HighFrequencyContainerBasicVehicleContainerHighFrequency,
		BasicVehicleContainerHighFrequency: its.BasicVehicleContainerHighFrequency{
			Heading: its.NewHeading(0), Speed: its.NewSpeed(0), VehicleLength: its.VehicleLength{VehicleLengthValue: 1}, VehicleWidth: 1,
		},
	}
	const at = 285 // the bit at which curvatureValue starts
	for old, want := range map[int]its.CurvatureValue{0: 0, 300: 100, -301: -100, 30000: 1022, -30000: -1023, 30001: 1023} {
		wire := must(cam.AppendUPER(nil))
		for i := range 16 {
			wire[(at+i)/8] = wire[(at+i)/8]&^(0x80>>((at+i)%8)) | byte((old+30000)>>(15-i)&1)<<(7-(at+i)%8)
		}
		if got := must(its.DecodeCAM(wire)).Cam.CamParameters.HighFrequencyContainer.BasicVehicleContainerHighFrequency.Curvature.CurvatureValue; got != want {
			t.Errorf("%d became %d, want %d", old, got, want)
		}
	}
}

func TestNoAllocationToEncodeOrToDecodeAgain(t *testing.T) {
	buffer := make([]byte, 0, 16384)
	for i, v := range readVectors(t) {
		wire, m := must(hex.DecodeString(v.UPER)), newMessage(v.Type)
		if n := testing.AllocsPerRun(3, func() { _ = m.UnmarshalUPER(wire); must(m.AppendUPER(buffer)) }); n != 0 {
			t.Fatalf("vector %d: %g allocations", i+1, n)
		}
	}
}

func TestCloneOutlivesReuse(t *testing.T) {
	d, other := warning(), warning()
	kept := d.Clone()
	other.Denm.Location.Value.DetectionZonesToEventPosition[0][0].PathPosition.DeltaLatitude = 5
	if err := d.Decode(must(other.AppendUPER(nil))); err != nil || !reflect.DeepEqual(kept, warning()) {
		t.Errorf("%v; the clone is now %+v", err, kept)
	}
}

func TestTimestamp(t *testing.T) {
	for text, want := range map[string]its.TimestampIts{
		"2004-01-01T00:00:00Z":     0,
		"2005-12-31T23:59:59.999Z": 63_158_399_999,
		"2006-01-01T00:00:00Z":     63_158_401_000,
		"2007-01-01T00:00:00Z":     94_694_401_000, // the example in TS 102 894-2
		"2016-12-31T23:59:59Z":     410_313_603_000,
		"2017-01-01T00:00:00Z":     410_313_605_000,
	} {
		at := must(time.Parse(time.RFC3339, text))
		if got := its.NewTimestamp(at); got != want || !want.Time().Equal(at) {
			t.Errorf("%s is %d, and %d is %s", text, got, want, want.Time())
		}
	}
	if its.NewTimestamp(time.Time{}) != 0 || its.NewTimestamp(time.Unix(1<<40, 0)) != 1<<42-1 {
		t.Error("times outside the range are not held to it")
	}
	for _, sent := range []its.TimestampIts{10*65536 - 20, 10*65536 + 30} {
		if got := sent.DeltaTime().Near(10*65536 + 5); got != sent {
			t.Errorf("%d came back as %d", sent, got)
		}
	}
}

func TestUnits(t *testing.T) {
	nan := math.NaN()
	got := []any{
		its.NewLatitude(-44.49596), its.NewLatitude(91), its.NewLatitude(nan), its.NewLongitude(-180), its.NewLongitude(math.Inf(1)),
		its.NewHeadingValue(359.96), its.NewHeadingValue(-1), its.NewHeadingValue(725), its.NewHeadingValue(nan),
		its.NewSpeedValue(13.889), its.NewSpeedValue(500), its.NewSpeedValue(-1), its.NewAltitudeValue(9000), its.NewAltitudeValue(nan),
	}
	want := []any{
		its.Latitude(-444959600), its.LatitudeUnavailable, its.LatitudeUnavailable, its.Longitude(1800000000), its.LongitudeUnavailable,
		its.HeadingValue(0), its.HeadingValue(3590), its.HeadingValue(50), its.HeadingValueUnavailable,
		its.SpeedValue(1389), its.SpeedValueOutOfRange, its.SpeedValueUnavailable, its.AltitudeValue(800000), its.AltitudeValueUnavailable,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %v\nwant %v", got, want)
	}
	if north, east, ok := its.NewReferencePosition(44.49596, nan).Degrees(); ok || north != 44.49596 || !math.IsNaN(east) {
		t.Error(north, east, ok)
	}
}

func TestCauses(t *testing.T) {
	for text, want := range map[string]int{
		"stationaryVehicle": 94, " Stationary Vehicle": 94, "STATIONARY_VEHICLE": 94, "stationaryVehicle94": 94, "94": 94, "0": 0,
		"adverseWeatherCondition-Adhesion": 6, "adverseWeatherCondition-ExtremeWeatherCondition": 17, "adverseWeatherCondition-Wind": 17,
		"": -1, "-": -1, "reserved": -1, "129": -1, "-3": -1, "1 3": -1, "stationaryVehicle93": -1, "ufo": -1,
	} {
		if got, err := its.ParseCause(text); (err != nil) != (want < 0) || err == nil && int(got) != want {
			t.Errorf("%q: %d, %v", text, got, err)
		}
	}
	for cause := range its.MaxCause + 1 {
		if got, err := its.ParseCause(cause.Name()); got != cause || err != nil {
			t.Errorf("%d is named %s, which reads as %d, %v", cause, cause.Name(), got, err)
		}
	}
}

// roundTrips checks that a decoded message encodes, in both forms, to something
// that decodes the same.
func roundTrips(t *testing.T, kind string, m message) {
	text, err := m.AppendJER(nil)
	if err != nil {
		t.Fatal(err)
	}
	wire, err := m.AppendUPER(nil)
	if err != nil {
		t.Fatal(err)
	}
	fromText, fromWire := newMessage(kind), newMessage(kind)
	if err := errors.Join(fromText.UnmarshalJER(text), fromWire.UnmarshalUPER(wire)); err != nil {
		t.Fatal(err)
	}
	if !json.Valid(text) || !bytes.Equal(must(fromText.AppendJER(nil)), text) || !bytes.Equal(must(fromWire.AppendJER(nil)), text) {
		t.Fatalf("%s\nbecame\n%s", text, must(fromWire.AppendJER(nil)))
	}
}
