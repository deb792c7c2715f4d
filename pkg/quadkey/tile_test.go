package quadkey_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/maptile"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

func TestTilesAgreeWithOrb(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var last quadkey.Tile
	for range 2000 {
		p, zoom := geo.Position{Latitude: rng.Float64()*170 - 85, Longitude: rng.Float64()*360 - 180}, 1+rng.IntN(quadkey.MaxZoom)
		got, want := quadkey.At(p, zoom), maptile.At(orb.Point{p.Longitude, p.Latitude}, maptile.Zoom(zoom))
		var key uint64
		for _, digit := range got.String() {
			key = key<<2 | uint64(digit-'0')
		}
		if got.X != want.X || got.Y != want.Y || key != want.Quadkey() || !want.Bound().Pad(1e-9).Contains(got.Bound().Max) || !got.Bound().Pad(1e-9).Contains(want.Bound().Min) {
			t.Fatalf("%v at zoom %d: %+v, want %+v", p, zoom, got, want)
		}
		if quadkey.At(got.Center(), zoom) != got || !got.Parent().Contains(got) || got.Contains(got.Parent()) {
			t.Fatalf("%v has the centre %v and the parent %v", got, got.Center(), got.Parent())
		}
		if quadkey.Compare(got, last) != strings.Compare(got.Topic(), last.Topic()) {
			t.Fatalf("%v and %v sort unlike their topics", got, last)
		}
		last = got
	}
}

func TestTheEdgesOfTheMap(t *testing.T) {
	for p, want := range map[geo.Position]string{{Latitude: 90, Longitude: 180}: "111", {Latitude: -90, Longitude: -180}: "222", {}: "300"} {
		if got := quadkey.At(p, 3).String(); got != want {
			t.Errorf("%v is in %s, want %s", p, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"", "0123", "4", "denm", "denm/", "denm/1/2", "denm/12", "denm/1/#", "denm//1", "denm" + strings.Repeat("/3", 23), strings.Repeat("3", 23)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if tile, err := quadkey.Parse(text); err == nil && (tile.String() != text || !tile.Valid()) {
			t.Errorf("%q is read as %+v", text, tile)
		}
		if tile, err := quadkey.ParseTopic(text); err == nil && (tile.Topic() != text || !tile.Valid()) {
			t.Errorf("%q is read as %+v", text, tile)
		}
	})
}
