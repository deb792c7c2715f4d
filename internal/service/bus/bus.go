// Package bus is a service's connection to the broker. It comes back by itself,
// and never holds a message over an outage, after which it could be stale.
//
// It uses paho's packets but not its client, which passes each message through
// five goroutines and formats log lines that nobody reads. Here a message is
// handled by the goroutine that reads it, and written by the one that sends it.
// With paho's client a report takes a fifth longer to reach one vehicle.
package bus

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/certs"
)

const (
	// timeout bounds each exchange with the broker.
	timeout   = 3 * time.Second
	keepAlive = 4 * time.Second
	maxPause  = 250 * time.Millisecond
)

// Config describes a connection.
type Config struct {
	URL, Password string
	TLS           certs.Files
	// Name begins the client id.
	Name string
	Log  *slog.Logger
	// Topics are subscribed to on each connection. The handlers run one at a
	// time, and must not wait for a Receipt.
	Topics map[string]func(payload []byte)
	// Connected, where set, runs on each connection until its context ends.
	// An error ends the connection.
	Connected func(context.Context) error
}

// Client is a connection that comes back.
type Client struct {
	config Config
	url    *url.URL
	secure func() *tls.Config
	state  atomic.Pointer[state]
}

type state struct {
	session *session
	err     error
}

// New checks the configuration. Run connects.
func New(config Config) (*Client, error) {
	if !strings.Contains(config.URL, "://") {
		config.URL = "mqtt://" + config.URL
	}
	u, err := url.Parse(config.URL)
	if err != nil || u.Hostname() == "" || !slices.Contains([]string{"mqtt", "tcp", "mqtts", "ssl", "tls", "ws", "wss"}, u.Scheme) {
		return nil, errors.New("--broker: must be a URL such as mqtt://HOST:1883, mqtts://HOST:8883 or ws://HOST:8080/mqtt")
	}
	if port, ok := map[string]string{"mqtt": "1883", "tcp": "1883", "mqtts": "8883", "ssl": "8883", "tls": "8883"}[u.Scheme]; ok && u.Port() == "" {
		u.Host += ":" + port
	}
	c := &Client{config: config, url: u}
	c.state.Store(&state{err: errors.New("not connected to the broker yet")})
	c.secure, err = config.TLS.Client(config.Log)
	return c, err
}

// Err says why there is no connection, or returns nil.
func (c *Client) Err() error { return c.state.Load().err }

// Run keeps the connection until ctx ends.
func (c *Client) Run(ctx context.Context) {
	var last string
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, maxPause) {
		connected, err := c.serve(ctx)
		err = fmt.Errorf("not connected to the broker: %w", err)
		c.state.Store(&state{err: err})
		if ctx.Err() != nil {
			return
		}
		if connected || err.Error() != last {
			c.config.Log.Warn("no broker; trying again", "client", c.config.Name, "error", err)
		}
		last = err.Error()
		if !clock.Sleep(ctx, pause) {
			return
		}
	}
}

// serve runs one connection to its end.
func (c *Client) serve(ctx context.Context) (connected bool, err error) {
	s, err := c.connect(ctx)
	if err != nil {
		return false, err
	}
	defer s.close()
	defer context.AfterFunc(ctx, s.leave)()

	// A handler may publish before the last SUBACK is in.
	c.state.Store(&state{session: s, err: errors.New("still subscribing at the broker")})
	for filter := range c.config.Topics {
		if err := s.subscribe(ctx, filter); err != nil {
			return false, err
		}
	}
	c.state.Store(&state{session: s})
	if c.config.Connected != nil {
		if err := c.config.Connected(s.ctx); err != nil {
			return true, err
		}
	}
	<-s.ctx.Done()
	return true, context.Cause(s.ctx)
}

// Receipt waits until the broker has a message, or says why it may not.
type Receipt func(context.Context) error

// Publish sends a message at QoS 0. An error means that it was not sent.
func (c *Client) Publish(name string, payload []byte) error {
	s := c.state.Load()
	if s.session == nil {
		return s.err
	}
	return s.session.send(func(b []byte) []byte { return appendPublish(b, name, 0, payload) })
}

// Confirm sends a message at QoS 1, without waiting.
func (c *Client) Confirm(name string, payload []byte) Receipt {
	s := c.state.Load()
	if s.session == nil {
		return func(context.Context) error { return s.err }
	}
	a := s.session.ask(func(b []byte, id uint16) []byte { return appendPublish(b, name, id, payload) })
	return func(ctx context.Context) error { return a.wait(ctx, timeout) }
}

// Replay hands over what a geography-aware broker holds for a filter, and
// leaves no subscription behind. One runs at a time.
func (c *Client) Replay(ctx context.Context, filter string, handle func(payload []byte)) error {
	s := c.state.Load()
	if s.session == nil {
		return s.err
	}
	s.session.replay.Store(&route{filter, handle})
	defer s.session.replay.Store(nil)
	if err := s.session.subscribe(ctx, filter); err != nil {
		return err
	}
	// The broker answers in order, so the replay has been handled when the UNSUBACK has come.
	return s.session.unsubscribe(filter).wait(ctx, 10*timeout)
}
