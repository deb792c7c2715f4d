// Package geo holds positions, distances and the areas of warnings, on the
// WGS84 ellipsoid. Angles are in degrees, clockwise from north, and lengths in
// metres. Everything works across the antimeridian.
package geo

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Position is a point on the ellipsoid, in degrees.
type Position struct {
	Latitude, Longitude float64
}

// Validate reports which coordinate is out of range or not a number.
func (p Position) Validate() error {
	if !(math.Abs(p.Latitude) <= 90) {
		return fmt.Errorf("latitude is %v: want degrees from -90 to 90", p.Latitude)
	}
	if !(math.Abs(p.Longitude) <= 180) {
		return fmt.Errorf("longitude is %v: want degrees from -180 to 180", p.Longitude)
	}
	return nil
}

// String returns "LAT,LON".
func (p Position) String() string {
	return strconv.FormatFloat(p.Latitude, 'f', -1, 64) + "," + strconv.FormatFloat(p.Longitude, 'f', -1, 64)
}

// MarshalText writes "LAT,LON".
func (p Position) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads "LAT,LON". A semicolon or a space may part the two
// instead, and then they may have decimal commas.
func (p *Position) UnmarshalText(text []byte) error {
	s := strings.TrimSpace(string(text))
	parts := strings.Split(s, ";")
	if len(parts) != 2 {
		parts = strings.Split(s, ",")
	}
	if len(parts) != 2 {
		parts = strings.Fields(strings.Replace(s, ", ", " ", 1))
	}
	if len(parts) != 2 {
		return fmt.Errorf("position is %.40q: want LAT,LON in degrees, such as 44.50032,11.32107", s)
	}
	read, err := ParsePosition(parts[0], parts[1])
	if err == nil {
		*p = read
	}
	return err
}

// ParsePosition reads and validates two coordinates in degrees, each with a
// decimal point or comma.
func ParsePosition(latitude, longitude string) (Position, error) {
	var p Position
	var ok bool
	if p.Latitude, ok = parseDecimal(latitude); !ok {
		return Position{}, fmt.Errorf("latitude is %.40q: want a number of degrees, such as 44.50032", latitude)
	}
	if p.Longitude, ok = parseDecimal(longitude); !ok {
		return Position{}, fmt.Errorf("longitude is %.40q: want a number of degrees, such as 11.32107", longitude)
	}
	return p, p.Validate()
}

// parseDecimal reads a finite decimal number. It takes a decimal comma, and the
// minus sign that comes with text copied from a web page.
func parseDecimal(s string) (float64, bool) {
	s = strings.Replace(strings.Replace(strings.TrimSpace(s), ",", ".", 1), "−", "-", 1)
	v, err := strconv.ParseFloat(s, 64)
	return v, err == nil && !math.IsNaN(v) && !math.IsInf(v, 0) && !strings.ContainsAny(s, "xX_")
}

// wrap brings a longitude, or a difference of two, into [-180, 180].
func wrap(degrees float64) float64 {
	if math.Abs(degrees) <= 180 {
		return degrees
	}
	return math.Remainder(degrees, 360)
}
