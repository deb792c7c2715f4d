// Package broker is an MQTT broker that knows geography. A warning is published
// once, with its area, and reaches every client whose tiles touch that area, at
// any zoom, now or when it subscribes later.
//
// internal/geocast decides who gets what, and internal/conn writes it. This
// package joins them to mochi, which speaks MQTT, and to the other replicas. A
// connection begins in listen.go, its packets pass hooks.go, and go on to
// subscribe.go or route.go.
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
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/nonblock"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/services/broker/internal/conn"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// Config is what a broker needs.
type Config struct {
	// HTTP is the address of health, metrics and MQTT over WebSocket at /mqtt.
	HTTP string
	// Metrics, where set, is the address of /metrics in place of HTTP.
	Metrics string
	// MQTT is the address of MQTT. With a certificate it speaks TLS, as HTTP does.
	MQTT string
	TLS  certs.Files
	// ServicePassword is the password of the user "service".
	ServicePassword string
	// Tokens is the token file, if any.
	Tokens string
	// OpenObjects lets clients without a token subscribe to perceived objects although tokens are on.
	OpenObjects bool
	// NATS, where set, joins this broker to the other replicas of the edge named Edge.
	NATS, Edge string
	// ShedOver is the longest that a stopping broker takes to send its vehicles to other replicas.
	ShedOver time.Duration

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
	rules    rules
	conns    *conn.Server
	sessions *conn.Sessions
	replicas *replicas

	servicePassword string // hashed
	tokens          *token.Set
	openObjects     bool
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
	if err := b.joinReplicas(cfg); err != nil {
		return err
	}
	defer b.replicas.leave()
	defer b.conns.Wait()
	defer b.sessions.Stop()
	defer b.startTicks()()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if b.tokens != nil {
		go b.endRevokedLogins(ctx)
	}
	if most := b.settings.Get().MaxConnections; b.sessions.Limit(most) < most {
		b.log.Info("the limit on open files allows fewer connections than --max-connections", "connections", b.sessions.Limit(most))
	}
	go b.accept(conn.Paced(nonblock.Listener(listener), secure), false)
	if cfg.Local != nil {
		defer cfg.Local.Close()
		go b.accept(nonblock.Listener(cfg.Local), true)
	}
	b.log.Info("listening", "mqtt", listener.Addr().String())
	err = web.Host(ctx, web.Config{Addr: cfg.HTTP, Metrics: cfg.Metrics, TLS: cfg.TLS, Log: b.log, Shared: cfg.Shared}, web.Service{
		Name: "broker", Handler: http.HandlerFunc(b.serveWebSocket), Prefixes: []string{"/mqtt"},
		Ready: b.ready, Metrics: b.metrics.registry,
	})
	_ = listener.Close()
	b.shed(cfg.ShedOver)
	return err
}

func newBroker(cfg Config) (*broker, error) {
	b := &broker{
		name:            rand.Text()[:8],
		sessions:        conn.NewSessions(),
		openObjects:     cfg.OpenObjects,
		servicePassword: token.Hash(cfg.ServicePassword),
		settings:        cfg.Settings,
		clock:           clock.OrSystem(cfg.Clock),
		log:             web.Logger(cfg.Log).With("service", "broker"),
		complain:        rate.Sometimes{First: 10, Interval: time.Second},
	}
	b.rules.replica, b.rules.started = geocast.New(geocast.Limits{}, cfg.NATS != ""), b.clock.Now()
	b.conns = &conn.Server{Clock: b.clock, Disconnected: b.disconnected}
	b.metrics = newMetrics(b)
	b.conns.Dropped = b.metrics.drop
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
func (b *broker) disconnected(c *conn.Conn, why geocast.Reason) {
	b.metrics.disconnected.WithLabelValues(string(why)).Inc()
	if why != "shutdown" {
		go b.complain.Do(func() { b.log.Warn("client disconnected", "reason", why, "address", c.RemoteAddr().String()) })
	}
}

// every calls f at once and then at each interval, until ctx ends.
func every(ctx context.Context, interval time.Duration, f func()) {
	for tick := time.Tick(interval); ctx.Err() == nil; {
		f()
		select {
		case <-ctx.Done():
		case <-tick:
		}
	}
}
