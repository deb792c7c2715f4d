package roads

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/pkg/geo"
)

// The reasons for which a position has no match.
var (
	ErrNoRoad    = errors.New("no road")
	ErrAmbiguous = errors.New("ambiguous")
)

const (
	// maxOffset is the most metres from a road's centre line, and maxTurn the most degrees from its direction.
	maxOffset, maxTurn = 25.0, 55.0
	// usualTurn is the degrees off a road's direction that count as much as lying on its edge.
	usualTurn = 20.0
	// rivalMargin is how much worse than the best a fit can be, and still not be told from it.
	rivalMargin = 1.0
	// junctionMetres is how far apart along the roads two fits can be, and still be one place.
	junctionMetres = 40.0
	// medianMetres is the most between the halves of a dual carriageway.
	medianMetres = 50.0
)

// Place is a position, with the heading of its traffic in degrees if that is known.
type Place struct {
	geo.Position
	Heading *float64
}

// Match is where a place lies on the roads.
type Match struct {
	Road Road
	Way  osm.WayID
	// Position is on the road's centre line, Offset metres from the place. Heading is the road's direction there.
	Position        geo.Position
	Offset, Heading float64
	// Separated says that the opposite traffic has a carriageway of its own.
	Separated bool
	// BothDirections says that the place had no heading, and that the road is two-way.
	BothDirections bool
	// fits are the best, and then those that cannot be told from it.
	fits []fit
}

// fit is an arc that a place may be on. Its cost is the sum of the squared errors, each against its usual size.
type fit struct {
	foot
	cost float64
}

// fits returns the arcs that a place may be on: the best, and those within a margin of it.
func (g *Graph) fits(place Place, margin float64) ([]fit, error) {
	p := pointAt(place.Position)
	pl := planeAt(p)
	var fits []fit
	across := foot{offset: math.Inf(1)} // the nearest road that the heading runs neither along nor against
	for _, f := range g.near(p, maxOffset) {
		turn := 0.0
		if place.Heading != nil {
			sin, cos := math.Sincos(*place.Heading * math.Pi / 180)
			turn = math.Acos(g.vector(pl, f.arc).cos(vector{sin, cos})) * 180 / math.Pi
		}
		if turn <= maxTurn {
			offset := f.offset / g.road(f.arc).halfWidth()
			fits = append(fits, fit{f, offset*offset + turn*turn/(usualTurn*usualTurn)})
		} else if turn < 180-maxTurn && f.offset < across.offset {
			across = f
		}
	}
	if len(fits) == 0 {
		if place.Heading != nil {
			return nil, fmt.Errorf("%w within %g m of %v runs towards %g°", ErrNoRoad, maxOffset, place.Position, *place.Heading)
		}
		return nil, fmt.Errorf("%w is within %g m of %v", ErrNoRoad, maxOffset, place.Position)
	}
	slices.SortStableFunc(fits, func(a, b fit) int { return cmp.Compare(a.cost, b.cost) })
	best := fits[0]
	// A car that has spun stands on one road and points along another.
	if best.offset > 3*g.road(best.arc).halfWidth() && across.offset <= g.road(across.arc).halfWidth() {
		return nil, g.ambiguous(place, across, best.foot)
	}
	return slices.DeleteFunc(fits, func(f fit) bool { return f.cost > best.cost+margin }), nil
}

func (g *Graph) ambiguous(place Place, a, b foot) error {
	return fmt.Errorf("%w: %v could be on way %d, %.0f m away, or on way %d, %.0f m away",
		ErrAmbiguous, place.Position, g.way(a.arc).id, a.offset, g.way(b.arc).id, b.offset)
}

// Match finds the carriageway that a place is on. The error is ErrNoRoad or ErrAmbiguous, with the details.
func (g *Graph) Match(place Place) (*Match, error) {
	fits, err := g.fits(place, rivalMargin)
	if err != nil {
		return nil, err
	}
	best := fits[0]
	pl := planeAt(pointAt(place.Position))
	for _, rival := range fits[1:] {
		if !g.joined(pl, best.foot, rival.foot) {
			return nil, g.ambiguous(place, best.foot, rival.foot)
		}
	}
	road, along := g.road(best.arc), g.vector(pl, best.arc)
	return &Match{
		Road: *road, Way: g.way(best.arc).id, Position: g.pointOf(best.foot).position(), Offset: best.offset,
		Heading:   math.Mod(math.Atan2(along.east, along.north)*180/math.Pi+360, 360),
		Separated: g.separated(pl, best.foot), fits: fits,
		BothDirections: place.Heading == nil && !road.OneWay(),
	}, nil
}

// joined reports whether two feet are near each other along the roads, whichever way these are driven.
func (g *Graph) joined(pl plane, a, b foot) bool {
	return g.leadsTo(pl, a, b, false) || g.leadsTo(pl, a, b.reverse(), false) ||
		g.leadsTo(pl, a.reverse(), b, false) || g.leadsTo(pl, a.reverse(), b.reverse(), false)
}

// leadsTo reports whether b comes within junctionMetres after a. With legally, a car must be allowed to drive so.
func (g *Graph) leadsTo(pl plane, a, b foot, legally bool) bool {
	reached := map[arc]float64{}
	todo := []*step{g.lastStep(pl, b)}
	for len(todo) > 0 {
		s := todo[0]
		todo = todo[1:]
		if s.arc == a.arc {
			metres := s.metres - a.share*g.vector(pl, a.arc).length()
			return metres >= 0 && metres <= junctionMetres
		}
		if least, ok := reached[s.arc]; s.metres > junctionMetres || ok && least <= s.metres {
			continue
		}
		reached[s.arc] = s.metres
		for from := range g.arcsInto(s.arc.tail()) {
			if from != s.arc.reverse() && (!legally || g.drivable(from) && !g.restricted(from, s)) {
				todo = append(todo, g.before(pl, from, s))
			}
		}
	}
	return false
}

// lastStep returns the step of a route that ends at a foot.
func (g *Graph) lastStep(pl plane, f foot) *step {
	return &step{arc: f.arc, metres: f.share * g.vector(pl, f.arc).length()}
}

func (g *Graph) separated(pl plane, f foot) bool {
	road := g.road(f.arc)
	if road.OneWay() && road.Class == Motorway {
		return true
	}
	return road.isCarriageway() && slices.ContainsFunc(g.near(g.pointOf(f), medianMetres), func(other foot) bool {
		return g.way(other.arc).id != g.way(f.arc).id && g.opposite(pl, f.arc, other.arc)
	})
}

// opposite reports whether two arcs look like the two directions of a dual carriageway.
func (g *Graph) opposite(pl plane, a, b arc) bool {
	const cos135 = -math.Sqrt2 / 2
	return g.vector(pl, a).cos(g.vector(pl, b)) < cos135 && g.road(a).pairsWith(g.road(b))
}
