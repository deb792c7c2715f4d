package link

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/geo"
)

// MediumConfig describes a simulated channel.
type MediumConfig struct {
	Clock clock.Clock
	Range float64 // metres within which a frame is heard and sensed; 0 is 500
	Loss  float64 // the chance, 0 to 1, that one receiver misses one frame
	// Collisions makes a receiver lose frames that overlap, as those of two
	// senders do that cannot hear each other.
	Collisions bool
	Seed       uint64
}

// Medium is a radio channel in memory. A frame takes its [Airtime]; a sender
// waits until it senses no other, and repeats a unicast frame that was lost.
// On a virtual clock the same seed gives the same run.
type Medium struct {
	config MediumConfig

	mu       sync.Mutex
	watch    clock.Stopwatch
	random   *rand.Rand
	antennas []*Antenna
	places   [][3]float64 // of antennas, apart so that the search for receivers is one tight loop
	attached uint32
	counts   struct{ transmitted, received, lost, collided uint64 }
}

// Timing and limits of 802.11 on a 10 MHz channel (EN 302 663, annex B).
const (
	slot         = 13 * time.Microsecond
	sifs         = 32 * time.Microsecond
	retryLimit   = 7
	antennaQueue = 256
)

var accessCategories = [LowestProfile + 1]struct{ aifsn, window int }{{2, 3}, {3, 7}, {6, 15}, {9, 15}}

// NewMedium returns a channel with no station on it.
func NewMedium(config MediumConfig) *Medium {
	config.Clock = clock.OrSystem(config.Clock)
	if config.Range == 0 {
		config.Range = 500
	}
	return &Medium{config: config, watch: clock.NewStopwatch(config.Clock), random: rand.New(rand.NewPCG(config.Seed, 0x8947))}
}

// Counters returns how many frames were "transmitted", and how many receptions
// were "received", "lost" and "collided".
func (m *Medium) Counters() map[string]uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.counts
	return map[string]uint64{"transmitted": c.transmitted, "received": c.received, "lost": c.lost, "collided": c.collided}
}

// Antenna is one station's [Link] to a medium.
type Antenna struct {
	medium  *Medium
	address Address
	turn    sync.Mutex // held while receive runs

	// The medium's lock guards the rest.
	index     int // in the medium, or -1 once closed
	receive   func(Frame)
	queue     []Frame // by profile; not empty while an attempt is due
	retries   int
	since     time.Duration
	busy      time.Duration
	busyUntil time.Duration
	overlaps  uint32 // grows whenever two frames overlap here
}

// Attach adds a station at a position. Addresses follow the order of the calls.
func (m *Medium) Attach(at geo.Position) *Antenna {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.attached++
	a := &Antenna{medium: m, address: Address{0x02}, index: len(m.antennas), since: m.watch.Elapsed()}
	binary.BigEndian.PutUint32(a.address[2:], m.attached)
	m.antennas, m.places = append(m.antennas, a), append(m.places, earthCentred(at))
	return a
}

// earthCentred returns WGS84 Cartesian coordinates in metres. Within radio
// range, the straight line is as long as the geodesic.
func earthCentred(p geo.Position) [3]float64 {
	const equatorialRadius, eccentricitySquared = 6378137, 6.69437999014e-3
	sinLat, cosLat := math.Sincos(p.Latitude * math.Pi / 180)
	sinLon, cosLon := math.Sincos(p.Longitude * math.Pi / 180)
	n := equatorialRadius / math.Sqrt(1-eccentricitySquared*sinLat*sinLat)
	return [3]float64{n * cosLat * cosLon, n * cosLat * sinLon, n * (1 - eccentricitySquared) * sinLat}
}

// Move puts the antenna elsewhere.
func (a *Antenna) Move(to geo.Position) {
	a.medium.mu.Lock()
	defer a.medium.mu.Unlock()
	if a.index >= 0 {
		a.medium.places[a.index] = earthCentred(to)
	}
}

// Address implements [Link].
func (a *Antenna) Address() Address { return a.address }

// Listen implements [Link].
func (a *Antenna) Listen(receive func(Frame)) {
	a.medium.mu.Lock()
	defer a.medium.mu.Unlock()
	a.receive = receive
}

