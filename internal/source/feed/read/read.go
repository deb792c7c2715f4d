// Package read reads DATEX II 2 and 3, and WZDx 4, as a stream. It reports what
// the feed says, and leaves it to package hazard to decide what is a warning.
package read

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/source/feed/record"
	"github.com/tilecast/tilecast/pkg/geo"
)

// The limits of one download. An item is a situation or a feature, or what stands between two.
const (
	maxBytes    = 1 << 30
	maxItem     = 16 << 20
	maxElements = 200_000
	maxDepth    = 64
	maxRecords  = 200_000
	maxNote     = 1000
)

var errCutShort = errors.New("the feed is cut short")

// Feed reads a whole feed, whose format and compression it tells by content.
// After an error there is no snapshot, since a part of one would cancel the rest.
func Feed(r io.Reader) (*record.Snapshot, error) {
	snapshot, err := feed(r)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errCutShort
	}
	return snapshot, err
}

func feed(r io.Reader) (*record.Snapshot, error) {
	raw, err := textfile.Gunzip(r)
	if err == nil {
		raw, err = textfile.Gunzip(raw) // a server may compress a .gz file again
	}
	if err != nil {
		return nil, err
	}
	start, _ := raw.Peek(2) // an error comes again with the next read
	if string(start) == "PK" {
		return nil, errors.New("this is a zip archive: unpack it, or use gzip")
	}
	// A byte-order mark or UTF-16 overrules the encoding that XML declares.
	marked := len(start) == 2 && (start[0] >= 0xef || start[0] == 0 || start[1] == 0)
	in := &limited{source: textfile.NewReader(raw)}
	text := bufio.NewReaderSize(in, 64<<10)
	start, err = text.Peek(4096)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch start = bytes.TrimSpace(start); {
	case len(start) == 0:
		return nil, errors.New("the feed is empty")
	case start[0] == '<':
		return datex(text, marked, in.nextItem)
	case start[0] == '{':
		return wzdx(text, in.nextItem)
	}
	return nil, fmt.Errorf("neither DATEX II's XML nor WZDx's GeoJSON: it begins with %s", textfile.Quote(string(start)))
}

// limited holds a stream to maxBytes, and each item of it to maxItem.
type limited struct {
	source      io.Reader
	total, item int
}

func (l *limited) nextItem() { l.item = 0 }

func (l *limited) Read(p []byte) (int, error) {
	switch {
	case l.total > maxBytes:
		return 0, fmt.Errorf("the feed is larger than the limit of %d MiB", maxBytes>>20)
	case l.item > maxItem:
		return 0, fmt.Errorf("a situation or feature is larger than the limit of %d MiB", maxItem>>20)
	}
	n, err := l.source.Read(p)
	l.total, l.item = l.total+n, l.item+n
	return n, err
}

func add(s *record.Snapshot, r *record.Record) error {
	if len(s.Records) == maxRecords {
		return fmt.Errorf("the feed has more than the limit of %d records", maxRecords)
	}
	if r.ID == "" {
		r.ID = fmt.Sprintf("#%d", len(s.Records)+1)
	}
	s.Records = append(s.Records, r)
	return nil
}

// parseTime reads a time, which is in zone unless it has an offset. Empty text is the zero time.
func parseTime(field, text string, zone *time.Location) (time.Time, error) {
	if text = strings.ToUpper(strings.TrimSpace(text)); text == "" {
		return time.Time{}, nil
	}
	if day, rest, found := strings.Cut(text, "T24:00:00"); found {
		midnight, err := parseTime(field, day+"T00:00:00"+rest, zone)
		return midnight.AddDate(0, 0, 1), err
	}
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return t, nil
	}
	for _, layout := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04", time.DateTime, time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, zone); err == nil {
			return t, nil
		}
	}
	t, err := textfile.ParseTime(text)
	switch isUnix := unixTime.MatchString(text); {
	case err != nil:
		return t, fmt.Errorf("%s: %s is not a time such as 2026-05-04T08:00:00+02:00", field, textfile.Quote(text))
	case isUnix && t.Year() < 2004:
		return time.Time{}, fmt.Errorf("%s: %s is in %d as a Unix time, and may be a TimestampIts: want such as 2026-05-04T08:00:00+02:00", field, text, t.Year())
	case isUnix, endsInZone.MatchString(text):
		return t, nil
	}
	return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), zone), nil
}

var (
	unixTime   = regexp.MustCompile(`^(\d{9,13}|\d{16}|\d{19})(\.\d+)?$`)
	endsInZone = regexp.MustCompile(`(:\d\d|\d{6}).*(Z|UT|[A-Z]{2}T|[-+]\d)`)
)

// kilometresPerHour reads a speed limit, which may name another unit. It returns 0 for none.
func kilometresPerHour(text string) float64 {
	number, unit, found := textfile.CutUnit(text)
	limit, _ := textfile.ParseDecimal(number)
	if found {
		return math.Round(limit * textfile.SpeedUnits[unit] * 3.6)
	}
	return limit
}

func position(latitude, longitude float64) (geo.Position, error) {
	p := geo.Position{Latitude: latitude, Longitude: longitude}
	if p == (geo.Position{}) {
		return p, errors.New("its position is 0,0")
	}
	const southmostRoad = -56 // the Americas' longitudes, as latitudes, lie beyond
	if latitude < southmostRoad && swap(p).Validate() == nil {
		return p, fmt.Errorf("its latitude is %g and its longitude %g: the axes seem to be swapped", latitude, longitude)
	}
	return p, p.Validate()
}

// note joins texts for an operator to read, without repeats.
func note(texts ...string) string {
	var all string
	for _, text := range texts {
		text = strings.Join(strings.FieldsFunc(text, func(c rune) bool { return unicode.IsSpace(c) || unicode.IsControl(c) }), " ")
		if all == "" {
			all = text
		} else if len(all) < maxNote && !strings.Contains(all, text) {
			all += "; " + text
		}
	}
	if len(all) > maxNote {
		return strings.ToValidUTF8(all[:maxNote], "") + "…"
	}
	return all
}

// compass has the bearings of both formats' directions, in lower case.
var compass = map[string]float64{
	"northbound": 0, "northeastbound": 45, "eastbound": 90, "southeastbound": 135,
	"southbound": 180, "southwestbound": 225, "westbound": 270, "northwestbound": 315,
}
