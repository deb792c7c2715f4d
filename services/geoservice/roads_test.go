package geoservice

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geojson"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/testenv"
)

const townFile = "../../examples/town.osm"

var town = sketch.Town(geo.Position{Latitude: 44.4942, Longitude: 11.3467})

func inTown(east, north float64, more string) string {
	p := town.At(sketch.XY{east, north})
	return fmt.Sprintf(`{"latitude":%v,"longitude":%v%s}`, p.Latitude, p.Longitude, more)
}

// call posts a body, or gets the path if there is none.
func call(h http.Handler, path, body string) (status int, answer string) {
	w, method := httptest.NewRecorder(), http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	h.ServeHTTP(w, httptest.NewRequest(method, path, strings.NewReader(body)))
	return w.Code, w.Body.String()
}

func townHandler(t *testing.T) http.Handler {
	m, err := openRoadMap(Config{Roads: townFile})
	if err == nil {
		err = m.load(t.Context(), web.Logger(nil), false)
	}
	if err != nil {
		t.Fatal(err)
	}
	return newHandler(Config{}, m, prometheus.NewRegistry())
}

func TestApproaches(t *testing.T) {
	h := townHandler(t)
	for body, want := range map[string]string{
		inTown(400, -11, `,"heading":90,"distance":300`):  "road A 1 3 upstreamTraffic 2",
		inTown(200, 60, `,"distance":"100"`):              "road Station Road 0 allTrafficDirections 2",
		inTown(200, -420, `,"heading":360`):               "noRoad",
		inTown(-200, -420, `,"heading":90,"distance":50`): "road Ring Road 2 upstreamTraffic 1",
		inTown(200, 0, `,"heading":null`):                 "ambiguous",
	} {
		status, text := call(h, "/v1/approaches", body)
		var a approachesAnswer
		if err := json.Unmarshal([]byte(text), &a); err != nil || status != http.StatusOK {
			t.Fatalf("%s: %d %s", body, status, text)
		}
		got := a.Match
		if a.Road != nil {
			got = fmt.Sprint(a.Match, " ", a.Road.Ref+a.Road.Name, " ", *a.RoadType, " ", a.TrafficDirection, " ", len(a.Traces))
		} else if a.Detail == "" || len(a.Traces) > 0 {
			t.Errorf("%s: %s", body, text)
		}
		if got != want {
			t.Errorf("%s: %s; want %s", body, got, want)
		}
	}
}

func TestATraceKeepsItsBendsOnly(t *testing.T) {
	var trace []geo.Position
	for _, p := range []sketch.XY{{0, 0}, {50, 0.8}, {100, 0}, {150, 2}, {200, 0}} {
		trace = append(trace, town.At(p))
	}
	if got := simplified(trace[:3]); len(got) != 2 || got[1] != position(trace[2]) {
		t.Errorf("a slight bend: %v", got)
	}
	if got := simplified(trace[2:]); len(got) != 3 || got[1] != position(trace[3]) {
		t.Errorf("a sharper one: %v", got)
	}
}

func TestStretchAndTiles(t *testing.T) {
	h := townHandler(t)
	_, text := call(h, "/v1/stretch", `{"from":`+inTown(-500, -9, "")+`,"to":`+inTown(500, -9, `,"heading":90`)+`}`)
	if g, err := geojson.UnmarshalGeometry([]byte(text)); err != nil || len(g.Coordinates.(orb.LineString)) != 4 {
		t.Errorf("%s: %v", text, err)
	}
	for zoom, want := range map[int]int{4: 0, 8: 3, 13: 9} {
		tile := quadkey.At(town.At(sketch.XY{}), zoom)
		_, text = call(h, fmt.Sprintf("/v1/roads/%d/%d/%d", zoom, tile.X, tile.Y), "")
		if c, err := geojson.UnmarshalFeatureCollection([]byte(text)); err != nil || len(c.Features) != want || c.ExtraMembers["attribution"] != attribution {
			t.Errorf("zoom %d: want %d roads in %s: %v", zoom, want, text, err)
		}
	}
}

