package broker_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/broker"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var (
	bologna = geo.Position{Latitude: 44.50032, Longitude: 11.32107}
	modena  = geo.Position{Latitude: 44.6471, Longitude: 10.9252}
	ferrara = geo.Position{Latitude: 44.8381, Longitude: 11.6198}
)

func tile(at geo.Position, zoom int) string { return quadkey.At(at, zoom).Topic() }

type fixture struct {
	rig.Site
	t     *testing.T
	mqtt  string
	clock *clock.Virtual
	stack *rig.Client
}

func start(t *testing.T, options ...func(*broker.Config)) *fixture {
	t.Parallel()
	return run(t, options...)
}

func run(t *testing.T, options ...func(*broker.Config)) *fixture {
	f := &fixture{Site: rig.Site(testenv.FreeAddr(t)), t: t, mqtt: testenv.FreeAddr(t), clock: clock.NewVirtual(time.Now().Truncate(time.Second))}
	cfg := broker.Config{HTTP: string(f.Site), MQTT: f.mqtt, ServicePassword: rig.Password, Clock: f.clock}
	for _, option := range options {
		option(&cfg)
	}
	rig.Run(t, func(ctx context.Context) error { return broker.Run(ctx, cfg) })
	f.AwaitReady(t)
	f.stack = rig.Connect(t, f.mqtt, rig.AsService, asStack)
	return f
}

func asStack(o *paho.ClientOptions) { o.SetClientID("tilecast-stack-" + rand.Text()) }

func (f *fixture) publish(name string, m proto.Message) {
	f.t.Helper()
	payload, _ := proto.Marshal(m)
	f.stack.Publish(name, payload)
}

// cast sends a revision whose payload in every tree is text. It is valid for a minute.
func (f *fixture) cast(key string, revision uint64, at geo.Position, text string, changes ...func(*pb.Geocast)) {
	f.t.Helper()
	g := &pb.Geocast{
		Key: key, Revision: revision, Expiry: f.clock.Now().Add(time.Minute).UnixMilli(),
		Area:     &pb.Area{Latitude: at.Latitude, Longitude: at.Longitude, A: 1000},
		Payloads: &pb.Payloads{Geonetworking: []byte(text), Uper: []byte(text), Json: []byte(text)},
	}
	for _, change := range changes {
		change(g)
	}
	f.publish("geocast", g)
}

func cancellation(g *pb.Geocast) { g.Termination = true }

func (f *fixture) vehicle(filters ...string) *rig.Client {
	f.t.Helper()
	c := rig.Connect(f.t, f.mqtt)
	for _, filter := range filters {
		if code := c.Subscribe(filter, 0); code != 0 {
			f.t.Fatalf("subscribing to %s: code %#x", filter, code)
		}
	}
	return c
}

func has(t *testing.T, who string, c *rig.Client, want ...string) {
	t.Helper()
	var got []string
	for _, m := range c.Settled() {
		got = append(got, string(m.Payload))
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s has %q, want %q", who, got, want)
	}
}

func TestEveryKindOfFilterGetsAWarningOnceOnATopicThatItMatches(t *testing.T) {
	f := start(t)
	own := tile(bologna, 15)
	cases := map[string][]string{
		own:                               {own},
		tile(bologna, 1):                  {tile(bologna, 1)},
		tile(bologna, 22):                 {tile(bologna, 22)},
		tile(bologna, 10) + "/#":          {own},
		tile(bologna, 18) + "/#":          {tile(bologna, 18)},
		"denm/+/+/+":                      {tile(bologna, 3)},
		"denm/+/2/#":                      {own},
		"json/" + own:                     {"json/" + own},
		"+/" + own:                        {"json/" + own, "uper/" + own},
		"#":                               {own, "json/" + own, "uper/" + own},
		"denm/+/3/#":                      nil,
		tile(modena, 15):                  nil,
		"uper/" + tile(modena, 12) + "/#": nil,
	}
	early := map[string]*rig.Client{}
	for filter := range cases {
		early[filter] = f.vehicle(filter)
	}
	f.cast("a", 1, bologna, "a1")
	for filter, want := range cases {
		for when, c := range map[string]*rig.Client{"before": early[filter], "after": f.vehicle(filter)} {
			var got []string
			for _, m := range c.Settled() {
				got = append(got, m.Topic)
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Errorf("%s, subscribed %s: got %q, want %q", filter, when, got, want)
			}
		}
	}
}

