package sim

import (
	"testing"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
)

func TestAlertJudge(t *testing.T) {
	const never = 1000
	east := func(north float64) func(float64) geo.Position {
		return func(metres float64) geo.Position { return geo.Shift(Bologna, metres, north) }
	}
	oncoming := func(metres float64) geo.Position { return geo.Shift(Bologna, -metres, 3.5) }
	for name, c := range map[string]struct {
		// The drive goes from start to 300, and is beside the hazard at 0.
		drive                         func(metres float64) geo.Position
		start, alert, clear, cancelAt float64
		bothWays, gone                bool
		want                          AlertScore
	}{
		"alerted in time":        {east(1), -305, -65, never, never, false, false, AlertScore{Concerned: 1, InTime: 1}},
		"alerted late":           {east(1), -305, -35, never, never, false, false, AlertScore{Concerned: 1}},
		"cleared too soon":       {east(1), -305, -155, -25, never, false, false, AlertScore{Concerned: 1}},
		"too near to be told":    {east(1), -85, never, never, never, false, false, AlertScore{}},
		"would have passed":      {east(1), -305, -155, -95, -95, false, false, AlertScore{}},
		"comes after its end":    {east(18), -305, never, never, -295, false, false, AlertScore{}},
		"in the next street":     {east(18), -305, never, never, never, false, false, AlertScore{Others: 1}},
		"alerted in that street": {east(18), -305, -155, -135, never, false, false, AlertScore{Others: 1, OthersAlerted: 1}},
		"leaves the run":         {east(18), -305, -155, never, never, false, true, AlertScore{}},
		"oncoming":               {oncoming, -305, never, never, never, false, false, AlertScore{Others: 1}},
		"oncoming, to a person":  {oncoming, -305, never, never, never, true, false, AlertScore{Concerned: 1}},
		"on a bridge above": {
			func(metres float64) geo.Position { return geo.Shift(Bologna, metres/10, metres) }, -305, never, never, never, false, false, AlertScore{Others: 1},
		},
	} {
		j, v, id := newAlertJudge(), &vehicle{gone: c.gone}, obu.ActionID{StationID: 1}
		j.reported(id, revision{number: unsure, area: geo.NewCircle(Bologna, 200)}, 90, c.bothWays)
		for metres := c.start; metres < 300; metres += 10 {
			j.observe([]located{{vehicle: v, at: c.drive(metres)}})
			if metres == c.alert {
				j.heard(v, obu.Alert{ActionID: id, State: obu.AlertApproaching})
			}
			if metres == c.clear {
				j.heard(v, obu.Alert{ActionID: id, State: obu.AlertClear})
			}
			if metres == c.cancelAt {
				j.reported(id, revision{number: cancellation, area: geo.NewCircle(Bologna, 200)}, 90, c.bothWays)
			}
		}
		if got := j.score(); got != c.want || len(j.hazards) == 0 != (c.cancelAt != never) {
			t.Errorf("%s: %+v with %d hazards kept; want %+v", name, got, len(j.hazards), c.want)
		}
	}
}
