package sim

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"strconv"
	"time"

	"github.com/tilecast/tilecast/internal/lab/traci"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/pkg/geo"
)

// place is where a vehicle is at one step.
type place struct {
	name string
	fix  position.Fix
}

// movement calls step for each interval of simulated time, from 0 on, until
// step fails, ctx ends or the traffic does. A vehicle that a step lacks has left.
type movement func(ctx context.Context, interval time.Duration, step func(elapsed time.Duration, places []place) error) error

// Bologna is where the built-in routes lie unless they are moved: its two towers.
var Bologna = geo.Position{Latitude: 44.4942, Longitude: 11.3467}

// cityLoops are a sketch of a town's ring road and main streets, in metres east
// and north of its centre.
var cityLoops = func() [][][2]float64 {
	gates := [][2]float64{
		{-140, 1170}, {510, 900}, {770, 470}, {800, -20}, {830, -460}, {740, -1080},
		{160, -940}, {-580, -870}, {-1350, -410}, {-1420, 80}, {-1550, 570}, {-1050, 910},
	}
	centre, square, west := [2]float64{0, 0}, [2]float64{-330, 60}, [2]float64{-760, 160}
	return [][][2]float64{
		gates,
		slices.Concat(gates[0:4], [][2]float64{centre, square}),
		slices.Concat(gates[2:6], [][2]float64{centre}),
		slices.Concat(gates[4:8], [][2]float64{square, centre}),
		slices.Concat(gates[7:11], [][2]float64{west, square}),
		slices.Concat(gates[10:12], gates[0:1], [][2]float64{square, west}),
	}
}()

// loop is a way that ends where it starts, with the time at which each point is passed.
type loop struct {
	points  []geo.Position
	seconds []float64
	legs    []leg
}

type leg struct{ metres, heading float64 }

func newLoop(points []geo.Position, secondsFor func(leg int, metres float64) float64) *loop {
	l := &loop{points: append(points, points[0]), seconds: []float64{0}}
	for i, from := range points {
		next := leg{geo.Distance(from, l.points[i+1]), geo.Bearing(from, l.points[i+1])}
		if next.metres == 0 {
			next.heading = math.NaN()
		}
		l.legs, l.seconds = append(l.legs, next), append(l.seconds, l.seconds[i]+max(secondsFor(i, next.metres), 1e-3))
	}
	return l
}

func (l *loop) period() float64 { return l.seconds[len(l.legs)] }

// at returns the fix so many seconds after the start.
func (l *loop) at(seconds float64) position.Fix {
	seconds = math.Mod(seconds, l.period())
	i := sort.Search(len(l.legs), func(i int) bool { return l.seconds[i+1] > seconds })
	speed := l.legs[i].metres / (l.seconds[i+1] - l.seconds[i])
	fix := position.At(time.Time{}, geo.Destination(l.points[i], l.legs[i].heading, speed*(seconds-l.seconds[i])))
	fix.Speed, fix.Heading = speed, l.legs[i].heading
	return fix
}

// driver goes round a loop at a multiple of the loop's own pace.
type driver struct {
	loop        *loop
	start, pace float64
}

func circulate(drivers []driver) movement {
	return func(ctx context.Context, interval time.Duration, step func(time.Duration, []place) error) error {
		places := make([]place, len(drivers))
		for i := range places {
			places[i].name = strconv.Itoa(i + 1)
		}
		for elapsed := time.Duration(0); ctx.Err() == nil; elapsed += interval {
			for i, d := range drivers {
				places[i].fix = d.loop.at(d.start + d.pace*elapsed.Seconds())
				places[i].fix.Speed *= d.pace
			}
			if err := step(elapsed, places); err != nil {
				return err
			}
		}
		return nil
	}
}

