package apps

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"gonum.org/v1/plot/plotter"

	"github.com/tilecast/tilecast/internal/lab/plot"
	"github.com/tilecast/tilecast/internal/lab/traci"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

const (
	// A vehicle makes way for one within this distance that heads its own way.
	makeWayMetres  = 200
	makeWayDegrees = 45
	// passedMetres is how far ahead the special vehicle is when it has passed.
	passedMetres = 15
	// makeWayFor outlasts the longest time between two CAMs.
	makeWayFor = 1500 * time.Millisecond

	ambulance = "ambulance" // its id in the scenario
)

// mustMakeWay reports whether a vehicle is in the path of another that it hears.
func mustMakeWay(own position.Fix, other ldm.Station) bool {
	if other.Role != its.VehicleRoleEmergency || !other.LightBar && !other.Siren || !(angleBetween(own.Heading, other.Heading) <= makeWayDegrees) {
		return false
	}
	metres := geo.Distance(other.Position, own.Position)
	isAhead := angleBetween(geo.Bearing(other.Position, own.Position), other.Heading) < 90
	return metres <= passedMetres || isAhead && metres <= makeWayMetres
}

type emergencyRun struct {
	speed             average
	profile           plotter.XYs // the ambulance's speed over its place
	madeWay, oncoming int
	frames            Frames
}

func runEmergency(ctx context.Context, s scenario, t trial) (emergencyRun, error) {
	var r emergencyRun
	w, err := s.start(ctx, t)
	if err != nil {
		return r, err
	}
	alerted, madeWay := map[string]bool{}, map[string]bool{}
	w.join = func(v traci.Vehicle) listener {
		return listener{vehicle: func(other ldm.Station) {
			if mustMakeWay(w.onBoard[v.ID].fix, other) {
				alerted[v.ID] = true
			}
		}}
	}
	for onItsWay := true; onItsWay && w.advance(); clear(alerted) {
		onItsWay = false
		for _, v := range w.vehicles {
			switch {
			case v.ID == ambulance:
				onItsWay = true
				r.speed.add(v.Fix.Speed)
				r.profile = append(r.profile, plotter.XY{X: v.X, Y: v.Fix.Speed * kmh})
			case alerted[v.ID]:
				w.sumo.ChangeLane(v.ID, 0, makeWayFor)
				if !madeWay[v.ID] && v.Y > 0 { // Westbound lanes lie north of the centre line.
					r.oncoming++
				}
				madeWay[v.ID] = true
			}
		}
	}
	if len(r.profile) == 0 && w.fault == nil {
		w.fail(errors.New("SUMO found no room for the ambulance at the start"))
	}
	r.madeWay = len(madeWay)
	r.frames, err = w.close()
	return r, err
}

// EmergencyResult is what making way gained an emergency vehicle.
type EmergencyResult struct {
	Application string `json:"application"`
	Seeds       int    `json:"seeds"`
	// With and Without are the emergency vehicle's speeds.
	With    Speeds  `json:"with"`
	Without Speeds  `json:"without"`
	Gain    float64 `json:"gainPercent"`
	// MadeWay counts vehicles over all seeds, and Oncoming those among them on
	// the other carriageway, which had no reason to.
	MadeWay  int    `json:"madeWay"`
	Oncoming int    `json:"oncomingMadeWay"`
	Frames   Frames `json:"frames"`

	with, without []emergencyRun
}

func measureEmergency(ctx context.Context, s scenario, c Config) (Result, error) {
	with, without, err := compare(ctx, s, c, runEmergency)
	if err != nil {
		return nil, err
	}
	speed := func(r emergencyRun) float64 { return r.speed.mean() }
	result := &EmergencyResult{
		Application: EmergencyVehicle, Seeds: c.Seeds, With: speedsOf(with, speed), Without: speedsOf(without, speed), with: with, without: without,
	}
	result.Gain = result.With.gainOver(result.Without)
	for _, r := range with {
		result.MadeWay += r.madeWay
		result.Oncoming += r.oncoming
		result.Frames.add(r.frames)
	}
	return result, nil
}

// WriteTable implements [Result].
func (r *EmergencyResult) WriteTable(w io.Writer) error {
	return writeRows(w, [][]any{
		{"the ambulance's mean speed without CAMs", fmt.Sprint(r.Without, " km/h")},
		{"with them", fmt.Sprintf("%v km/h (%+.0f%%)", r.With, r.Gain)},
		{"vehicles that made way", fmt.Sprintf("%d in %s, %d of them oncoming", r.MadeWay, seeds(r.Seeds), r.Oncoming)},
		{"radio", r.Frames},
	})
}

// Plot implements [Result].
func (r *EmergencyResult) Plot(path string) error {
	profiles := func(runs []emergencyRun) map[string]plotter.XYs {
		all := map[string]plotter.XYs{}
		for i, run := range runs {
			all[fmt.Sprint(i)] = run.profile
		}
		return all
	}
	along := newFigure("The ambulance's speed, for each seed", "place on the road (m)", "km/h")
	along.lines("without CAMs", profiles(r.without), plot.Faint(plot.Grey, 0.5))
	along.lines("vehicles make way", profiles(r.with), plot.Faint(plot.Blue, 0.5))
	means := newFigure("Its mean speed", "seed", "km/h")
	means.dots("without CAMs", r.Without.BySeed, plot.Grey)
	means.dots("vehicles make way", r.With.BySeed, plot.Blue)
	means.Y.Min, means.Y.Max = 0, along.Y.Max
	return save(path, along, means)
}
