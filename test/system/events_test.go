package system_test

import (
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
)

func TestAnEventFromReportToExpiry(t *testing.T) {
	now := virtualClock()
	e := rig.RunEdge(t, edge.Config{Clock: now})
	vehicle := subscriber(t, e.MQTT, "uper/"+tile(bologna, 15))
	body := hazard("a", bologna, `,"validity":100`)
	first := post(t, e.Site, http.StatusCreated, body)
	if first["expiresAt"] != "2027-03-01T12:01:40Z" || !reflect.DeepEqual(first["topics"], []any{tile(bologna, 15)}) {
		t.Errorf("created: %v", first)
	}

	now.Advance(49 * time.Second)
	if again := post(t, e.Site, http.StatusOK, body); !reflect.DeepEqual(again, first) || len(vehicle.Settled()) != 1 {
		t.Errorf("an unchanged report before half the validity: %v, %d messages", again, len(vehicle.Received()))
	}
	now.Advance(time.Second)
	renewed := post(t, e.Site, http.StatusOK, body)
	changed := post(t, e.Site, http.StatusOK, hazard("a", bologna, `,"validity":100,"subCause":2`))
	if renewed["expiresAt"] != "2027-03-01T12:02:30Z" || !reflect.DeepEqual(changed["actionId"], first["actionId"]) ||
		changed["referenceTime"].(float64) != renewed["referenceTime"].(float64)+1 || len(vehicle.Settled()) != 3 {
		t.Errorf("renewed %v, changed %v, %d messages", renewed, changed, len(vehicle.Received()))
	}

	now.Advance(100 * time.Second)
	e.Expect(t, http.StatusNotFound, http.MethodGet, "/v1/events/a", "")
	if len(listed(t, e.Site)) != 0 || len(subscriber(t, e.MQTT, "#").Settled()) != 0 || e.Metric("tilecast_stack_events") != 0 {
		t.Error("the event outlives its validity")
	}
	if next := post(t, e.Site, http.StatusCreated, body); sequenceNumber(next) == sequenceNumber(first) {
		t.Error("a new event has the old one's actionId")
	}
}

func TestCancellation(t *testing.T) {
	now := virtualClock()
	e := rig.RunEdge(t, edge.Config{Clock: now})
	const id = "lidar 7/a+b?%é#"
	path := "/v1/events/" + url.PathEscape(id)
	if location := e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard(id, bologna, "")).Header.Get("Location"); location != path {
		t.Errorf("Location: %s", location)
	}
	now.Advance(200 * time.Second)
	e.Expect(t, http.StatusOK, http.MethodDelete, path, "")
	e.Expect(t, http.StatusNotFound, http.MethodDelete, path, "")
	e.Expect(t, http.StatusNotFound, http.MethodGet, path, "")

	got := denms(t, subscriber(t, e.MQTT, "uper/denm/#"))
	if len(got) != 1 || got[0].Denm.Management.Termination != its.Some(its.TerminationIsCancellation) ||
		got[0].Denm.Situation.Present || got[0].Denm.Location.Present || got[0].Denm.Management.ValidityDuration != 400 {
		t.Fatalf("a newcomer gets %+v", got)
	}
	if again := post(t, e.Site, http.StatusCreated, hazard(id, bologna, "")); sequenceNumber(again) != 1 {
		t.Errorf("the id again: %v", again)
	}
}

func TestTheDetectionTimeNeverGoesBack(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{Clock: virtualClock()})
	vehicle := subscriber(t, e.MQTT, "uper/denm/#")
	post(t, e.Site, http.StatusCreated, hazard("a", bologna, `,"detectedAt":"2027-03-01T12:00:30Z"`)) // by a fast clock
	update := post(t, e.Site, http.StatusOK, hazard("a", bologna, `,"subCause":1,"detectedAt":"2027-03-01T11:59:00Z"`))
	e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/a", "")
	got := denms(t, vehicle)
	if len(got) != 3 || update["expiresAt"] != "2027-03-01T12:09:00Z" {
		t.Fatalf("%d messages; the update: %v", len(got), update)
	}
	for i, validity := range []its.DeltaTimeSecond{600, 510, 600} { // the cancellation outlasts the first revision
		if management := got[i].Denm.Management; management.DetectionTime != got[0].Denm.Management.DetectionTime || management.ValidityDuration != validity {
			t.Errorf("detected at %v, valid for %d s", management.DetectionTime.Time(), management.ValidityDuration)
		}
	}
}

