package position

import (
	"bytes"
	"errors"
	"log/slog"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/pkg/geo"
)

var (
	errNoSentence = errors.New("no sentence")
	errChecksum   = errors.New("bad checksum")
	errFields     = errors.New("malformed field")
)

// layout gives the place of each field in a kind of sentence, 0 where it has
// none. A hemisphere follows its coordinate.
type layout struct {
	fields                                        int // at least
	time, latitude, status, mode, altitude, geoid int
	knots, course, date                           int
	valid                                         string // the statuses of a fix
}

var layouts = map[string]layout{
	"RMC": {fields: 10, time: 1, status: 2, latitude: 3, knots: 7, course: 8, date: 9, mode: 12, valid: "A"},
	"GGA": {fields: 12, time: 1, latitude: 2, status: 6, altitude: 9, geoid: 11, valid: "123456789"},
	"GNS": {fields: 11, time: 1, latitude: 2, mode: 6, altitude: 9, geoid: 10},
	"GLL": {fields: 7, latitude: 1, time: 5, status: 6, mode: 7, valid: "A"},
	"VTG": {fields: 9, course: 1, knots: 5, mode: 9},
}

// sentence is what one line says.
type sentence struct {
	locates       bool // its kind gives a position
	timed         bool
	sinceMidnight time.Duration
	resolution    time.Duration // of that time, as it is written
	day           time.Time
	fix           Fix
}

// nmeaDecoder gathers the sentences of each cycle of a receiver into one fix.
type nmeaDecoder struct {
	// eager gives a fix as soon as its cycle holds what the cycle before held.
	// Otherwise a cycle is known to be over only when the next one begins.
	eager bool

	checksummed   bool // the receiver writes checksums, so a line without one is cut short
	cycle, before []string
	gathered      sentence
	given         bool
	last          time.Time
}

// decode takes a line and pushes the fixes that it completes.
func (d *nmeaDecoder) decode(line []byte, push func(Fix)) error {
	fields, err := d.split(line)
	if err != nil {
		return err
	}
	address := fields[0]
	if len(address) != 5 || address[0] == 'P' { // P starts a maker's own sentence.
		return nil
	}
	l, known := layouts[address[2:]]
	if !known {
		return nil
	}
	s, err := l.parse(fields)
	if err != nil {
		return err
	}
	g := &d.gathered
	const mostPerCycle = 32
	if s.timed && g.timed && !s.isAtTimeOf(g) || slices.Contains(d.cycle, address) || len(d.cycle) == mostPerCycle {
		d.flush(push)
		d.before, d.cycle, d.given = d.cycle, d.before[:0], false
	}
	if len(d.cycle) == 0 {
		*g = sentence{fix: Unavailable(time.Time{})}
	}
	d.cycle = append(d.cycle, address)
	g.merge(s)
	if d.eager && len(d.before) > 0 && !slices.ContainsFunc(d.before, func(a string) bool { return !slices.Contains(d.cycle, a) }) {
		d.flush(push)
	}
	return nil
}

// flush pushes the fix of the present cycle, unless it has been pushed.
func (d *nmeaDecoder) flush(push func(Fix)) {
	g := d.gathered
	if d.given || !g.locates {
		return
	}
	if g.timed {
		if !g.day.IsZero() {
			d.last = g.day
		} else if d.last.IsZero() {
			d.last = undated
		}
		d.last = nextAt(d.last, g.sinceMidnight)
		g.fix.Time = d.last
	}
	d.given = true
	push(g.fix.plausible())
}

// isAtTimeOf allows for receivers that write fewer decimals in some sentences than in others.
func (g *sentence) isAtTimeOf(other *sentence) bool {
	return (g.sinceMidnight - other.sinceMidnight).Abs() < max(g.resolution, other.resolution)
}

// merge adds s to its cycle. One void sentence makes the cycle void, because
// receivers go on writing the last position that they knew.
func (g *sentence) merge(s sentence) {
	if s.locates {
		if !g.locates {
			g.fix.Valid, g.fix.Position = true, s.fix.Position
		}
		g.locates, g.fix.Valid = true, g.fix.Valid && s.fix.Valid
	}
	if s.timed && (!g.timed || s.resolution < g.resolution) {
		g.timed, g.sinceMidnight, g.resolution = true, s.sinceMidnight, s.resolution
	}
	if !s.day.IsZero() {
		g.day = s.day
	}
	for _, v := range [][2]*float64{{&g.fix.Altitude, &s.fix.Altitude}, {&g.fix.Speed, &s.fix.Speed}, {&g.fix.Heading, &s.fix.Heading}} {
		if math.IsNaN(*v[0]) {
			*v[0] = *v[1]
		}
	}
}

