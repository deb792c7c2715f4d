package roads

import (
	"container/heap"
	"math"
	"slices"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// maxTraces is what a DENM holds.
	maxTraces = 7
	// minBranchMetres is the least that a further trace must add.
	minBranchMetres = 15
	// These bound the work of a query, whatever the map holds. A trace ends after so many
	// segments or junctions. Others branch off within branchJunctions, and pass no more themselves.
	maxWalks, maxSegments, maxJunctions, branchJunctions = 40, 2000, 64, 16
	// trialJunctions is how far a branch is followed to see what it is worth.
	trialJunctions = 3
)

// Approaches returns up to seven traces that lead to a match, the busiest
// first. Each starts there and runs against the traffic for up to so many metres.
//
// At each junction, the traffic that goes on to the match is shared among the
// roads that bring it, by their class and how sharply they turn. A trace follows
// the largest share. The other roads become branches, and the branch that would
// warn most drivers earliest makes the next trace.
func (g *Graph) Approaches(m *Match, metres float64) [][]geo.Position {
	origin := pointAt(m.Position)
	s := &approachSearch{Graph: g, plane: planeAt(origin), limit: metres, arcs: map[arc]bool{}, nodes: map[int32]bool{}}
	s.start(m.fits)
	var traces [][]geo.Position
	for walks := 0; len(s.branches) > 0 && len(traces) < maxTraces && walks < maxWalks; walks++ {
		b := heap.Pop(&s.branches).(queued[branch]).item
		if b.step.next != nil && s.arcs[b.step.arc] {
			continue
		}
		if !b.tried && b.step.next != nil && len(s.branches) > 0 && walks < maxWalks-maxTraces {
			b.tried = true
			if trial := s.walk(b, trialJunctions); -trial.worth > s.branches[0].cost {
				heap.Push(&s.branches, queued[branch]{-trial.worth, b})
				continue
			}
		}
		junctions := branchJunctions
		if b.step.next == nil {
			junctions = maxJunctions
		}
		w := s.walk(b, junctions)
		s.push(w.branches...)
		if s.adds(b, w.end, len(traces) == 0) {
			s.cover(w.end, b.step)
			traces = append(traces, s.trace(origin, w.end))
		}
	}
	return traces
}

// adds reports whether a walk from a branch deserves a trace.
func (s *approachSearch) adds(b branch, end *step, first bool) bool {
	metres := min(end.metres, s.limit) - b.joins()
	if b.step.next == nil {
		return metres >= 1 && first || metres >= min(minBranchMetres, s.limit/2)
	}
	// On the rest of a roundabout, cars leave the traces.
	closesRoundabout := s.road(b.step.arc).Roundabout && s.road(end.arc).Roundabout && end.metres < s.limit
	return metres >= min(minBranchMetres, s.limit/2) && !closesRoundabout
}

type approachSearch struct {
	*Graph
	plane plane
	limit float64
	// ends are the arcs on which traces reach the match.
	ends []arc
	// arcs and nodes are those of the traces so far, where they can meet others. An arc counts in both directions.
	arcs     map[arc]bool
	nodes    map[int32]bool
	branches queue[branch]
}

// branch is a step from which a trace could go on upstream.
type branch struct {
	step *step
	// share is its part of the traffic that reaches the match.
	share float64
	// tried says that it is queued by what a trial showed it to be worth, and not by the most it could be.
	tried bool
}

// joins returns the metres from the branch's downstream end to the match.
func (b branch) joins() float64 {
	if b.step.next == nil {
		return 0
	}
	return b.step.next.metres
}

// start queues the fits, except those on the way to another, whose traces pass them anyway.
func (s *approachSearch) start(fits []fit) {
	var ends []foot
	for _, f := range fits {
		if !slices.ContainsFunc(ends, func(end foot) bool { return s.leadsTo(s.plane, f.foot, end, true) }) {
			ends = slices.DeleteFunc(ends, func(end foot) bool { return s.leadsTo(s.plane, end, f.foot, true) })
			ends = append(ends, f.foot)
		}
	}
	for _, end := range ends {
		s.ends = append(s.ends, end.arc)
		s.push(branch{step: s.lastStep(s.plane, end), share: s.road(end.arc).traffic()})
	}
}

func (s *approachSearch) push(branches ...branch) {
	for _, b := range branches {
		heap.Push(&s.branches, queued[branch]{-b.share * (worth(s.limit) - worth(b.joins())), b})
	}
}

// worth is the good of warning a driver so many metres ahead. The first count
// most: a vehicle needs some seconds on a trace, and then the driver must brake.
func worth(metres float64) float64 { return math.Log1p(metres/100) + min(metres, 120)/40 }

// walk is a trace that may be kept.
type walk struct {
	end   *step
	worth float64
	// branches are the roads that it did not take.
	branches []branch
}

