package position

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// headerWithin is how many lines may stand above the header.
	headerWithin   = 100
	maxHeaderBytes = 64 << 10
)

var unitOfAngle = regexp.MustCompile(`^[^\d]*(?i:deg|grad|°|unit)[^\d]*$`)

var thousandsPoints = regexp.MustCompile(`^[1-9]\d?\.\d{3}$`)

// table is a CSV track whose header has been found.
type table struct {
	separator   rune
	header      []string
	headerLine  int
	columns     *[quantities]*column
	coordinates textfile.Coordinates
	body        []byte
}

func readCSV(text []byte, vehicle string) ([]Fix, error) {
	t, err := findTable(text)
	if err != nil {
		return nil, err
	}
	track, stamps, err := t.readRows(false)
	if errors.Is(err, csv.ErrBareQuote) { // as in 44°30'01"N
		track, stamps, err = t.readRows(true)
	}
	if err != nil {
		return nil, err
	}
	if track, stamps, err = pickVehicle(track, stamps, t.columns[vehicleID], vehicle); err != nil {
		return nil, err
	}
	if c := t.columns[timeStamp]; c != nil {
		return track, setTimes(track, stamps, c)
	}
	joinRecordings(track, nil)
	return track, nil
}

// findTable takes the first line that names both coordinates as the header,
// and with it the separator that makes it so.
func findTable(text []byte) (*table, error) {
	for number := 1; number <= headerWithin && len(text) > 0; number++ {
		var line []byte
		line, text, _ = bytes.Cut(text, []byte("\n"))
		if len(line) > maxHeaderBytes {
			continue
		}
		for _, separator := range "\t;,| " {
			t := &table{separator: separator, headerLine: number, body: text}
			var err error
			if t.header, err = t.reader(bytes.TrimLeft(line, "# "), true).Read(); err != nil {
				continue
			}
			if t.columns, err = findColumns(t.header); err != nil {
				return nil, fmt.Errorf("line %d: %w", number, err)
			}
			if t.columns != nil && !t.isProse(line) {
				t.coordinates = textfile.FindCoordinates(t.header, t.columns[latitude].index, t.columns[longitude].index)
				return t, nil
			}
		}
	}
	return nil, errors.New("this is not GPX or NMEA, and no CSV header names a latitude and a longitude: " +
		"start the file with a line such as time,latitude,longitude")
}

// isProse tells a title or comment that mentions both coordinates from a
// header: the next line with content does not fit under it.
func (t *table) isProse(line []byte) bool {
	if t.separator != ' ' && !bytes.HasPrefix(line, []byte("#")) {
		return false
	}
	row, err := t.reader(t.body[:min(len(t.body), maxHeaderBytes)], true).Read()
	if err != nil || len(row) <= t.columns[latitude].index {
		return true
	}
	_, err = textfile.ParseDegrees(strings.TrimSpace(row[t.columns[latitude].index]), textfile.Latitude)
	return err != nil
}

