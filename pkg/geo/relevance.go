package geo

import (
	"bytes"
	"fmt"
	"math"
	"strings"
)

// RelevanceDistance is ETSI's class of how far a warning matters, 0 to 7. It
// is StandardLength3b in TS 102 894-2.
type RelevanceDistance uint8

// The classes.
const (
	LessThan50m RelevanceDistance = iota
	LessThan100m
	LessThan200m
	LessThan500m
	LessThan1000m
	LessThan5km
	LessThan10km
	Over10km
)

// DefaultOver10km is the radius of Over10km, which the standard leaves open.
const DefaultOver10km = 20000.0

var (
	relevanceRadii = [...]float64{50, 100, 200, 500, 1000, 5000, 10000}
	relevanceNames = [...]string{
		"lessThan50m", "lessThan100m", "lessThan200m", "lessThan500m",
		"lessThan1000m", "lessThan5km", "lessThan10km", "over10km",
	}
	withoutSeparators = strings.NewReplacer(" ", "", "_", "", "-", "")
)

// ParseRelevanceDistance reads a class by its number, or by its ETSI name in
// any letter case.
func ParseRelevanceDistance(s string) (RelevanceDistance, error) {
	v, numeric := parseDecimal(s)
	if numeric && v >= 0 && v <= float64(Over10km) && v == math.Trunc(v) {
		return RelevanceDistance(v), nil
	}
	name := withoutSeparators.Replace(s)
	for class, known := range relevanceNames {
		if strings.EqualFold(name, known) {
			return RelevanceDistance(class), nil
		}
	}
	hint := ""
	if numeric && v >= 10 {
		hint = fmt.Sprintf("; it is not metres, and %v m is class %d", v, RelevanceDistanceFor(v))
	}
	return 0, fmt.Errorf("relevanceDistance is %.40q: want a class from 0 to 7, or its name (%s)%s",
		s, strings.Join(relevanceNames[:], ", "), hint)
}

// RelevanceDistanceFor returns the smallest class that holds a radius.
func RelevanceDistanceFor(radius float64) RelevanceDistance {
	for class, holds := range relevanceRadii {
		if radius <= holds {
			return RelevanceDistance(class)
		}
	}
	return Over10km
}

// Radius returns the class in metres. That of Over10km is over10km, or
// DefaultOver10km where that is 0.
func (d RelevanceDistance) Radius(over10km float64) float64 {
	switch {
	case d < Over10km:
		return relevanceRadii[d]
	case over10km > 0:
		return over10km
	}
	return DefaultOver10km
}

// String returns the ETSI name.
func (d RelevanceDistance) String() string {
	if d > Over10km {
		return fmt.Sprintf("RelevanceDistance(%d)", uint8(d))
	}
	return relevanceNames[d]
}

// UnmarshalText reads what ParseRelevanceDistance does.
func (d *RelevanceDistance) UnmarshalText(text []byte) error {
	read, err := ParseRelevanceDistance(string(text))
	if err == nil {
		*d = read
	}
	return err
}

// UnmarshalJSON reads a number, a number in quotes or a name.
func (d *RelevanceDistance) UnmarshalJSON(data []byte) error {
	return d.UnmarshalText(bytes.Trim(data, `"`))
}
