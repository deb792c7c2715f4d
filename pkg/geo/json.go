package geo

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

const wantArea = `want {"shape":"circle","radius":m}, {"shape":"rectangle"|"ellipse","a":m,"b":m,"azimuth":degrees}, ` +
	`a GeoJSON Polygon, or a GeoJSON LineString with "width":m`

// ParseArea reads and validates an area around center, in one of these forms:
//
//	{"shape":"circle","radius":200}
//	{"shape":"rectangle","a":500,"b":20,"azimuth":45}
//	{"shape":"ellipse","a":500,"b":100,"azimuth":45}
//	{"type":"Polygon","coordinates":[[[11.32,44.50],[11.33,44.50],[11.33,44.51],[11.32,44.50]]]}
//	{"type":"LineString","coordinates":[[11.32,44.50],[11.33,44.51]],"width":30}
//
// Numbers may be in quotes and names in any letter case. A Feature, or a
// collection or multi-geometry of one member, stands for that member, as map
// editors export them, and a MultiLineString for the one line that its parts
// make. An unknown field is refused by name, as is a crs other than WGS84.
func ParseArea(center Position, data []byte) (Area, error) {
	o, err := parseObject(data)
	if err != nil {
		return Area{}, err
	}
	if o, err = o.unwrap(); err != nil {
		return Area{}, err
	}
	a := Area{Center: center}
	switch kind := o.kind(); kind {
	case "circle":
		err = first(o.only("radius"), o.number("radius", &a.A))
	case "rectangle", "ellipse":
		a.Shape = Shape(slices.Index(shapeNames[:], kind))
		err = first(o.only("a", "b", "azimuth"), o.number("a", &a.A), o.number("b", &a.B))
		if err == nil && o["azimuth"] != nil {
			err = o.number("azimuth", &a.Azimuth)
		}
		if a.Azimuth < 0 && a.Azimuth >= -360 {
			a.Azimuth += 360
		}
	case "polygon", "multipolygon":
		a.Shape = Polygon
		err = first(o.only("coordinates"), o.rings(&a.Rings))
	case "linestring", "multilinestring", "road":
		a.Shape = Road
		err = first(o.only("coordinates", "width"), o.line(&a.Line, true), o.number("width", &a.Width))
	case "":
		err = errors.New("area.shape is missing: " + wantArea)
	default:
		err = fmt.Errorf("area.shape or area.type is %.40q: %s", kind, wantArea)
	}
	if err == nil {
		err = a.Validate()
	}
	for i := 0; err == nil && i < len(a.Rings); i++ {
		err = checkWinding(a.Rings[i])
	}
	if err == nil && len(a.Rings) > 0 {
		err = checkInside(a.Rings)
	}
	if err != nil {
		return Area{}, err
	}
	return a, nil
}

// UnmarshalJSON is ParseArea. The JSON has no centre, so a keeps its own.
func (a *Area) UnmarshalJSON(data []byte) error {
	read, err := ParseArea(a.Center, data)
	if err == nil {
		*a = read
	}
	return err
}

// MarshalJSON writes what ParseArea reads, which leaves the centre out.
func (a Area) MarshalJSON() ([]byte, error) {
	var out struct {
		Shape       string   `json:"shape,omitempty"`
		Radius      float64  `json:"radius,omitempty"`
		A           float64  `json:"a,omitempty"`
		B           float64  `json:"b,omitempty"`
		Azimuth     *float64 `json:"azimuth,omitempty"`
		Type        string   `json:"type,omitempty"`
		Coordinates any      `json:"coordinates,omitempty"`
		Width       float64  `json:"width,omitempty"`
	}
	switch a.Shape {
	case Circle:
		out.Shape, out.Radius = a.Shape.String(), a.A
	case Rectangle, Ellipse:
		out.Shape, out.A, out.B, out.Azimuth = a.Shape.String(), a.A, a.B, &a.Azimuth
	case Polygon:
		rings := make([][][2]float64, len(a.Rings))
		for i, ring := range a.Rings {
			rings[i] = coordinates(ring)
			if len(ring) > 0 && ring[0] != ring[len(ring)-1] {
				rings[i] = append(rings[i], rings[i][0])
			}
		}
		out.Type, out.Coordinates = "Polygon", rings
	case Road:
		out.Type, out.Coordinates, out.Width = "LineString", coordinates(a.Line), a.Width
	default:
		return nil, a.Validate()
	}
	return json.Marshal(out)
}

func coordinates(path []Position) [][2]float64 {
	pairs := make([][2]float64, len(path))
	for i, p := range path {
		pairs[i] = [2]float64{p.Longitude, p.Latitude}
	}
	return pairs
}