func (t *table) reader(text []byte, lazyQuotes bool) *csv.Reader {
	r := csv.NewReader(bytes.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.LazyQuotes = t.separator, -1, lazyQuotes
	r.TrimLeadingSpace = t.separator != '\t' // It would swallow an empty cell.
	return r
}

// readRows leaves the times as text, since one row's may depend on the others'.
func (t *table) readRows(lazyQuotes bool) ([]Fix, []stamp, error) {
	var (
		track  []Fix
		stamps []stamp
		jumps  jumps
	)
	r := t.reader(t.body, lazyQuotes)
	r.ReuseRecord = true
	for {
		row, err := r.Read()
		if errors.Is(err, io.EOF) {
			return track, stamps, nil
		}
		if fault := new(csv.ParseError); errors.As(err, &fault) {
			return nil, nil, fmt.Errorf("line %d: %w", t.headerLine+fault.StartLine, fault.Err)
		}
		line, _ := r.FieldPos(0)
		line += t.headerLine
		if lazyQuotes && slices.ContainsFunc(row, func(cell string) bool { return strings.Contains(cell, "\n") }) {
			return nil, nil, fmt.Errorf("line %d: a quote is not closed", line)
		}
		for i := range row {
			row[i] = strings.TrimSpace(strings.ToValidUTF8(row[i], "\uFFFD"))
		}
		if len(track) == 0 && t.holdsUnits(row) {
			if err := t.takeUnits(row); err != nil {
				return nil, nil, fmt.Errorf("line %d: %w", line, err)
			}
			continue
		}
		if t.holdsNoFix(row) {
			continue
		}
		if len(track) == maxFixes {
			return nil, nil, errTooManyFixes
		}
		fix, err := t.readFix(row)
		if err != nil {
			return nil, nil, fmt.Errorf("line %d: %w", line, err)
		}
		track = append(track, fix)
		stamps = append(stamps, stamp{
			line: line, day: t.cell(row, calendarDay), vehicle: t.cell(row, vehicleID),
			time: textfile.WithNanoseconds(t.cell(row, timeStamp), t.cell(row, nanoseconds)),
		})
		if t.columns[vehicleID] == nil && t.columns[timeStamp] != nil {
			if index, found := jumps.vehicleColumn(track, row, t.isRead); found && index < len(t.header) {
				t.columns[vehicleID] = &column{index: index, title: t.header[index]}
				return t.readRows(lazyQuotes)
			}
		}
	}
}

// holdsUnits is true of a row such as s,deg,deg,km/h.
func (t *table) holdsUnits(row []string) bool {
	if strings.ContainsAny(t.cell(row, latitude)+t.cell(row, longitude), "123456789") && !strings.Contains(t.cell(row, latitude), "WGS") {
		return false
	}
	for q := range quantities {
		if cell := t.cell(row, q); columnUnits[q][textfile.Key(cell)] != 0 || q == latitude && unitOfAngle.MatchString(cell) {
			return true
		}
	}
	return false
}

func (t *table) takeUnits(row []string) error {
	for q, c := range t.columns {
		cell := t.cell(row, quantity(q))
		unit := textfile.Key(cell)
		if factor, known := columnUnits[q][unit]; known {
			c.unit, c.factor = unit, factor
		} else if quantity(q) == latitude && unit == "s" {
			c.factor = -1
		} else if (quantity(q) == speed || quantity(q) == altitude) && !textfile.IsBlank(unit) && !strings.HasPrefix(unit, "unit") {
			return fmt.Errorf("%s: %w", c.title, textfile.UnknownUnit(cell, columnUnits[q]))
		}
	}
	return nil
}

// holdsNoFix is true of an empty row, a comment, and the header over again
// where files were joined.
func (t *table) holdsNoFix(row []string) bool {
	isEmpty := !slices.ContainsFunc(row, func(cell string) bool { return cell != "" && (t.columns[timeStamp] == nil || !textfile.IsBlank(cell)) })
	// A label such as "#7" in a column that we do not read starts no comment.
	isLabel := len(row) >= len(t.header) && !slices.ContainsFunc(t.columns[:vehicleID], func(c *column) bool { return c != nil && c.index == 0 })
	isComment := strings.HasPrefix(row[0], "#") && !isLabel && !textfile.IsBlank(row[0])
	return isEmpty || isComment || strings.TrimPrefix(t.cell(row, latitude), "\uFEFF") == t.columns[latitude].title
}

func (t *table) isRead(index int) bool {
	return slices.ContainsFunc(t.columns[:], func(c *column) bool { return c != nil && c.index == index })
}

func (t *table) cell(row []string, q quantity) string {
	if c := t.columns[q]; c != nil && c.index < len(row) {
		return row[c.index]
	}
	return ""
}

func (t *table) readFix(row []string) (Fix, error) {
	if len(row) <= max(t.columns[latitude].index, t.columns[longitude].index) {
		return Fix{}, fmt.Errorf("the row has %d of the header's %d cells", len(row), len(t.header))
	}
	if len(row) > len(t.header) && strings.Join(row[len(t.header):], "") != "" {
		return Fix{}, fmt.Errorf("the row has %d cells and the header %d: put quotes around a value that holds a %q",
			len(row), len(t.header), t.separator)
	}
	if c := t.columns[validity]; c != nil && c.isVoid(t.cell(row, validity)) {
		return Fix{}.plausible(), nil
	}
	var values [quantities]float64
	var cells [quantities]string
	for q := range quantities {
		cells[q] = t.cell(row, q)
	}
	cells[latitude], cells[longitude] = t.coordinates.Cells(row)
	for _, q := range []quantity{latitude, longitude, altitude, speed, heading} {
		values[q] = math.NaN()
		if textfile.IsBlank(cells[q]) {
			continue
		}
		var err error
		if values[q], err = t.readValue(&cells, q); err != nil {
			return Fix{}, fmt.Errorf("%s: %w", t.columns[q].title, err)
		}
	}
	return Fix{
		Valid:    !math.IsNaN(values[latitude]) && !math.IsNaN(values[longitude]),
		Position: geo.Position{Latitude: values[latitude], Longitude: values[longitude]},
		Altitude: values[altitude], Speed: values[speed], Heading: values[heading],
	}.plausible(), nil
}

// readValue reads a cell in our unit. A unit in the cell overrules its column's.
func (t *table) readValue(cells *[quantities]string, q quantity) (float64, error) {
	c, cell := t.columns[q], cells[q]
	factor := c.factor
	if q == latitude || q == longitude {
		degrees, err := textfile.ParseDegrees(cell, axes[q])
		return textfile.Scale(degrees, factor), err
	}
	if number, unit, found := textfile.CutUnit(cell); found {
		if factor = columnUnits[q][unit]; factor == 0 {
			return 0, textfile.UnknownUnit(cell, columnUnits[q])
		}
		cell = number
	}
	n, err := textfile.ParseDecimal(cell)
	if q == altitude {
		n, err = parseAltitude(cell, strings.Contains(cells[latitude], ","))
	}
	return n * factor, err
}

// parseAltitude reads the one value that can reach a thousand, so that 1.080
// and 1,080 depend on the decimal mark of the row.
func parseAltitude(cell string, decimalComma bool) (float64, error) {
	if !decimalComma {
		return textfile.ParseNumber(cell)
	}
	if thousandsPoints.MatchString(cell) {
		cell = strings.Replace(cell, ".", "", 1)
	}
	return textfile.ParseDecimal(cell)
}
