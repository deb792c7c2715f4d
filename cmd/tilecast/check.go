package main

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/tilecast/tilecast/internal/lab/selftest"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/pkg/geo"
)

func init() {
	commands = append(commands, command{"check", groupTools, "Test a running edge: post a hazard, receive its warning, and cancel it.", &checkCommand{}})
}

type checkCommand struct {
	URL             string        `default:"http://127.0.0.1:8080" help:"The edge, or its V2X app."`
	Broker          string        `default:"mqtt://127.0.0.1:1883" help:"The broker: mqtt://, mqtts://, ws:// or wss://HOST:PORT."`
	Token           string        `placeholder:"TOKEN" help:"A sensor's or an operator's token. Prefer the environment."`
	ServicePassword string        `placeholder:"PASSWORD" help:"Log in as 'service', for a broker that takes no anonymous clients."`
	At              geo.Position  `default:"0.001,0.001" placeholder:"LAT,LON" help:"Where the hazard is. The warning is real: the default is at sea."`
	Zoom            int           `default:"15" help:"Zoom to subscribe at; an ordinary broker needs the edge's."`
	Timeout         time.Duration `default:"30s" help:"How long to wait for it all, the edge's start included."`

	TLSCert string `group:"TLS" name:"tls-cert" placeholder:"FILE" help:"PEM certificate to show."`
	TLSKey  string `group:"TLS" name:"tls-key" placeholder:"FILE" help:"Its PEM key."`
	TLSCA   string `group:"TLS" name:"tls-ca" placeholder:"FILE" help:"Trust this CA, not the system's."`
}

func (c *checkCommand) Run(ctx context.Context, log *slog.Logger) error {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	took, err := selftest.Run(ctx, selftest.Config{
		URL: c.URL, Broker: c.Broker, Token: c.Token, ServicePassword: c.ServicePassword, At: c.At, Zoom: c.Zoom,
		TLS: certs.Files{Cert: c.TLSCert, Key: c.TLSKey, CA: c.TLSCA}, Log: log,
	})
	if err == nil {
		fmt.Printf("ok: the warning arrived in %.1f ms, and its cancellation followed\n", took.Seconds()*1000)
	}
	return err
}
