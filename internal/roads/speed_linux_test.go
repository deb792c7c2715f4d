package roads

import (
	"bufio"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/paulmach/osm"
	"golang.org/x/sys/unix"

	"github.com/tilecast/tilecast/internal/roads/sketch"
)

func cpuTime(clock int32) time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(clock, &now)
	return time.Duration(now.Nano())
}

// writeGrid writes a PBF of 10 million nodes, 25 m apart, on a grid of named
// streets that meet at every so many nodes. Each way has 12 segments.
func writeGrid(b *testing.B, block int) *os.File {
	const nodes, waySegments, perBlock = 10_000_000, 12, 8000
	side := int(math.Sqrt(float64(nodes*block*block)/float64(2*block-1))) + block
	file, err := os.Create(filepath.Join(b.TempDir(), "grid.osm.pbf"))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { file.Close() })
	w, rng := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 1))
	_, _ = w.Write(pbfHeader())
	var o osm.OSM
	flush := func(least int) {
		if len(o.Nodes)+len(o.Ways) >= least {
			_, _ = w.Write(pbfBlock(&o))
			o = osm.OSM{}
		}
	}
	id := func(x, y int) osm.NodeID { return osm.NodeID(1e9 + 7*(y*side+x)) }
	for y := range side {
		for x := range side {
			if x%block == 0 || y%block == 0 {
				o.Nodes = append(o.Nodes, &osm.Node{ID: id(x, y), Lat: 44 + (float64(y)+rng.Float64()/5)*225e-6, Lon: 11 + (float64(x)+rng.Float64()/5)*315e-6})
				flush(perBlock)
			}
		}
	}
	flush(1)
	kinds := []string{"primary", "residential", "residential,oneway=yes", "residential", "tertiary", "residential,oneway=-1", "residential"}
	ways := 0
	for street := 0; street < side; street += block {
		for from := 0; from+1 < side; from += waySegments {
			for _, across := range []bool{false, true} {
				ways++
				way := &osm.Way{ID: osm.WayID(ways), Tags: sketch.Tags(fmt.Sprint("highway=", kinds[street/block%len(kinds)], ",name=Street ", street, across, from/100))}
				for i := from; i <= min(from+waySegments, side-1); i++ {
					x, y := i, street
					if across {
						x, y = y, x
					}
					way.Nodes = append(way.Nodes, osm.WayNode{ID: id(x, y)})
				}
				o.Ways = append(o.Ways, way)
				flush(perBlock)
			}
		}
	}
	flush(1)
	if err := w.Flush(); err != nil {
		b.Fatal(err)
	}
	return file
}

func BenchmarkAndorra(b *testing.B) {
	file := sharedMap(b, "andorra")
	benchmarkMap(b, func() *Graph { return mustRead(b, file) })
}

// A town has a junction every 100 m. In the mesh, every node is one.
func BenchmarkTenMillionNodesTown(b *testing.B) { benchmarkGrid(b, 4) }
func BenchmarkTenMillionNodesMesh(b *testing.B) { benchmarkGrid(b, 1) }

func benchmarkGrid(b *testing.B, block int) {
	file := writeGrid(b, block)
	info, _ := file.Stat()
	benchmarkMap(b, func() *Graph {
		g, err := Read(b.Context(), file, info.Size(), Options{})
		if err != nil {
			b.Fatal(err)
		}
		return g
	})
}

// benchmarkMap loads a map, and asks for approaches at random places on its
// roads. It gives CPU times, and the peak memory of the process, so run each by itself.
func benchmarkMap(b *testing.B, load func() *Graph) {
	began := cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID)
	g := load()
	b.ReportMetric((cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID) - began).Seconds(), "load-s")
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage)
	b.ReportMetric(float64(usage.Maxrss)*1024/1e6, "peak-MB")
	b.ReportMetric(float64(g.Summary().Nodes), "nodes")
	b.ReportMetric(0, "ns/op")

	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	rng := rand.New(rand.NewPCG(1, 2))
	for _, metres := range []float64{1000, 10_000} {
		var times []time.Duration
		for len(times) < 5000 {
			v := rng.Int32N(int32(len(g.points)))
			if !g.hasSegment(v) {
				continue
			}
			place := Place{Position: g.pointOf(foot{arc: forwardArc(v), share: rng.Float64()}).position()}
			began := cpuTime(unix.CLOCK_THREAD_CPUTIME_ID)
			if m, err := g.Match(place); err == nil {
				g.Approaches(m, metres)
				times = append(times, cpuTime(unix.CLOCK_THREAD_CPUTIME_ID)-began)
			}
		}
		slices.Sort(times)
		b.ReportMetric(float64(times[len(times)*99/100].Microseconds()), fmt.Sprintf("p99-µs-%gkm", metres/1000))
	}
}
