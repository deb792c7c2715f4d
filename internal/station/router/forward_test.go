package router

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
)

func algorithms(toward, inside Forwarding) func(*Config) {
	return func(c *Config) { c.MIB.TowardArea, c.MIB.InsideArea = toward, inside }
}

var everyAlgorithm = [][2]Forwarding{{Greedy, Simple}, {Greedy, Contention}, {Contention, Simple}, {Contention, Contention}}

func TestFiveInALine(t *testing.T) {
	twoHops := request(geonet.TSB, geo.Area{})
	twoHops.HopLimit = 2
	for _, pair := range everyAlgorithm {
		for name, c := range map[string]struct {
			request Request
			want    []int
		}{
			"shb":           {request(geonet.SHB, geo.Area{}), []int{0, 1, 0, 0, 0}},
			"tsb":           {request(geonet.TSB, geo.Area{}), []int{0, 1, 1, 1, 1}},
			"tsb of 2 hops": {twoHops, []int{0, 1, 1, 0, 0}},
			"gbc around":    {request(geonet.GBC, circle(0, 1300)), []int{0, 1, 1, 1, 0}},
			"gbc afar":      {request(geonet.GBC, circle(1400, 250)), []int{0, 0, 0, 1, 1}},
			"gbc rectangle": {request(geonet.GBC, geo.Area{Shape: geo.Rectangle, Center: at(1000, 0), A: 250, B: 5, Azimuth: 90}), []int{0, 0, 1, 1, 0}},
			"gbc ellipse":   {request(geonet.GBC, geo.Area{Shape: geo.Ellipse, Center: at(800, 0), A: 2000, B: 100}), []int{0, 0, 1, 0, 0}},
			"gac":           {request(geonet.GAC, circle(1400, 250)), []int{0, 0, 0, 1, 0}},
			"guc":           {unicast(geonet.Address{MID: geonet.MID{2, 0, 0, 0, 0, 5}}), []int{0, 0, 0, 0, 1}},
		} {
			t.Run(fmt.Sprint(name, pair), func(t *testing.T) {
				n, nodes := line(t, algorithms(pair[0], pair[1]), 0, 400, 800, 1200, 1600)
				nodes[0].send(c.request)
				n.Advance(5 * time.Second)
				n.expectDeliveries(c.want...)
				sent := n.sent(c.request.Type)
				for hops, hop := range sent {
					if !bytes.Equal(hop.frame.Payload[4:], sent[0].frame.Payload[4:]) || int(hop.Common.MaxHopLimit-hop.Basic.RemainingHopLimit) != hops {
						t.Errorf("hop %d is %x", hops, hop.frame.Payload)
					}
				}
			})
		}
	}
}

func TestTheFarthestWinsTheContention(t *testing.T) {
	n, nodes := line(t, nil, 0, 100, 450, 300)
	nodes[0].send(request(geonet.GBC, circle(0, 1000)))
	n.Advance(time.Second)
	n.expectDeliveries(0, 1, 1, 1)
	n.expectSenders(geonet.GBC, 0, 2)
	nodes[1].expectCount("drop_contention_lost", 1)
	nodes[0].expectCount("drop_own_packet", 1)
	sent := n.sent(geonet.GBC)
	// 100 ms, less 99 ms × 450 m / 1000 m
	if wait := sent[1].at.Sub(sent[0].at) - link.Airtime(len(sent[0].frame.Payload)); wait.Round(10*time.Microsecond) != 55450*time.Microsecond {
		t.Errorf("it waited %v", wait)
	}
	if lifetime := sent[1].Basic.Lifetime.Duration(); lifetime != 59*time.Second {
		t.Errorf("the copy lives %v", lifetime)
	}
}

