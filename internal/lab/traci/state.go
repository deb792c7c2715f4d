package traci

import (
	"fmt"
	"math"
	"time"

	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/pkg/geo"
)

// What we subscribe to, in the order in which readResult reads it.
var (
	simulationVariables = []byte{varTime, varExpected, varDeparted}
	vehicleVariables    = []byte{varPosition, varSpeed, varAngle, varClass}
)

// state is what the subscriptions say after a step.
type state struct {
	time     float64
	expected int // vehicles on the road or still to come
	departed []string
	vehicles []Vehicle
}

// readStep reads the answer to a step: a result for each subscription. SUMO
// ends a vehicle's subscription when the vehicle arrives.
func (s *state) readStep(r *reply) {
	s.vehicles = s.vehicles[:0]
	for n := r.status(cmdStep).count(); n > 0 && r.err == nil; n-- {
		s.readResult(r)
	}
}

func (s *state) readResult(r *reply) {
	switch id, object := r.command().byte(), r.text(); id {
	case cmdSubscribeSim + responseOffset:
		r.expect("variable count", byte(len(simulationVariables)))
		s.time = r.subscribed(varTime).typed(typeDouble).double()
		s.expected = r.subscribed(varExpected).typed(typeInteger).integer()
		s.departed = r.subscribed(varDeparted).texts()
	case cmdSubscribeVehicle + responseOffset:
		r.expect("variable count", byte(len(vehicleVariables)))
		v := Vehicle{ID: object, Fix: position.Fix{Valid: true, Altitude: math.NaN()}}
		v.X, v.Y = r.subscribed(varPosition).typed(typePoint).double(), r.double()
		v.Fix.Speed = r.subscribed(varSpeed).typed(typeDouble).double()
		v.Fix.Heading = math.Mod(r.subscribed(varAngle).typed(typeDouble).double()+360, 360)
		v.Class = r.subscribed(varClass).typed(typeString).text()
		if v.X == invalid || v.Fix.Speed == invalid {
			v.Fix = position.Unavailable(time.Time{})
		}
		s.vehicles = append(s.vehicles, v)
	default:
		r.fail(fmt.Errorf("SUMO sent the result 0x%02x, to which we did not subscribe", id))
	}
}

// converted reads the answer to a conversion of coordinates.
func (r *reply) converted() geo.Position {
	longitude := r.value(cmdGetSimulation, varConvert).typed(typeLonLat).double()
	return geo.Position{Latitude: r.double(), Longitude: longitude}
}
