package interchange

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/Azure/go-amqp"
	"pgregory.net/rapid"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/testenv"
)

var (
	start   = time.Date(2026, 3, 25, 12, 0, 0, 0, time.UTC)
	bologna = geo.Position{Latitude: 44.50032, Longitude: 11.32107}
)

func config() Config {
	return Config{URL: "amqp://127.0.0.1", PublisherID: "IT00001", Publication: "7", Clock: clock.NewVirtual(start), Log: slog.New(slog.DiscardHandler)}
}

func client(t testing.TB, c Config) *Client {
	t.Helper()
	client, err := New(c)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func warning(key string, revision uint64) Warning {
	return Warning{
		Key: key, Revision: revision, Expiry: start.Add(time.Minute), Position: bologna, Area: geo.NewCircle(bologna, 200),
		Cause: 94, SubCause: 2, Packet: fmt.Appendf(nil, "%s%d", key, revision), DENM: []byte("bare"),
	}
}

func drain(c *Client) (bodies []string) {
	for m, _ := c.next(); m != nil; m, _ = c.next() {
		bodies = append(bodies, string(m.GetData()))
	}
	return bodies
}

func TestOnlyTheLatestLiveRevisionIsSent(t *testing.T) {
	c := client(t, config())
	short := warning("b", 1)
	short.Expiry = start.Add(time.Second)
	for _, w := range []Warning{warning("a", 1), warning("a", 3), warning("a", 2), short} {
		c.Publish(w)
	}
	c.Clock.(*clock.Virtual).Advance(time.Second)
	if got := drain(c); !slices.Equal(got, []string{"a3"}) {
		t.Errorf("sent %v", got)
	}
	signedAnew := warning("a", 3)
	signedAnew.Packet = []byte("a3 again")
	c.Publish(signedAnew)
	if got := drain(c); got != nil {
		t.Errorf("the same revision was sent at once: %v", got)
	}
	c.outbox.repeatAll(start)
	c.Publish(warning("c", 1))
	if got := drain(c); !slices.Equal(got, []string{"c1", "a3 again"}) {
		t.Errorf("news must precede repetitions: %v", got)
	}
	if n := c.Counters(); n["superseded"] != 1 || n["dropped_outdated"] != 1 || n["dropped_expired"] != 1 || c.State().Live != 2 {
		t.Errorf("%v, %+v", n, c.State())
	}
}

func TestAnOutageBlocksNothingAndMemoryIsBounded(t *testing.T) {
	conf := config()
	conf.URL = "amqp://user:hunter2@" + testenv.FreeAddr(t)
	c := client(t, conf)
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan struct{})
	go func() { c.Run(ctx); close(stopped) }()
	for i := range maxLive + 1 {
		c.Publish(warning(fmt.Sprint(i), 1))
	}
	testenv.Eventually(t, "the fault", func() bool { return c.State().Fault != "" })
	if s := c.State(); s.Connected || s.Waiting != maxLive || c.Counters()["dropped_full"] != 1 || strings.Contains(s.Fault, "hunter2") {
		t.Errorf("%+v, %v", s, c.Counters())
	}
	cancel()
	<-stopped
}

func TestACancellationGoesWhereTheEventHasBeenWithItsCause(t *testing.T) {
	c := client(t, config())
	c.Publish(warning("a", 1))
	drain(c)
	moved := warning("a", 2)
	moved.Position = geo.Destination(bologna, 90, 30_000)
	moved.Area, moved.Cause, moved.SubCause = geo.NewCircle(moved.Position, 200), 0, 0
	c.Publish(moved)
	m, _ := c.next()
	got := m.ApplicationProperties
	for _, p := range []geo.Position{bologna, moved.Position} {
		if !strings.Contains(got["quadTree"].(string), ","+quadkey.At(p, 16).String()) {
			t.Errorf("%v is not in %v", p, got["quadTree"])
		}
	}
	if got["causeCode"] != int32(94) || got["subCauseCode"] != int32(2) {
		t.Errorf("%v", got)
	}
}

func TestEveryRegionThatTouchesAnAreaTakesItsWarning(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		centre := geo.Position{Latitude: rapid.Float64Range(-80, 80).Draw(t, "lat"), Longitude: rapid.Float64Range(-180, 180).Draw(t, "lon")}
		radius := rapid.Float64Range(1, 60_000).Draw(t, "radius")
		tiles, err := spread(nil, geo.NewCircle(centre, radius))
		property := quadTree(centre, tiles)
		if err != nil || len(property) > 2000 || !strings.HasPrefix(property, ","+quadkey.At(centre, 18).String()+",") {
			t.Fatalf("%q, %v", property, err)
		}
		inside := geo.Destination(centre, rapid.Float64Range(0, 360).Draw(t, "bearing"), 0.8*radius)
		near := settings{region: []quadkey.Tile{quadkey.At(inside, rapid.IntRange(1, 22).Draw(t, "zoom"))}}
		far := settings{region: []quadkey.Tile{quadkey.At(geo.Destination(centre, 90, 2*radius+500), 22)}}
		if !near.inRegion(property) || far.inRegion(property) {
			t.Fatalf("near %v, far %v: %s", near.region, far.region, property)
		}
	})
}

func TestEachReceivedMessageHasAVerdict(t *testing.T) {
	conf := config()
	conf.Region = []string{"1202"}
	c := client(t, conf)
	const denm = "\x02\x01\x00\x00\x00\x07"
	for _, test := range []struct {
		body, property, value string
		want                  counter
		form                  Form
	}{
		{denm, "", "", received, BareDENM},
		{"\x01\x01\x00\x00\x00\x07", "quadTree", ",12,", received, BareDENM},
		{"\x12\x00\x05\x01\x03\x81", "publicationId", "IT00001:8", received, GeoNetworking},
		{"\x01\x00\x05\x01\x20\x40", "", "", received, GeoNetworking},
		{denm, "publicationId", "IT00001:7", ignoredOwn, BareDENM},
		{denm, "messageType", "IVIM", ignoredType, BareDENM},
		{denm, "quadTree", ",1203,01202,", ignoredRegion, BareDENM},
		{denm + strings.Repeat("x", maxBodyBytes), "", "", refusedSize, BareDENM},
		{`{"json":1}`, "", "", refusedBody, ""},
	} {
		m := amqp.NewMessage([]byte(test.body))
		m.ApplicationProperties = map[string]any{"messageType": "DENM", "quadTree": ",120223,"}
		m.ApplicationProperties[test.property] = test.value
		if got, verdict := c.admit(m); verdict != test.want || got.Form != test.form {
			t.Errorf("%.10q %s=%s: %s as %q", test.body, test.property, test.value, counterNames[verdict], got.Form)
		}
	}
}

func TestABadSettingIsNamed(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"percent-encoded": func(c *Config) { c.URL = "amqps://user:hunter2/x@127.0.0.1" },
		"the URL must":    func(c *Config) { c.URL = "mqtt://user:hunter2@127.0.0.1" },
		"publisher id":    func(c *Config) { c.PublisherID = "me" },
		"publication":     func(c *Config) { c.Publication = "x' OR 'a" },
		"country":         func(c *Config) { c.Country = "Italy" },
		"body form":       func(c *Config) { c.Body = "json" },
		"region":          func(c *Config) { c.Region = []string{"124"} },
		"write amqps://":  func(c *Config) { c.TLS.CA = "ca.pem" },
		"missing.pem":     func(c *Config) { c.URL, c.TLS.CA = "amqps://127.0.0.1", "missing.pem" },
	} {
		c := config()
		change(&c)
		if _, err := New(c); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
