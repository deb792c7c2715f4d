package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"time"

	"github.com/tilecast/tilecast/internal/lab/sim"
	"github.com/tilecast/tilecast/pkg/geo"
)

func init() {
	commands = append(commands, command{"demo", groupVehicles, "Start here: an edge, simulated vehicles and a LIDAR, with the live map.", &demoCommand{}})
}

type demoCommand struct {
	For      time.Duration `placeholder:"DURATION" help:"End after this long; by default, run until interrupted."`
	Vehicles int           `default:"80" help:"Number of vehicles."`
	Center   geo.Position  `default:"44.4942,11.3467" placeholder:"LAT,LON" help:"Middle of the town."`
	Zoom     int           `default:"15" help:"Zoom of the tiles, 1 to 22."`
	HTTP     string        `placeholder:"ADDR" help:"Address of the map and REST: 127.0.0.1:8080, or a free port if that is taken."`
	MQTT     string        `placeholder:"ADDR" help:"Address of MQTT: 127.0.0.1:1883, or a free port if that is taken."`
	App      appFlags      `embed:""`
}

func (c *demoCommand) Run(ctx context.Context, log *slog.Logger) error {
	cfg := sim.Defaults()
	cfg.For, cfg.Vehicles, cfg.Center, cfg.Vehicle.Zoom, cfg.Log, cfg.Story = c.For, c.Vehicles, c.Center, c.Zoom, log, os.Stdout
	cfg.Route, cfg.Speed, cfg.Relevance = "town", 70, geo.LessThan500m
	if cfg.HazardEvery, cfg.HazardLife = 12*time.Second, 20*time.Second; c.For > 0 && c.For < cfg.HazardLife*3/2 {
		// A short demo still shows a hazard's whole life.
		cfg.HazardEvery, cfg.HazardLife = max(c.For/4, 100*time.Millisecond), max(c.For/2, 100*time.Millisecond)
	}
	own := ownEdge{http: addressOr(c.HTTP, "127.0.0.1:8080"), mqtt: addressOr(c.MQTT, "127.0.0.1:1883"), app: c.App.config(), viaMQTT: true, uplink: true}
	return own.serve(ctx, cfg, func(ctx context.Context, cfg sim.Config) error {
		cfg.Started = func() {
			fmt.Printf("The live map is at %s/\nThe broker is at %s\n\n", cfg.Edge, cfg.Vehicle.Broker)
			fmt.Printf("%d vehicles drive round town, and a roadside LIDAR reports hazards. Ctrl-C ends the demo.\n\n", cfg.Vehicles)
		}
		result, err := sim.Run(ctx, cfg)
		if err != nil {
			return err
		}
		fmt.Println()
		return result.WriteTable(os.Stdout)
	})
}

// addressOr returns the address given, or else the usual one if that is free, or else any.
func addressOr(given, usual string) string {
	if given != "" {
		return given
	}
	listener, err := net.Listen("tcp", usual)
	if err != nil {
		return anyPort
	}
	_ = listener.Close()
	return usual
}
