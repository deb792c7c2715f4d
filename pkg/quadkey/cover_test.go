package quadkey_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/maptile/tilecover"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

var bologna = geo.Position{Latitude: 44.50032, Longitude: 11.32107}

func region(t testing.TB, area geo.Area) *quadkey.Region {
	t.Helper()
	r, err := quadkey.NewRegion(area)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// randomArea favours the places where maps go wrong.
func randomArea(rng *rand.Rand, shape geo.Shape) (area geo.Area, reach float64) {
	for {
		center := geo.Position{Latitude: rng.Float64()*170 - 85, Longitude: rng.Float64()*360 - 180}
		if rng.IntN(3) == 0 {
			center.Longitude = []float64{180, -180, 0, 179.999, -179.99}[rng.IntN(5)]
		}
		if rng.IntN(4) == 0 {
			center.Latitude = []float64{0, geo.MaxLatitude, -geo.MaxLatitude, 84.9}[rng.IntN(4)]
		}
		reach = 10 * math.Pow(40000, rng.Float64())
		area = geo.Area{Shape: shape, Center: center, A: reach}
		path := func(n int, scale float64) (path []geo.Position) {
			for i := range n {
				bearing := (float64(i) + rng.Float64()) * 360 / float64(n)
				path = append(path, geo.Destination(center, bearing, scale*reach*(0.4+0.6*rng.Float64())))
			}
			return path
		}
		switch shape {
		case geo.Rectangle, geo.Ellipse:
			area.B, area.Azimuth = reach*math.Pow(0.01, rng.Float64()), rng.Float64()*360
		case geo.Polygon:
			area.Rings = [][]geo.Position{path(3+rng.IntN(20), 1), path(4, 0.3)}[:1+rng.IntN(2)]
		case geo.Road:
			area.Line, area.Width = path(2+rng.IntN(10), 1), min(reach*rng.Float64(), geo.MaxWidth)
		}
		if area.Validate() == nil {
			return area, reach
		}
	}
}

// zoomFor returns a zoom at which the reach is a few tiles.
func zoomFor(rng *rand.Rand, latitude, reach float64) int {
	east, _ := geo.MetresPerDegree(latitude)
	return min(max(int(math.Log2(360*east/reach))+rng.IntN(6)-2, 1), quadkey.MaxZoom)
}

func eachRandomArea(t *testing.T, rounds int, check func(t *testing.T, area geo.Area, reach float64, zoom int)) {
	for shape := geo.Circle; shape <= geo.Road; shape++ {
		t.Run(shape.String(), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, uint64(shape)))
			for range rounds {
				area, reach := randomArea(rng, shape)
				check(t, area, reach, zoomFor(rng, area.Center.Latitude, reach))
			}
		})
	}
}

// around lists the tiles of a cover and all their neighbours.
func around(cover quadkey.Cover) map[quadkey.Tile]bool {
	tiles := map[quadkey.Tile]bool{}
	for _, t := range cover.Tiles() {
		for i := range uint32(9) {
			if n := (quadkey.Tile{X: (t.X + i%3 - 1) & (1<<t.Z - 1), Y: t.Y + i/3 - 1, Z: t.Z}); n.Valid() {
				tiles[n] = tiles[n] || n == t
			}
		}
	}
	return tiles
}

// borderPoints walks along the border of an area using geo alone. For a road it
// gives the middle line.
func borderPoints(area geo.Area) (points []geo.Position) {
	const steps = 2048
	paths := append(slices.Clone(area.Rings), area.Line)
	if area.Shape <= geo.Ellipse {
		for i := range steps {
			points = append(points, area.Border(float64(i)/steps))
		}
		return points
	}
	for _, path := range paths {
		for i, from := range path {
			if area.Shape == geo.Road && i == len(path)-1 {
				break
			}
			to := path[(i+1)%len(path)]
			for step := range 257 {
				f := float64(step) / 256
				points = append(points, geo.Position{
					Latitude:  from.Latitude + f*(to.Latitude-from.Latitude),
					Longitude: math.Remainder(from.Longitude+f*math.Remainder(to.Longitude-from.Longitude, 360), 360),
				})
			}
		}
	}
	return points
}

// gap is how far p lies from a tile, on the flat map around p.
func gap(tile orb.Bound, p geo.Position, east, north float64) float64 {
	half := (tile.Max[0] - tile.Min[0]) / 2
	dx := math.Abs(p.Longitude - tile.Min[0] - half)
	dx = max(min(dx, 360-dx)-half, 0) * east
	dy := max(tile.Min[1]-p.Latitude, p.Latitude-tile.Max[1], 0) * north
	return math.Sqrt(dx*dx + dy*dy)
}

