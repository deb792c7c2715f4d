// Package router is a GeoNetworking router (ETSI EN 302 636-4-1) with BTP on
// top. Clause numbers are those of V1.4.1.
//
// A router has no goroutine: it acts within its callers' calls, its link's
// callback and its clock's timers. On a virtual clock it is repeatable.
package router

import (
	"encoding/binary"
	"log/slog"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
)

// Config describes a router. Its zero value is one without a radio.
type Config struct {
	Clock clock.Clock
	Log   *slog.Logger
	MIB   MIB // the zero value is DefaultMIB

	// Link is nil where packets are only built and accepted.
	Link link.Link
	DCC  dcc.Algorithm

	// Address takes the link's address if its MID is zero. Unless it is Manual,
	// it changes when a neighbour has the same.
	Address geonet.Address
	Mobile  bool
	// Paused starts the router as Pause leaves it.
	Paused bool

	Signer   Signer   // nil sends unsigned
	Verifier Verifier // nil cannot read signed packets
	Strict   bool     // drop all that is not Verified

	// Overhear also delivers the GBC packets of areas that the station is not in.
	Overhear bool
	// Deliver gets each packet heard that is for this station. It may call the router.
	Deliver func(Indication)
}

// Motion is where the station is, and how it moves.
type Motion struct {
	Time     time.Time // of the fix
	Position geo.Position
	Speed    float64 // m/s; NaN if unknown
	Heading  float64 // degrees; NaN if unknown
}

// TimeAt returns the time to state for the position. One that has not been renewed
// for a second (a mast, a parked car) or that bears another time (a recorded
// track) holds now: a source that loses its fix says so.
func (m Motion) TimeAt(now time.Time) time.Time {
	if age := now.Sub(m.Time); age >= 0 && age < time.Second {
		return m.Time
	}
	return now
}

// Router is safe for concurrent use.
type Router struct {
	config Config
	mib    MIB
	gate   *dcc.Gate // nil without a link

	mu             sync.Mutex
	watch          clock.Stopwatch
	random         *rand.Rand
	address        geonet.Address
	motion         Motion
	located        bool
	paused, closed bool
	sequence       uint16
	counts         counts
	table          locationTable
	// announced are the vectors of the last single-hop packets, to know their echo.
	announced     [16]geonet.LongPositionVector
	announcements int

	beaconDue   time.Duration
	beaconTimer clock.Timer
	repetitions map[uint64]*repetition
	lookups     map[geonet.MID]*lookup

	awaitingLookup, unicasts, broadcasts, contending buffer
	carryTimer                                       clock.Timer
	carryDue, carriedAt                              time.Duration
}

// New returns a router that is ready to send once it has a position. It hears
// nothing until Start.
func New(config Config) (*Router, error) {
	if config.MIB == (MIB{}) {
		config.MIB = DefaultMIB()
	}
	mib := config.MIB
	if err := mib.Validate(); err != nil {
		return nil, err
	}
	config.Clock = clock.OrSystem(config.Clock)
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	r := &Router{
		config: config, mib: mib, address: config.Address, paused: config.Paused,
		watch: clock.NewStopwatch(config.Clock), table: newLocationTable(mib),
		repetitions: map[uint64]*repetition{}, lookups: map[geonet.MID]*lookup{},
	}
	r.awaitingLookup.init(mib.LookupBufferKB, ErrLookupBufferFull, &r.counts)
	r.unicasts.init(mib.UnicastBufferKB, ErrUnicastBufferFull, &r.counts)
	r.broadcasts.init(mib.BroadcastBufferKB, ErrBroadcastBufferFull, &r.counts)
	r.contending.init(mib.ContentionBufferKB, ErrContentionBufferFull, &r.counts)

	own := link.RandomAddress()
	if config.Link != nil {
		own, r.gate = config.Link.Address(), dcc.New(config.Clock, config.Link, config.DCC)
	}
	if r.address.MID == (geonet.MID{}) {
		r.address.MID = geonet.MID(own)
	}
	// Stations differ in their jitter, and a simulation is the same each time.
	r.random = rand.New(rand.NewPCG(binary.BigEndian.Uint64(append(own[:], 0, 0)), uint64(config.Clock.Now().UnixNano())))
	// Neighbours remember the numbers that were used before a restart.
	r.sequence = uint16(r.random.Uint32())
	return r, nil
}

// Start listens on the link, and begins to send beacons.
func (r *Router) Start() {
	if r.config.Link == nil {
		return
	}
	r.config.Link.Listen(r.receive)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.mib.BeaconInterval > 0 {
		r.beaconTimer = r.after(r.jitter(), r.beacon)
	}
}

