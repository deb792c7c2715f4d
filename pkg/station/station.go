// Package station is an ETSI ITS station for a program of your own: a
// GeoNetworking router with BTP, congestion control and signing, on an 802.11p
// radio, Ethernet or UDP. It sends and receives CAMs, DENMs, CPMs and any other
// BTP payload, and reads the same from a capture.
package station

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tilecast/tilecast/internal/position"
	core "github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// Roadside is the type of a roadside unit. It stands still, and also receives the
// packets of areas that it is not in.
const Roadside = its.TrafficParticipantTypeInfrastructure

// queueLength is how many packets wait for Receive: DENMs, and as many others.
const queueLength = 1024

// ErrClosed means that the station has been closed.
var ErrClosed = errors.New("the station is closed")

// Config describes a station. Link and Position are required.
type Config struct {
	// Link is ocb://wlan0?channel=180, eth://INTERFACE or udp://HOST:PORT?listen=ADDR.
	Link     string
	Position geo.Position
	Type     its.TrafficParticipantType
	// ID is the station id in its messages. Zero picks one at random.
	ID uint32
	// CAMs has the station send its own, by the standard's rules.
	CAMs bool
	// PKI is a folder of certificates and keys, as "tilecast pki init" makes. With
	// one, the station signs what it sends, and drops what does not verify. Without
	// one, it sends unsigned, and opens signed packets without a check.
	PKI string
	// Log may be nil.
	Log *slog.Logger
}

// Station is safe for concurrent use.
type Station struct {
	id         its.StationId
	kind       its.TrafficParticipantType
	core       *core.Station
	link       link.Link
	security   *security.Entity
	originator *den.Originator
	sending    sync.Mutex // keeps the revisions of a DENM in order

	denms, others chan arrival
	overflows     atomic.Uint64
	open          context.Context
	close         func() error
}

// arrival is decoded only once it is received, so that the radio does not wait for that.
type arrival struct {
	router.Indication
	at time.Time
}

// Open opens the link and starts the station. A link that fails later is opened
// again; meanwhile sending fails.
func Open(cfg Config) (*Station, error) {
	if cfg.Position == (geo.Position{}) {
		return nil, errors.New("the station needs a position: every packet states where it was sent from")
	}
	if cfg.ID == 0 {
		cfg.ID = 1 + rand.Uint32N(math.MaxUint32)
	}
	open, stop := context.WithCancel(context.Background())
	s := &Station{
		id: its.StationId(cfg.ID), kind: cfg.Type, open: open,
		denms: make(chan arrival, queueLength), others: make(chan arrival, queueLength),
		// Nothing is kept across restarts, so a fixed start would meet the last run's events.
		originator: den.NewOriginator(its.StationId(cfg.ID), its.SequenceNumber(rand.Uint32()), nil),
	}
	if err := s.start(cfg); err != nil {
		stop()
		return nil, err
	}
	s.close = sync.OnceValue(func() error {
		stop()
		s.core.Close()
		return s.link.Close()
	})
	return s, nil
}

func (s *Station) start(cfg Config) (err error) {
	if s.security, err = security.Load(s.open, security.Config{Dir: cfg.PKI, Signs: cfg.CAMs, Log: cfg.Log}); err != nil {
		return err
	}
	if s.link, err = link.Open(cfg.Link, link.Options{Log: cfg.Log}); err != nil {
		return err
	}
	s.core, err = core.New(core.Config{
		Log: cfg.Log, ID: cfg.ID, Type: cfg.Type, Position: &cfg.Position, Link: s.link, CAMs: cfg.CAMs, SkipDENMs: true,
		Signer: s.security.Signer(), Verifier: s.security.Verifier(), Strict: s.security.Strict(), OnPacket: s.enqueue,
	})
	if err != nil {
		return errors.Join(err, s.link.Close())
	}
	return nil
}

// ID returns the station id that its messages carry.
func (s *Station) ID() uint32 { return uint32(s.id) }

// Move gives the station its latest position, its speed in m/s and its heading in
// degrees clockwise from north. NaN is an unavailable speed or heading.
func (s *Station) Move(to geo.Position, speed, heading float64) error {
	if err := to.Validate(); err != nil {
		return fmt.Errorf("position: %w", err)
	}
	fix := position.At(time.Now(), to)
	fix.Speed, fix.Heading = speed, heading
	s.core.Move(fix)
	return nil
}

// enqueue never holds up the radio. In a full queue the oldest makes room.
func (s *Station) enqueue(in router.Indication) {
	queue, heard := s.others, arrival{in, time.Now()}
	if in.BTP.DestinationPort == btp.PortDENM {
		queue = s.denms
	}
	for {
		select {
		case queue <- heard:
			return
		default:
		}
		select {
		case <-queue:
			s.overflows.Add(1)
		default:
		}
	}
}

// Receive waits for the next packet. Each repetition of a DENM is a packet, but
// not a forwarded copy. Up to 1,024 DENMs wait, which come first, and as many other
// packets; beyond that the oldest is dropped, and counted as "drop_receive_queue_full".
func (s *Station) Receive(ctx context.Context) (Packet, error) {
	if s.open.Err() != nil {
		return Packet{}, ErrClosed
	}
	var next arrival
	select {
	case next = <-s.denms:
	default:
		select {
		case next = <-s.denms:
		case next = <-s.others:
		case <-s.open.Done():
			return Packet{}, ErrClosed
		case <-ctx.Done():
			return Packet{}, ctx.Err()
		}
	}
	return packetOf(&next.Indication, next.at), nil
}

// Counters returns what the station has sent, received and dropped, by name and reason.
func (s *Station) Counters() map[string]uint64 {
	all := s.core.Counters()
	for name, n := range s.security.Counters() {
		all["pki_"+name] = n
	}
	all["drop_receive_queue_full"] = s.overflows.Load()
	return all
}

// Close stops the station and closes its link. It cancels no DENM.
func (s *Station) Close() error { return s.close() }
