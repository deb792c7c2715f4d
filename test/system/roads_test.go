package system_test

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geojson"
	"github.com/paulmach/orb/planar"

	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// windingRoads is a road from west to east, which eight others join west of the
// origin. Its traces have far more points than a packet holds.
func windingRoads(t *testing.T) (m *sketch.Map, file string) {
	m = sketch.New(bologna)
	winding := func(along int) float64 { return math.Round(150*math.Sin(float64(along)/100*math.Pi)) / 10 }
	var main []sketch.XY
	for east := -2000; east <= 3000; east += 10 {
		main = append(main, sketch.XY{float64(east), winding(east)})
	}
	m.Way("highway=primary", main...)
	for east := -100; east >= -800; east -= 100 {
		side := []sketch.XY{main[(east+2000)/10]}
		for north := 10; north <= 2000; north += 10 {
			side = append(side, sketch.XY{float64(east) + winding(north), float64(north)})
		}
		m.Way("highway=secondary", side...)
	}
	file = filepath.Join(t.TempDir(), "winding.osm")
	if err := os.WriteFile(file, m.XML(), 0o600); err != nil {
		t.Fatal(err)
	}
	return m, file
}

func inMetres(p geo.Position) orb.Point {
	east, north := geo.Offset(bologna, p)
	return orb.Point{east, north}
}

// dissected is the lines of a DENM as tshark reads them, in metres from bologna.
type dissected struct {
	zone   orb.LineString
	traces []orb.LineString
	links  int
}

// tsharkLines goes by the order of tshark's text, in which the zone's points come before the traces'.
func tsharkLines(t *testing.T, file string) (d dissected) {
	var event, at geo.Position
	var line *orb.LineString
	for text := range strings.Lines(run(t, "tshark", "-r", file, "-T", "pdml")) {
		attribute := func(name string) string {
			_, rest, _ := strings.Cut(text, " "+name+`="`)
			value, _, _ := strings.Cut(rest, `"`)
			return value
		}
		units, _ := strconv.ParseFloat(attribute("show"), 64)
		_, name, _ := strings.Cut(attribute("name"), ".")
		switch name {
		case "latitude":
			event.Latitude = units / 1e7
		case "longitude":
			event.Longitude = units / 1e7
		case "eventHistory":
			at, d.zone, line = event, orb.LineString{inMetres(event)}, &d.zone
		case "PathHistory":
			at, d.traces = event, append(d.traces, orb.LineString{inMetres(event)})
			line = &d.traces[len(d.traces)-1]
		case "deltaLatitude":
			at.Latitude += units / 1e7
		case "deltaLongitude":
			at.Longitude += units / 1e7
			*line = append(*line, inMetres(at))
		case "referenceDenms":
			d.links = int(units)
		}
	}
	return d
}

func TestTsharkReadsTheTracesAndTheZone(t *testing.T) {
	t.Parallel()
	m, file := windingRoads(t)
	var roads orb.MultiLineString
	for _, way := range m.Ways {
		var line orb.LineString
		for _, n := range way.Nodes {
			line = append(line, inMetres(geo.Position{Latitude: m.Nodes[n.ID-1].Lat, Longitude: m.Nodes[n.ID-1].Lon}))
		}
		roads = append(roads, line)
	}
	e := rig.StartEdge(t, append([]string{"--roads", file, "--pki", labPKI(t)}, stationArgs...)...)
	end := func(p geo.Position) string {
		return fmt.Sprintf(`{"latitude":%v,"longitude":%v}`, p.Latitude, p.Longitude)
	}
	zone := e.Expect(t, http.StatusOK, http.MethodPost, "/v1/stretch", `{"from":`+end(bologna)+`,"to":`+end(m.At(sketch.XY{1500, 0}))+`}`).Body
	post(t, e.Site, http.StatusCreated, `{"id":"works","cause":"roadworks","relevanceDistance":4,"zone":`+zone+`}`)
	// On a busy machine the traces come in an update.
	testenv.Eventually(t, "the event has traces", func() bool { return e.Do(http.MethodGet, "/v1/events/works", "").JSON()["traces"] != nil })

	var parts []dissected
	for _, message := range subscriber(t, e.MQTT, "denm/#").Settled() {
		const radioLimit = 1500
		if len(message.Payload) > radioLimit {
			t.Errorf("a packet has %d bytes", len(message.Payload))
		}
		packet := capture(t, message.Payload)
		tsharkReads(t, packet, map[string]string{"geonw.bh.nh": "2", "its.causeCode": "3", "denm.roadType": "2", "denm.relevanceTrafficDirection": "1"})
		parts = append(parts, tsharkLines(t, packet))
	}
	slices.SortFunc(parts, func(a, b dissected) int { return int(a.zone[0].X() - b.zone[0].X()) })
	if len(parts) < 2 || len(parts[0].traces) != 7 {
		t.Fatalf("want several DENMs, the first with seven traces: %v", parts)
	}
	var reached orb.Point
	for i, part := range parts {
		if planar.Distance(reached, part.zone[0]) > 1 || len(part.traces) == 0 || part.links == 0 {
			t.Errorf("DENM %d starts at %v, after one that ends at %v; it has %d traces and %d links", i, part.zone[0], reached, len(part.traces), part.links)
		}
		reached = part.zone[len(part.zone)-1]
		for _, line := range append(part.traces, part.zone) {
			for j, p := range line[1:] {
				if off := planar.DistanceFrom(roads, orb.Point{(p.X() + line[j].X()) / 2, (p.Y() + line[j].Y()) / 2}); off > 4 {
					t.Errorf("DENM %d strays %.1f m from the road before %v", i, off, p)
				}
			}
		}
		for _, trace := range part.traces {
			if trace[1].X() >= trace[0].X() || planar.Length(trace) < 150 {
				t.Errorf("a trace of DENM %d is short, or does not run upstream: %v", i, trace)
			}
		}
	}
	if planar.Distance(reached, orb.Point{1500, 0}) > 1 {
		t.Errorf("the zone ends at %v", reached)
	}
}

