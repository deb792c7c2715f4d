package report

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
)

var (
	noon    = time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)
	bologna = geo.Position{Latitude: 44.5, Longitude: 11.32}
)

// eastward is a zone of 795 m that starts at bologna.
const eastward = `"zone":{"type":"LineString","coordinates":[[11.32,44.5],[11.325,44.5],[11.33,44.5]]}`

// read reads a report of roadworks at bologna. members add to its members, or replace them; null takes one out.
func read(members string) (*Report, error) {
	values := map[string]json.RawMessage{}
	for _, object := range []string{`"latitude":44.5,"longitude":11.32,"cause":"roadworks","relevanceDistance":2`, members} {
		if err := json.Unmarshal([]byte("{"+object+"}"), &values); err != nil {
			panic(err)
		}
	}
	for name, value := range values {
		if string(value) == "null" {
			delete(values, name)
		}
	}
	return Read(values, noon, settings.Defaults())
}

func mustRead(t *testing.T, members string) *Report {
	t.Helper()
	r, err := read(members)
	if err != nil {
		t.Fatalf("%.200s: %v", members, err)
	}
	return r
}

func TestAPlainReportAsksForNothingNew(t *testing.T) {
	var want pb.Request
	if err := protojson.Unmarshal([]byte(`{"requestType":0,"id":"a","reportedAt":"1803902400000000",
		"denmRepetition":{"repetitionDuration":600000,"repetitionInterval":1000},
		"managementContainer":{"detectionTime":"730987205000","eventPosition":{"latitude":445000000,"longitude":113200000},"relevanceDistance":0,"validityDuration":600},
		"situationContainer":{"eventType":{"causeCode":3}},"locationContainer":{},
		"area":{"shape":"circle","radius":50},"topics":["denm/1/2/0/2/3/2/0/0/2/0/0/2/1/3/2"]}`), &want); err != nil {
		t.Fatal(err)
	}
	if got := mustRead(t, `"id":"a","relevanceDistance":0`).Request; !proto.Equal(got, &want) {
		t.Errorf("got %v", got)
	}
}

func TestRefusals(t *testing.T) {
	const trace = `[[11.319,44.5]]`
	var long []string
	for i := range maxPoints + 1 {
		long = append(long, fmt.Sprintf("[%.6f,44.5]", 11.32+float64(i)/1e6))
	}
	for _, c := range []struct {
		members string
		status  int
		names   string
	}{
		{`"zone":[[11.32,44.5],[11.32,44.5]]`, 400, "zone: needs at least two different positions"},
		{`"zone":{"type":"Polygon","coordinates":[]}`, 400, "zone.type"},
		{`"zone":[[11.32,44.5],"x"]`, 400, "zone: point 2"},
		{`"zone":[[44.5,11.32],[44.5,11.33]]`, 422, "axes seem to be swapped"},
		{`"zone":[[11.32,44.5],[31.32,44.5]]`, 422, "km long"},
		{`"zone":[` + strings.Join(long, ",") + `]`, 422, "5001 points"},
		{`"traces":[[` + strings.Join(long, ",") + `]]`, 422, "5000 points in all traces"},
		{`"trace":[` + strings.Join(long[:41], ",") + `]`, 422, "a DENM holds 40"},
		{`"trace":` + trace + `,"traces":[` + strings.Repeat(trace+",", 6) + trace + `]`, 422, "a DENM holds 7"},
		{`"traces":3`, 400, "traces: give a list"},
		{`"traces":[[[13.32,44.5]]]`, 422, "traces[0]: implausible"},
		{`"lanes":{"count":2,"closed":[3]}`, 400, "lane 3 is beyond the count of 2"},
		{`"lanes":{"count":2,"hazard":3}`, 400, "lane 3 is beyond"},
		{`"lanes":{"closed":[0]}`, 400, "lanes.closed"},
		{`"lanes":{"count":14}`, 400, "lanes.count"},
		{`"lanes":{"hazard":1.5}`, 400, "lanes.hazard"},
		{`"lanes":{"shut":[1]}`, 400, `unknown field "shut"`},
		{`"roadType":"motorway"`, 400, "urban-NoStructuralSeparationToOppositeLanes"},
		{`"startsAt":"soon"`, 400, "startsAt"},
		{`"endsAt":"1970-01-01T00:00:00Z"`, 422, "endsAt: 1970-01-01T00:00:00Z is implausible"},
		{`"startsAt":"2027-03-02T00:00:00Z","endsAt":"2027-03-02T01:00:00+01:00"`, 422, "not after startsAt"},
		{`"lease":60`, 400, "lease: needs startsAt or endsAt"},
		{`"endsAt":"2027-03-02T00:00:00Z","lease":0`, 400, "lease"},
		{`"note":{"a":1}`, 400, "note: must be text"},
		{`"note":"` + strings.Repeat("x", maxNote+1) + `"`, 400, "the limit is 4096"},
		{`"detectedAt":724956844583`, 422, "looks like a TimestampIts"},
		{`"area":{"type":"Polygon","coordinates":[[[44.499,11.318],[44.499,11.324],[44.502,11.324],[44.499,11.318]]]}`, 422, "axes seem to be swapped"},
		{`"area":{"type":"Polygon","crs":{"type":"name","properties":{"name":"EPSG:4265"}},"coordinates":[[[11.3,44.4],[11.4,44.4],[11.4,44.6],[11.3,44.4]]]}`, 400, "EPSG:4265"},
	} {
		if _, err := read(c.members); err == nil || StatusOf(err) != c.status || !strings.Contains(err.Error(), c.names) {
			t.Errorf("%.120s: got %v, want %d naming %q", c.members, err, c.status, c.names)
		}
	}
}

