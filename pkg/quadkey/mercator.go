package quadkey

import (
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	radian        = math.Pi / 180
	eccentricity2 = geo.Flattening * (2 - geo.Flattening)
	earthRadius   = 6371008.8 // the mean: for corrections that are small anyway
	lastRow       = 1 - 1e-15
)

// point is on the map, which runs from 0 to 1 eastward and southward. A shape
// that crosses the antimeridian runs on past 0 or 1.
type point struct{ x, y float64 }

// rect is a rectangle on the map, with x0 ≤ x1 and y0 ≤ y1.
type rect struct{ x0, y0, x1, y1 float64 }

func (r rect) overlaps(o rect) bool {
	return r.x0 <= o.x1 && o.x0 <= r.x1 && r.y0 <= o.y1 && o.y0 <= r.y1
}

func (r rect) holds(o rect) bool {
	return r.x0 <= o.x0 && o.x1 <= r.x1 && r.y0 <= o.y0 && o.y1 <= r.y1
}

func (r rect) union(o rect) rect {
	return rect{lesser(r.x0, o.x0), lesser(r.y0, o.y0), greater(r.x1, o.x1), greater(r.y1, o.y1)}
}

// lesser and greater skip the care for NaN that makes min and max slow.
func lesser(a, b float64) float64 {
	if a < b {
		return a
	}
	return b
}

func greater(a, b float64) float64 {
	if a > b {
		return a
	}
	return b
}

func mercatorX(longitude float64) float64 { return longitude/360 + 0.5 }

func mercatorY(latitude float64) float64 {
	y := 0.5 - math.Atanh(math.Sin(latitude*radian))/(2*math.Pi)
	if math.Abs(latitude) <= geo.MaxLatitude { // which is rounded up, to just off the map
		return lesser(greater(y, 0), lastRow)
	}
	return y
}

func longitudeAt(x float64) float64 { return (x - 0.5) * 360 }

func latitudeAt(y float64) float64 { return math.Atan(math.Sinh((0.5-y)*2*math.Pi)) / radian }

// beside moves x by a whole turn, if that brings it nearer to reference.
func beside(reference, x float64) float64 { return x - math.Round(x-reference) }