func TestAWinnerThatCongestionControlHoldsStillGivesWay(t *testing.T) {
	n, nodes := line(t, func(c *Config) { c.DCC = dcc.Reactive }, 0, 300, 450)
	nodes[2].send(request(geonet.SHB, geo.Area{})) // closes its gate for 100 ms
	n.Advance(time.Millisecond)
	nodes[0].send(request(geonet.GBC, circle(0, 1000)))
	n.Advance(time.Second)
	n.expectSenders(geonet.GBC, 0, 1)
}

func TestGreedyTakesTheLongestStepAndAvoidsTheDeparted(t *testing.T) {
	n, nodes := line(t, func(c *Config) { c.Mobile = true }, 0, -100, 200, 450)
	nodes[0].send(request(geonet.GBC, circle(5000, 100)))
	nodes[3].antenna.Close()
	n.Advance(mobileSilence)
	nodes[0].send(request(geonet.GBC, circle(5000, 100)))
	for i, want := range []*node{nodes[3], nodes[2]} {
		if got := n.sent(geonet.GBC)[i].frame.Destination; got != want.antenna.Address() {
			t.Errorf("packet %d went to %v", i, got)
		}
	}
}

func TestStoreCarryForward(t *testing.T) {
	n, nodes := line(t, nil, 0, 3000)
	q := request(geonet.GBC, circle(3000, 100))
	q.TrafficClass = geonet.StoreCarryForward
	nodes[0].send(q)
	q.Lifetime = 5 * time.Second
	nodes[0].send(q)
	n.Advance(20 * time.Second)
	n.expectSenders(geonet.GBC)
	nodes[0].expectCount("drop_expired", 1)

	nodes[0].moveTo(at(2700, 0))
	n.Advance(4 * time.Second)
	n.expectDeliveries(0, 1)
	if left := nodes[1].got[0].Packet.Basic.Lifetime.Duration(); left > 40*time.Second || left < 36*time.Second {
		t.Errorf("%v are left of a minute", left)
	}
}

func TestBuffersDropTheirOldest(t *testing.T) {
	small := func(c *Config) {
		c.MIB.BroadcastBufferKB, c.MIB.UnicastBufferKB, c.MIB.LookupBufferKB, c.MIB.ContentionBufferKB = 2, 2, 2, 2
		c.Mobile = true
	}
	n, nodes := line(t, small, 0, 400)
	flood := func(q Request, class geonet.TrafficClass) {
		for i := range byte(10) {
			q.TrafficClass, q.Payload = class, []byte{i}
			nodes[0].send(q)
		}
	}
	flood(request(geonet.GBC, circle(0, 1000)), 0)
	n.Advance(time.Second)
	nodes[1].expectCount("drop_cbf_buffer_full", 2)

	nodes[1].got = nil
	nodes[1].moveTo(at(5000, 0))
	n.Advance(mobileSilence)
	flood(request(geonet.TSB, geo.Area{}), geonet.StoreCarryForward)
	flood(unicast(nodes[1].Address()), geonet.StoreCarryForward)
	flood(unicast(geonet.Address{MID: geonet.MID{2}}), 0)
	nodes[0].expectCount("drop_broadcast_buffer_full", 2)
	nodes[0].expectCount("drop_unicast_buffer_full", 2)
	nodes[0].expectCount("drop_lookup_buffer_full", 7)

	nodes[1].moveTo(at(400, 0))
	n.Advance(4 * time.Second)
	if n.expectDeliveries(0, 16); nodes[1].got[0].Payload[0] != 2 {
		t.Errorf("the first to arrive is number %d", nodes[1].got[0].Payload[0])
	}
}

func TestLookupGivesUp(t *testing.T) {
	n, nodes := line(t, nil, 0)
	nodes[0].send(unicast(geonet.Address{MID: geonet.MID{2}}))
	nodes[0].send(unicast(geonet.Address{MID: geonet.MID{2}}))
	n.Advance(time.Minute)
	if sent := n.sent(geonet.LSRequest); len(sent) != 11 || sent[10].at.Sub(sent[0].at) != 10*time.Second {
		t.Errorf("%d requests, want one and ten more, a second apart", len(sent))
	}
	nodes[0].expectCount("drop_lookup_failed", 2)
}

