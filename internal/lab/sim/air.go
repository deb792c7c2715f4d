package sim

import (
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/obu"
)

// air lets a fleet share one real radio. All that a vehicle sends goes out on
// it, and all that it hears goes to every vehicle that it is for.
// Since a radio does not hear
// itself, the vehicles hear their neighbours over a channel in memory.
type air struct {
	radio    *link.Radio
	near     *link.Medium
	antennas sync.Map // of *antenna
}

func openAir(url string, log *slog.Logger) (*air, error) {
	radio, err := link.Open(url, link.Options{Log: log})
	if err != nil {
		return nil, err
	}
	a := &air{radio: radio, near: link.NewMedium(link.MediumConfig{})}
	radio.Listen(func(frame link.Frame) {
		area, hasArea := areaOf(frame.Payload)
		for each := range a.antennas.Range {
			// Every vehicle outside would forward it toward the area, where all have it already.
			if to := each.(*antenna); !hasArea || area.Contains(*to.at.Load()) {
				to.hear(frame)
			}
		}
	})
	return a, nil
}

// areaOf returns the area that a packet is for, if it has one.
func areaOf(packet []byte) (geo.Area, bool) {
	var p geonet.Packet
	err := p.UnmarshalBinary(packet)
	if err == nil && p.Basic.Secured {
		var body []byte
		if body, err = security.Open(p.Envelope); err == nil {
			err = p.UnmarshalBody(body)
		}
	}
	return p.Area.Geo(), err == nil && p.Common.Type.HasArea()
}

func (a *air) attach(at geo.Position) *antenna {
	attached := &antenna{air: a, near: a.near.Attach(at)}
	attached.move(at)
	return attached
}

// close adds the radio's counts to those given.
func (a *air) close(counters map[string]uint64) {
	_ = a.radio.Close()
	for name, n := range link.Counters(a.radio) {
		if n > 0 {
			counters["radio_"+name] += n
		}
	}
}

// antenna is one vehicle's obu.Modem.
type antenna struct {
	air  *air
	near *link.Antenna
	at   atomic.Pointer[geo.Position]

	mu      sync.Mutex
	receive func(obu.Frame)
}

func (a *antenna) Address() [6]byte { return a.near.Address() }

func (a *antenna) move(to geo.Position) {
	a.at.Store(&to)
	a.near.Move(to)
}

func (a *antenna) Send(f obu.Frame) error {
	frame := link.Frame{Destination: f.Destination, Profile: f.Priority, Payload: f.Packet}
	if err := a.air.radio.Send(frame); err != nil {
		return err
	}
	return a.near.Send(frame)
}

func (a *antenna) Listen(receive func(obu.Frame)) {
	a.mu.Lock()
	a.receive = receive
	a.mu.Unlock()
	a.near.Listen(a.hear)
	a.air.antennas.Store(a, nil)
}

func (a *antenna) hear(frame link.Frame) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.receive(obu.Frame{Source: frame.Source, Destination: frame.Destination, Packet: frame.Payload})
}

func (a *antenna) detach() {
	a.air.antennas.Delete(a)
	_ = a.near.Close()
}
