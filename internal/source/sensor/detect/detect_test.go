package detect

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

// stops drives east in the right lane, stands at x from 5 s until a time, and drives on.
func stops(x, until float64) actor {
	return car("a", 0, x-45, 0, 4, x-3, 0, 5, x, 0, until, x, 0, until+1, x+3, 0, until+6, x+60, 0)
}

func TestRules(t *testing.T) {
	with := func(a actor, others ...actor) []actor { return append(others, a) }
	swerve := func(id string, i float64) actor {
		t := 10 + 6*i
		return car(id, t, -100, 0, t+5, -55, 0, t+6.5, -45, 3.5, t+9, -28, 3.5, t+10.5, -18, 0, t+15, 30, 0)
	}
	nextLane := func(id string, i float64) actor { return car(id, 10+4*i, -100, 3.5, 30+4*i, 100, 3.5) }
	for _, c := range []struct {
		name   string
		lanes  *lanes.Map
		actors []actor
		want   string
	}{
		{"a car stops on a motorway", motorway, with(stops(0, 40)), "+stopped 11, -stopped 42"},
		{"it stands there from the first frame", motorway, with(car("a", 0, 0, 0, 30, 0, 0)), "+stopped 7, -stopped 45"},
		{"it has no class", motorway, with(as(frame.Unclassified, 0, 0, 0, 30, 0, 0)), "+stopped 7, -stopped 45"},
		{"the speeds show that a road is fast", street, with(car("a", 0, -250, 0, 5, -100, 0, 7, -55, 0, 10, -15, 0, 12, -2, 0, 13, 0, 0, 30, 0, 0)), "+stopped 19, -stopped 45"},
		{"a car stops in an exit lane", junction, with(stops(50, 60)), "+stopped 20, -stopped 62"},
		{"a short stop there", junction, with(stops(50, 15)), ""},
		{"a bus stops there", junction, with(actor{"a", frame.Bus, 12, stops(50, 60).way}), ""},
		{"the car behind it is no hazard", junction, with(stops(50, 60), car("b", 3, -10, 0, 8, 40, 0, 9, 43, 0, 62, 43, 0, 68, 100, 0)), "+stopped 20, -stopped 62"},
		{"a red light", junction, with(stops(-10, 120)), ""},
		{"longer than any red", junction, with(stops(-10, 200)), "+stopped 155, -stopped 202"},
		{"the next lane has green", junction, with(stops(-35, 100), each(12, nextLane)...), ""},
		{"others drive around it", junction, with(stops(-35, 100), each(4, swerve)...), "+stopped 27, -stopped 102"},
		{"waiting to turn, while others drive around", junction, with(stops(0, 100), each(6, func(id string, i float64) actor {
			return car(id, 10+6*i, -60, 0, 14+6*i, -20, 0, 15+6*i, -10, 3.5, 21+6*i, 50, 3.5)
		})...), ""},
		{"waiting for oncoming traffic at the stop line", junction, with(stops(-10, 100), each(24, func(id string, i float64) actor {
			if int(i)%4 == 0 {
				return car(id, 10+2*i, -70, 0, 14+2*i, -30, 0, 15+2*i, -20, 3.5, 22+2*i, 50, 3.5)
			}
			return car(id, 3*i, 60, 7, 3*i+12, -60, 7)
		})...), ""},
		{"waiting for walkers at the exit", town, with(stops(7, 35), each(4, func(id string, i float64) actor {
			return actor{id, frame.Pedestrian, 0, []float64{7 * i, 12, 9, 7*i + 10, 12, -3}}
		})...), ""},
		{"parked beside the road", street, with(car("a", 0, 0, -2.8, 200, 0, -2.8)), ""},
		{"parked with its middle just inside", street, with(car("a", 0, 0, -1.6, 200, 0, -1.6)), ""},
		{"a new id", motorway, []actor{car("a", 0, 0, 0, 20, 0, 0), car("b", 20, 0.5, 0, 40, 0.5, 0)}, "+stopped 7, -stopped 55"},
		{"a new id before the alarm", street, []actor{car("a", 0, 0, 0, 10, 0, 0), car("b", 12, 0.5, 0, 40, 0.5, 0)}, "+stopped 17, -stopped 55"},
		{"two ids at once", motorway, []actor{car("a", 0, 0, 0, 25, 0, 0), car("b", 15, 1, 0, 40, 1, 0)}, "+stopped 7, -stopped 55"},
		{"hidden for 12 s", motorway, []actor{car("a", 0, 0, 0, 20, 0, 0), car("b", 32, 0, 0, 40, 0, 0)}, "+stopped 7, -stopped 55"},
		{"hidden by a truck for 40 s", motorway, []actor{car("a", 0, 0, 0, 20, 0, 0), car("b", 60, 0, 0, 70, 0, 0), {"t", frame.Truck, 14, []float64{18, -12, 0, 61, -12, 0}}}, "+stopped 7, -stopped 85"},
		{"the next car at a red light does not inherit a hidden one's wait", junction, []actor{
			car("a", 0, -10, 0, 90, -10, 0), car("b", 88, -30, 0, 100, 20, 0), car("c", 101, -10, 0, 200, -10, 0),
		}, ""},
		{"a signal that the map lacks is learnt", street, each(4, func(id string, i float64) actor {
			return car(id, 60*i, -45, 0, 60*i+4, -3, 0, 60*i+5, 0, 0, 60*i+30, 0, 0, 60*i+36, 60, 0)
		}), "+stopped 20, -stopped 31, +stopped 80, -stopped 91, +stopped 140, -stopped 151"},

		{"a wrong-way driver", motorway, with(car("a", 0, 300, 0, 20, -300, 0)), "+wrong-way 1, -wrong-way 25"},
		{"whose id changes in a gap", motorway, []actor{car("a", 0, 300, 0, 8, 60, 0), car("b", 11.5, -45, 0, 20, -300, 0)}, "+wrong-way 1, -wrong-way 25"},
		{"one in town", junction, with(car("a", 0, 60, 0, 12, -60, 0)), "+wrong-way 1, -wrong-way 17"},
		{"straight through a junction", junction, []actor{car("a", 0, 2, -60, 12, 2, 60), car("b", 0, -2, 60, 12, -2, -60)}, ""},
		{"overtaking in the oncoming lane", street, with(car("a", 0, -100, 3.5, 5, -40, 3.5, 7, -15, 7, 12, 50, 7, 14, 75, 3.5)), ""},
		{"a position that jumps back", junction, with(car("a", 0, -20, 0, 10, -20, 0, 10.1, -32, 0, 30, -32, 0)), ""},
		{"a cyclist against a town's lane", street, with(as(frame.Cyclist, 0, 60, 0, 24, -60, 0)), ""},

		{"a walker on a motorway", motorway, with(as(frame.Pedestrian, 0, 0, 0, 20, 24, 0)), "+person 1, -person 25"},
		{"three are one hazard", motorway, each(3, func(id string, i float64) actor {
			return actor{id, frame.Pedestrian, 0, []float64{0, 2 * i, 0, 20, 24 + 2*i, 0}}
		}), "+person 1, -person 25"},
		{"a cyclist on a motorway", motorway, with(as(frame.Cyclist, 0, 0, 0, 20, 100, 0)), "+person 1, -person 25"},
		{"a motorcycle that is called a bike", motorway, with(as(frame.Cyclist, 0, -300, 0, 20, 300, 0)), ""},
		{"a cyclist in town", town, with(as(frame.Cyclist, 0, -50, 0, 30, 100, 0)), ""},
		{"a walker on a crossing", town, with(as(frame.Pedestrian, 0, 13, -3, 20, 14, 10)), ""},
		{"a walker on the footway", town, with(as(frame.Pedestrian, 0, 20, -3, 30, 55, -3)), ""},
		{"a walker beside the crossing, in the lanes", town, with(as(frame.Pedestrian, 0, 30, -1, 10, 30, 8)), "+person 3, -person 15"},
		{"the same where no crossing is mapped", junction, with(as(frame.Pedestrian, 0, 30, -1, 10, 30, 8)), ""},
		{"a walker along a lane there", street, with(as(frame.Pedestrian, 0, 0, 0, 20, 24, 0)), "+person 3, -person 25"},
		{"an animal", street, with(as(frame.Animal, 0, 0, -1, 8, 0, 8)), "+animal 1, -animal 13"},
		{"a dog with its owner", street, with(as(frame.Animal, 0, 0, -1, 8, 0, 8), actor{"p", frame.Pedestrian, 0, []float64{0, 1, -1, 8, 1, 8}}), ""},

		{"an obstacle", street, with(as(frame.Obstacle, 0, 0, 0, 30, 0, 0)), "+obstacle 6, -obstacle 45"},
		{"a small thing of no class", street, with(actor{"a", frame.Unknown, 0.6, []float64{0, 0, 0, 30, 0, 0}}), "+obstacle 11, -obstacle 45"},
		{"one beside the road", street, with(as(frame.Obstacle, 0, 0, -3, 30, 0, -3)), ""},

		{"a crawling queue on a motorway", motorway, each(8, func(id string, i float64) actor { return car(id, 0, -9*i, 0, 30, 90-9*i, 0) }), "+queue 1, -queue 45"},
		{"a queue forms at once behind a breakdown", motorway, with(stops(0, 40), append(each(5, func(id string, i float64) actor {
			return car(id, 2, -70-7*i, 0, 7, -7-7*i, 0, 42, -7-7*i, 0, 48, 80-7*i, 0)
		}), car("b", 0, -50, 3.5, 8, 190, 3.5))...), "+queue 8, +stopped 11, -stopped 42, -queue 57"},
		{"four are no queue", motorway, each(4, func(id string, i float64) actor { return car(id, 0, -9*i, 0, 30, 90-9*i, 0) }), ""},
		{"a queue at a red light", junction, each(12, func(id string, i float64) actor { return car(id, 0, -10-7*i, 0, 90, -10-7*i, 0) }), ""},

		{"without lanes, a standing car", nil, with(stops(-35, 200)), ""},
		{"without lanes, others drive around it", nil, with(stops(-35, 100), each(4, swerve)...), "+stopped 27, -stopped 102"},
	} {
		t.Run(c.name, func(t *testing.T) {
			expect(t, play(New(c.lanes, Defaults()), frames(240, c.actors...)), c.want)
		})
	}
}

