package read

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/source/feed/record"
	"github.com/tilecast/tilecast/pkg/geo"
)

// through returns the place that runs through the coordinates of some elements,
// or none if one of them has no coordinates.
func through(elements ...*element) ([]record.Place, error) {
	var line []geo.Position
	for _, e := range elements {
		north, east := e.find("latitude"), e.find("longitude")
		if north == nil && east == nil {
			return nil, nil
		}
		latitude, northErr := textfile.ParseDegrees(north.value(), textfile.Latitude)
		longitude, eastErr := textfile.ParseDegrees(east.value(), textfile.Longitude)
		if northErr != nil || eastErr != nil {
			return nil, fmt.Errorf("%s: latitude %s and longitude %s are not both numbers of degrees", e.name, textfile.Quote(north.value()), textfile.Quote(east.value()))
		}
		p, err := position(latitude, longitude)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", e.name, err)
		}
		line = append(line, p)
	}
	if line = slices.Compact(line); len(line) == 0 {
		return nil, nil
	}
	return []record.Place{{Line: line, Sparse: len(line) > 1}}, nil
}

// degrees matches the names of WGS84 and ETRS89, which differ by less than a metre, and projected those of maps on them.
var (
	degrees   = regexp.MustCompile(`(?i)^$|4326|4258|4979|4937|WGS.?84|ETRS.?89|CRS.?84`)
	projected = regexp.MustCompile(`(?i)UTM|TM\d|LAEA|LCC|Mercator`)
	crs84     = regexp.MustCompile(`(?i)CRS.?84`)
)

var decimalComma = regexp.MustCompile(`(\d),(\d)`)

// gmlLine reads a posList, which has the latitude first, or GML 2's coordinates, which have it second.
// The enclosing element, which may be nil, can name the reference system.
func gmlLine(e, enclosing *element) ([]geo.Position, error) {
	list := e.find("posList", "coordinates")
	setting := func(name string) string {
		return cmp.Or(e.attribute(name), list.attribute(name), e.child(name).value(), enclosing.attribute(name))
	}
	system := setting("srsName")
	if !degrees.MatchString(system) || projected.MatchString(system) {
		return nil, fmt.Errorf("srsName: %s is not WGS84 or ETRS89 in degrees", textfile.Quote(system))
	}
	text := list.value()
	if !strings.Contains(text, ".") { // no road lies on whole degrees
		text = decimalComma.ReplaceAllString(text, "$1.$2")
	}
	var numbers []float64
	for number := range strings.FieldsFuncSeq(text, func(c rune) bool { return c == ',' || unicode.IsSpace(c) }) {
		n, err := textfile.ParseDecimal(number)
		if err != nil {
			return nil, fmt.Errorf("posList: %w", err)
		}
		numbers = append(numbers, n)
	}
	// repeats tells how many numbers make a position, since the second lies near the first.
	repeats := func(size int) bool {
		return len(numbers) > size+1 && math.Abs(numbers[size]-numbers[0]) < 1 && math.Abs(numbers[size+1]-numbers[1]) < 1
	}
	size, north := 2, 0
	if first, _, _ := strings.Cut(text, " "); setting("srsDimension") == "3" || strings.Count(first, ",") == 2 || repeats(3) && !repeats(2) {
		size = 3
	}
	if len(numbers) == 0 || len(numbers)%size != 0 {
		return nil, fmt.Errorf("posList: %d numbers do not make positions of %d", len(numbers), size)
	}
	if list.name == "coordinates" || crs84.MatchString(system) {
		north = 1
	}
	line := make([]geo.Position, 0, len(numbers)/size)
	for pair := range slices.Chunk(numbers, size) {
		p, err := position(pair[north], pair[1-north])
		if err != nil {
			return nil, fmt.Errorf("posList: %w", err)
		}
		line = append(line, p)
	}
	return slices.Compact(line), nil
}

// gmlLines leaves out the line of a whole road, along which alongElement measures.
func (c country) gmlLines(e *element) (places []record.Place, err error) {
	for _, gml := range e.all("gmlLineString", "linearElement") {
		if gml.name == "linearElement" {
			continue
		}
		line, err := gmlLine(gml, e)
		if err != nil {
			return nil, err
		}
		if c.swapped(line[0], e) {
			swapAll(line)
		}
		places = append(places, record.Place{Line: line, Sparse: len(line) == 2})
	}
	return places, nil
}

func swap(p geo.Position) geo.Position {
	return geo.Position{Latitude: p.Longitude, Longitude: p.Latitude}
}

func swapAll(line []geo.Position) {
	for i, p := range line {
		line[i] = swap(p)
	}
}

// unswap corrects a place whose latitude and longitude are plainly each other's, by the country.
func (c country) unswap(p record.Place) {
	if !c.swapped(p.Line[0], nil) {
		return
	}
	if swapAll(p.Line); p.Area != nil {
		p.Area.Center = swap(p.Area.Center)
		for _, ring := range p.Area.Rings {
			swapAll(ring)
		}
	}
}

// swapped reports whether p is plainly longitude first, by the location's other coordinates or else by the country.
func (c country) swapped(p geo.Position, location *element) bool {
	const near = 200_000
	if other, _ := through(location); len(other) > 0 {
		return geo.Distance(p, other[0].Line[0]) > near && geo.Distance(swap(p), other[0].Line[0]) < near
	}
	p = swap(p)
	return europe()[c] != nil && p.Latitude > 35 && p.Latitude < 72 && p.Longitude > -11 && p.Longitude < 32
}

func (c country) area(e *element) (places []record.Place, err error) {
	for _, polygon := range e.all("gmlPolygon") {
		ring, err := gmlLine(polygon.child("exterior"), polygon)
		if err != nil {
			return nil, err
		}
		if c.swapped(ring[0], e) {
			swapAll(ring)
		}
		outline := geo.Area{Shape: geo.Polygon, Center: ring[0], Rings: [][]geo.Position{slices.Compact(append(ring, ring[0]))}}
		if err := outline.Validate(); err != nil {
			return nil, fmt.Errorf("gmlPolygon: %w", err)
		}
		outline.Center = outline.Enclosing().Center
		places = append(places, record.Place{Line: []geo.Position{outline.Center}, Area: &outline})
	}
	circle := e.find("tpegAreaLocation", "openlrAreaLocationReference")
	if radius, ok := circle.find("radius", "openlrRadius").number(); ok && radius > 0 && len(places) == 0 {
		if places, err = through(circle); len(places) > 0 {
			places[0].Area = new(geo.NewCircle(places[0].Line[0], radius))
		}
	}
	return places, err
}
