package lanes

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/roads/osmfile"
	"github.com/tilecast/tilecast/pkg/geo"
)

// Range is how far from the origin the roads of an OpenStreetMap file are kept, in metres.
const Range = 2000.0

const laneWidth = 3.5

var errFormat = errors.New(`this is not lanelet2, OpenStreetMap or GeoJSON. A lane in GeoJSON is such as ` +
	`{"type":"Feature","properties":{"width":3.5},"geometry":{"type":"LineString","coordinates":[[11.3467,44.4942],[11.3487,44.4942]]}}`)

// draft collects a file's lanes.
type draft struct {
	origin geo.Position
	lanes  []Lane
	stops  []Point
	// nearest is the distance from the origin of the nearest point read.
	nearest float64
	skip    func(error)
}

func (d *draft) point(p geo.Position) Point {
	x, y := geo.Offset(d.origin, p)
	d.nearest = min(d.nearest, math.Hypot(x, y))
	return Point{x, y}
}

// Load reads a file. Skip is told of each lane that is left out, and why.
func Load(path string, origin geo.Position, skip func(error)) (*Map, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	m, err := Read(file, origin, skip)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}

// Read tells the format by the content, which may be gzipped.
func Read(r io.Reader, origin geo.Position, skip func(error)) (*Map, error) {
	raw, err := textfile.Gunzip(r)
	if err != nil {
		return nil, err
	}
	d := &draft{origin: origin, nearest: math.Inf(1), skip: skip}
	if err := d.read(raw); err != nil {
		return nil, err
	}
	m, err := New(d.lanes, d.stops)
	if err == nil {
		for _, s := range m.Segments {
			d.nearest = min(d.nearest, s.Start.Length())
		}
	}
	if d.nearest > Range && !math.IsInf(d.nearest, 1) {
		return nil, fmt.Errorf("the map is %.1f km from the origin %v: the origin is wrong, or latitude and longitude are swapped", d.nearest/1000, origin)
	}
	return m, err
}

func (d *draft) read(raw *bufio.Reader) error {
	start, _ := raw.Peek(raw.Size())
	if osmfile.IsPBF(start[:min(len(start), osmfile.StartBytes)]) {
		return d.readOSM(raw, true)
	}
	// Zeros and byte-order marks are passed over, so that this holds for UTF-16 too.
	switch start = bytes.TrimLeft(start, "\xef\xbb\xbf\xfe\xff\x00\x1e \t\r\n"); {
	case bytes.HasPrefix(start, []byte("<")):
		return d.readOSM(raw, false)
	case len(start) > 0 && strings.ContainsRune("{[/", rune(start[0])):
		return d.readGeoJSON(textfile.NewReader(raw))
	}
	return errFormat
}

// kindNamed reads lanelet2's subtypes and OpenStreetMap's highway values.
func kindNamed(name string) (Kind, bool) {
	name = strings.ToLower(strings.TrimSpace(name))
	has := func(parts ...string) bool {
		for _, part := range parts {
			if strings.Contains(name, part) {
				return true
			}
		}
		return false
	}
	switch {
	case has("crosswalk", "crossing", "zebra"):
		return Crossing, true
	case has("walk", "foot", "cycle", "bike", "pedestrian", "path", "stairs", "steps", "bridleway", "island", "rail", "tram"):
		return Path, true
	case has("parking", "shoulder", "play_street", "living_street", "service", "bus_stop"):
		return Parking, true
	case has("highway", "motorway", "freeway", "emergency_lane"):
		return Motorway, true
	}
	return Road, has("road", "lane", "street", "trunk", "primary", "secondary", "tertiary", "residential", "unclassified")
}

// parseWidth reads metres, or another unit that it names.
func parseWidth(s string) (float64, error) {
	number, unit, _ := textfile.CutUnit(s)
	width, err := textfile.ParseDecimal(number)
	if width *= textfile.LengthUnits[cmp.Or(unit, "m")]; err != nil || width < 0.5 || width > maxWidth {
		return 0, fmt.Errorf("the width is %s: want metres from 0.5 to %.0f", textfile.Quote(s), maxWidth)
	}
	return width, nil
}

func isNo(v string) bool {
	return slices.Contains([]string{"no", "n", "false", "0"}, strings.ToLower(strings.TrimSpace(v)))
}
