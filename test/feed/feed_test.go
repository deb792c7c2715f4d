// Package feed tests `tilecast feed` with an edge and a vehicle, as processes.
package feed

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func feed(t *testing.T, edge *rig.Edge, args ...string) *rig.Process {
	t.Helper()
	p := rig.Tilecast(t, append([]string{"feed", "--url", "http://" + string(edge.Site)}, args...)...)
	if code := p.Wait(); code != 0 {
		t.Fatalf("feed exits with %d", code)
	}
	return p
}

func list(t *testing.T, edge *rig.Edge, options ...client.Option) []client.Event {
	t.Helper()
	c, err := client.New(client.Config{URL: "http://" + string(edge.Site), Timeout: time.Minute})
	must(t, err)
	defer c.Close()
	events, err := c.List(t.Context(), append(options, client.WithoutTopics())...)
	must(t, err)
	return events
}

// drive passes a point in a straight line, and returns what the vehicle printed.
func drive(t *testing.T, edge *rig.Edge, through geo.Position, heading float64) string {
	t.Helper()
	track := "time,latitude,longitude\n"
	for second := range 60 {
		p := geo.Destination(through, heading, float64(second-50)*25)
		track += fmt.Sprintf("2026-01-02T12:30:%02dZ,%.7f,%.7f\n", second, p.Latitude, p.Longitude)
	}
	file := t.TempDir() + "/track.csv"
	must(t, os.WriteFile(file, []byte(track), 0o600))
	vehicle := rig.Tilecast(t, "obu", "--alerts", "--broker", "mqtt://"+edge.MQTT, "--track", file, "--speedup", "50", "--linger", "0")
	if code := vehicle.Wait(); code != 0 {
		t.Fatalf("obu exits with %d", code)
	}
	return vehicle.Stdout.String()
}

func TestSpainsStoppedVehicleAlertsADriver(t *testing.T) {
	t.Parallel()
	source := testenv.Shared(t, "feeds/datex3/dgt-datex2_v36.xml")
	edge := rig.StartEdge(t, "--sensor-rate", "5")
	records, reports := map[string]bool{}, map[string]bool{}
	for _, line := range feed(t, edge, source, "--dry-run", "--at", "2026-01-02T12:24:00Z").Stdout.Lines() {
		var l struct {
			Record string
			Report *client.Report
		}
		must(t, json.Unmarshal([]byte(line), &l))
		if records[l.Record] = true; l.Report != nil {
			reports[l.Report.ID] = true
		}
	}
	if len(records) != 670 || len(list(t, edge)) != 0 {
		t.Fatalf("the dry run tells of %d records, or has posted", len(records))
	}

	feed(t, edge, source, "--once", "--at", "2026-01-02T12:24:00Z")
	events := list(t, edge)
	if n := len(events) + len(list(t, edge, client.Planned())); n != len(reports) {
		t.Errorf("the edge has %d events, and the dry run %d", n, len(reports))
	}
	stopped := slices.DeleteFunc(slices.Clone(events), func(e client.Event) bool { return e.Cause != "stationaryVehicle" })
	if len(stopped) < 200 {
		t.Fatalf("only %d stopped vehicles", len(stopped))
	}
	at := func(e client.Event) geo.Position { return geo.Position{Latitude: e.Latitude, Longitude: e.Longitude} }
	alone := stopped[slices.IndexFunc(stopped, func(e client.Event) bool {
		return e.Heading != nil && e.Zone == nil && !slices.ContainsFunc(events, func(o client.Event) bool { return o.ID != e.ID && geo.Distance(at(e), at(o)) < 30_000 })
	})]
	if alerts := drive(t, edge, at(alone), *alone.Heading); !strings.Contains(alerts, `"approaching"`) || !strings.Contains(alerts, "stationaryVehicle") {
		t.Errorf("towards %s: %s", alone.ID, alerts)
	}
	if alerts := drive(t, edge, at(alone), *alone.Heading+180); alerts != "" {
		t.Errorf("on the other side of the road: %s", alerts)
	}
}

func TestColoradosWorkZonesAreStretches(t *testing.T) {
	t.Parallel()
	source := testenv.Shared(t, "feeds/wzdx/cdot-2025-08-07.json")
	edge := rig.StartEdge(t)
	feed(t, edge, source, "--once", "--at", "2025-08-08T00:04:00Z")
	live, planned := list(t, edge), list(t, edge, client.Planned())
	stretches := 0
	for _, e := range slices.Concat(live, planned) {
		if e.Cause != "roadworks" {
			t.Errorf("%s is %s", e.ID, e.Cause)
		}
		if len(e.Zone) < 2 {
			continue
		}
		stretches++
		// Of I-70's westbound zones, the feed draws many from west to east.
		if from, to := e.Zone[0], e.Zone[len(e.Zone)-1]; strings.HasPrefix(e.Note, "I-70 westbound") && geo.Distance(from, to) > 5000 && to.Longitude > from.Longitude {
			t.Errorf("%s runs east", e.ID)
		}
	}
	// Six zones begin where they end.
	if len(live) == 0 || len(planned) == 0 || len(live)+len(planned) != 282 || stretches != 276 {
		t.Errorf("%d are live and %d planned, and %d are stretches", len(live), len(planned), stretches)
	}
}

func TestTwoEndsAreJoinedAlongTheRoad(t *testing.T) {
	t.Parallel()
	roads := t.TempDir() + "/bridge.osm"
	must(t, os.WriteFile(roads, []byte(`<osm version="0.6">
		<node id="1" lat="44.495" lon="11.313"/><node id="2" lat="44.496" lon="11.313"/><node id="3" lat="44.4975" lon="11.315"/>
		<node id="4" lat="44.499" lon="11.314"/><node id="5" lat="44.5" lon="11.314"/>
		<way id="1"><nd ref="1"/><nd ref="2"/><nd ref="3"/><nd ref="4"/><nd ref="5"/><tag k="highway" v="primary"/></way></osm>`), 0o600))
	edge := rig.StartEdge(t, "--roads", roads)
	testenv.Eventually(t, "the roads are loaded", func() bool {
		return edge.Do("POST", "/v1/approaches", `{"latitude":44.496,"longitude":11.313}`).Status == 200
	})
	feed(t, edge, testenv.Root(t)+"/examples/feeds/datex2.xml", "--once", "--at", "2026-05-04T08:00:00Z")
	nights := list(t, edge, client.Planned())
	if len(nights) != 4 {
		t.Fatalf("two nights in two directions are %d events", len(nights))
	}
	for _, e := range nights {
		bend := slices.ContainsFunc(e.Zone, func(p geo.Position) bool { return p.Longitude > 11.3149 })
		if southbound := e.Zone[0].Latitude > 44.498; !bend || southbound != strings.Contains(e.ID, "~back") || e.EndsAt.Sub(e.StartsAt) != 8*time.Hour {
			t.Errorf("%+v", e)
		}
	}
}
