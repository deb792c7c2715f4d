package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/tilecast/tilecast/internal/lab/apps"
	"github.com/tilecast/tilecast/internal/lab/plot"
	"github.com/tilecast/tilecast/internal/lab/sim"
	"github.com/tilecast/tilecast/pkg/geo"
)

func init() {
	commands = append(commands, command{"sim", groupVehicles, "Drive a fleet past hazards and score its warnings, or run a road application.", &simCommand{}})
}

const groupApplications = "Road applications"

type simCommand struct {
	Application string `arg:"" optional:"" help:"A road application to run in SUMO: speed-advisory, emergency-vehicle or traffic-manager."`

	For  *time.Duration `placeholder:"DURATION" help:"Simulated time: 10s by default, or a whole SUMO scenario; 0 runs until interrupted."`
	JSON bool           `help:"Print JSON in place of the table."`
	Plot string         `placeholder:"FILE" help:"Draw the run in a .png, .svg or .pdf file."`

	Vehicles int          `group:"Traffic" default:"100" help:"Number of vehicles; with --sumo, the most at one time."`
	Route    string       `group:"Traffic" enum:"city,town,straight" default:"city" help:"Built-in route: city, straight, or town, which has a road map."`
	Center   geo.Position `group:"Traffic" default:"44.4942,11.3467" placeholder:"LAT,LON" help:"Middle of the route, and origin of a SUMO network that has none."`
	Speed    float64      `group:"Traffic" default:"50" help:"Speed on the route in km/h; in the city or town, the highest."`
	Heading  float64      `group:"Traffic" default:"70" help:"Heading of the straight route."`
	Track    []string     `group:"Traffic" sep:"none" placeholder:"FILE" help:"Drive this CSV, GPX or NMEA track there and back; may be repeated."`
	SUMO     string       `group:"Traffic" name:"sumo" placeholder:"FILE" help:"Take the traffic from a .sumocfg."`
	Speedup  float64      `group:"Traffic" default:"1" help:"Move the vehicles so many times faster."`
	Seed     uint64       `group:"Traffic" default:"1" help:"Seed of the traffic and the hazards."`
	Trace    string       `group:"Traffic" placeholder:"FILE" help:"Write subscriptions and warnings to a CSV file."`

	Edge              string                `group:"Hazards" placeholder:"URL" help:"Report hazards to this edge. Without it, --broker and --radio, one is started."`
	SensorToken       string                `group:"Hazards" placeholder:"TOKEN" help:"A sensor's token for it."`
	HazardEvery       time.Duration         `group:"Hazards" default:"1s" help:"Time between hazards; 0 for none."`
	HazardLife        time.Duration         `group:"Hazards" default:"6s" help:"Time until one is cancelled. It is updated halfway."`
	RelevanceDistance geo.RelevanceDistance `group:"Hazards" default:"2" help:"How far a hazard matters, 0 to 7."`

	Via     string       `group:"Links" enum:"mqtt,radio,both" default:"mqtt" help:"Links to an edge that is started: mqtt, radio or both."`
	Uplink  bool         `group:"Links" help:"Send CAMs on the uplink of an edge that is started."`
	Roads   string       `group:"Links" placeholder:"FILE" help:"OpenStreetMap file for an edge that is started."`
	Vehicle vehicleFlags `embed:""`

	Seeds int     `group:"Road applications" placeholder:"N" help:"Runs to average over."`
	Sweep []int   `group:"Road applications" placeholder:"N" help:"Numbers of vehicles for traffic-manager."`
	Loss  float64 `group:"Road applications" placeholder:"SHARE" help:"Share of radio frames that are lost, 0 to 1."`
}

