package main

import (
	"context"
	"log/slog"

	"github.com/tilecast/tilecast/services/geoservice"
)

func init() {
	commands = append(commands, command{"geoservice", groupServices, "Serve the topics of an area, and the roads.", &geoserviceCommand{}})
}

type geoserviceCommand struct {
	HTTP    string       `default:"127.0.0.1:8081" help:"Address to listen on."`
	Roads   roadFlags    `embed:""`
	Service serviceFlags `embed:""`
}

// roadFlags are those of the commands that hold a geoservice.
type roadFlags struct {
	Roads       string `group:"Roads" placeholder:"FILE" help:"OpenStreetMap as .osm.pbf, .osm or .osm.gz. With it, warnings say which road they are on."`
	RoadsRegion string `group:"Roads" placeholder:"SOUTH,WEST,NORTH,EAST" help:"Keep only this box of the file, in degrees."`
}

func (c *geoserviceCommand) Run(ctx context.Context, log *slog.Logger) error {
	live, err := c.Service.live(ctx, log)
	if err != nil {
		return err
	}
	return geoservice.Run(ctx, geoservice.Config{
		HTTP: c.HTTP, Metrics: c.Service.Metrics, TLS: c.Service.tls(), Roads: c.Roads.Roads, RoadsRegion: c.Roads.RoadsRegion, Settings: live, Log: log,
	})
}
