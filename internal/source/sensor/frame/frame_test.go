package frame

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/tilecast/tilecast/pkg/geo"
)

func describe(frames []Frame) string {
	var s []string
	for _, f := range frames {
		s = append(s, f.Time.Format("2006-01-02T15:04:05.999"))
		for _, o := range f.Objects {
			s = append(s, fmt.Sprintf("%s:%s@%.6g,%.6g", o.ID, o.Class, o.X, o.Y))
		}
	}
	return strings.Join(s, " ")
}

func read(r io.Reader) (frames []Frame, skipped []string, err error) {
	rd := Reader{Period: 100 * time.Millisecond, Skip: func(err error) { skipped = append(skipped, err.Error()) }}
	err = rd.Read(r, func(f Frame) bool { frames = append(frames, f); return true })
	return frames, skipped, err
}

const (
	byTrack = "track_id,frame_id,timestamp_ms,agent_type,x,y\n1,7,0,Car,1.5,2\n1,8,100,Car,2.5,2\n2,7,0,Pedestrian,-4,0.125\n"
	inLines = `{"time":0,"objects":[{"id":1,"class":"car","x":1.5,"y":2},{"id":"2","class":"PERSON","x":"-4","y":0.125,"vx":null}]}` + "\n" +
		`{"time":0.1,"objects":[{"id":1,"class":"car","x":2.5,"y":2}]}` + "\n"
)

func spellings() map[string]string {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(byTrack)
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = w.Write([]byte(inLines))
	_ = w.Close()
	return map[string]string{
		"sorted by track": byTrack, "UTF-16": wide, "JSON lines": inLines, "gzip": zipped.String(),
		"BOM and CRLF":            "\uFEFF" + strings.ReplaceAll(byTrack, "\n", "\r\n"),
		"CR":                      strings.ReplaceAll(byTrack, "\n", "\r"),
		"title and comment":       "Tracks of Monday\n\n" + byTrack + "# the end\n,,,,,\n,,,,-,-\n",
		"decimal commas":          "\"Y [m]\";\"X [m]\";\"Time (s)\";\"Type\";\"ID\"\n2;1,5;0;car;1\n0,125;-4;0;person;2\n2;2,5;0,1;car;1\n",
		"thousands":               "id;time_us;class;x;y\n1;0;car;1,5;2\n2;0;ped;-4;0,125\n1;100.000;car;2,5;2\n",
		"units row":               "id,time,class,x,y\n,ms,,cm,cm\n1,0,car,150,200\n2,0,ped,-400,12.5\n1,100,car,250,200\n",
		"units in cells":          "id\tt\tclass\tx\ty\n1\t0\tcar\t1.5 m\t2m\n2\t0\tped\t-400 cm\t0.125\n1\t100 ms\tcar\t2.5\t2\n",
		"frame numbers":           "id trackId frame class xCenter yCenter\n9 1 0 car 1.5 2\n8 2 0 pedestrian -4 .125\n7 1 1 car 2.5 2",
		"thousands in quotes":     "id,time_us,class,x_mm,y_mm\n1,0,car,\"1,500.0\",\"2,000\"\n2,0,ped,\"-4,000\",125\n1,\"100,000\",car,\"2,500\",\"2,000\"\n",
		"units after a blank row": "id,time,class,x,y\n\n,[milliseconds],,[cm],[cm]\n1,0,car,150,200\n2,0,ped,-400,12.5\n1,100,car,250,200\n",
		"ROS 2": "header.stamp.sec,header.stamp.nanosec,id,label,velocity.x,velocity.y,pose.position.x,pose.position.y\n" +
			"0,0,1,car,9,9,1.5,2\n0,0,2,ped,9,9,-4,0.125\n0,100000000,1,car,9,9,2.5,2\n",
		"line breaks in cells": "id,note,time,class,\"x\n(cm)\",y,more\n1,\"a \"\"van\"\",\r\n\r\nwhite\",0,car,150,2,\"and\n3,,0,car,1,1\"\n" +
			"2,6' 2\",0,ped,-400,0.125\n1,,0.1,car,250,2\n",
		"a row twice":  byTrack + "1,8,100,Car,2.5,2\n",
		"wide letters": strings.ReplaceAll(byTrack, "Car,1.5", "Ｃａｒ,１．５"),
		"Python's NaN": "// exported\n" + strings.NewReplacer("null", "NaN", "2}]", `2,"vy":-Infinity},]`).Replace(inLines),
		"other names in JSON": strings.NewReplacer(`"id"`, `"track_id"`, `"class"`, `"type"`, `"time":0,`, `"timestamp_us":0,`,
			`"time":0.1`, `"header":{"stamp":{"sec":0,"nanosec":100000000}}`).Replace(inLines),
		"a JSON array":  "[\n" + strings.Replace(inLines, "\n", ",\n", 1) + "]",
		"indented JSON": strings.ReplaceAll(inLines, "{", "{\n  "),
	}
}

