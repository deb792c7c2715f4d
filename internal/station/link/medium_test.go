package link

import (
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/geo"
)

func east(metres float64) geo.Position {
	return geo.Destination(geo.Position{Latitude: 60, Longitude: 179.999}, 90, metres)
}

// line attaches antennas, and returns the first bytes of what each hears.
func line(config MediumConfig, metres ...float64) (*clock.Virtual, *Medium, []*Antenna, [][]byte) {
	c := clock.NewVirtual(time.Unix(0, 0))
	config.Clock = c
	m := NewMedium(config)
	var antennas []*Antenna
	heard := make([][]byte, len(metres))
	for i, at := range metres {
		antennas = append(antennas, m.Attach(east(at)))
		antennas[i].Listen(func(f Frame) { heard[i] = append(heard[i], f.Payload[0]) })
	}
	return c, m, antennas, heard
}

func send(t *testing.T, l Link, to Address, profile, mark byte) {
	t.Helper()
	if err := l.Send(Frame{Destination: to, Profile: profile, Payload: append([]byte{mark}, make([]byte, 299)...)}); err != nil {
		t.Fatal(err)
	}
}

func TestMediumRangeAirtimeAndLoad(t *testing.T) {
	c, _, antennas, heard := line(MediumConfig{Range: 300}, 0, 299.9, 300.1)
	send(t, antennas[0], Broadcast, 0, 1)
	const airtime = 496 * time.Microsecond // 40 µs and 57 symbols
	if c.Advance(airtime - 1); len(heard[1]) != 0 {
		t.Fatal("heard before its end")
	}
	if c.Advance(1); len(heard[0]) != 0 || len(heard[1]) != 1 || len(heard[2]) != 0 {
		t.Fatalf("heard %v", heard)
	}
	for i, want := range []time.Duration{airtime, airtime, 0} {
		if got := antennas[i].Load().Busy; got != want {
			t.Errorf("antenna %d was busy for %v, want %v", i, got, want)
		}
	}
	antennas[2].Move(east(10))
	antennas[1].Close()
	send(t, antennas[0], Broadcast, 0, 2)
	if c.Advance(time.Second); len(heard[1]) != 1 || len(heard[2]) != 1 {
		t.Fatalf("after moving and closing, heard %v", heard)
	}
}

func TestMediumSendsTheUrgentFirst(t *testing.T) {
	c, _, antennas, heard := line(MediumConfig{}, 0, 10)
	for mark, profile := range []byte{2, 3, 2, 0} {
		send(t, antennas[0], Broadcast, profile, byte(mark))
	}
	if c.Advance(time.Second); !slices.Equal(heard[1], []byte{0, 3, 2, 1}) {
		t.Errorf("heard %v", heard[1])
	}
}

func TestMediumCollidesOnlyHiddenSenders(t *testing.T) {
	for far, want := range map[float64]int{450: 2, 800: 0} {
		c, _, antennas, heard := line(MediumConfig{Collisions: true}, 0, 400, far)
		send(t, antennas[0], Broadcast, 0, 1)
		send(t, antennas[2], Broadcast, 0, 2)
		if c.Advance(time.Second); len(heard[1]) != want {
			t.Errorf("senders %v m apart: heard %v", far, heard[1])
		}
	}
}

func TestMediumLosesBroadcastsAndRetriesUnicasts(t *testing.T) {
	c, _, antennas, heard := line(MediumConfig{Loss: 0.2}, 0, 10, 20)
	for range 1000 {
		send(t, antennas[0], Broadcast, 0, 1)
		send(t, antennas[0], antennas[1].Address(), 0, 2)
		c.Advance(time.Second)
	}
	unicasts := len(slices.DeleteFunc(heard[1], func(mark byte) bool { return mark != 2 }))
	if n := len(heard[2]); n < 760 || n > 840 || unicasts != 1000 || slices.Contains(heard[2], 2) {
		t.Errorf("%d broadcasts and %d unicasts of 1000 arrived", n, unicasts)
	}
}
