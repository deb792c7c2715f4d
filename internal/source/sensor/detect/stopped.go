package detect

import (
	"math"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

const (
	// queueGap is the most metres between two vehicles of a queue. It leaves room for a hidden one.
	queueGap = 14.0
	// lookAround is how far a vehicle's neighbours count.
	lookAround = 32.0
	// sameLane is the most metres to the side between two vehicles in one lane.
	sameLane = 1.6
	// slowTraffic, in m/s, is congestion on a fast road.
	slowTraffic = 8.0
	// queuedFor is the seconds after following slow traffic in which a stop belongs to the same jam.
	queuedFor = 20.0
	// gapToTurn is the seconds without oncoming traffic in which a waiting vehicle would have turned.
	gapToTurn = 5.0
	// passedAfter is the least seconds that a vehicle stands before driving around it is evidence.
	passedAfter = 20.0
)

// passing follows a vehicle that comes up behind a standing one.
type passing struct {
	of *track
	// held says that it came in the same lane, passed that it got ahead, and returned that it is now in that lane.
	held, passed, returned bool
}

// checkStopped reports a vehicle that stands where nothing explains it.
func (d *Detector) checkStopped(t *track, seconds float64) {
	d.traffic.sample(t)
	s, fast := &t.stand, d.traffic.fast(t)
	if !t.slower(slowTraffic) && !s.active || t.lane == nil && d.lanes != nil {
		return
	}
	role := d.role(t)
	if !s.active && role != lanes.Open {
		return
	}
	queue, people := d.lookAhead(t, fast)
	if queue && role == lanes.Open {
		t.queued = d.now
	}
	if !s.active {
		return
	}
	if s.alone += seconds; queue || people {
		s.alone = 0
	}
	patience := d.StoppedInLane.Seconds()
	if fast {
		patience = d.StoppedOnMotorway.Seconds()
	}
	stood := d.now - s.since
	if fast && d.traffic.slowedAhead(t) {
		t.queued = d.now
	}
	inJam := t.queued > 0 && t.queued > s.since-queuedFor
	margin := kerbMargin
	if t.topSpeed > drivingSpeed { // it is no parked car that the map has caught by its edge
		margin = 0
	}
	mayWait := role != lanes.Open || inJam || t.class == frame.Bus && !fast || d.traffic.waitsAt(s.at, d.now)
	found := Hazard{Kind: Stopped, At: s.at, Direction: t.laneDirection(), Fast: fast}
	switch known := d.known(t, Stopped, s.at, point{}); {
	case known != nil:
		found.Quality = known.Quality
	case s.alone < patience || !t.slower(standingSpeed) || d.lanes != nil && !d.wellInside(s.at, t.lane, margin):
		return
	case !mayWait:
		found.Quality = 5
	case role != lanes.Junction && s.around >= float64(d.DrivenAround) && stood >= passedAfter:
		found.Quality = 4
	case d.lanes != nil && stood >= d.LongestRed.Seconds():
		found.Quality = 3
	default:
		return
	}
	d.found(t, found)
}

// role is that of a track's lane. Without a map, any place may be an approach.
func (d *Detector) role(t *track) lanes.Role {
	if t.lane == nil {
		return lanes.Approach
	}
	return t.lane.Role
}

// laneDirection is zero on a two-way road for an object that was never seen to move.
func (t *track) laneDirection() point {
	if t.lane != nil && t.lane.Lane.TwoWay && t.heading == (point{}) {
		return point{}
	}
	return t.direction()
}

// lookAhead reports whether a queue or people hold a slow vehicle up. If it
// stands, the vehicles that drive around it are counted.
func (d *Detector) lookAhead(t *track, fast bool) (queue, people bool) {
	forward := t.direction()
	if forward == (point{}) {
		return false, false
	}
	slow := crawlingSpeed
	if fast && !t.stand.active {
		slow = slowTraffic
	}
	beside := 0
	for o := range d.nearby.within(t.at, lookAround) {
		offset := o.at.Sub(t.at)
		switch kind := o.kind(); {
		case o == t || kind == thing:
		case kind == vehicle || kind == other || kind == rider && o.stand.active && o.lane != nil:
			axis := forward
			if theirs := o.direction(); theirs.Dot(forward) > 0 {
				axis = forward.Add(theirs).Unit() // a bend's chord
			} else if !o.stand.active || o.heading != (point{}) {
				if !o.stand.active && o.heading.Dot(forward) < cosAgainst && t.lane != nil && t.lane.BeforeJunction {
					t.stand.yieldsUntil = d.now + gapToTurn
				}
				continue
			}
			along, aside := axis.Dot(offset), math.Abs(axis.Cross(offset))
			if t.stand.active && o.inFrame && kind == vehicle {
				o.pass(t, along, aside, d.now)
			}
			if o.passing.of == t && (o.passing.held || o.passing.returned) || !o.slower(slow) && !o.stand.active || d.lanes != nil && o.lane == nil {
				continue
			}
			gap := along - t.halfLength() - o.halfLength()
			if along > kinds[Stopped].reach && gap < queueGap+2*o.velocity.Length() && aside < sameLane+along/30 {
				queue = true
			} else if along > -t.halfLength() && aside > sameLane && aside < 8 && (o.hazard == nil || o.hazard.over) {
				beside++
			}
		case !fast:
			people = people || d.inTheWay(o, forward.Dot(offset)-t.halfLength(), math.Abs(forward.Cross(offset)))
		}
	}
	return queue || beside >= 2 && d.role(t) == lanes.Open, people
}

// inTheWay reports whether a driver would wait for a person who is so far ahead and aside.
func (d *Detector) inTheWay(person *track, ahead, aside float64) bool {
	if ahead < -1 || ahead > 10 || aside > 8 {
		return false
	}
	return d.lanes == nil || person.lane != nil && (aside < sameLane || !person.stand.active)
}

// pass counts a vehicle that leaves a standing one's lane to get past it, or
// enters that lane ahead of it, and half as much again if it does both. Traffic
// that keeps to the next lane, as on its own green, is never counted, nor is
// that around a vehicle which may be waiting to turn.
func (t *track) pass(standing *track, along, aside, now float64) {
	p, s, apart := &t.passing, &standing.stand, standing.halfLength()+t.halfLength()
	inLane := aside < sameLane-0.3
	switch {
	case along < -apart && aside < 3*sameLane:
		// Of several, the cause is one in its own lane, and there the one that has stood longest.
		if p.of == nil || p.passed || !p.of.stand.active || inLane && !p.held || inLane == p.held && s.since < p.of.stand.since {
			*p = passing{of: standing, held: inLane}
		}
	case p.of != standing || along < apart:
	case now < s.yieldsUntil:
		p.passed, p.returned = true, true
	case !p.passed:
		if p.passed = true; p.held {
			s.around++
		}
	case p.returned || !inLane:
	case p.held:
		p.returned, s.around = true, s.around+0.5
	case t.lane != nil && t.lane.Role != lanes.Junction:
		p.returned, s.around = true, s.around+1
	}
}

// keepHidden keeps a standing object that is out of sight beside a standing
// truck or bus, and gives up one whose place another vehicle has taken.
func (d *Detector) keepHidden() {
	const shadow, tallFrom = 25.0, 3.5
	for _, t := range d.tracks {
		if t.inFrame || !t.stand.active || t.unseen < 2*reviewEvery || t.unseen > d.LongestRed.Seconds() {
			continue
		}
		for o := range d.nearby.within(t.at, shadow) {
			offset, forward := t.at.Sub(o.at), o.direction()
			taken := o.inFrame && o.kind() == vehicle && forward != (point{}) &&
				math.Abs(forward.Dot(offset)) < o.halfLength()+1 && math.Abs(forward.Cross(offset)) < 1
			if taken && (t.hazard == nil || t.hazard.over) {
				t.stand = stand{}
				break
			}
			if o.inFrame && o.stand.active && o.halfLength() >= tallFrom {
				if t.seen = d.now; t.hazard != nil && t.hazard.holder == t && t.hazard.Kind.still() {
					t.hazard.confirmed = d.now
				}
			}
		}
	}
}

// drivesOn ends a track's stand, and with it its hazard.
func (d *Detector) drivesOn(t *track) {
	s := t.stand
	if h := t.hazard; h != nil && h.Kind.still() && h.holder == t {
		h.over = true
	}
	stood := d.now - s.since
	if t.kind() == vehicle && t.lane != nil && t.lane.Role == lanes.Open && !d.traffic.fast(t) &&
		s.alone >= d.StoppedInLane.Seconds()/2 && stood < d.LongestRed.Seconds() && s.around == 0 {
		d.traffic.waited(s.at, d.now)
	}
}

// checkObstacle reports a thing that lies in a lane.
func (d *Detector) checkObstacle(t *track) {
	s := t.stand
	if !s.active || t.lane == nil {
		return
	}
	found := Hazard{Kind: Obstacle, At: s.at, Direction: t.laneDirection(), Fast: d.traffic.fast(t), Quality: 5}
	patience := d.ObstacleAfter
	if t.class != frame.Obstacle {
		// It may be a person or a scooter that the sensor could not classify.
		found.Quality = 3
		if t.lane.Role != lanes.Open && t.heading != (point{}) {
			patience = d.LongestRed
		} else if !found.Fast {
			patience *= 2
		}
	}
	if t.length >= 1 {
		found.SubCause = subCauseBigObject
	}
	if d.known(t, Obstacle, s.at, point{}) != nil ||
		d.now-s.since >= patience.Seconds() && d.wellInside(s.at, t.lane, kerbMargin) && (t.class == frame.Obstacle || !d.placeForPeople(s.at)) {
		d.found(t, found)
	}
}
