package bench

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

const (
	defaultZoom = 15
	// The relevance distances of 200 m and 10 km.
	near, far geo.RelevanceDistance = 2, 6
)

// Hazards are reported here. What should not matter lies in the square degree
// to the north-east of elsewhere, 11 km away.
var (
	here      = geo.Position{Latitude: 44.50032, Longitude: 11.32107}
	elsewhere = geo.Position{Latitude: 44.6, Longitude: 11.3}
)

func (h hazard) cover(zoom int) quadkey.Cover {
	region, err := quadkey.NewRegion(geo.NewCircle(h.At, h.Class.Radius(geo.DefaultOver10km)))
	if err != nil {
		panic(err) // the places are this package's own
	}
	return region.Cover(zoom)
}

// scatter returns the same places on each run.
func scatter(n int, seed uint64) []geo.Position {
	random, places := rand.New(rand.NewPCG(seed, 0)), make([]geo.Position, n)
	for i := range places {
		places[i] = geo.Position{Latitude: elsewhere.Latitude + random.Float64(), Longitude: elsewhere.Longitude + random.Float64()}
	}
	return places
}

func topicAt(p geo.Position) string { return quadkey.At(p, defaultZoom).Topic() }

// inOneTile returns vehicles at a place that c is to warn of a hazard there.
func inOneTile(c *contender, at geo.Position, vehicles int) group {
	return group{Vehicles: slices.Repeat([]string{topicAt(at)}, vehicles), HTTP: c.http, Hazard: hazard{at, near}}
}

// schedule is how contenders take turns.
type schedule struct {
	turns, warnings int
	// leastGap is the least time between two warnings of a turn.
	leastGap time.Duration
}

// race gives the contenders turns, so that all meet the same machine. All get
// one gap between warnings: half as much again as the slowest needed to warm up.
// It returns the times of each contender's groups.
func (t *trial) race(s schedule, contenders ...*contender) ([][][]time.Duration, error) {
	gap := s.leastGap
	for _, c := range contenders {
		warm, err := c.order(turn{Warnings: t.repeats(s.warnings)})
		if err != nil {
			return nil, err
		}
		gap = max(gap, percentile(warm.Cycles, 50)*3/2)
	}
	turns := t.repeats(s.turns)
	t.row.Gap = milliseconds(gap)
	t.progress("%d turns of %d warnings, %s ms apart", turns, s.warnings, digits(t.row.Gap))
	times := make([][][]time.Duration, len(contenders))
	busy, checked := make([]time.Duration, len(contenders)), make([]int, len(contenders))
	for range turns {
		for i, c := range contenders {
			time.Sleep(min(gap, 50*time.Millisecond))
			before := c.processorTime()
			result, err := c.order(turn{s.warnings, gap})
			if err != nil {
				return nil, err
			}
			busy[i], checked[i] = busy[i]+c.processorTime()-before, checked[i]+result.Checked
			if times[i] == nil {
				times[i] = make([][]time.Duration, len(result.Times))
			}
			for g := range result.Times {
				times[i][g] = append(times[i][g], result.Times[g]...)
			}
		}
	}
	for i, c := range contenders {
		f := timed(c.name, times[i][0])
		f.Checked, f.CPU, f.PerClient = checked[i], microsecondsEach(busy[i], checked[i]), c.perClient
		t.row.Figures = append(t.row.Figures, f)
	}
	return times, nil
}

// ratio returns tilecast's median over another contender's, if that one ran.
func (t *trial) ratio(other string) (float64, bool) {
	own, _ := t.row.figure(ours)
	f, ok := t.row.figure(other)
	return own.P50 / f.P50, ok
}

func (t *trial) one(warm bool) error {
	const sameHops, fewerHops = "same hops", "hops less the geoservice"
	s := schedule{turns: 20, warnings: 50}
	if warm {
		t.describe("one vehicle, warm")
	} else {
		t.describe("one vehicle, after a pause of 30 ms")
		s = schedule{turns: 20, warnings: 5, leastGap: 30 * time.Millisecond}
	}
	edge, err := t.edge(ours, defaultZoom)
	if err == nil {
		err = t.join(edge, inOneTile(edge, here, 1))
	}
	if err != nil {
		return err
	}
	sample, err := edge.order(turn{Warnings: 1})
	if err != nil {
		return err
	}
	contenders := []*contender{edge}
	for _, name := range []string{sameHops, fewerHops} {
		if t.mosquitto == "" {
			break
		}
		c, err := t.hops(name, topicAt(here), sample.Payload, name == sameHops)
		if err != nil {
			return err
		}
		g := inOneTile(c, here, 1)
		g.Payload = sample.Payload
		if err := t.join(c, g); err != nil {
			return err
		}
		contenders = append(contenders, c)
	}
	if _, err := t.race(s, contenders...); err != nil {
		return err
	}
	if ratio, ok := t.ratio(sameHops); ok {
		t.row.atMost("× the time of the same hops", ratio, 1.5)
	}
	return nil
}

func (t *trial) local() error {
	const bare = "an empty edge"
	n := t.scaled(10000)
	t.describe("one vehicle, with %d vehicles elsewhere and %d other live events", n, n)
	full, err := t.edge(ours, defaultZoom)
	if err != nil {
		return err
	}
	// The other events lie a degree to the east of the other vehicles, so that
	// anything which those receive is a fault.
	others, bystanders := scatter(n, 1), group{}
	for i, p := range scatter(n, 2) {
		others[i].Longitude += 1.1
		bystanders.Vehicles = append(bystanders.Vehicles, topicAt(p))
	}
	if _, err := reportAll(full, setupWidth, others, nil); err != nil {
		return err
	}
	empty, err := t.edge(bare, defaultZoom)
	if err == nil {
		err = t.join(full, inOneTile(full, here, 1), bystanders)
	}
	if err == nil {
		err = t.join(empty, inOneTile(empty, here, 1))
	}
	if err == nil {
		full.perClient = 0
		_, err = t.race(schedule{turns: 20, warnings: 25}, full, empty)
	}
	if err != nil {
		return err
	}
	ratio, _ := t.ratio(bare)
	t.row.atMost("× the time on an empty edge", ratio, 1.2)
	return nil
}

func (t *trial) urgent() error {
	n := t.scaled(10000)
	t.describe("one vehicle, reported when a warning to %d others has reached its first", n)
	edge, err := t.edge("the crowd's warning", defaultZoom)
	if err == nil {
		err = t.join(edge, inOneTile(edge, elsewhere, n), inOneTile(edge, here, 1))
	}
	if err != nil {
		return err
	}
	times, err := t.race(schedule{turns: 14, warnings: 3}, edge)
	if err != nil {
		return err
	}
	crowd, urgent := t.row.Figures[0], timed("the urgent warning", times[0][1])
	t.row.Figures = append(t.row.Figures, urgent)
	// Queued behind the crowd's warning, it would take about as long as that.
	t.row.atMost("× the crowd's time", urgent.P50/crowd.P50, 0.1)
	return nil
}
