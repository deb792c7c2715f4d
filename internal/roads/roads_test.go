package roads

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

const noHeading = -1

func place(m *sketch.Map, at xy, heading float64) Place {
	if heading == noHeading {
		return Place{Position: m.At(at)}
	}
	return Place{m.At(at), &heading}
}

// metresOf returns a line in whole metres from a map's origin.
func metresOf(m *sketch.Map, line []geo.Position) (points []xy) {
	for _, p := range line {
		east, north := geo.Offset(m.At(xy{}), p)
		points = append(points, xy{math.Round(east) + 0, math.Round(north) + 0})
	}
	return points
}

func approaches(t *testing.T, g *Graph, m *sketch.Map, at xy, heading, metres float64) (traces [][]xy) {
	t.Helper()
	match, err := g.Match(place(m, at, heading))
	if err != nil {
		t.Fatal(err)
	}
	for _, trace := range g.Approaches(match, metres) {
		traces = append(traces, metresOf(m, trace))
	}
	return traces
}

// wantEnds checks where the traces end, in any order.
func wantEnds(t *testing.T, traces [][]xy, want ...xy) {
	t.Helper()
	missing := slices.ContainsFunc(want, func(end xy) bool {
		return !slices.ContainsFunc(traces, func(trace []xy) bool { return trace[len(trace)-1] == end })
	})
	if missing || len(traces) != len(want) {
		t.Errorf("the traces are %v; want them to end at %v", traces, want)
	}
}

func TestMatch(t *testing.T) {
	m := sketch.Town(origin)
	m.Way("highway=residential", xy{-700, -200}, xy{-500, -200})
	m.Way("highway=residential", xy{-700, -214}, xy{-500, -214})
	g := mustRead(t, m.XML())
	for name, c := range map[string]struct {
		at      xy
		heading float64
		way     osm.WayID
		err     error
	}{
		"on a carriageway":                 {xy{-600, -11}, noHeading, 1, nil},
		"in the median, eastwards":         {xy{-600, 1}, 95, 1, nil},
		"in the median, westwards":         {xy{-600, -1}, 270, 2, nil},
		"in the median":                    {xy{-600, 0}, noHeading, 0, ErrAmbiguous},
		"on the bridge":                    {xy{0, -9}, 0, 8, nil},
		"under the bridge":                 {xy{0, -9}, 90, 1, nil},
		"on or under the bridge":           {xy{1, -10}, noHeading, 0, ErrAmbiguous},
		"between two streets":              {xy{-600, -207}, 90, 0, ErrAmbiguous},
		"nearer to one of two streets":     {xy{-600, -204}, 90, 14, nil},
		"in a field":                       {xy{-600, -100}, noHeading, 0, ErrNoRoad},
		"across the only road":             {xy{-600, 60}, 0, 0, ErrNoRoad},
		"against a one-way road":           {xy{-140, -60}, 300, 0, ErrNoRoad},
		"spun, and pointing along another": {xy{-20, -9}, 0, 0, ErrAmbiguous},
	} {
		if match, err := g.Match(place(m, c.at, c.heading)); !errors.Is(err, c.err) || err == nil && match.Way != c.way {
			t.Errorf("%s: %+v, %v", name, match, err)
		}
	}
}

func TestSeparation(t *testing.T) {
	m := sketch.New(origin)
	m.Way("highway=primary,oneway=yes,name=Avenue", xy{0, 0}, xy{200, 0})
	m.Way("highway=primary,oneway=-1,name=Avenue", xy{0, 20}, xy{200, 20})
	m.Way("highway=primary,oneway=yes,name=Street", xy{200, -30}, xy{0, -30})
	g := mustRead(t, m.XML())
	for at, want := range map[xy]bool{{100, 0}: true, {100, 20}: true, {100, -30}: false} {
		if match, err := g.Match(Place{Position: m.At(at)}); err != nil || match.Separated != want || match.BothDirections {
			t.Errorf("%v: %+v, %v", at, match, err)
		}
	}
}

func TestApproachesKeepToTheirCarriageway(t *testing.T) {
	m := sketch.Town(origin)
	g := mustRead(t, m.XML())
	want := [][]xy{{{100, -9}, {-350, -9}, {-400, -9}}}
	if got := approaches(t, g, m, xy{100, -11}, 90, 500); !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("past the bridge: %v", got)
	}
	if got := approaches(t, g, m, xy{400, -9}, 90, 300); len(got) != 2 || got[0][len(got[0])-1] != (xy{100, -9}) || got[1][2] != (xy{220, -24}) {
		t.Errorf("past the on-ramp: %v", got)
	}
	for _, trace := range approaches(t, g, m, xy{-800, -9}, 90, 500) {
		if slices.ContainsFunc(trace, func(p xy) bool { return p[1] == 9 && p[0] > -900 }) {
			t.Errorf("a trace turns back along the other carriageway: %v", trace)
		}
	}
}