func TestAnEdgeWithTLSAsksItsGeoservice(t *testing.T) {
	t.Parallel()
	a, flags := newAuthority(t)
	site := testenv.FreeAddr(t)
	rig.Tilecast(t, append([]string{"edge", "--http", site, "--mqtt", "127.0.0.1:0", "--data", t.TempDir(), "--roads", "../../examples/town.osm"}, flags...)...)
	testenv.Eventually(t, "ready", func() bool { return a.curl(t, "https://"+site+"/readyz") == "ready\n200" })
	ask := func(path string, more ...string) string {
		return a.curl(t, append(more, "--cert", a.file("client.pem"), "--key", a.file("client.key"), "https://"+site+path)...)
	}
	ask("/v1/events", "-d", hazard("a", geo.Position{Latitude: 44.4941, Longitude: 11.352}, `,"heading":90`))
	testenv.Eventually(t, "the event has traces", func() bool { return strings.Contains(ask("/v1/events/a"), `"traces"`) })
}

// BenchmarkReportWithRoads sends the same reports in turn to an edge with the
// roads of Andorra and to one without, and times each until a vehicle has it.
func BenchmarkReportWithRoads(b *testing.B) {
	edges := []*rig.Edge{rig.StartEdge(b), rig.StartEdge(b, "--roads", testenv.Shared(b, "maps/andorra.osm.pbf"))}
	capital := quadkey.At(geo.Position{Latitude: 42.5078, Longitude: 1.5211}, 14)
	var streets geojson.FeatureCollection
	answer := edges[1].Expect(b, http.StatusOK, http.MethodGet, fmt.Sprintf("/v1/roads/%d/%d/%d", capital.Z, capital.X, capital.Y), "")
	if err := json.Unmarshal([]byte(answer.Body), &streets); err != nil {
		b.Fatal(err)
	}
	var vehicles []*rig.Wire
	for _, e := range edges {
		vehicles = append(vehicles, rig.Dial(b, e.MQTT, 4))
		if _, err := vehicles[len(vehicles)-1].Subscribe(0, "denm/#"); err != nil {
			b.Fatal(err)
		}
	}
	var times [2][]time.Duration
	for i := 0; b.Loop(); i++ {
		line := streets.Features[i%len(streets.Features)].Geometry.(orb.MultiLineString)[0]
		from, to := geo.Position{Latitude: line[0].Lat(), Longitude: line[0].Lon()}, geo.Position{Latitude: line[1].Lat(), Longitude: line[1].Lon()}
		at := geo.Destination(from, geo.Bearing(from, to), geo.Distance(from, to)/2)
		body := fmt.Sprintf(`{"id":"%d","latitude":%v,"longitude":%v,"heading":%.1f,"relevanceDistance":3,"cause":"stationaryVehicle"}`,
			i, at.Latitude, at.Longitude, math.Floor(geo.Bearing(from, to)))
		for j, e := range edges {
			time.Sleep(15 * time.Millisecond) // within a sensor's rate
			_, _ = vehicles[j].Take()
			status, began := make(chan int), time.Now()
			go func() { status <- e.Do(http.MethodPost, "/v1/events", body).Status }()
			_, err := vehicles[j].Await(packets.Publish)
			times[j] = append(times[j], time.Since(began))
			if got := <-status; err != nil || got != http.StatusCreated {
				b.Fatal(got, err)
			}
		}
	}
	median := func(all []time.Duration) float64 { slices.Sort(all); return all[len(all)/2].Seconds() * 1000 }
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(times[0]), "ms-without")
	b.ReportMetric(median(times[1]), "ms-with")
	b.ReportMetric(median(times[1])/median(times[0]), "ratio")
	b.ReportMetric(edges[1].Metric(`tilecast_v2xapp_road_lookups_total{outcome="matched"}`)/float64(b.N), "matched/op")
}
