package geo

import (
	"cmp"
	"math"
	"slices"
)

// point is metres east and north on a flat map.
type point struct{ x, y float64 }

// middle returns the middle of the box around a polygon or road.
func (a Area) middle() Position {
	low, high := a.corners()
	return Position{(low.Latitude + high.Latitude) / 2, wrap((low.Longitude + high.Longitude) / 2)}
}

// flatten draws the paths on the flat map around origin. A long side bends
// there, so it is cut into pieces.
func (a Area) flatten(origin Position) [][]point {
	const pieceDegrees, mostPieces = 0.05, 32
	var flat [][]point
	for _, path := range a.paths() {
		points := make([]point, 0, len(path))
		for i, from := range path {
			to := path[(i+1)%len(path)]
			if a.Shape == Road && i == len(path)-1 {
				to = from
			}
			north, east := to.Latitude-from.Latitude, wrap(to.Longitude-from.Longitude)
			pieces := min(1+int(math.Abs(east)/pieceDegrees), mostPieces)
			for piece := range pieces {
				t := float64(piece) / float64(pieces)
				x, y := Offset(origin, Position{from.Latitude + t*north, from.Longitude + t*east})
				points = append(points, point{x, y})
			}
		}
		flat = append(flat, points)
	}
	return flat
}

// Enclosing returns an area that GeoNetworking can state. A circle, rectangle
// or ellipse is returned as it is. For a polygon or road it is a tight
// rectangle or circle around it, in whole metres and degrees as a header has
// them, with a centre of its own.
func (a Area) Enclosing() Area {
	if a.Shape <= Ellipse {
		return a
	}
	origin := a.middle()
	hull := convexHull(slices.Concat(a.flatten(origin)...))
	box, least := Area{Shape: Rectangle, Center: origin}, math.Inf(1)
	var middle point
	for azimuth := range 90 {
		sin, cos := math.Sincos(float64(azimuth) * radian)
		low, high := point{math.Inf(1), math.Inf(1)}, point{math.Inf(-1), math.Inf(-1)}
		for _, p := range hull {
			along, across := p.x*sin+p.y*cos, p.x*cos-p.y*sin
			low, high = point{min(low.x, along), min(low.y, across)}, point{max(high.x, along), max(high.y, across)}
		}
		if size := (high.x - low.x + 2*a.margin()) * (high.y - low.y + 2*a.margin()); size < least {
			least, box.Azimuth, middle = size, float64(azimuth), point{(low.x + high.x) / 2, (low.y + high.y) / 2}
		}
	}
	box.Center = box.fromAxes(middle.x, middle.y)

	// North is not quite the same at the new centre, so measure again from there.
	sin, cos := math.Sincos(box.Azimuth * radian)
	radius := 0.0
	for _, path := range a.flatten(box.Center) {
		for _, p := range path {
			box.A, box.B = max(box.A, math.Abs(p.x*sin+p.y*cos)), max(box.B, math.Abs(p.x*cos-p.y*sin))
			radius = max(radius, math.Hypot(p.x, p.y))
		}
	}
	// The slack holds the bend of a side between two of its pieces.
	slack := a.margin() + 0.05 + radius*5e-4
	box.A, box.B = math.Ceil(box.A+slack), math.Ceil(box.B+slack)
	if box.A < box.B { // EN 302 931 has a as the long half-axis
		box.A, box.B, box.Azimuth = box.B, box.A, box.Azimuth+90
	}
	if circle := NewCircle(box.Center, math.Ceil(radius+slack)); circle.SquareMetres() < box.SquareMetres() {
		return circle
	}
	return box
}

// convexHull is Andrew's monotone chain. It reorders points.
func convexHull(points []point) []point {
	slices.SortFunc(points, func(a, b point) int { return cmp.Or(cmp.Compare(a.x, b.x), cmp.Compare(a.y, b.y)) })
	var hull []point
	for range 2 {
		start := len(hull)
		for _, p := range points {
			for n := len(hull); n >= start+2; n-- {
				a, b := hull[n-2], hull[n-1]
				if (b.x-a.x)*(p.y-a.y) > (b.y-a.y)*(p.x-a.x) {
					break
				}
				hull = hull[:n-1]
			}
			hull = append(hull, p)
		}
		slices.Reverse(points)
	}
	return hull
}
