package alert

import (
	"math"
	"slices"

	"github.com/tilecast/tilecast/pkg/geo"
)

// plane is a flat map around a hazard.
type plane struct {
	origin      geo.Position
	east, north float64 // metres in a degree
}

func (p plane) place(at geo.Position) vector {
	return vector{math.Remainder(at.Longitude-p.origin.Longitude, 360) * p.east, (at.Latitude - p.origin.Latitude) * p.north}
}

func (p plane) line(positions []geo.Position) line {
	l := make(line, len(positions))
	for i, at := range positions {
		l[i] = p.place(at)
	}
	return l
}

// vector is metres east and north.
type vector struct{ x, y float64 }

func (v vector) minus(w vector) vector { return vector{v.x - w.x, v.y - w.y} }
func (v vector) dot(w vector) float64  { return v.x*w.x + v.y*w.y }
func (v vector) length() float64       { return math.Sqrt(v.dot(v)) }
func (v vector) bearing() float64      { return math.Atan2(v.x, v.y) * 180 / math.Pi }

func unit(bearing float64) vector {
	sin, cos := math.Sincos(bearing * math.Pi / 180)
	return vector{sin, cos}
}

// turn returns the angle between two bearings, 0 to 180. It is 0 if either is unknown.
func turn(a, b float64) float64 {
	if math.IsNaN(a - b) {
		return 0
	}
	return math.Abs(math.Remainder(a-b, 360))
}

// line has two points or more.
type line []vector

func (l line) length() (metres float64) {
	for i := 1; i < len(l); i++ {
		metres += l[i].minus(l[i-1]).length()
	}
	return metres
}

func (l line) reversed() line {
	r := slices.Clone(l)
	slices.Reverse(r)
	return r
}

// bearing returns the direction in which the line sets out. It looks some way
// along, since the first point may lie beside the road.
func (l line) bearing() float64 {
	const metres = 20
	i := 1
	for i < len(l)-1 && l[i].minus(l[0]).length() < metres {
		i++
	}
	return l[i].minus(l[0]).bearing()
}

// foot is the point of a line that is nearest to a pose.
type foot struct {
	// along is metres from the line's start, and off from the pose.
	along, off    float64
	at, direction vector
}

// nearest looks among the segments that do not run against the pose's course.
// Where there is none, off is infinite.
func (l line) nearest(p pose) foot {
	best, along, course := foot{off: math.Inf(1)}, 0.0, unit(p.course)
	for i := 1; i < len(l); i++ {
		segment, to := l[i].minus(l[i-1]), p.at.minus(l[i-1])
		length := segment.length()
		if length > 0 && !(segment.dot(course) < 0) {
			direction := vector{segment.x / length, segment.y / length}
			metres := min(max(to.dot(direction), 0), length)
			at := vector{l[i-1].x + direction.x*metres, l[i-1].y + direction.y*metres}
			if off := p.at.minus(at).length(); off < best.off {
				best = foot{along + metres, off, at, direction}
			}
		}
		along += length
	}
	return best
}
