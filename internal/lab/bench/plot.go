package bench

import (
	"errors"
	"image/color"
	"slices"

	gonum "gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"

	"github.com/tilecast/tilecast/internal/lab/plot"
)

// mostPanels keeps the plot readable on a page.
const mostPanels = 4

// Plot draws the medians of the first rows in which contenders were timed side by side.
func (r Result) Plot(path string) error {
	var panels []*gonum.Plot
	for _, row := range r.Rows {
		if len(row.Figures) < 2 || row.Figures[0].P50 == 0 || len(panels) == mostPanels {
			continue
		}
		p, err := row.panel()
		if err != nil {
			return err
		}
		panels = append(panels, p)
	}
	if panels == nil {
		return errors.New("none of these rows compares times")
	}
	return plot.Save(path, 270, 190, panels...)
}

func (r Row) panel() (*gonum.Plot, error) {
	p := plot.New(r.Name, "ms until the last vehicle, median", "")
	var names []string
	var values plotter.XYLabels
	for _, f := range slices.Backward(r.Figures) {
		bar, err := plotter.NewBarChart(plotter.Values{f.P50}, 16)
		if err != nil {
			return nil, err
		}
		bar.Horizontal, bar.XMin, bar.Color, bar.LineStyle.Width = true, float64(len(names)), colour(f.Contender), 0
		p.Add(bar)
		values.XYs, values.Labels = append(values.XYs, plotter.XY{X: f.P50, Y: bar.XMin}), append(values.Labels, digits(f.P50))
		names = append(names, f.Contender)
	}
	labels, err := plotter.NewLabels(values)
	if err != nil {
		return nil, err
	}
	labels.Offset = vg.Point{X: 4}
	for i := range labels.TextStyle {
		labels.TextStyle[i].YAlign, labels.TextStyle[i].Font.Variant = text.YCenter, "Sans"
	}
	p.Add(labels)
	p.NominalY(names...)
	p.X.Min, p.Y.Min, p.Y.Max = 0, -0.5, float64(len(names))-0.5
	return p, nil
}

func colour(contender string) color.Color {
	switch contender {
	case ours:
		return plot.Blue
	case floor:
		return plot.Grey
	}
	return plot.Orange
}
