package detect

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

func lane(kind lanes.Kind, x1, y1, x2, y2 float64) lanes.Lane {
	return lanes.Lane{Kind: kind, Center: []point{{X: x1, Y: y1}, {X: x2, Y: y2}}, Widths: []float64{3.5}}
}

func build(list ...lanes.Lane) *lanes.Map {
	m, err := lanes.New(list, nil)
	if err != nil {
		panic(err)
	}
	return m
}

// The maps run east on y = 0 and y = 3.5, and west on y = 7.
func road(kind lanes.Kind) []lanes.Lane {
	return []lanes.Lane{lane(kind, -400, 0, 400, 0), lane(kind, -400, 3.5, 400, 3.5), lane(kind, 400, 7, -400, 7)}
}

var (
	motorway = build(road(lanes.Motorway)...)
	street   = build(road(lanes.Road)...)
	junction = build(append(road(lanes.Road), lane(lanes.Road, 2, -100, 2, 100), lane(lanes.Road, -2, 100, -2, -100))...)
	// town has a crossing east of the junction, a footway and a cycle lane.
	town = build(append(road(lanes.Road), lane(lanes.Road, 2, -100, 2, 100), lane(lanes.Road, -2, 100, -2, -100),
		lane(lanes.Crossing, 12, -3, 12, 10), lane(lanes.Path, -400, -3.5, 400, -3.5), lane(lanes.Path, -400, 10.5, 400, 10.5))...)
)

// actor moves straight between its waypoints, which are seconds, x and y in turn.
type actor struct {
	id     string
	class  frame.Class
	length float64
	way    []float64
}

func car(id string, way ...float64) actor { return actor{id, frame.Car, 4.5, way} }

func as(class frame.Class, way ...float64) actor { return actor{"a", class, 0, way} }

// each returns n actors.
func each(n int, one func(id string, i float64) actor) (list []actor) {
	for i := range n {
		list = append(list, one(fmt.Sprint("n", i), float64(i)))
	}
	return list
}

func frames(seconds float64, actors ...actor) (list []frame.Frame) {
	rng := rand.New(rand.NewPCG(1, 2))
	for tenth := range int(seconds * 10) {
		f, now := frame.Frame{Time: time.UnixMilli(int64(100 * tenth))}, float64(tenth)/10
		for _, a := range actors {
			for w := a.way; len(w) >= 6; w = w[3:] {
				if share := (now - w[0]) / (w[3] - w[0]); share >= 0 && share < 1 {
					x, y := w[1]+share*(w[4]-w[1]), w[2]+share*(w[5]-w[2])
					f.Objects = append(f.Objects, frame.Object{ID: a.id, Class: a.class, Length: a.length, X: x + 0.1*rng.NormFloat64(), Y: y + 0.1*rng.NormFloat64()})
				}
			}
		}
		list = append(list, f)
	}
	return list
}

func play(d *Detector, list []frame.Frame) (changes []Change) {
	for _, f := range list {
		changes = append(changes, d.Step(f)...)
	}
	return changes
}

// expect compares the new and cancelled hazards with such as "+stopped 10, -stopped 30". A time may be 2 s off.
func expect(t *testing.T, changes []Change, want string) {
	t.Helper()
	var got []string
	wanted, matches := strings.FieldsFunc(want, func(r rune) bool { return r == ',' }), true
	for _, c := range changes {
		if c.Status == Updated {
			continue
		}
		name, at := map[Status]string{Raised: "+", Cancelled: "-"}[c.Status]+c.Kind.String(), float64(c.Time.UnixMilli())/1000
		var wantName string
		var wantAt float64
		if len(got) < len(wanted) {
			_, _ = fmt.Sscan(wanted[len(got)], &wantName, &wantAt)
		}
		got, matches = append(got, fmt.Sprint(name, " ", at)), matches && name == wantName && at >= wantAt-2 && at <= wantAt+2
	}
	if !matches || len(got) != len(wanted) {
		t.Errorf("got %q, want %q", strings.Join(got, ", "), want)
	}
}
