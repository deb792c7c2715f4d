package osmfile

import (
	"math"

	"github.com/paulmach/osm"
)

// The field numbers of PBF's osmformat.proto.
const (
	// PrimitiveBlock
	stringTable, primitiveGroup, granularity, latOffset, lonOffset = 1, 2, 17, 19, 20
	// PrimitiveGroup
	plainNode, denseNodes, way, relation = 1, 2, 3, 4
	// All of those four. Dense nodes have their tags in denseTags.
	ids, keys, values, info, denseInfo = 1, 2, 3, 4, 5

	nodeLats, nodeLons, denseTags       = 8, 9, 10
	wayNodes, wayLats, wayLons          = 8, 9, 10
	memberRoles, memberIDs, memberTypes = 8, 9, 10
)

var memberKinds = []osm.Type{osm.TypeNode, osm.TypeWay, osm.TypeRelation}

// blockDecoder visits the objects of PrimitiveBlocks.
type blockDecoder struct {
	Visitor
	wire
	locationsOnWays bool

	texts []string
	// step and the offsets are in nanodegrees.
	step, north, east int64
	// lists holds the numbers of the object being read, by field.
	lists [denseTags + 1][]uint64

	node     osm.Node
	way      osm.Way
	relation osm.Relation
}

func (d *blockDecoder) decode(block []byte) {
	d.texts, d.step, d.north, d.east = d.texts[:0], 100, 0, 0
	var groups [][]byte // they come before the granularity
	for field, value := range d.fields(block) {
		switch field {
		case stringTable:
			for _, text := range d.fields(value) {
				d.texts = append(d.texts, string(text))
			}
		case primitiveGroup:
			groups = append(groups, value)
		case granularity:
			d.step = int64(d.number(value))
		case latOffset:
			d.north = int64(d.number(value))
		case lonOffset:
			d.east = int64(d.number(value))
		}
	}
	for _, group := range groups {
		for kind, object := range d.fields(group) {
			switch {
			case (kind == plainNode || kind == denseNodes) && d.Node != nil:
				d.decodeNodes(object, kind == denseNodes)
			case kind == way && (d.Way != nil || d.Node != nil && d.locationsOnWays):
				d.decodeWay(object)
			case kind == relation && d.Relation != nil:
				d.decodeRelation(object)
			}
		}
	}
}

// split fills lists from an object, and reports whether the named ones are equally long.
func (d *blockDecoder) split(object []byte, parallel ...int) bool {
	for i := range d.lists {
		d.lists[i] = d.lists[i][:0]
	}
	for field, value := range d.fields(object) {
		if field != info && field != denseInfo && int(field) < len(d.lists) {
			d.lists[field] = d.appendNumbers(d.lists[field], value)
		}
	}
	for _, field := range parallel {
		if len(d.lists[field]) != len(d.lists[parallel[0]]) {
			d.fail("an object's lists differ in length")
		}
	}
	return d.err == nil
}

func (d *blockDecoder) text(index uint64) string {
	if index >= uint64(len(d.texts)) {
		d.fail("a string is missing")
		return ""
	}
	return d.texts[index]
}

// identify returns the id and the tags of any object but dense nodes.
func (d *blockDecoder) identify(tags osm.Tags) (int64, osm.Tags) {
	if len(d.lists[ids]) != 1 || len(d.lists[keys]) != len(d.lists[values]) {
		d.fail("an object lacks its id, or half of a tag")
		return 0, tags
	}
	for i, key := range d.lists[keys] {
		tags = append(tags, osm.Tag{Key: d.text(key), Value: d.text(d.lists[values][i])})
	}
	return int64(d.lists[ids][0]), tags
}

func (d *blockDecoder) place(id, lat, lon uint64) {
	d.node.ID, d.node.Tags = osm.NodeID(id), d.node.Tags[:0]
	d.node.Lat, d.node.Lon = float64(d.north+d.step*int64(lat))/1e9, float64(d.east+d.step*int64(lon))/1e9
}

// decodeNodes reads a plain node as a list of one, since that is coded alike.
func (d *blockDecoder) decodeNodes(object []byte, dense bool) {
	if !d.split(object, ids, nodeLats, nodeLons) {
		return
	}
	lats, lons, tags := sums(d.lists[nodeLats]), sums(d.lists[nodeLons]), d.lists[denseTags]
	for i, id := range sums(d.lists[ids]) {
		if d.place(id, lats[i], lons[i]); !dense {
			_, d.node.Tags = d.identify(d.node.Tags)
		}
		// Each node has pairs of a key and a value, and then a zero. If none has tags, there may be no list.
		for ; len(tags) > 1 && tags[0] != 0; tags = tags[2:] {
			d.node.Tags = append(d.node.Tags, osm.Tag{Key: d.text(tags[0]), Value: d.text(tags[1])})
		}
		if tags = tags[min(1, len(tags)):]; d.err != nil {
			return
		}
		d.Node(&d.node)
	}
}

func (d *blockDecoder) decodeWay(object []byte) {
	if !d.split(object, wayLats, wayLons) {
		return
	}
	id, tags := d.identify(d.way.Tags[:0])
	nodes, lats, lons := sums(d.lists[wayNodes]), sums(d.lists[wayLats]), sums(d.lists[wayLons])
	d.way = osm.Way{ID: osm.WayID(id), Tags: tags, Nodes: d.way.Nodes[:0]}
	for i, node := range nodes {
		d.way.Nodes = append(d.way.Nodes, osm.WayNode{ID: osm.NodeID(node)})
		// Osmium puts a node that its input lacked beyond the pole.
		if d.Node != nil && len(lats) == len(nodes) {
			if d.place(node, lats[i], lons[i]); math.Abs(d.node.Lat) <= 90 {
				d.Node(&d.node)
			}
		}
	}
	if d.Way != nil && d.err == nil {
		d.Way(&d.way)
	}
}

func (d *blockDecoder) decodeRelation(object []byte) {
	if !d.split(object, memberRoles, memberIDs, memberTypes) {
		return
	}
	id, tags := d.identify(d.relation.Tags[:0])
	d.relation = osm.Relation{ID: osm.RelationID(id), Tags: tags, Members: d.relation.Members[:0]}
	for i, member := range sums(d.lists[memberIDs]) {
		kind := d.lists[memberTypes][i]
		if kind >= uint64(len(memberKinds)) {
			d.fail("a member is of no known kind")
			return
		}
		d.relation.Members = append(d.relation.Members, osm.Member{Type: memberKinds[kind], Ref: int64(member), Role: d.text(d.lists[memberRoles][i])})
	}
	if d.err == nil {
		d.Relation(&d.relation)
	}
}
