package vehicle

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

func TestTraceHoldsNoFormula(t *testing.T) {
	path := filepath.Join(t.TempDir(), "trace.csv")
	trace, err := CreateTrace(path)
	if err != nil {
		t.Fatal(err)
	}
	names := [][2]string{{"car 1", "car 1"}, {"=1+1", "'=1+1"}, {" @SUM(A1)", "' @SUM(A1)"}, {"\t-2", "' -2"}, {"a;=1\n\"b\",c", `a =1 "b",c`}}
	for _, name := range names {
		trace.Tile(name[0], obu.TileChange{Subscribed: true, Tile: quadkey.Tile{Z: 1}, Fix: obu.At(geo.Position{Latitude: -33.5, Longitude: -70})})
	}
	trace.Warning("lost", obu.Warning{Status: obu.StatusNew, Fix: obu.Lost()})
	if err := trace.Close(); err != nil {
		t.Fatal(err)
	}
	text, _ := os.ReadFile(path)
	rows, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	if err != nil || len(rows) != len(names)+2 || strings.Join(rows[0], ",") != "time,vehicle,latitude,longitude,event,topic,message" {
		t.Fatalf("%v\n%s", err, text)
	}
	for i, name := range names {
		if want := []string{name[1], "-33.500000", "-70.000000", "subscribe", "denm/0", ""}; !slices.Equal(rows[i+1][1:], want) {
			t.Errorf("got %q, want %q", rows[i+1], want)
		}
	}
	if last := rows[len(rows)-1]; !slices.Equal(last[1:5], []string{"lost", "", "", "denm"}) {
		t.Errorf("without a fix: %q", last)
	}
}

func TestRefusalsLoseNothing(t *testing.T) {
	const rows = "time,lat,lon\n2026-01-01T09:00:00Z,44.5,11.32\n"
	track := filepath.Join(t.TempDir(), "track.csv")
	if err := os.WriteFile(track, []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	for want, spoil := range map[string]func(*Config){
		"overwritten": func(*Config) {},
		"exactly one": func(c *Config) { c.Track, c.At, c.GPSD = "", new(geo.Position), "localhost" },
		"--at":        func(c *Config) { c.Track = "" },
		"--speedup":   func(c *Config) { c.Speedup = 0 },
		"missing.csv": func(c *Config) { c.Track = "missing.csv" },
		"zoom":        func(c *Config) { c.Track, c.At, c.Vehicle.Zoom = "", new(geo.Position), 0 },
	} {
		cfg := Config{Vehicle: obu.Defaults(), Track: track, Trace: track, Speedup: 1}
		cfg.Vehicle.Broker = "localhost"
		spoil(&cfg)
		err := Run(t.Context(), cfg)
		if kept, _ := os.ReadFile(track); err == nil || !strings.Contains(err.Error(), want) || string(kept) != rows {
			t.Errorf("%s: %v, and the file holds %q", want, err, kept)
		}
	}
}
