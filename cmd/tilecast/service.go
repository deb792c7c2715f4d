package main

import (
	"context"
	"log/slog"

	"github.com/tilecast/tilecast/internal/certs"
	"github.com/tilecast/tilecast/internal/settings"
)

// serviceFlags are those of every service.
type serviceFlags struct {
	TLSCert     string `group:"TLS" name:"tls-cert" placeholder:"FILE" help:"PEM certificate. With it every listener speaks TLS."`
	TLSKey      string `group:"TLS" name:"tls-key" placeholder:"FILE" help:"Its PEM key."`
	TLSClientCA string `group:"TLS" name:"tls-client-ca" placeholder:"FILE" help:"Require of clients a certificate that this CA has signed."`
	TLSCA       string `group:"TLS" name:"tls-ca" placeholder:"FILE" help:"Trust this CA, not the system's, in the services that this one calls."`

	Settings settings.Values `embed:"" group:"Zoom and limits"`
}

func (f serviceFlags) tls() certs.Files {
	return certs.Files{Cert: f.TLSCert, Key: f.TLSKey, ClientCA: f.TLSClientCA, CA: f.TLSCA}
}

func (f serviceFlags) live(context.Context, *slog.Logger) (*settings.Live, error) {
	return settings.New(f.Settings)
}

// loginFlags are those of the services that know who calls.
type loginFlags struct {
	Tokens          string `placeholder:"FILE" help:"The file of 'tilecast token add'; turns tokens on."`
	ServicePassword string `placeholder:"PASSWORD" help:"The password of the MQTT user 'service'. Prefer the environment."`
}

// natsFlags are those of the services that have replicas.
type natsFlags struct {
	NATS     string `group:"Replicas and federation" name:"nats" placeholder:"URL" help:"NATS with JetStream: nats:// or tls://HOST:PORT, several with commas."`
	EdgeName string `group:"Replicas and federation" default:"default" help:"Keeps this edge apart from others on the same NATS."`
}
