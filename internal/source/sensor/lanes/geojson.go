package lanes

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/pkg/geo"
)

// geoJSON is a collection, a feature or a geometry.
type geoJSON struct {
	Type                 string
	Features, Geometries []geoJSON
	Geometry             *geoJSON
	Coordinates          json.RawMessage
	Properties           map[string]any
	CRS                  json.RawMessage
}

func (d *draft) readGeoJSON(r io.Reader) error {
	text, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	// One feature may follow another, as osmium and ogr2ogr write a sequence.
	text = textfile.StrictJSON(bytes.ReplaceAll(bytes.TrimRight(text, "\x1a\x00"), []byte("\x1e"), nil))
	var features []geoJSON
	for values := json.NewDecoder(bytes.NewReader(text)); ; {
		var root geoJSON
		into := any(&root)
		if bytes.HasPrefix(bytes.TrimSpace(text[values.InputOffset():]), []byte("[")) {
			into = &root.Features
		}
		err := values.Decode(into)
		syntax, _ := errors.AsType[*json.SyntaxError](err)
		switch {
		case errors.Is(err, io.EOF):
			return d.addFeatures(features)
		case errors.Is(err, io.ErrUnexpectedEOF):
			return errors.New("the JSON is cut short")
		case syntax != nil:
			return fmt.Errorf("line %d: %w", 1+bytes.Count(text[:min(int(syntax.Offset), len(text))], []byte("\n")), err)
		case err != nil, root.Type == "" && root.Features == nil:
			return errFormat
		case root.Features == nil:
			root.Features = []geoJSON{root}
		}
		if err := geo.CheckCRS(root.CRS); err != nil {
			return err
		}
		features = append(features, root.Features...)
	}
}

func (d *draft) addFeatures(features []geoJSON) error {
	for i, feature := range features {
		var properties osm.Tags
		for _, key := range slices.Sorted(maps.Keys(feature.Properties)) {
			value := strings.ToLower(strings.TrimSpace(fmt.Sprint(feature.Properties[key])))
			if feature.Properties[key] != nil && !textfile.IsBlank(value) {
				properties = append(properties, osm.Tag{Key: strings.ToLower(strings.TrimSpace(key)), Value: value})
			}
		}
		if err := cmp.Or(geo.CheckCRS(feature.CRS), d.addGeometry(cmp.Or(feature.Geometry, &feature), properties)); err != nil {
			return fmt.Errorf("feature %d: %w", i+1, err)
		}
	}
	return nil
}

func (d *draft) addGeometry(g *geoJSON, properties osm.Tags) error {
	var lines [][][]json.Number
	err := geo.CheckCRS(g.CRS)
	if err != nil {
		return err
	}
	switch strings.ToLower(g.Type) {
	case "point":
		lines = [][][]json.Number{{nil}}
		err = json.Unmarshal(g.Coordinates, &lines[0][0])
	case "linestring":
		lines = [][][]json.Number{nil}
		err = json.Unmarshal(g.Coordinates, &lines[0])
	case "multilinestring":
		err = json.Unmarshal(g.Coordinates, &lines)
	case "geometrycollection":
		for i := range g.Geometries {
			err = cmp.Or(err, d.addGeometry(&g.Geometries[i], properties))
		}
		return err
	default:
		d.skip(fmt.Errorf("a %s is no lane: draw a line along the lane's middle, in driving order", g.Type))
	}
	if err != nil {
		return fmt.Errorf("the coordinates do not fit a %s", g.Type)
	}
	for _, line := range lines {
		var center []Point
		for _, pair := range line {
			if len(pair) < 2 {
				return errors.New("a position is not [longitude, latitude]")
			}
			p, err := geo.ParsePosition(pair[1].String(), pair[0].String())
			if err != nil {
				return err
			}
			center = append(center, d.point(p))
		}
		if err := d.addDrawn(center, properties); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) addDrawn(center []Point, properties osm.Tags) error {
	own := cmp.Or(properties.Find("kind"), properties.Find("subtype"))
	name := cmp.Or(own, properties.Find("footway"), properties.Find("highway"), properties.Find("type"))
	if slices.Contains([]string{"stop", "stop_line", "stopline", "traffic_signals", "give_way"}, name) && len(center) > 0 {
		d.addStopLine(center)
		return nil
	}
	if len(center) < 2 {
		d.skip(errors.New(`a single point is no lane; one with "kind": "stop" marks a stop line`))
		return nil
	}
	kind, known := kindNamed(name)
	if !known && properties.HasTag("kind") {
		return fmt.Errorf("the kind is %q: want road, motorway, crossing, footway, cycleway, parking or stop", name)
	}
	// An export of OpenStreetMap has a line for each road, and most of those are two-way.
	lane, backward, isRoad := laneOf(properties)
	if own != "" || !isRoad {
		if own == "" && properties.HasTag("highway") && kind == Road {
			d.skip(fmt.Errorf("the highway %q is not open to cars", name))
			return nil
		}
		lane, backward = Lane{Kind: kind, Widths: []float64{laneWidth}, Ramp: strings.HasSuffix(name, "_link")}, false
		lane.Layer, _ = strconv.Atoi(properties.Find("layer"))
		for _, p := range properties {
			if err := applyDrawn(p, &lane, &backward); err != nil {
				return err
			}
		}
	}
	if lane.Center = center; backward {
		lane.Center = reversed(center)
	}
	d.lanes = append(d.lanes, lane)
	return nil
}

// applyDrawn gives a lane what one of its properties says of its width or direction.
func applyDrawn(p osm.Tag, lane *Lane, backward *bool) (err error) {
	key := textfile.Key(p.Key)
	if unit, is := strings.CutPrefix(strings.TrimPrefix(key, "lane"), "width"); is && (unit == "" || textfile.LengthUnits[unit] != 0) {
		if _, _, own := textfile.CutUnit(p.Value); !own {
			p.Value += unit
		}
		lane.Widths[0], err = parseWidth(p.Value)
		return err
	}
	// F, T and B are the values of shapefiles: from the line's start, towards it, and both.
	switch {
	case key == "twoway" || key == "bidirectional":
		lane.TwoWay = !isNo(p.Value)
	case key != "oneway" && key != "direction":
	case slices.Contains([]string{"-1", "reverse", "backward"}, p.Value), key == "oneway" && p.Value == "t":
		*backward = true
	case p.Value == "both", key == "oneway" && (isNo(p.Value) || slices.Contains([]string{"b", "reversible", "alternating"}, p.Value)):
		lane.TwoWay = true
	case key == "oneway" && !slices.Contains([]string{"yes", "y", "true", "1", "f", "forward"}, p.Value):
		return fmt.Errorf("%s is %q: want yes, no, or -1 for a line that is drawn against the traffic", p.Key, p.Value)
	}
	return nil
}

// addStopLine marks each lane that a line crosses, and none that it only touches.
func (d *draft) addStopLine(line []Point) {
	points := resample(line, int(min(pathLength(line), maxWidth))+2)
	d.stops = append(d.stops, points[1:len(points)-1]...)
}