func crossing() (m *sketch.Map, west, east, south, north osm.WayID) {
	m = sketch.New(origin)
	arm := func(end xy) osm.WayID { return m.Way("highway=secondary", end, xy{0, 0}) }
	return m, arm(xy{-200, 0}), arm(xy{200, 0}), arm(xy{0, -200}), arm(xy{0, 200})
}

func TestApproachesAtACrossing(t *testing.T) {
	m, _, _, _, _ := crossing()
	g := mustRead(t, m.XML())
	west, east, south, north := xy{-200, 0}, xy{200, 0}, xy{0, -200}, xy{0, 200}
	traces := approaches(t, g, m, xy{50, 0}, 90, 500)
	wantEnds(t, traces, west, south, north)
	wantEnds(t, traces[:1], west)
	wantEnds(t, approaches(t, g, m, xy{50, 0}, 270, 500), east)
	wantEnds(t, approaches(t, g, m, xy{50, 0}, noHeading, 500), west, east, south, north)
	wantEnds(t, approaches(t, g, m, xy{0, 0}, noHeading, 500), west, east, south, north)
	wantEnds(t, approaches(t, g, m, xy{1, 2}, noHeading, 500), west, east, south, north)
	wantEnds(t, approaches(t, g, m, xy{0, 0}, 90, 500), west, south, north)
	wantEnds(t, approaches(t, g, m, xy{50, 0}, 90, 100), xy{-50, 0}, xy{0, -50}, xy{0, 50})
	wantEnds(t, approaches(t, g, m, xy{50, 0}, 90, 5), xy{45, 0})
}

func TestTurnRestrictions(t *testing.T) {
	all := []xy{{-200, 0}, {0, 200}, {0, -200}}
	for tags, c := range map[string]struct {
		toEast bool
		want   []xy
	}{
		"restriction=no_right_turn":                     {true, all[:2]},
		"restriction:motorcar=no_right_turn":            {true, all[:2]},
		"restriction=only_straight_on":                  {false, all[:2]},
		"restriction=only_right_turn":                   {true, all},
		"restriction=no_straight_on":                    {false, all},
		"restriction=no_right_turn,except=psv;motorcar": {true, all},
		"restriction:hgv=no_right_turn":                 {true, all},
		"restriction=no_right_turn_on_red":              {true, all},
		"restriction:conditional=no_right_turn @ 07-09": {true, all},
	} {
		t.Run(tags, func(t *testing.T) {
			m, _, east, south, to := crossing()
			if c.toEast {
				to = east
			}
			restrict(m, tags, south, xy{0, 0}, to)
			wantEnds(t, approaches(t, mustRead(t, m.XML()), m, xy{50, 0}, 90, 500), c.want...)
		})
	}
}

func TestATurnRestrictionThroughAWay(t *testing.T) {
	m := sketch.New(origin)
	from, via := m.Way("highway=primary", xy{0, -100}, xy{0, 0}), m.Way("highway=primary", xy{0, 0}, xy{15, 0}, xy{30, 0})
	m.Way("highway=primary", xy{-100, 0}, xy{0, 0})
	m.Way("highway=primary", xy{30, 0}, xy{130, 0})
	restrict(m, "restriction=no_left_turn", from, via, m.Way("highway=primary", xy{30, 0}, xy{30, 100}))
	restrict(m, "restriction=no_left_turn", from, nil, via)
	g := mustRead(t, m.XML())
	wantEnds(t, approaches(t, g, m, xy{30, 50}, 0, 500), xy{-100, 0}, xy{130, 0})
	wantEnds(t, approaches(t, g, m, xy{80, 0}, 90, 500), xy{-100, 0}, xy{0, -100}, xy{30, 100})
	if s := g.Summary(); s.Restrictions != 1 || s.IgnoredRestrictions != 1 {
		t.Errorf("%+v", s)
	}
}

func TestBarriers(t *testing.T) {
	for tags, end := range map[string]xy{"barrier=bollard": {100, 0}, "barrier=gate": {0, 0}, "barrier=bollard,motorcar=yes": {0, 0}} {
		m := sketch.New(origin)
		m.Way("highway=residential", xy{0, 0}, xy{100, 0}, xy{200, 0})
		m.Node(xy{100, 0}).Tags = sketch.Tags(tags)
		wantEnds(t, approaches(t, mustRead(t, m.XML()), m, xy{180, 0}, 90, 500), end)
	}
}

func TestTheBusiestSevenAreKept(t *testing.T) {
	m := sketch.New(origin)
	main := []xy{{-700, 0}}
	for i := range 12 {
		at, class := xy{float64(-600 + 50*i), 0}, "service"
		if i%2 == 0 {
			class = "secondary"
		}
		main = append(main, at)
		m.Way("highway="+class, xy{at[0], 200}, at)
	}
	m.Way("highway=primary", append(main, xy{100, 0})...)
	wantEnds(t, approaches(t, mustRead(t, m.XML()), m, xy{0, 0}, 90, 1000),
		xy{-700, 0}, xy{-600, 200}, xy{-500, 200}, xy{-400, 200}, xy{-300, 200}, xy{-200, 200}, xy{-100, 200})
}

