package main

import (
	"context"
	"log/slog"

	"github.com/tilecast/tilecast/services/geoservice"
)

func init() {
	commands = append(commands, command{"geoservice", groupServices, "Serve the topics of an area.", &geoserviceCommand{}})
}

type geoserviceCommand struct {
	HTTP    string       `default:"127.0.0.1:8081" help:"Address to listen on."`
	Service serviceFlags `embed:""`
}

func (c *geoserviceCommand) Run(ctx context.Context, log *slog.Logger) error {
	live, err := c.Service.live(ctx, log)
	if err != nil {
		return err
	}
	return geoservice.Run(ctx, geoservice.Config{HTTP: c.HTTP, TLS: c.Service.tls(), Settings: live, Log: log})
}