// after runs f under the lock, unless the router has closed by then.
func (r *Router) after(d time.Duration, f func(now time.Duration)) clock.Timer {
	due := r.watch.Elapsed() + d
	return r.config.Clock.AfterFunc(d, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if !r.closed {
			f(r.watch.Reached(due))
		}
	})
}

func stop(t clock.Timer) {
	if t != nil {
		t.Stop()
	}
}

func (r *Router) jitter() time.Duration {
	return time.Duration(r.random.Int64N(int64(r.mib.BeaconJitter) + 1))
}

// beacon is clause 10.2.3. Each SHB has moved beaconDue on.
func (r *Router) beacon(now time.Duration) {
	if now >= r.beaconDue {
		r.beaconDue = now + r.mib.BeaconInterval + r.jitter()
		if r.located && !r.paused {
			p := r.newPacket(geonet.Beacon, r.motion)
			if r.counts.drop(r.emit(&p, r.motion.Position, beaconKey, false, now)) == nil {
				r.counts.beacons++
			}
		}
	}
	r.beaconTimer = r.after(r.beaconDue-now, r.beacon)
}

// Move sets the station's position. One that is not on the Earth is a lost fix.
func (r *Router) Move(m Motion) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.motion, r.located = m, m.Position.Validate() == nil
}

// LosePosition says that the station does not know where it is. Until the next
// Move it sends and forwards nothing that needs a position, and takes itself to
// be inside the area of every packet that it hears.
func (r *Router) LosePosition() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.located = false
}

func (r *Router) vector(m Motion) geonet.LongPositionVector {
	v := geonet.LongPositionVector{
		Address: r.address, Timestamp: geonet.Timestamp(its.NewTimestamp(m.TimeAt(r.config.Clock.Now()))),
		Point: geonet.PointOf(m.Position), Accurate: true,
	}
	// The header has no value for "unavailable".
	if !math.IsNaN(m.Speed) {
		v.Speed = int16(min(max(math.Round(100*m.Speed), -16384), 16383))
	}
	if tenths := math.Mod(math.Round(10*m.Heading), 3600); !math.IsNaN(tenths) {
		v.Heading = uint16(tenths+3600) % 3600
	}
	return v
}

// Pause silences the station: what waits to be sent is dropped, and nothing is
// sent or forwarded until Resume. It goes on receiving, and repetitions keep
// their schedule.
func (r *Router) Pause() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.paused = true
	r.abandon(ErrPaused)
}

// Resume ends a pause.
func (r *Router) Resume() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.paused = false
}

// Paused reports whether the station is paused.
func (r *Router) Paused() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.paused
}

func (r *Router) abandon(reason Drop) {
	for _, b := range r.buffers() {
		for t := range b.all() {
			b.drop(t, reason)
		}
	}
	for _, l := range r.lookups {
		l.timer.Stop()
	}
	clear(r.lookups)
	if r.gate != nil {
		r.gate.Clear()
	}
}

func (r *Router) buffers() [4]*buffer {
	return [...]*buffer{&r.awaitingLookup, &r.unicasts, &r.broadcasts, &r.contending}
}

// Close stops every timer. It leaves the link open.
func (r *Router) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.abandon(ErrClosed)
	for _, repetition := range r.repetitions {
		repetition.timer.Stop()
	}
	clear(r.repetitions)
	stop(r.beaconTimer)
	stop(r.carryTimer)
	if r.gate != nil {
		r.gate.Close()
	}
}

// Address returns the station's GeoNetworking address.
func (r *Router) Address() geonet.Address {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.address
}

// MIB returns the settings in force.
func (r *Router) MIB() MIB { return r.mib }

// Congestion returns the state of congestion control.
func (r *Router) Congestion() dcc.State {
	if r.gate == nil {
		return dcc.State{Algorithm: dcc.Off}
	}
	return r.gate.State()
}

// CongestionCounters returns the counts of congestion control.
func (r *Router) CongestionCounters() map[string]uint64 {
	if r.gate == nil {
		return nil
	}
	return r.gate.Counters()
}

// State is what a router holds now.
type State struct {
	Paused, Located bool
	Sources         int // entries in the location table
	Neighbours      int
	Repetitions     int
	Buffered        int // packets
}

// State returns the present state.
func (r *Router) State() State {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.watch.Elapsed()
	s := State{Paused: r.paused, Located: r.located, Sources: r.table.sources.Len(now), Repetitions: len(r.repetitions)}
	for range r.table.inRange(now) {
		s.Neighbours++
	}
	for _, b := range r.buffers() {
		s.Buffered += b.packets.Len()
	}
	return s
}
