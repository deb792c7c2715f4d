package sim

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/roads"
	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/pkg/geo"
)

// A vehicle that jumped would be owed warnings that none could give it.
func TestVehiclesMoveAsTheirFixesSay(t *testing.T) {
	tracks := map[string]string{
		"drive.csv":  "time,lat,lon\n2026-01-01T09:00:00Z,44.5,11.32\n2026-01-01T09:00:20Z,44.501,11.32\n2026-01-01T09:00:30Z,44.501,11.32\n2026-01-01T09:00:50Z,44.501,11.323\n",
		"parked.csv": "time,lat,lon\n2026-01-01T09:00:00Z,44.5,11.32\n",
	}
	for _, route := range []string{"city", "straight", "tracks"} {
		cfg := Defaults()
		cfg.Vehicles, cfg.Route, cfg.Center = 12, route, geo.Position{Latitude: -16.8, Longitude: 180}
		for name, rows := range tracks {
			if path := filepath.Join(t.TempDir(), name); route == "tracks" && os.WriteFile(path, []byte(rows), 0o600) == nil {
				cfg.Tracks = append(cfg.Tracks, path)
			}
		}
		move, err := newMovement(cfg, rand.New(rand.NewPCG(1, 1)))
		if err != nil {
			t.Fatal(err)
		}
		var last []place
		steps, foretold := 0, 0
		err = move(t.Context(), time.Second, func(elapsed time.Duration, places []place) error {
			for i, before := range last {
				from, to := before.fix, places[i].fix
				if metres := geo.Distance(from.Position, to.Position); !(metres <= 50/3.6+0.01) || to.Position.Validate() != nil {
					t.Fatalf("%s: from %+v to %+v", route, from, to)
				}
				if steps++; math.IsNaN(from.Heading) || geo.Distance(geo.Destination(from.Position, from.Heading, from.Speed), to.Position) < 0.1 {
					foretold++
				}
			}
			if last = append(last[:0], places...); elapsed > 10*time.Minute {
				return errTimeUp
			}
			return nil
		})
		if !errors.Is(err, errTimeUp) || foretold < steps*9/10 {
			t.Errorf("%s: %d of %d steps follow speed and heading; %v", route, foretold, steps, err)
		}
	}
}

func TestTheTownsLoopsKeepToItsRoads(t *testing.T) {
	town := sketch.Town(Bologna)
	file := town.XML()
	g, err := roads.Read(t.Context(), bytes.NewReader(file), int64(len(file)), roads.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for i, loop := range sketch.TownLoops() {
		lane := keepRight(loop)
		for j := range lane {
			from, to := town.At(lane[j]), town.At(lane[(j+1)%len(lane)])
			heading := geo.Bearing(from, to)
			m, err := g.Match(roads.Place{Position: geo.Destination(from, heading, geo.Distance(from, to)/2), Heading: &heading})
			if err != nil || m.Offset > 2 || math.Sin((geo.Bearing(m.Position, to)-heading)*math.Pi/180) <= 0 {
				t.Errorf("loop %d after %v is not in the right-hand lane: %+v, %v", i, loop[j], m, err)
			}
		}
	}
}
