// Package station assembles an ITS station, the same at the roadside, in a
// vehicle and in a simulation: a router with congestion control, the CA service,
// DEN and CP reception and the local dynamic map.
//
// A station has no goroutine of its own, so thousands fit in one process, and on
// a virtual clock they run the same each time.
package station

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync/atomic"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/station/ca"
	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

// The commonest types of station.
const (
	PassengerCar = its.TrafficParticipantTypePassengerCar
	Roadside     = its.TrafficParticipantTypeInfrastructure
)

// Config describes a station. Only ID and Type are always needed.
type Config struct {
	Clock clock.Clock
	Log   *slog.Logger

	ID uint32
	// Type Roadside stands still, and also gets the packets of areas that it is not in.
	Type     its.TrafficParticipantType
	Position *geo.Position // at the start; see Station.Move

	Link   link.Link // nil where there is no radio; the caller closes it
	MIB    router.MIB
	DCC    dcc.Algorithm
	Paused bool // start silent

	Signer   router.Signer   // nil sends unsigned
	Verifier router.Verifier // nil opens signed packets without a check
	Strict   bool            // drop all that is not verified

	// SkipDENMs is for a caller that judges DENMs itself. Their packets are still
	// verified, forwarded, returned by Accept and given to OnPacket, but the
	// station does not decode them: the LDM's events are the caller's to add and
	// remove, and OnWarning is never called.
	SkipDENMs bool
	// VehiclesNegate lets a vehicle negate the event of another station.
	VehiclesNegate bool

	CAMs    bool // run the CA service
	Vehicle ca.Vehicle

	// The callbacks run with no lock held, so they may call the station, and
	// several may run at once. They must not block: the radio waits for them.

	// Uplink gets a whole packet for each Send and each of the station's CAMs.
	Uplink func(port uint16, packet []byte)
	// OnPacket gets each packet that the radio delivers, repeated DENMs too.
	OnPacket func(router.Indication)
	// OnCAM gets a station each time that a CAM has updated it in the LDM.
	OnCAM func(ldm.Station)
	// TakesCPM may refuse a CPM, which then does not enter the LDM. It must not keep the message.
	TakesCPM func(*cpm.Message, *router.Indication) bool
	// OnObjects gets the objects that a CPM has updated in the LDM, with its packet.
	OnObjects func([]ldm.Object, router.Indication)
	// OnWarning gets each change of an event once, whichever paths bring it, one
	// at a time and in order.
	OnWarning func(Warning)
}

// Station is safe for concurrent use. It has all the methods of its router.
type Station struct {
	*router.Router
	LDM *ldm.Map

	config Config
	ca     *ca.Service // nil without CAMs

	warnings warnings

	badCAMs, badDENMs, badCPMs atomic.Uint64
}

// New starts a station. A callback may run before it returns, unless the clock is virtual.
func New(config Config) (*Station, error) {
	config.Clock = clock.OrSystem(config.Clock)
	if config.Verifier == nil {
		if config.Strict {
			return nil, errors.New("a strict station needs a verifier, or it would drop every packet")
		}
		config.Verifier = unchecked{}
	}
	if config.Position != nil {
		if err := config.Position.Validate(); err != nil {
			return nil, fmt.Errorf("the station's position: %w", err)
		}
	}
	var address geonet.Address
	if config.Type < 32 { // the address has five bits, the messages eight
		address.StationType = uint8(config.Type)
	}
	s := &Station{config: config, LDM: ldm.New(config.Clock)}
	var err error
	s.Router, err = router.New(router.Config{
		Clock: config.Clock, Log: config.Log, MIB: config.MIB, Link: config.Link, DCC: config.DCC,
		Address: address, Mobile: config.Type != Roadside, Overhear: config.Type == Roadside, Paused: config.Paused,
		Signer: config.Signer, Verifier: config.Verifier, Strict: config.Strict, Deliver: s.hear,
	})
	if err != nil {
		return nil, err
	}
	s.warnings.table = den.NewReceiver(den.ReceiverConfig{
		Clock: lockedClock{config.Clock, &s.warnings.mu}, MaxEvents: ldm.MaxEvents, VehiclesNegate: config.VehiclesNegate, Expired: s.expire,
	})
	if config.CAMs {
		s.ca = ca.New(ca.Config{
			Clock: config.Clock, Log: config.Log, StationID: config.ID, StationType: config.Type, Vehicle: config.Vehicle,
			Interval: func() time.Duration { return s.Congestion().Interval }, Send: s.sendCAM,
		})
	}
	if config.Position != nil {
		s.Move(position.Fix{Valid: true, Position: *config.Position, Altitude: math.NaN(), Heading: math.NaN()})
	}
	s.Start()
	return s, nil
}

