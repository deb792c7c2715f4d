package hazard

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tilecast/tilecast/internal/source/feed/record"
	"github.com/tilecast/tilecast/pkg/geo"
)

// Distances in metres.
const (
	// beside is how far apart two places on one road may be drawn.
	beside = 60
	// approach is how far before or after a hazard its measures may reach, and still be at that hazard.
	approach = 500
	// shortest is the least line that has a direction. A shorter one is a point.
	shortest = 5
	// longestChord is the longest straight line that stands in for a road. Weather is not bound to one.
	longestChord = 25_000
	// longestZone keeps a zone and its surroundings within the largest area of a warning.
	longestZone = 50_000
)

// leg is a fact's place in one direction.
type leg struct {
	record.Place
	fact *fact
	// name tells the fact's legs apart.
	name   string
	length float64
	// paired says that the fact has this line in the other direction too.
	paired bool
}

func directed(p record.Place) bool { return len(p.Line) > 1 || p.Heading != nil }

// legs returns a fact's places with each direction apart, along the road where that is known.
func (o Options) legs(f *fact, places []record.Place) (legs []leg) {
	for i, p := range places {
		name := ""
		if i > 0 {
			name = fmt.Sprintf("~%d", i+1)
		}
		if len(p.Line) > 1 && p.SkipStart+p.SkipEnd < 1 && record.Length(p.Line) < shortest {
			p.Line = p.Line[:1]
		}
		if !o.inRegion(p) {
			continue
		}
		if len(p.Line) == 1 {
			if p.BothWays {
				p.Heading = nil
			}
			legs = append(legs, leg{Place: p, fact: f, name: name})
			continue
		}
		legs = append(legs, o.follow(f, p, name)...)
		if p.BothWays {
			legs = append(legs, o.follow(f, p.Reversed(), name+"~back")...)
		}
	}
	return legs
}

// follow lays a line along the road, trims it, and divides it if it is very long.
func (o Options) follow(f *fact, p record.Place, name string) (legs []leg) {
	paired := p.BothWays
	if p.BothWays = false; p.Sparse {
		p = o.alongRoads(p)
	}
	length := record.Length(p.Line)
	from, to := p.SkipStart*length, (1-p.SkipEnd)*length
	if to-from < shortest || p.Sparse && length > longestChord*float64(len(p.Line)-1) && !isWeather(f.kind.cause) {
		at := record.Cut(p.Line, from, from)[:1]
		if to-from < shortest {
			_, _, bearing := record.Nearest(p.Line, at[0])
			p.Heading = &bearing
		}
		p.Line, p.Sparse = at, false
		return []leg{{Place: p, fact: f, name: name}}
	}
	sections := int((to-from)/longestZone) + 1
	each := (to - from) / float64(sections)
	for i := range sections {
		l := leg{Place: p, fact: f, name: name, length: each, paired: paired}
		if each < length {
			l.Line = record.Cut(p.Line, from+float64(i)*each, from+float64(i+1)*each)
		}
		if i > 0 {
			l.name += fmt.Sprintf("~part%d", i+1)
		}
		legs = append(legs, l)
	}
	return legs
}

func (o Options) alongRoads(p record.Place) record.Place {
	if o.Stretch == nil {
		return p
	}
	var line []geo.Position
	p.Sparse = false
	for i := 1; i < len(p.Line); i++ {
		road := o.Stretch(p.Line[i-1], p.Line[i])
		if len(road) < 2 {
			road, p.Sparse = p.Line[i-1:i+1], true
		}
		line = append(line, road...)
	}
	if line = slices.Compact(line); len(line) > 1 {
		p.Line = line
	}
	return p
}

// group is the legs that are one warning to a driver. The first leads.
type group struct {
	record.Place
	legs []leg
}