func TestBrakingOutOfSightDoesNotTurnACarRound(t *testing.T) {
	d, list := New(junction, Defaults()), frames(12, car("a", 0, -40, 0, 4, -16, 0), car("a", 5.5, -13, 0, 20, -13, 0))
	if play(d, list); d.byID["a"].heading.X < 0.9 {
		t.Errorf("it heads %+v", d.byID["a"].heading)
	}
}

func TestJitterMakesNoUpdates(t *testing.T) {
	changes := play(New(motorway, Defaults()), frames(600, car("a", 0, 10, 0, 600, 10, 0)))
	if h := changes[0]; len(changes) != 1 || h.At.Distance(point{X: 10}) > 0.2 || h.Direction.Bearing() != 90 || h.Object != "a" || h.Quality == 0 {
		t.Errorf("%+v", changes)
	}
}

func TestAWrongWayDriverIsFollowed(t *testing.T) {
	changes := play(New(motorway, Defaults()), frames(10, car("a", 0, 300, 0, 20, -300, 0)))
	last := changes[len(changes)-1]
	if len(changes) < 15 || last.ID != changes[0].ID || last.At.X > 20 || math.Abs(last.Speed-30) > 1 || math.Abs(last.Direction.Bearing()-270) > 2 || last.SubCause != 2 {
		t.Errorf("%d changes, the last %+v", len(changes), last)
	}
}

