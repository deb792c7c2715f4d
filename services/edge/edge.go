// Package edge runs the four services in one process. They talk over the same
// HTTP and MQTT as they do in a cluster.
package edge

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/host/durable"
	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/services/broker"
	"github.com/tilecast/tilecast/services/geoservice"
	"github.com/tilecast/tilecast/services/stack"
	"github.com/tilecast/tilecast/services/v2xapp"
)

const passwordFile = "service-password"

// Config is what an edge needs.
type Config struct {
	// HTTP and MQTT are the addresses to listen on. Port 0 takes a free one.
	HTTP, MQTT string
	// Metrics, where set, is the address of /metrics in place of HTTP.
	Metrics string
	TLS     certs.Files
	// Data is the folder of the store, and of the service password if none is given.
	Data            string
	ServicePassword string
	// Tokens is the token file. Without one, HTTP must be loopback.
	Tokens string
	// OpenObjects lets clients without a token subscribe to perceived objects.
	OpenObjects bool
	// Roads and RoadsRegion are the geoservice's.
	Roads, RoadsRegion string

	// Stack and App give what those services need beyond the fields of this Config.
	Stack stack.Config
	App   v2xapp.Config

	Settings *settings.Live
	Clock    clock.Clock
	Log      *slog.Logger
	// Listening, where set, is told the addresses once they are bound.
	Listening func(http, mqtt net.Addr)
}

// Run serves until ctx ends.
func Run(ctx context.Context, cfg Config) (err error) {
	if cfg.Data == "" {
		return errors.New("--data: name a folder for the live events")
	}
	if cfg.ServicePassword == "" {
		if cfg.ServicePassword, err = keptPassword(cfg.Data); err != nil {
			return fmt.Errorf("--data: %w", err)
		}
	}
	site, err := web.Listen(web.Config{Addr: cfg.HTTP, Metrics: cfg.Metrics, TLS: cfg.TLS, Log: cfg.Log}, 4)
	if err != nil {
		return err
	}
	defer site.Close()
	mqtt, err := net.Listen("tcp", cfg.MQTT)
	if err != nil {
		return fmt.Errorf("--mqtt: %w", err)
	}
	defer mqtt.Close()

	b := broker.Config{
		Shared: site, Listener: mqtt, TLS: cfg.TLS, ServicePassword: cfg.ServicePassword, Tokens: cfg.Tokens,
		OpenObjects: cfg.OpenObjects, NATS: cfg.Stack.NATS, Edge: cfg.Stack.Edge, Settings: cfg.Settings, Clock: cfg.Clock, Log: cfg.Log,
	}
	g := geoservice.Config{Shared: site, Roads: cfg.Roads, RoadsRegion: cfg.RoadsRegion, Settings: cfg.Settings, Log: cfg.Log}
	brokerURL, geoserviceURL := "mqtt://"+dialable(mqtt.Addr()), "http://"+dialable(site.Addr())
	if cfg.TLS.Cert != "" {
		// The certificate names the edge as others see it, not as it sees itself.
		if b.Local, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return err
		}
		defer b.Local.Close()
		if g.Local, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return err
		}
		defer g.Local.Close()
		brokerURL, geoserviceURL = "mqtt://"+b.Local.Addr().String(), "http://"+g.Local.Addr().String()
	}
	s, a := cfg.Stack, cfg.App
	s.Shared, s.Broker, s.ServicePassword, s.Tokens, s.TLS, s.Data = site, brokerURL, cfg.ServicePassword, cfg.Tokens, cfg.TLS, cfg.Data
	s.Settings, s.Clock, s.Log = cfg.Settings, cfg.Clock, cfg.Log
	a.Shared, a.Broker, a.ServicePassword, a.Tokens, a.Geoservice = site, brokerURL, cfg.ServicePassword, cfg.Tokens, geoserviceURL
	a.Settings, a.Clock, a.Log = cfg.Settings, cfg.Clock, cfg.Log

	if cfg.Listening != nil {
		cfg.Listening(site.Addr(), mqtt.Addr())
	}
	return runInOrder(ctx,
		func(ctx context.Context) error { return broker.Run(ctx, b) },
		func(ctx context.Context) error { return stack.Run(ctx, s) },
		func(ctx context.Context) error { return geoservice.Run(ctx, g) },
		func(ctx context.Context) error { return v2xapp.Run(ctx, a) },
		site.Serve,
	)
}

// runInOrder runs all parts until ctx ends or one does, and then stops them
// last first, so that a request being answered still has what it needs.
func runInOrder(ctx context.Context, parts ...func(context.Context) error) error {
	anyEnded, ended := context.WithCancel(ctx)
	defer ended()
	var stops []func() error
	for _, part := range parts {
		own, stop := context.WithCancel(context.WithoutCancel(ctx))
		result := make(chan error, 1)
		go func() {
			defer ended()
			result <- part(own)
		}()
		stops = append(stops, func() error { stop(); return <-result })
	}
	<-anyEnded.Done()
	var first error
	for _, stop := range slices.Backward(stops) {
		if err := stop(); err != nil {
			first = err // several may fail for one cause, such as a missing token file
		}
	}
	return first
}

// dialable returns a listener's address as this machine reaches it.
func dialable(address net.Addr) string {
	if tcp, ok := address.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		return (&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: tcp.Port}).String()
	}
	return address.String()
}

func keptPassword(dir string) (string, error) {
	path := filepath.Join(dir, passwordFile)
	kept, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		password := rand.Text()
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return "", err
		}
		return password, durable.WriteFile(path, []byte(password+"\n"))
	}
	if err == nil {
		kept, err = textfile.Decode(kept)
	}
	password := strings.TrimSpace(string(kept))
	if err == nil && password == "" {
		err = fmt.Errorf("%s is empty; remove it to have a new password made", path)
	}
	return password, err
}