// gather puts each of a situation's legs into the first group that takes it, or into one of its own.
func gather(legs []leg) (groups []*group) {
	slices.SortStableFunc(legs, func(a, b leg) int {
		return cmp.Or(compareFacts(a.fact, b.fact), cmp.Compare(int(b.length), int(a.length)), cmp.Compare(a.fact.ID, b.fact.ID))
	})
	// The search is quadratic, so it is held to the foremost groups.
	const searched = 200
	for _, l := range legs {
		taken := false
		for _, g := range groups[:min(len(groups), searched)] {
			// A point without a direction belongs to both sides of the road.
			if g.take(l) {
				if taken = true; directed(l.Place) {
					break
				}
			}
		}
		if !taken {
			groups = append(groups, &group{l.Place, []leg{l}})
		}
	}
	return groups
}

// take adds l to the group if it is at the same place, and does not make a warning of it that would mislead.
func (g *group) take(l leg) bool {
	lead, f, length := g.legs[0].fact, l.fact, record.Length(g.Line)
	if g.Area != nil || l.Area != nil {
		if g.Area == nil || l.Area == nil || g.Line[0] != l.Line[0] || !f.isMeasure {
			return false
		}
	} else if g.Ramp != l.Ramp || !meet(g.Place, l.Place, length, l.length) {
		return false
	}
	works := lead.kind.cause == roadworks && (f.kind.cause == roadworks || f.kind.cause == 0)
	switch {
	case !f.isMeasure && f.kind.cause != lead.kind.cause && max(length-l.length, l.length-length) > beside:
		return false // another hazard, such as the queue behind an accident
	case g.BothWays && directed(l.Place) && !l.paired && (works || f.closed || f.narrowed),
		l.BothWays && directed(g.Place) && !g.legs[0].paired && (f.closed || f.narrowed || !f.isMeasure):
		return false // one of the two concerns the other side of the road as well
	case f.closed && !lead.closed && length > 2*l.length+approach:
		return false // most of the stretch is open
	case works && len(l.Line) > 1:
		g.extend(l)
	case (f.closed || f.narrowed || !f.isMeasure) && l.length > length+approach:
		return false
	case len(g.Line) == 1 && g.Heading == nil && !g.BothWays:
		g.Heading, g.BothWays = l.Heading, l.BothWays
	}
	g.legs = append(g.legs, l)
	return true
}

// meet reports whether most of the shorter of two places lies along the other, in its direction.
func meet(a, b record.Place, aLength, bLength float64) bool {
	if aLength < bLength {
		a, b, bLength = b, a, aLength
	}
	middle, heading := record.Cut(b.Line, bLength/2, bLength/2)[0], b.Heading
	if len(b.Line) > 1 {
		_, _, bearing := record.Nearest(b.Line, middle)
		heading = &bearing
	}
	_, away, bearing := record.Nearest(a.Line, middle)
	switch {
	case len(b.Line) > 1 && geo.Distance(a.Line[0], b.Line[0]) <= beside && geo.Distance(a.Line[len(a.Line)-1], b.Line[len(b.Line)-1]) <= beside &&
		record.Turn(record.Course(a.Line), record.Course(b.Line)) < 90:
		return true // the same ends, though one may be drawn straight
	case away > beside:
		return false
	case len(a.Line) > 1:
		return heading == nil || record.Turn(bearing, *heading) < 90
	}
	return a.Heading == nil || heading == nil || record.Turn(*a.Heading, *heading) < 90
}

// extend lengthens the group's line by what l has before and after it.
func (g *group) extend(l leg) {
	if len(g.Line) == 1 {
		g.Place = l.Place
		return
	}
	if record.Length(g.Line)+l.length > 2*longestZone-approach {
		return
	}
	if along, away, _ := record.Nearest(l.Line, g.Line[0]); away <= beside && along > beside {
		before := record.Cut(l.Line, 0, along)
		g.Line = slices.Concat(before[:len(before)-1], g.Line)
	}
	if along, away, _ := record.Nearest(l.Line, g.Line[len(g.Line)-1]); away <= beside && along < l.length-beside {
		g.Line = slices.Concat(g.Line, record.Cut(l.Line, along, l.length+1)[1:])
	}
}
