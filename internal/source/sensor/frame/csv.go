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
	columns [fields]int
	factors [fields]float64
	period  time.Duration
	// hemispheres holds the columns that may give a coordinate's N, S, E or W.
	hemispheres [fields][]int
	// clock is set once the times are known to be HHMMSS.
	clock    bool
	lastTime string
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
		for f := range fields {
			t.find(f)
		}
		has := func(f field) bool { return t.columns[f] >= 0 }
		if has(id) && (has(x) && has(y) || has(latitude) && has(longitude)) {
			if !has(stamp) {
				t.columns[stamp], t.columns[date] = t.columns[date], -1
			}
			return t
		}
	}
	return nil
}

func (t *table) find(f field) {
	t.columns[f] = -1
	names := fieldNames[f]
	if f == id { // beside a track_id, a plain id numbers the rows
		names = append(slices.Clone(names[1:4]), names...)
	}
	for _, name := range names {
		for i, title := range t.header {
			for _, key := range textfile.TitleKeys(title) {
				unit, ok := strings.CutPrefix(key, name)
				if factor, known := units[f][unit]; ok && (unit == "" || known) {
					t.columns[f], t.factors[f], t.clock = i, factor, t.clock || unit == "hhmmss"
					if f == latitude || f == longitude {
						t.hemispheres[f] = textfile.Hemispheres(t.header, i, axisOf(f))
					}
					return
				}
			}
		}
	}
}

// takeUnits reports whether a row holds the columns' units, and applies them.
func (t *table) takeUnits(c *cells) bool {
	if strings.ContainsAny(c[x]+c[y]+c[latitude]+c[longitude]+c[stamp], "0123456789") {
		return false
	}
	found := false
	for f := range fields {
		unit := textfile.Key(c[f])
		if factor, ok := units[f][unit]; ok {
			t.factors[f], t.clock, found = factor, t.clock || unit == "hhmmss", true
		}
	}
	return found
}

// parse returns false for a line that holds no object: an empty one, a comment, units, or the header again.
func (t *table) parse(line string, first bool) (r row, ok bool, err error) {
	values, err := split(strings.TrimPrefix(line, "\uFEFF"), t.separator)
	if err != nil {
		return r, false, err
	}
	isComment := strings.HasPrefix(line, "#") && len(values) != len(t.header)
	if isComment || !slices.ContainsFunc(values, func(v string) bool { return v != "" }) || slices.Equal(values, t.header) {
		return r, false, nil
	}
	if len(values) > len(t.header) && strings.Join(values[len(t.header):], "") != "" {
		return r, false, fmt.Errorf("the row has %d cells and the header %d: put quotes around a value that holds a %q", len(values), len(t.header), t.separator)
	}
	var c cells
	for f, column := range t.columns {
		if column >= 0 && column < len(values) {
			c[f] = textfile.WithHemisphere(values[column], values, t.hemispheres[f], axisOf(field(f)))
		}
	}
	if first && t.takeUnits(&c) {
		return r, false, nil
	}
	if r.Object, err = c.object(&t.factors); err != nil {
		return r, false, err
	}
	if c[stamp], err = t.spellOutClock(c[stamp]); err != nil {
		return r, false, err
	}
	text, unit := c[stamp], time.Duration(t.factors[stamp]*1e9)
	if t.columns[stamp] < 0 {
		text, unit = c[frameNumber], t.period
	} else if c[date] != "" && strings.Contains(text, ":") && !strings.ContainsAny(text, "-/T") {
		text = c[date] + " " + text
	}
	if r.time, err = parseTime(ungroup(text, c[x]+c[y]+c[latitude]), unit); err != nil {
		return r, false, fmt.Errorf("time: %w", err)
	}
	return r, true, nil
}

// spellOutClock rewrites a time such as 090058.5 as a time of day. Times with
// no unit and no leading zero are refused when they skip from 59 to 00.
func (t *table) spellOutClock(cell string) (string, error) {
	if t.factors[stamp] != 0 {
		return cell, nil
	}
	last := t.lastTime
	clock, padded, ok := textfile.ClockDigits(cell)
	if t.lastTime, t.clock = clock, t.clock || padded; t.clock {
		return clock, nil
	}
	if minute := strings.LastIndex(last, ":59"); ok && minute >= len("9:00") && strings.HasPrefix(clock[strings.LastIndex(clock, ":"):], ":00") {
		return "", fmt.Errorf("time: %s: %w", textfile.Quote(cell), textfile.ErrClockOrSeconds)
	}
	return cell, nil
}

var grouped = regexp.MustCompile(`^[1-9]\d{0,2}([.,])\d{3}$`)

// ungroup reads 1,500 or 1.500 as 1500 where the row's position has the other decimal mark.
func ungroup(number, position string) string {
	if m := grouped.FindStringSubmatch(number); m != nil && strings.ContainsAny(position, ".,") && !strings.Contains(position, m[1]) {
		return strings.Replace(number, m[1], "", 1)
	}
	return number
}

// readRows calls each for every object until it returns false.
func readRows(r io.Reader, period time.Duration, skip func(error), each func(row) bool) error {
	var t *table
	var headerLine int
	lines := newLines(r)
	for lines.next() {
		if t == nil {
			if lines.number > headerWithin {
				break
			}
			if t = findHeader(string(lines.text)); t == nil {
				continue
			}
			if t.period, headerLine = period, lines.number; t.columns[stamp] < 0 && t.columns[frameNumber] < 0 {
				return fmt.Errorf("line %d: the header names no time: add a column time (seconds), timestamp_ms or frame", headerLine)
			}
			continue
		}
		r, ok, err := t.parse(string(lines.text), lines.number == headerLine+1)
		if lines.tooLong {
			ok, err = false, errTooLong
		}
		if errors.Is(err, textfile.ErrClockOrSeconds) {
			return fmt.Errorf("line %d: %w", lines.number, err)
		}
		if err != nil {
			skip(fmt.Errorf("line %d: %w", lines.number, err))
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

func (rd Reader) readCSV(r *bufio.Reader, ordered bool, yield func(Frame) bool) error {
	var f Frame
	add := func(r row) bool {
		if len(f.Objects) > 0 && r.time.Sub(f.Time) >= sameFrame {
			last, done := f.Time, f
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
		f.Objects = append(f.Objects, r.Object)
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
