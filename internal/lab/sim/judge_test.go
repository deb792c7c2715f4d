package sim

import (
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/obu"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// Each case is a hazard that is reported at 0 s, updated at 5 s and cancelled at
// 10 s, and one vehicle. The judge must find every kind of fault.
func TestJudge(t *testing.T) {
	const never = 99
	area, start := geo.NewCircle(Bologna, 200), time.Now()
	here, elsewhere := quadkey.At(Bologna, 15).Topic(), quadkey.At(geo.Destination(Bologna, 0, 2000), 15).Topic()
	for name, c := range map[string]struct {
		enters, exits, quits int
		hears                []int
		topic                string
		want                 Score
	}{
		"all is well":             {0, never, never, []int{unsure, sure, cancellation}, here, Score{Due: 3, Delivered: 3}},
		"by radio":                {0, never, never, []int{unsure, sure, cancellation}, "", Score{Due: 3, Delivered: 3}},
		"the update is lost":      {0, never, never, []int{unsure, cancellation}, here, Score{Due: 3, Delivered: 2, Missed: 1}},
		"the cancellation is":     {0, never, never, []int{unsure, sure}, here, Score{Due: 3, Delivered: 2, Missed: 1}},
		"all is lost":             {0, never, never, nil, here, Score{Due: 2, Missed: 2}},
		"heard twice":             {0, never, never, []int{unsure, unsure, sure, cancellation}, here, Score{Due: 3, Delivered: 3, Repeated: 1}},
		"stays outside":           {never, never, never, []int{unsure}, here, Score{Irrelevant: 1}},
		"the wrong tile":          {never, never, never, []int{unsure}, elsewhere, Score{Irrelevant: 1, Stray: 1}},
		"drives through unwarned": {1, 2, never, nil, here, Score{Due: 1, Missed: 1}},
		"comes just before news":  {4, never, never, []int{sure, cancellation}, here, Score{Due: 2, Delivered: 2}},
		"leaves the run at once":  {1, 2, 2, nil, here, Score{}},
	} {
		j, v, id := newJudge(), &vehicle{name: "1"}, obu.ActionID{StationID: 1}
		for second := range 30 {
			now, fleet := start.Add(time.Duration(second)*time.Second), []located{{vehicle: v, at: geo.Destination(Bologna, 90, 201)}}
			if second >= c.enters && second < c.exits {
				fleet[0].at = geo.Destination(Bologna, 90, 199)
			}
			if second == c.quits {
				j.left(v, now)
			}
			if number, reports := map[int]int{0: unsure, 5: sure, 10: cancellation}[second]; reports {
				for _, heard := range c.hears { // before the sensor has its answer, as is usual
					if w := (obu.Warning{ActionID: id, Quality: heard, Topic: c.topic, Time: now.Add(time.Millisecond)}); heard == number {
						if heard == cancellation {
							w.Status = obu.StatusCancelled
						}
						j.heard(v, w)
					}
				}
				j.reported(id, revision{number, area, now}, within(area, fleet))
			}
			j.observe(fleet, now)
		}
		c.want.Reports = 3
		if got := j.score(); got != c.want || len(j.hazards) > 0 {
			t.Errorf("%s: %+v with %d hazards open, want %+v", name, got, len(j.hazards), c.want)
		}
		if got := j.latency(); got.Samples != c.want.Delivered || got.Samples > 0 && got.Max != 1 {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestAnUpdateWithTracesIsNoRepetition(t *testing.T) {
	j, v, id := newJudge(), &vehicle{}, obu.ActionID{StationID: 1}
	j.reported(id, revision{unsure, geo.NewCircle(Bologna, 200), time.Now()}, []*vehicle{v})
	for _, stamp := range []its.TimestampIts{1, 2, 2} {
		m := new(its.DENM)
		m.Denm.Management.ReferenceTime = stamp
		j.heard(v, obu.Warning{ActionID: id, Quality: unsure, DENM: m})
	}
	if got := j.score(); got != (Score{Reports: 1, Due: 1, Delivered: 1, Repeated: 1}) {
		t.Errorf("%+v", got)
	}
}

func TestLatencyPercentiles(t *testing.T) {
	var all []time.Duration
	for ms := 200; ms > 0; ms-- {
		all = append(all, time.Duration(ms)*time.Millisecond)
	}
	if got := latencyOf(all); got != (Latency{200, 100, 180, 198, 200}) {
		t.Errorf("%+v", got)
	}
}
