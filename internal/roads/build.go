package roads

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"runtime/debug"
	"slices"

	"github.com/paulmach/orb"
	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// maxVertices is what an arc can number.
	maxVertices = math.MaxInt32 / 2
	// maxSegmentMetres is longer than any road runs between two nodes. A longer segment has a misplaced node.
	maxSegmentMetres = 200_000
	pageNodes        = 32
)

// builder collects a file's nodes, ways and restrictions, in any order, and then makes the graph.
type builder struct {
	Graph
	nodes []node
	// pageStarts has the id of every pageNodes-th node. It fits the processor's cache, as the
	// nodes do not, and saves about a quarter of the time to load ten million of them.
	pageStarts []osm.NodeID
	barriers   map[osm.NodeID]bool
	fileWays   []fileWay
	// refs are the ways' node ids, each a varint of its difference from the one before.
	refs       []byte
	lastRef    osm.NodeID
	refCount   int
	roadNumber map[Road]int32
}

type node struct {
	id osm.NodeID
	at point
}

type fileWay struct {
	id          osm.WayID
	road, nodes int32
}

func newBuilder() *builder {
	return &builder{
		Graph:    Graph{restrictions: map[osm.WayID][]restriction{}},
		barriers: map[osm.NodeID]bool{}, roadNumber: map[Road]int32{},
	}
}

func (b *builder) addNode(id osm.NodeID, p geo.Position, tags osm.Tags) {
	b.nodes = append(b.nodes, node{id, pointAt(p)})
	if len(tags) > 0 && stopsCars(tags) {
		b.barriers[id] = true
	}
}

func (b *builder) addWay(w *osm.Way, road Road) {
	number, known := b.roadNumber[road]
	if !known {
		number = int32(len(b.roads))
		b.roadNumber[road], b.roads = number, append(b.roads, road)
	}
	b.fileWays = append(b.fileWays, fileWay{w.ID, number, int32(len(w.Nodes))})
	for _, n := range w.Nodes {
		b.refs, b.lastRef = binary.AppendVarint(b.refs, int64(n.ID-b.lastRef)), n.ID
	}
	b.refCount += len(w.Nodes)
}

// eachWay yields the ways with their nodes, which are valid until the next.
func (b *builder) eachWay() iter.Seq2[fileWay, []osm.NodeID] {
	return func(yield func(fileWay, []osm.NodeID) bool) {
		var id osm.NodeID
		var ids []osm.NodeID
		refs := b.refs
		for _, w := range b.fileWays {
			ids = ids[:0]
			for range w.nodes {
				delta, size := binary.Varint(refs)
				id, refs = id+osm.NodeID(delta), refs[size:]
				ids = append(ids, id)
			}
			if !yield(w, ids) {
				return
			}
		}
	}
}

// wantedNodes returns the ids of the ways' nodes, sorted.
func (b *builder) wantedNodes() []osm.NodeID {
	wanted := make([]osm.NodeID, 0, b.refCount)
	for _, ids := range b.eachWay() {
		wanted = append(wanted, ids...)
	}
	slices.Sort(wanted)
	wanted = slices.Clone(slices.Compact(wanted))
	debug.FreeOSMemory()
	return wanted
}

func (b *builder) sortNodes() {
	slices.SortFunc(b.nodes, func(m, n node) int { return cmp.Compare(m.id, n.id) })
	b.pageStarts = b.pageStarts[:0]
	for page := range slices.Chunk(b.nodes, pageNodes) {
		b.pageStarts = append(b.pageStarts, page[0].id)
	}
}

// findNode needs the nodes sorted.
func (b *builder) findNode(id osm.NodeID) (int, bool) {
	page, found := slices.BinarySearch(b.pageStarts, id)
	if found || page == 0 {
		return page * pageNodes, found
	}
	for n := (page - 1) * pageNodes; n < len(b.nodes) && b.nodes[n].id <= id; n++ {
		if b.nodes[n].id == id {
			return n, true
		}
	}
	return 0, false
}

var errNoRoads = errors.New("it has no roads that cars may drive")

// finish returns the graph. The builder is of no use afterwards.
func (b *builder) finish() (*Graph, error) {
	if b.refCount > maxVertices/2 { // a barrier makes two vertices of one
		return nil, fmt.Errorf("its roads have %d nodes, and the limit is %d: cut it to a region", b.refCount, maxVertices/2)
	}
	b.sortNodes()
	// The reader's garbage would otherwise lie beside the graph, and the nodes beside the index.
	debug.FreeOSMemory()
	b.joinWays()
	switch {
	case len(b.fileWays) == 0:
		return nil, errNoRoads
	case len(b.ways) == 0:
		return nil, fmt.Errorf("it lacks the nodes of its %d roads: export the ways with their nodes", len(b.fileWays))
	}
	for _, list := range b.restrictions {
		for i, r := range list {
			if n, ok := b.findNode(r.viaNode); ok {
				list[i].via = b.nodes[n].at
			}
		}
	}
	g := b.Graph
	*b = builder{}
	debug.FreeOSMemory()
	g.buildIndex()
	g.summary.Bound = orb.Bound{Min: orb.Point{180, 90}, Max: orb.Point{-180, -90}}
	for _, p := range g.points {
		g.summary.Bound = g.summary.Bound.Extend(orb.Point{p.position().Longitude, p.position().Latitude})
	}
	return &g, nil
}

// joinWays makes the vertices. It cuts a way where a node is missing, and at a barrier.
func (b *builder) joinWays() {
	size := b.refCount + 2*len(b.barriers)
	b.points, b.wayOf, b.sameNode = make([]point, 0, size), make([]int32, 0, size), make([]int32, 0, size)
	b.ways = make([]way, 0, len(b.fileWays))
	firstVertex := slices.Repeat([]int32{-1}, len(b.nodes))
	var piece []int // of indexes into b.nodes
	for w, ids := range b.eachWay() {
		cut, before := false, len(b.ways)
		end := func() {
			b.addPiece(way{w.id, w.road}, piece, firstVertex)
			piece = piece[:0]
		}
		for _, id := range slices.Compact(ids) {
			n, found := b.findNode(id)
			if !found || len(piece) > 0 && tooLong(b.nodes[piece[len(piece)-1]].at, b.nodes[n].at) {
				cut = true
				end()
			}
			if found {
				piece = append(piece, n)
			}
			if found && b.barriers[id] {
				end()
				piece = append(piece, n)
			}
		}
		if end(); len(b.ways) > before {
			b.summary.Ways++
		}
		if cut {
			b.summary.CutWays++
		}
	}
}

func tooLong(a, b point) bool {
	const metresPerUnit = 111_320 / unitsPerDegree // at most
	return plane{metresPerUnit, metresPerUnit}.vector(a, b).length() > maxSegmentMetres
}

func (b *builder) addPiece(w way, nodes []int, firstVertex []int32) {
	if len(nodes) < 2 {
		return
	}
	for _, n := range nodes {
		v := int32(len(b.points))
		b.points, b.wayOf, b.sameNode = append(b.points, b.nodes[n].at), append(b.wayOf, int32(len(b.ways))), append(b.sameNode, v)
		if first := firstVertex[n]; first < 0 {
			firstVertex[n] = v
			b.summary.Nodes++
		} else if !b.barriers[b.nodes[n].id] {
			b.sameNode[v], b.sameNode[first] = b.sameNode[first], v
		}
	}
	b.ways = append(b.ways, w)
}
