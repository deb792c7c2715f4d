package sim

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/obu"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

const (
	// grace is how long a vehicle that comes upon a hazard may need to hear of it.
	// If the news changes or the vehicle leaves the run sooner, nothing was owed.
	grace = 2 * time.Second
	// patience is how long after its cancellation a hazard is closed and scored.
	patience = 10 * time.Second
	// cancellation is the last revision of every hazard. The others are the
	// sensor's confidence, which the DENM carries as its information quality.
	cancellation = 8
)

// judge decides from positions alone which vehicle is owed which warning, and
// compares that with what the vehicles report. It is safe for concurrent use.
type judge struct {
	mu sync.Mutex
	// A warning can arrive before the sensor has learnt its action id, so
	// either of them opens the record.
	hazards map[obu.ActionID]*hazard
	closed  Score
	// latencies holds the latest maxLatencies, as a ring.
	latencies []time.Duration
	timed     int
}

const maxLatencies = 1 << 20

type hazard struct {
	opened    time.Time
	revisions []revision // none for another sensor's hazard
	witnesses map[*vehicle]*witness
}

// revision is one report of a hazard.
type revision struct {
	number int
	area   geo.Area
	sent   time.Time
}

// witness is one vehicle's dealings with one hazard, by revision number.
type witness [cancellation + 1]struct {
	owed    time.Time // since when
	present bool      // in the area when it was reported
	heard   time.Time
	times   int
	stamp   its.TimestampIts // of the last DENM
	tile    quadkey.Tile     // of the topic it came on; the world for the radio
}

func newJudge() *judge { return &judge{hazards: map[obu.ActionID]*hazard{}} }

func (j *judge) hazard(id obu.ActionID, now time.Time) *hazard {
	if j.hazards[id] == nil {
		j.hazards[id] = &hazard{opened: now, witnesses: map[*vehicle]*witness{}}
	}
	return j.hazards[id]
}

func (h *hazard) witness(v *vehicle) *witness {
	if h.witnesses[v] == nil {
		h.witnesses[v] = new(witness)
	}
	return h.witnesses[v]
}

func (h *hazard) latest() revision { return h.revisions[len(h.revisions)-1] }

// reported notes a report that the edge has accepted, and who was in its area as it was sent.
func (j *judge) reported(id obu.ActionID, r revision, present []*vehicle) {
	j.mu.Lock()
	defer j.mu.Unlock()
	h := j.hazard(id, r.sent)
	h.revisions = append(h.revisions, r)
	j.closed.Reports++
	for _, v := range present {
		w := &h.witness(v)[r.number]
		w.owed, w.present = r.sent, true
	}
}

// observe notes who has driven into the area of a live hazard, and closes the hazards that are over.
func (j *judge) observe(fleet []located, now time.Time) {
	j.mu.Lock()
	var live []*hazard
	var current []revision
	for id, h := range j.hazards {
		switch {
		case len(h.revisions) == 0:
			if now.Sub(h.opened) > 3*patience {
				delete(j.hazards, id)
			}
		case h.latest().number != cancellation:
			live, current = append(live, h), append(current, h.latest())
		case now.Sub(h.latest().sent) > patience:
			h.score(&j.closed, j.addLatency)
			delete(j.hazards, id)
		}
	}
	j.mu.Unlock()
	for i, h := range live {
		inside := within(current[i].area, fleet) // unlocked, so as not to delay the vehicles
		j.mu.Lock()
		for _, v := range inside {
			if w := &h.witness(v)[current[i].number]; w.owed.IsZero() {
				w.owed = now
			}
		}
		j.mu.Unlock()
	}
}

// within returns the vehicles in a circle.
func within(circle geo.Area, fleet []located) (inside []*vehicle) {
	for _, l := range fleet {
		if l.isWithin(circle) {
			inside = append(inside, l.vehicle)
		}
	}
	return inside
}

func (l located) isWithin(circle geo.Area) bool {
	const leastMetresPerDegree = 110e3
	return math.Abs(l.at.Latitude-circle.Center.Latitude)*leastMetresPerDegree <= circle.A && geo.Distance(circle.Center, l.at) <= circle.A-l.slack
}

