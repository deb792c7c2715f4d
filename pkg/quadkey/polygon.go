package quadkey

import (
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
)

// polygon is the points that an odd number of its rings surround.
type polygon struct {
	sides []segment
	boxTree
}

func polygonOf(sides []segment) *polygon {
	return &polygon{sides, newBoxTree(len(sides), func(i int) rect { return sides[i].bounds() })}
}

func newPolygon(rings [][]geo.Position) *polygon { return polygonOf(trace(rings, true)) }

func (p *polygon) relate(tile rect) Relation {
	crossed := p.search(tile, func(first, end int) bool {
		for _, side := range p.sides[first:end] {
			if side.touches(tile) {
				return true
			}
		}
		return false
	})
	if crossed {
		return Partial
	}
	// The border misses the tile, so a ray from any point of it speaks for all.
	x, y, inside := (tile.x0+tile.x1)/2, (tile.y0+tile.y1)/2, false
	p.search(rect{x, y, math.Inf(1), y}, func(first, end int) bool {
		for _, s := range p.sides[first:end] {
			if (s.from.y > y) != (s.to.y > y) && x < s.from.x+(y-s.from.y)/(s.to.y-s.from.y)*(s.to.x-s.from.x) {
				inside = !inside
			}
		}
		return false
	})
	if inside {
		return Inside
	}
	return Outside
}

func newRectangle(area geo.Area) *polygon {
	reach := math.Hypot(area.A, area.B)
	farthest := math.Abs(area.Center.Latitude) + reach/earthRadius/radian
	corners := [...]point{{area.A, area.B}, {-area.A, area.B}, {-area.A, -area.B}, {area.A, -area.B}}
	outline := make([]point, 0, 16)
	for i, from := range corners {
		to := corners[(i+1)%4]
		pieces := min(piecesFor(math.Abs(to.x-from.x+to.y-from.y), farthest), 256)
		for piece := range pieces {
			t := float64(piece) / float64(pieces)
			outline = append(outline, point{from.x + t*(to.x-from.x), from.y + t*(to.y-from.y)})
		}
	}
	return place(area, reach, outline)
}

// unitCircle is a polygon around the circle of radius 1, at most 0.03% outside it.
var unitCircle = func() (outline [128]point) {
	step := 2 * math.Pi / float64(len(outline))
	for i := range outline {
		sin, cos := math.Sincos((float64(i) + 0.5) * step)
		outline[i] = point{cos / math.Cos(step/2), sin / math.Cos(step/2)}
	}
	return outline
}()

func newEllipse(area geo.Area) *polygon {
	outline := unitCircle
	for i, p := range unitCircle {
		outline[i] = point{p.x * area.A, p.y * area.B}
	}
	return place(area, max(area.A, area.B), outline[:])
}

// place puts an outline on the map. It is given in metres along the area's
// azimuth and to the right of it, and is overwritten.
func place(area geo.Area, reach float64, outline []point) *polygon {
	center := point{mercatorX(area.Center.Longitude), mercatorY(area.Center.Latitude)}
	sinAzimuth, cosAzimuth := math.Sincos(area.Azimuth * radian)
	sin, cos := math.Sincos(area.Center.Latitude * radian)
	perEast, perNorth := geo.MetresPerDegree(area.Center.Latitude)
	perEast, perNorth = radian/perEast, radian/(perNorth*cos)
	// Up to this size the projection's series to second order is right to 5 cm,
	// and fifty times quicker than a geodesic.
	small := reach < 0.002*earthRadius*cos
	for i, p := range outline {
		east, north := p.x*sinAzimuth+p.y*cosAzimuth, p.x*cosAzimuth-p.y*sinAzimuth
		if small {
			e, n := east*perEast, north*perNorth
			outline[i] = point{center.x + (e+e*n*sin)*(0.5/math.Pi), center.y - (n+(n*n-e*e)*sin/2)*(0.5/math.Pi)}
		} else {
			at := geo.Shift(area.Center, east, north)
			outline[i] = point{beside(center.x, mercatorX(at.Longitude)), mercatorY(at.Latitude)}
		}
	}
	sides, last := make([]segment, len(outline)), outline[len(outline)-1]
	for i, p := range outline {
		sides[i], last = segment{last, p}, p
	}
	return polygonOf(sides)
}
