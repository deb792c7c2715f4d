package sensor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/station/cp"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// shareTimeout is how long a frame is worth waiting for.
	shareTimeout = 1500 * time.Millisecond
	// baseline is the least time over which a velocity is taken from positions.
	baseline = 300 * time.Millisecond
)

// sharer posts frames to the edge, apart from the hazards and one at a time. Of
// those that come meanwhile, only the newest waits.
type sharer struct {
	edge     *client.Client
	origin   geo.Position
	health   *health
	results  *prometheus.CounterVec
	complain rate.Sometimes
	motion   map[string][2]sighting

	newest chan client.Frame
	done   chan error
}

// sighting is where an object was.
type sighting struct {
	time time.Time
	x, y float64
}

func startSharer(ctx context.Context, edge *client.Client, origin geo.Position, h *health) *sharer {
	s := &sharer{
		edge: edge, origin: origin, health: h, complain: rate.Sometimes{Interval: 10 * time.Second},
		newest: make(chan client.Frame, 1), done: make(chan error, 1),
		results: promauto.With(h.registry).NewCounterVec(prometheus.CounterOpts{
			Name: "tilecast_sensor_shared_frames_total", Help: "Frames for --share-objects, by what became of them.",
		}, []string{"result"}),
	}
	go func() { s.done <- s.post(ctx) }()
	return s
}

// share never waits. It holds back the frames of a sensor that is misplaced, whose
// people would be shown where there are none.
func (s *sharer) share(f frame.Frame, misplaced bool) {
	out := s.convert(f, time.Now())
	if misplaced {
		s.results.WithLabelValues("misplaced").Inc()
		return
	}
	select {
	case <-s.newest:
		s.results.WithLabelValues("superseded").Inc()
	default:
	}
	s.newest <- out
}

// post returns an error if the edge took none of the frames.
func (s *sharer) post(ctx context.Context) (last error) {
	taken := false
	for f := range s.newest {
		attempt, cancel := context.WithTimeout(ctx, shareTimeout)
		err := s.edge.ShareObjects(attempt, f)
		cancel()
		switch {
		case err == nil:
			taken = true
			s.results.WithLabelValues("taken").Inc()
		case ctx.Err() == nil:
			last = fmt.Errorf("--share-objects: %w", err)
			s.results.WithLabelValues("failed").Inc()
			s.complain.Do(func() { s.health.log.Warn("objects are not shared", "error", err) })
		}
	}
	if taken || ctx.Err() != nil {
		return nil
	}
	return last
}

// finish waits for the last frame.
func (s *sharer) finish() error {
	close(s.newest)
	return <-s.done
}

// convert leaves out what the edge would refuse the whole frame for.
func (s *sharer) convert(f frame.Frame, now time.Time) client.Frame {
	out := client.Frame{Latitude: s.origin.Latitude, Longitude: s.origin.Longitude}
	if now.Sub(f.Time).Abs() < cp.MaxAge/2 { // else it is a recording's, or that of a clock that was never set
		out.Time = f.Time
	}
	motion := make(map[string][2]sighting, len(f.Objects))
	for _, o := range f.Objects {
		if _, twice := motion[o.ID]; twice || max(math.Abs(o.X), math.Abs(o.Y)) > cp.MaxOffset {
			s.health.skip("not_shared", fmt.Errorf("object %s is twice in a frame, or beyond the %v m that a CPM can state", o.ID, cp.MaxOffset))
			continue
		}
		here := sighting{f.Time, o.X, o.Y}
		past, known := s.motion[o.ID]
		if !known || !here.time.After(past[1].time) {
			past = [2]sighting{here, here}
		} else if here.time.Sub(past[1].time) >= baseline {
			past = [2]sighting{past[1], here}
		}
		motion[o.ID] = past
		shared := client.Object{ID: o.ID, Class: o.Class.String(), X: o.X, Y: o.Y, Length: min(o.Length, cp.MaxSize), Width: min(o.Width, cp.MaxSize)}
		if vx, vy, ok := velocity(o, past[0], here); ok {
			shared.VX, shared.VY = &vx, &vy
		}
		out.Objects = append(out.Objects, shared)
	}
	if s.motion = motion; len(out.Objects) > cp.MaxObjects {
		slices.SortFunc(out.Objects, func(a, b client.Object) int { return cmp.Compare(math.Hypot(a.X, a.Y), math.Hypot(b.X, b.Y)) })
		out.Objects = out.Objects[:cp.MaxObjects]
		s.health.skip("not_shared", errors.New("only the nearest 1000 objects of a frame are shared"))
	}
	return out
}

// velocity is the sensor's own where the positions bear it out, since real ones can
// even point backwards. Otherwise it is that of the positions.
func velocity(o frame.Object, from, to sighting) (vx, vy float64, ok bool) {
	const tolerance = 0.7 // m/s, and half the speed
	elapsed := to.time.Sub(from.time)
	if elapsed < baseline {
		return 0, 0, false
	}
	vx, vy = (to.x-from.x)/elapsed.Seconds(), (to.y-from.y)/elapsed.Seconds()
	if o.HasVelocity && math.Hypot(o.VX-vx, o.VY-vy) <= tolerance+math.Hypot(vx, vy)/2 {
		vx, vy = o.VX, o.VY
	}
	return vx, vy, math.Hypot(vx, vy) <= cp.MaxVelocity
}