// walk follows the largest share of the traffic upstream, until the limit, a
// dead end, or a junction that a trace has passed. If it stops after so many
// junctions, its worth is as if it went on.
func (s *approachSearch) walk(b branch, junctions int) walk {
	w := walk{end: b.step}
	share, since, until := b.share, b.joins(), 0.0
	passed, arcs, options := make([]int32, 0, 2*maxJunctions), make([]arc, 0, 8), make([]branch, 0, 8)
	for segments, met := 0, 0; w.end.metres < s.limit && segments < maxSegments; segments++ {
		if v := w.end.arc.tail(); s.sameNode[v] != v {
			// At a junction the match has several ends, and all must get past it.
			n := s.node(v)
			if slices.Contains(passed, n) || s.nodes[n] && w.end.metres > minBranchMetres {
				break
			}
			passed = append(passed, n)
		} else if a := w.end.arc.previous(); s.hasSegment(int32(a >> 1)) {
			w.end = s.before(s.plane, a, w.end)
			continue
		}
		arcs = s.predecessors(arcs[:0], w.end)
		if options = s.divide(options[:0], arcs, w.end, share); len(options) == 0 {
			break
		}
		best := s.choose(options, passed)
		if len(options) > 1 {
			if met++; met > junctions {
				until = s.limit
				break
			}
			if met <= branchJunctions {
				w.worth, since = w.worth+share*(worth(w.end.metres)-worth(since)), w.end.metres
				w.branches = append(append(w.branches, options[:best]...), options[best+1:]...)
			}
		}
		w.end, share = options[best].step, options[best].share
	}
	w.worth += share * (worth(max(until, min(w.end.metres, s.limit))) - worth(since))
	return w
}

// divide shares the traffic of a step among the arcs before it, and appends those that no trace has yet.
func (s *approachSearch) divide(options []branch, arcs []arc, to *step, share float64) []branch {
	total := 0.0
	for _, a := range arcs {
		if slices.Contains(s.ends, a) || s.turnsBack(a, to) || s.cutsThrough(a, to) {
			continue
		}
		// Straight on counts three times a right angle, and 23 times a turn about.
		ahead := (1 + s.vector(s.plane, a).cos(s.vector(s.plane, to.arc))) / 2
		weight := s.road(a).traffic() * (0.05 + 1.1*ahead*ahead)
		if total += weight; !s.arcs[a] {
			options = append(options, branch{step: s.before(s.plane, a, to), share: weight})
		}
	}
	for i := range options {
		options[i].share *= share / total
	}
	return options
}

// choose returns the busiest option, but not one that only closes a circle, as the last part of a roundabout does.
func (s *approachSearch) choose(options []branch, passed []int32) int {
	best, most := 0, 0.0
	for i := 0; i < len(options) && len(options) > 1; i++ {
		share := options[i].share
		if n := s.node(s.junctionBefore(options[i].step.arc)); s.nodes[n] || slices.Contains(passed, n) {
			share /= 1000
		}
		if share > most {
			best, most = i, share
		}
	}
	return best
}

// junctionBefore returns the nearest vertex upstream of an arc at which its way meets another, or ends.
func (g *Graph) junctionBefore(a arc) int32 {
	for g.sameNode[a.tail()] == a.tail() && g.hasSegment(int32(a.previous()>>1)) {
		a = a.previous()
	}
	return a.tail()
}

// turnsBack reports whether a route from an arc leaves a dual carriageway and
// comes back on its other half. Few do, and all the others there would be alerted.
func (s *approachSearch) turnsBack(from arc, to *step) bool {
	const maxTurnMetres = 1500 // enough for a motorway junction
	road := s.road(from)
	if !road.isCarriageway() || s.sameNode[from.head()] == from.head() {
		return false
	}
	// Where the halves meet at a point, nothing lies between them.
	left := s.vector(s.plane, from).cos(s.vector(s.plane, to.arc)) < 0 && s.forks(from.head())
	for at := to; at != nil && to.metres-at.metres < maxTurnMetres; at = at.next {
		if !road.pairsWith(s.road(at.arc)) {
			left = true
		} else if left {
			return s.opposite(s.plane, from, at.arc)
		} else {
			return false
		}
	}
	return false
}

// cutsThrough reports whether a route from an arc takes a service road, such as
// a lay-by or a car park, from one public road to another. Few do, and all the
// others on the arc would be alerted.
func (g *Graph) cutsThrough(from arc, to *step) bool {
	if g.road(from).Class == Service || g.road(to.arc).Class != Service {
		return false
	}
	for to != nil && g.road(to.arc).Class == Service {
		to = to.next
	}
	return to != nil
}

// forks reports whether cars can leave a vertex's node in more than one way.
func (g *Graph) forks(v int32) bool {
	exits := 0
	for a := range g.arcsInto(v) {
		if g.drivable(a.reverse()) {
			exits++
		}
	}
	return exits > 1
}

// cover marks the steps from first to last as part of a trace.
func (s *approachSearch) cover(first, last *step) {
	for at := first; at != last.next; at = at.next {
		tail, head := at.arc.tail(), at.arc.head()
		if s.sameNode[head] != head {
			s.arcs[at.arc] = true
		}
		if s.sameNode[tail] != tail {
			s.nodes[s.node(tail)] = true
			if at.metres > minBranchMetres { // nearer, the other direction reaches the match too
				s.arcs[at.arc.reverse()] = true
			}
		}
	}
}

// trace returns the line from the origin to a route's first step, cut at the limit.
func (s *approachSearch) trace(origin point, first *step) []geo.Position {
	points := s.line(first)
	// An end may lie a little past the origin, and its trace must not double back.
	for n := len(points); n > 1 && s.plane.vector(origin, points[n-1]).length() < junctionMetres/4 &&
		s.plane.vector(points[n-2], points[n-1]).dot(s.plane.vector(points[n-1], origin)) < 0; n-- {
		points = points[:n-1]
	}
	points = append(points, origin)
	if over := first.metres - s.limit; over > 0 {
		points[0] = between(points[0], points[1], min(1, over/s.plane.vector(points[0], points[1]).length()))
	}
	slices.Reverse(points)
	return positions(points)
}
