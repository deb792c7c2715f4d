package roads

import (
	"container/heap"
	"errors"
	"fmt"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// maxStretchMetres is the most between a stretch's ends, in a straight line.
	maxStretchMetres = 100_000
	// maxStretchSteps bounds the search for a stretch.
	maxStretchSteps = 300_000
	// endMargin is wider than rivalMargin, since the other end helps to tell roads apart.
	endMargin = 4 * rivalMargin
	// metresPerMisfit is the detour that is as bad as one unit of a fit's cost.
	metresPerMisfit = 30
)

// Stretch returns the line that a car drives from one place to another. Of several, it takes the quickest.
func (g *Graph) Stretch(from, to Place) ([]geo.Position, error) {
	apart := geo.Distance(from.Position, to.Position)
	if apart > maxStretchMetres {
		return nil, fmt.Errorf("from and to are %.0f km apart, and the limit is %d km", apart/1000, maxStretchMetres/1000)
	}
	starts, err := g.fits(from, endMargin)
	if err != nil {
		return nil, fmt.Errorf("from: %w", err)
	}
	ends, err := g.fits(to, endMargin)
	if err != nil {
		return nil, fmt.Errorf("to: %w", err)
	}
	// Hairpins can make a road many times as long as the straight line.
	limit := 5*apart + 3000
	r, err := g.quickest(pointAt(from.Position), starts, ends, limit)
	if err != nil {
		return nil, err
	}
	points := append(g.line(r.step), g.pointOf(r.end))
	points[0] = g.pointOf(*r.start)
	if line := positions(points); len(line) > 1 {
		return line, nil
	}
	return nil, errors.New("from and to are the same point of the road")
}

// route is a candidate for a stretch. It is whole once it has a start.
type route struct {
	step  *step
	start *foot
	end   foot
	cost  float64
}

// quickest is an A* search from the ends, against the traffic.
func (g *Graph) quickest(from point, starts, ends []fit, limit float64) (route, error) {
	pl := planeAt(from)
	var routes queue[route]
	push := func(r route) {
		a := r.step.arc
		for _, start := range starts {
			if before := start.share * g.vector(pl, a).length(); start.arc == a && before <= r.step.metres {
				cost := r.cost - before*classes[g.road(a).Class].slowness + start.cost*metresPerMisfit
				heap.Push(&routes, queued[route]{cost, route{r.step, &start.foot, r.end, cost}})
			}
		}
		if rest := max(0, pl.vector(from, g.points[a.tail()]).length()-maxOffset); r.step.metres+rest <= limit {
			heap.Push(&routes, queued[route]{r.cost + rest, r})
		}
	}
	for _, end := range ends {
		last := g.lastStep(pl, end.foot)
		push(route{step: last, end: end.foot, cost: last.metres*classes[g.road(end.arc).Class].slowness + end.cost*metresPerMisfit})
	}
	done := map[arc]bool{}
	var arcs []arc
	for len(routes) > 0 {
		r := heap.Pop(&routes).(queued[route]).item
		switch {
		case r.start != nil:
			return r, nil
		case len(done) == maxStretchSteps:
			return route{}, errors.New("too many roads lie between from and to: ask for the stretch in parts")
		case done[r.step.arc]:
			continue
		}
		done[r.step.arc] = true
		arcs = g.predecessors(arcs[:0], r.step)
		for _, a := range arcs {
			s := g.before(pl, a, r.step)
			push(route{step: s, end: r.end, cost: r.cost + (s.metres-r.step.metres)*classes[g.road(a).Class].slowness})
		}
	}
	return route{}, fmt.Errorf("no car can drive from the one point to the other within %.1f km: on a one-way road, give them in driving order", limit/1000)
}
