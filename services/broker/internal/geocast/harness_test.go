package geocast

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

var (
	bologna = geo.Position{Latitude: 44.50032, Longitude: 11.32107}
	modena  = geo.Position{Latitude: 44.6471, Longitude: 10.9252}
	ferrara = geo.Position{Latitude: 44.8381, Longitude: 11.6198}
	parma   = geo.Position{Latitude: 44.8015, Longitude: 10.3279}
)

func tile(at geo.Position, zoom int) string { return quadkey.At(at, zoom).Topic() }

func circle(at geo.Position) *pb.Area {
	return &pb.Area{Latitude: at.Latitude, Longitude: at.Longitude, A: 1000}
}

// world is a replica with its time.
type world struct {
	*Replica
	t   *testing.T
	now Time
}

func newWorld(t *testing.T) *world {
	return &world{New(Limits{Zoom: 15, Warnings: 1000, Filters: 100}, false), t, Time{Wall: time.Unix(1_800_000_000, 0)}}
}

func (w *world) pass(d time.Duration) { w.now = Time{w.now.Wall.Add(d), w.now.Steady + d} }

type option func(*pb.Geocast)

func at(p geo.Position) option { return func(g *pb.Geocast) { g.Area = circle(p) } }
func by(sender string) option  { return func(g *pb.Geocast) { g.Sender, g.Serial = sender, 1 } }
func term(n uint64) option     { return func(g *pb.Geocast) { g.Term = n } }
func record(r string) option   { return func(g *pb.Geocast) { g.Record = []byte(r) } }
func cancels(g *pb.Geocast)    { g.Termination = true }
func stored(g *pb.Geocast)     { g.Stored = true }

func formerly(p geo.Position) option {
	return func(g *pb.Geocast) { g.Former = append(g.Former, &pb.Place{Area: circle(p)}) }
}

func (w *world) valid(d time.Duration) option {
	return func(g *pb.Geocast) { g.Expiry = w.now.Wall.Add(d).UnixMilli() }
}

func (w *world) kept(d time.Duration) option {
	return func(g *pb.Geocast) { g.KeepUntil = w.now.Wall.Add(d).UnixMilli() }
}

// revision returns a warning in Bologna that is valid for a minute. Its payload is its name, such as "a1".
func (w *world) revision(key string, n uint64, options ...option) *pb.Geocast {
	name := fmt.Append(nil, key, n)
	g := &pb.Geocast{Key: key, Revision: n, Area: circle(bologna), Payloads: &pb.Payloads{Geonetworking: name, Json: name}}
	for _, o := range append([]option{w.valid(time.Minute)}, options...) {
		o(g)
	}
	return g
}

func (w *world) cast(key string, n uint64, options ...option) Output {
	return w.carry(w.FromStack(w.revision(key, n, options...), w.now))
}

func (w *world) relay(key string, n uint64, options ...option) Output {
	return w.carry(w.FromReplica(w.revision(key, n, options...), w.now))
}

func (w *world) heartbeat(sender string, term uint64) Output {
	return w.FromStack(&pb.Geocast{Sender: sender, Term: term, Serial: 1}, w.now)
}

func (w *world) store(sender, key string, n uint64) Output {
	return w.FromStack(&pb.Geocast{Sender: sender, Serial: 1, NowStored: []*pb.Revision{{Key: key, Revision: n}}}, w.now)
}

// names names geocasts, with a * for one that is stored.
func names(geocasts []*pb.Geocast) (all []string) {
	for _, g := range geocasts {
		all = append(all, fmt.Sprint(g.GetKey(), g.GetRevision(), map[bool]string{true: "*"}[g.GetStored()]))
	}
	return all
}

func (w *world) shows(sender string, want ...string) {
	w.t.Helper()
	same(w.t, "shown to "+sender, names(w.heartbeat(sender, 0).Receipt.GetHeld()), want)
}

func (w *world) refuses(out Output, want Reason) {
	w.t.Helper()
	if out.Refusal != want {
		w.t.Errorf("refused as %q (%v), want %q", out.Refusal, out.Err, want)
	}
}

func (w *world) holds(want Sizes) {
	w.t.Helper()
	got := w.Sizes()
	if got.Subscriptions = 0; got != want {
		w.t.Errorf("it holds %+v, want %+v", got, want)
	}
}

func same[T comparable](t *testing.T, what string, got, want []T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// vehicle is a subscriber with what it has been sent.
type vehicle struct {
	Subscriber
	world *world
	got   []Delivery
}

func (w *world) carry(out Output) Output {
	for _, d := range out.Deliveries {
		v := d.To.Owner.(*vehicle)
		v.got = append(v.got, d)
	}
	return out
}

func (w *world) vehicle(filters ...string) *vehicle {
	v := &vehicle{world: w}
	v.Owner = v
	for _, name := range filters {
		w.refuses(v.subscribe(Filter{Name: name}), "")
	}
	return v
}

func (w *world) vehicleAt(p geo.Position) *vehicle { return w.vehicle(tile(p, 15)) }

func (v *vehicle) subscribe(f Filter) Output {
	return v.world.carry(v.world.Subscribe(&v.Subscriber, f, v.world.now))
}

// gets checks the payloads since the last check, and returns their deliveries.
func (v *vehicle) gets(want ...string) []Delivery {
	v.world.t.Helper()
	var payloads []string
	got := v.got
	for _, d := range got {
		for payload := range d.Payloads {
			payloads = append(payloads, string(payload))
		}
	}
	if v.got = nil; !slices.Equal(payloads, want) {
		v.world.t.Fatalf("the vehicle got %q, want %q", payloads, want)
	}
	return got
}

func topicOf(d Delivery) string {
	prefix, t := d.Topic()
	return prefix + string(t.AppendPath(nil))
}