func TestACancellationReachesEveryPlaceOfAnEventThatMovedOften(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	var places []geo.Position
	for i := range 150 {
		places = append(places, geo.Destination(bologna, 90, 1500*float64(i)))
		post(t, e.Site, []int{http.StatusCreated, http.StatusOK}[min(i, 1)], hazard("a", places[i], ""))
	}
	e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/a", "")
	for i := 0; i < len(places); i += 13 {
		if got := subscriber(t, e.MQTT, tile(places[i], 18)).Settled(); len(got) != 1 {
			t.Errorf("place %d gets %d messages", i, len(got))
		}
	}
	if got := subscriber(t, e.MQTT, tile(modena, 15)).Settled(); len(got) != 0 {
		t.Error("a place that it never was in gets the cancellation")
	}
}

func TestEveryShapeWarnsItsOwnTilesOnly(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	east, north := geo.Destination(bologna, 90, 1500), geo.Destination(bologna, 0, 1500)
	inside, outside := subscriber(t, e.MQTT, tile(east, 18)), subscriber(t, e.MQTT, tile(north, 18))
	for i, area := range []string{
		`{"shape":"rectangle","a":2000,"b":50,"azimuth":90}`,
		`{"shape":"ellipse","a":2000,"b":300,"azimuth":90}`,
		`{"type":"Polygon","coordinates":[[[11.32,44.499],[11.35,44.499],[11.35,44.502],[11.32,44.502],[11.32,44.499]]]}`,
		`{"type":"LineString","coordinates":[[11.32107,44.50032],[11.35,44.50032]],"width":30}`,
	} {
		place := `"latitude":44.50032,"longitude":11.32107,"area":` + area
		topics := post(t, e.Site, http.StatusCreated, `{"cause":3,`+place+`}`)["topics"]
		if cover := e.Expect(t, http.StatusOK, http.MethodPost, "/v1/cover", "{"+place+"}").JSON()["topics"]; !reflect.DeepEqual(topics, cover) {
			t.Errorf("%s: topics %v, cover %v", area, topics, cover)
		}
		if in, out := len(inside.Settled()), len(outside.Settled()); in != i+1 || out != 0 {
			t.Errorf("%s: %d inside, %d outside", area, in, out)
		}
	}
}

func TestALongListComesWhole(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	var road []string
	for i := range 5000 { // each event is a sixth of a page
		road = append(road, fmt.Sprintf("[%.6f,44.5]", 11.3+float64(i)/1e6))
	}
	for i := range 15 {
		post(t, e.Site, http.StatusCreated, hazard(fmt.Sprint(i), bologna, `,"area":{"type":"LineString","width":10,"coordinates":[`+strings.Join(road, ",")+`]}`))
	}
	if n := len(listed(t, e.Site)); n != 15 {
		t.Errorf("listed %d of 15", n)
	}
}

