package detect

import (
	"math"

	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

// Near a junction whose crossings the map lacks, people wait at the kerb and on
// islands. They get so many times the patience, and so many metres of the lane.
const unmarkedFactor, unmarkedMargin = 5, 1.2

// checkPresence reports a person, a cyclist or an animal on the carriageway where none belongs.
func (d *Detector) checkPresence(t *track, kind kind, seconds float64) {
	if t.lane == nil {
		t.exposed = max(t.exposed-2*seconds, 0)
		return
	}
	motorway := d.traffic.motorway(t.lane)
	if kind == rider && !motorway || d.placeForPeople(t.at) {
		t.exposed = max(t.exposed-2*seconds, 0)
		return
	}
	found := Hazard{Kind: Person, At: t.at, Direction: t.lane.Direction, Fast: d.traffic.fast(t), Quality: 4}
	found.BothWays = !motorway && d.twoWay(t.at, t.lane)
	switch kind {
	case rider:
		found.SubCause = subCauseCyclist
	case animal:
		found.Kind = Animal
	}
	patience, margin := d.PersonAfter.Seconds(), kerbMargin
	switch {
	case motorway || kind == animal && !d.accompanied(t):
		patience, found.Quality = patience/3, 5
	case !t.lane.CrossingsMapped:
		if d.walksAcross(t) {
			seconds = 0 // on a crossing, for all that the map can say
		}
		if t.lane.NearJunction {
			patience, margin, found.Quality = patience*unmarkedFactor, unmarkedMargin, 3
		}
	}
	inside := d.wellInside(t.at, t.lane, margin)
	if inside {
		t.exposed = min(t.exposed+seconds, 2*patience)
	} else {
		t.exposed = max(t.exposed-seconds, 0)
	}
	if inside && t.exposed >= patience || t.exposed > 0 && t.hazard != nil && !t.hazard.over {
		d.found(t, found)
	}
}

// placeForPeople reports whether p is on a path, or on or beside a crossing.
func (d *Detector) placeForPeople(p point) bool {
	for _, s := range d.lanes.Near(p) {
		if s.Lane.Kind == lanes.Crossing && s.Outside(p) <= lanes.Reach || s.Lane.Kind > lanes.Crossing && s.Outside(p) <= 0.3 {
			return true
		}
	}
	return false
}

// twoWay reports whether a lane for the other direction runs at or beside p.
func (d *Detector) twoWay(p point, lane *lanes.Segment) bool {
	b := d.bearingAt(p, lane.Direction.Scale(-1))
	return b.along != nil || b.beside
}

func (d *Detector) walksAcross(t *track) bool {
	if t.slower(0.5) {
		return false
	}
	for _, s := range d.lanes.Near(t.at) {
		if s.Lane.Carriageway() && s.Outside(t.at) <= 0.15 && math.Abs(s.Direction.Dot(t.velocity.Unit())) < -cosAgainst {
			return true
		}
	}
	return false
}

// accompanied reports whether an animal is beside a person, as a dog is.
func (d *Detector) accompanied(t *track) bool {
	for o := range d.nearby.within(t.at, 5) {
		if o.kind() == walker {
			return true
		}
	}
	return false
}
