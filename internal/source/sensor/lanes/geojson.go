package lanes

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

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
	var root geoJSON
	if text = bytes.TrimRight(text, "\x1a\x00"); bytes.HasPrefix(bytes.TrimSpace(text), []byte("[")) {
		err = json.Unmarshal(text, &root.Features)
	} else {
		err = json.Unmarshal(text, &root)
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: %w", 1+bytes.Count(text[:syntax.Offset], []byte("\n")), err)
	}
	if err != nil || root.Type == "" && root.Features == nil {
		return errFormat
	}
	if err := geo.CheckCRS(root.CRS); err != nil {
		return err
	}
	if root.Features == nil {
		root.Features = []geoJSON{root}
	}
	for i, feature := range root.Features {
		properties := map[string]string{}
		for key, value := range feature.Properties {
			if value != nil {
				properties[strings.ToLower(strings.TrimSpace(key))] = strings.ToLower(strings.TrimSpace(fmt.Sprint(value)))
			}
		}
		geometry := cmp.Or(feature.Geometry, &feature)
		if err := cmp.Or(geo.CheckCRS(feature.CRS), geo.CheckCRS(geometry.CRS), d.addGeometry(geometry, properties)); err != nil {
			return fmt.Errorf("feature %d: %w", i+1, err)
		}
	}
	return nil
}

func (d *draft) addGeometry(g *geoJSON, properties map[string]string) error {
	var lines [][][]json.Number
	var err error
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

func (d *draft) addDrawn(center []Point, properties map[string]string) (err error) {
	name := cmp.Or(properties["kind"], properties["subtype"], properties["footway"], properties["highway"], properties["type"])
	if slices.Contains([]string{"stop", "stop_line", "stopline", "traffic_signals", "give_way"}, name) && len(center) > 0 {
		d.addStopLine(center)
		return nil
	}
	if len(center) < 2 {
		d.skip(errors.New(`a single point is no lane; one with "kind": "stop" marks a stop line`))
		return nil
	}
	kind, known := kindNamed(name)
	if !known && properties["kind"] != "" {
		return fmt.Errorf("the kind is %q: want road, motorway, crossing, footway, cycleway, parking or stop", name)
	}
	lane := Lane{Kind: kind, Center: center, Widths: []float64{laneWidth}, TwoWay: isNo(properties["oneway"]), Ramp: strings.HasSuffix(name, "_link")}
	if width := properties["width"]; width != "" {
		if lane.Widths[0], err = parseWidth(width); err != nil {
			return err
		}
	}
	lane.Layer, _ = strconv.Atoi(properties["layer"])
	d.lanes = append(d.lanes, lane)
	return nil
}

// addStopLine marks each lane that a line crosses, and none that it only touches.
func (d *draft) addStopLine(line []Point) {
	points := resample(line, int(min(pathLength(line), maxWidth))+2)
	d.stops = append(d.stops, points[1:len(points)-1]...)
}
