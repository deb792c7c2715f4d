package report

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	pb "github.com/tilecast/tilecast/proto"
)

var frameArrival = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func frameWith(members string) (*pb.ObjectFrame, error) {
	var values map[string]json.RawMessage
	if err := json.Unmarshal([]byte(`{"latitude":49,"longitude":"8,4","objects":[],`+members+`}`), &values); err != nil {
		return nil, err
	}
	return ReadFrame(values, frameArrival)
}

func TestReadFrame(t *testing.T) {
	f, err := frameWith(`"objects":[{"id":7,"class":"Bike","x":"1,5","y":-2,"vx":null,"z":[9,{"x":"]"}] , "note" : "a\"}"},{"id":"b","class":"lightTruck","x":0,"y":0,"length":5},{"id":0,"class":"ufo","x":0,"y":0}]`)
	if err != nil {
		t.Fatal(err)
	}
	a, b, c := f.Objects[0], f.Objects[1], f.Objects[2]
	if f.Longitude != 8.4 || f.SensorTime != nil || a.Id != "7" || a.Class != 2 || a.X != 1.5 || !math.IsNaN(float64(a.Vx)) || b.Class != 7 || b.Length != 5 || c.Class != 0 {
		t.Error(f)
	}
	earlier := frameArrival.Add(-250 * time.Millisecond).UnixMicro()
	for text, want := range map[string][2]int64{
		`"2026-03-01T12:59:59.75+01:00"`: {earlier, earlier}, `1772366399.75`: {earlier, earlier}, `1772366399750000000`: {earlier, earlier},
		`12.5`: {frameArrival.UnixMicro(), 12_500_000}, `0`: {frameArrival.UnixMicro(), 0},
	} {
		if f, err := frameWith(`"time":` + text); err != nil || [2]int64{f.MeasuredAt, *f.SensorTime} != want {
			t.Errorf("%s: %v, %v", text, f, err)
		}
	}
}

var faultyFrames = map[string]string{
	`"latitude":91`:                               "latitude",
	`"time":"soon"`:                               "time: ",
	`"objects":{"id":1}`:                          "objects: must be a list",
	`"objects":[{}]`:                              "objects[0].id: missing",
	`"objects":[{"id":{},"x":0,"y":0}]`:           "objects[0].id: must be",
	`"objects":[{"id":1,"x":"far","y":0}]`:        "objects[0].x: ",
	`"objects":[{"id":1,"x":0,"y":1e999}]`:        "objects[0].y: ",
	`"objects":[{"id":1,"x":0,"y":5428000}]`:      "objects[0].y: 5.428e+06 is outside",
	`"objects":[{"id":1,"x":0,"y":0,"width":-1}]`: "objects[0].width: -1 is outside",
}

func TestAFaultyFrameIsRefusedByField(t *testing.T) {
	for members, want := range faultyFrames {
		if _, err := frameWith(members); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s: %v", members, err)
		}
	}
}

func FuzzReadFrame(f *testing.F) {
	for members := range faultyFrames {
		f.Add(members)
	}
	f.Fuzz(func(t *testing.T, members string) {
		frame, err := frameWith(members)
		for _, o := range frame.GetObjects() {
			if err == nil && !(math.Hypot(float64(o.X), float64(o.Y)) < 2000) {
				t.Fatal(o)
			}
		}
	})
}
