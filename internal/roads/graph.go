// Package roads reads OpenStreetMap into a directed graph of what cars may
// drive. It matches a position to a carriageway, and finds the approaches to
// that position and the stretch between two.
//
// The graph is a few flat slices, so that a country fits in memory. A vertex is
// one node of one way, and the vertices of a way are consecutive. Ways join
// where their vertices are the same node, and nowhere else, so a bridge does not
// join the road below it.
package roads

import (
	"iter"
	"math"
	"slices"

	"github.com/paulmach/orb"
	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/pkg/geo"
)

// Graph is a road map. It does not change once it is read, so any number of goroutines may use it.
type Graph struct {
	// points, wayOf and sameNode have an element for each vertex. sameNode
	// links the vertices of one node in a ring.
	points          []point
	wayOf, sameNode []int32
	ways            []way
	roads           []Road
	// restrictions are listed under the way that they lead from.
	restrictions map[osm.WayID][]restriction
	index        [classCount][]indexEntry
	summary      Summary
}

// Summary says what a graph holds, and what of the file it left out.
type Summary struct {
	Bound                     orb.Bound
	Ways, Nodes, Restrictions int
	// CutWays are those with nodes that the file or the region lacks. What remains of them is kept.
	CutWays int
	// IgnoredRestrictions lack a member, or are of an unknown kind.
	IgnoredRestrictions int
}

// Summary returns what the graph holds.
func (g *Graph) Summary() Summary { return g.summary }

// way is an OpenStreetMap way, or a piece of one that is cut. Ways with the same tags share their road.
type way struct {
	id   osm.WayID
	road int32
}

// point is a position in OpenStreetMap's unit, which is also ETSI's.
type point struct{ lat, lon int32 }

const unitsPerDegree = 1e7

func pointAt(p geo.Position) point {
	return point{int32(math.Round(p.Latitude * unitsPerDegree)), int32(math.Round(p.Longitude * unitsPerDegree))}
}

func (p point) position() geo.Position {
	return geo.Position{Latitude: float64(p.lat) / unitsPerDegree, Longitude: float64(p.lon) / unitsPerDegree}
}

// plane measures metres near a latitude.
type plane struct{ east, north float64 }

func planeAt(p point) plane {
	east, north := geo.MetresPerDegree(p.position().Latitude)
	return plane{east / unitsPerDegree, north / unitsPerDegree}
}

func (pl plane) vector(from, to point) vector {
	return vector{pl.east * eastward(from, to), pl.north * (float64(to.lat) - float64(from.lat))}
}

// eastward returns the difference in longitude, the short way round.
func eastward(from, to point) float64 {
	units := float64(to.lon) - float64(from.lon)
	if math.Abs(units) > 180*unitsPerDegree {
		return math.Remainder(units, 360*unitsPerDegree)
	}
	return units
}

// between returns the point that lies a share of the way from a to b.
func between(a, b point, share float64) point {
	return point{
		a.lat + int32(math.Round(share*(float64(b.lat)-float64(a.lat)))),
		int32(math.Round(math.Remainder(float64(a.lon)+share*eastward(a, b), 360*unitsPerDegree))),
	}
}

// vector is in metres.
type vector struct{ east, north float64 }

func (v vector) dot(w vector) float64 { return v.east*w.east + v.north*w.north }
func (v vector) length() float64      { return math.Sqrt(v.dot(v)) }

// cos returns the cosine of the angle between two vectors, and 1 if either has no length.
func (v vector) cos(w vector) float64 {
	if lengths := v.length() * w.length(); lengths > 0 {
		return max(-1, min(1, v.dot(w)/lengths))
	}
	return 1
}

// arc is a segment of a way, driven in one direction: from vertex v to v+1 it
// is 2v, and back it is 2v+1.
type arc int32

func forwardArc(v int32) arc { return arc(2 * v) }
func (a arc) reverse() arc   { return a ^ 1 }
func (a arc) tail() int32    { return int32(a>>1 + a&1) }
func (a arc) head() int32    { return a.reverse().tail() }

// previous returns the arc before this one on its way, if the way has that segment.
func (a arc) previous() arc { return a - 2 + 4*(a&1) }

func (g *Graph) way(a arc) way    { return g.ways[g.wayOf[a>>1]] }
func (g *Graph) road(a arc) *Road { return &g.roads[g.way(a).road] }

func (g *Graph) vector(pl plane, a arc) vector {
	return pl.vector(g.points[a.tail()], g.points[a.head()])
}

func (g *Graph) drivable(a arc) bool {
	if a&1 == 0 {
		return g.road(a).Forward
	}
	return g.road(a).Backward
}

// hasSegment reports whether a way goes on from vertex v to v+1.
func (g *Graph) hasSegment(v int32) bool {
	return v >= 0 && int(v)+1 < len(g.wayOf) && g.wayOf[v] == g.wayOf[v+1]
}

// node returns the same number for all vertices of one node.
func (g *Graph) node(v int32) int32 {
	least := v
	for u := g.sameNode[v]; u != v; u = g.sameNode[u] {
		least = min(least, u)
	}
	return least
}

// arcsInto yields the arcs that end at a vertex's node, drivable or not.
func (g *Graph) arcsInto(v int32) iter.Seq[arc] {
	return func(yield func(arc) bool) {
		for u := v; ; {
			if g.hasSegment(u-1) && !yield(forwardArc(u-1)) || g.hasSegment(u) && !yield(forwardArc(u).reverse()) {
				return
			}
			if u = g.sameNode[u]; u == v {
				return
			}
		}
	}
}

// step is an arc of a route. Routes are searched against the traffic, so those
// to one place share their later steps.
type step struct {
	arc arc
	// next is the step that a car takes after this one, or nil.
	next *step
	// metres is the distance from the arc's tail to the route's end.
	metres float64
}

// predecessors appends the arcs from which a car may go on to s and its later steps.
func (g *Graph) predecessors(arcs []arc, s *step) []arc {
	for a := range g.arcsInto(s.arc.tail()) {
		if a != s.arc.reverse() && g.drivable(a) && !g.restricted(a, s) {
			arcs = append(arcs, a)
		}
	}
	return arcs
}

// before returns the step along a that leads to s.
func (g *Graph) before(pl plane, a arc, s *step) *step {
	return &step{a, s, s.metres + g.vector(pl, a).length()}
}

// line returns the points of a route in driving order, from the first step's tail to the last one's.
func (g *Graph) line(s *step) []point {
	var points []point
	for ; s != nil; s = s.next {
		points = append(points, g.points[s.arc.tail()])
	}
	return points
}

func positions(points []point) []geo.Position {
	points = slices.Compact(points)
	line := make([]geo.Position, len(points))
	for i, p := range points {
		line[i] = p.position()
	}
	return line
}

// queue is a heap, for container/heap, whose first item has the least cost.
type queue[T any] []queued[T]

type queued[T any] struct {
	cost float64
	item T
}

func (q queue[T]) Len() int           { return len(q) }
func (q queue[T]) Less(i, j int) bool { return q[i].cost < q[j].cost }
func (q queue[T]) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *queue[T]) Push(x any)        { *q = append(*q, x.(queued[T])) }
func (q *queue[T]) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
