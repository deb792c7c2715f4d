package main

import (
	"context"
	"log/slog"

	"github.com/tilecast/tilecast/services/edge"
)

func init() {
	commands = append(commands, command{"edge", groupServices, "Run all four services in one process.", &edgeCommand{}})
}

type edgeCommand struct {
	HTTP    string       `default:"127.0.0.1:8080" help:"Address of REST, the live map and MQTT over WebSocket."`
	MQTT    string       `default:"127.0.0.1:1883" help:"Address of MQTT."`
	Login   loginFlags   `embed:""`
	Broker  brokerFlags  `embed:""`
	Station stationFlags `embed:""`
	App     appFlags     `embed:""`
	Roads   roadFlags    `embed:""`
	Service serviceFlags `embed:""`
}

func (c *edgeCommand) Run(ctx context.Context, log *slog.Logger) error {
	live, err := c.Service.live(ctx, log)
	if err != nil {
		return err
	}
	station := c.Station.config()
	detach, err := c.Station.attach(&station, c.Service, log)
	if err != nil {
		return err
	}
	defer detach()
	return edge.Run(ctx, edge.Config{
		HTTP: c.HTTP, Metrics: c.Service.Metrics, MQTT: c.MQTT, TLS: c.Service.tls(), Data: c.Station.Data,
		ServicePassword: c.Login.ServicePassword, Tokens: c.Login.Tokens, OpenObjects: c.Broker.OpenObjects,
		Roads: c.Roads.Roads, RoadsRegion: c.Roads.RoadsRegion,
		Stack: station, App: c.App.config(), Settings: live, Log: log,
	})
}
