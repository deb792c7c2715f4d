package obu

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/listeners"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/testenv"
)

// middle is the middle of a tile in Bologna, 873 m wide.
var middle = quadkey.At(geo.Position{Latitude: 44.5, Longitude: 11.32}, 15).Center()

// list is a slice that goroutines share.
type list[T any] struct {
	mu    sync.Mutex
	items []T
}

func (l *list[T]) add(item T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.items = append(l.items, item)
}

func (l *list[T]) all() []T {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.items)
}

func (l *list[T]) await(t *testing.T, n int) []T {
	t.Helper()
	testenv.Eventually(t, "the next item", func() bool { return len(l.all()) >= n })
	return l.all()
}

// plainBroker is stock mochi, which notes what it is asked. It takes the token "secret", or none.
type plainBroker struct {
	mochi.HookBase
	server   *mochi.Server
	stop     func()
	requests list[string]
	uplink   list[[]byte]
	refused  sync.Map // of filters
}

func startBroker(t *testing.T, listener listeners.Listener) *plainBroker {
	b := &plainBroker{server: mochi.New(&mochi.Options{InlineClient: true, Logger: slog.New(slog.DiscardHandler)})}
	for _, err := range []error{b.server.AddHook(b, nil), b.server.AddListener(listener), b.server.Serve()} {
		if err != nil {
			t.Fatal(err)
		}
	}
	b.stop = sync.OnceFunc(func() { _ = b.server.Close() })
	t.Cleanup(b.stop)
	return b
}

func tcp(addr string) listeners.Listener {
	return listeners.NewTCP(listeners.Config{ID: "tcp", Address: addr})
}

func (*plainBroker) Provides(hook byte) bool {
	return slices.Contains([]byte{mochi.OnConnectAuthenticate, mochi.OnACLCheck, mochi.OnSubscribed, mochi.OnUnsubscribed, mochi.OnPublished}, hook)
}

func (*plainBroker) OnConnectAuthenticate(_ *mochi.Client, pk packets.Packet) bool {
	return len(pk.Connect.Password) == 0 || string(pk.Connect.Password) == "secret"
}

func (b *plainBroker) OnACLCheck(_ *mochi.Client, topic string, _ bool) bool {
	_, refused := b.refused.Load(topic)
	return !refused
}

func (b *plainBroker) OnSubscribed(_ *mochi.Client, pk packets.Packet, _ []byte) {
	for _, f := range pk.Filters {
		b.requests.add("+" + f.Filter)
	}
}

func (b *plainBroker) OnUnsubscribed(_ *mochi.Client, pk packets.Packet) {
	for _, f := range pk.Filters {
		b.requests.add("-" + f.Filter)
	}
}

func (b *plainBroker) OnPublished(_ *mochi.Client, pk packets.Packet) {
	if pk.TopicName == "uplink" {
		b.uplink.add(slices.Clone(pk.Payload))
	}
}

func (b *plainBroker) publish(t *testing.T, at geo.Position, packet []byte) {
	t.Helper()
	if err := b.server.Publish(topicAt(at), packet, false, 0); err != nil {
		t.Fatal(err)
	}
}

func topicAt(p geo.Position) string { return quadkey.At(p, 15).Topic() }

// run starts a vehicle, and returns it with its warnings.
func run(t *testing.T, change func(*Config)) (*Vehicle, *list[Warning]) {
	t.Helper()
	cfg, warnings := Defaults(), new(list[Warning])
	cfg.OnWarning = warnings.add
	change(&cfg)
	v, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error)
	go func() { done <- v.Run(t.Context()) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return v, warnings
}

func moveTo(t *testing.T, v *Vehicle, fix Fix) {
	t.Helper()
	v.Move(fix)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := v.Settle(ctx); err != nil {
		t.Fatal(err)
	}
}

// roadside makes the packets of a roadside unit's hazards.
type roadside struct {
	t       *testing.T
	station *station.Station
	events  *den.Originator
}

func newRoadside(t *testing.T, cfg station.Config) *roadside {
	cfg.ID, cfg.Type, cfg.Position = 7, station.Roadside, &middle
	s, err := station.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return &roadside{t, s, den.NewOriginator(7, 1, nil)}
}

func (r *roadside) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func accidentAt(p geo.Position, validity its.DeltaTimeSecond) *its.DENM {
	return den.NewDENM(p, its.NewCause(2, 1), geo.LessThan500m, time.Now(), validity)
}

func (r *roadside) packet(m *its.DENM) []byte {
	uper, err := m.AppendUPER(nil)
	r.must(err)
	area, err := den.Area(m)
	r.must(err)
	packet, err := r.station.Build(den.Broadcast(m.Denm.Management.ActionId, uper, area))
	r.must(err)
	return packet
}

func (r *roadside) trigger(m *its.DENM) (its.ActionId, []byte) {
	action, err := r.events.Trigger(m)
	r.must(err)
	return action, r.packet(m)
}

// wire is a Modem that the test speaks into.
type wire struct {
	hear func([]byte)
	sent list[[]byte]
}

func (*wire) Address() [6]byte { return [6]byte{2, 0, 0, 0, 0, 1} }

func (w *wire) Send(f Frame) error {
	w.sent.add(slices.Clone(f.Packet))
	return nil
}

func (w *wire) Listen(receive func(Frame)) {
	w.hear = func(packet []byte) { receive(Frame{Destination: link.Broadcast, Packet: packet}) }
}
