package rig

import (
	"crypto/rand"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/test/testenv"
)

// Message is what a Client has received.
type Message struct {
	Topic   string
	Payload []byte
	QoS     byte
}

// Client is a paho client that keeps all that it receives.
type Client struct {
	Paho paho.Client

	t        testing.TB
	mu       sync.Mutex
	received []Message
	read     atomic.Int64
}

// AsService logs a Client in as a service.
func AsService(o *paho.ClientOptions) { o.SetUsername(topic.ServiceUser).SetPassword(Password) }

// WithToken logs a Client in with a token.
func WithToken(token string) func(*paho.ClientOptions) {
	return func(o *paho.ClientOptions) { o.SetUsername("token").SetPassword(token) }
}

// Connect returns a client of the broker at an address or URL, which does not reconnect.
func Connect(t testing.TB, broker string, options ...func(*paho.ClientOptions)) *Client {
	t.Helper()
	c, err := TryConnect(t, broker, options...)
	if err != nil {
		t.Fatalf("connecting to %s: %v", broker, err)
	}
	return c
}

// TryConnect is Connect where a refusal is expected.
func TryConnect(t testing.TB, broker string, options ...func(*paho.ClientOptions)) (*Client, error) {
	if !strings.Contains(broker, "://") {
		broker = "mqtt://" + broker
	}
	c := &Client{t: t}
	o := paho.NewClientOptions().AddBroker(broker).SetClientID(rand.Text()[:16]).SetProtocolVersion(4).SetAutoReconnect(false)
	o.SetCustomOpenConnectionFn(c.open)
	o.SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.received = append(c.received, Message{m.Topic(), m.Payload(), m.Qos()})
	})
	for _, option := range options {
		option(o)
	}
	c.Paho = paho.NewClient(o)
	token := c.Paho.Connect()
	token.Wait()
	t.Cleanup(func() { c.Paho.Disconnect(0) })
	return c, token.Error()
}

func (c *Client) await(what string, token paho.Token) {
	c.t.Helper()
	if !token.WaitTimeout(time.Minute) || token.Error() != nil {
		c.t.Fatalf("%s: not confirmed: %v", what, token.Error())
	}
}

// Subscribe returns the SUBACK's code.
func (c *Client) Subscribe(filter string, qos byte) byte {
	c.t.Helper()
	token := c.Paho.Subscribe(filter, qos, nil)
	c.await("subscribing to "+filter, token)
	for _, code := range token.(*paho.SubscribeToken).Result() {
		return code
	}
	return 0x80
}

// Unsubscribe waits for the UNSUBACK.
func (c *Client) Unsubscribe(filter string) {
	c.t.Helper()
	c.await("unsubscribing from "+filter, c.Paho.Unsubscribe(filter))
}

// Publish waits for the PUBACK.
func (c *Client) Publish(name string, payload []byte) {
	c.t.Helper()
	c.await("publishing on "+name, c.Paho.Publish(name, 1, false, payload))
}

// Received returns the messages so far.
func (c *Client) Received() []Message {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.received)
}

// Await returns the messages once there are at least n.
func (c *Client) Await(n int) []Message {
	c.t.Helper()
	testenv.Eventually(c.t, "the messages have arrived", func() bool { return len(c.Received()) >= n })
	return c.Received()
}

// Settled returns all warnings that tilecast's broker had for the client when
// it was called, so a test can tell "not sent" from "not yet" without sleeping.
// The broker answers behind the warnings that it has queued, or a part of many.
func (c *Client) Settled() []Message {
	c.t.Helper()
	const marker = "denm/3/3/3/3/3/3/3/3/3/3/3/3/3/3/3/3/3/3/3/3/3/3"
	for before := -1; ; {
		c.Unsubscribe(marker)
		received := c.Await(int(c.read.Load()))
		if len(received) == before {
			return received
		}
		before = len(received)
	}
}
