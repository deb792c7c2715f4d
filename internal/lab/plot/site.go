package plot

import (
	"fmt"
	"image/color"
	"math"

	gonum "gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
	"github.com/tilecast/tilecast/pkg/geo"
)

// A Site keeps so many points of tracks, and so many alarms. Later ones are left out.
const maxPoints, maxAlarms = 100_000, 200

// Site draws what a roadside sensor saw: the lanes with their directions, the tracks and the alarms.
type Site struct {
	origin *geo.Position
	lanes  *lanes.Map
	tracks []*trail
	byID   map[string]*trail
	points int
	alarms []detect.Change
	raised int
}

type trail struct {
	class frame.Class
	path  []lanes.Point
}

// Start sets the origin and the map, which may be nil.
func (s *Site) Start(origin geo.Position, m *lanes.Map) {
	s.origin, s.lanes, s.byID = &origin, m, map[string]*trail{}
}

// Started reports whether there is anything to draw.
func (s *Site) Started() bool { return s.origin != nil }

// Add takes a frame, in metres from the origin, and the changes that it made.
func (s *Site) Add(f frame.Frame, changes []detect.Change) {
	const step, jump = 1.0, 30.0
	for _, o := range f.Objects {
		if s.points >= maxPoints {
			break
		}
		t, p := s.byID[o.ID], lanes.Point{X: o.X, Y: o.Y}
		if t == nil || t.path[len(t.path)-1].Distance(p) > jump {
			t = &trail{}
			s.byID[o.ID], s.tracks = t, append(s.tracks, t)
		}
		if t.class = o.Class; len(t.path) == 0 || t.path[len(t.path)-1].Distance(p) >= step {
			t.path, s.points = append(t.path, p), s.points+1
		}
	}
	for _, c := range changes {
		if c.Status == detect.Raised {
			if s.raised++; len(s.alarms) < maxAlarms {
				s.alarms = append(s.alarms, c)
			}
		}
	}
}

var (
	openFill     = color.NRGBA{225, 225, 225, 255}
	approachFill = color.NRGBA{250, 235, 195, 255}
	junctionFill = color.NRGBA{240, 215, 160, 255}
	peopleFill   = color.NRGBA{200, 235, 220, 255}
	parkingFill  = color.NRGBA{215, 225, 245, 255}
	purple       = color.NRGBA{170, 70, 150, 255}
)

func fill(s *lanes.Segment) color.NRGBA {
	switch s.Lane.Kind {
	case lanes.Crossing, lanes.Path:
		return peopleFill
	case lanes.Parking:
		return parkingFill
	}
	return []color.NRGBA{lanes.Open: openFill, lanes.Approach: approachFill, lanes.Junction: junctionFill}[s.Role]
}

func trackColor(c frame.Class) color.NRGBA {
	switch c {
	case frame.Pedestrian, frame.Animal:
		return purple
	case frame.Cyclist:
		return Green
	}
	return Blue
}

// view returns the corners of what is shown: the tracks, with their surroundings and the nearest lane.
func (s *Site) view() (low, high lanes.Point) {
	const margin = 20
	low, high = lanes.Point{X: math.Inf(1), Y: math.Inf(1)}, lanes.Point{X: math.Inf(-1), Y: math.Inf(-1)}
	include := func(p lanes.Point) {
		low = lanes.Point{X: min(low.X, p.X-margin), Y: min(low.Y, p.Y-margin)}
		high = lanes.Point{X: max(high.X, p.X+margin), Y: max(high.Y, p.Y+margin)}
	}
	include(lanes.Point{})
	for _, t := range s.tracks {
		for _, p := range t.path {
			include(p)
		}
	}
	if s.lanes != nil {
		middle, nearest := low.Add(high).Scale(0.5), s.lanes.Segments[0].Start
		for _, segment := range s.lanes.Segments {
			if segment.Start.Distance(middle) < nearest.Distance(middle) {
				nearest = segment.Start
			}
			if segment.Start.Length() < 100 {
				include(segment.Start)
			}
		}
		include(nearest)
	}
	return low, high
}