func TestAreasAsGISProgramsWriteThem(t *testing.T) {
	const (
		ring, corners = `[[11.28,44.47],[11.36,44.47],[11.36,44.53],[11.28,44.53],[11.28,44.47]]`, `[11.28,44.47],[11.36,44.47],[11.36,44.53],[11.28,44.53],`
		polygon       = `{"type":"Polygon","coordinates":[` + ring + `]}`
		line          = `{"type":"LineString","width":20,"coordinates":[[11.31,44.5],[11.32,44.5],[11.33,44.51],[11.34,44.51]]}`
	)
	for written, same := range map[string]string{
		`{"type":"GeometryCollection","geometries":[` + polygon + `]}`:                                                                                 polygon,
		`{"type":"Polygon","coordinates":[[` + corners + corners + `[11.28,44.47]]]}`:                                                                  polygon,
		`{"type":"Feature","crs":{"properties":{"name":"urn:ogc:def:crs:OGC:1.3:CRS84"}},"geometry":` + polygon + `}`:                                  polygon,
		`{"type":"Feature","crs":{"properties":{"name":"EPSG:4326"}},"geometry":` + polygon + `}`:                                                      polygon,
		`{"type":"MultiLineString","width":20,"coordinates":[[[11.32,44.5],[11.33,44.51]],[[11.34,44.51],[11.33,44.51]],[[11.31,44.5],[11.32,44.5]]]}`: line,
	} {
		if got, want := mustRead(t, `"area":`+written).Area, mustRead(t, `"area":`+same).Area; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, want %v", written, got, want)
		}
	}
}

func TestTheAreaCoversTheWholeZone(t *testing.T) {
	end := geo.Position{Latitude: 44.5, Longitude: 11.33}
	for members, reach := range map[string]float64{
		`"relevanceDistance":2`:                                      200,
		`"relevanceDistance":5`:                                      5000,
		`"latitude":null,"longitude":null`:                           200,
		`"area":{"shape":"circle","radius":100}`:                     zoneMargin,
		`"longitude":11.325,"area":{"shape":"circle","radius":1000}`: 600,
	} {
		r := mustRead(t, eastward+","+members)
		if at := newPoint(r.Request.GetManagementContainer().GetEventPosition()); at != Point(bologna) {
			t.Errorf("%s: the event is at %v, not at the zone's start", members, at)
		}
		for bearing := 0.0; bearing < 360; bearing += 45 {
			if !r.Area.Contains(geo.Destination(bologna, bearing, 0.95*reach)) || !r.Area.Contains(geo.Destination(end, bearing, 0.95*reach)) {
				t.Errorf("%s: the area lacks a place at %v° from an end", members, bearing)
			}
		}
		if r.Area.Contains(geo.Destination(end, 0, 4*reach+200)) {
			t.Errorf("%s: the area is far too large", members)
		}
	}
}

