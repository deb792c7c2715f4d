package record

import (
	"math"
	"slices"

	"github.com/tilecast/tilecast/pkg/geo"
)

// Length returns a line's length in metres.
func Length(line []geo.Position) (metres float64) {
	for i := 1; i < len(line); i++ {
		metres += step(line[i-1], line[i])
	}
	return metres
}

// offset takes the Earth as flat, which is close enough between a road's points.
func offset(a, b geo.Position) (east, north float64) {
	east, north = geo.MetresPerDegree((a.Latitude + b.Latitude) / 2)
	return east * math.Remainder(b.Longitude-a.Longitude, 360), north * (b.Latitude - a.Latitude)
}

func step(a, b geo.Position) float64 { return math.Hypot(offset(a, b)) }

// Reversed returns a copy of a line that runs the other way.
func Reversed(line []geo.Position) []geo.Position {
	line = slices.Clone(line)
	slices.Reverse(line)
	return line
}

// Reversed returns the place as the oncoming traffic meets it.
func (p Place) Reversed() Place {
	p.Line, p.SkipStart, p.SkipEnd = Reversed(p.Line), p.SkipEnd, p.SkipStart
	if p.Heading != nil {
		p.Heading = new(math.Mod(*p.Heading+180, 360))
	}
	return p
}

// Turn returns the angle between two bearings, from 0 to 180.
func Turn(a, b float64) float64 { return math.Abs(math.Remainder(a-b, 360)) }

// Course returns the bearing from a line's start to its end.
func Course(line []geo.Position) float64 { return geo.Bearing(line[0], line[len(line)-1]) }

// Cut returns the part of a line between two distances from its start: at least one point.
func Cut(line []geo.Position, from, to float64) []geo.Position {
	var part []geo.Position
	var along float64
	for i := 1; i < len(line); i++ {
		a, b := line[i-1], line[i]
		length := step(a, b)
		at := func(metres float64) geo.Position {
			if metres <= along {
				return a
			}
			between := func(from, to float64) float64 {
				return math.Round(math.Remainder(from+math.Remainder(to-from, 360)*(metres-along)/length, 360)*1e7) / 1e7
			}
			return geo.Position{Latitude: between(a.Latitude, b.Latitude), Longitude: between(a.Longitude, b.Longitude)}
		}
		if part == nil && from < along+length {
			part = append(part, at(from))
		}
		if part != nil && to < along+length {
			return slices.Compact(append(part, at(max(from, to))))
		}
		if along += length; part != nil {
			part = append(part, b)
		}
	}
	if part == nil {
		return line[len(line)-1:]
	}
	return part
}

// Nearest finds the point of a line that is nearest to p. It returns how far
// along the line that is, how far from p, and the line's bearing there.
func Nearest(line []geo.Position, p geo.Position) (along, away, bearing float64) {
	away = step(p, line[0])
	var start float64
	for i := 1; i < len(line); i++ {
		dx, dy := offset(line[i-1], line[i])
		x, y := offset(line[i-1], p)
		length := math.Hypot(dx, dy)
		if length == 0 {
			continue
		}
		share := min(max((x*dx+y*dy)/(length*length), 0), 1)
		if d := math.Hypot(x-share*dx, y-share*dy); d < away || start == 0 {
			along, away, bearing = start+share*length, d, math.Atan2(dx, dy)*180/math.Pi
		}
		start += length
	}
	return along, away, bearing
}
