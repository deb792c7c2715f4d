//go:build platform && linux

package faults

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/rig"
)

// BenchmarkGrowth gives an edge's CPU time and resident memory for a job of
// the usual size and of ten times that. Neither should be more than ten times as much.
func BenchmarkGrowth(b *testing.B) {
	post := func(b *testing.B, e *rig.Edge, body string) {
		l := &load{t: b, site: e.Site}
		if r, _ := l.insist(http.MethodPost, "/v1/events", body); r.Status/100 != 2 {
			b.Fatalf("%d %s", r.Status, r.Body)
		}
	}
	subscribe := func(b *testing.B, e *rig.Edge, filters ...string) {
		_, err := rig.Dial(b, e.MQTT, 5).Subscribe(0, filters...)
		check(b, err)
	}
	for _, job := range []struct {
		name  string
		usual int
		run   func(b *testing.B, e *rig.Edge, n int)
	}{
		{"events", 1000, func(b *testing.B, e *rig.Edge, n int) { // each reported, listed and replayed
			for i := range n {
				post(b, e, report(fmt.Sprint(i), float64(10*i), 3600))
			}
			e.Expect(b, http.StatusOK, http.MethodGet, "/v1/events", "")
			rig.Live(b, e.MQTT)
		}},
		{"vehicles", 1000, func(b *testing.B, e *rig.Edge, n int) { // each connected and sent ten warnings
			for range n {
				subscribe(b, e, junctionFilter(15))
			}
			for i := range 10 {
				post(b, e, report(fmt.Sprint(i), 0, 3600))
			}
		}},
		{"filters", 100, func(b *testing.B, e *rig.Edge, n int) { // on each of 200 vehicles
			filters := make([]string, n)
			for i := range filters {
				filters[i] = tileFilter(i)
			}
			for range 200 {
				subscribe(b, e, filters...)
			}
		}},
		{"wildcards", 160, func(b *testing.B, e *rig.Edge, n int) { // that the index cannot look up, against 200 warnings
			for i := range n {
				subscribe(b, e, "denm"+strings.Repeat("/+", 14)+tileFilter(i)[len("denm"):])
			}
			for i := range 200 {
				at := geo.Destination(junction, 90, float64(100*i))
				post(b, e, fmt.Sprintf(`{"latitude":%v,"longitude":%v,"relevanceDistance":2,"cause":94}`, at.Latitude, at.Longitude))
			}
		}},
		{"vertices", 2000, func(b *testing.B, e *rig.Edge, n int) { // in each of ten polygons
			for i := range 10 {
				post(b, e, withArea(fmt.Sprint(i), polygon(n)))
			}
		}},
	} {
		for _, n := range []int{job.usual, 10 * job.usual} {
			b.Run(fmt.Sprintf("%s=%d", job.name, n), func(b *testing.B) {
				for b.Loop() {
					e := rig.StartEdge(b, "--log-level", "error")
					cpu, memory := e.Metric("process_cpu_seconds_total"), e.Metric("process_resident_memory_bytes")
					job.run(b, e, n)
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(e.Metric("process_cpu_seconds_total")-cpu, "cpu-s")
					b.ReportMetric((e.Metric("process_resident_memory_bytes")-memory)/1e6, "MB")
				}
			})
		}
	}
}
