package detect

import (
	"fmt"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
)

// verdict is how one vehicle's way agrees with the lanes.
type verdict uint8

const (
	undecided verdict = iota
	alongLanes
	againstLanes
	offLanes
	verdicts
)

// fit tells from the last vehicles whether the objects and the map are aligned.
type fit struct {
	recent [40]verdict
	next   int
	// tally counts the recent vehicles and those in view.
	tally     [verdicts]int
	misplaced bool
}

// verdict waits longer with a vehicle that is still in view, since a sensor may see beyond its map.
func (c *course) verdict(gone bool) verdict {
	total := c.along + c.opposed + c.off
	switch {
	case c.along >= 10 && (c.along >= total/2 || c.along >= 40 && c.along > c.opposed):
		return alongLanes
	case c.opposed >= 5 && c.opposed >= total/3:
		return againstLanes
	case total >= 100 || gone && total >= 15:
		return offLanes
	}
	return undecided
}

func (f *fit) finish(t *track) {
	if v := t.course.verdict(true); v != undecided {
		f.recent[f.next], f.next = v, (f.next+1)%len(f.recent)
	}
}

// doubts reports whether most other vehicles misfit too, so that this one's direction proves nothing.
func (f *fit) doubts(t *track) bool {
	misfits := f.tally[againstLanes] + f.tally[offLanes]
	if t.course.verdict(false) > alongLanes {
		misfits--
	}
	return misfits > f.tally[alongLanes]+1
}

func (d *Detector) checkFit() {
	const leastMisfits = 4
	f := &d.fit
	f.tally = [verdicts]int{}
	for _, v := range f.recent {
		f.tally[v]++
	}
	for _, t := range d.tracks {
		f.tally[t.course.verdict(false)]++
	}
	// It takes three in five to go wrong, and half to be right again.
	misfits, fits := f.tally[againstLanes]+f.tally[offLanes], f.tally[alongLanes]
	f.misplaced = misfits >= leastMisfits && 2*misfits > 3*fits || f.misplaced && misfits > fits
}

// Survey judges the alignment by frames that are yet to be played, so that
// a misplaced recording raises no alarm even with its first vehicle.
func (d *Detector) Survey(frames []frame.Frame) {
	trial := New(d.lanes, d.Thresholds)
	for _, f := range frames {
		trial.Step(f)
	}
	for _, t := range trial.tracks {
		trial.fit.finish(t)
	}
	d.fit = trial.fit
	d.checkFit()
}

// Misplaced returns an error while most vehicles are off the lanes or against them. No hazard is raised then.
func (d *Detector) Misplaced() error {
	if !d.fit.misplaced {
		return nil
	}
	n := d.fit.tally
	return fmt.Errorf("the origin or the rotation is wrong, or the lanes are drawn backwards: of the last %d vehicles, %d drove off the lanes and %d against them",
		n[alongLanes]+n[againstLanes]+n[offLanes], n[offLanes], n[againstLanes])
}
