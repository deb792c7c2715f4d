// Package sketch makes small OpenStreetMap files from coordinates in metres, for the demo and for tests.
package sketch

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/pkg/geo"
)

// XY is metres east and north of a map's origin.
type XY [2]float64

// Map is a map being drawn. Ways that name the same point share a node.
type Map struct {
	osm.OSM
	origin geo.Position
	nodes  map[XY]*osm.Node
}

// New returns an empty map.
func New(origin geo.Position) *Map { return &Map{origin: origin, nodes: map[XY]*osm.Node{}} }

// At returns the position of a point.
func (m *Map) At(p XY) geo.Position { return geo.Shift(m.origin, p[0], p[1]) }

// Tags reads "key=value,key=value".
func Tags(list string) (tags osm.Tags) {
	for tag := range strings.SplitSeq(list, ",") {
		if key, value, ok := strings.Cut(tag, "="); ok {
			tags = append(tags, osm.Tag{Key: key, Value: value})
		}
	}
	return tags
}

// Node returns the node at a point, and adds it if it is new.
func (m *Map) Node(p XY) *osm.Node {
	if m.nodes[p] == nil {
		m.nodes[p] = &osm.Node{ID: osm.NodeID(len(m.nodes) + 1), Lat: m.At(p).Latitude, Lon: m.At(p).Longitude}
		m.Nodes = append(m.Nodes, m.nodes[p])
	}
	return m.nodes[p]
}

// Way adds a way.
func (m *Map) Way(tags string, points ...XY) osm.WayID {
	w := &osm.Way{ID: osm.WayID(len(m.Ways) + 1), Tags: Tags(tags)}
	for _, p := range points {
		w.Nodes = append(w.Nodes, osm.WayNode{ID: m.Node(p).ID})
	}
	m.Ways = append(m.Ways, w)
	return w.ID
}

// XML returns the map as an .osm file.
func (m *Map) XML() []byte {
	var b bytes.Buffer
	end := func(element string, tags osm.Tags) {
		for _, tag := range tags {
			fmt.Fprintf(&b, `<tag k="%s" v="%s"/>`, escape(tag.Key), escape(tag.Value))
		}
		fmt.Fprintf(&b, "</%s>\n", element)
	}
	b.WriteString(xml.Header + `<osm version="0.6" generator="tilecast">` + "\n")
	for _, n := range m.Nodes {
		fmt.Fprintf(&b, `  <node id="%d" lat="%.7f" lon="%.7f">`, n.ID, n.Lat, n.Lon)
		end("node", n.Tags)
	}
	for _, w := range m.Ways {
		fmt.Fprintf(&b, `  <way id="%d">`, w.ID)
		for _, n := range w.Nodes {
			fmt.Fprintf(&b, `<nd ref="%d"/>`, n.ID)
		}
		end("way", w.Tags)
	}
	for _, r := range m.Relations {
		fmt.Fprintf(&b, `  <relation id="%d">`, r.ID)
		for _, member := range r.Members {
			fmt.Fprintf(&b, `<member type="%s" ref="%d" role="%s"/>`, member.Type, member.Ref, escape(member.Role))
		}
		end("relation", r.Tags)
	}
	b.WriteString("</osm>\n")
	return b.Bytes()
}

func escape(s string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(s))
	return b.String()
}
