// Package guarantees holds an edge to docs/guarantees.md, docs/limits.md and docs/access.md.
package guarantees

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/paulmach/orb"
	"github.com/paulmach/orb/maptile"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/rig"
)

var (
	junction = geo.Position{Latitude: 44.50032, Longitude: 11.32107}
	morning  = time.Date(2027, 3, 1, 8, 0, 0, 0, time.UTC)
)

// hazard is a report at the junction, with any further members.
func hazard(id string, more ...string) string {
	return fmt.Sprintf(`{"id":%q,"latitude":44.50032,"longitude":11.32107,"relevanceDistance":2,"cause":94%s}`,
		id, strings.Join(append([]string{""}, more...), ","))
}

// circle is the model's area. Its tiles come from orb, not from the code under test.
type circle struct {
	center geo.Position
	radius float64
}

func levelsAt(p geo.Position, zoom int) []string {
	key := maptile.At(orb.Point{p.Longitude, p.Latitude}, maptile.Zoom(zoom)).Quadkey()
	levels := make([]string, zoom)
	for i := range levels {
		levels[i] = fmt.Sprint(key >> (2 * (zoom - 1 - i)) & 3)
	}
	return levels
}

// touches reports whether the circle, grown by margin, meets a tile below t that the levels name.
func (c circle) touches(t maptile.Tile, levels []string, margin float64) bool {
	b := t.Bound()
	nearest := geo.Position{Latitude: min(max(c.center.Latitude, b.Bottom()), b.Top()), Longitude: min(max(c.center.Longitude, b.Left()), b.Right())}
	if geo.Distance(c.center, nearest) > c.radius+margin {
		return false
	}
	if len(levels) == 0 || levels[0] == "#" {
		return true
	}
	for digit := range uint32(4) {
		child := maptile.New(2*t.X+digit&1, 2*t.Y+digit>>1, t.Z+1)
		if (levels[0] == "+" || levels[0] == fmt.Sprint(digit)) && c.touches(child, levels[1:], margin) {
			return true
		}
	}
	return false
}

// matches is MQTT's rule for a filter and a topic.
func matches(filter, name string) bool {
	levels := strings.Split(name, "/")
	wanted := strings.Split(filter, "/")
	for i, level := range wanted {
		if level == "#" {
			return true
		}
		if i == len(levels) || level != "+" && level != levels[i] {
			return false
		}
	}
	return len(wanted) == len(levels)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// subscribe requires that every filter is granted.
func subscribe(t *testing.T, w *rig.Wire, qos byte, filters ...string) {
	t.Helper()
	codes, err := w.Subscribe(qos, filters...)
	check(t, err)
	for i, code := range codes {
		if code != qos {
			t.Fatalf("%s: code %#x", filters[i], code)
		}
	}
}

func take(t *testing.T, w *rig.Wire) []packets.Packet {
	t.Helper()
	received, err := w.Take()
	check(t, err)
	return received
}

// lasting asks for a session that outlives its connection.
func lasting(id string) func(*packets.Packet) {
	return func(pk *packets.Packet) {
		pk.Connect.ClientIdentifier, pk.Connect.Clean = id, false
		pk.Properties.SessionExpiryInterval, pk.Properties.SessionExpiryIntervalFlag = 600, true
	}
}
