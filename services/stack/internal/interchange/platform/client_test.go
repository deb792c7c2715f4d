//go:build platform && unix

package interchange_test

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/Azure/go-amqp"

	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/services/stack/internal/interchange"
	"github.com/tilecast/tilecast/test/testenv"
)

var bologna = geo.Position{Latitude: 44.50032, Longitude: 11.32107}

// One broker serves all, because it takes seconds to boot.
func TestInterchange(t *testing.T) {
	broker := startRabbit(t)
	t.Run("strangers are refused", func(t *testing.T) { testStrangers(t, broker) })
	t.Run("properties and selector", func(t *testing.T) { testSelector(t, broker) })
	t.Run("nothing is sent back", func(t *testing.T) { testNoEcho(t, broker) })
	t.Run("a strict edge refuses a bare DENM", func(t *testing.T) { testStrict(t, broker) })
	t.Run("two edges across a restart", func(t *testing.T) { testEdges(t, broker) })
}

func startClient(t *testing.T, c interchange.Config) *interchange.Client {
	t.Helper()
	c.PublisherID, c.Log = "IT00001", slog.New(slog.NewTextHandler(t.Output(), nil))
	client, err := interchange.New(c)
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() { client.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return client
}

func testStrangers(t *testing.T, broker *rabbit) {
	for name, files := range map[string]certs.Files{
		"without a certificate":   {CA: broker.client.CA},
		"not trusting the broker": {Cert: broker.client.Cert, Key: broker.client.Key},
	} {
		c := startClient(t, interchange.Config{URL: broker.url("strangers"), TLS: files, Publication: "stranger"})
		testenv.Eventually(t, "a refusal "+name, func() bool { return c.Counters()["connection_failures"] > 0 })
		if c.Counters()["connections"] != 0 {
			t.Errorf("connected %s", name)
		}
	}
}

// listen attaches a consumer that has nothing of ours in it.
func listen(ctx context.Context, t *testing.T, broker *rabbit, topic string) *amqp.Receiver {
	t.Helper()
	config, err := broker.client.Client(slog.Default())
	if err != nil {
		t.Fatal(err)
	}
	conn, err := amqp.Dial(ctx, "amqps://"+broker.address, &amqp.ConnOptions{TLSConfig: config(), SASLType: amqp.SASLTypeExternal("")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	session, err := conn.NewSession(ctx, nil)
	if err != nil {
		t.Fatal(err)
	}
	receiver, err := session.NewReceiver(ctx, "/topic/"+topic, &amqp.ReceiverOptions{Credit: 1000})
	if err != nil {
		t.Fatal(err)
	}
	return receiver
}

// What crosses RabbitMQ is handed to ActiveMQ with its properties. Its choice by
// our selector, and the client's own, must both be what the geometry says.
func testSelector(t *testing.T, broker *rabbit) {
	const header = "\x11\x00\x05\x01\x20\x40" // of GeoNetworking; the name follows it
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	elche, oslo := geo.Position{Latitude: 38.27117, Longitude: -0.69463}, geo.Position{Latitude: 59.91, Longitude: 10.75}
	region := []string{quadkey.At(bologna, 20).String(), quadkey.At(elche, 6).String()}
	for i := range 30 { // enough for the selector to nest its terms
		region = append(region, quadkey.At(geo.Position{Latitude: -30, Longitude: float64(i)}, 12).String())
	}
	var (
		mu        sync.Mutex
		delivered = map[string]bool{}
	)
	consumer := startClient(t, interchange.Config{
		URL: broker.url("selector"), TLS: broker.client, Publication: "consumer", Region: region,
		Deliver: func(m interchange.Message) {
			mu.Lock()
			defer mu.Unlock()
			delivered[string(m.Body[len(header):])] = true
		},
	})
	testenv.Eventually(t, "the consumer's connection", func() bool { return consumer.State().Connected })
	outsider := listen(ctx, t, broker, "selector")
	producer := startClient(t, interchange.Config{URL: broker.url("selector"), TLS: broker.client, Publication: "producer"})

	publish := func(c *interchange.Client, name string, at geo.Position, radius float64) {
		c.Publish(interchange.Warning{
			Key: name, Revision: 1, Expiry: time.Now().Add(time.Hour), Position: at, Area: geo.NewCircle(at, radius),
			Cause: 94, SubCause: 2, Packet: []byte(header + name),
		})
	}
	publish(consumer, "own", bologna, 200)
	publish(producer, "far", oslo, 10_000)
	publish(producer, "near", geo.Destination(bologna, 90, 1000), 200)
	publish(producer, "here", bologna, 200)
	publish(producer, "reaching", geo.Destination(bologna, 90, 8000), 10_000)
	publish(producer, "within", elche, 50)
	want := []string{"here", "reaching", "within"}

	properties := map[string]map[string]any{}
	for len(properties) < 6 {
		m, err := outsider.Receive(ctx, nil)
		if err != nil {
			t.Fatal(err)
		}
		properties[string(m.GetData()[len(header):])] = m.ApplicationProperties
	}
	here := maps.Clone(properties["here"])
	if tiles := here["quadTree"].(string); !strings.HasPrefix(tiles, ","+quadkey.At(bologna, 18).String()+",") || !strings.HasSuffix(tiles, ",") {
		t.Errorf("quadTree is %q", tiles)
	}
	delete(here, "quadTree")
	if !maps.Equal(here, map[string]any{
		"messageType": "DENM", "protocolVersion": "DENM:1.3.1", "publisherId": "IT00001", "publicationId": "IT00001:producer",
		"originatingCountry": "IT", "causeCode": int32(94), "subCauseCode": int32(2), "latitude": 44.50032, "longitude": 11.32107,
	}) {
		t.Errorf("the properties are %#v", here)
	}

	testenv.Eventually(t, "a verdict on each message", func() bool {
		n := consumer.Counters()
		return n["received"] >= 3 && n["ignored_region"] >= 2 && n["ignored_own"] >= 1 && producer.Counters()["sent"] >= 5
	})
	mu.Lock()
	if got := slices.Sorted(maps.Keys(delivered)); !slices.Equal(got, want) {
		t.Errorf("the client took %v, want %v", got, want)
	}
	mu.Unlock()

	judge := startActiveMQ(t)
	judge.send(t, "SUBSCRIBE", map[string]any{"destination": "/topic/denm", "selector": consumer.Selector(), "receipt": 1}, "")
	judge.expect(t, "RECEIPT")
	properties["~end"] = maps.Clone(properties["here"])
	delete(properties["~end"], "publicationId") // Older publishers have none.
	for _, name := range slices.Sorted(maps.Keys(properties)) {
		properties[name]["destination"] = "/topic/denm"
		judge.send(t, "SEND", properties[name], name)
	}
	var selected []string
	for name := judge.expect(t, "MESSAGE"); name != "~end"; name = judge.expect(t, "MESSAGE") {
		selected = append(selected, name)
	}
	if !slices.Equal(selected, want) {
		t.Errorf("ActiveMQ selected %v, want %v", selected, want)
	}
}