// Save writes the drawing in the format that the path's extension names.
func (s *Site) Save(path string) error {
	title := fmt.Sprintf("Tracks: %d. Alarms: %d.", len(s.tracks), s.raised)
	if s.points >= maxPoints || s.raised > maxAlarms {
		title += " Only the first are drawn."
	}
	p := New(title, fmt.Sprintf("metres east of %v", *s.origin), "metres north")
	const width, height, legendShare = 11 * vg.Inch, 8 * vg.Inch, 0.2
	low, high := s.view()
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = low.X, high.X, low.Y, high.Y
	inner := p.DataCanvas(draw.Canvas{Rectangle: vg.Rectangle{Max: vg.Point{X: width - 2*Pad, Y: height - 2*Pad}}}).Size()
	size := lanes.Point{X: float64(inner.X), Y: float64(inner.Y)}
	scale := max((high.X-low.X)/(size.X*(1-legendShare)), (high.Y-low.Y)/size.Y)
	low = low.Add(high).Scale(0.5).Sub(lanes.Point{X: size.X * (1 - legendShare), Y: size.Y}.Scale(scale / 2))
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = low.X, low.X+scale*size.X, low.Y, low.Y+scale*size.Y
	p.Add(siteLayers{s, scale, legendShare})
	for _, key := range []struct {
		name string
		fill color.Color
	}{{"no reason to wait", openFill}, {"approach", approachFill}, {"junction", junctionFill}, {"crossing or path", peopleFill}, {"parking", parkingFill}} {
		p.Legend.Add(key.name, &plotter.Polygon{Color: key.fill})
	}
	for _, key := range []struct {
		name  string
		class frame.Class
	}{{"vehicle, from its dot", frame.Car}, {"cyclist", frame.Cyclist}, {"person or animal", frame.Pedestrian}} {
		p.Legend.Add(key.name, &plotter.Line{LineStyle: draw.LineStyle{Color: trackColor(key.class), Width: 1}})
	}
	p.Legend.Add("alarm", &plotter.Scatter{GlyphStyle: alarmGlyph})
	p.Legend.Add("origin", &plotter.Scatter{GlyphStyle: originGlyph})
	p.Legend.Top, p.Legend.Padding = true, 4
	return Save(path, width, height, p)
}

var (
	alarmGlyph  = draw.GlyphStyle{Color: Red, Radius: 5, Shape: draw.PyramidGlyph{}}
	originGlyph = draw.GlyphStyle{Color: color.Black, Radius: 5, Shape: draw.PlusGlyph{}}
)

// siteLayers is a Site as gonum draws it, at scale metres to the point.
type siteLayers struct {
	*Site
	scale       float64
	legendShare vg.Length
}

func (s siteLayers) Plot(whole draw.Canvas, p *gonum.Plot) {
	toX, toY := p.Transforms(&whole)
	c := draw.Crop(whole, 0, -whole.Size().X*s.legendShare, 0, 0)
	place := func(points ...lanes.Point) (placed []vg.Point) {
		for _, p := range points {
			placed = append(placed, vg.Point{X: toX(p.X), Y: toY(p.Y)})
		}
		return placed
	}
	var segments []*lanes.Segment
	if s.lanes != nil {
		segments = s.lanes.Segments
	}
	for _, shade := range []color.NRGBA{parkingFill, openFill, approachFill, junctionFill, peopleFill} {
		for _, l := range segments {
			aside, overlap := l.Direction.Left().Scale(l.HalfWidth-0.1), l.Direction.Scale(0.4)
			from, to := l.Start.Sub(overlap), l.End().Add(overlap)
			if fill(l) == shade && c.Contains(place(l.Start)[0]) {
				c.FillPolygon(shade, c.ClipPolygonXY(place(from.Add(aside), to.Add(aside), to.Sub(aside), from.Sub(aside))))
			}
		}
	}
	for _, t := range s.tracks {
		ink := Faint(trackColor(t.class), 0.45)
		c.StrokeLines(draw.LineStyle{Color: ink, Width: 0.6}, c.ClipLinesXY(place(t.path...))...)
		c.DrawGlyph(draw.GlyphStyle{Color: ink, Radius: 1.6, Shape: draw.CircleGlyph{}}, place(t.path[0])[0])
	}
	strip, since := -1, 0.0
	for _, l := range segments {
		if since += l.Length; l.Lane.Carriageway() && (l.Strip != strip || since > 45*s.scale) {
			strip, since = l.Strip, 0
			back, aside := l.End().Sub(l.Direction.Scale(5*s.scale)), l.Direction.Left().Scale(2.5*s.scale)
			c.StrokeLines(draw.LineStyle{Color: color.Gray{60}, Width: 0.8}, c.ClipLinesXY(place(back.Add(aside), l.End(), back.Sub(aside)))...)
		}
	}
	c.DrawGlyph(originGlyph, place(lanes.Point{})[0])
	label := p.Legend.TextStyle
	label.Color = Red
	for _, a := range s.alarms {
		at := place(a.At)[0]
		c.StrokeLines(draw.LineStyle{Color: Red, Width: 2}, c.ClipLinesXY(place(a.Zone...))...)
		c.DrawGlyph(alarmGlyph, at)
		c.FillText(label, at.Add(vg.Point{X: 7, Y: 5}), fmt.Sprintf("%s %s, %s", a.Kind, a.Object, a.Time.UTC().Format("15:04:05")))
	}
}
