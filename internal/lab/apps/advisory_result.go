package apps

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/tilecast/tilecast/internal/lab/plot"
)

// AdvisoryResult is what the speed advisory changed.
type AdvisoryResult struct {
	Application string `json:"application"`
	Seeds       int    `json:"seeds"`
	// Vehicles and Slowed are totals over the seeds.
	Vehicles int `json:"vehicles"`
	Slowed   int `json:"slowed"`
	// With and Without are the speeds in the zone.
	With    Speeds `json:"with"`
	Without Speeds `json:"without"`
	// WithinLimit is the per cent of the time in the zone at or below the limit.
	WithinLimit float64 `json:"withinLimitPercent"`
	// ResumeAfter is the least and the most time from a vehicle's last DENM to
	// the end of its limit.
	ResumeAfter [2]float64 `json:"resumeAfterSeconds"`
	// Broadcasts are those of the first seed.
	Broadcasts []Broadcast `json:"broadcasts"`
	Frames     Frames      `json:"frames"`

	firstWith, firstWithout advisoryRun
}

func measureAdvisory(ctx context.Context, s scenario, c Config) (Result, error) {
	with, without, err := compare(ctx, s, c, runAdvisory)
	if err != nil {
		return nil, err
	}
	inZone := func(r advisoryRun) float64 { return r.inZone.mean() }
	result := &AdvisoryResult{
		Application: SpeedAdvisory, Seeds: c.Seeds, With: speedsOf(with, inZone), Without: speedsOf(without, inZone),
		Broadcasts: append([]Broadcast{}, with[0].broadcasts...), firstWith: with[0], firstWithout: without[0],
	}
	var (
		withinLimit average
		delays      []float64
	)
	for _, r := range with {
		result.Vehicles += len(r.speeds)
		result.Slowed += len(r.slowed)
		result.Frames.add(r.frames)
		withinLimit.add(r.withinLimit.mean())
		delays = append(delays, r.resumeDelays...)
	}
	if result.WithinLimit = round(100 * withinLimit.mean()); len(delays) > 0 {
		result.ResumeAfter = [2]float64{round(slices.Min(delays)), round(slices.Max(delays))}
	}
	return result, nil
}

// WriteTable implements [Result].
func (r *AdvisoryResult) WriteTable(w io.Writer) error {
	rows := [][]any{
		{"speed in the zone without the advisory", fmt.Sprint(r.Without, " km/h")},
		{"speed in the zone with it", fmt.Sprint(r.With, " km/h")},
		{"vehicles that slowed down", fmt.Sprintf("%d of %d, in %s", r.Slowed, r.Vehicles, seeds(r.Seeds))},
		{"time in the zone within the limit", fmt.Sprintf("%.0f%%", r.WithinLimit)},
		{"resumed after the last DENM", fmt.Sprintf("%.2f to %.2f s", r.ResumeAfter[0], r.ResumeAfter[1])},
	}
	for _, b := range r.Broadcasts {
		rows = append(rows, []any{"broadcast, seed 1", fmt.Sprintf("%d DENMs from %.1f to %.1f s; last CAM at %.1f s", b.DENMs, b.FirstDENM, b.LastDENM, b.LastCAM)})
	}
	return writeRows(w, append(rows, []any{"radio", r.Frames}))
}

// Plot implements [Result]. It draws the first seed.
func (r *AdvisoryResult) Plot(path string) error {
	const near, far = zoneCentre - zoneRadius, zoneCentre + zoneRadius
	speeds := newFigure("Speed of each vehicle", "place on the road (m)", "km/h")
	speeds.box("zone", near, 0, far, 60, plot.Faint(plot.Orange, 0.2))
	speeds.lines("without", r.firstWithout.speeds, plot.Faint(plot.Grey, 0.6))
	speeds.lines("with the advisory", r.firstWith.speeds, plot.Faint(plot.Blue, 0.6))

	places := newFigure("The roadside unit sends while it hears CAMs", "time (s)", "place on the road (m)")
	for i, b := range r.Broadcasts {
		name := "limit in force"
		if i > 0 {
			name = ""
		}
		places.box(name, b.FirstDENM, near, b.LastDENM, far, plot.Faint(plot.Orange, 0.4))
	}
	places.lines("vehicles", r.firstWith.places, plot.Faint(plot.Blue, 0.6))
	return save(path, speeds, places)
}
