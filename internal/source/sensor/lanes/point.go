package lanes

import "math"

// Point is metres east and north of the origin, or a vector of such.
type Point struct{ X, Y float64 }

// Add returns p + q.
func (p Point) Add(q Point) Point { return Point{p.X + q.X, p.Y + q.Y} }

// Sub returns p - q.
func (p Point) Sub(q Point) Point { return Point{p.X - q.X, p.Y - q.Y} }

// Scale returns k times p.
func (p Point) Scale(k float64) Point { return Point{k * p.X, k * p.Y} }

// Dot is the cosine of the angle between two unit vectors.
func (p Point) Dot(q Point) float64 { return p.X*q.X + p.Y*q.Y }

// Cross is how far q lies to the left of the unit vector p.
func (p Point) Cross(q Point) float64 { return p.X*q.Y - p.Y*q.X }

// Left returns p turned a quarter to the left.
func (p Point) Left() Point { return Point{-p.Y, p.X} }

// Length returns the vector's length.
func (p Point) Length() float64 { return math.Sqrt(p.Dot(p)) }

// Distance returns the metres to q.
func (p Point) Distance(q Point) float64 { return p.Sub(q).Length() }

// Unit returns p with the length 1, or zero for zero.
func (p Point) Unit() Point {
	if l := p.Length(); l > 0 {
		return p.Scale(1 / l)
	}
	return p
}

// Bearing returns the vector's degrees clockwise from north, from 0 to under 360.
func (p Point) Bearing() float64 { return math.Mod(math.Atan2(p.X, p.Y)*180/math.Pi+360, 360) }

// Toward returns the unit vector of a bearing.
func Toward(bearing float64) Point {
	sin, cos := math.Sincos(bearing * math.Pi / 180)
	return Point{sin, cos}
}

func pathLength(path []Point) (metres float64) {
	for i := 1; i < len(path); i++ {
		metres += path[i].Distance(path[i-1])
	}
	return metres
}

// resample returns n+1 points at equal distances along a path.
func resample(path []Point, n int) []Point {
	points, step := []Point{path[0]}, pathLength(path)/float64(n)
	for i, passed := 1, 0.0; i < len(path); i++ {
		leg := path[i].Sub(path[i-1])
		for len(points) < n && float64(len(points))*step <= passed+leg.Length() {
			points = append(points, path[i-1].Add(leg.Unit().Scale(float64(len(points))*step-passed)))
		}
		passed += leg.Length()
	}
	for len(points) <= n {
		points = append(points, path[len(path)-1])
	}
	return points
}