func (c *simCommand) Run(ctx context.Context, log *slog.Logger, parsed *kong.Context) error {
	if err := c.checkFlags(parsed); err != nil {
		return err
	}
	if c.Application != "" {
		return c.runApplication(ctx)
	}
	cfg := sim.Defaults()
	var err error
	if cfg.Vehicle, err = c.Vehicle.config(log); err != nil {
		return err
	}
	cfg.Vehicles, cfg.Route, cfg.Center, cfg.Speed, cfg.Heading = c.Vehicles, c.Route, c.Center, c.Speed, c.Heading
	cfg.Tracks, cfg.SUMO, cfg.Speedup, cfg.Seed, cfg.Trace, cfg.Plot = c.Track, c.SUMO, c.Speedup, c.Seed, c.Trace, c.Plot
	cfg.Edge, cfg.SensorToken, cfg.HazardEvery, cfg.HazardLife, cfg.Relevance = c.Edge, c.SensorToken, c.HazardEvery, c.HazardLife, c.RelevanceDistance
	if cfg.Log = log; c.For != nil {
		cfg.For = *c.For
	} else if c.SUMO != "" {
		cfg.For = 0
	}
	if c.hasEdge() {
		return c.simulate(ctx, cfg)
	}
	own := ownEdge{http: anyPort, mqtt: anyPort, viaMQTT: c.Via != "radio", viaRadio: c.Via != "mqtt", uplink: c.Uplink, roads: c.Roads}
	return own.serve(ctx, cfg, c.simulate)
}

func (c *simCommand) hasEdge() bool { return c.Edge+c.Vehicle.Broker+c.Vehicle.Radio != "" }

// checkFlags refuses a flag that this kind of run would ignore.
func (c *simCommand) checkFlags(parsed *kong.Context) error {
	if c.Application != "" && !slices.Contains(apps.Names, c.Application) {
		return fmt.Errorf("there is no road application %q, only %s", c.Application, strings.Join(apps.Names, ", "))
	}
	for _, given := range parsed.Path {
		if given.Flag == nil || given.Flag.Group == nil {
			continue
		}
		switch name, forApplications := given.Flag.Name, given.Flag.Group.Key == groupApplications; {
		case forApplications && c.Application == "":
			return fmt.Errorf("--%s is for a road application: name one of %s", name, strings.Join(apps.Names, ", "))
		case !forApplications && c.Application != "":
			return fmt.Errorf("--%s is not for a road application, which takes --seeds, --sweep, --loss, --for, --json and --plot", name)
		case (name == "via" || name == "uplink" || name == "roads") && c.hasEdge():
			return fmt.Errorf("--%s is for an edge that is started here; with another, give --broker, --radio and --token", name)
		}
	}
	return nil
}

func (c *simCommand) simulate(ctx context.Context, cfg sim.Config) error {
	line := newProgressLine()
	cfg.Progress = func(elapsed time.Duration, vehicles int, score sim.Score) {
		line.show("%.0f s: %d vehicles, %d reports, %d of %d due warnings delivered", elapsed.Seconds(), vehicles, score.Reports, score.Delivered, score.Due)
	}
	result, err := sim.Run(ctx, cfg)
	if line.clear(); err != nil && result.Seconds == 0 {
		return err
	}
	return errors.Join(err, c.print(result), result.Err())
}

func (c *simCommand) runApplication(ctx context.Context) error {
	if c.Plot != "" {
		if err := plot.CheckPath(c.Plot); err != nil {
			return fmt.Errorf("--plot: %w", err)
		}
	}
	line := newProgressLine()
	cfg := apps.Config{Seeds: c.Seeds, Vehicles: c.Sweep, Loss: c.Loss, Progress: func(done, total int) { line.show("%d of %d runs", done, total) }}
	if c.For != nil {
		cfg.Duration = *c.For
	}
	result, err := apps.Run(ctx, c.Application, cfg)
	if line.clear(); err != nil {
		return err
	}
	if err := c.print(result); err != nil || c.Plot == "" {
		return err
	}
	return result.Plot(c.Plot)
}

func (c *simCommand) print(result interface{ WriteTable(io.Writer) error }) error {
	if c.JSON {
		return json.NewEncoder(os.Stdout).Encode(result)
	}
	return result.WriteTable(os.Stdout)
}

// progressLine is rewritten in place on a terminal, and added to a log now and then.
type progressLine struct {
	terminal bool
	shown    time.Time
}

func newProgressLine() *progressLine { return &progressLine{terminal: isTerminal(os.Stderr)} }

func (l *progressLine) show(format string, args ...any) {
	if l.terminal {
		fmt.Fprintf(os.Stderr, "\r\x1b[K"+format, args...)
	} else if time.Since(l.shown) > 4500*time.Millisecond {
		l.shown = time.Now()
		fmt.Fprintf(os.Stderr, format+"\n", args...)
	}
}

func (l *progressLine) clear() {
	if l.terminal {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
}