func TestBadInputNamesItsCauseAndChangesNothing(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{Clock: virtualClock()})
	post(t, e.Site, http.StatusCreated, hazard("a", bologna, ""))
	before, vehicle := listed(t, e.Site), subscriber(t, e.MQTT, "denm/#")
	with := func(old, text string) string { return strings.Replace(hazard("a", bologna, ""), old, text, 1) }
	for _, c := range []struct {
		body, names string
		status      int
	}{
		{with("44.50032", "91"), "latitude", 400},
		{with("44.50032", `"NaN"`), "latitude", 400},
		{with("44.50032", "NaN"), "line 1, column 22", 400},
		{with("11.32107", "1e999"), "longitude", 400},
		{with(`"latitude":44.50032,`, ""), "latitude: missing", 400},
		{with(`Distance":2`, `Distance":200`), "relevanceDistance", 400},
		{with(`"relevanceDistance":2,`, ""), "relevanceDistance: missing", 400},
		{with("stationaryVehicle", "dragon"), "dragon", 400},
		{with("latitude", "latitdue"), "latitdue", 400},
		{with("relevanceDistance", "relevance_distance"), "spelt relevanceDistance", 400},
		{with("}", `,"cause":3}`), "cause: given twice", 400},
		{with("}", `,"validity":0}`), "validity", 400},
		{with("}", `,"subCause":1.5}`), "subCause", 400},
		{with("}", `,"heading":-1}`), "heading", 400},
		{with("}", `,"trafficDirection":"sideways"}`), "upstreamTraffic", 400},
		{with("}", `,"detectedAt":"2027-03-01T11:00:00Z"}`), "detectedAt: with validity, the event ended", 422},
		{with("}", `,"detectedAt":"2027-03-01T13:00:00Z"}`), "detectedAt", 422},
		{with("}", `,"trace":[[44.5,11.3]]}`), "trace: implausible", 422},
		{with("}", `,"area":{"shape":"circle","radius":70000}}`), "65535", 422},
		{with(`"a"`, `"a\u0000"`), "id", 400},
		{with("}", ""), "broken JSON", 400},
		{"", "broken JSON", 400},
		{"[]", "one JSON object", 400},
		{with("}", strings.Repeat(" ", 10<<20)+"}"), "limit of 1048576 bytes", 413},
	} {
		r := e.Do(http.MethodPost, "/v1/events", c.body)
		if detail, _ := r.JSON()["detail"].(string); r.Status != c.status || !strings.Contains(detail, c.names) || r.Header.Get("Content-Type") != "application/problem+json" {
			t.Errorf("%.150s: got %d %s, want %d naming %q", c.body, r.Status, r.Body, c.status, c.names)
		}
	}
	if r := e.Do(http.MethodGet, "/geoservice/44.5/11.3/2?zoom=23", ""); r.Status != 400 || !strings.Contains(r.Body, "zoom") {
		t.Errorf("zoom 23: %d %s", r.Status, r.Body)
	}

	user := newStackUser(t, e.MQTT)
	for payload, names := range map[string]string{
		"\xff\x00garbage": "not the JSON",
		`{"requestId":"x","managementContaner":{}}`: "managementContaner",
		`{"requestType":7}`:                         "requestType",
		`{}`:                                        "managementContainer: missing",
		`{"requestType":1,"managementContainer":{"actionID":{"sequenceNumber":70000}}}`: "sequenceNumber",
		`{"requestType":2,"id":"b"}`:                                         "no live event",
		strings.Replace(trigger, "445003200", "910000000", 1):                "eventPosition.latitude",
		strings.Replace(trigger, `"denm/`, `"denm/7/`, 1):                    "topics[0]",
		strings.Replace(trigger, `"lanePosition":2`, `"lanePosition":99`, 1): "lanePosition",
	} {
		if ack := user.ask(payload); ack["ok"] != false || !strings.Contains(ack["error"].(string), names) {
			t.Errorf("%.60q: got %v, want an error naming %q", payload, ack, names)
		}
	}
	if !reflect.DeepEqual(listed(t, e.Site), before) || len(vehicle.Settled()) != 1 {
		t.Error("bad input changed the events")
	}
}

func TestAnIdsNamespaceAndGeoJSON(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events?sensor=north", hazard("1", bologna, ""))
	e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events?sensor=south", hazard("1", modena, ""))
	e.Expect(t, http.StatusConflict, http.MethodDelete, "/v1/events/1", "")
	e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/1?sensor=north", "")
	features := e.Expect(t, http.StatusOK, http.MethodGet, "/v1/events", "", "Accept", "application/geo+json").JSON()["features"].([]any)
	if len(features) != 1 || !slices.Equal(features[0].(map[string]any)["geometry"].(map[string]any)["coordinates"].([]any), []any{modena.Longitude, modena.Latitude}) {
		t.Errorf("got %v", features)
	}
	e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/1", "")
}
