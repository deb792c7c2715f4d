//go:build platform && linux

package faults

import (
	"flag"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/rig"
)

var (
	kills = flag.Int("kills", 8, "how many times TestKills kills a service")
	seed  = flag.Uint64("seed", 1, "the seed of TestKills")
)

func TestKills(t *testing.T) {
	t.Parallel()
	s := rig.StartServices(t, nil)
	l := startLoad(t, s.Site, s.MQTT, 16, 8, 40*time.Millisecond, 3600)
	random := rand.New(rand.NewPCG(*seed, 0))
	names := []string{"stack", "broker", "v2xapp", "geoservice"}
	recoveries := map[string][]time.Duration{}
	for i := 0; i < *kills && !t.Failed(); i++ {
		if i%len(names) == 0 {
			random.Shuffle(len(names), func(a, b int) { names[a], names[b] = names[b], names[a] })
		}
		name := names[i%len(names)]
		l.progress(30 + random.IntN(40))
		s.Processes[name].Kill()
		if name == "geoservice" {
			s.AwaitReady(t) // no warning needs it
			l.progress(10)
		} else if random.IntN(2) == 0 && s.Ready() { // asking takes time, and a quick restart must be tried too
			t.Errorf("ready without the %s", name)
		}

		start := time.Now()
		s.Processes[name].Restart()
		s.Sites[name].AwaitReady(t)
		s.AwaitReady(t)
		recoveries[name] = append(recoveries[name], time.Since(start))
		if r := s.Do(http.MethodPost, "/v1/events", report("probe", float64(i), 3600)); r.Status/100 != 2 {
			t.Errorf("ready after a kill of the %s, but a report got %d %s", name, r.Status, r.Body)
		}
	}
	l.audit()
	for name, times := range recoveries {
		slices.Sort(times)
		t.Logf("%s: %d kills; from its start to ready, median %v, longest %v", name, len(times),
			times[len(times)/2].Round(time.Millisecond), times[len(times)-1].Round(time.Millisecond))
	}
	t.Logf("revisions that were published and not stored, since the last start: %v", s.Sites["stack"].Metric(`tilecast_stack_dropped_total{reason="published_not_stored"}`))
}
