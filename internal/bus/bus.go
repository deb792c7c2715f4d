// Package bus is a service's connection to the broker. It comes back by itself,
// and never holds a message over an outage, after which it could be stale.
package bus

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/tilecast/tilecast/internal/certs"
	"github.com/tilecast/tilecast/internal/topic"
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
	secure func() *tls.Config
	state  atomic.Pointer[state]
}

type state struct {
	paho paho.Client
	err  error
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
	config.URL = u.String()
	c := &Client{config: config}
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
		connected, err := c.session(ctx)
		err = fmt.Errorf("not connected to the broker: %w", err)
		c.state.Store(&state{err: err})
		if ctx.Err() != nil {
			return
		}
		if connected || err.Error() != last {
			c.config.Log.Warn("no broker; trying again", "client", c.config.Name, "error", err)
		}
		last = err.Error()
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (c *Client) session(ctx context.Context) (connected bool, err error) {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	options := paho.NewClientOptions().AddBroker(c.config.URL).SetTLSConfig(c.secure()).
		SetClientID("tilecast-" + c.config.Name + "-" + rand.Text()[:8]).SetProtocolVersion(4).
		SetAutoReconnect(false).SetConnectTimeout(timeout).SetWriteTimeout(timeout).
		SetKeepAlive(keepAlive).SetPingTimeout(timeout).
		SetConnectionLostHandler(func(_ paho.Client, err error) { end(err) })
	if c.config.Password != "" {
		options.SetUsername(topic.ServiceUser).SetPassword(c.config.Password)
	}
	client := paho.NewClient(options)
	connecting := client.Connect()
	defer func() {
		if connected {
			client.Disconnect(100)
		} else {
			go func() { connecting.Wait(); client.Disconnect(0) }()
		}
	}()
	if err := wait(ctx, connecting); err != nil {
		return false, err
	}
	// A handler may publish before the last SUBACK is in.
	c.state.Store(&state{paho: client, err: errors.New("still subscribing at the broker")})
	for filter, handle := range c.config.Topics {
		if err := subscribe(ctx, client, filter, handle); err != nil {
			return false, err
		}
	}
	c.state.Store(&state{paho: client})
	if c.config.Connected != nil {
		if err := c.config.Connected(ctx); err != nil {
			return true, err
		}
	}
	<-ctx.Done()
	return true, context.Cause(ctx)
}

// subscribe asks for QoS 0: the services acknowledge end to end.
func subscribe(ctx context.Context, client paho.Client, filter string, handle func([]byte)) error {
	token := client.Subscribe(filter, 0, func(_ paho.Client, m paho.Message) {
		if !m.Retained() { // another broker's copy of an old request
			handle(m.Payload())
		}
	})
	if err := wait(ctx, token); err != nil {
		return err
	}
	if token.(*paho.SubscribeToken).Result()[filter] > 2 {
		return fmt.Errorf("it refused a subscription to %s; set TILECAST_SERVICE_PASSWORD to the broker's", filter)
	}
	return nil
}

func wait(ctx context.Context, token paho.Token) error {
	select {
	case <-token.Done():
		return token.Error()
	default:
	}
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case <-token.Done():
		return token.Error()
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-timer.C:
		return fmt.Errorf("the broker did not answer within %v", timeout)
	}
}

// Receipt waits until the broker has a message, or says why it may not.
type Receipt func(context.Context) error

// Publish sends a message at QoS 0. An error means that it was not sent.
func (c *Client) Publish(name string, payload []byte) error {
	s := c.state.Load()
	if s.paho == nil {
		return s.err
	}
	return s.paho.Publish(name, 0, false, payload).Error()
}

// Confirm sends a message at QoS 1, without waiting.
func (c *Client) Confirm(name string, payload []byte) Receipt {
	s := c.state.Load()
	if s.paho == nil {
		return func(context.Context) error { return s.err }
	}
	token := s.paho.Publish(name, 1, false, payload)
	return func(ctx context.Context) error { return wait(ctx, token) }
}

// Replay hands over what a geography-aware broker holds for a filter, and
// leaves no subscription behind.
func (c *Client) Replay(ctx context.Context, filter string, handle func(payload []byte)) error {
	s := c.state.Load()
	if s.paho == nil {
		return s.err
	}
	// A marker comes back behind the replay, and through the same queues of paho.
	// An acknowledgement would not do: paho lets those overtake messages.
	marker, replayed := topic.AnswerPrefix+rand.Text(), make(chan struct{})
	arrived := sync.OnceFunc(func() { close(replayed) })
	if err := subscribe(ctx, s.paho, marker, func([]byte) { arrived() }); err != nil {
		return err
	}
	if err := subscribe(ctx, s.paho, filter, handle); err != nil {
		return err
	}
	s.paho.Publish(marker, 0, false, "")
	select {
	case <-replayed:
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(10 * timeout):
		return errors.New("the broker's replay did not end")
	}
	return wait(ctx, s.paho.Unsubscribe(filter, marker))
}
