package obu

import (
	"math"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
)

// A step shorter than this may be a receiver's noise, and one that takes longer
// than this to make means standing still.
const (
	leastStep   = 3 // metres
	longestStep = 5 * time.Second
)

// odometer works out speed and heading from the steps between fixes.
type odometer struct {
	anchor         Fix
	speed, heading float64
}

// complete returns the fix with what it lacks filled in, and anything that is
// out of range made unavailable.
func (o *odometer) complete(fix Fix) Fix {
	if fix.Time.IsZero() {
		fix.Time = time.Now()
	}
	if !(fix.Speed >= 0) || math.IsInf(fix.Speed, 0) {
		fix.Speed = math.NaN()
	}
	if fix.Heading = math.Mod(fix.Heading, 360); fix.Heading < 0 {
		fix.Heading += 360
	}
	if fix.Valid = fix.Valid && fix.Position.Validate() == nil; !fix.Valid {
		o.anchor.Valid, fix.Position = false, geo.Position{}
		return fix
	}
	since := fix.Time.Sub(o.anchor.Time)
	if !o.anchor.Valid || since < 0 {
		*o = odometer{fix, math.NaN(), math.NaN()}
	} else if metres := geo.Distance(o.anchor.Position, fix.Position); metres >= leastStep && since > 0 {
		*o = odometer{fix, metres / since.Seconds(), geo.Bearing(o.anchor.Position, fix.Position)}
	} else if since > longestStep {
		o.anchor, o.speed = fix, 0
	}
	if math.IsNaN(fix.Speed) {
		fix.Speed = o.speed
	}
	if math.IsNaN(fix.Heading) {
		fix.Heading = o.heading
	} else {
		o.heading = fix.Heading // a receiver drops it at a standstill, and the vehicle still points that way
	}
	return fix
}
