package apps

import (
	"errors"
	"fmt"
	"image/color"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	gonum "gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tilecast/tilecast/internal/lab/plot"
)

func writeRows(w io.Writer, rows [][]any) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for _, row := range rows {
		fmt.Fprintf(table, strings.Repeat("%v\t", len(row)-1)+"%v\n", row...)
	}
	return table.Flush()
}

func seeds(n int) string {
	if n == 1 {
		return "1 seed"
	}
	return fmt.Sprint(n, " seeds")
}

// figure is a plot that keeps its faults until it is saved.
type figure struct {
	*gonum.Plot
	fault error
}

func newFigure(title, x, y string) *figure {
	f := &figure{Plot: plot.New(title, x, y)}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, plot.Faint(plot.Grey, 0.2)
	f.Add(grid)
	f.Legend.YOffs = 4
	return f
}

type mark interface {
	gonum.Plotter
	gonum.Thumbnailer
}

// add draws m, with an entry in the legend unless name is empty.
func (f *figure) add(name string, m mark) {
	if f.Add(m); name != "" {
		f.Legend.Add(name, m)
	}
}

func (f *figure) ok(err error) bool {
	f.fault = errors.Join(f.fault, err)
	return err == nil
}

func (f *figure) box(name string, left, bottom, right, top float64, fill color.Color) {
	if box, err := plotter.NewPolygon(plotter.XYs{{X: left, Y: bottom}, {X: right, Y: bottom}, {X: right, Y: top}, {X: left, Y: top}}); f.ok(err) {
		box.Color, box.Width, box.LineStyle.Color = fill, 0, color.Transparent
		f.add(name, box)
	}
}

// lines draws several under one name.
func (f *figure) lines(name string, all map[string]plotter.XYs, colour color.Color) {
	for _, key := range slices.Sorted(maps.Keys(all)) {
		if line, err := plotter.NewLine(all[key]); f.ok(err) {
			line.Color = colour
			f.add(name, line)
			name = ""
		}
	}
}

// dots draws values at 1, 2, 3 and so on.
func (f *figure) dots(name string, values []float64, colour color.Color) {
	var points plotter.XYs
	for i, y := range values {
		points = append(points, plotter.XY{X: float64(i + 1), Y: y})
	}
	if dots, err := plotter.NewScatter(points); f.ok(err) {
		dots.Color, dots.Shape, dots.Radius = colour, draw.CircleGlyph{}, 3
		f.add(name, dots)
	}
}

// curve is points with their error bars.
type curve struct {
	plotter.XYs
	plotter.YErrors
}

func (c *curve) add(x, y, deviation float64) {
	c.XYs = append(c.XYs, plotter.XY{X: x, Y: y})
	c.YErrors = append(c.YErrors, struct{ Low, High float64 }{deviation, deviation})
}

func (f *figure) curve(name string, c curve, colour color.Color) {
	if line, dots, err := plotter.NewLinePoints(c); f.ok(err) {
		line.Color, line.Width, dots.Color, dots.Shape = colour, 1.5, colour, draw.CircleGlyph{}
		f.add(name, line)
		f.Add(dots)
	}
	if bars, err := plotter.NewYErrorBars(c); f.ok(err) {
		bars.Color, bars.CapWidth = colour, 0
		f.Add(bars)
	}
}

func save(path string, left, right *figure) error {
	if err := errors.Join(left.fault, right.fault); err != nil {
		return err
	}
	return plot.Save(path, 330, 260, left.Plot, right.Plot)
}
