package sim

import (
	"math/rand/v2"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

// incidents are what a roadside LIDAR comes to see.
var incidents = []frame.Class{frame.Car, frame.Obstacle, frame.Pedestrian, frame.Car, frame.Animal}

// scene is one LIDAR's view of a two-lane road, with an incident at its
// origin. Its frames go through the detector of `tilecast sensor`. They are made
// as they are needed, so a run does not wait out the detector's thresholds.
type scene struct {
	detector *detect.Detector
	class    frame.Class
	forward  lanes.Point
	rng      *rand.Rand
	elapsed  time.Duration
	// gone says that the incident is over.
	gone bool
}

func newScene(heading float64, seed uint64) *scene {
	s := &scene{forward: lanes.Toward(heading), rng: rand.New(rand.NewPCG(seed, 3))}
	s.class = incidents[s.rng.IntN(len(incidents))]
	var road []lanes.Lane
	for _, left := range []float64{0, 3.5} {
		road = append(road, lanes.Lane{Center: []lanes.Point{s.at(-100, left), s.at(100, left)}, Widths: []float64{3.5}})
	}
	m, _ := lanes.New(road, nil) // it has a carriageway
	s.detector = detect.New(m, detect.Defaults())
	return s
}

func (s *scene) at(ahead, left float64) lanes.Point {
	return s.forward.Scale(ahead).Add(s.forward.Left().Scale(left))
}

func (s *scene) object(id string, class frame.Class, ahead, left float64) frame.Object {
	const noise = 0.05
	p := s.at(ahead, left)
	return frame.Object{ID: id, Class: class, X: p.X + noise*s.rng.NormFloat64(), Y: p.Y + noise*s.rng.NormFloat64()}
}

func (s *scene) frame() frame.Frame {
	const passEvery, speed, brakesFor, walk = 15 * time.Second, 12.0, 5.0, 1.2
	s.elapsed += stepInterval
	f := frame.Frame{Time: time.Unix(0, 0).Add(s.elapsed), Objects: []frame.Object{
		s.object(s.elapsed.Truncate(passEvery).String(), frame.Car, speed*(s.elapsed%passEvery).Seconds()-90, 3.5),
	}}
	var ahead float64
	switch t := s.elapsed.Seconds(); s.class {
	case frame.Car:
		left := max(brakesFor-t, 0)
		ahead = -speed / brakesFor / 2 * left * left
	case frame.Pedestrian, frame.Animal:
		ahead = walk * t
	}
	if !s.gone {
		f.Objects = append(f.Objects, s.object("incident", s.class, ahead, 0))
	}
	return f
}

// await plays frames until the detector gives a change of that status, for at most a minute of them.
func (s *scene) await(status detect.Status) (detect.Hazard, bool) {
	for range time.Minute / stepInterval {
		for _, change := range s.detector.Step(s.frame()) {
			if change.Status == status {
				return change.Hazard, true
			}
		}
	}
	return detect.Hazard{}, false
}
