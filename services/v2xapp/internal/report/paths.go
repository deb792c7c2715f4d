package report

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// maxPoints bounds a zone, and all traces together, so that a request with
	// both stays within the 1 MiB that NATS carries between broker replicas.
	maxPoints = 5000
	// maxTraces is the most that a DENM holds.
	maxTraces = 7
)

// zone returns nil, or a line of at least two different positions.
func (f *fields) zone() []geo.Position {
	if f.values["zone"] == nil {
		return nil
	}
	zone := slices.Compact(f.path("zone", f.values["zone"], "in driving order"))
	switch {
	case len(zone) > maxPoints:
		f.fail("zone", "%w: it has %d points, and the limit is %d", geo.ErrTooLarge, len(zone), maxPoints)
	case len(zone) < 2:
		f.fail("zone", "needs at least two different positions; leave it out for a hazard at one point")
	default:
		return zone
	}
	return nil
}

// maxExactPoints limits trace, which goes into the DENM point for point.
const maxExactPoints = 40

// traces reads trace and traces, which lead to the event at a position.
func (f *fields) traces(at geo.Position) (first []*pb.EventPosition, further []*pb.Path) {
	points, count := 0, 0
	read := func(name string, raw json.RawMessage) []*pb.EventPosition {
		path := f.path(name, raw, "nearest to the event first")
		if len(path) == 0 {
			return nil
		}
		if name == "trace" && len(path) > maxExactPoints {
			f.fail(name, "%w: %d points; a DENM holds %d. Give it in traces to have it simplified", geo.ErrTooLarge, len(path), maxExactPoints)
		}
		f.checkNear(name, [][]geo.Position{path}, at)
		if points += len(path); points > maxPoints {
			f.fail(name, "%w: the limit is %d points in all traces together", geo.ErrTooLarge, maxPoints)
		}
		if count++; count > maxTraces {
			f.fail("traces", "%w: a DENM holds %d, and trace counts as one", geo.ErrTooLarge, maxTraces)
		}
		return eventPositions(path)
	}
	if raw := f.values["trace"]; raw != nil {
		first = read("trace", raw)
	}
	for i, raw := range f.traceList() {
		if path := read(fmt.Sprintf("traces[%d]", i), raw); path != nil {
			further = append(further, &pb.Path{Points: path})
		}
	}
	return first, further
}

// traceList splits traces, which is a list of paths, a MultiLineString or one LineString.
func (f *fields) traceList() (list []json.RawMessage) {
	raw := f.values["traces"]
	if raw == nil {
		return nil
	}
	var geometry struct {
		Type             string
		Coordinates, CRS json.RawMessage
	}
	if json.Unmarshal(raw, &geometry) == nil {
		if !strings.EqualFold(geometry.Type, "MultiLineString") {
			return []json.RawMessage{raw}
		}
		f.check("traces", geo.CheckCRS(geometry.CRS))
		raw = geometry.Coordinates
	}
	if json.Unmarshal(raw, &list) != nil {
		f.fail("traces", "give a list of up to %d traces, or a GeoJSON MultiLineString", maxTraces)
	}
	return list
}

// path reads a list of {latitude, longitude}, a list of [longitude, latitude]
// as in GeoJSON, or a GeoJSON LineString.
func (f *fields) path(name string, raw json.RawMessage, order string) []geo.Position {
	const form = `give a GeoJSON LineString or a list of {"latitude":…,"longitude":…}, %s`
	if raw[0] == '{' {
		line, err := geo.ParseLine(name, raw)
		f.check(name, err)
		return line
	}
	var points []json.RawMessage
	if json.Unmarshal(raw, &points) != nil {
		f.fail(name, form, order)
	}
	var path []geo.Position
	for i, point := range points {
		var named map[string]json.RawMessage
		var pair []json.RawMessage
		if json.Unmarshal(point, &named) == nil && len(named) == 2 && named["latitude"] != nil && named["longitude"] != nil {
			pair = []json.RawMessage{named["longitude"], named["latitude"]}
		} else if json.Unmarshal(point, &pair) != nil || len(pair) < 2 || len(pair) > 3 {
			f.fail(name, "point %d is no position; "+form, i+1, order)
			return nil
		}
		at, err := geo.ParsePosition(web.Text(pair[1]), web.Text(pair[0]))
		if err == nil {
			err = geo.NewCircle(at, 1).Validate() // the map of tiles ends before the poles
		}
		if err != nil {
			f.fail(name, "point %d: %v", i+1, err)
			return nil
		}
		path = append(path, at)
	}
	return path
}

func eventPositions(path []geo.Position) []*pb.EventPosition {
	points := make([]*pb.EventPosition, len(path))
	for i, at := range path {
		points[i] = eventPosition(at)
	}
	return points
}
