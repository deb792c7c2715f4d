package security

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// The ITS-AIDs of TS 102 965 that have rules of their own.
const (
	psidCAM        ieee1609.Psid = 36
	psidDENM       ieee1609.Psid = 37
	psidSPATEM     ieee1609.Psid = 137
	psidMAPEM      ieee1609.Psid = 138
	psidIVIM       ieee1609.Psid = 139
	psidCPM        ieee1609.Psid = 639
	psidManagement ieee1609.Psid = 141 // beacons, the location service, and unlisted ports
)

// service is what a BTP port carries.
type service struct {
	port uint16
	psid ieee1609.Psid
	name string
}

var services = []service{
	{btp.PortCAM, psidCAM, "cam"},
	{btp.PortDENM, psidDENM, "denm"},
	{btp.PortSPATEM, psidSPATEM, "spatem"},
	{btp.PortMAPEM, psidMAPEM, "mapem"},
	{btp.PortIVIM, psidIVIM, "ivim"},
	{btp.PortSREM, 140, "srem"},
	{0, psidManagement, "gn-management"},
	{btp.PortSSEM, 637, "ssem"},
	{btp.PortCPM, psidCPM, "cpm"},
}

func psidOf(port uint16) (psid ieee1609.Psid, listed bool) {
	for _, s := range services {
		if s.port == port {
			return s.psid, true
		}
	}
	return psidManagement, false
}

// causeBits are the causes of a DENM's SSP, from the top bit of the octet after
// the version (TS 103 831 clause 6.2.2.2). Version 1 has the first 24.
var causeBits = []its.CauseCodeType{
	1, 2, 3, 6, 9, 10, 11, 12,
	14, 15, 17, 18, 19, 26, 27, 91,
	92, 93, 94, 95, 96, 97, 98, 99,
	5, 7, 28, 100,
}

// camBits name the bits of a CAM's SSP (TS 103 900 clause 6.2.2.2).
var camBits = []string{
	"protectedZones", "publicTransport", "specialTransport", "dangerousGoods", "roadworks", "rescue", "emergency", "safetyCar",
	"closedLanes", "requestForRightOfWay", "requestForFreeCrossing", "noPassing", "noPassingForTrucks", "speedLimit",
}

const protectedZonesBit = 0

// ssp is a bitmap of service specific permissions, after an octet of version.
type ssp []byte

func (s ssp) has(bit int) bool { return 1+bit/8 < len(s) && s[1+bit/8]&(0x80>>(bit%8)) != 0 }

// allowsCause applies the cause's bit. A cause that has none in this SSP is left
// to tickets with no restriction at all.
func (s ssp) allowsCause(cause its.CauseCodeType) bool {
	if bit := slices.Index(causeBits, cause); bit >= 0 && 1+bit/8 < len(s) {
		return s.has(bit)
	}
	return len(s) >= 4 && s[1]&s[2]&s[3] == 0xFF
}

func sspOf(permission *ieee1609.PsidSsp) ssp {
	if permission.Ssp.Value.Choice == ieee1609.ServiceSpecificPermissionsBitmapSsp {
		return ssp(permission.Ssp.Value.BitmapSsp)
	}
	return permission.Ssp.Value.Opaque
}

// claim is what a message needs its signer to be allowed.
type claim struct {
	psid     ieee1609.Psid
	cause    its.Optional[its.CauseCodeType]
	camBits  uint16 // bit n is camBits[n]
	position its.Optional[geo.Position]
	// vehicleEvent and until are the action id and the end of a DENM that is not from the roadside.
	vehicleEvent its.Optional[its.ActionId]
	until        time.Time
}

// claimOf reads a DENM's cause or a CAM's role, and where the message says it is.
func claimOf(psid ieee1609.Psid, message []byte) (claim, error) {
	c := claim{psid: psid}
	var latitude, longitude float64
	switch psid {
	case psidDENM:
		var denm its.DENM
		if err := denm.Decode(message); err != nil {
			return c, err
		}
		if denm.Denm.Situation.Present {
			c.cause.Set(denm.Denm.Situation.Value.EventType.CcAndScc.Cause)
		}
		if management := &denm.Denm.Management; management.StationType != its.TrafficParticipantTypeInfrastructure {
			c.vehicleEvent.Set(management.ActionId)
			c.until = management.DetectionTime.Time().Add(management.ValidityDuration.Duration())
		}
		latitude, longitude, c.position.Present = denm.Denm.Management.EventPosition.Degrees()
	case psidCAM:
		var cam its.CAM
		if err := cam.Decode(message); err != nil {
			return c, err
		}
		c.camBits = camClaims(&cam.Cam.CamParameters)
		latitude, longitude, c.position.Present = cam.Cam.CamParameters.BasicContainer.ReferencePosition.Degrees()
	}
	c.position.Value = geo.Position{Latitude: latitude, Longitude: longitude}
	return c, nil
}

