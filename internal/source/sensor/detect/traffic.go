package detect

import (
	"math"
	"slices"

	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

const (
	// fastRoad, in m/s, is 75 km/h, and motorwaySpeed 100 km/h.
	fastRoad, motorwaySpeed = 21.0, 28.0

	// A place where waitsToLearn vehicles in turn stop and drive on, within
	// learnWithin seconds, has a signal that the map lacks. It is kept for keepWaits seconds.
	waitsToLearn           = 3
	learnWithin, keepWaits = 300.0, 3600.0
	waitRadius             = 6.0
	maxWaitPlaces          = 256
)

// traffic is what the vehicles have shown of the road, beyond the map.
type traffic struct {
	// speeds holds each strip's 85th percentile of free speeds, or 0.
	speeds []float64
	// sides holds each strip's mean of how far to the left its vehicles drive.
	sides  []float64
	places []waitPlace
	// slowExits are the last vehicles that left the view slowly on a fast road.
	slowExits [16]exit
	nextExit  int
	// view holds the cells in which vehicles have been seen on the lanes.
	view map[cell]bool
}

type exit struct {
	at   point
	time float64
}

type waitPlace struct {
	at          point
	first, last float64
	count       int
}

func newTraffic(m *lanes.Map) traffic {
	if m == nil {
		return traffic{}
	}
	return traffic{speeds: make([]float64, m.Strips), sides: make([]float64, m.Strips), view: map[cell]bool{}}
}

// sample moves a lane's percentile a step towards a vehicle's speed. A jam does not count.
func (r *traffic) sample(t *track) {
	const step, percentile = 0.1, 0.85
	speed := t.velocity.Length()
	if t.lane == nil || !t.settled() || speed < slowTraffic {
		return
	}
	r.view[cellOf(t.at)] = true
	r.sides[t.lane.Strip] += (t.lane.Direction.Cross(t.at.Sub(t.lane.Start)) - r.sides[t.lane.Strip]) / 50
	switch usual := &r.speeds[t.lane.Strip]; {
	case *usual == 0:
		*usual = min(speed, t.topSpeed)
	case speed > *usual:
		*usual += step * percentile
	default:
		*usual -= step * (1 - percentile)
	}
}

// offSide returns how far p is from where a two-way road's traffic drives in the segment's direction.
func (r *traffic) offSide(s *lanes.Segment, p point) float64 {
	if !s.Lane.TwoWay {
		return 0
	}
	return math.Abs(s.Direction.Cross(p.Sub(s.Start)) - r.sides[s.Strip])
}

// fast reports whether a track is on a road where nobody expects to stop.
func (r *traffic) fast(t *track) bool {
	if t.lane == nil {
		return t.topSpeed >= fastRoad
	}
	usual := r.speeds[t.lane.Strip]
	return t.lane.Lane.Kind == lanes.Motorway || t.lane.Role == lanes.Open && (usual >= fastRoad || usual == 0 && t.topSpeed >= fastRoad)
}

func (r *traffic) motorway(s *lanes.Segment) bool {
	return s.Lane.Kind == lanes.Motorway || !s.Lane.TwoWay && r.speeds[s.Strip] >= motorwaySpeed
}

// leaves notes a track that is gone.
func (r *traffic) leaves(t *track) {
	if t.lane != nil && !t.stand.active && t.kind() == vehicle && t.slowerThanTraffic() && r.fast(t) {
		r.slowExits[r.nextExit], r.nextExit = exit{t.at, t.seen}, (r.nextExit+1)%len(r.slowExits)
	}
}

func (t *track) slowerThanTraffic() bool { return t.velocity.Length() < fastRoad*2/3 && t.topSpeed > 0 }

// seesAhead reports whether the sensor would see a vehicle that holds this one up.
func (r *traffic) seesAhead(t *track) bool {
	ahead, aside := t.at.Add(t.direction().Scale(lookAround+gridMetres/2)), t.direction().Left().Scale(sameLane)
	return r.view[cellOf(ahead.Add(aside))] || r.view[cellOf(ahead.Sub(aside))]
}

// slowedAhead reports whether traffic had slowed where the view ends, just ahead
// of a standing vehicle. It has then reached a jam that the sensor cannot see.
func (r *traffic) slowedAhead(t *track) bool {
	return !r.seesAhead(t) && slices.ContainsFunc(r.slowExits[:], func(e exit) bool {
		ahead := e.at.Sub(t.at)
		return e.time > max(t.stand.since-queuedFor, 0) && e.time < t.stand.since+2 && ahead.Length() < 2*lookAround && ahead.Unit().Dot(t.direction()) > cosAlong
	})
}

func (r *traffic) waited(at point, now float64) {
	r.places = slices.DeleteFunc(r.places, func(p waitPlace) bool {
		return now-p.last > keepWaits || p.count < waitsToLearn && now-p.first > learnWithin
	})
	if i := slices.IndexFunc(r.places, func(p waitPlace) bool { return p.at.Distance(at) <= waitRadius }); i >= 0 {
		r.places[i].count, r.places[i].last = r.places[i].count+1, now
	} else if len(r.places) < maxWaitPlaces {
		r.places = append(r.places, waitPlace{at, now, now, 1})
	}
}

func (r *traffic) waitsAt(at point, now float64) bool {
	return slices.ContainsFunc(r.places, func(p waitPlace) bool {
		return p.count >= waitsToLearn && now-p.last <= keepWaits && p.at.Distance(at) <= waitRadius
	})
}