func TestOverlappingFiltersBringOneCopyAtTheHighestQoS(t *testing.T) {
	f := start(t)
	c := f.vehicle(tile(bologna, 10), "denm/#")
	if code := c.Subscribe(tile(bologna, 15), 2); code != 1 {
		t.Fatalf("granted QoS %d, want 1", code)
	}
	f.cast("a", 1, bologna, "a1")
	c.Subscribe(tile(bologna, 18), 0)
	if has(t, "the client", c, "a1"); c.Received()[0].QoS != 1 {
		t.Error("delivered at QoS 0")
	}
	for _, filter := range []string{tile(bologna, 10), "denm/#", tile(bologna, 15), tile(bologna, 18)} {
		c.Unsubscribe(filter)
	}
	f.cast("a", 2, bologna, "a2")
	has(t, "the client that left", c, "a1")
	c.Subscribe(tile(bologna, 15), 0)
	has(t, "the client that came back", c, "a1", "a2")
}

func TestUpdatesAndCancellationsFollowTheEvent(t *testing.T) {
	f := start(t)
	first, second, third := f.vehicle(tile(bologna, 15)), f.vehicle(tile(modena, 15)), f.vehicle(tile(ferrara, 15))
	follower := f.vehicle(tile(bologna, 15))
	f.cast("a", 1, bologna, "a1")
	f.cast("a", 2, modena, "a2")
	follower.Subscribe(tile(modena, 15), 0)
	has(t, "a client whose old tile brought the update", follower, "a1", "a2")
	has(t, "a newcomer to the old area", f.vehicle(tile(bologna, 15)))
	f.cast("a", 3, ferrara, "a3")
	f.cast("a", 4, ferrara, "end", cancellation)

	has(t, "the first area", first, "a1", "a2", "end")
	has(t, "the second area", second, "a2", "a3", "end")
	has(t, "the third area", third, "a3", "end")
	has(t, "a newcomer to the first area", f.vehicle(tile(bologna, 15)), "end")
	f.clock.Advance(time.Minute)
	has(t, "a newcomer after the validity", f.vehicle("denm/#"))
	if n := f.Metric("tilecast_broker_warnings"); n != 0 {
		t.Errorf("%v warnings are still held", n)
	}
}

func TestRevisionsDecide(t *testing.T) {
	f := start(t)
	c := f.vehicle(tile(bologna, 15))
	f.cast("a", 5, bologna, "five")
	f.cast("a", 4, bologna, "four")
	f.cast("a", 5, bologna, "five, signed anew")
	f.cast("b", 1, bologna, "too late", func(g *pb.Geocast) { g.Expiry = f.clock.Now().UnixMilli() })
	f.cast("c", 1, geo.Position{Latitude: 91}, "off the map")
	f.stack.Publish("geocast", []byte("garbage"))
	has(t, "the client", c, "five")
	has(t, "a newcomer", f.vehicle(tile(bologna, 15)), "five, signed anew")
	for reason, want := range map[string]float64{"older_revision": 1, "expired": 1, "invalid_geocast": 2} {
		if got := f.Metric(`tilecast_broker_dropped_total{reason="` + reason); got != want {
			t.Errorf("%s: counted %v, want %v", reason, got, want)
		}
	}
}

func TestADeposedLeaderIsIgnored(t *testing.T) {
	f := start(t)
	c := f.vehicle("denm/#")
	term := func(n uint64) func(*pb.Geocast) { return func(g *pb.Geocast) { g.Term = n } }
	f.cast("a", 1, bologna, "old leader", term(1))
	f.cast("", 0, bologna, "", term(2))
	f.cast("a", 9, bologna, "deposed", term(1))
	f.cast("a", 2, bologna, "new leader", term(2))
	has(t, "the client", c, "old leader", "new leader")
}

func TestAGeocastOfTiles(t *testing.T) {
	f := start(t)
	near, far := f.vehicle(tile(modena, 18)), f.vehicle(tile(bologna, 15))
	f.cast("a", 1, bologna, "a1", func(g *pb.Geocast) { g.Area, g.Tiles = nil, []string{quadkey.At(modena, 14).String()} })
	has(t, "a client in the tile", near, "a1")
	has(t, "a client elsewhere", far)
}

