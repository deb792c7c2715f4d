package geo

import (
	"math"

	"github.com/paulmach/orb"
)

// Geometry returns the area for drawing: the LineString of a road, and a
// Polygon for every other shape. Across the antimeridian its longitudes run on
// past ±180, so that a map draws it in one piece.
func (a Area) Geometry() orb.Geometry {
	switch a.Shape {
	case Road:
		return orb.LineString(orbPoints(a.Line[0].Longitude, a.Line))
	case Polygon:
		polygon := make(orb.Polygon, len(a.Rings))
		for i, ring := range a.Rings {
			polygon[i] = orbRing(a.Rings[0][0].Longitude, ring)
		}
		return polygon
	}
	const vertices = 64
	outline := make([]Position, vertices)
	for i := range outline {
		outline[i] = a.Border(1 - float64(i)/vertices) // anticlockwise, as RFC 7946 asks
	}
	return orb.Polygon{orbRing(a.Center.Longitude, outline)}
}

// Border returns a point on the border of a circle, rectangle or ellipse. As
// turn goes from 0 to 1 it passes once round, clockwise from the azimuth. A
// rectangle has its corners at the odd eighths.
func (a Area) Border(turn float64) Position {
	sin, cos := math.Sincos(2 * math.Pi * turn)
	switch a.Shape {
	case Rectangle:
		longer := max(math.Abs(sin), math.Abs(cos))
		return a.fromAxes(a.A*cos/longer, a.B*sin/longer)
	case Ellipse:
		return a.fromAxes(a.A*cos, a.B*sin)
	}
	return Destination(a.Center, 360*turn, a.A)
}

func orbRing(reference float64, ring []Position) orb.Ring {
	points := orbPoints(reference, open(ring))
	return append(points, points[0])
}

func orbPoints(reference float64, path []Position) []orb.Point {
	points := make([]orb.Point, len(path), len(path)+1)
	for i, p := range path {
		points[i] = orb.Point{beside(reference, p.Longitude), p.Latitude}
	}
	return points
}
