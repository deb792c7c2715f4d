package textfile

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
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
	}, norm.NFD.String(tidy(s)))
}

// IsBlank reports whether a cell holds one of the spellings of "no value".
func IsBlank(cell string) bool {
	return cell == "" || len(cell) <= 4 && slices.Contains([]string{"-", "na", "n/a", "#n/a", "nan", "null", "none"}, strings.ToLower(cell))
}

// otherVector matches the names of what has an x and a y, and is no position.
var otherVector = regexp.MustCompile(`vel|speed|linear|angular|acc|orient|rot|size|dim|scale|extent|cov|std|err`)

// TitleKeys returns the keys that a column may go by: its whole title, and the
// end of a path such as field.position.x or /fix/latitude, as ROS writes it.
func TitleKeys(title string) []string {
	keys := []string{Key(title)}
	path, unit := title, ""
	if i := strings.IndexAny(title, " (["); i >= 0 {
		path, unit = title[:i], Key(title[i:])
	}
	if parts := strings.FieldsFunc(path, func(r rune) bool { return r == '.' || r == '/' }); len(parts) > 1 {
		parent, last := Key(parts[len(parts)-2]), Key(parts[len(parts)-1])
		if keys = append(keys, parent+last+unit); len(last) > 1 || !otherVector.MatchString(parent) {
			keys = append(keys, last+unit)
		}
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

// Factors to metres, m/s, degrees and seconds, by each unit's [Key].
var (
	LengthUnits = map[string]float64{
		"m": 1, "metre": 1, "meter": 1, "metres": 1, "meters": 1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": 0.3048, "feet": 0.3048,
		"centimetres": 0.01, "centimeters": 0.01, "millimetres": 0.001, "millimeters": 0.001, "foot": 0.3048,
	}
	SpeedUnits = map[string]float64{
		"ms": 1, "mps": 1, "msec": 1, "cms": 0.01, "mms": 0.001, "fts": 0.3048, "mph": 0.44704, "mih": 0.44704,
		"kmh": 1 / 3.6, "kmhr": 1 / 3.6, "kph": 1 / 3.6, "kmph": 1 / 3.6, "kn": Knot, "kt": Knot, "kts": Knot, "knot": Knot, "knots": Knot,
		"ms1": 1, "metrespersecond": 1, "meterspersecond": 1, "kmh1": 1 / 3.6, "kmu": 1 / 3.6, "kmperhour": 1 / 3.6, "milesperhour": 0.44704,
	}
	AngleUnits = map[string]float64{
		"deg": 1, "degree": 1, "degrees": 1, "grados": 1, "dd": 1, "wgs84": 1, "n": 1, "e": 1, "ns": 1, "ew": 1,
		"rad": 180 / math.Pi, "radians": 180 / math.Pi,
		"degn": 1, "dege": 1, "north": 1, "east": 1, "degreesnorth": 1, "degreeseast": 1, "decimaldegrees": 1,
		// These go through [Scale]. A bare s is not among them, since it ends a plural too.
		"w": -1, "degw": -1, "west": -1, "degreeswest": -1, "south": -1, "degreessouth": -1,
	}
	timeUnits = map[string]float64{
		"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hours": 3600,
		"ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "usec": 1e-6, "micros": 1e-6, "microseconds": 1e-6,
		"ns": 1e-9, "nanos": 1e-9, "nanoseconds": 1e-9,
	}
)

// TimeUnits returns the units of time, and with the given factor the words that say how a time is written.
func TimeUnits(wordFactor float64) map[string]float64 {
	units := maps.Clone(timeUnits)
	for word := range strings.FieldsSeq("utc gmt iso iso8601 local unix epoch hhmmss hhmmssss hhmmsssss") {
		units[word] = wordFactor
	}
	return units
}

// UnknownUnit is the error for a cell whose unit is not among units.
func UnknownUnit(cell string, units map[string]float64) error {
	return fmt.Errorf("%s has an unknown unit: want one of %s", Quote(cell), strings.Join(slices.Sorted(maps.Keys(units)), ", "))
}

// NanosecondTitles are the keys of the column in which ROS gives a time's fraction.
var NanosecondTitles = []string{"stampnanosec", "stampnsecs", "stampnsec", "headerstampnanosec", "nanosec", "nsecs", "nsec"}

// WithNanoseconds joins a time that stands in two cells. It returns seconds as it is unless both are whole numbers.
func WithNanoseconds(seconds, nanoseconds string) string {
	if seconds == "" || nanoseconds == "" || len(seconds) > 10 || len(nanoseconds) > 9 || strings.Trim(seconds+nanoseconds, "0123456789") != "" {
		return seconds
	}
	return seconds + "." + strings.Repeat("0", 9-len(nanoseconds)) + nanoseconds
}

// Knot is in m/s.
const Knot = 1852.0 / 3600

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
