// Package lanes is the map around a roadside sensor: where the carriageway is,
// which way it is driven, and where traffic may have to wait. It reads
// lanelet2, OpenStreetMap and GeoJSON, and needs no stop lines or signals.
package lanes

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Kind says who uses a lane.
type Kind uint8

// The kinds. Road and Motorway are the carriageway.
const (
	Road Kind = iota
	Motorway
	Crossing
	// Path is a footway or a cycle lane.
	Path
	// Parking is where vehicles may stand and people walk: a bay, a service road, a play street.
	Parking
)

// Lane is a strip that is used in one direction.
type Lane struct {
	Kind Kind
	// Center is in driving order. Widths holds the metres at each of its points, or one value for all.
	Center []Point
	Widths []float64
	// TwoWay says that the strip is also driven the other way, on either side.
	TwoWay bool
	// Estimated says that the width is a guess, as it is for a road of OpenStreetMap.
	Estimated bool
	// Ramp marks a motorway's link, which may end at a junction.
	Ramp bool
	// Layer keeps a bridge apart from the road beneath it.
	Layer int
}

// Carriageway reports whether the lane is for moving motor traffic.
func (l *Lane) Carriageway() bool { return l.Kind <= Motorway }

// Role says what can explain a standing vehicle.
type Role uint8

// The roles, from the one that explains least.
const (
	// Open has no reason to wait ahead: a motorway, or a lane out of a junction.
	Open Role = iota
	// Approach leads to a junction, a stop line or a crossing.
	Approach
	// Junction is where lanes cross, and vehicles wait to turn.
	Junction
)

// Segment is a few metres of a lane, in one direction.
type Segment struct {
	Lane *Lane
	// Strip numbers the lanes from 0, with each direction of a two-way lane on its own.
	Strip             int
	Start, Direction  Point
	Length, HalfWidth float64
	Role              Role
	// NearJunction marks where people cross a junction's arms. CrossingsMapped
	// says that the map has a crossing near enough to be the one to use.
	NearJunction, CrossingsMapped bool
	// BeforeJunction marks where a vehicle may wait for a gap in the oncoming traffic.
	BeforeJunction bool

	first, last    bool
	next, previous []*Segment
}

// End returns the point at which the segment ends.
func (s *Segment) End() Point { return s.at(s.Length) }

func (s *Segment) at(metres float64) Point { return s.Start.Add(s.Direction.Scale(metres)) }

// Outside returns how far p lies outside the lane, or less than 0 inside it.
func (s *Segment) Outside(p Point) float64 {
	const overhang = 0.5 // closes the gaps between lanes that follow each other
	d := p.Sub(s.Start)
	along, across := s.Direction.Dot(d), s.Direction.Cross(d)
	switch {
	case along < 0 && s.first:
		return max(math.Abs(across)-s.HalfWidth, -along-overhang)
	case along > s.Length && s.last:
		return max(math.Abs(across)-s.HalfWidth, along-s.Length-overhang)
	case along < 0 || along > s.Length:
		return Point{max(-along, along-s.Length), across}.Length() - s.HalfWidth
	}
	return math.Abs(across) - s.HalfWidth
}

// Ahead returns the centre line for so many metres from the segment's start,
// going straight on at forks. It is shorter where the map ends.
func (s *Segment) Ahead(metres float64) []Point {
	line := []Point{s.Start}
	for ; s != nil && metres > 0; s = s.straightOn() {
		line, metres = append(line, s.End()), metres-s.Length
	}
	return line
}

// Follow returns the segment that holds p, if that is this one or one a little further on, and else nil.
func (s *Segment) Follow(p Point) *Segment {
	for steps := 0; s != nil && steps < 3; steps, s = steps+1, s.straightOn() {
		if s.Direction.Dot(p.Sub(s.Start)) <= s.Length && s.Outside(p) <= 0 {
			return s
		}
	}
	return nil
}

func (s *Segment) straightOn() (best *Segment) {
	for _, n := range s.next {
		if best == nil || n.Direction.Dot(s.Direction) > best.Direction.Dot(s.Direction) {
			best = n
		}
	}
	return best
}