func newMovement(cfg Config, rng *rand.Rand) (movement, error) {
	switch {
	case cfg.SUMO != "":
		return sumo(cfg), nil
	case len(cfg.Tracks) > 0:
		return onTracks(cfg, rng)
	}
	var ways [][]geo.Position
	switch cfg.Route {
	case "city":
		for _, offsets := range cityLoops {
			var way []geo.Position
			for _, o := range offsets {
				way = append(way, geo.Shift(cfg.Center, o[0], o[1]))
			}
			back := slices.Clone(way)
			slices.Reverse(back)
			ways = append(ways, way, back)
		}
	case "town":
		town := sketch.Town(cfg.Center)
		for _, route := range sketch.TownLoops() {
			var way []geo.Position
			for _, p := range keepRight(route) {
				way = append(way, town.At(p))
			}
			ways = append(ways, way)
		}
	case "straight":
		const halfLength = 20000
		ways = [][]geo.Position{{geo.Destination(cfg.Center, cfg.Heading, -halfLength), geo.Destination(cfg.Center, cfg.Heading, halfLength)}}
	default:
		return nil, fmt.Errorf("--route is %.20q: want city, town or straight", cfg.Route)
	}
	loops := make([]*loop, len(ways))
	for i, way := range ways {
		loops[i] = newLoop(way, func(_ int, metres float64) float64 { return metres })
	}
	drivers := make([]driver, cfg.Vehicles)
	for i := range drivers {
		l, speed := loops[i%len(loops)], cfg.Speed/3.6
		if cfg.Route != "straight" {
			speed *= 0.7 + 0.3*rng.Float64()
		}
		drivers[i] = driver{l, rng.Float64() * l.period(), speed}
	}
	return circulate(drivers), nil
}

// keepRight moves a loop from the roads' centre lines to the lane on their right.
func keepRight(loop []sketch.XY) []sketch.XY {
	const halfLane = 1.75
	right := func(from, to sketch.XY) (east, north float64) {
		length := math.Hypot(to[0]-from[0], to[1]-from[1])
		return (to[1] - from[1]) / length, (from[0] - to[0]) / length
	}
	lane := make([]sketch.XY, len(loop))
	for i, p := range loop {
		east0, north0 := right(loop[(i+len(loop)-1)%len(loop)], p)
		east1, north1 := right(p, loop[(i+1)%len(loop)])
		scale := halfLane / (1 + east0*east1 + north0*north1)
		lane[i] = sketch.XY{p[0] + scale*(east0+east1), p[1] + scale*(north0+north1)}
	}
	return lane
}

// onTracks drives each track there and back at its recorded pace. The first
// vehicle on a track starts at its beginning, and the others anywhere.
func onTracks(cfg Config, rng *rand.Rand) (movement, error) {
	const longestPause = 60 // seconds: a log may hold several days' drives
	var loops []*loop
	for _, path := range cfg.Tracks {
		track, err := position.LoadTrack(path)
		if err != nil {
			return nil, fmt.Errorf("--track: %w", err)
		}
		track = slices.DeleteFunc(track, func(f position.Fix) bool { return !f.Valid })
		for i := len(track) - 2; i > 0; i-- {
			track = append(track, track[i])
		}
		points := make([]geo.Position, len(track))
		for i, fix := range track {
			points[i] = fix.Position
		}
		loops = append(loops, newLoop(points, func(i int, metres float64) float64 {
			seconds := track[(i+1)%len(track)].Time.Sub(track[i].Time).Abs().Seconds()
			return min(seconds, max(longestPause, metres))
		}))
	}
	drivers := make([]driver, cfg.Vehicles)
	for i := range drivers {
		drivers[i] = driver{loop: loops[i%len(loops)], pace: 1}
		if i >= len(loops) {
			drivers[i].start = rng.Float64() * drivers[i].loop.period()
		}
	}
	return circulate(drivers), nil
}

// sumo equips the vehicles of a scenario as they enter, up to cfg.Vehicles at a time.
func sumo(cfg Config) movement {
	return func(ctx context.Context, interval time.Duration, step func(time.Duration, []place) error) error {
		equipped := map[string]bool{}
		var places []place
		scenario := traci.Config{File: cfg.SUMO, Step: min(interval, time.Second), Origin: cfg.Center, Start: time.Now()}
		return traci.Run(ctx, scenario, func(elapsed time.Duration, vehicles []traci.Vehicle) error {
			places = places[:0]
			for _, already := range []bool{true, false} {
				for _, v := range vehicles {
					if equipped[v.ID] == already && len(places) < cfg.Vehicles {
						places = append(places, place{v.ID, v.Fix})
					}
				}
			}
			clear(equipped)
			for _, p := range places {
				equipped[p.name] = true
			}
			return step(elapsed, places)
		})
	}
}