// Move gives the station its latest fix. Without a valid one it sends nothing.
// On a simulated medium, the antenna moves too.
func (s *Station) Move(fix position.Fix) {
	if fix.Valid = fix.Valid && fix.Position.Validate() == nil; fix.Valid {
		if antenna, simulated := s.config.Link.(*link.Antenna); simulated {
			antenna.Move(fix.Position)
		}
		s.Router.Move(router.Motion{Time: fix.Time, Position: fix.Position, Speed: fix.Speed, Heading: fix.Heading})
	} else {
		s.LosePosition()
	}
	if s.ca != nil {
		s.ca.Move(fix)
	}
}

// SetVehicle changes what the CAMs say of the vehicle, such as that its siren is on.
func (s *Station) SetVehicle(v ca.Vehicle) {
	if s.ca != nil {
		s.ca.SetVehicle(v)
	}
}

// sendCAM uses the parameters of EN 302 637-2, clause 5.3.4.1, and DCC profile 2.
func (s *Station) sendCAM(cam []byte) error {
	return s.Send(router.Request{
		Type: geonet.SHB, BTP: btp.Header{DestinationPort: btp.PortCAM}, Payload: cam,
		TrafficClass: 2, Lifetime: time.Second, Key: "cam",
	})
}

// Send is the router's Send, and also gives the packet to Uplink, once and with
// its whole area. With an uplink, the station needs no radio.
func (s *Station) Send(request router.Request) error {
	if s.config.Uplink == nil {
		return s.Router.Send(request)
	}
	var radioErr error
	if s.config.Link != nil {
		radioErr = s.Router.Send(request)
	}
	if s.Paused() {
		return router.ErrPaused
	}
	packet, err := s.Build(request)
	if err != nil {
		return err
	}
	s.config.Uplink(request.BTP.DestinationPort, packet)
	return radioErr
}

// State is how a station is doing.
type State struct {
	router.State
	Radio            *link.State // nil without a link
	Congestion       dcc.State
	Stations, Events int // in the LDM
}

// State returns the present state.
func (s *Station) State() State {
	state := State{State: s.Router.State(), Congestion: s.Congestion()}
	state.Stations, state.Events = s.LDM.Len()
	if s.config.Link != nil {
		state.Radio = new(link.StateOf(s.config.Link))
	}
	return state
}

// Counters returns the counts of all the station's parts. Each name begins with
// its part: "gn_", "dcc_", "link_", "ca_", "den_", "cp_" or "ldm_".
func (s *Station) Counters() map[string]uint64 {
	counters := map[string]uint64{"ca_drop_malformed": s.badCAMs.Load(), "den_drop_malformed": s.badDENMs.Load(), "cp_drop_malformed": s.badCPMs.Load()}
	add := func(prefix string, part map[string]uint64) {
		for name, n := range part {
			counters[prefix+name] += n
		}
	}
	add("gn_", s.Router.Counters())
	add("dcc_", s.CongestionCounters())
	add("link_", link.Counters(s.config.Link))
	add("ldm_", s.LDM.Counters())
	add("ldm_", s.LDM.Objects.Counters())
	add("den_", s.warnings.table.Counters())
	if s.ca != nil {
		add("ca_", s.ca.Counters())
	}
	return counters
}

// Close stops the station's timers. It leaves the link open.
func (s *Station) Close() {
	if s.ca != nil {
		s.ca.Close()
	}
	s.Router.Close()
	s.warnings.table.Close()
}
