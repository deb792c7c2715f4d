package ca

import (
	"math"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// Vehicle is what a CAM says beside the fix. Its zero value is an ordinary
// vehicle of unknown size.
type Vehicle struct {
	Length, Width float64 // metres; 0 is unavailable
	Lights        its.ExteriorLights
	// Role chooses the special vehicle container, for the seven roles that have one.
	Role            its.VehicleRole
	LightBar, Siren bool
	// Special is sent in place of the container that Role would give. Dangerous
	// goods need it, for their class has no value for "unknown".
	Special *its.SpecialVehicleContainer
}

func (s *Service) message(detailed bool) its.CAM {
	fix := s.fix
	cam := its.CAM{Header: its.NewHeader(its.MessageIdCam, its.StationId(s.config.StationID))}
	cam.Cam.GenerationDeltaTime = its.NewTimestamp(router.Motion{Time: fix.Time}.TimeAt(s.config.Clock.Now())).DeltaTime()
	parameters := &cam.Cam.CamParameters
	parameters.BasicContainer = its.BasicContainer{
		StationType:       s.config.StationType,
		ReferencePosition: its.NewReferencePositionWithConfidence(fix.Position.Latitude, fix.Position.Longitude),
	}
	parameters.BasicContainer.ReferencePosition.Altitude.AltitudeValue = its.NewAltitudeValue(fix.Altitude)
	if s.roadside() {
		parameters.HighFrequencyContainer.Choice = its.HighFrequencyContainerRsuContainerHighFrequency
		return cam
	}
	parameters.HighFrequencyContainer.Choice = its.HighFrequencyContainerBasicVehicleContainerHighFrequency
	parameters.HighFrequencyContainer.BasicVehicleContainerHighFrequency = s.vehicle.highFrequency(fix)
	if detailed {
		parameters.LowFrequencyContainer.Set(its.LowFrequencyContainer{
			Choice: its.LowFrequencyContainerBasicVehicleContainerLowFrequency,
			BasicVehicleContainerLowFrequency: its.BasicVehicleContainerLowFrequency{
				VehicleRole: s.vehicle.Role, ExteriorLights: s.vehicle.Lights, PathHistory: s.path.history(fix.Position, s.due),
			},
		})
		parameters.SpecialVehicleContainer = s.vehicle.special()
	}
	return cam
}

func (v Vehicle) highFrequency(fix position.Fix) its.BasicVehicleContainerHighFrequency {
	direction := its.DriveDirectionUnavailable
	if fix.Speed > 0 {
		direction = its.DriveDirectionForward // the heading is that of the motion
	}
	return its.BasicVehicleContainerHighFrequency{
		Heading:        its.NewHeading(fix.Heading),
		Speed:          its.NewSpeed(fix.Speed),
		DriveDirection: direction,
		VehicleLength: its.VehicleLength{
			VehicleLengthValue:                decimetres(v.Length, its.VehicleLengthValueOutOfRange, its.VehicleLengthValueUnavailable),
			VehicleLengthConfidenceIndication: its.VehicleLengthConfidenceIndicationUnavailable,
		},
		VehicleWidth:             decimetres(v.Width, its.VehicleWidthOutOfRange, its.VehicleWidthUnavailable),
		LongitudinalAcceleration: its.AccelerationComponent{Value: its.AccelerationValueUnavailable, Confidence: its.AccelerationConfidenceUnavailable},
		Curvature:                its.Curvature{CurvatureValue: its.CurvatureValueUnavailable, CurvatureConfidence: its.CurvatureConfidenceUnavailable},
		CurvatureCalculationMode: its.CurvatureCalculationModeUnavailable,
		YawRate:                  its.YawRate{YawRateValue: its.YawRateValueUnavailable, YawRateConfidence: its.YawRateConfidenceUnavailable},
	}
}

// decimetres rounds up, as the data dictionary does for a vehicle's size.
func decimetres[T ~uint8 | ~uint16](metres float64, outOfRange, unavailable T) T {
	if !(metres > 0) {
		return unavailable
	}
	return T(min(max(math.Ceil(10*metres-1e-9), 1), float64(outOfRange)))
}

// special follows table 5 of clause 7.4.
func (v Vehicle) special() its.Optional[its.SpecialVehicleContainer] {
	if v.Special != nil {
		return its.Some(*v.Special)
	}
	var signals its.LightBarSirenInUse
	if v.LightBar {
		signals |= its.LightBarSirenInUseLightBarActivated
	}
	if v.Siren {
		signals |= its.LightBarSirenInUseSirenActivated
	}
	var c its.SpecialVehicleContainer
	switch v.Role {
	case its.VehicleRolePublicTransport:
		c.Choice = its.SpecialVehicleContainerPublicTransportContainer
	case its.VehicleRoleSpecialTransport:
		c.Choice, c.SpecialTransportContainer.LightBarSirenInUse = its.SpecialVehicleContainerSpecialTransportContainer, signals
	case its.VehicleRoleRoadWork:
		c.Choice, c.RoadWorksContainerBasic.LightBarSirenInUse = its.SpecialVehicleContainerRoadWorksContainerBasic, signals
	case its.VehicleRoleRescue:
		c.Choice, c.RescueContainer.LightBarSirenInUse = its.SpecialVehicleContainerRescueContainer, signals
	case its.VehicleRoleEmergency:
		c.Choice, c.EmergencyContainer.LightBarSirenInUse = its.SpecialVehicleContainerEmergencyContainer, signals
	case its.VehicleRoleSafetyCar:
		c.Choice, c.SafetyCarContainer.LightBarSirenInUse = its.SpecialVehicleContainerSafetyCarContainer, signals
	default:
		return its.Optional[its.SpecialVehicleContainer]{}
	}
	return its.Some(c)
}

// A path has a point every 22.5 m and at each bend, and covers about 200 m.
const (
	pathStep   = 22.5 // metres
	pathBend   = 10.0 // degrees
	pathLength = 200  // metres
	pathPoints = 23   // the most that a CAM may hold
)

// path is where the vehicle has been, the latest point first.
type path []pathPoint

type pathPoint struct {
	position geo.Position
	heading  float64
	at       time.Duration
}

func (p *path) extend(fix position.Fix, now time.Duration) {
	if len(*p) > 0 {
		last := (*p)[0]
		distance := geo.Distance(last.position, fix.Position)
		if bend := distance > positionChange && turn(last.heading, fix.Heading) > pathBend; distance < pathStep && !bend {
			return
		}
	}
	*p = slices.Insert((*p)[:min(len(*p), pathPoints-1)], 0, pathPoint{fix.Position, fix.Heading, now})
}

// history gives each point relative to the one before it, and the first relative
// to the vehicle. It ends at a jump that is too long to state.
func (p path) history(from geo.Position, now time.Duration) its.Path {
	const longestDelta = int64(its.DeltaLatitudeUnavailable) - 1
	var history its.Path
	var covered float64
	for _, point := range p {
		north := int64(its.NewLatitude(point.position.Latitude)) - int64(its.NewLatitude(from.Latitude))
		east := int64(its.NewLongitude(point.position.Longitude)) - int64(its.NewLongitude(from.Longitude))
		if covered >= pathLength || max(north, -north, east, -east) > longestDelta {
			break
		}
		if north == 0 && east == 0 {
			continue
		}
		history = append(history, its.PathPoint{
			PathPosition: its.DeltaReferencePosition{
				DeltaLatitude: its.DeltaLatitude(north), DeltaLongitude: its.DeltaLongitude(east), DeltaAltitude: its.DeltaAltitudeUnavailable,
			},
			PathDeltaTime: its.Some(its.PathDeltaTime(min(max((now-point.at)/(10*time.Millisecond), 1), math.MaxUint16))),
		})
		covered += geo.Distance(from, point.position)
		from, now = point.position, point.at
	}
	return history
}
