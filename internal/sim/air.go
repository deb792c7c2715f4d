package sim

import (
	"fmt"
	"log/slog"
	"sync"

	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/geo"
)

// air lets a fleet share one real radio. All that a vehicle sends goes out on
// it, and all that it hears goes to every vehicle. Since a radio does not hear
// itself, the vehicles hear their neighbours over a channel in memory.
type air struct {
	radio    *link.Radio
	medium   *link.Medium
	antennas sync.Map // of *antenna
}

func openAir(url string, log *slog.Logger) (*air, error) {
	radio, err := link.Open(url, link.Options{Log: log})
	if err != nil {
		return nil, fmt.Errorf("--radio: %w", err)
	}
	a := &air{radio: radio, medium: link.NewMedium(link.MediumConfig{})}
	radio.Listen(func(frame link.Frame) {
		for each := range a.antennas.Range {
			each.(*antenna).hear(frame)
		}
	})
	return a, nil
}

func (a *air) attach(at geo.Position) *antenna {
	return &antenna{air: a, near: a.medium.Attach(at)}
}

// close adds the radio's counts to those given.
func (a *air) close(counters map[string]uint64) {
	_ = a.radio.Close()
	for name, n := range link.Counters(a.radio) {
		counters["radio_"+name] += n
	}
}

// antenna is one vehicle's obu.Modem.
type antenna struct {
	air  *air
	near *link.Antenna

	mu      sync.Mutex
	receive func(packet []byte)
}

func (a *antenna) Send(packet []byte, priority uint8) error {
	frame := link.Frame{Destination: link.Broadcast, Profile: priority, Payload: packet}
	if err := a.air.radio.Send(frame); err != nil {
		return err
	}
	return a.near.Send(frame)
}

func (a *antenna) Listen(receive func(packet []byte)) {
	a.mu.Lock()
	a.receive = receive
	a.mu.Unlock()
	a.near.Listen(a.hear)
	a.air.antennas.Store(a, nil)
}

func (a *antenna) hear(frame link.Frame) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.receive(frame.Payload)
}

func (a *antenna) detach() {
	a.air.antennas.Delete(a)
	_ = a.near.Close()
}
