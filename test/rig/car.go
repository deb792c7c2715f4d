package rig

import (
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
)

// CarsWarning is the packet of a car that has broken down, in a packet of the given type.
func CarsWarning(t testing.TB, id uint32, at geo.Position, kind geonet.Type) []byte {
	car, err := station.New(station.Config{ID: id, Type: station.PassengerCar, Position: &at})
	if err != nil {
		t.Fatal(err)
	}
	defer car.Close()
	m := den.NewDENM(at, its.NewCause(94, 2), geo.LessThan200m, time.Now(), 600)
	action, _ := den.NewOriginator(its.StationId(id), 5, nil).Trigger(m)
	uper, _ := m.AppendUPER(nil)
	request := den.Broadcast(action, uper, geo.NewCircle(at, 200))
	request.Type, request.Lifetime = kind, time.Minute
	packet, err := car.Build(request)
	if err != nil {
		t.Fatal(err)
	}
	return packet
}