func camClaims(cam *its.CamParameters) (bits uint16) {
	special := &cam.SpecialVehicleContainer.Value // all but the chosen alternative are zero
	priority := special.EmergencyContainer.EmergencyPriority.Value
	rule := special.SafetyCarContainer.TrafficRule
	for bit, used := range [...]bool{
		cam.HighFrequencyContainer.RsuContainerHighFrequency.ProtectedCommunicationZonesRSU.Present,
		special.Choice == its.SpecialVehicleContainerPublicTransportContainer,
		special.Choice == its.SpecialVehicleContainerSpecialTransportContainer,
		special.Choice == its.SpecialVehicleContainerDangerousGoodsContainer,
		special.Choice == its.SpecialVehicleContainerRoadWorksContainerBasic,
		special.Choice == its.SpecialVehicleContainerRescueContainer,
		special.Choice == its.SpecialVehicleContainerEmergencyContainer,
		special.Choice == its.SpecialVehicleContainerSafetyCarContainer,
		special.RoadWorksContainerBasic.ClosedLanes.Present,
		priority&its.EmergencyPriorityRequestForRightOfWay != 0,
		priority&its.EmergencyPriorityRequestForFreeCrossingAtATrafficLight != 0,
		rule == its.Some(its.TrafficRuleNoPassing),
		rule == its.Some(its.TrafficRuleNoPassingForTrucks),
		special.SafetyCarContainer.SpeedLimit.Present,
	} {
		if used {
			bits |= 1 << bit
		}
	}
	return bits
}

// permits says why the certificate's holder may not send what is claimed.
func (c *Certificate) permits(claimed claim) error {
	permissions := c.fields.ToBeSigned.AppPermissions.Value
	i := slices.IndexFunc(permissions, func(p ieee1609.PsidSsp) bool { return p.Psid == claimed.psid })
	if i < 0 {
		return fmt.Errorf("it has no permission for ITS-AID %d", claimed.psid)
	}
	granted := sspOf(&permissions[i])
	if cause, ok := claimed.cause.Get(); ok && !granted.allowsCause(cause) {
		return fmt.Errorf("it has no permission for the cause %s", cause.Name())
	}
	for bit, name := range camBits {
		if claimed.camBits>>bit&1 != 0 && !granted.has(bit) {
			return fmt.Errorf("it has no permission for %s in a CAM", name)
		}
	}
	return nil
}

// roadside reports whether a ticket has a permission that only roadside units
// get: the protected zones of a roadside CAM, or the specific permissions of an
// infrastructure service (TS 103 301). A certificate has no field for its holder's type.
func (c *Certificate) roadside() bool {
	return slices.ContainsFunc(c.fields.ToBeSigned.AppPermissions.Value, func(p ieee1609.PsidSsp) bool {
		if p.Psid == psidCAM {
			return sspOf(&p).has(protectedZonesBit)
		}
		return p.Psid >= psidSPATEM && p.Psid <= psidIVIM && p.Ssp.Present
	})
}

// mayGrant reports whether an authority may grant a permission to a ticket that
// stands distance certificates below it (IEEE 1609.2 clauses 5.1.2.4 and 6.4.30).
func (c *Certificate) mayGrant(permission *ieee1609.PsidSsp, distance int64) bool {
	for _, group := range c.fields.ToBeSigned.CertIssuePermissions.Value {
		// Later versions of the module make "app" the default of eeType.
		forTickets := group.EeType == 0 || group.EeType&ieee1609.EndEntityTypeApp != 0
		inReach := group.MinChainLength > 0 && distance >= group.MinChainLength &&
			(group.ChainLengthRange == -1 || distance-group.MinChainLength <= group.ChainLengthRange)
		if !forTickets || !inReach {
			continue
		}
		if group.SubjectPermissions.Choice == ieee1609.SubjectPermissionsAll && !c.restricts(permission.Psid) {
			return true
		}
		for _, allowed := range group.SubjectPermissions.Explicit {
			if allowed.Psid == permission.Psid && (!allowed.SspRange.Present || inRange(permission, &allowed.SspRange.Value)) {
				return true
			}
		}
	}
	return false
}

// restricts reports whether a service is listed, and so is no part of "all"
// (clause 6.4.31).
func (c *Certificate) restricts(psid ieee1609.Psid) bool {
	return slices.ContainsFunc(c.fields.ToBeSigned.CertIssuePermissions.Value, func(group ieee1609.PsidGroupPermissions) bool {
		return slices.ContainsFunc(group.SubjectPermissions.Explicit, func(r ieee1609.PsidSspRange) bool { return r.Psid == psid })
	})
}

func inRange(permission *ieee1609.PsidSsp, allowed *ieee1609.SspRange) bool {
	granted := sspOf(permission)
	switch allowed.Choice {
	case ieee1609.SspRangeAll:
		return true
	case ieee1609.SspRangeOpaque:
		return slices.ContainsFunc(allowed.Opaque, func(value []byte) bool { return bytes.Equal(value, granted) })
	case ieee1609.SspRangeBitmapSspRange:
		// Each bit of the mask fixes that bit of the SSP (clause 6.4.35).
		value, mask := allowed.BitmapSspRange.SspValue, allowed.BitmapSspRange.SspBitmask
		if len(value) != len(mask) || len(granted) > len(mask) {
			return false
		}
		for i := range mask {
			if mask[i] != 0 && (i >= len(granted) || (granted[i]^value[i])&mask[i] != 0) {
				return false
			}
		}
		return true
	}
	return false
}
