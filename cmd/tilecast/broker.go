package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/tilecast/tilecast/services/broker"
)

func init() {
	commands = append(commands, command{"broker", groupServices, "Serve MQTT, with warnings routed by place.", &brokerCommand{}})
}

type brokerCommand struct {
	HTTP     string        `default:"127.0.0.1:8082" help:"Address of health, metrics and MQTT over WebSocket."`
	MQTT     string        `default:"127.0.0.1:1883" help:"Address of MQTT."`
	Login    loginFlags    `embed:""`
	Broker   brokerFlags   `embed:""`
	NATS     natsFlags     `embed:""`
	ShedOver time.Duration `group:"Replicas and federation" default:"20s" help:"When stopped, take at most this long to send the vehicles to other replicas; 0s sends all at once."`
	Service  serviceFlags  `embed:""`
}

// brokerFlags are those of the broker, alone or in an edge.
type brokerFlags struct {
	OpenObjects bool `help:"Let clients without a token subscribe to perceived objects (cpm/#) although tokens are on."`
}

func (c *brokerCommand) Run(ctx context.Context, log *slog.Logger) error {
	live, err := c.Service.live(ctx, log)
	if err != nil {
		return err
	}
	return broker.Run(ctx, broker.Config{
		HTTP: c.HTTP, Metrics: c.Service.Metrics, MQTT: c.MQTT, TLS: c.Service.tls(), ServicePassword: c.Login.ServicePassword, Tokens: c.Login.Tokens, OpenObjects: c.Broker.OpenObjects,
		NATS: c.NATS.NATS, Edge: c.NATS.EdgeName, ShedOver: c.ShedOver, Settings: live, Log: log,
	})
}