// Load implements [Link]. The antenna's own frames count as busy.
func (a *Antenna) Load() Load {
	a.medium.mu.Lock()
	defer a.medium.mu.Unlock()
	now := a.medium.watch.Elapsed()
	return Load{Busy: a.busy - max(a.busyUntil-now, 0), Observed: now - a.since, Wireless: true}
}

// Close takes the antenna off the medium.
func (a *Antenna) Close() error {
	m := a.medium
	m.mu.Lock()
	defer m.mu.Unlock()
	if a.index < 0 {
		return nil
	}
	last := len(m.antennas) - 1
	m.antennas[a.index], m.places[a.index] = m.antennas[last], m.places[last]
	m.antennas[a.index].index = a.index
	m.antennas[last] = nil
	m.antennas, m.places = m.antennas[:last], m.places[:last]
	a.index, a.receive, a.queue = -1, nil, nil
	return nil
}

// Send implements [Link].
func (a *Antenna) Send(f Frame) error {
	a.medium.mu.Lock()
	defer a.medium.mu.Unlock()
	switch {
	case a.index < 0:
		return ErrClosed
	case len(a.queue) >= antennaQueue:
		return ErrFull
	}
	f.Source, f.Profile, f.Payload = a.address, min(f.Profile, LowestProfile), bytes.Clone(f.Payload)
	at := len(a.queue)
	for at > 0 && a.queue[at-1].Profile > f.Profile {
		at--
	}
	a.queue = slices.Insert(a.queue, at, f)
	if len(a.queue) == 1 {
		a.contend()
	}
	return nil
}

// contend transmits the head of the queue if the channel is idle, and backs off
// for what remains.
func (a *Antenna) contend() {
	m := a.medium
	now := m.watch.Elapsed()
	if len(a.queue) > 0 && a.busyUntil <= now {
		if arrived := a.transmit(a.queue[0], now); arrived || a.retries == retryLimit {
			a.queue, a.retries = slices.Delete(a.queue, 0, 1), 0
		} else {
			a.retries++
		}
	}
	if len(a.queue) == 0 {
		return
	}
	category := accessCategories[a.queue[0].Profile]
	backoff := sifs + slot*time.Duration(category.aifsn+m.random.IntN(category.window+1))
	m.config.Clock.AfterFunc(a.busyUntil-now+backoff, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		a.contend()
	})
}

type reception struct {
	antenna  *Antenna
	overlaps uint32 // the antenna's count before the frame began
}

// transmit reports false for a unicast frame that will get no acknowledgement.
func (a *Antenna) transmit(f Frame, now time.Duration) bool {
	m := a.medium
	m.counts.transmitted++
	airtime := Airtime(len(f.Payload))
	end := now + airtime
	from, reach := m.places[a.index], m.config.Range*m.config.Range
	var receptions []reception
	for i := range m.places {
		to := &m.places[i]
		if x, y, z := to[0]-from[0], to[1]-from[1], to[2]-from[2]; x*x+y*y+z*z > reach {
			continue
		}
		other := m.antennas[i]
		before := other.overlaps
		if other.busyUntil > now && m.config.Collisions {
			other.overlaps++
		}
		if end > other.busyUntil {
			other.busy += end - max(now, other.busyUntil)
			other.busyUntil = end
		}
		switch {
		case other == a || other.receive == nil || f.Destination != Broadcast && f.Destination != other.address:
		case other.overlaps != before:
			m.counts.collided++
		case m.config.Loss > 0 && m.random.Float64() < m.config.Loss:
			m.counts.lost++
		default:
			receptions = append(receptions, reception{other, before})
		}
	}
	if len(receptions) > 0 {
		m.config.Clock.AfterFunc(airtime, func() { m.deliver(f, receptions) })
	}
	return f.Destination == Broadcast || len(receptions) > 0
}

func (m *Medium) deliver(f Frame, receptions []reception) {
	// All are judged before any is told: a receiver may answer at once.
	m.mu.Lock()
	receivers := make([]func(Frame), len(receptions))
	for i, r := range receptions {
		if r.antenna.overlaps != r.overlaps {
			m.counts.collided++
		} else if receivers[i] = r.antenna.receive; receivers[i] != nil {
			m.counts.received++
		}
	}
	m.mu.Unlock()
	for i, receive := range receivers {
		if receive != nil {
			turn := &receptions[i].antenna.turn
			turn.Lock()
			receive(f)
			turn.Unlock()
		}
	}
}
