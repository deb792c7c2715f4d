package plan

import (
	"fmt"
	"math"
)

// Road is the traffic on a road, for Van Aerde's model of speed and density.
type Road struct {
	// Density is vehicles in a kilometre of road, over all its Lanes.
	Density float64
	Lanes   int
	// Capacity is the most vehicles that a lane passes in an hour, which it
	// does at CapacitySpeed, a share of the speed on an empty road.
	Capacity, CapacitySpeed float64
	// JamDensity is vehicles in a kilometre of a lane at a standstill.
	JamDensity float64
}

// speed returns the km/h at the road's density. The model gives the spacing at
// a speed v as c1 + c3·v + c2/(free-v); this solves that for v.
func (r Road) speed(free float64) (float64, error) {
	switch {
	case r.Lanes < 1:
		return 0, fmt.Errorf("--lanes is %d: want 1 or more", r.Lanes)
	case !(r.Capacity >= 1):
		return 0, fmt.Errorf("--capacity is %v: want vehicles an hour in a lane, 1 or more", r.Capacity)
	case !(r.CapacitySpeed >= 0.5 && r.CapacitySpeed <= 1):
		return 0, fmt.Errorf("--capacity-speed is %v: want a share of --speed from 0.5 to 1", r.CapacitySpeed)
	case !(r.JamDensity >= 1 && r.JamDensity <= 1000):
		return 0, fmt.Errorf("--jam-density is %v: want vehicles in a kilometre of a lane, 1 to 1000", r.JamDensity)
	case !(r.Density > 0 && r.Density < r.JamDensity*float64(r.Lanes)):
		return 0, fmt.Errorf("--density is %v: want vehicles in a kilometre, above 0 and below %v, at which %d lanes stand still",
			r.Density, r.JamDensity*float64(r.Lanes), r.Lanes)
	}
	critical := r.CapacitySpeed * free
	// A slow road cannot reach a motorway's capacity: past this bound, the
	// spacing would shrink as the speed grows.
	capacity := min(r.Capacity, r.JamDensity*free*critical/(2*free-critical))
	m := free / (r.JamDensity * critical * critical)
	c1, c2, c3 := m*(2*critical-free), m*(free-critical)*(free-critical), 1/capacity-m
	spare := float64(r.Lanes)/max(r.Density, 1e-9) - c1
	b, c := spare+c3*free, spare*free-c2
	return 2 * c / (b + math.Sqrt(max(b*b-4*c3*c, 0))), nil // the form that holds where c3 is 0
}