func TestCoverAgreesWithSearch(t *testing.T) {
	eachRandomArea(t, 60, func(t *testing.T, area geo.Area, reach float64, zoom int) {
		r := region(t, area)
		border := borderPoints(area)
		east, north := make([]float64, len(border)), make([]float64, len(border))
		for i, p := range border {
			east[i], north[i] = geo.MetresPerDegree(p.Latitude)
		}
		tolerance := 0.001*reach + 0.1
		tiles := around(r.Cover(zoom))
		for _, p := range border {
			if tile := quadkey.At(p, zoom); !tiles[tile] {
				tiles[tile] = false
			}
		}
		for tile, covered := range tiles {
			bound, nearest, at := tile.Bound(), math.Inf(1), 0
			for i, p := range border {
				if d := gap(bound, p, east[i], north[i]); d < nearest {
					nearest, at = d, i
				}
			}
			nearest -= area.Width / 2
			step := max(geo.Distance(border[at], border[max(at-1, 0)]), geo.Distance(border[at], border[min(at+1, len(border)-1)]))
			holdsCenter := area.Contains(tile.Center())
			if covered && !holdsCenter && nearest > tolerance+step/2 {
				t.Fatalf("%+v: tile %v is covered, but lies %.2f m away", area, tile, nearest)
			}
			if !covered && (holdsCenter || nearest < -tolerance) {
				t.Fatalf("%+v: tile %v is missed", area, tile)
			}
			if !covered && nearest <= 0 && area.Shape != geo.Road {
				// The border enters the tile, which is a fault if it goes deeper than the tolerance.
				inner := orb.Bound{
					Min: orb.Point{bound.Min[0] + tolerance/east[at], bound.Min[1] + tolerance/north[at]},
					Max: orb.Point{bound.Max[0] - tolerance/east[at], bound.Max[1] - tolerance/north[at]},
				}
				if slices.ContainsFunc(border, func(p geo.Position) bool { return inner.Contains(orb.Point{p.Longitude, p.Latitude}) }) {
					t.Fatalf("%+v: the border runs through tile %v, which is missed", area, tile)
				}
			}
			if r.Relate(tile) == quadkey.Inside && !holdsCenter {
				t.Fatalf("%+v: tile %v is said to be inside", area, tile)
			}
		}
	})
}

// The search above cannot see an error smaller than its steps. This holds the
// border to the promised tolerance, with the smallest tiles.
func TestBorderIsWithinTolerance(t *testing.T) {
	eachRandomArea(t, 150, func(t *testing.T, area geo.Area, reach float64, _ int) {
		r, tolerance := region(t, area), 0.001*reach+0.1
		border := borderPoints(area)
		for i := 0; i < len(border); i += 67 {
			for bearing := 0.0; bearing < 360; bearing += 90 {
				p := geo.Destination(border[i], bearing, area.Width/2+2*tolerance)
				if math.Abs(p.Latitude) > geo.MaxLatitude {
					continue
				}
				inside, certain := area.Contains(p), true
				for turn := 0.0; turn < 360 && certain; turn += 45 {
					certain = area.Contains(geo.Destination(p, turn, tolerance)) == inside
				}
				relation := r.Relate(quadkey.At(p, quadkey.MaxZoom))
				if certain && (inside && relation == quadkey.Outside || !inside && relation == quadkey.Inside) {
					t.Fatalf("%+v: Contains(%v) is %v, but its tile is %v", area, p, inside, relation)
				}
			}
		}
	})
}

