package lanes

import (
	"math"
	"slices"
)

const (
	// cosCrossing is the cosine of 30°. Lanes that overlap at a smaller angle merge or part.
	cosCrossing = 0.866
	// joinMetres is how far apart the end of a lane and the start of the next may be drawn.
	joinMetres = 1.5
	// A lane is an approach for nearStop before a place to wait, and for up to
	// farStop unless it has left another junction more recently than that.
	nearStop, farStop = 40.0, 150.0
	// armMetres is how far from a junction its own crossings and signals lie.
	armMetres = 30.0
	// turnMetres is how far before a junction the first vehicles wait to turn.
	turnMetres = 16.0
	// crossingMetres is how far a walker is expected to go to use a crossing.
	crossingMetres = 50.0
)

// connect links each lane to those that go on from it. It goes by geometry,
// which all three formats have.
func (m *Map) connect() {
	continues := func(from, to *Segment) bool {
		return to.Lane.Carriageway() && from.Lane.Carriageway() && from.Direction.Dot(to.Direction) > -cosCrossing
	}
	for _, s := range m.Segments {
		if !s.last {
			continue
		}
		for _, n := range m.Near(s.End()) {
			if n.first && n != s && continues(s, n) && n.Start.Distance(s.End()) <= joinMetres {
				link(s, n)
			}
		}
	}
	// A line that is drawn by hand may end or begin in the middle of another.
	within := func(s *Segment, p Point) *Segment {
		for _, n := range m.Near(p) {
			along := n.Direction.Dot(p.Sub(n.Start))
			if n.Lane != s.Lane && n.Lane.Layer == s.Lane.Layer && continues(s, n) && n.Outside(p) <= 0 && along >= 0 && along <= n.Length {
				return n
			}
		}
		return nil
	}
	for _, s := range m.Segments {
		if s.last && s.next == nil {
			if n := within(s, s.End()); n != nil {
				link(s, n)
			}
		}
		if s.first && s.previous == nil {
			if n := within(s, s.Start); n != nil {
				link(n, s)
			}
		}
	}
}

// crosses reports whether another lane, of which wanted is true, runs across the segment.
func (m *Map) crosses(s *Segment, wanted func(*Segment) bool) bool {
	for _, share := range []float64{0.125, 0.375, 0.625, 0.875} {
		p := s.at(share * s.Length)
		for _, o := range m.Near(p) {
			if o.Lane != s.Lane && o.Lane.Layer == s.Lane.Layer && math.Abs(o.Direction.Dot(s.Direction)) < cosCrossing && o.Outside(p) <= 0 && wanted(o) {
				return true
			}
		}
	}
	return false
}

// meetsOthers is false of a motorway's main lanes, whose crossings are all bridges.
func meetsOthers(s *Segment) bool {
	return s.Lane.Kind == Road || s.Lane.Kind == Motorway && s.Lane.Ramp
}

// joinedBy reports whether another segment's lane bends into this one's.
func (s *Segment) joinedBy(other *Segment) bool {
	way := func(s *Segment) (list []*Segment) {
		for metres := 0.0; s != nil && metres < armMetres; metres, s = metres+s.Length, s.straightOn() {
			list = append(list, s)
		}
		return list
	}
	own := way(s)
	for _, shared := range way(other) {
		if slices.Contains(own, shared) {
			return s.Direction.Dot(shared.Direction) > other.Direction.Dot(shared.Direction)
		}
	}
	return false
}

