//go:build unix

package detect

import (
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

// crowd is a six-lane motorway as long as its objects need. Two lanes are a
// jam that stops and goes, and each object gets a new id every 20 s.
type crowd struct {
	*Detector
	frame  frame.Frame
	tenths int
}

func newCrowd(objects int) *crowd {
	var list []lanes.Lane
	for i := range 6 {
		list = append(list, lane(lanes.Motorway, -10, 3.5*float64(i), 3*float64(objects)+10, 3.5*float64(i)))
	}
	return &crowd{Detector: New(build(list...), Defaults()), frame: frame.Frame{Objects: make([]frame.Object, objects)}}
}

func (c *crowd) advance() {
	c.tenths++
	c.frame.Time = time.UnixMilli(int64(100 * c.tenths))
	for i := range c.frame.Objects {
		o, centimetres := &c.frame.Objects[i], 250*c.tenths
		if i%6 < 2 {
			centimetres = 30 * (c.tenths/200*100 + min(c.tenths%200, 100))
		}
		x := float64((i/6*1800+centimetres)%(300*len(c.frame.Objects))) / 100
		if o.ID == "" || x < o.X || (c.tenths+i)%200 == 0 {
			o.ID = strconv.Itoa(c.tenths*len(c.frame.Objects) + i)
		}
		o.Class, o.X, o.Y = frame.Car, x, 3.5*float64(i%6)
	}
}

func (c *crowd) play(frames int) {
	for range frames {
		c.advance()
		c.Step(c.frame)
	}
}

func heapKiB() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc) / 1024
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkFrame gives CPU time, with that of making the frames. The scenes take turns. Ten
// small ones, a frame of each in turn, fill the processor's cache as the large one does.
func BenchmarkFrame(b *testing.B) {
	const cycle = 200
	small, large, ten := []*crowd{newCrowd(500)}, []*crowd{newCrowd(5000)}, make([]*crowd, 10)
	for i := range ten {
		ten[i] = newCrowd(500)
	}
	var took [3]time.Duration
	for b.Loop() {
		for turn := range 5 * len(took) {
			i, began := turn%len(took), cpuTime()
			for range cycle {
				for _, c := range [][]*crowd{small, large, ten}[i] {
					c.play(1)
				}
			}
			took[i] += cpuTime() - began
		}
	}
	b.ReportMetric(float64(took[0].Microseconds())/float64(small[0].tenths), "µs/500-objects")
	b.ReportMetric(float64(took[1])/float64(took[0]), "×/5000-objects")
	b.ReportMetric(float64(took[2])/float64(took[0]), "×/ten-times-500")
}

func BenchmarkDay(b *testing.B) {
	const hour = 36000
	for b.Loop() {
		c := newCrowd(30)
		c.play(hour)
		b.ReportMetric(heapKiB(), "KiB-after-1h")
		c.play(23 * hour)
		b.ReportMetric(heapKiB(), "KiB-after-24h")
		runtime.KeepAlive(c)
	}
}

func TestMemoryStaysFlat(t *testing.T) {
	c := newCrowd(60)
	c.play(1000)
	before := heapKiB()
	c.play(8000)
	if after := heapKiB(); after > before+100 || len(c.tracks) > 120 || len(c.byID) != len(c.tracks) {
		t.Errorf("%.0f KiB became %.0f, with %d tracks and %d ids", before, after, len(c.tracks), len(c.byID))
	}
}
