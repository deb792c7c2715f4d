package frame

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// ErrUnknownFormat marks a file that holds neither JSON frames nor CSV tracks.
var ErrUnknownFormat = errors.New("this is in no known format. Want CSV under a header such as track_id,timestamp_ms,agent_type,x,y " +
	"(or latitude,longitude), or JSON lines such as " + Example)

// headerWithin is how many lines may stand above the header.
const headerWithin = 100

// table is the header of a CSV file.
type table struct {
	separator rune
	header    []string
	// columns holds each field's index, or -1.
	columns     [fields]int
	factors     [fields]float64
	period      time.Duration
	coordinates textfile.Coordinates
	times       timeColumn
	// decimalMark is the point or the comma, once a position has shown which.
	decimalMark byte
	// hasRows is set at the first object. A row of units comes before that.
	hasRows bool
}

// row is one object at one time.
type row struct {
	time time.Time
	Object
}

func split(line string, separator rune) ([]string, error) {
	var row []string
	switch {
	case strings.Contains(line, `"`):
		if separator == ' ' {
			line = strings.TrimSpace(line)
		}
		r := csv.NewReader(strings.NewReader(line))
		r.Comma, r.TrimLeadingSpace, r.LazyQuotes = separator, separator != '\t', true
		var err error
		if row, err = r.Read(); err != nil {
			return nil, err
		}
	case separator == ' ':
		row = strings.Fields(line)
	default:
		row = strings.Split(line, string(separator))
	}
	for i := range row {
		row[i] = strings.TrimSpace(row[i])
	}
	return row, nil
}

// findHeader returns nil unless the line names an id and a position.
func findHeader(line string) *table {
	for _, separator := range "\t;,| " {
		header, _ := split(strings.TrimLeft(line, "# "), separator)
		t := &table{separator: separator, header: header}
		keys := make([][]string, len(header))
		for i, title := range header {
			keys[i] = textfile.TitleKeys(title)
		}
		for f := range fields {
			t.find(f, keys)
		}
		has := func(f field) bool { return t.columns[f] >= 0 }
		if has(id) && (has(x) && has(y) || has(latitude) && has(longitude)) {
			if !has(stamp) {
				t.columns[stamp], t.columns[date] = t.columns[date], -1
			}
			t.coordinates = textfile.FindCoordinates(header, t.columns[latitude], t.columns[longitude])
			return t
		}
	}
	return nil
}

// find takes the keys of each column.
func (t *table) find(f field, keys [][]string) {
	t.columns[f] = -1
	names := fieldNames[f]
	if f == id { // beside a track_id, a plain id numbers the rows
		names = append(slices.Clone(names[1:4]), names...)
	}
	for _, name := range names {
		for i := range keys {
			for _, key := range keys[i] {
				unit, ok := strings.CutPrefix(key, name)
				if factor, known := units[f][unit]; ok && (unit == "" || known) {
					t.columns[f] = i
					t.setUnit(f, unit, factor)
					return
				}
			}
		}
	}
}

// takeUnits reports whether a row holds the columns' units, and applies them.
func (t *table) takeUnits(c *cells) (found bool, fault error) {
	if strings.ContainsAny(c[x]+c[y]+c[latitude]+c[longitude], "0123456789") && !strings.Contains(c[latitude], "WGS") {
		return false, nil
	}
	for f := range fields {
		unit := textfile.Key(c[f])
		switch factor, known := units[f][unit]; {
		case known:
			t.setUnit(f, unit, factor)
		case f == latitude && unit == "s":
			t.factors[f] = -1
		case (f == x || f == y) && !textfile.IsBlank(unit) && !strings.HasPrefix(unit, "unit"):
			fault = fatal{fmt.Errorf("%s: %w", fieldNames[f][0], textfile.UnknownUnit(c[f], units[f]))}
			continue
		case !strings.Contains(c[f], "°") && !strings.HasPrefix(unit, "unit"):
			continue
		}
		found = true
	}
	return found, fault
}

func (t *table) setUnit(f field, unit string, factor float64) {
	t.factors[f], t.times.isClock = factor, t.times.isClock || strings.HasPrefix(unit, "hhmmss")
}

// fatal is a row's fault that puts the other rows in doubt too.
type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

// parse returns false for a line that holds no object: an empty one, a comment, units, or the header again.
func (t *table) parse(line string) (r row, ok bool, err error) {
	values, err := split(strings.TrimPrefix(line, "\uFEFF"), t.separator)
	if err != nil {
		return r, false, err
	}
	isComment := strings.HasPrefix(line, "#") && len(values) != len(t.header)
	if isComment || !slices.ContainsFunc(values, func(v string) bool { return !textfile.IsBlank(v) }) || slices.Equal(values, t.header) {
		return r, false, nil
	}
	if len(values) > len(t.header) && strings.Join(values[len(t.header):], "") != "" {
		return r, false, fmt.Errorf("the row has %d cells and the header %d: put quotes around a value that holds a %q", len(values), len(t.header), t.separator)
	}
	if slices.ContainsFunc([]string{"total", "totals", "sum", "average", "mean"}, func(label string) bool { return strings.EqualFold(values[0], label) }) {
		return r, false, fmt.Errorf("the row %s is no object", textfile.Quote(values[0]))
	}
	var c cells
	for f, column := range t.columns {
		if column >= 0 && column < len(values) {
			c[f] = values[column]
		}
	}
	if !t.hasRows {
		if found, err := t.takeUnits(&c); found {
			return r, false, err
		}
	}
	t.ungroup(&c)
	if c[latitude] != "" {
		c[latitude], c[longitude] = t.coordinates.Cells(values)
	}
	if r.Object, err = c.object(&t.factors); err != nil {
		return r, false, err
	}
	r.time, err = t.time(&c)
	t.hasRows = true
	return r, err == nil, err
}

