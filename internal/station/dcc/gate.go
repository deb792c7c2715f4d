// Package dcc is decentralized congestion control (ETSI TS 102 687 V1.2.1): a
// gate before the link that spaces a station's packets by the channel's load.
package dcc

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/link"
)

// QueueLimit is the most packets that wait in each queue.
const QueueLimit = 1024

// An urgent packet passes a closed gate while this budget lasts, so a flood of
// warnings cannot switch congestion control off.
const (
	burstPackets = 20
	burstRefill  = 500 * time.Millisecond // for each packet
)

// ErrClosed is returned by a gate that was closed.
var ErrClosed = errors.New("congestion control has stopped")

// Packet is a frame that waits for its turn. The gate may keep its payload.
type Packet struct {
	link.Frame
	Lifetime time.Duration // after which it is dropped unsent
	// Urgent puts a new warning before all that waits, and through a closed gate.
	Urgent bool
	// Key, unless 0, names what the packet is about. A later packet with the
	// same key takes its place in the queue.
	Key uint64
}

type waiting struct {
	Packet
	expires time.Duration
}

// State describes the channel and the gate.
type State struct {
	Algorithm Algorithm     `json:"algorithm"`           // never Auto
	BusyRatio float64       `json:"busyRatio"`           // of the last 100 ms; 0 while Off
	Estimated bool          `json:"estimated"`           // from frames, for want of a survey
	Level     string        `json:"level,omitempty"`     // the reactive state
	DutyCycle float64       `json:"dutyCycle,omitempty"` // that the adaptive algorithm permits
	Interval  time.Duration `json:"-"`                   // between packets like the last
	Queued    int           `json:"queued"`
}

// Gate is safe for concurrent use, and has no goroutine of its own.
type Gate struct {
	clock     clock.Clock
	link      link.Link
	algorithm Algorithm
	control   controller // nil while Off

	mu        sync.Mutex
	watch     clock.Stopwatch
	closed    bool
	queues    [1 + link.LowestProfile + 1][]waiting // urgent, then by profile
	load      link.Load
	busyRatio float64
	airtime   time.Duration // of the last packet
	passedAt  time.Duration
	opensAt   time.Duration
	burstAt   time.Duration // when the burst budget will be whole again
	sampler   clock.Timer
	opener    clock.Timer
	counts    struct{ sent, delayed, burst, expired, full, superseded, withdrawn, failed uint64 }
}

// New returns a gate before l. A nil clock is the system's.
func New(c clock.Clock, l link.Link, algorithm Algorithm) *Gate {
	c = clock.OrSystem(c)
	g := &Gate{clock: c, link: l, algorithm: algorithm, watch: clock.NewStopwatch(c), load: l.Load()}
	switch {
	case algorithm == Reactive:
		g.control = &reactive{}
	case algorithm == Adaptive, algorithm == Auto && g.load.Wireless:
		g.algorithm, g.control = Adaptive, newAdaptive()
	default:
		g.algorithm = Off
		return g
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sampler = c.AfterFunc(sampleInterval, g.sample)
	return g
}

// Send transmits p now, and returns the link's error, or queues it.
func (g *Gate) Send(p Packet) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return ErrClosed
	}
	if g.control == nil {
		return g.transmit(p.Frame)
	}
	now := g.watch.Elapsed()
	switch {
	case now >= g.opensAt && g.queued() == 0:
	case p.Urgent && len(g.queues[0]) == 0 && g.burstAt-now <= (burstPackets-1)*burstRefill:
		g.burstAt = max(g.burstAt, now) + burstRefill
		g.counts.burst++
		g.counts.superseded += g.remove(p.Key)
	default:
		g.enqueue(waiting{p, now + p.Lifetime}, now)
		g.release(now)
		return nil
	}
	return g.pass(p.Frame, now)
}

func (g *Gate) transmit(f link.Frame) error {
	err := g.link.Send(f)
	if err != nil {
		g.counts.failed++
	} else {
		g.counts.sent++
	}
	return err
}

// pass transmits and closes the gate (equation B.1).
func (g *Gate) pass(f link.Frame, now time.Duration) error {
	err := g.transmit(f)
	if err == nil {
		g.airtime, g.passedAt = link.Airtime(len(f.Payload)), now
		g.opensAt = max(g.opensAt, now+g.control.pause(g.airtime))
	}
	return err
}