func TestLanesBecomeTheRoadworksContainer(t *testing.T) {
	closed := func(value string, length int) string {
		return fmt.Sprintf(`"roadWorks":{"closedLanes":{"drivingLaneStatus":{"length":%d,"value":%q}}}`, length, value)
	}
	for lanes, want := range map[string]string{
		`{"count":3,"closed":[1]}`:       closed("80", 3),
		`{"count":10,"closed":[2,10]}`:   closed("4040", 10),
		`[2,3]`:                          closed("60", 3),
		`2`:                              `"lanePosition":2`,
		`{"hazard":"outerHardShoulder"}`: `"lanePosition":14`,
	} {
		if got, _ := json.Marshal(mustRead(t, `"lanes":`+lanes).Request.GetAlacarteContainer().AsMap()); string(got) != "{"+want+"}" {
			t.Errorf("%s: got %s", lanes, got)
		}
	}
}

func TestAViewGivesTheReportBack(t *testing.T) {
	const members = eastward + `,"id":"a","lanes":{"count":3,"closed":[1,3],"hazard":0},"speedLimit":60,"heading":90,"speed":1.5,
		"roadType":"nonUrban-WithStructuralSeparationToOppositeLanes","trafficDirection":"upstreamTraffic",
		"trace":[{"latitude":44.5,"longitude":11.319}],"traces":[[{"latitude":44.501,"longitude":11.319}]],
		"startsAt":"2027-03-08T21:00:00Z","endsAt":"2027-06-01T04:00:00.5Z","lease":900,"note":"<b>Bridge</b>\njoints"`
	shown, _ := json.Marshal(NewView(&pb.Event{Request: mustRead(t, members).Request, Unsent: true}, 15, 0))
	var got, want map[string]any
	if json.Unmarshal(shown, &got) != nil || json.Unmarshal([]byte(`{"state":"planned",`+members+"}"), &want) != nil {
		t.Fatal(string(shown))
	}
	for name := range want {
		if !reflect.DeepEqual(got[name], want[name]) {
			t.Errorf("%s: got %v, want %v", name, got[name], want[name])
		}
	}
}

func TestANoteLosesItsControlCharacters(t *testing.T) {
	if got := mustRead(t, `"note":"a\u001b[2J\r\n\tb\u0000"`).Request.GetNote(); got != "a[2J\n\tb" {
		t.Errorf("got %q", got)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(`{"cause":3,"relevanceDistance":2,` + eastward + `,"lanes":[1],"traces":[[[11.3,44.5]]],"startsAt":1803902400,"note":"x"}`)
	f.Add(`{"cause":3,"latitude":1,"longitude":1,"area":{"type":"MultiLineString","width":9,"coordinates":[[[1,1],[1.01,1]]]}}`)
	f.Fuzz(func(t *testing.T, body string) {
		var values map[string]json.RawMessage
		if json.Unmarshal([]byte(body), &values) != nil {
			return
		}
		if r, err := Read(values, noon, settings.Defaults()); err == nil {
			r.RoadQuery()
			if !utf8.ValidString(r.Request.GetId()) || !utf8.ValidString(r.Request.GetNote()) {
				t.Errorf("the stack cannot be sent %v", r.Request)
			}
			if _, err := json.Marshal(NewView(&pb.Event{Request: r.Request}, 15, 0)); err != nil {
				t.Error(err)
			}
		}
	})
}
