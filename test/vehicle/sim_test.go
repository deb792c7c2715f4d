package vehicle_test

import (
	"encoding/json"
	"image/png"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/lab/plan"
	"github.com/tilecast/tilecast/internal/lab/sim"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func runJSON[T any](t *testing.T, args ...string) (result T) {
	t.Helper()
	p := rig.Tilecast(t, append(args, "--json")...)
	if code := p.Wait(); code != 0 || json.Unmarshal([]byte(p.Stdout.String()), &result) != nil {
		t.Fatalf("exit code %d: %s", code, p.Stdout.String())
	}
	return result
}

func TestDemoShowsMovingVehiclesBeingWarned(t *testing.T) {
	t.Parallel()
	demo := rig.Tilecast(t, "demo", "--vehicles", "20", "--http", "127.0.0.1:0", "--mqtt", "127.0.0.1:0")
	await := func(pattern string) []string {
		expression := regexp.MustCompile(pattern)
		testenv.Eventually(t, pattern, func() bool { return expression.MatchString(demo.Stdout.String()) })
		return expression.FindStringSubmatch(demo.Stdout.String())
	}
	site := rig.Site(await(`map is at http://(.*)/\n`)[1])
	await(`hazard 1 .*\n +warned vehicles? \d+.*first in \d+\.\d ms`)

	site.Expect(t, http.StatusOK, http.MethodGet, "/v1/roads", "")
	await(`\n +alerted, on their way to it: .*\n +not alerted: vehicle`)

	places := map[string]bool{}
	testenv.Eventually(t, "each vehicle in several places on the map", func() bool {
		var ldm struct {
			Features []struct{ Geometry json.RawMessage }
		}
		_ = json.Unmarshal([]byte(site.Do(http.MethodGet, "/v1/ldm", "").Body), &ldm)
		for _, feature := range ldm.Features {
			places[string(feature.Geometry)] = true
		}
		return len(ldm.Features) >= 20 && len(places) > 60
	})
	if code := demo.Stop(); code != 0 {
		t.Errorf("exit code %d", code)
	}
	await(`delivered +[1-9]\d* .*\nmissed +0 `)
}

func TestSimulationOverEachLink(t *testing.T) {
	t.Parallel()
	// By radio alone a moving vehicle must be inside at the right moment, which a busy machine can spoil.
	for via, speed := range map[string]string{"mqtt": "50", "radio": "0", "both": "50"} {
		t.Run(via, func(t *testing.T) {
			t.Parallel()
			picture, trace := filepath.Join(t.TempDir(), "run.png"), filepath.Join(t.TempDir(), "run.csv")
			got := runJSON[sim.Result](t, "sim", "--via", via, "--speed", speed, "--vehicles", "10", "--for", "2s", "--hazard-every", "500ms",
				"--relevance-distance", "3", "--plot", picture, "--trace", trace)
			if got.Delivered == 0 || got.Delivered != got.Due || got.Latency.Samples == 0 ||
				(got.Counters["mqtt_connections"] > 0) == (via == "radio") || (got.Counters["radio_received"] > 0) == (via == "mqtt") {
				t.Errorf("%+v", got)
			}
			denms := slices.DeleteFunc(readRows(t, trace, ','), func(row []string) bool { return row[4] != "denm" })
			if len(denms) < got.Delivered+got.Irrelevant {
				t.Errorf("the trace has %d warnings of %+v", len(denms), got.Score)
			}
			file, _ := os.ReadFile(picture)
			if _, err := png.Decode(strings.NewReader(string(file))); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestSimulationScoresAlerts(t *testing.T) {
	t.Parallel()
	got := runJSON[sim.Result](t, "sim", "--route", "town", "--vehicles", "40", "--for", "80s", "--speedup", "20", "--hazard-life", "2s").Alerts
	// A busy machine can make an alert late, and some of the others turn off after theirs.
	if got.Concerned == 0 || got.InTime < got.Concerned*3/4 || got.Others == 0 || got.OthersAlerted > got.Others/3 {
		t.Errorf("%+v", got)
	}
}

func TestSimulationLeavesAnotherEdgeClean(t *testing.T) {
	t.Parallel()
	edge := rig.StartEdge(t)
	got := runJSON[sim.Result](t, "sim", "--edge", "http://"+string(edge.Site), "--track", "testdata/drives/elche.csv", "--vehicles", "5", "--for", "2s", "--hazard-every", "200ms")
	if left := edge.Do(http.MethodGet, "/v1/events", "").JSON()["events"].([]any); got.Delivered == 0 || len(left) > 0 {
		t.Errorf("%+v, and %d events are left", got, len(left))
	}
}

func TestPlannerAgreesWithTheSimulator(t *testing.T) {
	t.Parallel()
	// Neither figure depends on how fast the machine is: the time is simulated.
	for _, road := range [][]string{{"17", "30"}, {"18", "70"}} {
		common := []string{"--vehicles", "100", "--speed", "90", "--heading", road[1]}
		planned := runJSON[plan.Plan](t, append([]string{"plan", "--latitude", "38.27", "--zooms", road[0]}, common...)...).Zooms[0]
		simulated := runJSON[sim.Result](t, append([]string{
			"sim", "--route", "straight", "--center", "38.27,-0.7", "--zoom", road[0], "--for", "60s", "--speedup", "40", "--hazard-every", "0",
		}, common...)...)
		t.Logf("zoom %s: planned %.1f, simulated %.1f", road[0], planned.SubscriptionsPerSecond, simulated.SubscriptionsPerSecond)
		if math.Abs(planned.SubscriptionsPerSecond/simulated.SubscriptionsPerSecond-1) > 0.1 {
			t.Fail()
		}
	}
}
