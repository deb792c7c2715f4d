package obu_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/obu"
)

func Example() {
	cfg := obu.Defaults()
	cfg.Broker = "mqtt://localhost:1883"
	cfg.OnWarning = func(w obu.Warning) { fmt.Println(w) }
	vehicle, err := obu.New(cfg)
	if err != nil {
		log.Fatal(err)
	}
	vehicle.Move(obu.At(geo.Position{Latitude: 44.50032, Longitude: 11.32107})) // and again with each fix

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := vehicle.Run(ctx); err != nil {
		log.Print(err)
	}
}

// cable is a Modem that is joined to one other.
type cable struct {
	end     byte
	in, out chan obu.Frame
}

func (c cable) Address() [6]byte { return [6]byte{2, 0, 0, 0, 0, c.end} }

func (c cable) Send(frame obu.Frame) error {
	frame.Packet = slices.Clone(frame.Packet)
	c.out <- frame
	return nil
}

func (c cable) Listen(receive func(obu.Frame)) {
	go func() {
		for frame := range c.in {
			receive(frame)
		}
	}()
}

// A car that has broken down warns the one that follows it, with no network.
func ExampleVehicle_Report() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	warnings := make(chan obu.Warning, 1)
	start := func(modem obu.Modem, at geo.Position) *obu.Vehicle {
		cfg := obu.Defaults()
		cfg.Modem, cfg.OnWarning = modem, func(w obu.Warning) { warnings <- w }
		vehicle, err := obu.New(cfg)
		if err != nil {
			log.Fatal(err)
		}
		fix := obu.At(at)
		fix.Heading = 90
		vehicle.Move(fix)
		go func() { _ = vehicle.Run(ctx) }()
		return vehicle
	}
	a, b := make(chan obu.Frame, 100), make(chan obu.Frame, 100)
	here := geo.Position{Latitude: 44.50032, Longitude: 11.32107}
	start(cable{1, a, b}, here)
	broken := start(cable{2, b, a}, geo.Destination(here, 90, 150))

	cause, _ := its.ParseCause("stationaryVehicle")
	if _, err := broken.Report(obu.Hazard{Cause: cause, Relevance: geo.LessThan200m}); err != nil {
		log.Print(err)
		return
	}
	w := <-warnings
	fmt.Printf("%s in %.0f m, ahead: %v\n", w.Cause.Name(), w.Distance, w.Ahead)
	// Output: stationaryVehicle in 150 m, ahead: true
}
