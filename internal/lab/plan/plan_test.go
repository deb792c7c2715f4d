package plan

import (
	"image/png"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

func elche() Config {
	return Config{
		Latitude: 38.27, Speed: 50, Vehicles: 1000, Zooms: []int{18, 13, 14, 15, 16, 17}, Margin: 56, Radius: 200,
		Road: Road{Lanes: 2, Capacity: 1800, CapacitySpeed: 0.8, JamDensity: 150}, MinInterval: 20 * time.Second, MaxRate: 1000,
	}
}

func mustMake(t *testing.T, cfg Config) Plan {
	t.Helper()
	p, err := Make(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestATileInElche(t *testing.T) {
	if z := mustMake(t, elche()).Zooms[2]; z.Zoom != 15 || math.Abs(z.TileMetres-960) > 2 || math.Round(z.SecondsPerTile) != 69 {
		t.Errorf("%+v", z)
	}
}

func TestRecommendation(t *testing.T) {
	for _, c := range []struct {
		speed          float64
		vehicles, want int
	}{{50, 1000, 16}, {120, 1000, 15}, {50, 100000, 14}, {50, 10000000, 13}} {
		cfg := elche()
		cfg.Speed, cfg.Vehicles = c.speed, c.vehicles
		if p := mustMake(t, cfg); p.Recommended != c.want || strings.Contains(p.Reason, "none") != (c.want == 13) {
			t.Errorf("%+v: zoom %d, %s", c, p.Recommended, p.Reason)
		}
	}
}

func TestOutsideShareIsThatOfRealCovers(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, z := range mustMake(t, elche()).Zooms {
		const samples = 4000
		tiles := 0.0
		for range samples {
			region, err := quadkey.NewRegion(geo.NewCircle(geo.Position{Latitude: 38.07 + 0.4*rng.Float64(), Longitude: rng.Float64()}, 200))
			if err != nil {
				t.Fatal(err)
			}
			tiles += float64(region.Cover(z.Zoom).Len()) / samples
		}
		share := 1 - math.Pi*200*200/(tiles*z.TileMetres*z.TileMetres)
		if math.Abs(tiles/z.TopicsPerWarning-1) > 0.03 || math.Abs(share-z.OutsideShare) > 0.01 {
			t.Errorf("%+v: covers have %.2f tiles and %.3f outside", z, tiles, share)
		}
	}
}

// The model is defined by three points: the empty road, capacity and the jam.
func TestVanAerde(t *testing.T) {
	road := elche().Road
	for density, want := range map[float64]float64{0.001: 100, 2 * 1800.0 / 80: 80, 299.999: 0} {
		road.Density = density
		if got, err := road.speed(100); err != nil || math.Abs(got-want) > 0.01 {
			t.Errorf("at %v vehicles a km: %v km/h, %v; want %v", density, got, err, want)
		}
	}
	for _, free := range []float64{5, 30, 130} {
		last := free
		for road.Density = 1; road.Density < 300; road.Density++ {
			speed, _ := road.speed(free)
			if !(speed > 0 && speed < last) || speed*road.Density > 2*1800.001 {
				t.Fatalf("free %v, density %v: %v km/h after %v", free, road.Density, speed, last)
			}
			last = speed
		}
	}
}

func TestRefusalsNameTheFlag(t *testing.T) {
	for flag, spoil := range map[string]func(*Config){
		"--latitude": func(c *Config) { c.Latitude = 86 },
		"--speed":    func(c *Config) { c.Speed = math.NaN() },
		"--vehicles": func(c *Config) { c.Vehicles = 0 },
		"--density":  func(c *Config) { c.Road.Density = 300 },
		"--lanes":    func(c *Config) { c.Road.Density, c.Road.Lanes = 10, 0 },
		"--zooms":    func(c *Config) { c.Zooms = nil },
	} {
		cfg := elche()
		spoil(&cfg)
		if _, err := Make(cfg); err == nil || !strings.HasPrefix(err.Error(), flag) {
			t.Errorf("%s: %v", flag, err)
		}
	}
}

func TestZoomsText(t *testing.T) {
	for text, want := range map[string]Zooms{"13-15": {13, 14, 15}, "12, 14..15": {12, 14, 15}, "23": nil, "0-3": nil, "15-13": nil, "x": nil} {
		var got Zooms
		if err := got.UnmarshalText([]byte(text)); !slices.Equal(got, want) || (err != nil) != (want == nil) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func TestTableAndPlot(t *testing.T) {
	p, path := mustMake(t, elche()), filepath.Join(t.TempDir(), "plan.png")
	var table strings.Builder
	if err := p.WriteTable(&table); err != nil || !strings.Contains(strings.Join(strings.Fields(table.String()), " "), "15 961 m 69 s 50 s 20 2.0 93% * 16") {
		t.Errorf("%v\n%s", err, &table)
	}
	if err := p.Plot(path); err != nil {
		t.Fatal(err)
	}
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if _, err := png.Decode(file); err != nil {
		t.Error(err)
	}
	if err := p.Plot(path + ".doc"); err == nil {
		t.Error("an unknown format is taken")
	}
}