// split checks a sentence and returns its fields. Loggers write their own time
// before or after it, and receivers put binary messages between sentences.
func (d *nmeaDecoder) split(line []byte) ([]string, error) {
	const longestSentence = 512 // The standard's 82 is too few for precise receivers.
	start := bytes.LastIndexByte(line, '$')
	if start < 0 || bytes.HasPrefix(line, []byte("#")) {
		return nil, errNoSentence
	}
	body, after, checksummed := bytes.Cut(bytes.TrimSpace(line[start+1:]), []byte("*"))
	if len(body) > longestSentence {
		return nil, errFields
	}
	if checksummed || d.checksummed {
		var sum byte
		for _, c := range body {
			sum ^= c
		}
		want, err := strconv.ParseUint(string(after[:min(len(after), 2)]), 16, 8)
		if err != nil || byte(want) != sum {
			return nil, errChecksum
		}
		d.checksummed = true
	}
	return strings.Split(string(body), ","), nil
}

func (l layout) parse(fields []string) (sentence, error) {
	if len(fields) < l.fields {
		return sentence{}, errFields
	}
	var err error
	field := func(i int) string {
		if i == 0 || i >= len(fields) {
			return ""
		}
		return fields[i]
	}
	number := func(i int) float64 {
		if field(i) == "" {
			return math.NaN()
		}
		n, fault := strconv.ParseFloat(field(i), 64)
		if fault != nil || math.IsInf(n, 0) {
			err = errFields
		}
		return n
	}
	// Coordinates are written as degrees and minutes run together: ddmm.mmmm.
	coordinate := func(i int, positive, negative string) float64 {
		degrees, hundredths := math.Modf(number(i) / 100)
		degrees += hundredths * 100 / 60
		switch side := field(i + 1); {
		case degrees < 0 || hundredths > 0.6 || side != positive && side != negative:
			return math.NaN()
		case side == negative:
			return -degrees
		}
		return degrees
	}

	s := sentence{locates: l.latitude != 0, fix: Unavailable(time.Time{})}
	if text := field(l.time); text != "" {
		n := number(l.time)
		if !(n >= 0 && n < 240000) {
			return sentence{}, errFields
		}
		seconds := math.Floor(n/1e4)*3600 + math.Mod(math.Floor(n/100), 100)*60 + math.Mod(n, 100)
		s.timed, s.sinceMidnight = true, time.Duration(math.Round(seconds*1e3))*time.Millisecond
		_, decimals, _ := strings.Cut(text, ".")
		s.resolution = time.Second / time.Duration(math.Pow10(min(len(decimals), 3)))
	}
	// A receiver that has not found the date writes zeros or nothing.
	s.day, _ = time.Parse("020106", field(l.date))
	isVoid := l.status != 0 && (len(field(l.status)) != 1 || !strings.Contains(l.valid, field(l.status))) ||
		field(l.mode) != "" && strings.Trim(field(l.mode), "NV") == ""
	if isVoid {
		return s, err
	}
	s.fix.Speed, s.fix.Heading, s.fix.Altitude = number(l.knots)*textfile.Knot, number(l.course), number(l.altitude)
	if geoid := number(l.geoid); !math.IsNaN(geoid) {
		s.fix.Altitude += geoid
	}
	if s.locates {
		s.fix.Position = geo.Position{Latitude: coordinate(l.latitude, "N", "S"), Longitude: coordinate(l.latitude+2, "E", "W")}
		s.fix.Valid = s.fix.Position.Validate() == nil
	}
	return s, err
}

func readNMEA(text []byte, log *slog.Logger) ([]Fix, error) {
	var (
		d            nmeaDecoder
		track        []Fix
		number       int
		damaged      = map[error]int{}
		firstDamaged int
	)
	push := func(fix Fix) { track = append(track, fix) }
	for line := range bytes.Lines(text) {
		number++
		if err := d.decode(line, push); err != nil && !errors.Is(err, errNoSentence) {
			if len(damaged) == 0 {
				firstDamaged = number
			}
			damaged[err]++
		}
		if len(track) >= maxFixes {
			return nil, errTooManyFixes
		}
	}
	d.flush(push)
	if len(damaged) > 0 {
		log.Warn("skipped damaged NMEA sentences", "badChecksum", damaged[errChecksum], "malformed", damaged[errFields], "firstLine", firstDamaged)
	}
	dateEarlyFixes(track)
	joinRecordings(track, func(int) bool { return false })
	return track, nil
}

// dateEarlyFixes gives the first date of a log to the fixes before it.
func dateEarlyFixes(track []Fix) {
	dated := slices.IndexFunc(track, func(f Fix) bool { return f.Time.Year() > undated.Year() })
	for i := range max(dated, 0) {
		if t := track[i].Time; !t.IsZero() {
			next := track[dated].Time
			track[i].Time = t.Add(next.Sub(t).Truncate(oneDay))
		}
	}
}