func (m *Map) assignRoles(stops []Point) {
	var junctions, joining, joins, waits, crossings, driveways []*Segment
	for _, s := range m.Segments {
		switch {
		case !meetsOthers(s):
		case m.crosses(s, func(o *Segment) bool { return meetsOthers(o) && !s.joinedBy(o) && !o.joinedBy(s) }):
			junctions = append(junctions, s)
		case m.crosses(s, func(o *Segment) bool { return meetsOthers(o) && o.joinedBy(s) }):
			joining = append(joining, s)
		case m.crosses(s, meetsOthers):
			joins = append(joins, s)
		case s.givesWay() || m.endsAtJunction(s):
			waits = append(waits, s)
		case m.crosses(s, func(o *Segment) bool { return o.Lane.Kind == Crossing }):
			crossings = append(crossings, s)
		case m.crosses(s, func(o *Segment) bool { return o.Lane.Kind == Parking }):
			driveways = append(driveways, s)
		}
	}
	forward, backward := func(s *Segment) []*Segment { return s.next }, func(s *Segment) []*Segment { return s.previous }
	// A slip road that joins a junction's exit holds nobody up there. A road
	// that joins elsewhere makes a junction of its own, which may have signals.
	exits := spread(junctions, nearStop, forward)
	for _, s := range joins {
		if _, isExit := exits[s]; !isExit || s.givesWay() {
			junctions = append(junctions, s)
		}
	}
	junctions = append(junctions, joining...)
	fromJunction := spread(junctions, farStop, forward)
	// Who leaves a junction has no signal at its far crossing, nor at the other direction's stop line.
	leaving := func(s *Segment) bool { d, ok := fromJunction[s]; return ok && d <= armMetres }
	waits = slices.Concat(waits, junctions, slices.DeleteFunc(crossings, leaving))
	for _, p := range stops {
		for _, s := range m.Near(p) {
			if s.Lane.Carriageway() && s.Outside(p) <= 0 && (!s.Lane.TwoWay || !leaving(s)) {
				waits = append(waits, s)
			}
		}
	}
	for s, ahead := range spread(waits, farStop, backward) {
		behind, ok := fromJunction[s]
		if ahead <= nearStop || !ok || ahead <= behind {
			s.Role = Approach
		}
		s.NearJunction = ahead <= armMetres
	}
	for s := range fromJunction {
		s.NearJunction = s.NearJunction || leaving(s)
	}
	for s := range spread(driveways, 2*segmentMetres, backward) {
		s.Role = Junction
	}
	for s := range spread(junctions, turnMetres, backward) {
		s.BeforeJunction = true
	}
	for _, s := range junctions {
		s.Role = Junction
	}
	m.markMappedCrossings()
}

// givesWay reports whether the segment ends in a merge with a lane that runs straighter.
func (s *Segment) givesWay() bool {
	const margin = 0.1 // radians
	for _, n := range s.next {
		for _, other := range n.previous {
			if other != s && s.turnInto(n) > other.turnInto(n)+margin {
				return true
			}
		}
	}
	return false
}

// turnInto returns the radians by which the last 20 m before n differ from n.
func (s *Segment) turnInto(n *Segment) (turn float64) {
	for metres := 0.0; metres < 20; metres, s = metres+s.Length, s.previous[0] {
		if turn = max(turn, math.Acos(max(-1, min(s.Direction.Dot(n.Direction), 1)))); len(s.previous) == 0 {
			break
		}
	}
	return turn
}

// endsAtJunction reports whether a lane ends before other lanes, as where only
// a junction's arms are drawn, and not at the edge of the map.
func (m *Map) endsAtJunction(s *Segment) bool {
	if len(s.next) > 0 {
		return false
	}
	for ahead := 2.0; ahead <= nearStop; ahead += 2 {
		for aside := -ahead; aside <= ahead; aside += cellMetres {
			for _, o := range m.Near(s.at(s.Length + ahead).Add(s.Direction.Left().Scale(aside))) {
				d, cos := o.Start.Sub(s.End()), o.Direction.Dot(s.Direction)
				begins := o.previous == nil && cos > -0.5 && s.Direction.Dot(d) > 0
				across := math.Abs(cos) < cosCrossing && o.Outside(s.at(s.Length+ahead)) <= 0
				if o.Lane != s.Lane && o.Lane.Carriageway() && (begins || across) {
					return true
				}
			}
		}
	}
	return false
}

func (m *Map) markMappedCrossings() {
	crossings := map[[2]int32][]Point{}
	coarse := func(p Point) [2]int32 { return cellOf(p.Scale(cellMetres / crossingMetres)) }
	for _, s := range m.Segments {
		if s.Lane.Kind == Crossing {
			c := coarse(s.Start)
			for i := range int32(9) {
				around := [2]int32{c[0] + i%3 - 1, c[1] + i/3 - 1}
				crossings[around] = append(crossings[around], s.Start)
			}
		}
	}
	for _, s := range m.Segments {
		s.CrossingsMapped = slices.ContainsFunc(crossings[coarse(s.Start)], func(p Point) bool { return p.Distance(s.Start) <= crossingMetres })
	}
}

// spread returns the metres along the lanes from the nearest source, up to a limit.
func spread(sources []*Segment, limit float64, step func(*Segment) []*Segment) map[*Segment]float64 {
	metres := map[*Segment]float64{}
	for _, s := range sources {
		metres[s] = 0
	}
	for queue := slices.Clone(sources); len(queue) > 0; queue = queue[1:] {
		for _, n := range step(queue[0]) {
			d := metres[queue[0]] + n.Length
			if known, ok := metres[n]; d <= limit && (!ok || d < known) {
				metres[n], queue = d, append(queue, n)
			}
		}
	}
	return metres
}
