package textfile

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Key returns a title or a unit without case, accents or punctuation.
func Key(s string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == 'µ' || r == 'μ':
			return 'u'
		case r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r):
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFD.String(s))
}

// TitleKeys returns the keys that a column may go by: its whole title, and the
// last part of a path such as field.latitude or /fix/latitude, as ROS writes it.
func TitleKeys(title string) []string {
	keys := []string{Key(title)}
	if i := strings.LastIndexAny(title, "./"); i >= 0 && !strings.ContainsAny(title, " ([") {
		keys = append(keys, Key(title[i+1:]))
	}
	return keys
}

var withUnit = regexp.MustCompile(`^(.*\d)\s*([\pL°][\pL/. ]*)$`)

// CutUnit splits a cell such as "50 km/h" into its number and its unit's [Key].
// It reports false for a cell that ends in no unit.
func CutUnit(cell string) (number, unit string, found bool) {
	m := withUnit.FindStringSubmatch(tidy(cell))
	if m == nil {
		return cell, "", false
	}
	return m[1], Key(strings.ReplaceAll(m[2], "°", "deg")), true
}

// Factors to metres, m/s and degrees, by each unit's [Key].
var (
	LengthUnits = map[string]float64{
		"m": 1, "metre": 1, "meter": 1, "metres": 1, "meters": 1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": 0.3048, "feet": 0.3048,
	}
	SpeedUnits = map[string]float64{
		"ms": 1, "mps": 1, "msec": 1, "cms": 0.01, "mms": 0.001, "fts": 0.3048, "mph": 0.44704, "mih": 0.44704,
		"kmh": 1 / 3.6, "kmhr": 1 / 3.6, "kph": 1 / 3.6, "kmph": 1 / 3.6, "kn": Knot, "kt": Knot, "kts": Knot, "knot": Knot, "knots": Knot,
	}
	AngleUnits = map[string]float64{
		"deg": 1, "degree": 1, "degrees": 1, "grados": 1, "dd": 1, "wgs84": 1, "n": 1, "e": 1, "ns": 1, "ew": 1,
		"rad": 180 / math.Pi, "radians": 180 / math.Pi,
	}
)

// Knot is in m/s.
const Knot = 1852.0 / 3600

var sexagesimal = regexp.MustCompile(`^([NSEWO])? ?([-−+]?[\d.,]+) ?(?:[°º\x{FFFD}] ?(?:([\d.,]+) ?['′’] ?(?:([\d.,]+) ?(?:["″”]|''))?)?)? ?([NSEWO])?$`)

// Axis is latitude or longitude, as the letters of its two hemispheres.
type Axis string

// The axes.
const (
	Latitude  Axis = "NS"
	Longitude Axis = "EW"
)

// ParseDegrees reads a latitude or longitude, also as 44.5 N or 44°30'01"N.
func ParseDegrees(cell string, axis Axis) (float64, error) {
	limit, hemispheres := 90.0, string(axis)
	if axis == Longitude {
		limit = 180
	}
	degrees, err := ParseDecimal(cell)
	if err != nil {
		m := sexagesimal.FindStringSubmatch(strings.ToUpper(cell))
		if m == nil {
			return 0, err
		}
		whole := strings.TrimLeft(m[2], "-−+")
		side, signed := m[1]+m[5], whole != m[2]
		if side != "" && (len(side) > 1 || signed || !strings.Contains(hemispheres, side)) {
			return 0, fmt.Errorf("%s: write either a sign, or %c or %c", Quote(cell), hemispheres[0], hemispheres[1])
		}
		degrees = 0
		for i, part := range []string{whole, m[3], m[4]} {
			if part == "" {
				continue
			}
			n, partErr := ParseDecimal(part)
			if partErr != nil || i > 0 && n >= 60 {
				return 0, err
			}
			degrees += n / [...]float64{1, 60, 3600}[i]
		}
		if side == hemispheres[1:] || signed && m[2][0] != '+' {
			degrees = -degrees
		}
	}
	if degrees < -limit || degrees > limit {
		return 0, fmt.Errorf("%s is outside -%v to %v degrees", Quote(cell), limit, limit)
	}
	return degrees, nil
}

var (
	hemisphereTitles = map[Axis]*regexp.Regexp{
		Latitude:  regexp.MustCompile(`^(gps)?((lat|latitude)?(ns|northsouth)(indicator)?|(lat|latitude)(ref|dir|direction|hem|hemi|hemisphere))$`),
		Longitude: regexp.MustCompile(`^(gps)?((lon|lng|long|longitude)?(ew|we|eastwest)(indicator)?|(lon|lng|long|longitude)(ref|dir|direction|hem|hemi|hemisphere))$`),
	}
	hemisphereNames = map[Axis][]string{Latitude: {"N", "S", "NORTH", "SOUTH"}, Longitude: {"E", "W", "EAST", "WEST"}}
)

// Hemispheres returns the columns that may hold the hemisphere of the
// coordinate in column index: those titled like N/S or lat_ref, or else the next.
func Hemispheres(header []string, index int, axis Axis) []int {
	var titled []int
	for i, title := range header {
		if i != index && hemisphereTitles[axis].MatchString(Key(title)) {
			titled = append(titled, i)
		}
	}
	if titled == nil {
		return []int{index + 1}
	}
	return titled
}

// WithHemisphere adds to a coordinate the hemisphere that one of the row's
// columns names, for [ParseDegrees]. A minus sign may repeat south or west.
func WithHemisphere(cell string, row []string, columns []int, axis Axis) string {
	for _, i := range columns {
		if cell == "" || i >= len(row) || len(row[i]) > len("north") {
			continue
		}
		if n := slices.Index(hemisphereNames[axis], strings.ToUpper(row[i])); n >= 0 {
			if degrees, err := ParseDecimal(cell); err == nil {
				cell = strconv.FormatFloat(degrees, 'f', -1, 64) // without an exponent
			} else if !sexagesimal.MatchString(strings.ToUpper(cell)) {
				return cell
			}
			side := string(axis[n%2])
			return strings.TrimSuffix(strings.TrimPrefix(cell, []string{"+", "-"}[n%2]), side) + side
		}
	}
	return cell
}

var clockDigits = regexp.MustCompile(`^([01]?\d|2[0-3])([0-5]\d)([0-5]\d)([.,]\d+)?$`)

// ClockDigits rewrites a time of day such as 090058.5 as 09:00:58.5, and
// reports whether the cell can be one. It may as well be a count of seconds,
// unless it is padded with a zero.
func ClockDigits(cell string) (clock string, padded, ok bool) {
	m := clockDigits.FindStringSubmatch(cell)
	if m == nil {
		return cell, false, false
	}
	return m[1] + ":" + m[2] + ":" + m[3] + m[4], len(m[1]) == 2 && m[1][0] == '0', true
}

// ErrClockOrSeconds marks times that [ClockDigits] cannot settle.
var ErrClockOrSeconds = errors.New("this could be HHMMSS or a count of seconds: name the column time_hhmmss or time_s")
