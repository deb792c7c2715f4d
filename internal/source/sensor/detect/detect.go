// Package detect finds hazards in a roadside sensor's frames. It has no clock,
// socket or goroutine: frames go in, and changes to hazards come out.
//
// It goes by positions alone, since real sensors' velocities can be wrong
// where their positions are right.
package detect

import (
	"fmt"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

type point = lanes.Point

// Thresholds say how much evidence makes a hazard. The tags make them the command's flags.
type Thresholds struct {
	StoppedOnMotorway time.Duration `default:"6s" help:"How long a vehicle stands on a motorway or another fast road before it is a hazard."`
	StoppedInLane     time.Duration `default:"15s" help:"The same in a lane with no junction or crossing ahead."`
	LongestRed        time.Duration `default:"150s" help:"The same on an approach or in a junction: longer than any red phase."`
	DrivenAround      int           `default:"3" help:"On an approach, so many vehicles driving around a standing one make it a hazard sooner."`
	WrongWayMetres    float64       `default:"8" help:"How far a vehicle drives against its lane; twice that in a junction."`
	PersonAfter       time.Duration `default:"3s" help:"How long a person is on a town's carriageway, away from crossings; a third of that on a motorway, and for an animal."`
	ObstacleAfter     time.Duration `default:"5s" help:"How long an obstacle lies in a lane."`
	QueueVehicles     int           `default:"5" help:"How many slow vehicles on a fast road make a queue."`
	ClearAfter        time.Duration `default:"15s" help:"How long a hazard stays unseen, while frames arrive, before it is cancelled; a third of that for one that moves."`
}

// Defaults returns the thresholds that docs/sensor.md gives figures for.
func Defaults() Thresholds {
	return Thresholds{
		StoppedOnMotorway: 6 * time.Second, StoppedInLane: 15 * time.Second, LongestRed: 150 * time.Second, DrivenAround: 3,
		WrongWayMetres: 8, PersonAfter: 3 * time.Second, ObstacleAfter: 5 * time.Second, QueueVehicles: 5, ClearAfter: 15 * time.Second,
	}
}

// Validate names a threshold that is not above zero.
func (t Thresholds) Validate() error {
	for flag, value := range map[string]float64{
		"stopped-on-motorway": t.StoppedOnMotorway.Seconds(), "stopped-in-lane": t.StoppedInLane.Seconds(), "longest-red": t.LongestRed.Seconds(),
		"driven-around": float64(t.DrivenAround), "wrong-way-metres": t.WrongWayMetres, "person-after": t.PersonAfter.Seconds(),
		"obstacle-after": t.ObstacleAfter.Seconds(), "queue-vehicles": float64(t.QueueVehicles), "clear-after": t.ClearAfter.Seconds(),
	} {
		if !(value > 0) {
			return fmt.Errorf("--%s is %v: want more than 0", flag, value)
		}
	}
	return nil
}

const (
	// longestStep is the most seconds that one frame adds to any timer: while
	// the sensor sends nothing, nothing is learnt and nothing clears.
	longestStep = 2.0
	// reviewEvery is the seconds between two looks at a slow vehicle's neighbours.
	reviewEvery = 0.5
	// lateWithin is how far a frame's time may step back and be late, not from a clock that was set.
	lateWithin = 2 * time.Second
)

// Detector follows one sensor's objects. It is for one goroutine.
type Detector struct {
	Thresholds
	// lanes is nil without a map.
	lanes *lanes.Map

	// time is the last frame's. now counts the seconds of frames, and is what all timers go by.
	time    time.Time
	now     float64
	started bool

	tracks  []*track
	byID    map[string]*track
	nearby  grid
	hazards []*hazard
	changes []Change

	traffic    traffic
	fit        fit
	nextReview float64
	// The lists below are kept only for their memory.
	newcomers []*frame.Object
	slow      []*track
}

// New returns a detector. Without lanes it finds only vehicles that others drive around, and queues.
func New(m *lanes.Map, t Thresholds) *Detector {
	return &Detector{Thresholds: t, lanes: m, byID: map[string]*track{}, traffic: newTraffic(m)}
}

// Outdated says why Step would ignore a frame, if so. A sensor that has hung
// and repeats its last frame is thus as silent as one that sends nothing.
func (d *Detector) Outdated(f frame.Frame) error {
	if back := d.time.Sub(f.Time); d.started && back >= 0 && back <= lateWithin {
		return fmt.Errorf("the frame of %s is no later than the one before", f.Time.Format(time.RFC3339Nano))
	}
	return nil
}

// Step takes a frame whose objects are in metres east and north of the origin.
// The changes are valid until the next step.
func (d *Detector) Step(f frame.Frame) []Change {
	if d.changes = d.changes[:0]; d.Outdated(f) != nil {
		return nil
	}
	elapsed := f.Time.Sub(d.time).Seconds()
	if !d.started || elapsed < 0 {
		elapsed = 0
	}
	d.time, d.started = f.Time, true
	d.now += min(elapsed, longestStep)

	d.follow(f.Objects, elapsed)
	for _, t := range d.tracks {
		if t.unseen == 0 {
			d.examine(t, min(elapsed, longestStep))
		}
	}
	if d.now >= d.nextReview {
		d.nextReview = d.now + reviewEvery
		d.keepHidden()
		d.findQueues()
		d.checkFit()
	}
	d.hazards = slices.DeleteFunc(d.hazards, d.cleared)
	return d.changes
}

// examine applies the rules to an object that is in the frame.
func (d *Detector) examine(t *track, seconds float64) {
	kind := t.kind()
	if kind == vehicle && d.lanes != nil {
		d.checkDirection(t)
	}
	if d.now < t.nextReview {
		return
	}
	seconds = max(seconds, min(d.now-t.reviewed, 2*reviewEvery))
	t.reviewed, t.nextReview = d.now, d.now+reviewEvery-1e-6
	d.locate(t)
	switch kind {
	case vehicle:
		d.checkStopped(t, seconds)
	case thing:
		d.checkObstacle(t)
	case walker, rider, animal:
		d.checkPresence(t, kind, seconds)
	}
}
