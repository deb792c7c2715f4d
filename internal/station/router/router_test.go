package router

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
)

func TestBeaconsArePutOffBySHB(t *testing.T) {
	n, nodes := line(t, nil, 0)
	n.Advance(time.Minute)
	beacons := n.sent(geonet.Beacon)
	for i := range beacons[1:] {
		if gap := beacons[i+1].at.Sub(beacons[i].at); gap < 3*time.Second || gap > 3750*time.Millisecond {
			t.Errorf("a gap of %v", gap)
		}
	}
	n.air = nil
	for range 20 {
		nodes[0].send(request(geonet.SHB, geo.Area{}))
		n.Advance(2900 * time.Millisecond)
	}
	n.expectSenders(geonet.Beacon)
	n.Advance(time.Second)
	n.expectSenders(geonet.Beacon, 0)
}

func TestLocationTableExpiresAndKeepsTheNewerPosition(t *testing.T) {
	table := newLocationTable(DefaultMIB())
	for _, step := range []struct {
		now       time.Duration
		timestamp geonet.Timestamp
		latitude  int32
		want      int32
	}{
		{0, 1<<32 - 1, 1, 1},
		{1, 5, 2, 2},        // newer, across the wrap
		{2, 4, 3, 2},        // older
		{3, 6, -1 << 31, 2}, // no fix
		{21, 1, 4, 4},       // its clock was set back
	} {
		now := step.now * time.Second
		table.update(geonet.LongPositionVector{Timestamp: step.timestamp, Point: geonet.Point{Latitude: step.latitude}}, now)
		if got, _ := table.locate(geonet.MID{}, now); got.Latitude != step.want {
			t.Errorf("at %v: latitude %d, want %d", now, got.Latitude, step.want)
		}
	}
	if _, known := table.locate(geonet.MID{}, 41*time.Second); known {
		t.Error("known after 20 s of silence")
	}
}

func TestRepetition(t *testing.T) {
	n, nodes := line(t, nil, 0, 100)
	a := nodes[0]
	q := request(geonet.GBC, circle(0, 200))
	q.RepeatInterval, q.RepeatFor, q.Key = time.Second, 3*time.Second, "ice"
	a.send(q)
	n.Advance(time.Minute)
	n.expectDeliveries(0, 4)

	q.RepeatFor = time.Hour
	a.down = true
	a.expect(a.Send(q), link.ErrDown)
	a.down = false
	n.Advance(1500 * time.Millisecond)
	n.expectDeliveries(0, 5)

	q.Payload = []byte("fog")
	a.send(q)
	n.Step(-time.Hour)
	n.Advance(1500 * time.Millisecond)
	a.Cancel("ice")
	n.Advance(time.Minute)
	if n.expectDeliveries(0, 7); string(nodes[1].got[6].Payload) != "fog" || a.State().Repetitions != 0 {
		t.Errorf("the last is %q; %+v", nodes[1].got[6].Payload, a.State())
	}
}

func TestAPausedStationIsSilent(t *testing.T) {
	n, nodes := line(t, nil, 0, 400)
	a, b := nodes[0], nodes[1]
	q := request(geonet.GBC, circle(0, 1000))
	a.send(q)
	n.Advance(10 * time.Millisecond) // b is contending
	b.Pause()
	q.RepeatInterval, q.RepeatFor = time.Second, time.Hour
	b.expect(b.Send(q), ErrPaused)
	a.send(request(geonet.TSB, geo.Area{}))
	n.Advance(30 * time.Second)
	a.send(unicast(b.Address())) // forgotten by now, so it is looked up
	n.Advance(15 * time.Second)
	if slices.ContainsFunc(n.air, func(t transmission) bool { return t.from == b }) {
		t.Error("it transmitted")
	}
	n.expectDeliveries(0, 2)
	b.Resume()
	n.Advance(1500 * time.Millisecond)
	n.expectDeliveries(1, 2)

	n.air = nil
	a.Close()
	b.Close()
	if n.Advance(time.Minute); len(n.air) > 0 {
		t.Error("a closed router transmitted")
	}
}

func TestWithoutAPosition(t *testing.T) {
	n, nodes := line(t, nil, 0, 400)
	nodes[1].LosePosition()
	nodes[1].expect(nodes[1].Send(request(geonet.SHB, geo.Area{})), ErrNoPosition)
	nodes[0].send(request(geonet.GBC, circle(0, 100)))
	n.Advance(10 * time.Second)
	n.expectDeliveries(0, 1)
	if slices.ContainsFunc(n.air, func(t transmission) bool { return t.from == nodes[1] }) {
		t.Error("it told its last position")
	}
}

func TestOverhearing(t *testing.T) {
	n, nodes := line(t, nil, 0, 300)
	roadside := n.add(at(0, 300), func(c *Config) { c.Overhear = true })
	nodes[0].send(request(geonet.GBC, circle(0, 100)))
	n.Advance(time.Second)
	n.expectSenders(geonet.GBC, 0)
	if n.expectDeliveries(0, 0, 1); !roadside.got[0].Outside || !bytes.Equal(roadside.got[0].Raw, n.sent(geonet.GBC)[0].frame.Payload) {
		t.Errorf("%+v", roadside.got[0])
	}
}

