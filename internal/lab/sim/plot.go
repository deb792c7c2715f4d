package sim

import (
	"fmt"
	"image/color"
	"math"
	"sync"

	gonum "gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tilecast/tilecast/internal/lab/plot"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// maxMarks bounds each layer of a drawing; later marks are left out.
const maxMarks = 20000

// drawing collects what a plot shows. It is safe for concurrent use. A nil
// drawing collects nothing.
type drawing struct {
	mu                              sync.Mutex
	tiles                           map[quadkey.Tile]bool
	visited                         map[quadkey.Tile]bool // tiny tiles: one mark for each stretch of road
	routes, subscriptions, warnings []geo.Position
	hazards                         []geo.Area
}

func newDrawing() *drawing {
	return &drawing{tiles: map[quadkey.Tile]bool{}, visited: map[quadkey.Tile]bool{}}
}

func (d *drawing) add(change func()) {
	if d != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		change()
	}
}

func mark[T any](marks *[]T, next T) {
	if len(*marks) < maxMarks {
		*marks = append(*marks, next)
	}
}

func (d *drawing) passed(fleet []located) {
	d.add(func() {
		for _, l := range fleet {
			if spot := quadkey.At(l.at, quadkey.MaxZoom); !d.visited[spot] && len(d.routes) < maxMarks {
				d.visited[spot], d.routes = true, append(d.routes, l.at)
			}
		}
	})
}

func (d *drawing) subscribed(tile quadkey.Tile, at geo.Position, first bool) {
	d.add(func() {
		if len(d.tiles) < maxMarks {
			d.tiles[tile] = true
		}
		if !first {
			mark(&d.subscriptions, at)
		}
	})
}

func (d *drawing) warned(at geo.Position) { d.add(func() { mark(&d.warnings, at) }) }

func (d *drawing) hazard(r revision) {
	if r.number == unsure {
		d.add(func() { mark(&d.hazards, r.area) })
	}
}

// save draws a map in kilometres, at one scale both ways.
func (d *drawing) save(path string, result Result) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.routes) == 0 {
		return fmt.Errorf("no vehicle drove, so %s would be empty", path)
	}
	origin := d.routes[0]
	east, north := geo.MetresPerDegree(origin.Latitude)
	project := func(places ...geo.Position) (points plotter.XYs) {
		for _, p := range places {
			points = append(points, plotter.XY{
				X: math.Remainder(p.Longitude-origin.Longitude, 360) * east / 1000, Y: (p.Latitude - origin.Latitude) * north / 1000,
			})
		}
		return points
	}
	title := fmt.Sprintf("%d vehicles for %.0f s: %d of %d due warnings delivered", result.Vehicles, result.Seconds, result.Delivered, result.Due)
	p := plot.New(title, fmt.Sprintf("km east of %.4f, %.4f", origin.Latitude, origin.Longitude), "km north")

	var tiles, circles []plotter.XYs
	for tile := range d.tiles {
		var corners []geo.Position
		for _, c := range tile.Bound().ToRing() {
			corners = append(corners, geo.Position{Latitude: c.Lat(), Longitude: c.Lon()})
		}
		tiles = append(tiles, project(corners...))
	}
	for _, area := range d.hazards {
		border := make([]geo.Position, 48)
		for i := range border {
			border[i] = area.Border(float64(i) / float64(len(border)))
		}
		circles = append(circles, project(border...))
	}
	addShapes(p, "tile held", tiles, plot.Faint(plot.Blue, 0.06), plot.Faint(plot.Blue, 0.35))
	addShapes(p, "hazard's area", circles, plot.Faint(plot.Orange, 0.2), plot.Orange)
	addMarks(p, "route", project(d.routes...), draw.GlyphStyle{Color: plot.Grey, Radius: 0.8, Shape: draw.CircleGlyph{}})
	addMarks(p, "warned here", project(d.warnings...), draw.GlyphStyle{Color: plot.Red, Radius: 2.2, Shape: draw.CircleGlyph{}})
	addMarks(p, "subscribed here", project(d.subscriptions...), draw.GlyphStyle{Color: plot.Blue, Radius: 3.5, Shape: draw.TriangleGlyph{}})

	// The legend gets the strip to the right of the map.
	const width, height, legendShare = 9.5 * vg.Inch, 7.5 * vg.Inch, 0.2
	inner := p.DataCanvas(draw.Canvas{Rectangle: vg.Rectangle{Max: vg.Point{X: width - 2*plot.Pad, Y: height - 2*plot.Pad}}}).Size()
	scale := 1.04 * max((p.X.Max-p.X.Min)/float64(inner.X*(1-legendShare)), (p.Y.Max-p.Y.Min)/float64(inner.Y), 1e-4)
	x, y := (p.X.Min+p.X.Max)/2-scale*float64(inner.X)*(1-legendShare)/2, (p.Y.Min+p.Y.Max)/2-scale*float64(inner.Y)/2
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = x, x+scale*float64(inner.X), y, y+scale*float64(inner.Y)
	p.Legend.Top, p.Legend.Padding = true, 4
	return plot.Save(path, width, height, p)
}

func addShapes(p *gonum.Plot, name string, outlines []plotter.XYs, fill, line color.Color) {
	for i, outline := range outlines {
		shape := &plotter.Polygon{XYs: []plotter.XYs{outline}, Color: fill, LineStyle: draw.LineStyle{Color: line, Width: 0.6}}
		if p.Add(shape); i == 0 {
			p.Legend.Add(name, shape)
		}
	}
}

func addMarks(p *gonum.Plot, name string, points plotter.XYs, style draw.GlyphStyle) {
	if len(points) > 0 {
		marks := &plotter.Scatter{XYs: points, GlyphStyle: style}
		p.Add(marks)
		p.Legend.Add(name, marks)
	}
}
