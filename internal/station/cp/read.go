package cp

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

// Perceived is an object of a CPM in plain units. NaN is unavailable.
type Perceived struct {
	// Station sent the CPM, and ID is its number for the object.
	Station  uint32
	ID       uint16
	Class    its.TrafficParticipantType
	Position geo.Position
	// Speed is in m/s. Heading, in degrees clockwise from north, is the way that it
	// moves, or at a standstill the way that it points.
	Speed, Heading float64
	Length, Width  float64
	// Measured is by the sender's clock.
	Measured time.Time
}

// After returns where the object is some time later, if it goes straight on.
func (o Perceived) After(d time.Duration) geo.Position {
	if math.IsNaN(o.Heading) || !(o.Speed >= standstill) {
		return o.Position
	}
	return geo.Destination(o.Position, o.Heading, o.Speed*d.Seconds())
}

// Objects yields the objects of a CPM, each with whether it has an id and a position.
func Objects(m *cpm.Message) iter.Seq2[Perceived, bool] {
	return func(yield func(Perceived, bool) bool) {
		management := &m.Payload.ManagementContainer
		latitude, longitude, located := management.ReferencePosition.Degrees()
		origin, at := geo.Position{Latitude: latitude, Longitude: longitude}, management.ReferenceTime.Time()
		for i := range m.Payload.CpmContainers {
			objects := m.Payload.CpmContainers[i].ContainerData.PerceivedObjectContainer.PerceivedObjects
			for j := range objects {
				o, ok := read(&objects[j], origin, at)
				if o.Station = uint32(m.Header.StationId); !yield(o, ok && located) {
					return
				}
			}
		}
	}
}

func read(p *its.PerceivedObject, origin geo.Position, at time.Time) (Perceived, bool) {
	x, y := p.Position.XCoordinate.Value, p.Position.YCoordinate.Value
	o := Perceived{
		ID: uint16(p.ObjectId.Value), Class: classOf(p.Classification.Value), Position: geo.Shift(origin, float64(x)/100, float64(y)/100),
		Length: metresOf(p.ObjectDimensionX), Width: metresOf(p.ObjectDimensionY),
		Measured: at.Add(time.Duration(p.MeasurementDeltaTime) * time.Millisecond),
	}
	if o.Speed, o.Heading = motionOf(&p.Velocity.Value); math.IsNaN(o.Heading) && p.Angles.Present {
		o.Heading = headingOf(p.Angles.Value.ZAngle)
	}
	inRange := min(x, y) > its.CartesianCoordinateLargeNegativeOutOfRange && max(x, y) < its.CartesianCoordinateLargePositiveOutOfRange
	return o, p.ObjectId.Present && inRange
}

func motionOf(v *its.Velocity3dWithConfidence) (speed, heading float64) {
	speed, heading = math.NaN(), math.NaN()
	switch x, y := v.CartesianVelocity.XVelocity.Value, v.CartesianVelocity.YVelocity.Value; {
	case v.Choice == its.Velocity3dWithConfidencePolarVelocity:
		if speed, _ = v.PolarVelocity.VelocityMagnitude.SpeedValue.MetresPerSecond(); speed >= standstill {
			heading = headingOf(v.PolarVelocity.VelocityDirection)
		}
	case v.Choice == its.Velocity3dWithConfidenceCartesianVelocity && max(x, y) != its.VelocityComponentValueUnavailable:
		east, north := float64(x)/100, float64(y)/100
		speed, heading = math.Hypot(east, north), course(east, north)
	}
	return speed, heading
}

func headingOf(angle its.CartesianAngle) float64 {
	if angle.Value == its.CartesianAngleValueUnavailable {
		return math.NaN()
	}
	return float64((4500-int(angle.Value))%3600) / 10
}

func metresOf(d its.Optional[its.ObjectDimension]) float64 {
	if !d.Present || d.Value.Value == its.ObjectDimensionValueUnavailable {
		return math.NaN()
	}
	return float64(d.Value.Value) / 10
}

// classOf returns the likeliest class. A group counts as pedestrians.
func classOf(classes its.ObjectClassDescription) its.TrafficParticipantType {
	if len(classes) == 0 {
		return its.TrafficParticipantTypeUnknown
	}
	class := slices.MaxFunc(classes, func(a, b its.ObjectClassWithConfidence) int {
		return cmp.Compare(a.Confidence%its.ConfidenceLevelUnavailable, b.Confidence%its.ConfidenceLevelUnavailable)
	}).ObjectClass
	switch vru := class.VruSubClass; {
	case class.Choice == its.ObjectClassVehicleSubClass:
		return class.VehicleSubClass
	case class.Choice == its.ObjectClassGroupSubClass, vru.Choice == its.VruProfileAndSubprofilePedestrian:
		return its.TrafficParticipantTypePedestrian
	case vru.BicyclistAndLightVruVehicle >= its.VruSubProfileBicyclistWheelchairUser && vru.BicyclistAndLightVruVehicle <= its.VruSubProfileBicyclistPersonalTransporter:
		return its.TrafficParticipantTypeLightVruVehicle
	case vru.Choice == its.VruProfileAndSubprofileBicyclistAndLightVruVehicle:
		return its.TrafficParticipantTypeCyclist
	case vru.Motorcyclist == its.VruSubProfileMotorcyclistMoped:
		return its.TrafficParticipantTypeMoped
	case vru.Choice == its.VruProfileAndSubprofileMotorcyclist:
		return its.TrafficParticipantTypeMotorcycle
	case vru.Choice == its.VruProfileAndSubprofileAnimal:
		return its.TrafficParticipantTypeAnimal
	}
	return its.TrafficParticipantTypeUnknown
}
