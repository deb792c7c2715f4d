package lanes

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/paulmach/osm"
	"github.com/paulmach/osm/osmpbf"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/roads"
	"github.com/tilecast/tilecast/pkg/geo"
)

// element is a node, a way or a relation. Lanelet2's editors write what
// osm's own types refuse or miss: empty coordinates, and deleted elements.
type element struct {
	ID     int64    `xml:"id,attr"`
	Action string   `xml:"action,attr"`
	Lat    string   `xml:"lat,attr"`
	Lon    string   `xml:"lon,attr"`
	Tags   osm.Tags `xml:"tag"`
	Nodes  []member `xml:"nd"`
	Parts  []member `xml:"member"`
}

type member struct {
	Ref  int64  `xml:"ref,attr"`
	Role string `xml:"role,attr"`
}

type node struct {
	Point
	tags osm.Tags
}

// document is an OSM file.
type document struct {
	nodes           map[int64]node
	ways, relations []element
}

func (d *draft) readXML(r io.Reader) error {
	doc := document{nodes: map[int64]node{}}
	decoder := xml.NewDecoder(r)
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // textfile has decoded it
	for isOSM := false; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) && isOSM {
			break
		} else if err != nil {
			return fmt.Errorf("the XML is broken or cut short: %w", err)
		}
		start, ok := token.(xml.StartElement)
		if !ok {
			continue
		}
		if !isOSM {
			if isOSM = start.Name.Local == "osm"; !isOSM {
				return errFormat
			}
			continue
		}
		line, _ := decoder.InputPos()
		var e element
		if err := decoder.DecodeElement(&e, &start); err != nil {
			return fmt.Errorf("line %d: the XML is broken or cut short: %w", line, err)
		}
		switch {
		case e.Action == "delete":
		case start.Name.Local == "node":
			p, err := d.locate(e)
			if err != nil {
				return fmt.Errorf("line %d: node %d: %w", line, e.ID, err)
			}
			doc.nodes[e.ID] = node{p, e.Tags}
		case start.Name.Local == "way":
			doc.ways = append(doc.ways, e)
		case start.Name.Local == "relation":
			doc.relations = append(doc.relations, e)
		}
	}
	if slices.ContainsFunc(doc.relations, isLanelet) {
		d.addLanelets(doc)
		return nil
	}
	for _, way := range doc.ways {
		d.addWay(way, doc.nodes)
	}
	return nil
}

// locate takes a node without a latitude by Autoware's local_x and local_y, in metres from the origin.
func (d *draft) locate(e element) (Point, error) {
	if e.Lat == "" && e.Tags.HasTag("local_x") {
		x, errX := textfile.ParseDecimal(e.Tags.Find("local_x"))
		y, errY := textfile.ParseDecimal(e.Tags.Find("local_y"))
		d.nearest = min(d.nearest, Point{x, y}.Length())
		return Point{x, y}, errors.Join(errX, errY)
	}
	p, err := geo.ParsePosition(e.Lat, e.Lon)
	return d.point(p), err
}

func (d *draft) readPBF(r io.Reader) error {
	scanner := osmpbf.New(context.Background(), r, 1)
	defer scanner.Close()
	scanner.SkipRelations = true
	nodes := map[int64]node{}
	for scanner.Scan() {
		switch o := scanner.Object().(type) {
		case *osm.Node:
			if p := d.point(geo.Position{Latitude: o.Lat, Longitude: o.Lon}); p.Length() <= 2*Range {
				nodes[int64(o.ID)] = node{p, o.Tags}
			}
		case *osm.Way:
			way := element{Tags: o.Tags}
			for _, n := range o.Nodes {
				way.Nodes = append(way.Nodes, member{Ref: int64(n.ID)})
			}
			d.addWay(way, nodes)
		}
	}
	if err := scanner.Err(); err != nil {
		return fmt.Errorf("the PBF is broken or cut short: %w", err)
	}
	return nil
}

// addWay adds the parts of a road or a path that are in range.
func (d *draft) addWay(way element, nodes map[int64]node) {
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
		from, hasFrom := nodes[way.Nodes[i-1].Ref]
		to, hasTo := nodes[way.Nodes[i].Ref]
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
