package detect

import (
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
	places []waitPlace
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
	return traffic{speeds: make([]float64, m.Strips)}
}

// sample moves a lane's percentile a step towards a vehicle's speed. A jam does not count.
func (r *traffic) sample(t *track) {
	const step, percentile = 0.1, 0.85
	speed := t.velocity.Length()
	if t.lane == nil || !t.settled() || speed < slowTraffic {
		return
	}
	switch usual := &r.speeds[t.lane.Strip]; {
	case *usual == 0:
		*usual = min(speed, t.topSpeed)
	case speed > *usual:
		*usual += step * percentile
	default:
		*usual -= step * (1 - percentile)
	}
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