func first(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

// object is a JSON object with its names in lower case and its nulls left out.
type object map[string]json.RawMessage

func parseObject(data []byte) (object, error) {
	var raw object
	if err := json.Unmarshal(data, &raw); err != nil {
		return nil, errors.New("area is not a JSON object: " + wantArea)
	}
	o := make(object, len(raw))
	for name, value := range raw {
		lower := strings.ToLower(name)
		if o[lower] != nil {
			return nil, fmt.Errorf("area.%.40s is given twice", lower)
		}
		if string(value) != "null" {
			o[lower] = value
		}
	}
	return o, nil
}

func (o object) kind() string {
	value := o["shape"]
	if value == nil {
		value = o["type"]
	}
	return strings.ToLower(string(bytes.Trim(value, `" `)))
}

// only refuses every field but those named and those that any shape may have.
func (o object) only(fields ...string) error {
	for _, name := range slices.Sorted(maps.Keys(o)) {
		if name != "shape" && name != "type" && name != "bbox" && name != "crs" && !slices.Contains(fields, name) {
			return fmt.Errorf("area has the unknown field %.40q: a %s has %s", name, o.kind(), strings.Join(fields, ", "))
		}
	}
	return nil
}

func (o object) number(field string, into *float64) error {
	if o[field] == nil {
		return fmt.Errorf("area.%s is missing: want metres above 0", field)
	}
	text := string(bytes.Trim(o[field], `" `))
	var ok bool
	if *into, ok = parseDecimal(text); !ok {
		return fmt.Errorf("area.%s is %.40s: want a number", field, o[field])
	}
	if whole, rest, _ := strings.Cut(text, ","); len(rest) == 3 && whole != "0" && field != "azimuth" {
		return fmt.Errorf("area.%s is %.40s, where the comma could mark decimals or thousands: write it without one", field, o[field])
	}
	return nil
}

// members returns the elements of coordinates, through a multi-geometry of one.
func (o object) members() ([]json.RawMessage, error) {
	members, err := elements("area.coordinates", o["coordinates"])
	if err != nil || !strings.HasPrefix(o.kind(), "multi") {
		return members, err
	}
	if len(members) != 1 {
		return nil, fmt.Errorf("area.coordinates is a %s of %d parts: want one, so send each part on its own", o.kind(), len(members))
	}
	return elements("area.coordinates[0]", members[0])
}

func (o object) rings(into *[][]Position) error {
	members, err := o.members()
	if err != nil {
		return err
	}
	rings, err := parsePaths(members)
	for i, ring := range rings {
		if len(ring) > 0 && ring[0] != ring[len(ring)-1] {
			rings[i] = append(ring, ring[0])
		}
	}
	*into = drawnOnce(rings)
	return err
}

// parsePaths reads the rings of a polygon, or the parts of a MultiLineString.
func parsePaths(members []json.RawMessage) ([][]Position, error) {
	paths := make([][]Position, len(members))
	for i, member := range members {
		field := fmt.Sprintf("area.coordinates[%d]", i)
		positions, err := elements(field, member)
		if err == nil {
			paths[i], err = parsePath(field, positions)
		}
		if err != nil {
			return nil, err
		}
	}
	return paths, nil
}

func elements(field string, data []byte) ([]json.RawMessage, error) {
	if data == nil {
		return nil, fmt.Errorf("%s is missing: want an array, as in GeoJSON", field)
	}
	var members []json.RawMessage
	if json.Unmarshal(data, &members) != nil {
		return nil, fmt.Errorf("%s is %.40s: want an array, as in GeoJSON", field, data)
	}
	if len(members) > MaxVertices {
		return nil, fmt.Errorf("%s is %w: the limit is %d positions", field, ErrTooLarge, MaxVertices)
	}
	return members, nil
}

func parsePath(field string, members []json.RawMessage) ([]Position, error) {
	path := make([]Position, len(members))
	var pair []json.RawMessage
	for i, member := range members {
		ok := json.Unmarshal(member, &pair) == nil && len(pair) >= 2 && len(pair) <= 4 // altitude and measure may follow
		if ok {
			path[i].Longitude, ok = parseDecimal(string(bytes.Trim(pair[0], `"`)))
		}
		if ok {
			path[i].Latitude, ok = parseDecimal(string(bytes.Trim(pair[1], `"`)))
		}
		if !ok {
			return nil, fmt.Errorf("%s[%d] is %.40s: want [longitude, latitude]", field, i, member)
		}
		// Web maps, and Geometry, let longitudes run on across the antimeridian.
		if longitude := path[i].Longitude; longitude >= -360 && longitude <= 360 {
			path[i].Longitude = wrap(longitude)
		}
	}
	return path, nil
}
