package den

import (
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/its"
)

// Signer is what a receiver knows of a DENM's sender. The zero value is a
// vehicle whose packet was not verified.
type Signer struct {
	Verified bool
	// Certificate and Expires are those of the ticket, if it was verified.
	Certificate [8]byte
	Expires     time.Time
	// Roadside is what a verified ticket proves, and otherwise what the DENM claims.
	Roadside bool
}

// SignerOf returns the signer of a DENM that came with this verification.
func SignerOf(m *its.DENM, v router.Verification) Signer {
	if v.Trust != router.Verified {
		return Signer{Roadside: m.Denm.Management.StationType == RoadsideUnit}
	}
	return Signer{Verified: true, Certificate: v.Certificate, Expires: v.Expires, Roadside: v.Roadside}
}

// outranks orders signers: unverified, then a vehicle's ticket, then a roadside ticket.
func (s Signer) outranks(other Signer) bool {
	return s.Verified && (!other.Verified || s.Roadside && !other.Roadside)
}

// Right is what a DENM's signer may do to an event.
type Right uint8

const (
	// NoRight means that the DENM changes nothing.
	NoRight Right = iota
	// AsOwner means that the DENM is judged against the held revision. If it is
	// news or a repetition, its signer is the event's owner from then on.
	AsOwner
	// AsWitness is a negation by another. It is judged against the held revision,
	// and the event keeps its owner.
	AsWitness
	// Overrules means that the signer is trusted more than the owner, and becomes
	// the owner. The held revision does not count, or anybody could block a
	// warning by sending its action id first with a later reference time.
	Overrules
)

// MayChange says what a DENM from a signer may do to the event that owner first
// reported. owner is nil for an event that is not held. vehiclesNegate is the
// policy that lets a vehicle negate the event of another station.
//
// A station's ticket changes in the life of an event. So every roadside ticket
// counts as the same owner, and the event of a ticket that has expired passes to
// the next verified one.
func MayChange(owner *Signer, from Signer, m *its.DENM, vehiclesNegate bool, now time.Time) Right {
	management := &m.Denm.Management
	termination, ends := management.Termination.Get()
	byAnother := ends && m.Header.StationId != management.ActionId.OriginatingStationId
	negation := ends && termination == its.TerminationIsNegation
	switch {
	case byAnother && !negation, byAnother && !from.Roadside && !vehiclesNegate:
		return NoRight
	case owner == nil:
		return AsOwner
	case owner.Verified && !from.Verified:
		return NoRight
	case from.outranks(*owner):
		return Overrules
	case byAnother:
		return AsWitness
	case !owner.Verified, from.Certificate == owner.Certificate, from.Roadside, !now.Add(Tolerance).Before(owner.Expires):
		return AsOwner
	}
	return NoRight
}