// Their sequence numbers wrap, too.
func TestABurstOfWarningsIsDeliveredOnce(t *testing.T) {
	n, nodes := line(t, nil, 0, 200, 400)
	nodes[0].sequence = 65500
	for range 100 {
		nodes[0].send(request(geonet.GBC, circle(0, 1000)))
	}
	n.Advance(5 * time.Second)
	n.expectDeliveries(0, 100, 100)
}

func TestForwardersRefuseTooMuch(t *testing.T) {
	n, nodes := line(t, func(c *Config) { c.MIB.MaxAreaKm2, c.MIB.MaxDataRateKB = 10, 1 }, 400)
	source := n.add(at(0, 0), nil)
	source.send(request(geonet.GBC, circle(0, 2000)))
	for range 30 {
		source.send(request(geonet.TSB, geo.Area{})) // 47 bytes
	}
	n.Advance(time.Second)
	n.expectDeliveries(31, 0)
	nodes[0].expectCount("drop_area_too_large", 1)
	nodes[0].expectCount("drop_data_rate", 9)
}

// TestTwoHundredStations reports, with -v, the figures of docs/station.md.
func TestTwoHundredStations(t *testing.T) {
	const warnings = 20
	run := func(pair [2]Forwarding) (delivery, transmissions float64, delay time.Duration) {
		n := newNetwork(t, link.MediumConfig{Loss: 0.1, Seed: 1})
		random := rand.New(rand.NewPCG(1, 2))
		area := geo.Area{Shape: geo.Rectangle, Center: at(3000, 0), A: 1000, B: 50, Azimuth: 90}
		source := n.add(at(0, 0), algorithms(pair[0], pair[1]))
		for len(n.nodes) < 200 {
			n.add(at(4000*random.Float64(), 30*random.Float64()-15), algorithms(pair[0], pair[1]))
		}
		n.Advance(8 * time.Second)
		for i := range byte(warnings) {
			q := request(geonet.GBC, area)
			q.Payload, q.HopLimit = append([]byte{i}, make([]byte, 120)...), 20
			source.send(q)
			sentAt := n.Now()
			n.Advance(time.Second)
			sent := n.sent(geonet.GBC)
			delay += sent[len(sent)-1].at.Sub(sentAt) / warnings
		}
		var inside, delivered float64
		for i, a := range n.nodes {
			seen := map[byte]bool{}
			for _, in := range a.got {
				seen[in.Payload[0]] = true
			}
			if area.Contains(a.motion.Position) {
				inside, delivered = inside+1, delivered+float64(len(seen))
			} else if len(a.got) > 0 {
				t.Errorf("%v: station %d is outside, and was warned", pair, i)
			}
			if len(seen) != len(a.got) {
				t.Errorf("%v: station %d got a packet twice", pair, i)
			}
		}
		return delivered / inside / warnings, float64(len(n.sent(geonet.GBC))) / warnings, delay
	}
	cost := map[[2]Forwarding]float64{}
	for _, pair := range everyAlgorithm {
		delivery, transmissions, delay := run(pair)
		t.Logf("toward %-6v inside %-6v: %.2f%% delivered, %.1f transmissions, the last after %v", pair[0], pair[1], 100*delivery, transmissions, delay.Round(time.Millisecond))
		if cost[pair] = transmissions; delivery < 0.98 {
			t.Error("too few were warned")
		}
	}
	standard := [2]Forwarding{Greedy, Contention}
	if _, again, _ := run(standard); again != cost[standard] {
		t.Errorf("the same run took %v transmissions, then %v", cost[standard], again)
	}
	if cost[standard] > cost[[2]Forwarding{Greedy, Simple}]/2 {
		t.Error("contention saves too little")
	}
}
