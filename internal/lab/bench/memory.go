package bench

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
)

// growth returns the figure of what n things add to a contender's resident memory, once it has been idle for a second.
func (t *trial) growth(c *contender, n int, add func() error) (Figure, error) {
	before := c.residentBytes()
	err := add()
	t.settle(time.Second)
	after := c.residentBytes()
	return Figure{Contender: c.name, PerClient: (after - before) / 1024 / float64(n), Resident: after / (1 << 20)}, err
}

// idleVehicles measures the memory for each vehicle on the builds and the peers.
func (t *trial) idleVehicles(a access, n int, kind string, peers ...string) error {
	var idle group
	for _, p := range scatter(t.scaled(n), 1) {
		idle.Vehicles = append(idle.Vehicles, topicAt(p))
	}
	t.describe("%d idle vehicles%s, each subscribed to its tile", len(idle.Vehicles), kind)
	edges, err := t.builds(a, defaultZoom)
	if err != nil {
		return err
	}
	others, err := t.peers(a, peers...)
	if err != nil {
		return err
	}
	for _, c := range append(edges, others...) {
		if c.servers == nil { // it is not our process
			continue
		}
		f, err := t.growth(c, len(idle.Vehicles), func() error { return t.join(c, idle) })
		if err != nil {
			return err
		}
		t.row.Figures = append(t.row.Figures, f)
	}
	t.memoryWithin(otherBuild, 1.1)
	return nil
}

func (t *trial) memoryWithin(other string, limit float64) {
	if peer, _ := t.row.figure(other); peer.PerClient > 0 {
		t.row.atMost("× the memory of "+other, t.row.Figures[0].PerClient/peer.PerClient, limit)
	}
}

func (t *trial) memory() error {
	err := t.idleVehicles(access{}, 10000, "", floor, mosquitto, stock)
	t.memoryWithin(stock, 0.25)
	return err
}

func (t *trial) sessionMemory(secure, lasting bool) (err error) {
	a, kind := access{}, ""
	if secure {
		if a, err = t.secure(); err != nil {
			return err
		}
		kind = " on TLS"
	}
	if a.Lasting = lasting; lasting {
		kind += " with lasting sessions"
	}
	if err := t.idleVehicles(a, 5000, kind, floor, mosquitto); err != nil {
		return err
	}
	t.row.atMost("KB for each", t.row.Figures[0].PerClient, 20)
	return nil
}

// withTraces gives a report seven approaches of ten points each.
func withTraces(r *client.Report) {
	at := geo.Position{Latitude: r.Latitude, Longitude: r.Longitude}
	for road := range 7 {
		var trace client.Path
		for point := 1.0; point <= 10; point++ {
			east, north := math.Sincos(0.9*float64(road) + 0.05*point)
			trace = append(trace, geo.Shift(at, 40*point*east, 40*point*north))
		}
		r.Traces = append(r.Traces, trace)
	}
}

func (t *trial) eventMemory() error {
	places := scatter(t.scaled(5000), 1)
	t.describe("%d live events with seven traces of ten points; Mosquitto retains their packets", len(places))
	edge, err := t.edge(ours, defaultZoom)
	if err != nil {
		return err
	}
	own, err := t.growth(edge, len(places), func() error {
		_, err := reportAll(edge, setupWidth, places, withTraces)
		return err
	})
	if err != nil {
		return err
	}
	packet, err := livePacket(edge, places[0])
	if err != nil {
		return err
	}
	t.row.Figures = append(t.row.Figures, own, Figure{Contender: "the packet alone", PerClient: float64(len(packet)) / 1024})
	t.row.atMost("KB for each", own.PerClient, 4)
	if t.mosquitto == "" {
		return nil
	}
	peer, err := t.peer(mosquitto, access{})
	if err != nil {
		return err
	}
	retained, err := t.growth(peer, len(places), func() error { return retain(peer, places, packet) })
	t.row.Figures = append(t.row.Figures, retained)
	return err
}

// livePacket returns a warning that a vehicle gets when it subscribes at a place.
func livePacket(c *contender, at geo.Position) ([]byte, error) {
	vehicle, err := dialer{}.dialMQTT(c.mqtt, "vehicle", topicAt(at))
	if err != nil {
		return nil, err
	}
	defer vehicle.Close()
	kind, body, err := vehicle.readPacket()
	if err != nil {
		return nil, fmt.Errorf("no live warning: %w", err)
	}
	_, payload, err := splitPublish(appendPacket(nil, kind, body))
	return payload, err
}

func retain(c *contender, places []geo.Position, packet []byte) error {
	publisher, err := dialer{}.dialMQTT(c.mqtt, "publisher", "")
	if err != nil {
		return err
	}
	defer publisher.Close()
	var all []byte
	for i, p := range places {
		all = appendPacket(all, publish|retainFlag, append(appendString(nil, topicAt(p)+"/"+strconv.Itoa(i)), packet...))
	}
	_, err = publisher.ask(append(all, pingreq, 0), pingresp)
	return err
}