func TestDuplicateAddress(t *testing.T) {
	same := geonet.Address{MID: geonet.MID{2, 9}}
	n, nodes := line(t, func(c *Config) { c.Address = same }, 0, 100)
	if nodes[0].Address() == nodes[1].Address() {
		t.Fatal("both kept it")
	}
	before := nodes[0].Address()
	nodes[0].send(request(geonet.SHB, geo.Area{}))
	nodes[0].moveTo(at(5, 0))
	nodes[0].receive(link.Frame{Payload: n.air[0].frame.Payload}) // from a UDP reflector
	if nodes[0].expectCount("drop_own_packet", 1); nodes[0].Address() != before {
		t.Error("an echo passed for a conflict")
	}

	same.Manual = true
	_, nodes = line(t, func(c *Config) { c.Address = same }, 0, 100)
	if nodes[0].expectCount("address_conflicts", 1); nodes[0].Address() != same {
		t.Error("a manual address changed")
	}
}

func TestBadRequests(t *testing.T) {
	n, nodes := line(t, nil, 0)
	for _, c := range []struct {
		spoil func(*Request)
		want  Drop
		says  string
	}{
		{func(q *Request) { q.Type = geonet.Beacon }, ErrInvalidRequest, "type"},
		{func(q *Request) { q.Type = geonet.GUC }, ErrInvalidRequest, "destination"},
		{func(q *Request) { q.Type, q.Destination = geonet.GUC, nodes[0].Address() }, ErrInvalidRequest, "this station"},
		{func(q *Request) { q.Area.A = 0 }, ErrInvalidRequest, "radius"},
		{func(q *Request) { q.Source = &geo.Position{Latitude: 91} }, ErrInvalidRequest, "latitude"},
		{func(q *Request) { q.Payload = make([]byte, 1395) }, ErrSDUTooLarge, "1394"},
		{func(q *Request) { q.Lifetime = 601 * time.Second }, ErrLifetimeTooLong, "10m"},
		{func(q *Request) { q.RepeatFor, q.RepeatInterval = time.Second, time.Millisecond }, ErrIntervalTooShort, "100ms"},
		{func(q *Request) { q.TrafficClass = 4 }, ErrTrafficClass, "0 to 3"},
	} {
		q := request(geonet.GBC, circle(0, 100))
		c.spoil(&q)
		name := "drop_" + c.want.Error()
		before := nodes[0].Counters()[name]
		if err := nodes[0].Send(q); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%v, want %v and %q", err, c.want, c.says)
		}
		nodes[0].expectCount(name, before+1)
	}
	if len(n.air) > 0 || slices.Contains(dropNames[:], "") {
		t.Error("something was sent, or a reason has no name")
	}
}

func TestALargeAreaIsCutDownOnlyForTheRadio(t *testing.T) {
	n, nodes := line(t, nil, 0)
	q := request(geonet.GBC, circle(0, 10000))
	built, err := nodes[0].Build(q)
	nodes[0].expect(err, nil)
	whole, _ := nodes[0].Accept(built)
	nodes[0].send(q)
	if cut := n.air[0].Area; whole.Packet.Area.A != 10000 || cut.A != 5046 || cut.Center != whole.Packet.Area.Center {
		t.Errorf("built %+v, sent %+v", whole.Packet.Area, cut)
	}

	random := rand.New(rand.NewPCG(3, 4))
	for range 2000 {
		a := geonet.Area{Shape: geonet.Shape(random.IntN(3)), Center: geonet.PointOf(at(0, 0)), Angle: uint16(random.IntN(360))}
		a.A, a.B = uint16(1+random.IntN(30000)), uint16(1+random.IntN(30000))
		event := at(60000*random.Float64()-30000, 60000*random.Float64()-30000)
		cut := cutDown(a, event, 80e6)
		if size := cut.SquareMetres(); size > 80e6 || size < 0.999*min(80e6, a.SquareMetres()) || contains(a, event) && !contains(cut, event) {
			t.Fatalf("%+v became %+v around %v", a, cut, event)
		}
	}
}

// envelope stands for a security entity: one byte says whether it is genuine.
type envelope byte

func (e envelope) Sign(dst, body []byte, _ Subject) ([]byte, error) {
	if e == 0 {
		return nil, errors.New("the ticket has expired")
	}
	return append(append(dst, byte(e)), body...), nil
}

func (e envelope) Verify(b []byte) ([]byte, Verification) {
	switch {
	case len(b) == 0:
		return nil, Verification{Trust: Refused, Reason: "malformed"}
	case b[0] != byte(e):
		return b[1:], Verification{Trust: Refused, Reason: "untrusted"}
	}
	return b[1:], Verification{Trust: Verified}
}