func TestSpellingsGiveTheSameFrames(t *testing.T) {
	const want = "1970-01-01T00:00:00 1:car@1.5,2 2:pedestrian@-4,0.125 1970-01-01T00:00:00.1 1:car@2.5,2"
	for name, text := range spellings() {
		for _, r := range []io.Reader{strings.NewReader(text), bytes.NewBufferString(text)} { // a file, and a pipe
			if frames, skipped, err := read(r); describe(frames) != want || err != nil || skipped != nil {
				t.Errorf("%s, %T: %s, skipped %q, %v", name, r, describe(frames), skipped, err)
			}
		}
	}
}

var makers = map[string]string{
	`{"object_list":[{"frame_count":1,"timestamp":1774449000100000,"objects":[{"id":4,"uuid":"a","classification":"VEHICLE","sub_classification":"BUS",
	  "position":{"x":1,"y":2,"z":0},"velocity":{"x":3,"y":0,"z":0},"dimensions":{"length":12,"width":2.5,"height":3}}]},
	  {"frame_count":2,"timestamp":1774449000200000,"objects":[]}]}`: "2026-03-25T14:30:00.1 4:bus@1,2 2026-03-25T14:30:00.2",
	`{"timestamp":1774449000100000,"objects":[{"id":4,"classification":"LARGE_VEHICLE","sub_classification":"NONE","position":{"x":1,"y":2}}]}`: "2026-03-25T14:30:00.1 4:truck@1,2",
	`{"heartbeat":[{}]}`: "",
	`{"timestamp":"1774449000100000000","objects":{"b":{"pose":{"position":{"y":2}},"properties":{"size":"OBJECT_SIZE_MEDIUM"}},
	  "a":{"pose":{"position":{"x":1,"y":2}},"shape":{"box":{"dimensions":{"x":4,"y":2}}},"properties":{"class":{"tlsVehicle":"TLS_VEHICLE_VAN"}}}}}`: "2026-03-25T14:30:00.1 a:car@1,2 b:pedestrian@0,2",
	`{"objects":{"timestamp":"1774449000100000000"}}`: "2026-03-25T14:30:00.1",
	Example: "2026-03-25T14:30:00.1 7:car@12.5,-3.1",
}

func TestMakersFormats(t *testing.T) {
	for message, want := range makers {
		if frames, err := Parse([]byte(message)); err != nil || describe(frames) != want {
			t.Errorf("%s\n gave %s, %v", message, describe(frames), err)
		}
	}
}

func TestFaultsAreNamedAndSkipped(t *testing.T) {
	for _, c := range []struct{ text, fault string }{
		{byTrack + "3,9,0,Car,abc,1\n", `line 5: x: "abc" is not a number`},
		{byTrack + "3,9,0,Car,NaN,1\n", "line 5: x is missing"},
		{byTrack + "3,9,0,Car,1,5,2,5\n", "line 5: the row has 8 cells"},
		{byTrack + "3,9,soon,Car,1,1\n", "line 5: time"},
		{byTrack + "3,9,0,Car,458000,5428000\n", "metres from the origin"},
		{byTrack + "Total,22,100,,0,4.125\n", `line 5: the row "Total" is no object`},
		{byTrack + "2,7,0,Car,80,1\n", `object "2" is in two places`},
		{strings.Replace(byTrack, "\n", "\n3,9,0,\"Car,1,1\n", 1), "line 2: x is missing"},
		{strings.NewReplacer("y\n", "y\n3,9,0,\"Car,1,1\n", "Pedestrian", `"Pedestrian"`).Replace(byTrack), "line 2: x is missing"},
		{byTrack + "3,9,0,\"Small\ncar\",abc,1\n", `line 5: x: "abc"`},
		{byTrack + ",9,0,Car,1,1\n", "the id is missing"},
		{inLines + `{"time":1,"obj`, "line 3: unexpected end"},
		{`1,"y":2}]}` + "\n" + inLines, "line 1: this is no frame"},
		{inLines + `{"time":1,"objects":[{"id":5,"x":1}]}`, "line 3: object 5: y is missing"},
		{inLines + `{"time":1,"objects":[7]}`, "line 3: objects: an object cannot be a JSON number"},
		{strings.Replace(inLines, "[", `[{"x":1,"y":1},`, 1), "line 1: object number 1: the id is missing"},
		{inLines + strings.Repeat("x", MaxMessageBytes+1), "line 3: it is longer"},
	} {
		frames, skipped, err := read(strings.NewReader(c.text))
		if err != nil || len(frames) != 2 || len(frames[0].Objects) != 2 || len(skipped) != 1 || !strings.Contains(skipped[0], c.fault) {
			t.Errorf("want %s: got %s, skipped %q, %v", c.fault, describe(frames), skipped, err)
		}
	}
}

func TestAStrayQuoteHoldsBackOnlySomeRowsOfAPipe(t *testing.T) {
	var read int
	rows := &csvLines{source: newLines(strings.NewReader("\"a\n" + strings.Repeat("b\n", 100)))}
	for range rows.all {
		read = rows.source.number
		break
	}
	if read != 1+mostBreaks {
		t.Errorf("%d lines were read for the first row", read)
	}
}

