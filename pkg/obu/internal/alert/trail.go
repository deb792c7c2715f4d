package alert

import (
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// A fix nearer than leastStep to the trail's last point is averaged into it,
	// so that a receiver's noise does not look like driving. A receiver that says
	// that the vehicle stands may drift as far as mostDrift. Both are metres.
	leastStep, mostDrift = 10, 25
	standingSpeed        = 0.5 // m/s
	// standingFixes in one point mean that the vehicle stood or crept there.
	standingFixes = 4
	trailPoints   = 8
)

// Fix is a position with the speed, in m/s, and the heading that came with it. Those may be NaN.
type Fix struct {
	geo.Position
	Speed, Heading float64
}

// trail is where the vehicle has lately driven. It goes by distance and not by
// time, so the rate of fixes, a standstill and a gap make no difference.
type trail struct {
	points []trailPoint // the oldest first
	latest geo.Position
	// first says how the vehicle points until it has made a step. The heading of
	// any later fix may have been worked out from noise.
	first Fix
}

type trailPoint struct {
	geo.Position
	fixes int
}

func (t *trail) add(fix Fix) {
	t.latest = fix.Position
	n := len(t.points)
	if n == 0 || fix.Position == t.first.Position && n == 1 {
		t.first = fix
	}
	near := func(p trailPoint) bool {
		metres := math.Hypot(geo.Offset(p.Position, fix.Position))
		return metres < leastStep || metres < mostDrift && fix.Speed < standingSpeed
	}
	if n > 1 && t.points[n-2].fixes >= standingFixes && t.points[n-1].fixes == 1 && near(t.points[n-2]) {
		n-- // the last fix was an outlier in a standstill
		t.points = t.points[:n]
	}
	if n == 0 || !near(t.points[n-1]) {
		t.points = append(t.points[max(0, n+1-trailPoints):], trailPoint{fix.Position, 1})
		return
	}
	last := &t.points[n-1]
	last.fixes++
	last.Latitude += (fix.Latitude - last.Latitude) / float64(last.fixes)
	last.Longitude += math.Remainder(fix.Longitude-last.Longitude, 360) / float64(last.fixes)
}

// pose is a point of the trail in a hazard's plane.
type pose struct {
	at vector
	// course and step are the bearing and the metres from the point before. The course may be NaN.
	course, step float64
}

// poses returns the trail in a plane, the newest point first. It is empty until
// the vehicle has a course or is known to stand.
func (t *trail) poses(in plane, poses []pose) []pose {
	if len(t.points) == 1 {
		if math.IsNaN(t.first.Heading) && !(t.first.Speed < standingSpeed) {
			return nil
		}
		return append(poses, pose{at: in.place(t.points[0].Position), course: t.first.Heading})
	}
	for i := len(t.points) - 1; i >= 0; i-- {
		p := pose{at: in.place(t.points[i].Position)}
		if i > 0 {
			step := p.at.minus(in.place(t.points[i-1].Position))
			p.course, p.step = step.bearing(), step.length()
		} else {
			p.course = poses[len(poses)-1].course
		}
		poses = append(poses, p)
	}
	return poses
}