func TestSecurityPolicies(t *testing.T) {
	n := newNetwork(t, link.MediumConfig{})
	add := func(signer Signer, strict bool) *node {
		return n.add(at(0, 0), func(c *Config) {
			c.MIB.BeaconInterval, c.Signer, c.Verifier, c.Strict = 0, signer, envelope('g'), strict
		})
	}
	strict, reporting := add(nil, true), add(nil, false)
	for _, signer := range []Signer{envelope('g'), envelope('x'), nil} {
		add(signer, false).send(request(geonet.SHB, geo.Area{}))
		n.Advance(time.Second)
	}
	expired := add(envelope(0), false)
	expired.expect(expired.Send(request(geonet.SHB, geo.Area{})), ErrSigningFailed)
	n.Advance(time.Second)

	if len(strict.got) != 1 || len(reporting.got) != 3 || strict.State().Sources != 1 {
		t.Fatalf("strict got %d, reporting %d", len(strict.got), len(reporting.got))
	}
	for i, want := range []Trust{Verified, Refused, Unsigned} {
		if in := reporting.got[i]; in.Verification.Trust != want || string(in.Payload) != "ice" {
			t.Errorf("packet %d: %+v", i, in)
		}
	}
	strict.expectCount("drop_unsigned", 1)
	strict.expectCount("drop_signature_refused", 1)
	reporting.expectCount("refused_untrusted", 1)
}

func TestARelayedPacketDoesNotLoop(t *testing.T) {
	for _, kind := range []geonet.Type{geonet.GBC, geonet.TSB, geonet.SHB} {
		vehicle, err := New(Config{Signer: envelope('g')})
		if err != nil {
			t.Fatal(err)
		}
		q := request(kind, circle(0, 1000))
		q.Source = new(at(50, 0))
		packet, err := vehicle.Build(q)
		if err != nil || !errors.Is(vehicle.Send(q), ErrNoLink) {
			t.Fatal(err)
		}

		n, edges := line(t, func(c *Config) { c.Verifier = envelope('g') }, 0, 300)
		in, err := edges[0].Accept(packet)
		edges[0].expect(err, nil)
		if state := edges[0].State(); in.Radio || state.Sources != 1 || state.Neighbours != 1 || len(n.air) > 0 {
			t.Errorf("Accept left a trace: %+v", state)
		}
		edges[0].expect(edges[0].Relay(in), nil)
		n.Advance(time.Second)
		n.expectDeliveries(0, 1)
		if !bytes.Equal(n.air[0].frame.Payload, packet) {
			t.Errorf("%v: the bytes changed", kind)
		}
		for _, edge := range edges {
			edge.expect(edge.Relay(in), ErrDuplicate)
		}
	}
}

func TestMIBText(t *testing.T) {
	var mib MIB
	want := DefaultMIB()
	want.HopLimit, want.InsideArea, want.BeaconInterval = 5, Simple, 0
	if err := mib.UnmarshalText([]byte("hop-limit=5, Inside-Area = Simple,beacon-interval=0,")); err != nil || mib != want {
		t.Errorf("%+v, %v", mib, err)
	}
	for text, says := range map[string]string{
		"hops=5": "hop-limit", "hop-limit=256": "1 to 255", "lifetime=60": "50ms to 10m", "toward-area=simple": "cbf or greedy", "cbf-min=1s": "to 100ms",
	} {
		if err := mib.UnmarshalText([]byte(text)); err == nil || !strings.Contains(err.Error(), says) || mib != want {
			t.Errorf("%s: %v", text, err)
		}
	}
}

// Whatever is heard, the router sends only well-formed packets, and falls silent.
func FuzzReceive(f *testing.F) {
	n, nodes := line(f, nil, 0, 400, 800)
	for _, q := range []Request{request(geonet.SHB, geo.Area{}), request(geonet.TSB, geo.Area{}), request(geonet.GBC, circle(800, 500)), request(geonet.GAC, circle(800, 50)), unicast(nodes[2].Address())} {
		nodes[0].send(q)
	}
	n.Advance(4 * time.Second)
	for i, sent := range n.air {
		f.Add(sent.frame.Payload, n.air[i/2].frame.Payload, byte(i))
	}
	f.Fuzz(func(t *testing.T, first, second []byte, mode byte) {
		pair := everyAlgorithm[mode%4]
		n, nodes := line(t, func(c *Config) {
			algorithms(pair[0], pair[1])(c)
			c.Verifier, c.Overhear = envelope('g'), mode&4 != 0
		}, 0, 400)
		nodes[1].receive(link.Frame{Source: nodes[0].antenna.Address(), Destination: link.Broadcast, Payload: first})
		nodes[1].receive(link.Frame{Payload: second})
		if in, err := nodes[0].Accept(second); err == nil {
			_ = nodes[0].Relay(in)
		}
		if n.Advance(10 * time.Second); len(n.air) > 20 {
			t.Fatalf("%d transmissions", len(n.air))
		}
	})
}
