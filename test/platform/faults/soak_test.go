//go:build platform && linux

package faults

import (
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/rig"
)

var soak = flag.Duration("soak", 0, "how long TestSoak runs")

// TestSoak compares the last quarter of a long run with the second, by which
// events end as fast as they begin.
func TestSoak(t *testing.T) {
	if *soak == 0 {
		t.Skip("runs from `make soak`")
	}
	const samples = 80
	// A series may grow by a fifth, and by its slack.
	slack := map[string]float64{"process_resident_memory_bytes": 2 << 20, "go_goroutines": 8, "process_open_fds": 8}
	s := rig.StartServices(t, map[string][]string{"stack": {"--history-mb", "1"}}) // which it fills in the first quarter
	l := startLoad(t, s.Site, s.MQTT, 5, 20, 100*time.Millisecond, 30)

	type key struct{ service, metric string }
	series := map[key][]float64{}
	for range samples {
		time.Sleep(*soak / samples)
		for name, site := range s.Sites {
			for metric := range slack {
				series[key{name, metric}] = append(series[key{name, metric}], site.Metric(metric))
			}
		}
		info, err := os.Stat(filepath.Join(s.Data, "stack.db"))
		if err != nil {
			t.Fatal(err)
		}
		series[key{"stack", "file_bytes"}] = append(series[key{"stack", "file_bytes"}], float64(info.Size()))
	}
	l.audit()

	median := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
	for _, name := range slices.Sorted(maps.Keys(s.Sites)) {
		for k, values := range series {
			if k.service != name {
				continue
			}
			early, late := median(values[samples/4:samples/2]), median(values[3*samples/4:])
			t.Logf("%-10s %-30s %10.0f → %10.0f", name, k.metric, early, late)
			if early == 0 || late > 1.2*early+slack[k.metric] {
				t.Errorf("%s: %s is not flat: %v", name, k.metric, values)
			}
		}
	}
}