func TestAQueuesZoneRunsFromItsEndToItsHead(t *testing.T) {
	changes := play(New(motorway, Defaults()), frames(2, each(12, func(id string, i float64) actor { return car(id, 0, -9*i, 0, 30, 90-9*i, 0) })...))
	h := changes[len(changes)-1]
	if len(h.Zone) < 3 || h.Zone[0] != h.At || math.Abs(h.At.X+97) > 4 || math.Abs(h.Zone[len(h.Zone)-1].X-4) > 4 ||
		!slices.IsSortedFunc(h.Zone, func(a, b point) int { return int(a.X - b.X) }) {
		t.Errorf("%+v", h)
	}
}

func TestTimeThatJumpsClearsNothing(t *testing.T) {
	for _, jump := range []time.Duration{time.Minute, 24 * time.Hour, -time.Hour} {
		list := frames(40, car("a", 0, 0, 0, 20, 0, 0), car("b", 20, 0, 0, 40, 0, 0))
		for i := 200; i < len(list); i++ {
			list[i].Time = list[i].Time.Add(jump)
		}
		expect(t, play(New(motorway, Defaults()), list), "+stopped 7")
	}
}

func TestARepeatedOrLateFrameIsOutdated(t *testing.T) {
	d, list := New(motorway, Defaults()), frames(1)
	d.Step(list[5])
	if d.Outdated(list[5]) == nil || d.Outdated(list[4]) == nil || d.Outdated(list[6]) != nil {
		t.Error("only a later frame is to be taken")
	}
}

func TestResume(t *testing.T) {
	d := New(junction, Defaults())
	d.Resume([]Hazard{{ID: "there", Kind: Stopped, At: point{X: -20.5}, Quality: 3}, {ID: "gone", Kind: Stopped, At: point{X: 90}}})
	changes := play(d, frames(30, car("a", 0, -20, 0, 30, -20, 0)))
	if len(changes) != 2 || changes[0].ID != "there" || changes[0].Status != Updated || changes[0].At.X != -20.5 || changes[1].ID != "gone" {
		t.Errorf("%+v", changes)
	}
	expect(t, changes, "-stopped 15")
}

func TestMisplacedObjectsRaiseNoAlarms(t *testing.T) {
	standing := car("s", 0, 0, 0, 90, 0, 0)
	for _, y := range []float64{3.5, 40} { // against the lanes, and off them
		list := frames(60, append(each(12, func(id string, i float64) actor { return car(id, 2*i, 300, y, 2*i+20, -300, y) }), standing)...)
		d := New(motorway, Defaults())
		d.Survey(list)
		if expect(t, play(d, list), ""); d.Misplaced() == nil || !strings.Contains(d.Misplaced().Error(), "origin or the rotation") {
			t.Errorf("y = %v: %v", y, d.Misplaced())
		}
		// Live, what was raised before there was enough to go by is withdrawn.
		live := 0
		for _, c := range play(New(motorway, Defaults()), list) {
			live += map[Status]int{Raised: 1, Cancelled: -1}[c.Status]
		}
		if live != 0 {
			t.Errorf("y = %v: %d alarms are left", y, live)
		}
	}
}

func TestThresholdsMustBePositive(t *testing.T) {
	bad := Defaults()
	bad.LongestRed = 0
	if err := bad.Validate(); Defaults().Validate() != nil || err == nil || !strings.Contains(err.Error(), "--longest-red") {
		t.Error(err)
	}
}
