package alert

import "math"

// An alert starts on strict terms and lasts on loose ones, so that it does not flicker.
const (
	// To start one, each point of the evidence must lie within enterOff metres of
	// a path, and they must lie within enterMeanOff on average. That allows for
	// the outer lane of a motorway, a simplified trace and a receiver's error.
	enterOff, enterMeanOff = 14, 8
	// The steps must also gain this share of their length along the path, which is
	// the cosine of 32°. Noise turns a single step further.
	leastProgress, leastStepProgress = 0.85, 0.5
	// The evidence is the last two steps or more. It is a quarter as long as the
	// way to the hazard, within these metres: a vehicle that is far away has the
	// time to be sure.
	leastEvidence, mostEvidence = 20, 60
	// A step of this many metres is evidence enough by itself.
	longStep = 100

	// An alert lasts while one of the last holdPoints lies within holdOff metres
	// of a path, and ends when the hazard is that far behind.
	holdOff, holdPoints = 25, 3
)

// match places a vehicle on a way to a hazard.
type match struct {
	// toStart and toEnd are metres along the way, and negative once passed.
	toStart, toEnd float64
	// off is the metres between the vehicle and a path.
	off float64
	// zone tells a stretch from a point.
	zone bool
}

func (m match) within() bool { return m.zone && m.toStart <= 0 }

func (m match) after(metres float64) match {
	m.toStart, m.toEnd = m.toStart-metres, m.toEnd-metres
	return m
}

// better prefers a zone that the vehicle is in, then the path that it is
// clearly nearer to, then the shorter way.
func (m match) better(other match) bool {
	const clearly = 3 // metres
	switch {
	case m.within() != other.within():
		return m.within()
	case m.within(), math.Abs(m.off-other.off) > clearly:
		return m.off < other.off
	}
	return m.toStart < other.toStart
}

// best keeps the best of the matches that it is offered.
type best struct {
	match
	found bool
}

func (b *best) offer(m match, ok bool) (taken bool) {
	if taken = ok && (!b.found || m.better(b.match)); taken {
		*b = best{m, true}
	}
	return taken
}

// enter matches a vehicle that is not alerted.
func (h *hazard) enter(poses []pose, latest vector) (match, bool) {
	if h.circle > 0 {
		return match{zone: true}, latest.length() <= h.circle
	}
	var b best
	for _, p := range h.paths {
		m, ok := p.locate(poses[0], latest)
		b.offer(m, ok && m.toEnd > 0 && p.followed(evidence(poses, m)))
	}
	for _, s := range h.sectors {
		m, ok := s.locate(poses[0], latest, false)
		b.offer(m, ok && s.followed(evidence(poses, m)))
	}
	return b.match, b.found
}

// hold matches a vehicle that is alerted, by the point of its trail that lies back steps behind.
func (h *hazard) hold(poses []pose, latest vector, back int) (match, bool) {
	from, driven := poses[back], 0.0
	if back > 0 {
		for _, p := range poses[:back] {
			driven += p.step
		}
		latest = from.at
	}
	if h.circle > 0 {
		return match{zone: true}, latest.length() <= h.circle+holdOff
	}
	var b best
	for _, p := range h.paths {
		m, ok := p.locate(from, latest)
		b.offer(m.after(driven), ok && m.toEnd-driven > -holdOff)
	}
	for _, s := range h.sectors {
		m, ok := s.locate(from, latest, true)
		b.offer(m.after(driven), ok && m.toEnd-driven > -holdOff)
	}
	return b.match, b.found
}

// evidence returns the newest poses that must agree with a match, or none if the trail is too short.
func evidence(poses []pose, m match) []pose {
	if len(poses) == 1 {
		return poses
	}
	need, driven := min(max(m.toStart/4, leastEvidence), mostEvidence), 0.0
	for i, p := range poses[:len(poses)-1] {
		if driven += p.step; driven >= longStep || driven >= need && i > 0 {
			return poses[:i+2]
		}
	}
	return nil
}

// locate finds a pose on the path. The distances are from latest, a position close to the pose.
func (p path) locate(from pose, latest vector) (match, bool) {
	foot := p.line.nearest(from)
	along := foot.along + latest.minus(foot.at).dot(foot.direction)
	return match{p.start - along, p.end - along, foot.off, p.end > p.start}, foot.off <= holdOff
}

// followed reports whether the poses, the newest first, run along the path.
func (p path) followed(poses []pose) bool {
	var off, progress, driven float64
	var later foot
	for i, from := range poses {
		if i > 0 && i == len(poses)-1 {
			from.course = poses[i-1].course // how it came there is no part of the evidence
		}
		foot := p.line.nearest(from)
		if to := from.at.minus(foot.at); i > 0 && foot.along == 0 && foot.off < math.Inf(1) {
			// The road is taken to run straight before the path, or a fast vehicle would be through a short one before it is sure.
			foot.along, foot.off = to.dot(foot.direction), math.Abs(to.dot(vector{foot.direction.y, -foot.direction.x}))
		}
		if foot.off > enterOff || i == 0 && foot.along == 0 {
			return false
		}
		if i > 0 {
			// In a bend, the road is longer than the step.
			gain, step := later.along-foot.along, poses[i-1].step
			if gain < leastStepProgress*step || gain > 2*step+leastStep {
				return false
			}
			progress, driven = progress+gain, driven+step
		} else if len(poses) == 1 && foot.direction.dot(unit(from.course)) < leastProgress {
			return false
		}
		off, later = off+foot.off, foot
	}
	return len(poses) > 0 && off/float64(len(poses)) <= enterMeanOff && progress >= leastProgress*driven
}

// locate finds a pose in the sector, which is twice as wide and a little longer for a vehicle that is alerted.
func (s sector) locate(from pose, latest vector, alerted bool) (match, bool) {
	metres, radius := s.apex.minus(latest).length(), s.radius
	if alerted {
		s.halfAngle, radius = 2*s.halfAngle, 1.1*radius+holdOff
	}
	ok := s.aimed(from)
	if alerted && metres <= holdOff { // so near, the bearing to the apex says little
		ok = turn(from.course, s.heading) <= 90
		if !s.departing && s.apex.minus(latest).dot(unit(from.course)) < 0 {
			metres = -metres
		}
	}
	metres += s.beyond
	return match{toStart: metres, toEnd: metres, off: holdOff}, ok && metres <= radius
}

// aimed reports whether a pose points at the apex, from the side that the traffic comes from.
func (s sector) aimed(from pose) bool {
	bearing := s.apex.minus(from.at).bearing()
	if s.departing {
		bearing += 180
	}
	if math.IsNaN(from.course) {
		from.course = bearing // it stands, and might set out that way
	}
	return turn(from.course, bearing) <= s.halfAngle && turn(from.course, s.heading) <= s.halfAngle*4/3
}

// followed reports whether each step between the poses was aimed at the apex.
func (s sector) followed(poses []pose) bool {
	for i := 1; i < len(poses)-1; i++ {
		if !s.aimed(poses[i]) {
			return false
		}
	}
	return len(poses) > 0
}