func TestEveryViewOfARegionAgrees(t *testing.T) {
	eachRandomArea(t, 150, func(t *testing.T, area geo.Area, _ float64, zoom int) {
		r := region(t, area)
		cover, bounds := r.Cover(zoom), r.Bounds()
		tiles, compact := cover.Tiles(), cover.Compact()
		if len(tiles) == 0 || len(tiles) != cover.Len() || !slices.IsSorted(cover.Topics()) || len(bounds) > 4 {
			t.Fatalf("%+v at zoom %d: %d tiles, Len %d, bounds %v", area, zoom, len(tiles), cover.Len(), bounds)
		}
		for i, topic := range cover.Topics() {
			if topic != tiles[i].Topic() {
				t.Fatalf("topic %s for tile %v", topic, tiles[i])
			}
		}
		listed := quadkey.RegionOfTiles(compact)
		for tile, covered := range around(cover) {
			if (r.Relate(tile) != quadkey.Outside) != covered || (listed.Relate(tile) == quadkey.Inside) != covered {
				t.Fatalf("%+v: tile %v is covered %v, but %v, and %v the list", area, tile, covered, r.Relate(tile), listed.Relate(tile))
			}
			for up := tile; up.Z > 0; up = up.Parent() {
				if parent := r.Relate(up.Parent()); covered && parent == quadkey.Outside || !covered && parent == quadkey.Inside {
					t.Fatalf("%+v: tile %v is covered %v, but %v is %v", area, tile, covered, up.Parent(), parent)
				}
			}
			meets := func(b quadkey.Tile) bool { return b.Contains(tile) || tile.Contains(b) }
			if covered && (!slices.ContainsFunc(bounds, meets) || !slices.ContainsFunc(listed.Bounds(), meets)) {
				t.Fatalf("%+v: tile %v is beyond the bounds %v or %v", area, tile, bounds, listed.Bounds())
			}
		}
		if got := listed.Cover(zoom); !slices.Equal(got.Spans(), cover.Spans()) {
			t.Fatalf("%+v: the compact cover expands to %v, want %v", area, got.Spans(), cover.Spans())
		}
		if got, ok := r.CompactAtMost(zoom, len(compact)); !ok || !slices.Equal(got, compact) {
			t.Fatalf("%+v: CompactAtMost gives %v, want %v", area, got, compact)
		}
		_, fits := r.CoverAtMost(zoom, len(tiles))
		_, over := r.CoverAtMost(zoom, len(tiles)-1)
		_, compactOver := r.CompactAtMost(zoom, len(compact)-1)
		if !fits || over || compactOver {
			t.Fatalf("%+v: at the limit %v, past it %v and %v", area, fits, over, compactOver)
		}
	})
}

func TestHugeCoversAreRefusedUnlisted(t *testing.T) {
	comb := geo.Area{Shape: geo.Polygon, Rings: make([][]geo.Position, 1)}
	for i := range geo.MaxVertices {
		comb.Rings[0] = append(comb.Rings[0], geo.Position{Latitude: 44 + float64(i%2)*5, Longitude: float64(i) / 4000})
	}
	for _, area := range []geo.Area{geo.NewCircle(bologna, geo.MaxReach), comb} {
		r := region(t, area)
		if _, ok := r.CoverAtMost(quadkey.MaxZoom, 1000); ok {
			t.Errorf("%v: the cover fits", area.Shape)
		}
		if _, ok := r.CompactAtMost(quadkey.MaxZoom, 1000); ok {
			t.Errorf("%v: the compact cover fits", area.Shape)
		}
	}
}

func TestTheSmallestAreaHasATile(t *testing.T) {
	for _, p := range []geo.Position{bologna, {}, {Latitude: geo.MaxLatitude, Longitude: 180}, {Latitude: -geo.MaxLatitude, Longitude: -180}} {
		for shape := geo.Circle; shape <= geo.Road; shape++ {
			same := []geo.Position{p, p, p, p}
			r := region(t, geo.Area{Shape: shape, Center: p, A: 1e-300, B: 1e-300, Width: 1e-300, Line: same, Rings: [][]geo.Position{same}})
			if n := r.Cover(22).Len(); n < 1 || n > 4 || len(r.Bounds()) == 0 {
				t.Errorf("a %v at %v has %d tiles and the bounds %v", shape, p, n, r.Bounds())
			}
		}
	}
}

func TestRegionOfTiles(t *testing.T) {
	parse := func(keys ...string) (tiles []quadkey.Tile) {
		for _, key := range keys {
			tile, _ := quadkey.Parse(key)
			tiles = append(tiles, tile)
		}
		return tiles
	}
	r := quadkey.RegionOfTiles(parse("1203", "12031", "1200", "1202", "1201", "333"))
	for key, want := range map[string]quadkey.Relation{
		"": quadkey.Partial, "12": quadkey.Partial, "120": quadkey.Inside, "1201333": quadkey.Inside, "121": quadkey.Outside, "332": quadkey.Outside,
	} {
		if got := r.Relate(parse(key)[0]); got != want {
			t.Errorf("%q is %v, want %v", key, got, want)
		}
	}
	if got := r.Bounds(); !slices.Equal(got, parse("120", "333")) {
		t.Errorf("bounds %v", got)
	}
	empty := quadkey.RegionOfTiles([]quadkey.Tile{{Z: 40}})
	if empty.Relate(quadkey.Tile{}) != quadkey.Outside || empty.Bounds() != nil || empty.Cover(5).Len() != 0 {
		t.Error("a region of no tiles is not empty")
	}
}

