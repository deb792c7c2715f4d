package geonet

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
)

// Shape is the shape of an area, and the subtype of a GAC or GBC header.
type Shape uint8

// The shapes of EN 302 931.
const (
	Circle Shape = iota
	Rectangle
	Ellipse
)

// String returns "circle", "rectangle" or "ellipse".
func (s Shape) String() string {
	if s > Ellipse {
		return fmt.Sprintf("shape-%d", uint8(s))
	}
	return [...]string{"circle", "rectangle", "ellipse"}[s]
}

// Area is the destination of a GAC or GBC packet (clause 9.8.5).
//
//	0          32          64  80  96      112        128
//	| latitude | longitude | a | b | angle | reserved |
type Area struct {
	Shape  Shape
	Center Point
	A      uint16 // metres: the radius, or the half-axis along Angle
	B      uint16 // metres: the other half-axis; a circle's is ignored
	Angle  uint16 // degrees clockwise from north
}

func parseArea(shape Shape, b []byte) Area {
	return Area{shape, parsePoint(b), binary.BigEndian.Uint16(b[8:]), binary.BigEndian.Uint16(b[10:]), binary.BigEndian.Uint16(b[12:])}
}

func (a Area) append(b []byte) []byte {
	b = a.Center.append(b)
	for _, field := range [...]uint16{a.A, a.B, a.Angle, 0} {
		b = binary.BigEndian.AppendUint16(b, field)
	}
	return b
}

// AreaOf returns an area that holds a, in the header's whole metres and
// degrees. A polygon or a road becomes the shape that encloses it. It fails
// with [ErrRange] if a half-axis would pass 65,535 m.
func AreaOf(a geo.Area) (Area, error) {
	if err := a.Validate(); err != nil {
		return Area{}, err
	}
	a = a.Enclosing()
	out := Area{Center: PointOf(a.Center)}
	along, across := a.A, 0.0
	if a.Shape != geo.Circle {
		angle := math.Round(a.Azimuth)
		out.Angle = uint16(math.Mod(math.Mod(angle, 360)+360, 360))
		// Rounding the angle swings the far ends sideways: grow to keep them inside.
		swing := math.Abs(math.Sin((a.Azimuth - angle) * math.Pi / 180))
		if a.Shape == geo.Rectangle {
			out.Shape, along, across = Rectangle, a.A+a.B*swing, a.B+a.A*swing
		} else {
			out.Shape = Ellipse
			along, across = turnedEllipse(a.A, a.B, swing)
		}
	}
	// The slack keeps a whole number that arithmetic has blurred from growing.
	along, across = math.Ceil(along-1e-6), math.Ceil(across-1e-6)
	if longest := max(along, across); longest > math.MaxUint16 {
		return Area{}, fmt.Errorf("%w: the area reaches %.0f m from its centre, and a header holds 65535 m", ErrRange, longest)
	}
	out.A, out.B = uint16(along), uint16(across)
	return out, nil
}

// turnedEllipse returns the half-axes of an upright ellipse that holds one of
// half-axes a and b, turned by the angle with the given sine. The turned one has
// the shape matrix [[p, r], [r, q]], which diag(p+|r|k, q+|r|/k) dominates for
// any k > 0; k = sqrt(p/q) gives the least area.
func turnedEllipse(a, b, sin float64) (float64, float64) {
	cos := math.Sqrt(1 - sin*sin)
	p, q := a*a*cos*cos+b*b*sin*sin, a*a*sin*sin+b*b*cos*cos
	grow := 1 + math.Abs(a*a-b*b)*sin*cos/math.Sqrt(p*q)
	return math.Sqrt(p * grow), math.Sqrt(q * grow)
}

// Geo returns the area in degrees and metres. One that came from the air may
// be empty or off the Earth: see [geo.Area.Validate].
func (a Area) Geo() geo.Area {
	if a.Shape == Circle {
		return geo.NewCircle(a.Center.Position(), float64(a.A))
	}
	shape := geo.Rectangle
	if a.Shape == Ellipse {
		shape = geo.Ellipse
	}
	return geo.Area{Shape: shape, Center: a.Center.Position(), A: float64(a.A), B: float64(a.B), Azimuth: float64(a.Angle % 360)}
}

// SquareMetres returns the area's size (annex B.3).
func (a Area) SquareMetres() float64 {
	switch a.Shape {
	case Rectangle:
		return 4 * float64(a.A) * float64(a.B)
	case Ellipse:
		return math.Pi * float64(a.A) * float64(a.B)
	}
	return math.Pi * float64(a.A) * float64(a.A)
}
