//go:build platform

package sensor_test

import (
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

// lidar gives true positions the faults of a real sensor. docs/sensor.md lists them.
type lidar struct {
	pole  lanes.Point
	reach float64
	rng   *rand.Rand
	seen  map[string]*sighting
	// owners holds the body behind each id that was given out.
	owners map[string]string
}

type sighting struct {
	id                string
	drift             lanes.Point
	hiddenUntil, last float64
}

func newLidar(pole lanes.Point, reach float64) *lidar {
	return &lidar{pole, reach, rand.New(rand.NewPCG(*seed, 7)), map[string]*sighting{}, map[string]string{}}
}

func (l *lidar) noise(sigma float64) lanes.Point {
	return lanes.Point{X: sigma * l.rng.NormFloat64(), Y: sigma * l.rng.NormFloat64()}
}

func (l *lidar) inView(b body) bool { return b.at.Distance(l.pole) <= l.reach }

// shadowed reports whether a truck stands close before a body, in the line of sight.
func (l *lidar) shadowed(b body, bodies []body) bool {
	sight := b.at.Sub(l.pole)
	for _, o := range bodies {
		if o.class == frame.Truck && b.class != frame.Truck {
			d := b.at.Sub(o.at)
			if behind := sight.Unit().Dot(d); behind > 1 && behind < min(20, sight.Length()) && math.Abs(sight.Unit().Cross(d)) < 1.5 {
				return true
			}
		}
	}
	return false
}

func (l *lidar) frame(now float64, bodies []body) frame.Frame {
	const white, drift, driftMemory, gapsPerFrame, newIDsPerFrame = 0.15, 0.2, 0.98, 1.0 / 300, 1.0 / 600
	f := frame.Frame{Time: time.UnixMilli(int64(math.Round(now * 1000)))}
	for _, b := range bodies {
		if !l.inView(b) {
			delete(l.seen, b.id)
			continue
		}
		s := l.seen[b.id]
		if s == nil {
			s = &sighting{drift: l.noise(drift)}
			l.seen[b.id] = s
		}
		s.drift = s.drift.Scale(driftMemory).Add(l.noise(drift * math.Sqrt(1-driftMemory*driftMemory)))
		if l.rng.Float64() < gapsPerFrame {
			s.hiddenUntil = now + 0.3 + 2.7*l.rng.Float64()
		}
		if now < s.hiddenUntil || l.shadowed(b, bodies) {
			continue
		}
		if s.id == "" || now-s.last > 0.25 && l.rng.IntN(2) == 0 || l.rng.Float64() < newIDsPerFrame {
			s.id = strconv.Itoa(len(l.owners))
			l.owners[s.id] = b.id
		}
		s.last = now
		at := b.at.Add(s.drift).Add(l.noise(white))
		f.Objects = append(f.Objects, frame.Object{ID: s.id, Class: b.class, X: at.X, Y: at.Y, Length: b.length})
	}
	return f
}
