//go:build platform && linux

package radio

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

// request sends its name as the payload.
func (n *node) request(name, transport, more string) {
	n.t.Helper()
	answer := n.ask(`{"transport":"GN_TRANSPORT_%s","btp":{"destinationPort":4000},"payload":%q%s}`, transport, base64.StdEncoding.EncodeToString([]byte(name)), more)
	if !strings.Contains(answer, "true") {
		n.t.Fatal(answer)
	}
}

func circle(metres, radius float64) string {
	at := east(metres)
	return fmt.Sprintf(`,"area":{"latitude":%v,"longitude":%v,"a":%v}`, at.Latitude, at.Longitude, radius)
}

// plug joins a node's "radio" to the air's "portN".
func plug(air, n *node, i int) {
	air.run("ip", "link add name port%d up type veth peer name radio address 02:00:00:00:00:0%[1]d netns %s", i, n.pid)
	n.run("ip", "link set radio up")
}

func TestFiveStationsInALine(t *testing.T) {
	testenv.Privileged(t)
	for _, algorithms := range []string{"toward-area=greedy,inside-area=cbf", "toward-area=cbf,inside-area=simple"} {
		t.Run(algorithms, func(t *testing.T) {
			// The kernel copies each frame to the ports of its sender's neighbours.
			air := newNode(t, nil)
			nodes := make([]*node, 5)
			for i := range nodes {
				nodes[i] = newNode(t, nil)
				plug(air, nodes[i], i)
			}
			neighbours := [][]int{{1}, {0, 2}, {1, 3}, {2, 4}, {3}}
			for i, n := range nodes {
				var mirrors string
				for _, other := range neighbours[i] {
					mirrors += fmt.Sprintf(" action mirred egress mirror dev port%d", other)
				}
				air.run("tc", "qdisc add dev port%d ingress", i)
				air.run("tc", "filter add dev port%d ingress protocol 0x8947 u32 match u32 0 0%s", i, mirrors)
				n.start("eth://radio", 400*i, "beacon-interval=100ms,beacon-jitter=10ms,"+algorithms)
			}
			for i, n := range nodes {
				testenv.Eventually(t, "a station knows its neighbours", func() bool { return n.ask("neighbours") == fmt.Sprint(len(neighbours[i])) })
			}

			cases := []struct {
				name, transport, more string
				want                  []int
			}{
				{"unicast", "GUC", `,"destination":"02:00:00:00:00:04"`, []int{4}},
				{"around", "GBC", circle(0, 1300), []int{1, 2, 3}},
				{"afar", "GBC", circle(1400, 250), []int{3, 4}},
				{"anycast", "GAC", circle(1400, 250), []int{3}},
				{"three hops", "TSB", `,"hopLimit":3`, []int{1, 2, 3}},
				{"one hop", "SHB", "", []int{1}},
			}
			for _, c := range cases {
				nodes[0].request(c.name, c.transport, c.more)
				for _, i := range c.want {
					nodes[i].await("got "+c.name, 1)
				}
			}
			// Once nothing contends, a packet that crosses the line each way has
			// every earlier copy before it.
			for round := 1; round <= 3; round++ {
				for _, n := range nodes {
					testenv.Eventually(t, "nothing contends", func() bool { return n.ask("buffered") == "0" })
				}
				nodes[0].request("east", "TSB", "")
				nodes[4].await("got east", round)
				nodes[4].request("west", "TSB", "")
				nodes[0].await("got west", round)
			}
			for _, c := range cases {
				for i, n := range nodes {
					if got := n.count("got " + c.name); got > 1 || got == 1 != slices.Contains(c.want, i) {
						t.Errorf("station %d got %q %d times", i, c.name, got)
					}
				}
			}
			if lookups := nodes[0].ask("gn_lookups"); lookups != "1" {
				t.Errorf("%s location lookups", lookups)
			}
		})
	}
}

func TestAnInterfaceThatGoesAwayIsReopened(t *testing.T) {
	testenv.Privileged(t)
	air, n := newNode(t, nil), newNode(t, nil)
	plug(air, n, 1)
	n.start("eth://radio", 0, "")
	for i, fault := range []struct{ cause, mend func() }{
		{func() { n.run("ip", "link set radio down") }, func() { n.run("ip", "link set radio up") }},
		{func() { air.run("ip", "link set port1 down") }, func() { air.run("ip", "link set port1 up") }},
		{func() { air.run("ip", "link del port1") }, func() { plug(air, n, 2) }},
	} {
		fault.cause()
		n.await("up false", i+1)
		fault.mend()
		n.await("up true", i+1)
	}
	air.start("eth://port2", 10, "")
	exchange(n, air)
}

func exchange(a, b *node) {
	a.t.Helper()
	a.request("ping", "SHB", "")
	b.await("got ping", 1)
	b.request("pong", "SHB", "")
	if a.await("got pong", 1); a.count("got ping") > 0 {
		a.t.Error("a station heard itself")
	}
}

func TestMulticast(t *testing.T) {
	testenv.Privileged(t)
	for _, header := range []string{"ethernet", "none"} {
		a, b := newNode(t, nil), newNode(t, nil)
		plug(a, b, 1)
		a.run("ip", "address add 10.0.0.1/24 dev port1")
		b.run("ip", "address add 10.0.0.2/24 dev radio")
		b.run("ip", "route add default dev radio")
		a.start("udp://239.118.122.97:8947?interface=port1&header="+header, 0, "")
		b.start("udp://239.118.122.97:8947?header="+header, 10, "")
		exchange(a, b)
	}
}

func TestErrorsSayWhatToDo(t *testing.T) {
	testenv.Privileged(t)
	for _, c := range []struct {
		url  string
		user *syscall.Credential
		up   bool
		want string
	}{
		{"eth://wlan7", nil, false, `no interface "wlan7", only lo`},
		{"eth://lo", nil, false, "ip link set lo up"},
		{"eth://lo", &syscall.Credential{Uid: 65534, Gid: 65534}, true, "CAP_NET_RAW"},
		{"ocb://lo", nil, true, "eth://"},
		{"udp://239.118.122.97:8947", nil, false, "interface=NAME"},
	} {
		n := newNode(t, c.user)
		if c.up {
			n.run("ip", "link set lo up")
		}
		if answer := n.ask("%s 0 ", c.url); !strings.Contains(answer, c.want) {
			t.Errorf("%s: %s, want %q", c.url, answer, c.want)
		}
	}
}
