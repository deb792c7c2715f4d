package apps

import (
	"log/slog"
	"time"

	"github.com/tilecast/tilecast/internal/lab/traci"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/ca"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// listener is what an application wants to hear. Either may be nil.
type listener struct {
	// vehicle is called for each CAM from a vehicle.
	vehicle func(ldm.Station)
	// speedLimit is called for each new DENM with a limit, in metres a second.
	speedLimit func(float64)
}

// unit is a station with its antenna, on board or at the roadside.
type unit struct {
	*station.Station
	id      uint32
	antenna *link.Antenna
	fix     position.Fix
}

func (w *world) newUnit(config station.Config, at geo.Position, l listener) (*unit, error) {
	w.stations++
	u := &unit{id: w.stations, antenna: w.medium.Attach(at)}
	config.Clock, config.Log, config.ID, config.Link, config.CAMs = w.clock, slog.New(slog.DiscardHandler), u.id, u.antenna, true
	if l.vehicle != nil {
		config.OnCAM = func(other ldm.Station) {
			if other.Type != station.Roadside {
				l.vehicle(other)
			}
		}
	}
	if l.speedLimit != nil {
		config.OnWarning = func(warning station.Warning) {
			if warning.Outcome != den.New && warning.Outcome != den.Updated {
				return
			}
			if limit, ok := warning.DENM.Denm.Alacarte.Value.RoadWorks.Value.SpeedLimit.Get(); ok {
				l.speedLimit(float64(limit) / kmh)
			}
		}
	}
	var err error
	u.Station, err = station.New(config)
	return u, err
}

func (w *world) newVehicleUnit(v traci.Vehicle, l listener) (*unit, error) {
	config := station.Config{Type: station.PassengerCar}
	if v.Class == "emergency" {
		config.Type = its.TrafficParticipantTypeSpecialVehicle
		config.Vehicle = ca.Vehicle{Role: its.VehicleRoleEmergency, LightBar: true, Siren: true}
	}
	u, err := w.newUnit(config, v.Fix.Position, l)
	if err == nil {
		u.move(v.Fix)
	}
	return u, err
}

// addRoadsideUnit ends the run if it fails, and then the unit must not be used.
func (w *world) addRoadsideUnit(at geo.Position, l listener) *unit {
	u, err := w.newUnit(station.Config{Type: station.Roadside, Position: &at}, at, l)
	if w.fail(err); err == nil {
		w.roadside = append(w.roadside, u)
	}
	return u
}

func (u *unit) move(fix position.Fix) {
	u.fix = fix
	u.Move(fix)
}

func (u *unit) close() {
	u.Close()
	u.antenna.Close()
}

// speedLimitSender returns a function that sends a limit for a zone. Each DENM
// is an update of the one before, because receivers discard a repetition.
func (w *world) speedLimitSender(u *unit, zone geo.Area, limit its.SpeedLimit) func() error {
	const (
		roadworks = 3
		validity  = 2 * time.Second
	)
	var (
		originator = den.NewOriginator(its.StationId(u.id), 0, w.clock)
		action     its.ActionId
		expiry     time.Time
	)
	return func() (err error) {
		m := den.NewDENM(zone.Center, its.NewCause(roadworks, 0), geo.RelevanceDistanceFor(zone.A), w.clock.Now(), its.DeltaTimeSecond(validity.Seconds()))
		m.Denm.Alacarte.Present = true
		m.Denm.Alacarte.Value.RoadWorks.Set(its.RoadWorksContainerExtended{SpeedLimit: its.Some(limit)})
		if w.clock.Now().Before(expiry) {
			err = originator.Update(action, m)
		} else {
			action, err = originator.Trigger(m)
		}
		if err != nil {
			return err
		}
		expiry = den.Expiry(m)
		uper, err := m.AppendUPER(nil)
		if err != nil {
			return err
		}
		return u.Send(den.Broadcast(action, uper, zone))
	}
}
