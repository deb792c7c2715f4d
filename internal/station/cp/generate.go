package cp

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
)

// The standard's parameters, at their recommended values.
const (
	minInterval = 100 * time.Millisecond // T_GenCpmMin
	maxInterval = time.Second            // T_GenCpmMax
	minMove     = 4.0                    // metres
	minSpeedUp  = 0.5                    // m/s
	minTurn     = 4.0                    // degrees
	maxSegments = 8
)

const (
	// jitter is by how much a frame may come early. Without it a sensor at 10 Hz
	// would have every other frame wait, or miss a deadline by a whole frame.
	jitter = minInterval / 2
	// standstill is the speed, in m/s, below which a direction is noise.
	standstill = 0.5
	// reach is how far beyond the objects, in metres, vehicles get them by network:
	// about the range of the radio in a town.
	reach = 200
)

// Batch is the CPMs of one source's frame.
type Batch struct {
	// Source names the sensor without giving its name away.
	Source string
	// Area is where they matter. Its centre is the sensor's origin.
	Area geo.Area
	CPMs [][]byte
}

// pace is when a source may next send on a path.
type pace struct {
	waiting    bool // the latest frame has yet to be sent, or some of it
	due        time.Duration
	describeAt time.Duration // when the sensor is next to be described
	packets    int           // in its last batch
}

// inclusion is an object as it was last sent.
type inclusion struct {
	done         bool
	at           time.Duration
	x, y, vx, vy float64
}

// Generate returns the CPMs that are due on a path, and how soon to call again if
// a frame is still waiting. gap is the least time between two packets that
// congestion control allows: the sources then share what the channel gives.
func (s *Service) Generate(path Path, now, gap time.Duration) (batches []Batch, wait time.Duration, waiting bool) {
	packets := 0
	for _, src := range s.sources.All(now) {
		packets += max(src.paths[path].packets, 1)
	}
	interval := min(max(gap*time.Duration(packets), minInterval), maxInterval)
	wait = maxInterval
	for _, src := range s.sources.All(now) {
		p := &src.paths[path]
		if p.waiting && now-src.arrived > maxInterval {
			p.waiting = false
			s.counts["drop_frame_expired"]++
		}
		if p.waiting && now >= p.due {
			if batch := s.generate(src, path, now, interval); len(batch.CPMs) > 0 {
				batches = append(batches, batch)
				p.due, p.packets = max(p.due, now-jitter)+interval, len(batch.CPMs)
			}
		}
		if p.waiting {
			wait, waiting = min(wait, p.due-now), true
		}
	}
	return batches, wait, waiting
}

func (s *Service) generate(src *source, path Path, now, interval time.Duration) Batch {
	p := &src.paths[path]
	chosen := choose(src.seen, path, src.arrived, interval)
	room := maxSegments * s.perMessage
	if p.waiting = len(chosen) > room; p.waiting {
		// The rest stay due. Those who have waited longest go first, so that all get a turn.
		slices.SortStableFunc(chosen, func(a, b *track) int { return cmp.Compare(a.deadline(path), b.deadline(path)) })
		s.counts["objects_deferred"] += uint64(len(chosen) - room)
		chosen = chosen[:room]
	}
	// With no object to send, a CPM each second still says that the sensor works.
	describe := now >= p.describeAt
	if len(chosen) == 0 && !describe {
		return Batch{}
	}
	if describe {
		p.describeAt = now + maxInterval - jitter
	}
	for _, t := range chosen {
		t.sent[path] = inclusion{true, src.arrived, t.X, t.Y, t.VX, t.VY}
	}
	farthest := 0.0
	for _, t := range src.seen {
		farthest = max(farthest, math.Hypot(t.X, t.Y))
	}
	batch := Batch{Source: src.name, Area: geo.NewCircle(src.origin, farthest+reach), CPMs: s.encode(src, chosen, describe)}
	s.counts["objects"] += uint64(len(chosen))
	s.counts["messages"] += uint64(len(batch.CPMs))
	return batch
}

// choose applies the rules of inclusion to a frame that arrived at a time. An object
// is overdue if the next CPM, an interval later, would miss its deadline. Once one
// vulnerable road user is, all of them go, which saves messages.
func choose(seen []*track, path Path, at, interval time.Duration) []*track {
	overdue := func(t *track) bool { return at+interval-jitter >= t.deadline(path) }
	allVulnerable := slices.ContainsFunc(seen, func(t *track) bool { return Vulnerable(t.Class) && t.sent[path].done && overdue(t) })
	var chosen []*track
	for _, t := range seen {
		last := t.sent[path]
		if last.done && last.at == at {
			continue // it went with the first part of this frame
		}
		if !last.done || overdue(t) || t.changedSince(last) || allVulnerable && Vulnerable(t.Class) {
			chosen = append(chosen, t)
		}
	}
	return chosen
}

// deadline is when an object is to be sent though it has not changed.
func (t *track) deadline(path Path) time.Duration {
	last := t.sent[path]
	if !last.done {
		last.at = t.named - maxInterval
	}
	if Vulnerable(t.Class) {
		return last.at + maxInterval/2
	}
	return last.at + maxInterval
}

// changedSince compares with what was last sent. A comparison with NaN is false.
func (t *track) changedSince(last inclusion) bool {
	return math.Hypot(t.X-last.x, t.Y-last.y) > minMove ||
		math.Abs(math.Hypot(t.VX, t.VY)-math.Hypot(last.vx, last.vy)) > minSpeedUp ||
		math.Abs(math.Remainder(course(t.VX, t.VY)-course(last.vx, last.vy), 360)) >= minTurn
}

// course returns the direction of a velocity, clockwise from north, or NaN at a standstill.
func course(east, north float64) float64 {
	if !(math.Hypot(east, north) >= standstill) {
		return math.NaN()
	}
	return math.Mod(math.Atan2(east, north)*180/math.Pi+360, 360)
}
