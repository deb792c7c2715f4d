// Package plan helps an operator choose a zoom. Smaller tiles warn fewer
// vehicles needlessly, and make each vehicle subscribe more often.
package plan

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// Config describes the traffic, and what the operator will put up with.
type Config struct {
	Latitude float64
	// Speed is in km/h. With a Density it is the speed on an empty road.
	Speed    float64
	Vehicles int
	Zooms    []int
	// Heading is that of a straight road, in degrees. Nil is the mean of all.
	Heading *float64
	// Margin is how far around itself a vehicle holds tiles, in metres.
	Margin float64
	// Radius is that of a typical warning, in metres.
	Radius float64
	// Road, where it has a density, sets the speed.
	Road Road
	// MinInterval is the least time that crossing a tile should take.
	MinInterval time.Duration
	// MaxRate is the most subscriptions a second that the broker should get.
	MaxRate float64
}

// Plan compares the zooms.
type Plan struct {
	Latitude float64 `json:"latitude"`
	// Speed is what the vehicles drive, in km/h.
	Speed       float64 `json:"speedKmh"`
	Vehicles    int     `json:"vehicles"`
	Radius      float64 `json:"radiusMetres"`
	Zooms       []Zoom  `json:"zooms"`
	Recommended int     `json:"recommended"`
	Reason      string  `json:"reason"`
}

// Zoom is what one zoom costs.
type Zoom struct {
	Zoom       int     `json:"zoom"`
	TileMetres float64 `json:"tileMetres"`
	// SecondsPerTile is the time to cross a tile from side to side.
	SecondsPerTile float64 `json:"secondsPerTile"`
	// SecondsPerSubscription is less: a road runs aslant, and its margin brushes more tiles.
	SecondsPerSubscription float64 `json:"secondsPerSubscription"`
	// SubscriptionsPerSecond is for all the vehicles. There are as many unsubscriptions.
	SubscriptionsPerSecond float64 `json:"subscriptionsPerSecond"`
	// SubscriptionsPerSecondPerKm is for a kilometre of a road whose density is given.
	SubscriptionsPerSecondPerKm float64 `json:"subscriptionsPerSecondPerKm,omitempty"`
	TopicsPerWarning            float64 `json:"topicsPerWarning"`
	// OutsideShare is the part of a warning's tiles that lies outside its circle, 0 to 1.
	OutsideShare float64 `json:"outsideShare"`
}

// Make works out the plan. Its figures are means over all places on the grid.
func Make(cfg Config) (Plan, error) {
	if err := cfg.validate(); err != nil {
		return Plan{}, err
	}
	p := Plan{Latitude: cfg.Latitude, Speed: cfg.Speed, Vehicles: cfg.Vehicles, Radius: cfg.Radius}
	if cfg.Road.Density != 0 {
		var err error
		if p.Speed, err = cfg.Road.speed(cfg.Speed); err != nil {
			return Plan{}, err
		}
	}
	// A moving disc meets the tiles whose centres lie in a band as wide as the
	// disc and a tile's shadow together.
	shadow := 4 / math.Pi
	if cfg.Heading != nil {
		sin, cos := math.Sincos(*cfg.Heading * math.Pi / 180)
		shadow = math.Abs(sin) + math.Abs(cos)
	}
	east, _ := geo.MetresPerDegree(cfg.Latitude)
	speed, circle := p.Speed/3.6, math.Pi*cfg.Radius*cfg.Radius
	for _, zoom := range slices.Compact(slices.Sorted(slices.Values(cfg.Zooms))) {
		side := math.Ldexp(360*east, -zoom)
		rate := speed * (side*shadow + 2*cfg.Margin) / (side * side)
		// Steiner's formula: the area of a tile grown by the radius.
		warned := side*side + 4*side*cfg.Radius + circle
		p.Zooms = append(p.Zooms, Zoom{
			Zoom: zoom, TileMetres: side, SecondsPerTile: side / speed, SecondsPerSubscription: 1 / rate,
			SubscriptionsPerSecond: rate * float64(cfg.Vehicles), SubscriptionsPerSecondPerKm: rate * cfg.Road.Density,
			TopicsPerWarning: warned / (side * side), OutsideShare: 1 - circle/warned,
		})
	}
	p.recommend(cfg)
	return p, nil
}

func (p *Plan) recommend(cfg Config) {
	limits := fmt.Sprintf("a tile lasts %v or more and the broker gets at most %g subscriptions a second", cfg.MinInterval, cfg.MaxRate)
	p.Recommended, p.Reason = p.Zooms[0].Zoom, "the lowest, since there is none at which "+limits
	for _, z := range p.Zooms {
		if z.SecondsPerTile >= cfg.MinInterval.Seconds() && z.SubscriptionsPerSecond <= cfg.MaxRate {
			p.Recommended, p.Reason = z.Zoom, "the deepest at which "+limits
		}
	}
}

func (cfg Config) validate() error {
	switch {
	case !(math.Abs(cfg.Latitude) <= geo.MaxLatitude):
		return fmt.Errorf("--latitude is %v: want degrees from -%v to %[2]v", cfg.Latitude, geo.MaxLatitude)
	case !(cfg.Speed >= 0.1 && cfg.Speed <= 1000):
		return fmt.Errorf("--speed is %v: want km/h from 0.1 to 1000", cfg.Speed)
	case cfg.Vehicles < 1:
		return fmt.Errorf("--vehicles is %d: want 1 or more", cfg.Vehicles)
	case cfg.Heading != nil && !(math.Abs(*cfg.Heading) <= 360):
		return fmt.Errorf("--heading is %v: want degrees from 0 to 360", *cfg.Heading)
	case !(cfg.Margin >= 0 && cfg.Margin <= geo.MaxReach):
		return fmt.Errorf("--margin is %v: want metres from 0 to %.0f", cfg.Margin, geo.MaxReach)
	case !(cfg.Radius > 0 && cfg.Radius <= geo.MaxReach):
		return fmt.Errorf("--radius is %v: want metres above 0, up to %.0f", cfg.Radius, geo.MaxReach)
	case !(cfg.MaxRate > 0):
		return fmt.Errorf("--max-rate is %v: want subscriptions a second above 0", cfg.MaxRate)
	case len(cfg.Zooms) == 0:
		return errors.New("--zooms is empty: want such as 13-18 or 14,16")
	}
	return errors.Join(quadkey.ValidateZoom(slices.Min(cfg.Zooms)), quadkey.ValidateZoom(slices.Max(cfg.Zooms)))
}
