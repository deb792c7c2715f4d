package geo

import (
	"errors"
	"fmt"
	"math"
)

// The limits of an area.
const (
	// MaxLatitude is where the map of tiles ends, north and south.
	MaxLatitude = 85.05112878
	// MaxReach is how far, in metres, an area may reach from its middle.
	MaxReach = 500e3
	// MaxWidth is the widest road, in metres.
	MaxWidth = 2000
	// MaxVertices is the most positions in a polygon or a road.
	MaxVertices = 20000
	// MaxHeaderAxis is the longest half-axis, in metres, that a GeoNetworking
	// header can state. Validate allows more, so whoever sends an area checks
	// its Enclosing shape against this.
	MaxHeaderAxis = 65535
)

// ErrTooLarge is wrapped by the error for an area that is well formed but
// beyond MaxReach, MaxWidth or MaxVertices.
var ErrTooLarge = errors.New("too large")

// Shape is the kind of an Area.
type Shape uint8

// The shapes. The first three are those of GeoNetworking (EN 302 931), with
// the numbers of its header subtypes.
const (
	Circle Shape = iota
	Rectangle
	Ellipse
	Polygon
	Road
)

var shapeNames = [...]string{"circle", "rectangle", "ellipse", "polygon", "road"}

// String returns the shape's name in lower case.
func (s Shape) String() string {
	if s > Road {
		return fmt.Sprintf("Shape(%d)", uint8(s))
	}
	return shapeNames[s]
}

// Area is a part of the Earth's surface, with its border.
//
// The sides of a polygon and the legs of a road are straight in longitude and
// latitude, as in GeoJSON, and go the short way round the Earth.
type Area struct {
	Shape Shape
	// Center is the middle of a circle, rectangle or ellipse. It has no bearing
	// on the extent of a polygon or road, where it may hold the event's position.
	Center Position
	// A is the radius of a circle. In a rectangle or ellipse, A is the half-axis
	// that points to Azimuth and B the one across it.
	A, B    float64
	Azimuth float64
	// Rings are a polygon's outline and then its holes, closed or not. A point
	// is inside if an odd number of rings surround it.
	Rings [][]Position
	// Line is the middle of a road, which holds all within Width/2 of it.
	Line  []Position
	Width float64
}

// NewCircle returns all that lies within radius metres of center.
func NewCircle(center Position, radius float64) Area {
	return Area{Shape: Circle, Center: center, A: radius}
}

// Validate reports the first fault of an area, by the name of its JSON field.
// The other methods expect an area that has none.
func (a Area) Validate() error {
	if err := validateOnMap(a.Center); err != nil {
		return err
	}
	switch a.Shape {
	case Circle:
		return validateLength("radius", a.A, MaxReach)
	case Rectangle, Ellipse:
		if err := validateLength("a", a.A, MaxReach); err != nil {
			return err
		}
		if err := validateLength("b", a.B, MaxReach); err != nil {
			return err
		}
		if !(math.Abs(a.Azimuth) <= 360) {
			return fmt.Errorf("area.azimuth is %v: want degrees clockwise from north, 0 to 360", a.Azimuth)
		}
		if corner := math.Hypot(a.A, a.B); a.Shape == Rectangle && corner > MaxReach {
			return fmt.Errorf("area.a and area.b are %w: the corners are %.0f m from the middle, and the limit is %.0f m", ErrTooLarge, corner, MaxReach)
		}
		return nil
	case Polygon:
		if len(a.Rings) == 0 {
			return errors.New("area.coordinates is empty: want a ring of at least 3 positions")
		}
		for i, ring := range a.Rings {
			if corners := len(open(ring)); corners < 3 {
				return fmt.Errorf("area.coordinates[%d] has %d corners: want at least 3", i, corners)
			}
		}
		return a.validateVertices()
	case Road:
		if len(a.Line) < 2 {
			return fmt.Errorf("area.coordinates has %d positions: want at least 2", len(a.Line))
		}
		if err := validateLength("width", a.Width, MaxWidth); err != nil {
			return err
		}
		return a.validateVertices()
	}
	return fmt.Errorf("area.shape is %v: want circle, rectangle, ellipse, polygon or road", a.Shape)
}

func validateOnMap(p Position) error {
	if !(math.Abs(p.Latitude) <= MaxLatitude) {
		return fmt.Errorf("latitude is %v: want degrees from -%v to %[2]v, where the map ends", p.Latitude, MaxLatitude)
	}
	return p.Validate()
}

func validateLength(field string, metres, limit float64) error {
	if !(metres > 0) {
		return fmt.Errorf("area.%s is %v: want metres above 0", field, metres)
	}
	if metres > limit {
		return fmt.Errorf("area.%s is %w: %.10g m, and the limit is %.0f m", field, ErrTooLarge, metres, limit)
	}
	return nil
}

func (a Area) validateVertices() error {
	vertices := 0
	for i, path := range a.paths() {
		if vertices += len(path); vertices > MaxVertices {
			return fmt.Errorf("area.coordinates is %w: the limit is %d positions", ErrTooLarge, MaxVertices)
		}
		for j, p := range path {
			if err := validateOnMap(p); err != nil {
				if a.Shape == Road {
					return fmt.Errorf("area.coordinates[%d], which is [longitude, latitude]: %w", j, err)
				}
				return fmt.Errorf("area.coordinates[%d][%d], which is [longitude, latitude]: %w", i, j, err)
			}
		}
	}
	low, high := a.corners()
	east, north := MetresPerDegree(min(max(0, low.Latitude), high.Latitude))
	reach := math.Hypot((high.Longitude-low.Longitude)*east, (high.Latitude-low.Latitude)*north) / 2
	if reach > MaxReach {
		return fmt.Errorf("area.coordinates is %w: it reaches %.0f m from its middle, and the limit is %.0f m", ErrTooLarge, reach, MaxReach)
	}
	return nil
}