// FuzzRegion holds that no valid area, however odd, is without tiles or breaks the broker's search.
func FuzzRegion(f *testing.F) {
	for shape := range uint8(5) {
		f.Add(shape, uint8(15), 44.5, 11.3, 500.0, 20.0, 0.01, 0.02)
		f.Add(shape, uint8(1), -geo.MaxLatitude, 180.0, 300e3, 1e-9, 1.0, -359.0)
	}
	f.Fuzz(func(t *testing.T, shape, zoom uint8, latitude, longitude, a, b, north, east float64) {
		p := geo.Position{Latitude: latitude, Longitude: longitude}
		path := []geo.Position{p, {Latitude: latitude + north, Longitude: longitude}, {Latitude: latitude + north/2, Longitude: longitude + east}}
		area := geo.Area{Shape: geo.Shape(shape), Center: p, A: a, B: b, Azimuth: east, Rings: [][]geo.Position{path}, Line: path, Width: b}
		r, err := quadkey.NewRegion(area)
		if err != nil {
			return
		}
		cover, fits := r.CoverAtMost(int(zoom), 300)
		if bounds := r.Bounds(); len(bounds) == 0 || len(bounds) > 4 || fits && cover.Len() == 0 {
			t.Fatalf("%+v has the bounds %v and %d tiles", area, bounds, cover.Len())
		}
		for _, tile := range cover.Tiles() {
			if !tile.Valid() || r.Relate(tile) == quadkey.Outside {
				t.Fatalf("%+v covers %+v, which is %v", area, tile, r.Relate(tile))
			}
		}
	})
}

func benchmarkAreas() []geo.Area {
	ring := make([]geo.Position, 12)
	for i := range ring {
		ring[i] = geo.Destination(bologna, float64(i)*30, 800)
	}
	var areas []geo.Area
	for shape := geo.Circle; shape <= geo.Road; shape++ {
		areas = append(areas, geo.Area{Shape: shape, Center: bologna, A: 1000, B: 300, Azimuth: 30, Rings: [][]geo.Position{ring}, Line: ring, Width: 40})
	}
	return areas
}

func TestRelateDoesNotAllocate(t *testing.T) {
	tile := quadkey.At(bologna, 18)
	regions := []*quadkey.Region{quadkey.RegionOfTiles([]quadkey.Tile{tile})}
	for _, area := range benchmarkAreas() {
		regions = append(regions, region(t, area))
	}
	for i, r := range regions {
		if n := testing.AllocsPerRun(10, func() { r.Relate(tile) }); n != 0 {
			t.Errorf("region %d: %v allocations", i, n)
		}
	}
}

func BenchmarkRegion(b *testing.B) {
	for _, area := range benchmarkAreas() {
		b.Run("new/"+area.Shape.String(), func(b *testing.B) {
			for b.Loop() {
				region(b, area)
			}
		})
		b.Run("relate/"+area.Shape.String(), func(b *testing.B) {
			r := region(b, area)
			tiles := []quadkey.Tile{{}} // those that a descent of the tree meets
			for i := 0; i < len(tiles); i++ {
				if t := tiles[i]; t.Z < 18 && r.Relate(t) == quadkey.Partial {
					tiles = append(tiles, t.Child(0), t.Child(1), t.Child(2), t.Child(3))
				}
			}
			for i := 0; b.Loop(); i++ {
				r.Relate(tiles[i%len(tiles)])
			}
		})
	}
}

// BenchmarkCover10km covers a circle of 10 km at zoom 18. orb is given its
// polygon ready made; ours starts from the centre and the radius.
func BenchmarkCover10km(b *testing.B) {
	area := geo.NewCircle(bologna, 10000)
	b.Run("orb", func(b *testing.B) {
		polygon := area.Geometry().(orb.Polygon)
		for b.Loop() {
			if _, err := tilecover.Polygon(polygon, 18); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("spans", func(b *testing.B) {
		for b.Loop() {
			region(b, area).Cover(18)
		}
	})
	b.Run("sorted-tiles", func(b *testing.B) {
		for b.Loop() {
			region(b, area).Cover(18).Tiles()
		}
	})
}

func ExampleRegion_Cover() {
	hazard := geo.Position{Latitude: 44.49596, Longitude: 11.32422}
	region, err := quadkey.NewRegion(geo.NewCircle(hazard, 100))
	if err != nil {
		panic(err)
	}
	for _, topic := range region.Cover(15).Topics() {
		fmt.Println(topic)
	}
	// Output:
	// denm/1/2/0/2/3/2/0/0/2/0/0/2/1/3/2
	// denm/1/2/0/2/3/2/0/0/2/0/0/2/3/1/0
}