const (
	segmentMetres = 4.0
	cellMetres    = 4.0
	// Reach is how far outside a lane Near still finds it.
	Reach = 3.0
	// maxSegments is 4,000 km of lanes.
	maxSegments = 1_000_000
	maxWidth    = 50.0
)

// Map is read-only once it is built.
type Map struct {
	Segments []*Segment
	// Strips is one more than the highest Segment.Strip.
	Strips int
	cells  map[[2]int32][]*Segment
}

func cellOf(p Point) [2]int32 {
	return [2]int32{int32(math.Floor(p.X / cellMetres)), int32(math.Floor(p.Y / cellMetres))}
}

// Near returns the segments within Reach of p, and some more.
func (m *Map) Near(p Point) []*Segment { return m.cells[cellOf(p)] }

// OnCarriageway reports whether p lies in a lane for motor traffic.
func (m *Map) OnCarriageway(p Point) bool {
	const seam = 0.15 // lanes that are drawn one by one leave slivers between them
	return slices.ContainsFunc(m.Near(p), func(s *Segment) bool { return s.Lane.Carriageway() && s.Outside(p) <= seam })
}

// New builds a map. Stops are points on the lanes at which traffic may have to wait.
func New(lanes []Lane, stops []Point) (*Map, error) {
	m := &Map{cells: map[[2]int32][]*Segment{}}
	var metres float64
	for i := range lanes {
		l := &lanes[i]
		if metres += pathLength(l.Center); !(metres < maxSegments*segmentMetres) {
			return nil, fmt.Errorf("the lanes are longer than %.0f km in all: cut the map to what the sensor sees", maxSegments*segmentMetres/1000)
		}
	}
	for i := range lanes {
		l := &lanes[i]
		m.add(l, l.Center, l.Widths)
		if l.TwoWay {
			m.add(l, reversed(l.Center), reversed(l.Widths))
		}
	}
	if !slices.ContainsFunc(m.Segments, func(s *Segment) bool { return s.Lane.Carriageway() }) {
		return nil, errors.New("it has no lane for motor traffic")
	}
	m.connect()
	m.assignRoles(stops)
	return m, nil
}

func reversed[T any](list []T) []T {
	list = slices.Clone(list)
	slices.Reverse(list)
	return list
}

func (m *Map) add(l *Lane, center []Point, widths []float64) {
	var previous *Segment
	for i, from := 1, 0; i < len(center); i++ {
		leg := center[i].Sub(center[from])
		if leg.Length() < 0.2 { // too short to have a direction
			continue
		}
		pieces := math.Ceil(leg.Length() / segmentMetres)
		width := min((widths[min(from, len(widths)-1)]+widths[min(i, len(widths)-1)])/2, maxWidth)
		for piece := range int(pieces) {
			s := &Segment{
				Lane: l, Strip: m.Strips, Start: center[from].Add(leg.Scale(float64(piece) / pieces)), Direction: leg.Unit(),
				Length: leg.Length() / pieces, HalfWidth: width / 2, first: previous == nil,
			}
			if previous != nil {
				link(previous, s)
			}
			previous, m.Segments = s, append(m.Segments, s)
			m.index(s)
		}
		from = i
	}
	if previous != nil {
		previous.last = true
		m.Strips++
	}
}

func (m *Map) index(s *Segment) {
	middle, r := s.at(s.Length/2), s.Length/2+s.HalfWidth+Reach
	low, high := cellOf(middle.Sub(Point{r, r})), cellOf(middle.Add(Point{r, r}))
	for x := low[0]; x <= high[0]; x++ {
		for y := low[1]; y <= high[1]; y++ {
			if center := (Point{float64(x) + 0.5, float64(y) + 0.5}).Scale(cellMetres); s.Outside(center) <= Reach+cellMetres/math.Sqrt2 {
				m.cells[[2]int32{x, y}] = append(m.cells[[2]int32{x, y}], s)
			}
		}
	}
}

func link(from, to *Segment) {
	from.next, to.previous = append(from.next, to), append(to.previous, from)
}