func (g *Gate) enqueue(w waiting, now time.Duration) {
	g.counts.delayed++
	rank := 0
	if !w.Urgent {
		rank = 1 + int(min(w.Profile, link.LowestProfile))
	}
	// Keeping the place gives every repeated warning its turn on a full channel.
	for r := 0; r <= rank && w.Key != 0; r++ {
		if i := slices.IndexFunc(g.queues[r], func(old waiting) bool { return old.Key == w.Key }); i >= 0 {
			g.queues[r][i] = w
			g.counts.superseded++
			return
		}
	}
	g.counts.superseded += g.remove(w.Key)
	if len(g.queues[rank]) >= QueueLimit {
		g.expire(now)
	}
	if len(g.queues[rank]) >= QueueLimit {
		g.queues[rank] = slices.Delete(g.queues[rank], 0, 1)
		g.counts.full++
	}
	g.queues[rank] = append(g.queues[rank], w)
}

func (g *Gate) removeIf(unwanted func(waiting) bool) uint64 {
	before := g.queued()
	for i := range g.queues {
		g.queues[i] = slices.DeleteFunc(g.queues[i], unwanted)
	}
	return uint64(before - g.queued())
}

func (g *Gate) remove(key uint64) uint64 {
	if key == 0 {
		return 0
	}
	return g.removeIf(func(w waiting) bool { return w.Key == key })
}

func (g *Gate) expire(now time.Duration) {
	g.counts.expired += g.removeIf(func(w waiting) bool { return w.expires < now })
}

func (g *Gate) queued() (n int) {
	for _, queue := range g.queues {
		n += len(queue)
	}
	return n
}

// release lets the most urgent packet through an open gate, and sets the timer
// for the next.
func (g *Gate) release(now time.Duration) {
	if now >= g.opensAt {
		g.expire(now)
	}
	for i := range g.queues {
		for len(g.queues[i]) > 0 && now >= g.opensAt {
			f := g.queues[i][0].Frame
			g.queues[i] = slices.Delete(g.queues[i], 0, 1)
			_ = g.pass(f, now) // counted, and nobody waits for the answer
		}
	}
	if g.opener != nil {
		g.opener.Stop()
		g.opener = nil
	}
	if g.queued() > 0 {
		due := g.opensAt
		g.opener = g.clock.AfterFunc(due-now, func() {
			g.mu.Lock()
			defer g.mu.Unlock()
			g.release(g.watch.Reached(due))
		})
	}
}

func (g *Gate) sample() {
	load := g.link.Load() // may ask the kernel, so not under the lock
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return
	}
	g.sampler = g.clock.AfterFunc(sampleInterval, g.sample)
	busy, observed := load.Busy-g.load.Busy, load.Observed-g.load.Observed
	sameCounters := load.Estimated == g.load.Estimated && busy >= 0 && observed > 0 // a reopened radio starts anew
	g.load = load
	if !sameCounters {
		return
	}
	g.busyRatio = min(float64(busy)/float64(observed), 1)
	before := g.control.pause(g.airtime)
	g.control.measure(g.busyRatio)

	// Equation B.2: what is left of the pause stretches as the whole would.
	now := g.watch.Elapsed()
	if after := g.control.pause(g.airtime); after != before && g.opensAt > now {
		left := time.Duration(float64(g.opensAt-now) * float64(after) / float64(before))
		g.opensAt = min(max(now+left, g.passedAt+shortestPause), g.passedAt+longestPause)
		g.release(now)
	}
}

// Withdraw drops the waiting packet with a key, and reports whether there was one.
func (g *Gate) Withdraw(key uint64) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	n := g.remove(key)
	g.counts.withdrawn += n
	return n > 0
}

// Clear drops all that waits.
func (g *Gate) Clear() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.counts.withdrawn += g.removeIf(func(waiting) bool { return true })
}

// Interval returns the least time between packets like the last one sent.
func (g *Gate) Interval() time.Duration { return g.State().Interval }

// State returns the present state.
func (g *Gate) State() State {
	g.mu.Lock()
	defer g.mu.Unlock()
	s := State{Algorithm: g.algorithm, BusyRatio: g.busyRatio, Estimated: g.load.Estimated, Queued: g.queued()}
	if g.control != nil {
		s.Interval = g.control.pause(g.airtime)
		g.control.describe(&s)
	}
	return s
}

// Counters returns the counts of packets by name.
func (g *Gate) Counters() map[string]uint64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	c := g.counts
	return map[string]uint64{
		"sent": c.sent, "delayed": c.delayed, "burst": c.burst,
		"drop_expired": c.expired, "drop_queue_full": c.full, "drop_superseded": c.superseded,
		"drop_withdrawn": c.withdrawn, "drop_link_failed": c.failed,
	}
}

// Close drops all that waits and stops the timers. It leaves the link open.
func (g *Gate) Close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
	g.counts.withdrawn += g.removeIf(func(waiting) bool { return true })
	for _, timer := range []clock.Timer{g.sampler, g.opener} {
		if timer != nil {
			timer.Stop()
		}
	}
}
