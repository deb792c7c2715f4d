//go:build platform

package sensor_test

import (
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/testenv"
)

var karlsruhe = geo.Position{Latitude: 49.005306, Longitude: 8.4374089}

// recording holds a frame for each tenth of a second.
type recording struct {
	name   string
	lanes  *lanes.Map
	frames []frame.Frame
	tracks map[string][]sample
}

type sample struct {
	tenth int
	frame.Object
}

func (s sample) at() lanes.Point { return lanes.Point{X: s.X, Y: s.Y} }

func load(t *testing.T, name string) *recording {
	fail := func(err error) { t.Error(err) }
	m, err := lanes.Load(testenv.Shared(t, "objects/"+name+"/lanes.osm"), karlsruhe, fail)
	must(t, err)
	file, err := os.Open(testenv.Shared(t, "objects/"+name+"/vehicle_tracks_000.csv"))
	must(t, err)
	defer file.Close()
	r := &recording{name: name, lanes: m, tracks: map[string][]sample{}}
	must(t, frame.Reader{Skip: fail}.Read(file, func(f frame.Frame) bool {
		for _, o := range f.Objects {
			r.tracks[o.ID] = append(r.tracks[o.ID], sample{int(f.Time.UnixMilli() / 100), o})
		}
		return true
	}))
	r.frames = r.with("", nil)
	return r
}

// with returns the frames with one track replaced.
func (r *recording) with(id string, track []sample) (frames []frame.Frame) {
	for _, other := range slices.Sorted(maps.Keys(r.tracks)) {
		samples := r.tracks[other]
		if other == id {
			samples = track
		}
		for _, s := range samples {
			for len(frames) <= s.tenth {
				frames = append(frames, frame.Frame{Time: time.UnixMilli(int64(100 * len(frames)))})
			}
			frames[s.tenth].Objects = append(frames[s.tenth].Objects, s.Object)
		}
	}
	return frames
}

func (r *recording) cars() (ids []string) {
	for id, track := range r.tracks {
		if track[0].Class == frame.Car || track[0].Class == frame.Truck {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// alarms returns the new hazards, and whether the detector ever held the frames to be misplaced.
func (r *recording) alarms(frames []frame.Frame) (raised []detect.Change, misplaced bool) {
	d := detect.New(r.lanes, detect.Defaults())
	d.Survey(frames[:min(len(frames), 1200)])
	for _, f := range frames {
		for _, c := range d.Step(f) {
			if c.Status == detect.Raised {
				raised = append(raised, c)
			}
		}
		misplaced = misplaced || d.Misplaced() != nil
	}
	return raised, misplaced
}

func reversed(track []sample) []sample {
	back := slices.Clone(track)
	for i, s := range track {
		back[len(track)-1-i] = sample{track[0].tenth + track[len(track)-1].tenth - s.tenth, s.Object}
	}
	return back
}

// halted stops a track for 40 s halfway along its way through an exit lane, which is a lanelet that no other follows.
func (r *recording) halted(track []sample) (halted []sample, from sample) {
	var inExit []int
	for i, s := range track {
		if slices.ContainsFunc(r.lanes.Near(s.at()), func(l *lanes.Segment) bool {
			way := l.Ahead(1000)
			return l.Outside(s.at()) <= 0 && way[len(way)-1].Distance(l.Lane.Center[len(l.Lane.Center)-1]) < 0.3
		}) {
			inExit = append(inExit, i)
		}
	}
	if len(inExit) == 0 {
		return nil, from
	}
	const tenths, jitter = 400, 0.03
	i, rng := inExit[len(inExit)/2], rand.New(rand.NewPCG(1, 1))
	halted, from = slices.Clone(track[:i]), track[i]
	for n := range tenths {
		s := from
		s.tenth, s.X, s.Y = s.tenth+n, s.X+jitter*rng.NormFloat64(), s.Y+jitter*rng.NormFloat64()
		halted = append(halted, s)
	}
	for _, s := range track[i:] {
		halted = append(halted, sample{s.tenth + tenths, s.Object})
	}
	return halted, from
}

func TestRecordings(t *testing.T) {
	for _, r := range []*recording{load(t, "k733-2018"), load(t, "k733-2020")} {
		raised, misplaced := r.alarms(r.frames)
		for _, c := range raised {
			if t.Logf("%s: %s, object %s, at %.0f after %d s", r.name, c.Kind, c.Object, c.At, c.Time.Unix()); c.Kind == detect.Stopped || c.Kind == detect.WrongWay {
				t.Error("a false alarm")
			}
		}
		if t.Logf("FIGURE %s as it is: %d alarms", r.name, len(raised)); misplaced {
			t.Errorf("%s is held to be misplaced", r.name)
		}
		finds := func(what string, kind detect.Kind, change func([]sample) []sample) {
			var found, all int
			for _, id := range r.cars() {
				track := change(r.tracks[id])
				if track == nil {
					continue
				}
				all++
				alarms, _ := r.alarms(r.with(id, track))
				if slices.ContainsFunc(alarms, func(c detect.Change) bool { return c.Kind == kind && c.Object == id }) {
					found++
				} else {
					t.Logf("%s: missed track %s %s, from %.0f to %.0f", r.name, id, what, track[0].at(), track[len(track)-1].at())
				}
			}
			if t.Logf("FIGURE %s %s: %d of %d found", r.name, what, found, all); all == 0 || 100*found < 95*all {
				t.Errorf("%s %s: want 95%% found", r.name, what)
			}
		}
		finds("reversed", detect.WrongWay, func(track []sample) []sample {
			if track[0].at().Distance(track[len(track)-1].at()) < 20 {
				return nil
			}
			return reversed(track)
		})
		finds("halted in an exit lane", detect.Stopped, func(track []sample) []sample { halted, _ := r.halted(track); return halted })
	}
}

func TestAWrongOriginOrRotationRaisesNoAlarm(t *testing.T) {
	for _, r := range []*recording{load(t, "k733-2018"), load(t, "k733-2020")} {
		for _, wrong := range []struct{ rotation, east, north float64 }{{90, 0, 0}, {180, 0, 0}, {-90, 0, 0}, {30, 0, 0}, {0, 30, 0}, {0, 0, -25}, {0, 300, 300}} {
			frames := r.with("", nil)
			for _, f := range frames {
				frame.Placement{Rotation: wrong.rotation}.Place(f)
				for i := range f.Objects {
					f.Objects[i].X += wrong.east
					f.Objects[i].Y += wrong.north
				}
			}
			if raised, misplaced := r.alarms(frames); !misplaced || len(raised) > 0 {
				t.Errorf("%s %+v: misplaced is %v, with %d alarms", r.name, wrong, misplaced, len(raised))
			}
		}
	}
}
