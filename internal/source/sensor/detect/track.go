package detect

import (
	"math"
	"slices"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

// Speeds, in m/s.
const (
	standingSpeed = 1.0
	crawlingSpeed = 2.0
	// drivingSpeed is more than a walker's, and cyclingSpeed more than a cyclist's.
	drivingSpeed = 3.5
	cyclingSpeed = 14.0
)

const (
	// The filter expects so much noise in a position (m), and in acceleration (m/s² over a second).
	positionNoise, accelerationNoise = 0.4, 1.5
	// standRadius is how far a standing object may seem to wander. A reported one may go twice as far.
	standRadius = 2.0
	// kerbMargin is how far inside the carriageway an object must be.
	kerbMargin = 0.5
	// coastFor is the seconds for which a moving object is followed while it is hidden.
	coastFor = 3.0
)

// track is one object, through changes of its id and while it is hidden.
type track struct {
	motion
	cell       cell
	nextInCell *track
	id         string
	// unseen is the seconds since it was in a frame, and seen the detector's time then.
	unseen, seen float64
	inFrame      bool
	// namedAt is where its present id first came.
	namedAt point

	// votes counts its classes, since a sensor changes its mind.
	votes  [frame.Classes]uint8
	class  frame.Class
	length float64
	// heading is the direction in which it last moved, at headedAt, or zero. topSpeed is in m/s.
	heading, headedAt point
	topSpeed          float64

	// lane is the segment of carriageway that it is in, or nil.
	lane                 *lanes.Segment
	reviewed, nextReview float64

	stand   stand
	course  course
	passing passing
	// queued is the last time that it was behind slow traffic on an open road, or 0.
	queued float64
	// exposed is a person's seconds on the carriageway.
	exposed float64
	inQueue bool
	// hazard is the one that it is, or is a part of.
	hazard *hazard
}

// motion is a Kalman filter for constant velocity. Both axes share the covariance.
type motion struct {
	at, velocity point
	pp, pv, vv   float64
}

func newMotion(at point) motion {
	return motion{at: at, pp: positionNoise * positionNoise, vv: 20 * 20}
}

func (m *motion) predict(dt float64) {
	const q = accelerationNoise * accelerationNoise
	m.at = m.at.Add(m.velocity.Scale(dt))
	m.pp += dt * (2*m.pv + dt*m.vv + q*dt*dt/3)
	m.pv += dt * (m.vv + q*dt/2)
	m.vv += dt * q
}

func (m *motion) correct(measured point) {
	miss, s := measured.Sub(m.at), m.pp+positionNoise*positionNoise
	kp, kv := m.pp/s, m.pv/s
	m.at, m.velocity = m.at.Add(miss.Scale(kp)), m.velocity.Add(miss.Scale(kv))
	m.pp, m.pv, m.vv = (1-kp)*m.pp, (1-kp)*m.pv, m.vv-kv*m.pv
}

// settled reports whether the velocity is known to about 1.5 m/s.
func (m *motion) settled() bool { return m.vv < 2.25 }

func (m *motion) slower(speed float64) bool {
	return m.settled() && m.velocity.Dot(m.velocity) < speed*speed
}

// stand is a time spent at one place.
type stand struct {
	active bool
	// at is the mean of the first positions, so that jitter does not move a hazard.
	at      point
	samples float64
	// since is when it began, and near when the object was last at the place.
	since, near float64
	// alone is the seconds since traffic ahead last explained it.
	alone float64
	// around counts the vehicles that drove around it.
	around float64
	// yieldsUntil is the time until which oncoming traffic may keep it from turning.
	yieldsUntil float64
}

// follow gives each object its track, and forgets the tracks that are gone.
func (d *Detector) follow(objects []frame.Object, elapsed float64) {
	for _, t := range d.tracks {
		t.inFrame = false
		if t.unseen += elapsed; t.stand.active && t.unseen > elapsed {
			t.at, t.velocity = t.stand.at, point{} // hidden: it has no speed to coast with
		} else if t.predict(min(elapsed, coastFor)); t.stand.active && elapsed > longestStep {
			t.at = t.stand.at
		}
	}
	d.newcomers = d.newcomers[:0]
	for i := range objects {
		if t := d.byID[objects[i].ID]; t == nil {
			d.newcomers = append(d.newcomers, &objects[i])
		} else if !t.inFrame { // an id that is there twice counts once
			d.observe(t, &objects[i])
		}
	}
	d.tracks = slices.DeleteFunc(d.tracks, d.forget)
	d.nearby.fill(d.tracks)
	for _, o := range d.newcomers {
		if d.byID[o.ID] != nil {
			continue
		}
		t := d.predecessor(o)
		if t == nil {
			// Reviews are spread over the frames, even if all objects come at once.
			t = &track{motion: newMotion(point{X: o.X, Y: o.Y}), reviewed: d.now, nextReview: d.now + reviewEvery*float64(len(d.tracks)%5)/5}
			t.course.last, d.tracks = t.at, append(d.tracks, t)
		} else {
			delete(d.byID, t.id)
		}
		t.id, t.namedAt, d.byID[o.ID] = o.ID, point{X: o.X, Y: o.Y}, t
		d.observe(t, o)
	}
}

func (d *Detector) forget(t *track) bool {
	if t.inFrame || t.unseen <= coastFor || t.stand.active && d.now-t.seen <= d.ClearAfter.Seconds() {
		return false
	}
	d.fit.finish(t)
	d.traffic.leaves(t)
	delete(d.byID, t.id)
	t.passing, t.nextInCell = passing{}, nil // or a chain of tracks would outlive them
	return true
}

// predecessor returns the hidden track that an object with a new id continues, if any.
func (d *Detector) predecessor(o *frame.Object) (best *track) {
	const widest = 6.0
	at, nearest := point{X: o.X, Y: o.Y}, widest
	for t := range d.nearby.within(at, widest) {
		miss, gate := at.Sub(t.at), standRadius+0.5
		if !t.stand.active && t.heading != (point{}) {
			// It may have braked, but it has not jumped into the next lane.
			miss = point{X: t.heading.Dot(miss) / (1 + t.unseen), Y: t.heading.Cross(miss)}
		}
		if distance := miss.Length(); !t.inFrame && distance < min(gate, nearest) && onFoot(t.class) == onFoot(o.Class) {
			best, nearest = t, distance
		}
	}
	return best
}

func onFoot(c frame.Class) bool { return c == frame.Pedestrian || c == frame.Animal }

func (d *Detector) observe(t *track, o *frame.Object) {
	at := point{X: o.X, Y: o.Y}
	if miss := at.Sub(t.at); miss.Length() > 2.5+3*math.Sqrt(t.pp) {
		// No vehicle moves so: the id has passed to another object, or the box to another end of this one.
		t.motion, t.course.against, t.course.last = newMotion(at), run{}, at
	} else {
		t.correct(at)
	}
	t.inFrame, t.unseen, t.seen = true, 0, d.now
	t.vote(o.Class)
	if size := max(o.Length, o.Width); size > 0 {
		t.length = max(size, 0.9*t.length+0.1*size) // it is often seen in part
	}
	if speed := t.velocity.Length(); t.settled() && speed > crawlingSpeed+math.Sqrt(t.vv)/2 && !t.stand.active {
		// One that braked while it was hidden seems to go back. To turn round, it must get behind where it was.
		if heading := t.velocity.Scale(1 / speed); heading.Dot(t.heading) >= 0 || heading.Dot(t.at.Sub(t.headedAt)) > standRadius {
			t.heading, t.headedAt = heading, t.at
		}
		t.topSpeed = max(t.topSpeed, speed-math.Sqrt(t.vv))
	}
	d.updateStand(t, at)
}

func (t *track) vote(c frame.Class) {
	if t.votes[c]++; t.votes[c] == math.MaxUint8 {
		for i := range t.votes {
			t.votes[i] /= 2
		}
	}
	// A sensor calls an object unknown until it can tell.
	if t.class <= frame.Unknown && c > t.class || c > frame.Unknown && t.votes[c] > t.votes[t.class] {
		t.class = c
	}
}

func (d *Detector) updateStand(t *track, measured point) {
	s, radius := &t.stand, standRadius
	if t.hazard != nil && t.hazard.Kind.still() {
		radius *= 2
	}
	switch {
	case !s.active:
		if t.slower(standingSpeed) {
			*s = stand{active: true, at: t.at, samples: 1, since: d.now, near: d.now}
			if t.at.Distance(t.namedAt) < standRadius && d.lanes != nil {
				t.heading = point{} // it may be that of another vehicle, whose track this one was taken to continue
			}
		}
	case t.at.Distance(s.at) <= radius:
		if s.near = d.now; d.now-s.since < 2 {
			s.samples++
			s.at = s.at.Add(measured.Sub(s.at).Scale(1 / s.samples))
		}
	case d.now-s.near > reviewEvery:
		d.drivesOn(t)
		*s = stand{}
	}
}

// kind is what the rules take an object for.
type kind uint8

const (
	other kind = iota
	vehicle
	walker
	rider
	animal
	thing
)

func (t *track) kind() kind {
	const shortestCar = 2.5
	switch t.class {
	case frame.Pedestrian:
		return walker
	case frame.Animal:
		return animal
	case frame.Obstacle:
		return thing
	case frame.Tram:
		return other
	case frame.Cyclist:
		if t.topSpeed < cyclingSpeed { // sensors call a motorcycle a bike too
			return rider
		}
	case frame.Unclassified, frame.Unknown:
		small := t.length > 0 && t.length < shortestCar
		switch {
		case t.topSpeed >= cyclingSpeed:
		case small && t.topSpeed > drivingSpeed:
			return other
		case small, t.length == 0 && t.class == frame.Unknown && t.topSpeed <= drivingSpeed:
			return thing
		}
	}
	return vehicle
}

// halfLength is that of a car where the sensor gives no size.
func (t *track) halfLength() float64 {
	if t.length == 0 && (t.class == frame.Truck || t.class == frame.Bus) {
		return 8
	}
	return min(max(t.length, 4.5), 20) / 2
}

// direction is its lane's, or else its own, or zero.
func (t *track) direction() point {
	if t.lane != nil && t.lane.Direction.Dot(t.heading) >= 0 {
		return t.lane.Direction
	}
	return t.heading
}

// locate finds the lane that a track is in. Where lanes overlap, it takes the
// one that the track follows best, or without a heading one that explains a wait,
// unless the track is clearly on the other side of a two-way road.
func (d *Detector) locate(t *track) {
	if t.lane = nil; d.lanes == nil {
		return
	}
	if s := t.course.lane.Follow(t.at); s != nil && s.Lane.Carriageway() && !t.stand.active && !t.slower(slowTraffic) {
		t.lane = s
		return
	}
	at, best := t.at, math.Inf(-1)
	if t.stand.active {
		at = t.stand.at
	}
	for _, s := range d.lanes.Near(at) {
		if outside := s.Outside(at); s.Lane.Carriageway() && outside <= 0.15 {
			score := 10*float64(s.Role) - 5*float64(s.Lane.Kind) - outside/s.HalfWidth - 5*d.traffic.offSide(s, at)
			if cos := s.Direction.Dot(t.heading); cos > cosAlong {
				score = 100 + 5*cos - outside/s.HalfWidth
				if s.Role == lanes.Open { // a lane that has all but merged into it explains nothing
					score += 0.3
				}
			}
			if score > best {
				t.lane, best = s, score
			}
		}
	}
}

// wellInside reports whether p has carriageway on both sides, so that neither
// noise nor a rough map can have put it there from the kerb.
func (d *Detector) wellInside(p point, s *lanes.Segment, margin float64) bool {
	if s.Lane.Estimated {
		margin = max(margin, 1)
	}
	aside := s.Direction.Left().Scale(margin)
	return d.lanes.OnCarriageway(p.Add(aside)) && d.lanes.OnCarriageway(p.Sub(aside))
}
