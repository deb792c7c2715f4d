package lanes

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/roads"
	"github.com/tilecast/tilecast/internal/roads/osmfile"
	"github.com/tilecast/tilecast/pkg/geo"
)

// element is a way or a relation.
type element struct {
	ID    int64
	Tags  osm.Tags
	Nodes []osm.NodeID
	Parts osm.Members
}

type node struct {
	Point
	tags osm.Tags
}

// document is an OSM file.
type document struct {
	nodes           map[osm.NodeID]node
	ways, relations []element
}

// readOSM reads lanelet2 or OpenStreetMap. A sorted file has its nodes first,
// so only what lies near the origin need be kept of it, and it may be a country's.
func (d *draft) readOSM(r io.Reader, sorted bool) error {
	doc := document{nodes: map[osm.NodeID]node{}}
	var misplaced error
	err := osmfile.Scan(r, osmfile.Visitor{
		Node: func(n *osm.Node) {
			if p, err := d.locate(n); err != nil {
				misplaced = cmp.Or(misplaced, fmt.Errorf("node %d: %w", n.ID, err))
			} else if (!sorted || p.Length() <= 2*Range) && len(doc.nodes[n.ID].tags) == 0 {
				doc.nodes[n.ID] = node{p, slices.Clone(n.Tags)}
			}
		},
		Way: func(w *osm.Way) {
			if !sorted || slices.ContainsFunc(w.Nodes, func(n osm.WayNode) bool { _, near := doc.nodes[n.ID]; return near }) {
				doc.ways = append(doc.ways, element{ID: int64(w.ID), Tags: slices.Clone(w.Tags), Nodes: w.Nodes.NodeIDs()})
			}
		},
		Relation: func(r *osm.Relation) {
			if kind := r.Tags.Find("type"); kind == "lanelet" || kind == "regulatory_element" {
				doc.relations = append(doc.relations, element{ID: int64(r.ID), Tags: slices.Clone(r.Tags), Parts: slices.Clone(r.Members)})
			}
		},
	})
	switch {
	case errors.Is(err, osmfile.ErrNotOSM):
		return errFormat
	case err != nil || misplaced != nil:
		return cmp.Or(err, misplaced)
	case slices.ContainsFunc(doc.relations, isLanelet):
		d.addLanelets(doc)
		return nil
	}
	for _, way := range doc.ways {
		d.addWay(way, doc.nodes)
	}
	return nil
}

// locate takes a node without a latitude by Autoware's local_x and local_y, in metres from the origin.
func (d *draft) locate(n *osm.Node) (Point, error) {
	if math.IsNaN(n.Lat) {
		x, errX := textfile.ParseDecimal(n.Tags.Find("local_x"))
		y, errY := textfile.ParseDecimal(n.Tags.Find("local_y"))
		d.nearest = min(d.nearest, Point{x, y}.Length())
		return Point{x, y}, errors.Join(errX, errY)
	}
	p := geo.Position{Latitude: n.Lat, Longitude: n.Lon}
	return d.point(p), p.Validate()
}

// addWay adds the parts of a road or a path that are in range.
func (d *draft) addWay(way element, nodes map[osm.NodeID]node) {
	lane, backward, ok := laneOf(way.Tags)
	if !ok {
		return
	}
	if backward {
		slices.Reverse(way.Nodes)
	}
	flush := func() {
		if len(lane.Center) > 1 {
			d.lanes = append(d.lanes, lane)
		}
		lane.Center = nil
	}
	for i := 1; i < len(way.Nodes); i++ {
		from, hasFrom := nodes[way.Nodes[i-1]]
		to, hasTo := nodes[way.Nodes[i]]
		if !hasFrom || !hasTo || min(from.Length(), to.Length()) > Range+from.Distance(to.Point)/2 {
			flush()
			continue
		}
		across := to.Sub(from.Point).Unit().Left().Scale(lane.Widths[0]/2 + 1)
		if lane.Center == nil {
			d.addNode(&lane, from, across)
		}
		d.addNode(&lane, to, across)
	}
	flush()
}

func (d *draft) addNode(lane *Lane, n node, across Point) {
	lane.Center = append(lane.Center, n.Point)
	switch highway := n.tags.Find("highway"); {
	case !lane.Carriageway():
	case highway == "crossing", n.tags.HasTag("crossing") && !isNo(n.tags.Find("crossing")):
		d.lanes = append(d.lanes, Lane{Kind: Crossing, Center: []Point{n.Sub(across), n.Add(across)}, Widths: []float64{4}, Layer: lane.Layer})
	case highway == "traffic_signals", highway == "stop", highway == "give_way", n.tags.Find("railway") == "level_crossing", n.tags.HasTag("barrier"):
		d.stops = append(d.stops, n.Point)
	}
}

// laneOf makes one lane of a road's whole width, since the map does not say where its lanes lie.
func laneOf(tags osm.Tags) (lane Lane, backward, ok bool) {
	road, ok := roads.ParseTags(tags)
	if !ok {
		kind, _ := kindNamed(tags.Find("highway"))
		if slices.Contains([]string{tags.Find("footway"), tags.Find("cycleway"), tags.Find("path")}, "crossing") {
			kind = Crossing
		}
		return Lane{Kind: kind, Widths: []float64{2.5}}, false, kind == Path || kind == Crossing
	}
	lane = Lane{TwoWay: !road.OneWay(), Estimated: true, Ramp: road.Link, Layer: int(road.Layer)}
	count := 2.0
	switch {
	case road.Lanes > 0:
		count = float64(road.Lanes)
	case road.OneWay() && (road.Link || road.Class >= roads.Tertiary):
		count = 1
	}
	width, err := parseWidth(tags.Find("width"))
	if err != nil {
		width = count * laneWidth
	}
	switch lane.Widths = []float64{width}; {
	case road.Class == roads.Motorway, tags.Find("motorroad") == "yes":
		lane.Kind = Motorway
	case road.Class == roads.Service, tags.Find("highway") == "living_street":
		lane.Kind = Parking
	}
	return lane, !road.Forward, true
}
