package textfile

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Axis is latitude or longitude, as the letters of its two hemispheres.
type Axis string

// The axes.
const (
	Latitude  Axis = "NS"
	Longitude Axis = "EW"
)

// hemisphereLetters goes by [Key]. O stays as it is, to be refused: it is east in German and west in Spanish.
var hemisphereLetters = map[string]string{
	"n": "N", "north": "N", "nord": "N", "norte": "N", "s": "S", "south": "S", "sud": "S", "sur": "S", "sul": "S",
	"e": "E", "east": "E", "est": "E", "este": "E", "ost": "E", "w": "W", "west": "W", "ouest": "W", "oeste": "W", "ovest": "W", "o": "O",
}

var sexagesimal = regexp.MustCompile(`^([A-Z]*) ?([-+]?[\d.,]+) ?(?:(?:[°º:\x{FFFD} ]|DEG) ?(?:([\d.,]+) ?(?:['′: ] ?(?:([\d.,]+) ?(?:["″”]|'')?)?)?)?)? ?([A-Z]*)$`)

// ParseDegrees reads a latitude or longitude, also as 44.5 N, 44°30'01"N or 44 30 01 North.
func ParseDegrees(cell string, axis Axis) (float64, error) {
	limit := 90.0
	if axis == Longitude {
		limit = 180
	}
	degrees, err := ParseDecimal(cell)
	if err != nil {
		m := sexagesimal.FindStringSubmatch(strings.ToUpper(tidy(cell)))
		if m == nil {
			return 0, err
		}
		whole, word := strings.TrimLeft(m[2], "-+"), m[1]+m[5]
		side := hemisphereLetters[strings.ToLower(word)]
		if word != "" && (side == "" || whole != m[2] || !strings.Contains(string(axis), side)) {
			return 0, fmt.Errorf("%s: write either a sign, or %c or %c", Quote(cell), axis[0], axis[1])
		}
		degrees = 0
		for i, part := range []string{whole, m[3], m[4]} {
			if part == "" {
				continue
			}
			n, partErr := ParseDecimal(part)
			if partErr != nil || i > 0 && (n >= 60 || strings.ContainsAny(whole, ".,")) {
				return 0, err
			}
			degrees += n / [...]float64{1, 60, 3600}[i]
		}
		if side == string(axis[1:]) || m[2][0] == '-' {
			degrees = -degrees
		}
	}
	if degrees < -limit || degrees > limit {
		return 0, fmt.Errorf("%s is outside -%v to %v degrees", Quote(cell), limit, limit)
	}
	return degrees, nil
}

// Scale applies a unit's factor. A negative one names a hemisphere, which the value's sign may repeat.
func Scale(n, factor float64) float64 {
	if factor < 0 {
		n = math.Abs(n)
	}
	return n * factor
}

var (
	axes             = [2]Axis{Latitude, Longitude}
	hemisphereTitles = [2]*regexp.Regexp{
		regexp.MustCompile(`^(gps)?((lat|latitude)?(ns|northsouth|hem|hemi|hemisphere)(indicator)?|(lat|latitude)(ref|dir|direction))$`),
		regexp.MustCompile(`^(gps)?((lon|lng|long|longitude)?(ew|we|eo|eastwest|hem|hemi|hemisphere)(indicator)?|(lon|lng|long|longitude)(ref|dir|direction))$`),
	}
	compassTitle = regexp.MustCompile(`heading|course|bearing|dir|compass|cardinal|wind|bound|approach|lane|arm`)
)

// Coordinates finds the position in the rows of a table.
type Coordinates struct {
	// Each pair is for the latitude and the longitude.
	columns [2]int
	// hemispheres are the columns that may hold N, S, E or W.
	hemispheres [2][]int
}

// FindCoordinates takes a header and the columns of its latitude and longitude.
// A hemisphere may stand under a title such as N/S or lat_ref, or else in the
// next column, unless that is titled as a compass direction.
func FindCoordinates(header []string, latitude, longitude int) Coordinates {
	c := Coordinates{columns: [2]int{latitude, longitude}}
	for axis, column := range c.columns {
		for i, title := range header {
			if i != column && hemisphereTitles[axis].MatchString(Key(title)) {
				c.hemispheres[axis] = append(c.hemispheres[axis], i)
			}
		}
		if c.hemispheres[axis] == nil && !compassTitle.MatchString(Key(cellAt(header, column+1))) {
			c.hemispheres[axis] = []int{column + 1}
		}
	}
	return c
}

// Cells returns a row's coordinates with their hemispheres, for [ParseDegrees].
func (c Coordinates) Cells(row []string) (latitude, longitude string) {
	var cells, sides [2]string
	for axis, column := range c.columns {
		cells[axis] = cellAt(row, column)
		for _, i := range c.hemispheres[axis] {
			if side := sideAt(row, i, axes[axis]); side != "" {
				sides[axis] = side
			}
		}
	}
	// Whatever the titles, a pair of letters that stand alike beside the coordinates is theirs.
	for _, offset := range []int{1, -1, 2} {
		north, east := sideAt(row, c.columns[0]+offset, Latitude), sideAt(row, c.columns[1]+offset, Longitude)
		if north != "" && east != "" && slices.Contains(sides[:], "") {
			sides = [2]string{north, east}
		}
	}
	for axis, side := range sides {
		cells[axis] = withSide(cells[axis], side)
	}
	return fromNMEA(cells[0], cells[1])
}

func cellAt(row []string, i int) string {
	if i < 0 || i >= len(row) {
		return ""
	}
	return row[i]
}

// sideAt returns the letter of the axis's hemisphere that a cell names, if it names one.
func sideAt(row []string, i int, axis Axis) string {
	cell := cellAt(row, i)
	if cell == "" || len(cell) > len("north.") || cell[0] <= '9' {
		return ""
	}
	if side := hemisphereLetters[Key(cell)]; strings.Contains(string(axis), side) || side == "O" && axis == Longitude {
		return side
	}
	return ""
}

// withSide lets a minus sign repeat south or west.
func withSide(cell, side string) string {
	if side == "" {
		return cell
	}
	if degrees, err := ParseDecimal(cell); err == nil {
		cell = strconv.FormatFloat(degrees, 'f', -1, 64) // without an exponent
	} else if !sexagesimal.MatchString(strings.ToUpper(tidy(cell))) {
		return cell
	}
	if cell = strings.TrimPrefix(tidy(cell), "+"); side == "S" || side == "W" {
		cell = strings.TrimPrefix(cell, "-")
	}
	return strings.TrimSuffix(cell, side) + side
}

var degreesAndMinutes = regexp.MustCompile(`^(\d{1,5})(\.\d+)? ?([NSEW])$`)

// fromNMEA rewrites NMEA's 3816.27N as 38°16.27'N, where one of the two is too large for degrees.
func fromNMEA(latitude, longitude string) (string, string) {
	if latitude == "" || latitude[len(latitude)-1] <= '9' {
		return latitude, longitude
	}
	north, east := degreesAndMinutes.FindStringSubmatch(latitude), degreesAndMinutes.FindStringSubmatch(longitude)
	if north == nil || east == nil || max(digits(north[1]), digits(east[1])) <= 180 {
		return latitude, longitude
	}
	spell := func(m []string) string {
		return fmt.Sprintf("%d°%d%s'%s", digits(m[1])/100, digits(m[1])%100, m[2], m[3])
	}
	return spell(north), spell(east)
}
