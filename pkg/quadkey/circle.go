package quadkey

import (
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
)

// circle is the points within a straight chord of a centre. With p as a point's
// distance from the Earth's axis and z as its height over the equator's plane,
//
//	chord² = (p-p₀)² + (z-z₀)² + 4·p·p₀·sin²(Δλ/2)
//
// which gives the circle's width on any parallel, on the ellipsoid, in closed form.
type circle struct {
	x, widest    float64 // on the map: the centre's meridian, and the parallel of most width
	p, z, chord2 float64
	inner, outer rect // within the circle and around it
}

func newCircle(center geo.Position, radius float64) *circle {
	radius = max(radius, 0.001) // above the rounding of p and z
	sin, cos := math.Sincos(center.Latitude * radian)
	sinHalf := math.Sin(radius / earthRadius / 2)
	c := &circle{x: mercatorX(center.Longitude), chord2: 4 * earthRadius * earthRadius * sinHalf * sinHalf}
	c.p, c.z = meridianPlane(sin, cos)
	c.widest = mercatorY(math.Asin(sin/(1-2*sinHalf*sinHalf)) / radian)

	const slack = 1.002
	_, metresPerDegree := geo.MetresPerDegree(center.Latitude)
	tall := slack * radius / metresPerDegree
	wide := slack * c.halfWidthAt(c.widest)
	c.outer = rect{c.x - wide, mercatorY(center.Latitude + tall), c.x + wide, mercatorY(center.Latitude - tall)}

	y, half := mercatorY(center.Latitude), 0.7*radius/(2*math.Pi*(c.p+radius))
	c.inner = rect{c.x - half, y - half, c.x + half, y + half}
	return c
}

// meridianPlane returns p and z for the sine and cosine of a latitude.
func meridianPlane(sin, cos float64) (p, z float64) {
	n := geo.EquatorialRadius / math.Sqrt(1-eccentricity2*sin*sin)
	return n * cos, n * (1 - eccentricity2) * sin
}

// halfWidthAt returns how far the circle reaches east and west on the parallel
// y, or a negative number where it misses it.
func (c *circle) halfWidthAt(y float64) float64 {
	e := math.Exp((0.5 - y) * 2 * math.Pi)
	scale := 1 / (e*e + 1)
	p, z := meridianPlane((e*e-1)*scale, 2*e*scale)
	left := c.chord2 - (p-c.p)*(p-c.p) - (z-c.z)*(z-c.z)
	if left < 0 {
		return -1
	}
	sin2 := left / (4 * p * c.p)
	if sin2 < 1e-3 { // the series is exact to 1e-10 here, and several times quicker
		return math.Sqrt(sin2) * (1 + sin2*(1.0/6+sin2*(3.0/40))) * (1 / math.Pi)
	}
	return math.Asin(math.Sqrt(lesser(sin2, 1))) / math.Pi
}

// halfWidth returns the most that the circle reaches between two parallels.
func (c *circle) halfWidth(y0, y1 float64) float64 {
	return c.halfWidthAt(lesser(greater(c.widest, y0), y1))
}

func (c *circle) bounds() rect { return c.outer }

func (c *circle) relate(tile rect) Relation {
	if !c.inner.overlaps(tile) {
		if w := c.halfWidth(tile.y0, tile.y1); w < 0 || c.x+w < tile.x0 || c.x-w >= tile.x1 {
			return Outside
		}
	} else if c.inner.holds(tile) {
		return Inside
	}
	farthest := greater(c.x-tile.x0, tile.x1-c.x)
	if c.outer.holds(tile) && farthest <= c.halfWidthAt(tile.y0) && farthest <= c.halfWidthAt(tile.y1) {
		return Inside
	}
	return Partial
}

// cover gives each row's span at once, by the same sums as relate.
func (c *circle) cover(zoom uint8, limit int) (Cover, bool) {
	columns := int64(1) << zoom
	n := float64(columns)
	north, south := int64(max(c.outer.y0*n, 0)), min(int64(c.outer.y1*n), columns-1)
	cover := Cover{zoom: zoom, spans: make([]Span, 0, min(south-north+1, 4096))}
	for y := north; y <= south; y++ {
		w := c.halfWidth(float64(y)/n, float64(y+1)/n)
		if w < 0 {
			continue
		}
		west, east := int64(math.Floor((c.x-w)*n)), int64(math.Floor((c.x+w)*n))
		count := min(east-west+1, columns)
		if cover.tiles += int(count); cover.tiles > limit {
			return Cover{}, false
		}
		west &= columns - 1
		if beyond := west + count - columns; beyond > 0 {
			cover.spans = appendSpan(cover.spans, Span{uint32(y), 0, uint32(beyond)})
		}
		cover.spans = appendSpan(cover.spans, Span{uint32(y), uint32(west), uint32(min(west+count, columns))})
	}
	return cover, true
}
