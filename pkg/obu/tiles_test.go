package obu

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

func holder(zoom int, margin float64, lookahead, linger time.Duration) *tileHolder {
	return &tileHolder{zoom, margin, lookahead, linger, map[quadkey.Tile]time.Duration{}}
}

// border is the middle of the eastern side of middle's tile.
var border = geo.Position{Latitude: middle.Latitude, Longitude: quadkey.At(middle, 15).Bound().Right()}

func TestLooksAheadAlongItsHeading(t *testing.T) {
	next := quadkey.At(geo.Destination(border, 90, 1), 15)
	for _, c := range []struct {
		before, heading, speed float64
		holds                  bool
	}{
		{55, 270, 30, true}, {57, 270, 30, false}, {175, 90, 30, true}, {177, 90, 30, false},
		{175, 90, 29, false}, {100, 0, 30, false}, {100, math.NaN(), 30, false}, {100, 90, math.NaN(), false},
	} {
		wanted := holder(15, 56, 4*time.Second, 0).wanted(heading(geo.Destination(border, 270, c.before), c.heading, c.speed))
		if slices.Contains(wanted, next) != c.holds {
			t.Errorf("%+v: wants %v", c, wanted)
		}
	}
}

func TestNoiseOnABorderCausesNoChurn(t *testing.T) {
	changes := func(linger time.Duration) (n int) {
		h, rng := holder(15, 56, 0, linger), rand.New(rand.NewPCG(1, 2))
		for now := time.Duration(0); now < time.Minute; now += 100 * time.Millisecond {
			n += len(h.want(h.wanted(At(geo.Destination(border, 270, 56+3*rng.NormFloat64()))), now))
			released, _ := h.release(now)
			n += len(released)
		}
		return n
	}
	if with, without := changes(3*time.Second), changes(0); with != 2 || without < 200 {
		t.Errorf("%d changes with linger, %d without", with, without)
	}
}

func TestLingerRunsFromWhenATileIsLeft(t *testing.T) {
	h := holder(15, 0, 0, 3*time.Second)
	h.want(h.wanted(At(middle)), 0)
	for _, now := range []time.Duration{10 * time.Second, 12 * time.Second} {
		h.want(h.wanted(At(geo.Destination(border, 90, 100))), now)
		if released, next := h.release(now); len(released) > 0 || next != 13*time.Second {
			t.Fatalf("at %v: released %v, next at %v", now, released, next)
		}
	}
	if released, _ := h.release(13 * time.Second); !slices.Equal(released, []quadkey.Tile{quadkey.At(middle, 15)}) {
		t.Errorf("released %v", released)
	}
}

func TestTilesStayBoundedAnywhere(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, margin := range []float64{0, 56, maxMargin} {
		h := holder(22, margin, time.Hour, time.Hour)
		for range 50 {
			fix := heading(geo.Position{Latitude: []float64{90, -90, 85.05, 0, 60}[rng.IntN(5)], Longitude: 180 - rng.Float64()}, 360*rng.Float64(), 1e9*rng.Float64())
			wanted := h.wanted(fix)
			h.want(wanted, 0)
			if h.release(0); len(h.held) > maxHeld || !slices.Contains(wanted, quadkey.At(onMap(fix.Position), int(wanted[0].Z))) {
				t.Fatalf("margin %v at %v: holds %d tiles, wants %v", margin, fix.Position, len(h.held), wanted)
			}
		}
	}
}

func TestMotionComesFromTheSteps(t *testing.T) {
	var o odometer
	start := time.Now()
	at := func(seconds, metres float64) Fix {
		fix := At(geo.Destination(middle, 45, metres))
		fix.Time = start.Add(time.Duration(seconds * float64(time.Second)))
		return o.complete(fix)
	}
	if fix := at(0, 0); !math.IsNaN(fix.Speed) || !math.IsNaN(fix.Heading) {
		t.Errorf("the first fix has motion: %+v", fix)
	}
	if fix := at(2, 30); math.Abs(fix.Speed-15) > 0.01 || math.Abs(fix.Heading-45) > 0.01 {
		t.Errorf("driving: %+v", fix)
	}
	if fix := at(9, 29); fix.Speed != 0 || math.Abs(fix.Heading-45) > 0.01 {
		t.Errorf("standing, with noise: %+v", fix)
	}
	if fix := o.complete(At(geo.Position{Latitude: math.NaN()})); fix.Valid {
		t.Errorf("a position off the Earth is valid: %+v", fix)
	}
	if fix := at(10, 5000); !math.IsNaN(fix.Speed) {
		t.Errorf("a jump after a lost fix is a speed: %+v", fix)
	}
}
