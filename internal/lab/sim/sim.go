// Package sim drives a fleet of whole vehicles past a simulated sensor's
// hazards, against a real edge, and judges by geometry whether each vehicle got
// the warnings that it was owed, and alerted its driver to the right ones.
package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/lab/plot"
	onboard "github.com/tilecast/tilecast/internal/vehicle"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
)

// MaxVehicles is the largest fleet.
const MaxVehicles = 50000

const (
	// stepInterval is the time between two fixes, as from a good receiver.
	stepInterval = 100 * time.Millisecond
	// connectTimeout is how long the first vehicles may take to subscribe.
	connectTimeout = time.Minute
)

// Config describes a run.
type Config struct {
	// Vehicle is the pattern for each vehicle. They share its radio. With no
	// link, they use MQTT over the WebSocket of Edge.
	Vehicle obu.Config
	// Vehicles is their number; under SUMO, the most at one time.
	Vehicles int
	// Edge is the URL that hazards are reported to, with SensorToken.
	Edge, SensorToken string

	// The movement comes from a SUMO configuration, or else from Tracks, or else
	// from the Route "city", "town" or "straight", around Center.
	SUMO   string
	Tracks []string
	Route  string
	Center geo.Position
	// Speed, in km/h, is that on a built-in route; in the city or town, the highest.
	Speed float64
	// Heading is that of the straight route.
	Heading float64

	// For is the simulated time. Zero runs until the context or the scenario ends.
	For time.Duration
	// Speedup moves the vehicles faster. Hazards keep to the real clock.
	Speedup float64
	Seed    uint64

	// HazardEvery is the time between new hazards. Zero reports none.
	HazardEvery, HazardLife time.Duration
	Relevance               geo.RelevanceDistance

	// Trace and Plot are files to write, if any.
	Trace, Plot string
	// Story, if set, is told of each report and who was warned.
	Story io.Writer
	// Started, if set, is called once the edge is ready and the vehicles have subscribed.
	Started func()
	// Progress, if set, is called each second.
	Progress func(elapsed time.Duration, vehicles int, score Score)
	Log      *slog.Logger
}

// Defaults returns a run of ten seconds in the city, with no edge named yet.
func Defaults() Config {
	return Config{
		Vehicle: obu.Defaults(), Vehicles: 100, Route: "city", Center: Bologna, Speed: 50, Heading: 70,
		For: 10 * time.Second, Speedup: 1, Seed: 1,
		HazardEvery: time.Second, HazardLife: 6 * time.Second, Relevance: geo.LessThan200m,
	}
}

func (cfg Config) validate() error {
	switch {
	case cfg.Vehicles < 1 || cfg.Vehicles > MaxVehicles:
		return fmt.Errorf("--vehicles is %d: want 1 to %d", cfg.Vehicles, MaxVehicles)
	case cfg.SUMO != "" && len(cfg.Tracks) > 0:
		return errors.New("--sumo and --track are both given: want one of them")
	case !(cfg.Speed >= 0 && cfg.Speed <= 500):
		return fmt.Errorf("--speed is %v: want km/h from 0 to 500", cfg.Speed)
	case !(math.Abs(cfg.Heading) <= 360):
		return fmt.Errorf("--heading is %v: want degrees from 0 to 360", cfg.Heading)
	case !(math.Abs(cfg.Center.Latitude) <= 84):
		return fmt.Errorf("--center is %v: want a latitude from -84 to 84, so that the routes stay on the map", cfg.Center)
	case cfg.For < 0:
		return fmt.Errorf("--for is %v: want a duration such as 20s, or 0 to run until interrupted", cfg.For)
	case !(cfg.Speedup >= 0.1 && cfg.Speedup <= 100):
		return fmt.Errorf("--speedup is %v: want 0.1 to 100", cfg.Speedup)
	case cfg.HazardEvery != 0 && cfg.HazardEvery < 10*time.Millisecond:
		return fmt.Errorf("--hazard-every is %v: want 10ms or more, or 0 for no hazards", cfg.HazardEvery)
	case cfg.HazardLife < 100*time.Millisecond || cfg.HazardLife > time.Hour:
		return fmt.Errorf("--hazard-life is %v: want 100ms to 1h", cfg.HazardLife)
	case cfg.HazardEvery != 0 && !strings.HasPrefix(cfg.Edge, "http://") && !strings.HasPrefix(cfg.Edge, "https://"):
		return errors.New("--edge: want the http:// or https:// URL to report hazards to, or --hazard-every 0 for none")
	}
	if cfg.Plot != "" {
		if err := plot.CheckPath(cfg.Plot); err != nil {
			return fmt.Errorf("--plot: %w", err)
		}
	}
	return nil
}

