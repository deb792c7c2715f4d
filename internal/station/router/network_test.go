package router

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
)

var start = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func at(east, north float64) geo.Position {
	return geo.Shift(geo.Position{Latitude: 44.5, Longitude: 11.3}, east, north)
}

// network is routers on a medium with a range of 500 m, and a log of the air.
type network struct {
	testing.TB
	*clock.Virtual
	medium *link.Medium
	nodes  []*node
	air    []transmission
}

type transmission struct {
	from  *node
	at    time.Time
	frame link.Frame
	geonet.Packet
}

type node struct {
	*Router
	network *network
	antenna *link.Antenna
	got     []Indication
	down    bool
}

// tap is a node's link.
type tap struct {
	link.Link
	node *node
}

func (t tap) Send(f link.Frame) error {
	if t.node.down {
		return link.ErrDown
	}
	n := t.node.network
	f.Source, f.Payload = t.Address(), slices.Clone(f.Payload)
	sent := transmission{from: t.node, at: n.Now(), frame: f}
	if err := sent.UnmarshalBinary(f.Payload); err != nil {
		n.Error(err)
	}
	n.air = append(n.air, sent)
	return t.Link.Send(f)
}

func newNetwork(t testing.TB, medium link.MediumConfig) *network {
	n := &network{TB: t, Virtual: clock.NewVirtual(start)}
	medium.Clock = n.Virtual
	n.medium = link.NewMedium(medium)
	return n
}

func (n *network) add(p geo.Position, change func(*Config)) *node {
	a := &node{network: n, antenna: n.medium.Attach(p)}
	config := Config{
		Clock: n.Virtual, MIB: DefaultMIB(), Link: tap{a.antenna, a}, DCC: dcc.Off,
		Deliver: func(in Indication) { a.got = append(a.got, in) },
	}
	if change != nil {
		change(&config)
	}
	var err error
	if a.Router, err = New(config); err != nil {
		n.Fatal(err)
	}
	a.moveTo(p)
	a.Start()
	n.nodes = append(n.nodes, a)
	return a
}

func (a *node) moveTo(p geo.Position) {
	a.antenna.Move(p)
	a.Move(Motion{Position: p})
}

// line returns a network in which all have heard their neighbours' beacons.
func line(t testing.TB, change func(*Config), metres ...float64) (*network, []*node) {
	n := newNetwork(t, link.MediumConfig{})
	for _, east := range metres {
		n.add(at(east, 0), change)
	}
	n.Advance(time.Second)
	n.air = nil
	return n, n.nodes
}

func (n *network) sent(kind geonet.Type) []transmission {
	return slices.DeleteFunc(slices.Clone(n.air), func(t transmission) bool { return t.Common.Type != kind })
}

func (n *network) expectSenders(kind geonet.Type, want ...int) {
	n.Helper()
	var got []int
	for _, t := range n.sent(kind) {
		got = append(got, slices.Index(n.nodes, t.from))
	}
	if !slices.Equal(got, want) {
		n.Errorf("%v was sent by %v, want %v", kind, got, want)
	}
}

func (n *network) expectDeliveries(want ...int) {
	n.Helper()
	var got []int
	for _, a := range n.nodes {
		got = append(got, len(a.got))
	}
	if !slices.Equal(got, want) {
		n.Errorf("deliveries %v, want %v", got, want)
	}
}

func (a *node) expectCount(name string, want uint64) {
	a.network.Helper()
	if got, known := a.Counters()[name]; got != want || !known {
		a.network.Errorf("%s is %d, want %d", name, got, want)
	}
}

func (a *node) send(q Request) {
	a.network.Helper()
	a.expect(a.Send(q), nil)
}

func (a *node) expect(err, want error) {
	a.network.Helper()
	if !errors.Is(err, want) {
		a.network.Fatalf("got %v, want %v", err, want)
	}
}

func request(kind geonet.Type, area geo.Area) Request {
	return Request{Type: kind, Area: area, BTP: btp.Header{DestinationPort: btp.PortDENM}, Payload: []byte("ice")}
}

func circle(east, radius float64) geo.Area { return geo.NewCircle(at(east, 0), radius) }

func unicast(to geonet.Address) Request {
	q := request(geonet.GUC, geo.Area{})
	q.Destination = to
	return q
}
