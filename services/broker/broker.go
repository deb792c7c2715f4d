// Package broker is an MQTT broker that knows geography. A warning is published
// once, with its area, and reaches every client whose tiles touch that area, at
// any zoom, now or when it subscribes later.
package broker

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
)

// Config is what a broker needs.
type Config struct {
	// HTTP is the address of health, metrics and MQTT over WebSocket at /mqtt.
	HTTP string
	// MQTT is the address of MQTT. With a certificate it speaks TLS, as HTTP does.
	MQTT string
	TLS  certs.Files
	// ServicePassword is the password of the user "service".
	ServicePassword string
	// Tokens is the token file, if any.
	Tokens string
	// NATS, where set, joins this broker to the other replicas of the edge named Edge.
	NATS, Edge string

	Settings *settings.Live
	Clock    clock.Clock
	Log      *slog.Logger

	// Shared, where set, serves in place of HTTP, and Listener in place of MQTT.
	Shared   *web.Server
	Listener net.Listener
	// Local, where set, is a further listener, without TLS, for the service login alone.
	Local net.Listener
}

type broker struct {
	// mochi sizes every client's queue and packets by its server's options, so
	// there are two views of one server: a thrifty one and a roomy one.
	forVehicles, forServices *mqtt.Server

	name     string // random, to tell replicas apart
	hub      hub
	sessions sessions
	replicas *replicas
	writing  sync.WaitGroup

	servicePassword string // hashed
	tokens          *token.Set
	settings        *settings.Live
	clock           clock.Clock
	metrics         *metrics
	log             *slog.Logger
	// complain keeps a flood of bad input from flooding the log.
	complain rate.Sometimes
}

// Run serves until ctx ends.
func Run(ctx context.Context, cfg Config) error {
	if cfg.ServicePassword == "" {
		return errors.New("set TILECAST_SERVICE_PASSWORD to the password that the other services log in with")
	}
	b, err := newBroker(cfg)
	if err != nil {
		return err
	}
	secure, err := cfg.TLS.Server(tls.RequireAndVerifyClientCert, b.log)
	if err != nil {
		return err
	}
	listener := cfg.Listener
	if listener == nil {
		if listener, err = net.Listen("tcp", cfg.MQTT); err != nil {
			return fmt.Errorf("--mqtt: %w", err)
		}
	}
	defer listener.Close()
	if err := b.forVehicles.Serve(); err != nil {
		return err
	}
	defer b.forVehicles.Close()
	if b.replicas, err = joinReplicas(b, cfg); err != nil {
		return err
	}
	defer b.replicas.leave()
	defer b.writing.Wait()
	defer b.sessions.stop()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go b.endRevokedLogins(ctx)
	go b.accept(listener, secure, false)
	if cfg.Local != nil {
		defer cfg.Local.Close()
		go b.accept(cfg.Local, nil, true)
	}
	b.log.Info("listening", "mqtt", listener.Addr().String())
	return web.Host(ctx, web.Config{Addr: cfg.HTTP, TLS: cfg.TLS, Log: b.log, Shared: cfg.Shared}, web.Service{
		Name: "broker", Handler: http.HandlerFunc(b.serveWebSocket), Prefixes: []string{"/mqtt"},
		Ready: b.replicas.ready, Metrics: b.metrics.registry,
	})
}

func newBroker(cfg Config) (*broker, error) {
	b := &broker{
		name:            rand.Text()[:8],
		sessions:        sessions{all: map[*client]string{}, byID: map[string]*client{}},
		servicePassword: token.Hash(cfg.ServicePassword),
		settings:        cfg.Settings,
		clock:           clock.OrSystem(cfg.Clock),
		log:             web.Logger(cfg.Log).With("service", "broker"),
		complain:        rate.Sometimes{First: 10, Interval: time.Second},
	}
	b.hub.clock, b.hub.warnings = b.clock, map[string]*warning{}
	b.metrics = newMetrics(b)
	var err error
	if b.tokens, err = token.Open(cfg.Tokens, b.log); err != nil {
		return nil, err
	}

	b.forVehicles = mqtt.New(mochiOptions(maxVehiclePacket, 1, 128))
	roomy := *b.forVehicles
	roomy.Options = mochiOptions(maxServicePacket, 16<<10, 32<<10)
	b.forServices = &roomy
	return b, b.forVehicles.AddHook(&hooks{broker: b}, nil)
}

func mochiOptions(packet uint32, queue int32, buffer int) *mqtt.Options {
	capabilities := mqtt.NewDefaultServerCapabilities()
	capabilities.MaximumPacketSize = packet
	capabilities.MaximumClientWritesPending = queue
	capabilities.MaximumSessionExpiryInterval = uint32(sessionLifetime.Seconds())
	capabilities.TopicAliasMaximum = maxTopicAliases
	capabilities.Compatibilities.NoInheritedPropertiesOnAck = true
	return &mqtt.Options{
		Capabilities: capabilities, ClientNetReadBufferSize: buffer, ClientNetWriteBufferSize: buffer,
		InlineClient: true, SysTopicResendInterval: 10,
		Logger: slog.New(slog.DiscardHandler), // mochi logs whole packets, passwords included
	}
}

// disconnected counts a connection that the broker ended.
func (b *broker) disconnected(c *client, why reason) {
	b.metrics.disconnected.WithLabelValues(string(why)).Inc()
	if why != "shutdown" {
		go b.complain.Do(func() { b.log.Warn("client disconnected", "reason", why, "address", c.RemoteAddr().String()) })
	}
}

func (b *broker) endRevokedLogins(ctx context.Context) {
	if b.tokens == nil {
		return
	}
	for tick := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		for _, c := range b.sessions.loggedIn() {
			if c.login.hash == "" {
				continue
			}
			if holder, _ := b.tokens.LookupHash(c.login.hash); holder != c.login.Holder {
				c.kick("token_revoked", packets.ErrNotAuthorized)
			}
		}
	}
}