func TestUnknownFormatsAreRefused(t *testing.T) {
	for _, text := range []string{"", "hello\n", "a,b\n1,2\n", `{"type":"FeatureCollection"}`, "<osm></osm>", "\x00\x01\x02\xff"} {
		if _, _, err := read(strings.NewReader(text)); !errors.Is(err, ErrUnknownFormat) {
			t.Errorf("%q: %v", text, err)
		}
	}
	if _, _, err := read(strings.NewReader("id,x,y\n1,2,3\n")); err == nil || !strings.Contains(err.Error(), "no time") {
		t.Errorf("without a time: %v", err)
	}
}

func TestAPauseInCSVIsAnEmptyRoad(t *testing.T) {
	frames, _, _ := read(strings.NewReader("id,time,x,y\n1,0,0,0\n2,3,0,0\n"))
	if len(frames) != 4 || len(frames[2].Objects) != 0 {
		t.Error(describe(frames))
	}
}

func TestPlace(t *testing.T) {
	frames, _, _ := read(strings.NewReader("id,time,x,y,lat,lon,vx,vy\n1,0,0,10,,,0,1\n2,0,,,0.001,0,,\n"))
	Placement{Origin: geo.Position{}, Rotation: 90}.Place(frames[0])
	turned, geographic := frames[0].Objects[0], frames[0].Objects[1]
	if math.Hypot(turned.X-10, turned.Y) > 1e-9 || math.Hypot(turned.VX-1, turned.VY) > 1e-9 || math.Hypot(geographic.X, geographic.Y-110.57) > 0.01 {
		t.Errorf("%+v", frames[0].Objects)
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range spellings() {
		f.Add([]byte(text))
	}
	for message := range makers {
		f.Add([]byte(strings.ReplaceAll(message, "\n", "")))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frames, _, _ := read(bytes.NewReader(data))
		for _, f := range frames {
			for _, o := range f.Objects {
				if o.validate() != nil || math.IsNaN(o.X+o.Y) {
					t.Errorf("%+v", o)
				}
			}
		}
	})
}

func BenchmarkParse500Objects(b *testing.B) {
	object := `{"id":1234,"class":"car","x":123.45,"y":-67.89,"vx":12.3,"vy":0.45,"length":4.5,"width":1.8}`
	message := []byte(`{"time":1774449000.1,"objects":[` + strings.Repeat(object+",", 499) + object + `]}`)
	for b.Loop() {
		if _, err := Parse(message); err != nil {
			b.Fatal(err)
		}
	}
}

func TestTablesAsLoggersWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"id,time,lat,N/S,lon,E/W\n1,0,38.27,S,0.69,W":                                 "@-0.69,-38.27",
		"id,time,lat,lon\n1,0,38°15'N,0.69 W":                                         "@-0.69,38.25",
		"id,time,lat,a,lon,b\n1,0,3815.0,N,00041.4,W":                                 "@-0.69,38.25",
		"id,time,lat,lon,direction\n1,0,38.25,0.69,W":                                 "@0.69,38.25",
		"id,time,lat,lon\n,,°N,°W\n1,0,38.25,0.69":                                    "@-0.69,38.25[] <nil>",
		"id,time,x,y,lat,lon\n1,0,701000,4238000,38.25,-0.69":                         "@-0.69,38.25",
		"id,time,lat,lon\n1,0,0,0":                                                    "are 0,0",
		"id,time,x,y\n,s,yd,yd\n1,0,1,2":                                              `line 2: y: "yd" has an unknown unit`,
		"id,time,class,x,y\n1,0,Фура,1,2":                                             "1:unknown@",
		"id,time,x,y\n1,23:59:59.9,1,2\n1,00:00:00.0,3,4":                             "@1,2 1970-01-02T00:00:00 1:@3,4",
		"id,time_hhmmss,x,y\n1,235959.9,1,2\n1,0.0,3,4":                               "@1,2 1970-01-02T00:00:00 1:@3,4",
		"id,time,x,y\n1,120055,1,2\n1,120103,1,2":                                     "line 3: time: \"120103\": this could be HHMMSS",
		"id,time,x,y\n1,10059,1,2\n1,10060,1,2\n1,10100,1,2":                          "1970-01-01T02:48:20 1:@1,2[] <nil>",
		"id,time,x,y\n1,0,54 M,50 CM":                                                 "@54,0.5",
		"%time,field.id,field.position.x,field.position.y\n1693213200000000000,1,3,4": "2023-08-28T09:00:00 1:",
		"id,time,x,y\n1,090059.9,1,2\n1,090100.0,1,2":                                 "@1,2 1970-01-01T09:01:00 1:",
		"id,time_hhmmss,x,y\n1,120059.9,1,2\n1,120100.0,1,2":                          "@1,2 1970-01-01T12:01:00 1:",
		"id,time,x,y\n1,120059.9,1,2\n1,120100.0,1,2":                                 "line 3: time: \"120100.0\": this could be HHMMSS",
	} {
		frames, skipped, err := read(strings.NewReader(text))
		if got := fmt.Sprint(describe(frames), skipped, err); !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
