//go:build platform

package cluster_test

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// cable is a TCP link that can be cut.
type cable struct {
	address string
	mu      sync.Mutex
	cut     bool
	open    []net.Conn
}

func newCable(t *testing.T, to string) *cable {
	c := &cable{}
	c.address = rig.Forward(t, func() (net.Conn, error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.cut {
			return nil, net.ErrClosed
		}
		far, err := net.Dial("tcp", to)
		if err == nil {
			c.open = append(c.open, far)
		}
		return far, err
	})
	t.Cleanup(func() { c.set(true) })
	return c
}

func (c *cable) set(cut bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.open {
		conn.Close()
	}
	c.cut, c.open = cut, nil
}

// Each edge keeps its state in a NATS of its own, and the two are joined as leaf nodes.
func TestTwoEdgesAtABorderAndThroughAPartition(t *testing.T) {
	westTile := quadkey.At(bologna, 10)
	eastTile := quadkey.Tile{X: westTile.X + 1, Y: westTile.Y, Z: 10}
	border := geo.Position{Latitude: westTile.Center().Latitude, Longitude: westTile.Bound().Right()}
	justWest, justEast := geo.Destination(border, 270, 100), geo.Destination(border, 90, 50)

	leaf := testenv.FreeAddr(t)
	link := newCable(t, leaf)
	westNATS := startNATS(t, "west", "domain: west", fmt.Sprintf("leafnodes { listen: %q, no_advertise: true }", leaf))
	eastNATS := startNATS(t, "east", "domain: east", fmt.Sprintf(`leafnodes { remotes: [{url: "nats://%s"}] }`, link.address))
	west := rig.StartEdge(t, "--nats", westNATS.url, "--edge-name", "west", "--region", westTile.String())
	east := rig.StartEdge(t, "--nats", eastNATS.url, "--edge-name", "east", "--region", eastTile.String())
	hears := func(n float64) {
		testenv.Eventually(t, fmt.Sprint("each edge hears ", n), func() bool {
			return west.Metric("tilecast_stack_neighbours") == n && east.Metric("tilecast_stack_neighbours") == n
		})
	}
	hears(1)

	observer, err := nats.Connect(eastNATS.url)
	if err != nil {
		t.Fatal(err)
	}
	defer observer.Close()
	traffic, _ := observer.SubscribeSync("tilecast.federation.tile.>")
	_ = observer.Flush()

	atWest, atEast := newVehicle(t, quadkey.At(justWest, 15).Topic(), west.MQTT), newVehicle(t, quadkey.At(justEast, 15).Topic(), east.MQTT)
	report := func(e *rig.Edge, id string, at geo.Position, subCause int) string {
		return warningOf(insist([]rig.Site{e.Site}, http.MethodPost, "/v1/events", hazard(id, at, subCause)).JSON(), subCause)
	}
	expect := func(who string, v *vehicle, warnings ...string) {
		t.Helper()
		want := map[string]bool{}
		for _, w := range warnings {
			want[w] = true
		}
		testenv.Eventually(t, fmt.Sprint(who, " holds ", warnings), func() bool { return maps.Equal(v.holds(), want) })
	}

	report(west, "inland", westTile.Center(), 0)
	kept, cancelled := report(west, "kept", justWest, 0), report(west, "cancelled", justWest, 0)
	expect("the east", atEast, kept, cancelled)
	if held := east.Metric("tilecast_stack_events"); held != 2 || len(listed(t, east.Site)) != 0 {
		t.Errorf("the east holds %v events, want the two at the border, and none as its own", held)
	}
	_ = observer.Flush()
	subject := "tilecast.federation.tile." + strings.Join(strings.Split(eastTile.String(), ""), ".") + "."
	waiting, _, _ := traffic.Pending()
	for range max(waiting, 1) {
		if m, err := traffic.NextMsg(nats.DefaultTimeout); err != nil || !strings.HasPrefix(m.Subject, subject) {
			t.Errorf("on the east's NATS: %v, %v; want subjects under %s", m, err, subject)
		}
	}

	link.set(true)
	hears(0)
	updated, eastern := report(west, "kept", justWest, 3), report(east, "eastern", justEast, 0)
	west.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/cancelled", "")
	expect("the west, cut off,", atWest, updated)
	expect("the east, cut off,", atEast, kept, cancelled, eastern)

	link.set(false)
	expect("the west", atWest, updated, eastern)
	expect("the east", atEast, updated, eastern)

	// A cut too short for either to forget the other is mended by the gap that it leaves.
	link.set(true)
	brief := report(west, "brief", justWest, 0)
	link.set(false)
	expect("the east", atEast, updated, eastern, brief)
}