// heard notes what a vehicle reports.
func (j *judge) heard(v *vehicle, warning obu.Warning) {
	number := cancellation
	switch {
	case warning.Status == obu.StatusExpired:
		return
	case warning.Status != obu.StatusCancelled:
		number = min(warning.Quality, cancellation-1)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	w := &j.hazard(warning.ActionID, warning.Time).witness(v)[number]
	if m := warning.DENM; m != nil {
		// The edge itself updates a warning that left without its traces.
		last := w.stamp
		if w.stamp = m.Denm.Management.ReferenceTime; w.times > 0 && w.stamp > last {
			return
		}
	}
	if w.times++; w.times == 1 {
		w.heard = warning.Time
		w.tile, _ = quadkey.ParseTopic(warning.Topic)
	}
}

// left notes that a vehicle is no longer in the run.
func (j *judge) left(v *vehicle, now time.Time) {
	j.mu.Lock()
	defer j.mu.Unlock()
	v.left = now
}

func (j *judge) addLatency(d time.Duration) {
	if len(j.latencies) < maxLatencies {
		j.latencies = append(j.latencies, d)
	} else {
		j.latencies[j.timed%maxLatencies] = d
	}
	j.timed++
}

// score returns the score so far. A warning that is still on its way counts as missed.
func (j *judge) score() Score {
	j.mu.Lock()
	defer j.mu.Unlock()
	score := j.closed
	for _, h := range j.hazards {
		h.score(&score, func(time.Duration) {})
	}
	return score
}

// latency returns the spread of the times from a report to a vehicle that was in its area.
func (j *judge) latency() Latency {
	j.mu.Lock()
	all := slices.Clone(j.latencies)
	for _, h := range j.hazards {
		h.score(new(Score), func(d time.Duration) { all = append(all, d) })
	}
	j.mu.Unlock()
	return latencyOf(all)
}

func (h *hazard) score(score *Score, timed func(time.Duration)) {
	for v, w := range h.witnesses {
		warned := false
		for i, r := range h.revisions {
			got := w[r.number]
			score.Repeated += max(got.times-1, 0)
			if got.times > 0 && !slices.ContainsFunc(h.revisions[:i+1], func(r revision) bool { return touches(got.tile, r.area) }) {
				score.Stray++
			}
			switch {
			case got.owed.IsZero():
				if got.times > 0 {
					score.Irrelevant++
				}
			case got.times > 0:
				score.Due++
				score.Delivered++
				if got.present {
					timed(got.heard.Sub(r.sent))
				}
			case r.number == cancellation && !warned: // it has nothing to take back
			case !v.left.IsZero() && v.left.Sub(got.owed) < grace:
			case i+1 < len(h.revisions) && h.revisions[i+1].sent.Sub(got.owed) < grace &&
				(!got.present || !warned && w[h.revisions[i+1].number].times > 0): // it was still subscribing
			default:
				score.Due++
				score.Missed++
			}
			warned = warned || got.times > 0
		}
	}
}

// touches reports whether a tile reaches into a circle, give or take a metre.
// It uses none of the code that the edge does for this.
func touches(tile quadkey.Tile, circle geo.Area) bool {
	bound := tile.Bound()
	middle, half := bound.Center().Lon(), (bound.Right()-bound.Left())/2
	nearest := geo.Position{
		Latitude:  min(max(circle.Center.Latitude, bound.Bottom()), bound.Top()),
		Longitude: middle + min(max(math.Remainder(circle.Center.Longitude-middle, 360), -half), half),
	}
	return geo.Distance(circle.Center, nearest) <= circle.A*1.002+1
}

// receipt is when a vehicle heard of a revision.
type receipt struct {
	vehicle *vehicle
	after   time.Duration
}

// receipts lists who has heard of a revision so far, the earliest first.
func (j *judge) receipts(id obu.ActionID, r revision) (all []receipt) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for v, w := range j.hazard(id, r.sent).witnesses {
		if w[r.number].times > 0 {
			all = append(all, receipt{v, w[r.number].heard.Sub(r.sent)})
		}
	}
	slices.SortFunc(all, func(a, b receipt) int { return int(a.after - b.after) })
	return all
}
