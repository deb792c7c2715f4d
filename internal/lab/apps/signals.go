package apps

import (
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	cycle      = 40 * time.Second
	amber      = 3 * time.Second
	leastGreen = 5 * time.Second
	// dominantShare of the approaching vehicles ends the other direction's green.
	dominantShare = 0.7
	// approachMetres is how far from a crossing vehicles are counted.
	approachMetres = 200
)

// axis is a pair of opposite arms of a crossing.
type axis int

const (
	northSouth axis = iota
	eastWest
)

func (a axis) other() axis { return 1 - a }

// The lights of each axis. netconvert numbers a crossing's links clockwise from
// the north arm, here four to an arm: right, ahead, ahead, and left, which yields.
var (
	greenFor = [2]string{"GGGgrrrrGGGgrrrr", "rrrrGGGgrrrrGGGg"}
	amberFor = [2]string{"yyyyrrrryyyyrrrr", "rrrryyyyrrrryyyy"}
)

// approach reports on which axis a vehicle is heading for a crossing, if it is.
func approach(crossing, vehicle geo.Position, heading float64) (axis, bool) {
	if !(angleBetween(heading, geo.Bearing(vehicle, crossing)) < 45) || geo.Distance(vehicle, crossing) > approachMetres {
		return 0, false
	}
	if off := angleBetween(heading, 0); off < 45 || off > 135 {
		return northSouth, true
	}
	return eastWest, true
}

// controller times the lights of one crossing.
type controller struct {
	serving axis
	isAmber bool
	// The present light began at since, and lasts for length unless cut short.
	since, length time.Duration
	earlySwitches int
}

// lights returns what to show now, given the vehicles approaching on each axis.
func (c *controller) lights(now time.Duration, counts [2]int) string {
	share := func(a axis) float64 {
		if counts[a]+counts[a.other()] == 0 {
			return 0.5
		}
		return float64(counts[a]) / float64(counts[a]+counts[a.other()])
	}
	switch lasted := now - c.since; {
	case c.length == 0 || c.isAmber && lasted >= amber:
		if c.isAmber {
			c.serving = c.serving.other()
		}
		// The share includes the amber, and leaves the other axis its least green.
		green := time.Duration(share(c.serving)*float64(cycle)) - amber
		c.isAmber, c.since, c.length = false, now, min(max(green, leastGreen), cycle-leastGreen-2*amber)
	case c.isAmber:
	case lasted >= c.length:
		c.isAmber, c.since = true, now
	case lasted >= leastGreen && share(c.serving.other()) > dominantShare:
		c.isAmber, c.since = true, now
		c.earlySwitches++
	}
	if c.isAmber {
		return amberFor[c.serving]
	}
	return greenFor[c.serving]
}
