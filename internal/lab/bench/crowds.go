package bench

import (
	"math/rand/v2"
	"net"
	"os/exec"
	"slices"
)

// fanOut is a warning and the vehicles that it is for.
type fanOut struct {
	access
	zoom   int
	hazard hazard
	// vehicles holds the topic of each, and topics those on which a peer must publish.
	vehicles, topics []string
}

func oneTile(a access, vehicles int) fanOut {
	tile := []string{topicAt(here)}
	return fanOut{a, defaultZoom, hazard{here, near}, slices.Repeat(tile, vehicles), tile}
}

// audience joins the vehicles to edges, and starts each peer with vehicles of its own.
// The peers publish the bytes of the first edge's warning.
func (t *trial) audience(f fanOut, edges []*contender, peers ...string) ([]*contender, error) {
	for _, edge := range edges {
		if err := t.join(edge, group{Vehicles: f.vehicles, HTTP: edge.http, Hazard: f.hazard}); err != nil {
			return nil, err
		}
	}
	sample, err := edges[0].order(turn{Warnings: 1})
	if err != nil {
		return nil, err
	}
	others, err := t.peers(f.access, peers...)
	if err != nil {
		return nil, err
	}
	for _, c := range others {
		g := group{Vehicles: f.vehicles, Publish: f.topics, Payload: sample.Payload}
		if c.name == floor {
			g.Publish, g.AnyTopic = f.topics[:1], true
		}
		if err := t.join(c, g); err != nil {
			return nil, err
		}
	}
	return slices.Concat(edges, others), nil
}

// compare races edges against the peers.
func (t *trial) compare(s schedule, f fanOut, edges []*contender, peers ...string) error {
	contenders, err := t.audience(f, edges, peers...)
	if err == nil {
		_, err = t.race(s, contenders...)
	}
	return err
}

// againstBrokers races this build, and any other, against the peers.
func (t *trial) againstBrokers(s schedule, f fanOut, peers ...string) error {
	edges, err := t.builds(f.access, f.zoom)
	if err == nil {
		err = t.compare(s, f, edges, peers...)
	}
	t.within(otherBuild, 1.1)
	return err
}

// within sets the goal of at most so many times a contender's time, if that one ran.
func (t *trial) within(other string, limit float64) {
	if ratio, ok := t.ratio(other); ok {
		t.row.atMost("× the time of "+other, ratio, limit)
	}
}

// ahead sets the goal of being so many times as fast as a contender, if that one ran.
func (t *trial) ahead(other string, limit float64) {
	if ratio, ok := t.ratio(other); ok {
		t.row.atLeast("× as fast as "+other, 1/ratio, limit)
	}
}

func (t *trial) crowd(vehicles, turns int) error {
	vehicles = t.scaled(vehicles)
	t.describe("%d vehicles in one tile", vehicles)
	err := t.againstBrokers(schedule{turns: turns, warnings: 3}, oneTile(access{}, vehicles), floor, mosquitto, stock)
	t.within(floor, 1.2)
	t.ahead(mosquitto, 1)
	t.ahead(stock, 1)
	return err
}

func (t *trial) secureCrowd(vehicles, turns int, qos byte) error {
	vehicles = t.scaled(vehicles)
	t.describe("%d vehicles in one tile, with TLS, signed, at QoS %d", vehicles, qos)
	a, err := t.secure()
	if err != nil {
		return err
	}
	a.QoS = qos
	err = t.againstBrokers(schedule{turns: turns, warnings: 3}, oneTile(a, vehicles), floor, mosquitto)
	if qos == 0 {
		t.within(floor, 1.1)
	} else {
		t.within(floor, 1.3)
		t.ahead(mosquitto, 1.5)
	}
	return err
}

func (t *trial) webSocket() error {
	const without = "tilecast without WebSocket"
	vehicles := t.scaled(2000)
	t.describe("%d vehicles in one tile, over WebSocket with TLS, signed", vehicles)
	a, err := t.secure()
	if err != nil {
		return err
	}
	plain, err := t.edgeOf(t.Program, without, a)
	if err != nil {
		return err
	}
	a.WebSocket = true
	edges, err := t.builds(a, defaultZoom)
	if err == nil {
		err = t.compare(schedule{turns: 8, warnings: 3}, oneTile(a, vehicles), append(edges, plain), floor, mosquitto)
	}
	t.within(without, 1.3)
	return err
}

func (t *trial) replicas() error {
	const single = "one broker"
	vehicles := t.scaled(2000)
	t.describe("%d vehicles in one tile, half on each of two brokers on NATS, with TLS, signed", vehicles)
	program, err := exec.LookPath("nats-server")
	if err != nil {
		t.describe("left out: nats-server is not installed")
		return nil
	}
	a, err := t.secure()
	if err != nil {
		return err
	}
	nats, err := t.launch("NATS", func(c *contender) (*exec.Cmd, func() bool) {
		host, port, _ := net.SplitHostPort(c.mqtt)
		return t.command(program, "--jetstream", "--store_dir", t.path("nats"), "--addr", host, "--port", port), listening(c.mqtt)
	})
	if err != nil {
		return err
	}
	joining := func(edge string) []string {
		return []string{"--nats", "nats://" + nats.mqtt, "--edge-name", edge, "--service-password", "bench"}
	}
	pair, err := t.edgeOf(t.Program, ours, a, joining("pair")...)
	if err != nil {
		return err
	}
	second, err := t.service(t.Program, "second broker", a, append([]string{"broker"}, joining("pair")...))
	if err != nil {
		return err
	}
	pair.replica, pair.servers = second.mqtt, append(pair.servers, second.servers...)
	alone, err := t.edgeOf(t.Program, single, a, joining("single")...)
	if err == nil {
		err = t.compare(schedule{turns: 8, warnings: 3}, oneTile(a, vehicles), []*contender{pair, alone}, floor, mosquitto)
	}
	t.within(single, 1.3)
	return err
}

func (t *trial) spread() error {
	f := fanOut{zoom: 18, hazard: hazard{here, far}, vehicles: make([]string, t.scaled(2000))}
	f.topics = f.hazard.cover(f.zoom).Topics()
	random := rand.New(rand.NewPCG(1, 0))
	for i := range f.vehicles {
		f.vehicles[i] = f.topics[random.IntN(len(f.topics))]
	}
	t.describe("%d vehicles spread over a 10 km warning at zoom %d (%d tiles)", len(f.vehicles), f.zoom, len(f.topics))
	return t.againstBrokers(schedule{turns: 10, warnings: 2}, f, floor, mosquitto, stock)
}