func TestAPlainPublishReachesOtherZooms(t *testing.T) {
	f := start(t)
	wide, narrow, all := f.vehicle(tile(bologna, 10)), f.vehicle(tile(bologna, 18)), f.vehicle("#")
	other := f.vehicle(tile(modena, 15), "json/denm/#")
	f.stack.Publish(tile(bologna, 15), []byte("plain"))
	has(t, "zoom 10", wide, "plain")
	has(t, "zoom 18", narrow, "plain")
	has(t, "#", all, "plain")
	has(t, "another tile and another tree", other)
	has(t, "a newcomer", f.vehicle(tile(bologna, 15)))

	f.stack.Paho.Publish(tile(bologna, 15), 1, true, "kept").Wait()
	has(t, "a newcomer after a retained publish", f.vehicle(tile(bologna, 12)), "kept")
	f.stack.Paho.Publish(tile(bologna, 15), 1, true, "").Wait()
	has(t, "a newcomer after it was cleared", f.vehicle(tile(bologna, 12)))
}

func TestAResumedSessionGetsWhatIsLiveNow(t *testing.T) {
	f := start(t)
	persistent := func(o *paho.ClientOptions) { o.SetClientID("car").SetCleanSession(false) }
	c := rig.Connect(t, f.mqtt, persistent)
	c.Subscribe(tile(bologna, 15), 1)
	c.Paho.Disconnect(1000)
	f.cast("a", 1, bologna, "a1")
	f.cast("a", 2, bologna, "a2")
	has(t, "the resumed session", rig.Connect(t, f.mqtt, persistent), "a2")
	has(t, "a clean one", rig.Connect(t, f.mqtt, func(o *paho.ClientOptions) { o.SetClientID("car") }))
}

func TestACrowdOnTCPAndWebSocketGetsEveryRevisionInOrder(t *testing.T) {
	f := start(t)
	var crowd []*rig.Client
	for i := range 100 {
		address := f.mqtt
		if i%4 == 0 {
			address = "ws://" + string(f.Site) + "/mqtt"
		}
		c := rig.Connect(t, address)
		c.Subscribe(tile(bologna, 10+i%10), byte(i%3%2))
		crowd = append(crowd, c)
	}
	var want []string
	for revision := range uint64(20) {
		want = append(want, fmt.Sprint("a", revision, strings.Repeat(".", int(revision)*500)))
		f.cast("a", revision+1, bologna, want[revision])
	}
	for i, c := range crowd {
		has(t, fmt.Sprint("client ", i), c, want...)
	}
}

func TestALongReplayIsNoReasonToDisconnect(t *testing.T) {
	f := start(t)
	const live = 3000 // past a QoS 1 window, and many writes long
	for i := range live {
		f.cast(fmt.Sprint(i), 1, bologna, strings.Repeat("x", 200))
	}
	for qos := range byte(2) {
		c := rig.Connect(t, f.mqtt)
		c.Subscribe("#", qos)
		if c.Await(3 * live); len(c.Settled()) != 3*live {
			t.Errorf("QoS %d: got %d messages, want %d", qos, len(c.Received()), 3*live)
		}
	}
}

func TestAStackGetsAReceiptForEachGeocast(t *testing.T) {
	f := start(t)
	f.stack.Subscribe("stack/receipt/s/+", 0)
	f.cast("a", 2, bologna, "from another")
	f.cast("a", 1, bologna, "older", func(g *pb.Geocast) { g.Sender, g.Serial = "s/1", 1 })
	f.publish("geocast", &pb.Geocast{Sender: "s/1", Serial: 2})
	var refused, heartbeat pb.Receipt
	got := f.stack.Await(2)
	must(t, proto.Unmarshal(got[0].Payload, &refused))
	must(t, proto.Unmarshal(got[1].Payload, &heartbeat))
	if refused.Refusal != "older_revision" || heartbeat.Serial != 2 || len(heartbeat.Held) != 1 {
		t.Errorf("got %v and %v", &refused, &heartbeat)
	}
}