// paths returns the rings of a polygon, or the line of a road.
func (a Area) paths() [][]Position {
	if a.Shape == Road {
		return [][]Position{a.Line}
	}
	return a.Rings
}

// corners bounds the vertices. Its longitudes may pass ±180.
func (a Area) corners() (low, high Position) {
	first := a.paths()[0][0]
	low, high = first, first
	for _, path := range a.paths() {
		for _, p := range path {
			longitude := beside(first.Longitude, p.Longitude)
			low = Position{min(low.Latitude, p.Latitude), min(low.Longitude, longitude)}
			high = Position{max(high.Latitude, p.Latitude), max(high.Longitude, longitude)}
		}
	}
	return low, high
}

// beside moves a longitude by a whole turn, if that brings it nearer to another.
func beside(reference, longitude float64) float64 {
	switch d := longitude - reference; {
	case d > 180:
		return longitude - 360
	case d < -180:
		return longitude + 360
	}
	return longitude
}

// open returns a ring without the repetition of its first position.
func open(ring []Position) []Position {
	if n := len(ring); n > 1 && ring[0] == ring[n-1] {
		return ring[:n-1]
	}
	return ring
}

// Contains reports whether p lies in the area.
func (a Area) Contains(p Position) bool {
	switch a.Shape {
	case Circle:
		return Distance(a.Center, p) <= a.A
	case Rectangle:
		along, across := a.axes(p)
		return math.Abs(along) <= a.A && math.Abs(across) <= a.B
	case Ellipse:
		along, across := a.axes(p)
		return math.Hypot(along/a.A, across/a.B) <= 1
	case Polygon:
		return a.polygonContains(p)
	case Road:
		return a.roadContains(p)
	}
	return false
}

// axes returns p in the coordinates of EN 302 931: along the azimuth, and to
// the right of it.
func (a Area) axes(p Position) (along, across float64) {
	east, north := Offset(a.Center, p)
	sin, cos := math.Sincos(a.Azimuth * radian)
	return east*sin + north*cos, east*cos - north*sin
}

// fromAxes is the inverse of axes.
func (a Area) fromAxes(along, across float64) Position {
	return Destination(a.Center, a.Azimuth+math.Atan2(across, along)/radian, math.Hypot(along, across))
}

func (a Area) polygonContains(p Position) bool {
	first := a.Rings[0][0].Longitude
	x, inside := beside(first, p.Longitude), false
	for _, ring := range a.Rings {
		from := ring[len(ring)-1]
		for _, to := range ring {
			x0, y0 := beside(first, from.Longitude)-x, from.Latitude-p.Latitude
			x1, y1 := beside(first, to.Longitude)-x, to.Latitude-p.Latitude
			cross := float64(x0*y1) - float64(x1*y0)
			if cross == 0 && x0*x1 <= 0 && y0*y1 <= 0 {
				return true
			}
			if (y0 > 0) != (y1 > 0) && (cross > 0) == (y1 > y0) {
				inside = !inside
			}
			from = to
		}
	}
	return inside
}

func (a Area) roadContains(p Position) bool {
	east, north := MetresPerDegree(p.Latitude)
	first := a.Line[0].Longitude
	x := beside(first, p.Longitude)
	for i, to := range a.Line[1:] {
		from := a.Line[i]
		x0, y0 := (beside(first, from.Longitude)-x)*east, (from.Latitude-p.Latitude)*north
		dx, dy := wrap(to.Longitude-from.Longitude)*east, (to.Latitude-from.Latitude)*north
		if length2 := dx*dx + dy*dy; length2 > 0 {
			t := min(max(-(x0*dx+y0*dy)/length2, 0), 1)
			x0, y0 = x0+t*dx, y0+t*dy
		}
		if x0*x0+y0*y0 <= a.Width*a.Width/4 {
			return true
		}
	}
	return false
}

// SquareMetres returns the size of the area. A road that overlaps itself
// counts twice there.
func (a Area) SquareMetres() float64 {
	switch a.Shape {
	case Circle:
		return math.Pi * a.A * a.A
	case Rectangle:
		return 4 * a.A * a.B
	case Ellipse:
		return math.Pi * a.A * a.B
	case Road:
		length := 0.0
		for i, to := range a.Line[1:] {
			length += Distance(a.Line[i], to)
		}
		return length*a.Width + math.Pi*a.Width*a.Width/4
	}
	size := 0.0
	for i, ring := range a.flatten(a.middle()) {
		twice, from := 0.0, ring[len(ring)-1]
		for _, to := range ring {
			twice += from.x*to.y - to.x*from.y
			from = to
		}
		if i == 0 {
			size = math.Abs(twice) / 2
		} else {
			size -= math.Abs(twice) / 2
		}
	}
	return max(size, 0)
}

// Reach returns how far the area's farthest point lies from p, in metres. For
// a rectangle or ellipse whose centre is not p it may say more, never less.
func (a Area) Reach(p Position) float64 {
	switch a.Shape {
	case Circle:
		return Distance(p, a.Center) + a.A
	case Rectangle:
		return Distance(p, a.Center) + math.Hypot(a.A, a.B)
	case Ellipse:
		return Distance(p, a.Center) + max(a.A, a.B)
	}
	reach := 0.0
	for _, path := range a.paths() {
		for _, vertex := range path {
			reach = max(reach, Distance(p, vertex))
		}
	}
	return reach + a.margin()
}

// margin is how far the area reaches beyond its paths.
func (a Area) margin() float64 {
	if a.Shape == Road {
		return a.Width / 2
	}
	return 0
}