// run is the state that the fleet and the sensor share.
type run struct {
	Config
	fleet   *fleet
	judge   *judge
	alerts  *alertJudge
	drawing *drawing
	trace   *onboard.Trace
}

var errTimeUp = errors.New("the time is up")

// Run simulates until cfg.For has passed, the scenario is over or ctx ends.
// Missed warnings are in the result, and no error.
func Run(ctx context.Context, cfg Config) (result Result, err error) {
	if err := cfg.validate(); err != nil {
		return result, err
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	if rest, ok := strings.CutPrefix(cfg.Edge, "http"); ok && cfg.Vehicle.Broker == "" && cfg.Vehicle.Radio == "" {
		cfg.Vehicle.Broker = "ws" + strings.TrimSuffix(rest, "/") + "/mqtt"
	}
	move, err := newMovement(cfg, rand.New(rand.NewPCG(cfg.Seed, 1)))
	if err != nil {
		return result, err
	}
	r := &run{Config: cfg, judge: newJudge(), alerts: newAlertJudge()}
	if cfg.Plot != "" {
		r.drawing = newDrawing()
	}
	sensor := newSensor(r)
	if cfg.HazardEvery > 0 {
		if err := sensor.awaitEdge(ctx); err != nil {
			return result, fmt.Errorf("--edge is not ready: %w", err)
		}
	}
	if r.trace, err = onboard.CreateTrace(cfg.Trace, append([]string{cfg.SUMO}, cfg.Tracks...)...); err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, r.trace.Close()) }()
	if r.fleet, err = newFleet(r); err != nil {
		return result, err
	}

	elapsed, err := r.drive(ctx, move, sensor)
	// The vehicles stand where they are, while their last subscriptions go out and
	// the last warnings reach them.
	if err == nil {
		if err = r.fleet.settle(ctx); ctx.Err() != nil {
			err = nil
		}
	}
	for deadline := time.Now().Add(patience); err == nil && r.judge.score().Missed > 0 && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond)
	}
	result = Result{Seconds: elapsed.Seconds(), Score: r.judge.score(), Alerts: r.alerts.score(), FailedReports: sensor.failed, Latency: r.judge.latency()}
	r.fleet.close(&result)
	sensor.clean(context.WithoutCancel(ctx))
	if elapsed > 0 {
		result.SubscriptionsPerSecond = float64(result.Subscriptions) / result.Seconds
	}
	if err == nil && r.drawing != nil {
		if err = r.drawing.save(cfg.Plot, result); err != nil {
			err = fmt.Errorf("--plot: %w", err)
		}
	}
	return result, err
}

// drive paces the movement by the real clock, with the sensor watching, and
// returns the simulated time that it reached.
func (r *run) drive(ctx context.Context, move movement, sensor *sensor) (reached time.Duration, err error) {
	ctx, stop := context.WithCancel(ctx)
	watched := make(chan struct{})
	var began, shown time.Time
	err = move(ctx, time.Duration(float64(stepInterval)*r.Speedup), func(elapsed time.Duration, places []place) error {
		if !began.IsZero() && !clock.Sleep(ctx, time.Until(began.Add(time.Duration(float64(elapsed)/r.Speedup)))) {
			return ctx.Err()
		}
		if err := r.fleet.move(places); err != nil {
			return err
		}
		if began.IsZero() {
			if err := r.fleet.settle(ctx); err != nil {
				return err
			}
			if r.Started != nil {
				r.Started()
			}
			began, shown = time.Now(), time.Now()
			go func() {
				defer close(watched)
				if r.HazardEvery > 0 {
					sensor.watch(ctx)
				}
			}()
		}
		fleet, now := r.fleet.located(), time.Now()
		r.judge.observe(fleet, now)
		r.drawing.passed(fleet)
		if r.Progress != nil && now.Sub(shown) >= time.Second {
			shown = shown.Add(now.Sub(shown).Truncate(time.Second))
			r.Progress(elapsed, len(fleet), r.judge.score())
		}
		if reached = elapsed; r.For > 0 && elapsed >= r.For {
			return errTimeUp
		}
		return nil
	})
	if errors.Is(err, errTimeUp) || ctx.Err() != nil {
		err = nil
	}
	if stop(); !began.IsZero() {
		<-watched
	}
	return reached, err
}