func (t *table) time(c *cells) (at time.Time, err error) {
	text, unit := textfile.WithNanoseconds(c[stamp], c[nanoseconds]), time.Duration(t.factors[stamp]*1e9)
	if t.columns[stamp] < 0 {
		text, unit = c[frameNumber], t.period
	} else if unit == 0 && c[nanoseconds] == "" {
		if text, err = t.times.spellOut(text); err != nil {
			return at, fatal{err}
		}
	}
	// A date of six digits could be either way round, and the intervals do not need it.
	ofDay := strings.Contains(text, ":") && !strings.ContainsAny(text, "-/T")
	if ofDay && len(c[date]) > len("ddmmyy") {
		text = c[date] + " " + text
	}
	if at, err = parseTime(text, unit); err != nil {
		return at, fmt.Errorf("time: %w", err)
	}
	if ofDay && at.Year() <= 1970 {
		at = t.times.acrossMidnight(at)
	}
	return at, nil
}

var grouped = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}[.,]\d{3}$`)

// ungroup reads 1,500 or 1.500 as 1500 where the positions have the other decimal mark.
func (t *table) ungroup(c *cells) {
	for _, f := range []field{x, y, latitude, longitude} {
		if t.decimalMark != 0 {
			break
		}
		i := strings.LastIndexAny(c[f], ".,")
		if i >= 0 && strings.IndexByte(c[f], c[f][i]) == i && (f == latitude || f == longitude || !grouped.MatchString(c[f])) {
			t.decimalMark = c[f][i]
		}
	}
	for _, f := range []field{x, y, length, width, stamp, frameNumber} {
		if i := len(c[f]) - len(",000"); t.decimalMark != 0 && i > 0 && c[f][i] != t.decimalMark && (c[f][i] == '.' || c[f][i] == ',') && grouped.MatchString(c[f]) {
			c[f] = c[f][:i] + c[f][i+1:]
		}
	}
}

// readRows calls each for every object until it returns false.
func readRows(r io.Reader, period time.Duration, skip func(error), each func(row) bool) error {
	var t *table
	lines := newLines(r)
	for line := range (&csvLines{source: lines}).all {
		if t == nil {
			if line.number > headerWithin {
				break
			}
			if t = findHeader(line.text); t == nil {
				continue
			}
			if t.period = period; t.columns[stamp] < 0 && t.columns[frameNumber] < 0 {
				return fmt.Errorf("line %d: the header names no time: add a column time (seconds), timestamp_ms or frame", line.number)
			}
			continue
		}
		r, ok, err := t.parse(line.text)
		if line.tooLong {
			ok, err = false, errTooLong
		}
		if _, is := errors.AsType[fatal](err); is {
			return fmt.Errorf("line %d: %w", line.number, err)
		}
		if err != nil {
			skip(fmt.Errorf("line %d: %w", line.number, err))
		} else if ok && !each(r) {
			return nil
		}
	}
	if t == nil && lines.err == nil {
		return ErrUnknownFormat
	}
	return lines.err
}

// inTimeOrder reports whether a CSV file can be played without sorting it first.
func inTimeOrder(r io.Reader) bool {
	var last time.Time
	ordered := true
	err := readRows(r, time.Second, func(error) {}, func(r row) bool {
		ordered, last = !r.time.Before(last), r.time
		return ordered
	})
	return ordered && err == nil
}

// A CSV file has no row for a frame without objects. So a pause between rows
// is an empty road, and is filled with an empty frame each second, up to longestFill.
const longestFill = 10 * time.Minute

// sameFrame joins rows whose sensor stamps each object on its own.
const sameFrame = 10 * time.Millisecond

// samePlace is how many metres apart a tracker may put one object that it has split in two.
const samePlace = 10

func (rd Reader) readCSV(r *bufio.Reader, ordered bool, yield func(Frame) bool) error {
	var f Frame
	inFrame := map[string]Object{}
	add := func(r row) bool {
		if len(f.Objects) > 0 && r.time.Sub(f.Time) >= sameFrame {
			last, done := f.Time, f
			clear(inFrame)
			if f = (Frame{}); !yield(done) {
				return false
			}
			for d := time.Second; d < min(r.time.Sub(last), longestFill); d += time.Second {
				if !yield(Frame{Time: last.Add(d)}) {
					return false
				}
			}
		}
		if len(f.Objects) == 0 {
			f.Time = r.time
		}
		if first, again := inFrame[r.ID]; !again {
			f.Objects, inFrame[r.ID] = append(f.Objects, r.Object), r.Object
		} else if first.distance(r.Object) > samePlace {
			rd.Skip(fmt.Errorf("object %s is in two places at one time: the times are too coarse, or the file holds several sensors or recordings", textfile.Quote(r.ID)))
		}
		return true
	}
	var rows []row
	each := func(r row) bool { rows = append(rows, r); return true }
	if ordered {
		each = add
	}
	if err := readRows(r, rd.Period, rd.Skip, each); err != nil {
		return err
	}
	slices.SortStableFunc(rows, func(a, b row) int { return a.time.Compare(b.time) })
	for _, r := range rows {
		if !add(r) {
			return nil
		}
	}
	if len(f.Objects) > 0 {
		yield(f)
	}
	return nil
}
