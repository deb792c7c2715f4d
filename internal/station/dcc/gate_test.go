package dcc

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/geo"
)

// channel is a link whose load the test sets.
type channel struct {
	link.Link
	clock *clock.Virtual
	wired bool
	ratio float64
	load  link.Load
	sent  []byte
}

func (c *channel) Send(f link.Frame) error {
	c.sent = append(c.sent, f.Payload[0])
	return nil
}

func (c *channel) Load() link.Load {
	now := time.Duration(c.clock.Now().UnixNano())
	c.load = link.Load{Busy: c.load.Busy + time.Duration(c.ratio*float64(now-c.load.Observed)), Observed: now, Wireless: !c.wired}
	return c.load
}

func newGate(algorithm Algorithm) (*Gate, *channel) {
	c := &channel{clock: clock.NewVirtual(time.Unix(0, 0))}
	return New(c.clock, c, algorithm), c
}

func packet(mark, profile byte) Packet {
	return Packet{Frame: link.Frame{Destination: link.Broadcast, Profile: profile, Payload: append([]byte{mark}, make([]byte, 299)...)}, Lifetime: time.Minute}
}

func send(t *testing.T, g *Gate, packets ...Packet) {
	t.Helper()
	for _, p := range packets {
		if err := g.Send(p); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAutoControlsOnlyARadioChannel(t *testing.T) {
	g, c := newGate(Auto)
	c.wired = true
	wired := New(c.clock, c, Auto)
	send(t, wired, packet(1, 2), packet(2, 2))
	if g.State().Algorithm != Adaptive || wired.State().Algorithm != Off || len(c.sent) != 2 {
		t.Errorf("radio %v, wire %v, sent %v", g.State().Algorithm, wired.State().Algorithm, c.sent)
	}
}

func TestReactiveMovesOneStateAtATime(t *testing.T) {
	g, c := newGate(Reactive)
	for i, step := range []struct {
		ratio float64
		want  time.Duration
	}{{0.29, 100}, {0.9, 200}, {0.9, 400}, {0.9, 500}, {0.59, 500}, {0.61, 1000}, {1, 1000}, {0, 500}, {0.45, 400}, {0.45, 400}, {0, 200}, {0, 100}, {0, 100}} {
		c.ratio = step.ratio
		if c.clock.Advance(sampleInterval); g.Interval() != step.want*time.Millisecond {
			t.Fatalf("step %d: %+v, want %d ms", i, g.State(), step.want)
		}
	}
}

func TestQueuesGoByPriorityAndDropTheExpired(t *testing.T) {
	g, c := newGate(Reactive)
	stale := packet(9, 3)
	stale.Lifetime = 250 * time.Millisecond
	send(t, g, packet(1, 2), stale, packet(5, 3), packet(3, 2), packet(4, 2), packet(2, 1))
	for i := range 5 {
		if len(c.sent) != i+1 {
			t.Fatalf("after %d intervals, sent %v", i, c.sent)
		}
		c.clock.Advance(100 * time.Millisecond)
	}
	if !slices.Equal(c.sent, []byte{1, 2, 3, 4, 5}) || g.Counters()["drop_expired"] != 1 {
		t.Errorf("sent %v, counters %v", c.sent, g.Counters())
	}
}

func TestANewWarningNeverWaitsBehindCAMs(t *testing.T) {
	g, c := newGate(Reactive)
	c.ratio = 1
	c.clock.Advance(time.Second)
	warning := packet(1, 1)
	warning.Urgent = true
	send(t, g, packet(2, 2), packet(2, 2), warning)
	if !slices.Equal(c.sent, []byte{2, 1}) {
		t.Fatalf("sent %v", c.sent)
	}
	// A flood is held to the budget, and what is left still goes first.
	send(t, g, slices.Repeat([]Packet{warning}, burstPackets)...)
	if len(c.sent) != 1+burstPackets {
		t.Fatalf("%d went at once", len(c.sent)-1)
	}
	if c.clock.Advance(2 * time.Second); !slices.Equal(c.sent[1+burstPackets:], []byte{1, 2}) {
		t.Errorf("then came %v", c.sent[1+burstPackets:])
	}
}

func TestEveryRepeatedWarningGetsItsTurn(t *testing.T) {
	g, c := newGate(Reactive)
	for range 4 { // thirty warnings a second, and room for ten
		for mark := range byte(30) {
			p := packet(mark, 1)
			p.Key, p.Lifetime = 1+uint64(mark), time.Second
			send(t, g, p)
		}
		c.clock.Advance(time.Second)
	}
	if slices.Sort(c.sent); len(slices.Compact(c.sent)) != 30 {
		t.Errorf("some never went: %v", c.sent)
	}
}

func TestQueueIsBoundedAndCanBeEmptied(t *testing.T) {
	g, c := newGate(Reactive)
	keyed := packet(1, 0)
	keyed.Key = 7
	send(t, g, append(slices.Repeat([]Packet{packet(1, 2)}, 1+QueueLimit+5), keyed)...)
	if !g.Withdraw(7) || g.State().Queued != QueueLimit || g.Counters()["drop_queue_full"] != 5 {
		t.Errorf("%+v, %v", g.State(), g.Counters())
	}
	g.Clear()
	if c.clock.Advance(time.Minute); len(c.sent) != 1 {
		t.Errorf("%d were sent", len(c.sent))
	}
}

// A hundred stations in range of each other offer twice what the channel holds.
func TestAdaptiveSettlesNearItsTarget(t *testing.T) {
	const stations = 100
	c := clock.NewVirtual(time.Unix(0, 0))
	medium := link.NewMedium(link.MediumConfig{Clock: c})
	var gates []*Gate
	for range stations {
		g := New(c, medium.Attach(geo.Position{}), Auto)
		gates = append(gates, g)
		p := packet(0, 2)
		p.Key = 1
		var offer func()
		offer = func() {
			send(t, g, p)
			c.AfterFunc(25*time.Millisecond, offer)
		}
		offer()
		c.Advance(time.Millisecond)
	}
	c.Advance(20 * time.Second)
	least, most := 1.0, 0.0
	observer := medium.Attach(geo.Position{})
	for range 10 {
		before := observer.Load()
		c.Advance(time.Second)
		ratio := (observer.Load().Busy - before.Busy).Seconds()
		least, most = min(least, ratio), max(most, ratio)
	}
	// LIMERIC's fixed point is a little below its target, so that it is stable.
	settled := TargetBusyRatio * stations * beta / (alpha + stations*beta)
	t.Logf("busy ratio %.3f to %.3f over ten seconds; target %.2f, fixed point %.3f", least, most, TargetBusyRatio, settled)
	if least < settled-0.03 || most > settled+0.03 {
		t.Error("it has not settled")
	}
	for i, g := range gates {
		if share := g.State().DutyCycle; math.Abs(share*stations/settled-1) > 0.15 {
			t.Errorf("station %d has a share of %.4f", i, share)
		}
	}
}
