package geo

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// ParseLine reads a GeoJSON LineString and keeps its direction. As in ParseArea,
// a Feature or a collection of one stands for its member. The parts of a
// MultiLineString, or a collection's lines, are joined, each to the one that
// starts where it ends. Errors begin with field.
func ParseLine(field string, data []byte) ([]Position, error) {
	line, err := parseLine(data)
	if err != nil {
		return nil, renamed{field, err}
	}
	return line, nil
}

func parseLine(data []byte) (line []Position, err error) {
	o, err := parseObject(data)
	if err == nil {
		o, err = o.unwrap()
	}
	if err != nil {
		return nil, err
	}
	if kind := o.kind(); kind != "" && kind != "multipoint" && !strings.HasSuffix(kind, "linestring") {
		return nil, fmt.Errorf("area.type is %.40q: want a LineString", kind)
	}
	if err := o.line(&line, false); err != nil {
		return nil, err
	}
	for i, p := range line {
		if err := validateOnMap(p); err != nil {
			return nil, fmt.Errorf("area.coordinates[%d], which is [longitude, latitude]: %w", i, err)
		}
	}
	return line, nil
}

// renamed is an error about an area, told of another field.
type renamed struct {
	field string
	error
}

func (r renamed) Error() string { return r.field + strings.TrimPrefix(r.error.Error(), "area") }
func (r renamed) Unwrap() error { return r.error }

// degreesOnWGS84 matches the names of WGS84, and of ETRS89, which lies within a metre of it.
var degreesOnWGS84 = regexp.MustCompile(`(?i)(^|[:/#])(CRS:?84h?|WGS ?84|4326|4979|4258)/?$`)

// CheckCRS refuses a GeoJSON crs member, as GIS programs still write it, unless
// it is absent or names longitude and latitude on WGS84.
func CheckCRS(crs json.RawMessage) error {
	if crs == nil || string(crs) == "null" {
		return nil
	}
	name := crs
	if o, err := parseObject(crs); err == nil {
		properties, _ := parseObject(o["properties"])
		for _, key := range []string{"href", "code", "name"} {
			if properties[key] != nil {
				name = properties[key]
			}
		}
	}
	text := string(name)
	_ = json.Unmarshal(name, &text) // a code is a number, and stays as it is written
	if !degreesOnWGS84.MatchString(strings.TrimSpace(text)) {
		return fmt.Errorf("crs is %.80q: want CRS84 or EPSG:4326, so export the geometry in WGS84", text)
	}
	return nil
}

// unwrap returns the geometry inside Features and collections of one, with the
// width that stands beside it or among its properties.
func (o object) unwrap() (object, error) {
	var width json.RawMessage
	for {
		if err := CheckCRS(o["crs"]); err != nil {
			return nil, fmt.Errorf("area.%w", err)
		}
		if width == nil {
			width = o["width"]
		}
		field, inner := "geometry", o["geometry"]
		switch kind := o.kind(); kind {
		case "feature":
			if properties, _ := parseObject(o["properties"]); width == nil {
				width = properties["width"]
			}
		case "featurecollection", "geometrycollection":
			if field = "geometries"; kind == "featurecollection" {
				field = "features"
			}
			var members []json.RawMessage
			_ = json.Unmarshal(o[field], &members) // what is no list has none
			if len(members) == 1 {
				inner = members[0]
			} else if inner = asParts(members); inner == nil {
				return nil, fmt.Errorf("area.%s has %d %[1]s: want exactly one, or the parts of one line with one width", field, len(members))
			}
		default:
			if width != nil && o["width"] == nil && strings.HasSuffix(kind, "linestring") {
				o["width"] = width
			}
			return o, nil
		}
		var err error
		if o, err = parseObject(inner); err != nil {
			return nil, fmt.Errorf("area.%s is not a JSON object: want a Polygon or a LineString", field)
		}
	}
}

// asParts makes a MultiLineString of a collection's members, or returns nil unless all are LineStrings of one width.
func asParts(members []json.RawMessage) (multi json.RawMessage) {
	if len(members) == 0 || len(members) > maxParts {
		return nil
	}
	var parts []json.RawMessage
	var width json.RawMessage
	for i, member := range members {
		o, err := parseObject(member)
		if err == nil && !strings.HasSuffix(o.kind(), "collection") {
			o, err = o.unwrap()
		}
		if err != nil || o.kind() != "linestring" || i > 0 && string(o["width"]) != string(width) {
			return nil
		}
		parts, width = append(parts, o["coordinates"]), o["width"]
	}
	multi, _ = json.Marshal(map[string]any{"type": "MultiLineString", "coordinates": parts, "width": width}) // all of it has been parsed
	return multi
}

// line reads a LineString, or the one line that a MultiLineString's parts make.
func (o object) line(into *[]Position, mayReverse bool) error {
	members, err := elements("area.coordinates", o["coordinates"])
	if err != nil {
		return err
	}
	if o.kind() != "multilinestring" {
		*into, err = parsePath("area.coordinates", members)
		return err
	}
	parts, err := parsePaths(members)
	if err == nil {
		*into, err = join(parts, mayReverse)
	}
	return err
}

const (
	// maxJoint is how many metres apart the ends of two parts may be, for coordinates that were rounded.
	maxJoint = 1
	maxParts = 1000
)

