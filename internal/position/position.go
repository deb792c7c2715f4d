// Package position tells a vehicle where it is: from a recorded track (CSV,
// GPX or NMEA 0183), a receiver on a serial port, or gpsd. A fix that is lost
// is reported as unavailable, never as the last position or as 0,0.
package position

import (
	"context"
	"log/slog"
	"math"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/position/serialport"
	"github.com/tilecast/tilecast/pkg/geo"
)

// Fix is a vehicle's place and motion at one time. NaN means unavailable.
type Fix struct {
	Time time.Time
	// Valid is false while there is no position.
	Valid    bool
	Position geo.Position
	// Altitude is in metres above the WGS84 ellipsoid, where the source says
	// how far that is from sea level, and otherwise as the source gives it.
	Altitude float64
	// Speed is in metres a second.
	Speed float64
	// Heading is in degrees clockwise from true north, from 0 up to 360.
	Heading float64
}

// Unavailable returns the fix of a vehicle that does not know where it is.
func Unavailable(t time.Time) Fix {
	return Fix{Time: t, Altitude: math.NaN(), Speed: math.NaN(), Heading: math.NaN()}
}

// At returns a valid fix that holds a position and nothing more.
func At(t time.Time, p geo.Position) Fix {
	fix := Unavailable(t)
	fix.Valid, fix.Position = true, p
	return fix
}

// plausible clears the placeholders that receivers and loggers write for what
// they do not know: the position 0,0, and a negative speed or heading.
func (f Fix) plausible() Fix {
	if !f.Valid || f.Position == (geo.Position{}) || f.Position.Validate() != nil {
		return Unavailable(f.Time)
	}
	if f.Speed < 0 || math.IsInf(f.Speed, 0) {
		f.Speed = math.NaN()
	}
	if math.IsInf(f.Altitude, 0) {
		f.Altitude = math.NaN()
	}
	if f.Heading < 0 || f.Heading > 360 {
		f.Heading = math.NaN()
	}
	f.Heading = math.Mod(f.Heading, 360)
	return f
}

// Source pushes fixes, one at a time, each with the time on the source's clock.
// It returns nil when it has no more or when ctx ends.
type Source func(ctx context.Context, push func(Fix)) error

// Options are what the sources have in common. The zero value is ready to use.
type Options struct {
	Clock clock.Clock
	Log   *slog.Logger
	// Speedup plays a track faster than it was recorded. Zero means 1.
	Speedup float64
}

func (o Options) withDefaults() Options {
	o.Clock = clock.OrSystem(o.Clock)
	if o.Log == nil {
		o.Log = slog.Default()
	}
	if o.Speedup == 0 {
		o.Speedup = 1
	}
	return o
}

// Open returns the source that name stands for: a receiver, as [Serial] takes
// it, or else a track, as [LoadTrack] does.
func Open(name string, o Options) (Source, error) {
	if serialport.IsAddress(name) {
		return Serial(name, o)
	}
	track, err := loadTrack(name, o.withDefaults().Log)
	if err != nil {
		return nil, err
	}
	return Play(track, o), nil
}
