package apps

import (
	"fmt"
	"image/color"
	"io"
	"math"

	"github.com/tilecast/tilecast/internal/lab/plot"
)

// SignalsResult is what the traffic manager gained over other lights.
type SignalsResult struct {
	Application string `json:"application"`
	Seeds       int    `json:"seeds"`
	// Seconds is the measured part of each run.
	Seconds float64        `json:"seconds"`
	Sweep   []SignalsPoint `json:"sweep"`
	Frames  Frames         `json:"frames"`
}

// SignalsPoint is the mean speed of all vehicles under each plan, at one
// density of traffic. Gains are the traffic manager's, in per cent.
type SignalsPoint struct {
	Vehicles         int     `json:"vehicles"`
	Managed          Speeds  `json:"managed"`
	Fixed            Speeds  `json:"fixed40"`
	FixedShort       Speeds  `json:"fixed20"`
	Actuated         Speeds  `json:"actuated"`
	GainOverFixed    float64 `json:"gainOverFixed40Percent"`
	GainOverShort    float64 `json:"gainOverFixed20Percent"`
	GainOverActuated float64 `json:"gainOverActuatedPercent"`
	// EarlySwitches is a total over the seeds.
	EarlySwitches int `json:"earlySwitches"`
}

func (r *SignalsResult) add(vehicles int, runs [][plans]signalsRun) {
	under := func(p plan) Speeds {
		return speedsOf(runs, func(run [plans]signalsRun) float64 { return run[p].speed.mean() })
	}
	p := SignalsPoint{Vehicles: vehicles, Managed: under(managed), Fixed: under(fixed), FixedShort: under(fixedShort), Actuated: under(actuated)}
	p.GainOverFixed, p.GainOverShort = p.Managed.gainOver(p.Fixed), p.Managed.gainOver(p.FixedShort)
	p.GainOverActuated = p.Managed.gainOver(p.Actuated)
	for _, run := range runs {
		p.EarlySwitches += run[managed].earlySwitches
		r.Frames.add(run[managed].frames)
	}
	r.Sweep = append(r.Sweep, p)
}

// WriteTable implements [Result].
func (r *SignalsResult) WriteTable(w io.Writer) error {
	rows := [][]any{{"vehicles", "traffic manager", "fixed 40 s", "gain", "fixed 20 s", "gain", "actuated", "gain"}}
	percent := func(gain float64) string { return fmt.Sprintf("%+d%%", int(math.Round(gain))) }
	for _, p := range r.Sweep {
		rows = append(rows, []any{
			p.Vehicles, p.Managed, p.Fixed, percent(p.GainOverFixed), p.FixedShort, percent(p.GainOverShort), p.Actuated, percent(p.GainOverActuated),
		})
	}
	return writeRows(w, append(rows, []any{fmt.Sprintf("\nMean speed in km/h over %v s, with the deviation of %s; %v.", r.Seconds, seeds(r.Seeds), r.Frames)}))
}

// Plot implements [Result].
func (r *SignalsResult) Plot(path string) error {
	speeds := newFigure("Mean speed, with its deviation over "+seeds(r.Seeds), "vehicles", "km/h")
	gains := newFigure("The traffic manager's gain", "vehicles", "per cent")
	for _, series := range []struct {
		name   string
		colour color.NRGBA
		of     func(SignalsPoint) Speeds
	}{
		{"traffic manager", plot.Blue, func(p SignalsPoint) Speeds { return p.Managed }},
		{"actuated", plot.Green, func(p SignalsPoint) Speeds { return p.Actuated }},
		{"fixed 20 s", plot.Orange, func(p SignalsPoint) Speeds { return p.FixedShort }},
		{"fixed 40 s", plot.Grey, func(p SignalsPoint) Speeds { return p.Fixed }},
	} {
		var speed, gain curve
		for _, p := range r.Sweep {
			speed.add(float64(p.Vehicles), series.of(p).Mean, series.of(p).Deviation)
			gain.add(float64(p.Vehicles), p.Managed.gainOver(series.of(p)), 0)
		}
		if speeds.curve(series.name, speed, series.colour); series.colour != plot.Blue {
			gains.curve("over "+series.name, gain, series.colour)
		}
	}
	speeds.Y.Min, gains.Y.Min = 0, min(gains.Y.Min, 0)
	gains.Y.Max += (gains.Y.Max - gains.Y.Min) / 3 // room for the legend
	gains.Legend.Top = true
	return save(path, speeds, gains)
}