// join chains parts end to end, in whatever order they come.
func join(parts [][]Position, mayReverse bool) ([]Position, error) {
	if len(parts) > maxParts {
		return nil, fmt.Errorf("area.coordinates is %w: the limit is %d parts", ErrTooLarge, maxParts)
	}
	if parts = slices.DeleteFunc(parts, func(part []Position) bool { return len(part) == 0 }); len(parts) == 0 {
		return nil, nil
	}
	line, rest := parts[0], parts[1:]
	// The first pass extends the line at its end. The second turns everything round to extend its start.
	for range 2 {
		for {
			end := line[len(line)-1]
			i := slices.IndexFunc(rest, func(part []Position) bool {
				return meet(end, part[0]) || mayReverse && meet(end, part[len(part)-1])
			})
			if i < 0 {
				break
			}
			if !meet(end, rest[i][0]) {
				slices.Reverse(rest[i])
			}
			line, rest = append(line, rest[i][1:]...), slices.Delete(rest, i, i+1)
		}
		slices.Reverse(line)
		for _, part := range rest {
			slices.Reverse(part)
		}
	}
	if len(rest) > 0 {
		return nil, fmt.Errorf("area.coordinates is a multilinestring of %d parts, and the one from latitude,longitude %v does not continue the others: "+
			"want one line, so send each part on its own", len(parts), rest[0][0])
	}
	return line, nil
}

func meet(a, b Position) bool {
	return max(a.Latitude-b.Latitude, b.Latitude-a.Latitude) < 1e-4 && Distance(a, b) <= maxJoint
}

// drawnOnce takes out the repetitions of a ring that was drawn several times,
// in one path or in several. Each repetition would turn its inside out.
func drawnOnce(rings [][]Position) (once [][]Position) {
	seen := map[string]bool{}
	for _, ring := range rings {
		if len(ring) > 1 {
			corners := open(slices.Compact(slices.Clone(ring)))
			if n := 1 + slices.Index(corners[1:], corners[0]); n >= 3 && len(corners)%n == 0 && slices.Equal(corners[n:], corners[:len(corners)-n]) {
				ring = corners[:n+1]
			}
		}
		if key := fmt.Sprint(ring); !seen[key] {
			seen[key], once = true, append(once, ring)
		}
	}
	return once
}

// minWidth is about a metre, in degrees.
const minWidth = 1e-5

// addCrossings adds where a ring crosses the parallel y, by the longitude that
// lies nearest to x: +1 for each side that runs north, -1 for each that runs south.
func addCrossings(crossings map[float64]int, ring []Position, y, x float64) {
	for j, to := range ring[1:] {
		if from := ring[j]; (from.Latitude > y) != (to.Latitude > y) {
			at := beside(x, from.Longitude) + wrap(to.Longitude-from.Longitude)*(y-from.Latitude)/(to.Latitude-from.Latitude)
			crossings[at] += cmp.Compare(to.Latitude, from.Latitude)
		}
	}
}

// checkInside refuses rings that go round an area and yet have no inside, since
// the outline is drawn there and back, or once more as its own hole.
func checkInside(rings [][]Position) error {
	const parallels = 32
	byLatitude := func(a, b Position) int { return cmp.Compare(a.Latitude, b.Latitude) }
	south, north := slices.MinFunc(rings[0], byLatitude).Latitude, slices.MaxFunc(rings[0], byLatitude).Latitude
	var surrounds bool
	for i := range parallels {
		crossings := map[float64]int{}
		for _, ring := range rings {
			addCrossings(crossings, ring, south+(north-south)*(float64(i)+0.5)/parallels, rings[0][0].Longitude)
		}
		winding, longitudes := 0, slices.Sorted(maps.Keys(crossings))
		for j := 1; j < len(longitudes); j++ {
			winding += crossings[longitudes[j-1]]
			width := longitudes[j] - longitudes[j-1]
			if winding%2 != 0 && width > minWidth {
				return nil
			}
			surrounds = surrounds || width > 10*minWidth
		}
	}
	if surrounds {
		return errors.New("area.coordinates has no inside, since the outline runs over itself twice: draw it once, or give a LineString with a width")
	}
	return nil
}

// checkWinding refuses a ring that goes round some of its inside twice, as a
// five-pointed star does: that part would count as outside. It looks along up
// to 256 parallels, which run between the ring's corners.
func checkWinding(ring []Position) error {
	const parallels = 256
	latitudes := make([]float64, len(ring))
	for i, p := range ring {
		latitudes[i] = p.Latitude
	}
	slices.Sort(latitudes)
	latitudes = slices.Compact(latitudes)
	for i := 1; i < len(latitudes); i += 1 + len(latitudes)/parallels {
		y := (latitudes[i-1] + latitudes[i]) / 2
		crossings := map[float64]int{}
		addCrossings(crossings, ring, y, ring[0].Longitude)
		winding, west := 0, 0.0
		for _, x := range slices.Sorted(maps.Keys(crossings)) {
			if winding != 0 && winding%2 == 0 && x-west > minWidth {
				return fmt.Errorf("area.coordinates has a ring that crosses itself and goes twice round [%.6f, %.6f]: draw the outline once", wrap((west+x)/2), y)
			}
			winding, west = winding+crossings[x], x
		}
	}
	return nil
}
