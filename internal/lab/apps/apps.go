// Package apps holds three road applications, and measures each in SUMO against
// a baseline. Every vehicle and roadside unit is a whole ITS station on a
// simulated channel, and an application knows only what its station has heard.
package apps

import (
	"context"
	"fmt"
	"io"
	"math"
	"runtime"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// The applications.
const (
	SpeedAdvisory    = "speed-advisory"
	EmergencyVehicle = "emergency-vehicle"
	TrafficManager   = "traffic-manager"
)

// Names lists the applications.
var Names = []string{SpeedAdvisory, EmergencyVehicle, TrafficManager}

const (
	defaultSeeds = 10
	maxSeeds     = 1000
	kmh          = 3.6 // in one metre a second
)

// Config varies an experiment. The zero value is the documented one.
type Config struct {
	// Seeds is how many times to run each case, with the seeds 1 and up.
	Seeds int
	// Vehicles is the traffic manager's sweep, and Duration how long it measures
	// each run.
	Vehicles []int
	Duration time.Duration
	// Loss is the chance, 0 to 1, that one receiver misses one frame.
	Loss float64
	// Progress is told of each finished run, one at a time.
	Progress func(done, total int)
}

// Result is what an experiment measured. It marshals to JSON.
type Result interface {
	WriteTable(w io.Writer) error
	// Plot draws it in a .png, .svg or .pdf file.
	Plot(path string) error
}

// Run measures the application of that name. The same Config and version of
// SUMO give the same result.
func Run(ctx context.Context, name string, c Config) (Result, error) {
	measure, known := map[string]func(context.Context, scenario, Config) (Result, error){
		SpeedAdvisory: measureAdvisory, EmergencyVehicle: measureEmergency, TrafficManager: measureSignals,
	}[name]
	switch {
	case !known:
		return nil, fmt.Errorf("there is no application %q: want one of %s", name, strings.Join(Names, ", "))
	case c.Seeds < 0 || c.Seeds > maxSeeds:
		return nil, fmt.Errorf("the number of seeds is %d: want 1 to %d", c.Seeds, maxSeeds)
	case !(c.Loss >= 0 && c.Loss <= 1):
		return nil, fmt.Errorf("the loss is %v: want 0 to 1", c.Loss)
	case name != TrafficManager && (len(c.Vehicles) > 0 || c.Duration != 0):
		return nil, fmt.Errorf("%s has its own traffic and length: a sweep and a duration are for %s", name, TrafficManager)
	}
	if c.Seeds == 0 {
		c.Seeds = defaultSeeds
	}
	s, err := buildScenario(ctx, name)
	if err != nil {
		return nil, err
	}
	defer s.remove()
	return measure(ctx, s, c)
}

// inParallel calls run for 0 to n-1, on every core.
func (c Config) inParallel(ctx context.Context, n int, run func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	var (
		mu   sync.Mutex
		done int
	)
	for i := range n {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := run(ctx, i); err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			if done++; c.Progress != nil {
				c.Progress(done, n)
			}
			return nil
		})
	}
	return group.Wait()
}

// Speeds is a mean speed over the seeds, in km/h.
type Speeds struct {
	Mean float64 `json:"meanKmh"`
	// Deviation is the sample standard deviation between seeds.
	Deviation float64   `json:"deviationKmh"`
	BySeed    []float64 `json:"bySeedKmh"`
}

// speedsOf takes the metres a second of each seed's run.
func speedsOf[Run any](runs []Run, speed func(Run) float64) Speeds {
	var (
		s       Speeds
		all     average
		squares float64
	)
	for _, run := range runs {
		all.add(speed(run) * kmh)
		s.BySeed = append(s.BySeed, round(speed(run)*kmh))
	}
	for _, run := range runs {
		squares += math.Pow(speed(run)*kmh-all.mean(), 2)
	}
	s.Mean, s.Deviation = round(all.mean()), round(math.Sqrt(squares/max(all.count-1, 1)))
	return s
}

func (s Speeds) String() string { return fmt.Sprintf("%.1f ± %.1f", s.Mean, s.Deviation) }

// gainOver returns by how many per cent s is above a baseline.
func (s Speeds) gainOver(baseline Speeds) float64 {
	if baseline.Mean == 0 {
		return 0
	}
	return round(100 * (s.Mean/baseline.Mean - 1))
}

func round(x float64) float64 { return math.Round(x*100) / 100 }

// average is a running mean.
type average struct{ sum, count float64 }

func (a *average) add(x float64) { a.sum, a.count = a.sum+x, a.count+1 }

func (a average) mean() float64 { return a.sum / max(a.count, 1) }

// angleBetween returns how far two headings are apart, 0 to 180 degrees.
func angleBetween(a, b float64) float64 { return math.Abs(math.Remainder(a-b, 360)) }

// compare runs the scenario's own traffic for each seed, with stations and without.
func compare[Run any](ctx context.Context, s scenario, c Config, run func(context.Context, scenario, trial) (Run, error)) (with, without []Run, err error) {
	runs := make([]Run, 2*c.Seeds)
	err = c.inParallel(ctx, len(runs), func(ctx context.Context, i int) (err error) {
		runs[i], err = run(ctx, s, trial{
			seed: i%c.Seeds + 1, equipped: i < c.Seeds, step: 100 * time.Millisecond, routes: s.path("routes.xml"), loss: c.Loss,
		})
		return err
	})
	return runs[:c.Seeds], runs[c.Seeds:], err
}
