package v2xapp_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func (d *desk) count(t *testing.T, query string) int {
	t.Helper()
	return len(d.as(t, "desk", 200, "GET /v1/events"+query, "").JSON()["events"].([]any))
}

func TestTheRateIsForNewsAlone(t *testing.T) {
	values := settings.Defaults()
	values.SensorRate = 2
	live, _ := settings.New(values)
	d := runDesk(t, edge.Config{Settings: live})
	d.as(t, "north", 201, "POST /v1/events", hazard("a", ""))
	for range 10 {
		d.as(t, "north", 200, "POST /v1/events", hazard("a", ""))
	}
	d.as(t, "north", 201, "POST /v1/events", hazard("b", ""))
	if r := d.as(t, "north", 429, "POST /v1/events", hazard("c", "")); r.Header.Get("Retry-After") != "1" || !strings.Contains(r.Body, "sensor-rate") {
		t.Errorf("got %v", r)
	}
	d.as(t, "north", 200, "DELETE /v1/events/a", "")
	d.as(t, "south", 201, "POST /v1/events", hazard("c", ""))
	for i := range 10 {
		d.as(t, "north", 201, "POST /v1/events?bulk=true", hazard(fmt.Sprint("load", i), ""))
		d.as(t, "desk", 201, "POST /v1/events", hazard(fmt.Sprint(i), ""))
	}
	d.as(t, "north", 400, "POST /v1/events?bulk=perhaps", hazard("c", ""))
}

func TestAFalseAlarmStaysAway(t *testing.T) {
	d := runDesk(t, edge.Config{})
	d.as(t, "north", 201, "POST /v1/events", hazard("a", ""))
	d.as(t, "desk", 400, "DELETE /v1/events/a?suppress=long", "")
	d.as(t, "desk", 200, "DELETE /v1/events/a?suppress=10m", "")
	d.clock.Advance(time.Minute)
	if r := d.as(t, "north", 409, "POST /v1/events", hazard("a", "")); r.Header.Get("Retry-After") != "540" {
		t.Errorf("got %v", r)
	}
	d.as(t, "south", 201, "POST /v1/events", hazard("a", ""))
	d.clock.Advance(9 * time.Minute)
	d.as(t, "north", 201, "POST /v1/events", hazard("a", ""))
	if !strings.Contains(d.Log.String(), `"sensor":"north","actor":"desk"`) {
		t.Error("the log does not name the operator")
	}
}

func TestAnOperatorRemovesAnotherStationsEvent(t *testing.T) {
	d := runDesk(t, edge.Config{Clock: clock.System{}})
	rig.Connect(t, d.MQTT, rig.AsService).Publish(topic.Uplink, rig.CarsWarning(t, 90, geo.Position{Latitude: 44.5, Longitude: 11.32}, geonet.GBC))
	testenv.Eventually(t, "it is listed", func() bool { return d.count(t, "?origin=foreign") == 1 })
	event := d.as(t, "desk", 200, "GET /v1/events?origin=foreign", "").JSON()["events"].([]any)[0].(map[string]any)
	path := fmt.Sprint(" /v1/events/", event["id"])
	if event["source"] != "uplink" || event["latitude"] != 44.5 || !strings.HasPrefix(path, " /v1/events/90-") || d.count(t, "") != 0 {
		t.Errorf("got %v", event)
	}
	d.as(t, "north", 403, "GET /v1/events?origin=foreign", "")
	d.as(t, "north", 404, "DELETE"+path, "")
	d.as(t, "desk", 200, "GET"+path, "")
	d.as(t, "desk", 200, "DELETE"+path, "")
	d.as(t, "desk", 404, "DELETE"+path, "")
}

func TestAZoneWarnsAtItsFarEnd(t *testing.T) {
	d := runDesk(t, edge.Config{})
	vehicle := rig.Connect(t, d.MQTT)
	vehicle.Subscribe("uper/"+quadkey.At(geo.Position{Latitude: 44.5, Longitude: 11.36}, 18).Topic(), 0)
	d.as(t, "north", 201, "POST /v1/events", hazard("a", `,"zone":[[11.32,44.5],[11.34,44.51],[11.36,44.5]],"lanes":{"count":2,"closed":[2]},"roadType":3,"note":"secret"`))
	message := vehicle.Await(1)[0].Payload
	m, err := its.DecodeDENM(message)
	if err != nil {
		t.Fatal(err)
	}
	jer, _ := json.Marshal(m)
	for _, part := range []string{`"eventZone"`, `"drivingLaneStatus":{"value":"40","length":2}`, `"roadType":"nonUrban-WithStructural`} {
		if !strings.Contains(string(jer), part) {
			t.Errorf("the DENM lacks %s: %s", part, jer)
		}
	}
	if got, err := d.client(t, "north").Get(t.Context(), "a"); err != nil || len(got.Zone) != 3 || got.Lanes.Count != 2 || got.Note != "secret" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestPlannedWorksAndTheirHistory(t *testing.T) {
	d := runDesk(t, edge.Config{})
	const plan = `,"startsAt":"2027-03-01T14:00:00Z","endsAt":"2027-04-01T00:00:00Z","note":"=joints"`
	d.as(t, "north", 201, "POST /v1/events", hazard("works", plan))
	d.as(t, "south", 201, "POST /v1/events", hazard("dropped", plan))
	if got := d.as(t, "north", 200, "GET /v1/events/works", "").JSON(); got["state"] != "planned" || d.count(t, "") != 0 || d.count(t, "?state=planned") != 2 {
		t.Errorf("before the start: %v", got)
	}
	d.as(t, "desk", 400, "GET /v1/events?state=past", "")
	d.as(t, "desk", 200, "DELETE /v1/events/dropped", "")
	testenv.Eventually(t, "the works start", func() bool {
		d.clock.Advance(time.Hour)
		return d.count(t, "") == 1
	})
	d.as(t, "desk", 200, "DELETE /v1/events/works", "")

	const works, dropped = "works planned by north, ", "dropped planned by south, dropped cancelled by desk, "
	const later = "works started by edge, works cancelled by desk, "
	one := time.Date(2027, 3, 1, 13, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		caller string
		query  client.HistoryQuery
		want   string
	}{
		{"desk", client.HistoryQuery{Limit: 2}, works + dropped + later},
		{"south", client.HistoryQuery{}, dropped},
		{"south", client.HistoryQuery{ID: "works"}, ""},
		{"desk", client.HistoryQuery{Since: one}, later},
		{"desk", client.HistoryQuery{Until: one, ID: "dropped", NewestFirst: true}, "dropped cancelled by desk, dropped planned by south, "},
	} {
		got := ""
		for e, err := range d.client(t, c.caller).History(t.Context(), c.query) {
			uper, _ := hex.DecodeString(e.DENM)
			if _, bad := its.DecodeDENM(uper); err != nil || bad != nil || e.Note != "=joints" {
				t.Fatalf("%+v: %v, %v", e, err, bad)
			}
			got += fmt.Sprintf("%s %s by %s, ", e.ID, e.Change, e.Actor)
		}
		if got != c.want {
			t.Errorf("%s, %+v: got %q", c.caller, c.query, got)
		}
	}
	d.as(t, "south", 403, "GET /v1/history?sensor=north", "")
}
