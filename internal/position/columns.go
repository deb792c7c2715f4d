package position

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// quantity is what a column of a CSV track holds.
type quantity int

const (
	latitude quantity = iota
	longitude
	timeStamp
	calendarDay
	altitude
	speed
	heading
	quantities
)

// columnNames lists each quantity's names without case, accents or punctuation.
// Where a file has two of them, the one that stands earlier here is used.
var columnNames = [quantities][]string{
	latitude:  strings.Fields("latitude lat latitud latitudine breitengrad breite breedtegraad"), //nolint:misspell // Italian
	longitude: strings.Fields("longitude lon lng long longitud longitudine langengrad laengengrad lange laenge lengtegraad"),
	timeStamp: strings.Fields("timestamp datetime time fechahora fechayhora dataora zeitstempel horodatage recordedat " +
		"hora heure ora zeit uhrzeit tijd tiempo tempo temps unixtime epoch unix utc ts elapsed elapsedtime seconds t"),
	calendarDay: strings.Fields("date fecha datum data"),
	altitude:    strings.Fields("altitude alt elevation ele height altitud altura altitudine quota hohe hoehe"),
	speed:       strings.Fields("speed velocity spd sog velocidad velocidade velocita vitesse geschwindigkeit snelheid"),
	heading:     strings.Fields("heading course bearing cog azimuth rumbo rotta kurs"),
}

// columnUnits gives what may follow a name, with its factor to our unit.
var columnUnits = [quantities]map[string]float64{
	latitude:    angleUnits,
	longitude:   angleUnits,
	heading:     angleUnits,
	calendarDay: {"utc": 1, "gmt": 1},
	timeStamp: {
		"utc": 1, "gmt": 1, "iso": 1, "iso8601": 1, "local": 1, "unix": 1, "s": 1, "sec": 1, "seconds": 1, "hhmmss": 1,
		"ms": 1e-3, "millis": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60,
	},
	altitude: {"m": 1, "metres": 1, "meters": 1, "ft": 0.3048, "feet": 0.3048},
	speed: {
		"ms": 1, "mps": 1, "kmh": 1 / 3.6, "kph": 1 / 3.6, "kmph": 1 / 3.6, "mph": 0.44704,
		"kn": knot, "kt": knot, "kts": knot, "knots": knot,
	},
}

var angleUnits = map[string]float64{"deg": 1, "degrees": 1, "grados": 1, "dd": 1, "wgs84": 1, "n": 1, "e": 1}

// column is where a quantity stands in each row.
type column struct {
	index  int
	title  string
	factor float64
	rank   int // of its name in columnNames
}

// findColumns reads a row as a header. It returns nil if it is none.
func findColumns(row []string) (*[quantities]*column, error) {
	var found, twins [quantities]*column
	for index, title := range row {
		q, c := recognise(title)
		if c == nil {
			continue
		}
		c.index = index
		if found[q] == nil || c.rank < found[q].rank {
			found[q], twins[q] = c, nil
		} else if c.rank == found[q].rank {
			twins[q] = c
		}
	}
	if found[latitude] == nil || found[longitude] == nil {
		return nil, nil
	}
	for _, q := range []quantity{latitude, longitude} {
		if twin := twins[q]; twin != nil {
			return nil, fmt.Errorf("columns %d and %d both hold the %s: rename one", found[q].index+1, twin.index+1, columnNames[q][0])
		}
	}
	if found[timeStamp] == nil {
		found[timeStamp], found[calendarDay] = found[calendarDay], nil
	}
	return &found, nil
}

func recognise(title string) (quantity, *column) {
	const longestTitle = 64
	if len(title) > longestTitle {
		return 0, nil
	}
	key := strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFD.String(title))
	for _, prefix := range []string{"gps", "gnss", "position", "location"} {
		key = strings.TrimPrefix(key, prefix)
	}
	for q, names := range columnNames {
		for rank, name := range names {
			unit, named := strings.CutPrefix(key, name)
			factor, known := columnUnits[q][unit]
			if unit == "" {
				factor, known = 1, true
			}
			if named && known {
				return quantity(q), &column{title: strings.TrimSpace(title), factor: factor, rank: rank}
			}
		}
	}
	return 0, nil
}

// isBlank reports whether a cell holds one of the spellings of "no value".
func isBlank(cell string) bool {
	return len(cell) <= 4 && slices.Contains([]string{"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}, strings.ToLower(cell))
}

var sexagesimal = regexp.MustCompile(`^([NSEWO])? ?([-−+]?[\d.,]+) ?(?:[°º\x{FFFD}] ?(?:([\d.,]+) ?['′’] ?(?:([\d.,]+) ?(?:["″”]|''))?)?)? ?([NSEWO])?$`)

// parseDegrees reads a latitude or longitude, also as 44.5 N or 44°30'01"N.
func parseDegrees(cell string, q quantity) (float64, error) {
	limit, hemispheres := 90.0, "NS"
	if q == longitude {
		limit, hemispheres = 180, "EW"
	}
	degrees, err := textfile.ParseDecimal(cell)
	if err != nil {
		m := sexagesimal.FindStringSubmatch(strings.ToUpper(cell))
		if m == nil {
			return 0, err
		}
		whole := strings.TrimLeft(m[2], "-−+")
		side, signed := m[1]+m[5], whole != m[2]
		if side != "" && (len(side) > 1 || signed || !strings.Contains(hemispheres, side)) {
			return 0, fmt.Errorf("%s: write either a sign, or %c or %c", textfile.Quote(cell), hemispheres[0], hemispheres[1])
		}
		degrees = 0
		for i, part := range []string{whole, m[3], m[4]} {
			if part == "" {
				continue
			}
			n, partErr := textfile.ParseDecimal(part)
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
		return 0, fmt.Errorf("%s is outside -%v to %v degrees", textfile.Quote(cell), limit, limit)
	}
	return degrees, nil
}
