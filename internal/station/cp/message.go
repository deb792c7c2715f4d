package cp

import (
	"math"
	"slices"
	"time"

	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

// Sizes in bytes. A test holds the encoder to them.
const (
	// maxMessage leaves room in a frame of 1,500 for the headers, a signature and a certificate.
	maxMessage = 1100
	// messageOverhead is a CPM with every container and no object, and objectSize
	// an object with every field that describe sets.
	messageOverhead = 48
	objectSize      = 29
	// oldEnough is the objectAge, in milliseconds, that stands for any greater.
	oldEnough = 1500
)

func objectsPerMessage(maxSDU int) int {
	return max((min(maxSDU-btp.HeaderLen, maxMessage)-messageOverhead)/objectSize, 1)
}

// encode makes the CPMs of some of a frame's objects. Each can be read without the others.
func (s *Service) encode(src *source, tracks []*track, describeSensor bool) (messages [][]byte) {
	parts := slices.Collect(slices.Chunk(tracks, s.perMessage))
	if len(parts) == 0 {
		parts = [][]*track{nil}
	}
	for i, part := range parts {
		m := cpm.Message{Header: its.NewHeader(its.MessageIdCpm, s.station)}
		management := &m.Payload.ManagementContainer
		management.ReferenceTime = src.measured
		management.ReferencePosition = its.NewReferencePosition(src.origin.Latitude, src.origin.Longitude)
		if len(parts) > 1 {
			management.SegmentationInfo.Set(cpm.MessageSegmentationInfo{TotalMsgNo: cpm.CardinalNumber3b(len(parts)), ThisMsgNo: cpm.OrdinalNumber3b(i + 1)})
		}
		containers := append(make(cpm.WrappedCpmContainers, 0, 3), cpm.WrappedCpmContainer{ContainerId: cpm.OriginatingRsuContainerID})
		if describeSensor && i == 0 {
			c := cpm.WrappedCpmContainer{ContainerId: cpm.SensorInformationContainerID}
			c.ContainerData.SensorInformationContainer = cpm.SensorInformationContainer{{SensorId: src.number, ShadowingApplies: true}}
			containers = append(containers, c)
		}
		if len(part) > 0 {
			s.scratch = s.scratch[:0]
			for _, t := range part {
				s.scratch = append(s.scratch, describe(t, src.arrived))
			}
			c := cpm.WrappedCpmContainer{ContainerId: cpm.PerceivedObjectContainerID}
			c.ContainerData.PerceivedObjectContainer = cpm.PerceivedObjectContainer{
				NumberOfPerceivedObjects: its.CardinalNumber1B(min(len(src.seen), math.MaxUint8)), PerceivedObjects: s.scratch,
			}
			containers = append(containers, c)
		}
		m.Payload.CpmContainers = containers
		if wire, err := m.AppendUPER(make([]byte, 0, 2*messageOverhead+len(part)*objectSize)); err == nil {
			messages = append(messages, wire)
		} else {
			s.counts["drop_not_encoded"]++ // the frame was not valid
		}
	}
	return messages
}

// describe states an object as of the CPM's reference time. A frame gives no confidences.
func describe(t *track, at time.Duration) (o its.PerceivedObject) {
	coordinate := func(metres float64) its.CartesianCoordinateWithConfidence {
		return its.CartesianCoordinateWithConfidence{Value: its.CartesianCoordinateLarge(math.Round(metres * 100)), Confidence: its.CoordinateConfidenceUnavailable}
	}
	component := func(speed float64) its.VelocityComponent {
		return its.VelocityComponent{Value: its.VelocityComponentValue(math.Round(speed * 100)), Confidence: its.SpeedConfidenceUnavailable}
	}
	o.ObjectId.Set(t.id)
	o.Position.XCoordinate, o.Position.YCoordinate = coordinate(t.X), coordinate(t.Y)
	o.ObjectAge.Set(its.DeltaTimeMilliSecondSigned(min((at - t.first).Milliseconds(), oldEnough)))
	if !math.IsNaN(t.VX) {
		o.Velocity.Set(its.Velocity3dWithConfidence{
			Choice:            its.Velocity3dWithConfidenceCartesianVelocity,
			CartesianVelocity: its.VelocityCartesian{XVelocity: component(t.VX), YVelocity: component(t.VY)},
		})
	}
	if !math.IsNaN(t.Heading) { // a CartesianAngle runs anticlockwise from east
		yaw := its.CartesianAngleValue(its.NewHeadingValue(90 - t.Heading))
		o.Angles.Set(its.EulerAnglesWithConfidence{ZAngle: its.CartesianAngle{Value: yaw, Confidence: its.AngleConfidenceUnavailable}})
	}
	o.ObjectDimensionX, o.ObjectDimensionY = dimension(t.Length), dimension(t.Width)
	if t.Class != its.TrafficParticipantTypeUnknown {
		o.Classification.Set(its.ObjectClassDescription{{ObjectClass: objectClass(t.Class), Confidence: its.ConfidenceLevelUnavailable}})
	}
	return o
}

// dimension rounds up to decimetres, as the data dictionary asks. Sensors write 0 for unknown.
func dimension(metres float64) its.Optional[its.ObjectDimension] {
	if !(metres > 0) {
		return its.Optional[its.ObjectDimension]{}
	}
	decimetres := min(max(math.Ceil(metres*10-1e-3), 1), float64(its.ObjectDimensionValueOutOfRange))
	return its.Some(its.ObjectDimension{Value: its.ObjectDimensionValue(decimetres), Confidence: its.ObjectDimensionConfidenceUnavailable})
}

func objectClass(class its.TrafficParticipantType) its.ObjectClass {
	var vru its.VruProfileAndSubprofile
	switch class {
	case its.TrafficParticipantTypePedestrian:
		vru.Choice = its.VruProfileAndSubprofilePedestrian
	case its.TrafficParticipantTypeCyclist:
		vru.Choice, vru.BicyclistAndLightVruVehicle = its.VruProfileAndSubprofileBicyclistAndLightVruVehicle, its.VruSubProfileBicyclistBicyclist
	case its.TrafficParticipantTypeLightVruVehicle:
		vru.Choice, vru.BicyclistAndLightVruVehicle = its.VruProfileAndSubprofileBicyclistAndLightVruVehicle, its.VruSubProfileBicyclistEScooter
	case its.TrafficParticipantTypeMoped:
		vru.Choice, vru.Motorcyclist = its.VruProfileAndSubprofileMotorcyclist, its.VruSubProfileMotorcyclistMoped
	case its.TrafficParticipantTypeMotorcycle:
		vru.Choice, vru.Motorcyclist = its.VruProfileAndSubprofileMotorcyclist, its.VruSubProfileMotorcyclistMotorcycle
	case its.TrafficParticipantTypeAnimal:
		vru.Choice = its.VruProfileAndSubprofileAnimal
	default:
		return its.ObjectClass{Choice: its.ObjectClassVehicleSubClass, VehicleSubClass: class}
	}
	return its.ObjectClass{Choice: its.ObjectClassVruSubClass, VruSubClass: vru}
}
