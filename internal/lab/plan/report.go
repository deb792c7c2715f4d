package plan

import (
	"fmt"
	"image/color"
	"io"
	"math"
	"strconv"
	"text/tabwriter"

	gonum "gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tilecast/tilecast/internal/lab/plot"
)

// WriteTable writes the plan for a reader.
func (p Plan) WriteTable(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(table, "%d vehicles at %s km/h, latitude %g; warnings of radius %g m\n\n", p.Vehicles, figure(p.Speed), p.Latitude, p.Radius)
	fmt.Fprint(table, "zoom\ttile\tto cross it\tbetween subscriptions\tsubscriptions/s\ttopics/warning\toutside the circle\t\n")
	for _, z := range p.Zooms {
		mark := ""
		if z.Zoom == p.Recommended {
			mark = "* "
		}
		fmt.Fprintf(table, "%s%d\t%s m\t%s s\t%s s\t%s\t%s\t%.0f%%\t\n", mark, z.Zoom, figure(z.TileMetres), figure(z.SecondsPerTile),
			figure(z.SecondsPerSubscription), figure(z.SubscriptionsPerSecond), figure(z.TopicsPerWarning), 100*z.OutsideShare)
	}
	fmt.Fprintf(table, "\n* Zoom %d is recommended: %s.\n", p.Recommended, p.Reason)
	return table.Flush()
}

// figure writes a positive number to at least two significant digits.
func figure(v float64) string {
	return strconv.FormatFloat(v, 'f', max(0, 1-int(math.Floor(math.Log10(v)))), 64)
}

// Plot draws what each zoom costs and what it gains.
func (p Plan) Plot(path string) error {
	panels := []struct {
		title, unit string
		colour      color.NRGBA
		value       func(Zoom) float64
	}{
		{fmt.Sprintf("Time to cross a tile at %s km/h", figure(p.Speed)), "seconds", plot.Green, func(z Zoom) float64 { return z.SecondsPerTile }},
		{fmt.Sprintf("Load from %d vehicles", p.Vehicles), "subscriptions a second", plot.Blue, func(z Zoom) float64 { return z.SubscriptionsPerSecond }},
		{fmt.Sprintf("Warned area outside a %g m circle", p.Radius), "percent", plot.Red, func(z Zoom) float64 { return 100 * z.OutsideShare }},
	}
	var plots []*gonum.Plot
	for _, panel := range panels {
		canvas := plot.New(panel.title, fmt.Sprintf("zoom (%d is recommended)", p.Recommended), panel.unit)
		var labels plotter.XYLabels
		var names []string
		for i, z := range p.Zooms {
			bar, err := plotter.NewBarChart(plotter.Values{panel.value(z)}, vg.Length(150/max(len(p.Zooms), 4)))
			if err != nil {
				return err
			}
			bar.XMin, bar.LineStyle.Width, bar.Color = float64(i), 0, plot.Faint(panel.colour, 0.35)
			if z.Zoom == p.Recommended {
				bar.Color = panel.colour
			}
			canvas.Add(bar)
			names = append(names, strconv.Itoa(z.Zoom))
			labels.XYs, labels.Labels = append(labels.XYs, plotter.XY{X: float64(i), Y: panel.value(z)}), append(labels.Labels, figure(panel.value(z)))
		}
		values, err := plotter.NewLabels(labels)
		if err != nil {
			return err
		}
		values.Offset.Y = 3
		for i := range values.TextStyle {
			values.TextStyle[i].XAlign, values.TextStyle[i].Font.Variant = draw.XCenter, "Sans"
		}
		canvas.Add(values)
		canvas.NominalX(names...)
		plots = append(plots, canvas)
	}
	return plot.Save(path, 3.8*vg.Inch, 3.4*vg.Inch, plots...)
}