func TestNoTraceCutsThroughAServiceRoad(t *testing.T) {
	m := sketch.New(origin)
	m.Way("highway=secondary", xy{-300, 0}, xy{-40, 0}, xy{40, 0}, xy{300, 0})
	m.Way("highway=service", xy{-40, 0}, xy{-30, 40}, xy{30, 40}, xy{40, 0})
	g := mustRead(t, m.XML())
	wantEnds(t, approaches(t, g, m, xy{0, 0}, 90, 500), xy{-300, 0}, xy{40, 0})
	wantEnds(t, approaches(t, g, m, xy{0, 40}, 90, 500)[:2], xy{-300, 0}, xy{300, 0})
}

func TestApproachesThroughARoundabout(t *testing.T) {
	m := sketch.New(origin)
	m.Way("highway=primary,junction=roundabout", xy{20, 0}, xy{14, 14}, xy{0, 20}, xy{-14, 14}, xy{-20, 0}, xy{-14, -14}, xy{0, -20}, xy{14, -14}, xy{20, 0})
	for _, arm := range []xy{{20, 0}, {0, 20}, {-20, 0}, {0, -20}} {
		m.Way("highway=primary", arm, xy{10 * arm[0], 10 * arm[1]})
	}
	wantEnds(t, approaches(t, mustRead(t, m.XML()), m, xy{80, 0}, 90, 500), xy{0, 200}, xy{-200, 0}, xy{0, -200})
}

func TestAcrossTheAntimeridian(t *testing.T) {
	m := sketch.New(geo.Position{Latitude: -16.8, Longitude: 180})
	m.Way("highway=primary", xy{-3000, 0}, xy{2000, 0})
	g := mustRead(t, m.XML())
	for _, east := range []float64{-1500, -5, 5, 100} {
		wantEnds(t, approaches(t, g, m, xy{east, 3}, 90, 300), xy{east - 300, 0})
	}
}

func TestStretch(t *testing.T) {
	m := sketch.Town(origin)
	m.Way("highway=primary,oneway=yes", xy{0, 900}, xy{500, 900})
	restrict(m, "restriction=no_left_turn", 3, xy{0, -120}, 7)
	g := mustRead(t, m.XML())
	stretch := func(from, to xy) ([]geo.Position, error) {
		return g.Stretch(Place{Position: m.At(from)}, Place{Position: m.At(to)})
	}
	for name, c := range map[string]struct {
		from, to xy
		want     []xy
	}{
		"along a carriageway":       {xy{-500, -11}, xy{500, -7}, []xy{{-500, -9}, {-350, -9}, {350, -9}, {500, -9}}},
		"from the median":           {xy{500, 0}, xy{-500, 0}, []xy{{500, 9}, {-500, 9}}},
		"from under the bridge":     {xy{0, -9}, xy{200, -9}, []xy{{0, -9}, {200, -9}}},
		"back along a two-way road": {xy{300, 60}, xy{100, 60}, []xy{{300, 60}, {100, 60}}},
		"round a corner":            {xy{300, 60}, xy{450, 100}, []xy{{300, 60}, {450, 60}, {450, 100}}},
	} {
		if line, err := stretch(c.from, c.to); err != nil || !slices.Equal(metresOf(m, line), c.want) {
			t.Errorf("%s: %v, %v", name, metresOf(m, line), err)
		}
	}
	if line, err := stretch(xy{-140, -60}, xy{0, -60}); err != nil || len(line) < 8 {
		t.Errorf("where the turn is forbidden: %v, %v", metresOf(m, line), err)
	}
	for want, ends := range map[string][2]xy{
		"in driving order": {{400, 900}, {100, 900}}, "no car can drive": {{300, 60}, {100, 900}}, "from: no road": {{300, 700}, {100, 60}},
		"to: no road": {{100, 60}, {300, 700}}, "the same point": {{100, 60}, {100, 60}}, "the limit is 100 km": {{100, 60}, {200_000, 0}},
	} {
		if _, err := stretch(ends[0], ends[1]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v; want %q", err, want)
		}
	}
}

func TestLines(t *testing.T) {
	m := sketch.New(origin)
	var long []xy
	for i := range 3 * runSegments {
		long = append(long, xy{float64(i), 0})
	}
	m.Way("highway=primary,oneway=-1", long...)
	m.Way("highway=service", xy{0, 0}, xy{0, 50})
	g := mustRead(t, m.XML())
	slices.Reverse(long)
	if lines := g.Lines(quadkey.At(origin, 10)); len(lines) != 1 || !slices.Equal(metresOf(m, lines[0].Points), long) {
		t.Errorf("zoom 10: %v", lines)
	}
	if near, far := g.Lines(quadkey.At(origin, 15)), g.Lines(quadkey.At(m.At(xy{5000, 0}), 15)); len(near) != 2 || len(far) != 0 {
		t.Errorf("zoom 15: %v, and far off %v", near, far)
	}
}