func TestRoadRoutesNameWhatIsWrong(t *testing.T) {
	h, on := townHandler(t), inTown(200, 60, "")
	for _, c := range []struct {
		path, body string
		status     int
		detail     string
	}{
		{"/v1/approaches", `{"latitude":44}`, 400, "longitude is missing"},
		{"/v1/approaches", `{"latitude":91,"longitude":0}`, 400, "latitude is 91"},
		{"/v1/approaches", inTown(0, 0, `,"heading":361`), 400, "heading is"},
		{"/v1/approaches", inTown(0, 0, `,"heading":"NaN"`), 400, "heading is"},
		{"/v1/approaches", inTown(0, 0, `,"distance":10001`), 400, "from 1 to 10000"},
		{"/v1/approaches", inTown(0, 0, `,"bearing":1`), 400, "unknown field"},
		{"/v1/stretch", `{"from":` + on + `}`, 400, "to: want"},
		{"/v1/stretch", `{"from":{"latitude":1},"to":` + on + `}`, 400, "from: longitude is missing"},
		{"/v1/stretch", `{"via":1}`, 400, "unknown field"},
		{"/v1/stretch", `{"from":` + on + `,"to":` + inTown(0, 900, "") + `}`, 422, "to: no road"},
		{"/v1/roads/2/4/0", "", 400, "no such tile"},
		{"/v1/roads/23/0/0", "", 400, "no such tile"},
	} {
		if status, text := call(h, c.path, c.body); status != c.status || !strings.Contains(text, c.detail) {
			t.Errorf("%s %s: %d %s", c.path, c.body, status, text)
		}
	}
}

func TestRoadRoutesWithoutRoadsAndWhileTheyLoad(t *testing.T) {
	loading := new(roadMap)
	loading.percent.Store(40)
	for m, want := range map[*roadMap]string{nil: "501.*--roads FILE", loading: "503.*40% done"} {
		status, detail, _ := strings.Cut(want, ".*")
		for path, body := range map[string]string{"/v1/approaches": "{}", "/v1/stretch": "{}", "/v1/roads": "", "/v1/roads/0/0/0": ""} {
			if got, text := call(newHandler(Config{}, m, prometheus.NewRegistry()), path, body); fmt.Sprint(got) != status || !strings.Contains(text, detail) {
				t.Errorf("%s: %d %s", path, got, text)
			}
		}
		if err := m.ready(t.Context()); (err == nil) != (m == nil) {
			t.Errorf("%s: ready: %v", want, err)
		}
	}
}

func TestRunRefusesBadRoads(t *testing.T) {
	notes := filepath.Join(t.TempDir(), "notes.osm.pbf")
	if err := os.WriteFile(notes, []byte("hello"), 0o600); err != nil {
		t.Fatal(err)
	}
	for want, cfg := range map[string]Config{
		"--roads " + notes + ": not OpenStreetMap": {Roads: notes},
		"no such file":                 {Roads: notes + "x"},
		"is a folder":                  {Roads: t.TempDir()},
		"--roads-region needs --roads": {RoadsRegion: "1,2,3,4"},
		"--roads-region: south is 3":   {Roads: townFile, RoadsRegion: "3,2,1,4"},
		"may drive within the region":  {Roads: townFile, RoadsRegion: "1,2,3,4"},
	} {
		cfg.HTTP = testenv.FreeAddr(t)
		if err := Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v; want %q", err, want)
		}
	}
}

func TestAFaultFarIntoTheRoadsLeavesAnEdgeRunning(t *testing.T) {
	file := filepath.Join(t.TempDir(), "cut.osm")
	if err := os.WriteFile(file, []byte("<osm>"+strings.Repeat(" ", longRead*5/4)+"<node"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, inEdge := range []bool{false, true} {
		m, err := openRoadMap(Config{Roads: file})
		if err != nil {
			t.Fatal(err)
		}
		if err := m.load(t.Context(), web.Logger(nil), inEdge); (err == nil) != inEdge {
			t.Fatalf("in an edge %v: %v", inEdge, err)
		}
		status, text := call(newHandler(Config{}, m, prometheus.NewRegistry()), "/v1/approaches", "{}")
		if inEdge && (status != 501 || !strings.Contains(text, "cut short") || !strings.Contains(fmt.Sprint(m.ready(t.Context())), "cut short")) {
			t.Errorf("%d %s; ready: %v", status, text, m.ready(t.Context()))
		}
	}
}

// FuzzBodies checks that each route answers any body with JSON, and refuses none without a reason.
func FuzzBodies(f *testing.F) {
	f.Add(inTown(0, 0, `,"heading":90,"distance":300`))
	f.Add(inTown(0, 0, `,"relevanceDistance":1,"zoom":15,"compact":true`))
	f.Add(`{"from":` + inTown(-300, 0, "") + `,"to":` + inTown(300, 0, "") + `}`)
	m, err := openRoadMap(Config{Roads: townFile})
	if err == nil {
		err = m.load(f.Context(), web.Logger(nil), false)
	}
	if err != nil {
		f.Fatal(err)
	}
	h := newHandler(Config{}, m, prometheus.NewRegistry())
	f.Fuzz(func(t *testing.T, body string) {
		for _, path := range []string{"/v1/approaches", "/v1/stretch", "/v1/cover"} {
			status, answer := call(h, path, body+" ")
			if status >= 500 || !json.Valid([]byte(answer)) || status >= 400 && !strings.Contains(answer, `"detail"`) {
				t.Errorf("%s: %d %.300s", path, status, answer)
			}
		}
	})
}
