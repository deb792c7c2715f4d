package detect

import "github.com/tilecast/tilecast/internal/source/sensor/lanes"

const (
	// A vehicle goes along a lane within 50° of its direction, and against it within 45° of the opposite.
	cosAlong, cosAgainst = 0.64, -0.7
	// cutsCorners is how far outside its lane a vehicle still follows it.
	cutsCorners = 0.75
	// overtaking is the metres that a vehicle may drive in the oncoming lane, next to its own.
	overtaking = 300.0
	// wrongWayFor is the least seconds against a lane, so that a jump of the position is none.
	wrongWayFor = 1.0
)

// course is how a vehicle's way has agreed with the lanes.
type course struct {
	last point
	// lane is the segment that it last drove along. To go on from there, and not search the map, saves about a tenth of a frame's time.
	lane    *lanes.Segment
	against run
	// The metres that it drove along lanes, against them, and elsewhere.
	along, opposed, off float64
	// proper is the metres that it drove along a lane outside any junction.
	proper float64
}

// run is a stretch against the lanes. Inside a junction it is interrupted
// wherever another lane happens to go the same way, so that takes back only half.
type run struct{ metres, since float64 }

// bearing is what the lanes at one place say of a direction.
type bearing struct {
	// along is a lane that it follows, and against one that it is in and opposes.
	along, against *lanes.Segment
	// beside says that a lane for its direction is next to it.
	beside bool
}

func (d *Detector) bearingAt(at, heading point) (b bearing) {
	for _, s := range d.lanes.Near(at) {
		switch cos := s.Direction.Dot(heading); {
		case cos > cosAlong && (s.Lane.Carriageway() || s.Lane.Kind == lanes.Parking):
			outside := s.Outside(at)
			if outside <= cutsCorners {
				return bearing{along: s}
			}
			b.beside = b.beside || outside <= lanes.Reach
		case cos < cosAgainst && s.Lane.Carriageway() && s.Outside(at) <= 0.15:
			b.against = s
		}
	}
	return b
}

// checkDirection reports a vehicle that drives against its lane, and follows it.
func (d *Detector) checkDirection(t *track) {
	c := &t.course
	if !t.settled() {
		return
	}
	known := t.hazard != nil && !t.hazard.over && t.hazard.Kind == WrongWay
	if t.stand.active || t.slower(crawlingSpeed) || t.heading == (point{}) {
		if c.last = t.at; t.stand.active && !known {
			c.against = run{}
		} else if known { // it has slowed, and still faces the traffic
			d.foundWrongWay(t, t.hazard.Fast, t.hazard.Quality)
		}
		return
	}
	metres := t.at.Distance(c.last)
	c.last = t.at
	b, r := bearing{along: c.lane.Follow(t.at)}, &c.against
	if b.along == nil || b.along.Direction.Dot(t.heading) <= cosAlong {
		b = d.bearingAt(t.at, t.heading)
	}
	c.lane = b.along
	if b.against == nil {
		if b.along == nil {
			c.off += metres
		} else if c.along += metres; b.along.Role != lanes.Junction {
			c.proper += metres
		}
		r.metres = max(min(r.metres, 2*d.WrongWayMetres)-metres/2, 0)
		return
	}
	if r.metres == 0 {
		r.since = d.now
	}
	c.opposed, r.metres = c.opposed+metres, r.metres+metres
	need, quality := d.WrongWayMetres, 5
	switch {
	case b.beside && c.proper > need && b.against.Lane.Kind != lanes.Motorway:
		need, quality = max(need, overtaking), 3
	case b.against.Role == lanes.Junction:
		need, quality = 2*need, 4
	}
	if known || r.metres >= need && d.now-r.since >= wrongWayFor && !d.fit.doubts(t) {
		d.foundWrongWay(t, d.traffic.motorway(b.against) || d.traffic.speeds[b.against.Strip] >= fastRoad, quality)
	}
}

func (d *Detector) foundWrongWay(t *track, fast bool, quality int) {
	d.found(t, Hazard{Kind: WrongWay, SubCause: subCauseWrongDirection, At: t.at, Direction: t.heading, Speed: t.velocity.Length(), Quality: quality, Fast: fast})
}
