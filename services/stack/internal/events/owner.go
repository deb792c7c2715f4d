package events

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

// VehiclePolicy says what a vehicle's DENM may do.
type VehiclePolicy struct {
	// Reach is in metres from the event's position.
	Reach    float64
	Validity time.Duration
	// Negations lets a vehicle end the event of another station.
	Negations bool
}

// The accounts that hold others: all foreign events, and of those the ones that this edge has from vehicles.
const foreignAccount, vehiclesAccount = "foreign", "vehicles"

// The prefixes of owners and accounts.
const tokenPrefix, edgePrefix, radioOwner = "token ", "edge ", "radio"

func sensorAccount(sensor string) string { return "sensor " + sensor }

// accounts returns the quotas that an entry counts against.
func (e *entry) accounts() []string {
	switch {
	case e.local():
		return []string{sensorAccount(e.GetRequest().GetSensor())}
	case e.GetSource() == pb.Event_UPLINK || e.GetSource() == pb.Event_RADIO:
		return []string{foreignAccount, vehiclesAccount, e.GetAccount()}
	}
	return []string{foreignAccount, e.GetAccount()}
}

// checkQuota names the limit that one more event would pass. Half of the table is
// kept for this edge's sensors, half of the rest for other edges, and no one
// sender can fill what is left.
func (m *Machine) checkQuota(e *entry) string {
	const leastQuota = 16
	foreign := m.settings.MaxEvents / 2
	quota := foreign / 4
	if e.GetSource() == pb.Event_UPLINK && e.GetAccount() != tokenPrefix || e.GetSource() == pb.Event_RADIO && e.GetCertificate() != nil {
		// One vehicle. Those without a token or a certificate share the larger quota.
		quota = foreign / 50
	}
	switch used := m.table.used; {
	case used[foreignAccount] >= foreign:
		return "max_events"
	case used[e.GetAccount()] >= max(quota, leastQuota):
		return "sender_quota"
	case slices.Contains(e.accounts(), vehiclesAccount) && used[vehiclesAccount] >= max(foreign/2, leastQuota):
		return "vehicles_quota"
	}
	return ""
}

func (e *entry) signer() den.Signer {
	s := den.Signer{Verified: e.GetCertificate() != nil, Expires: time.UnixMilli(e.GetCertificateEnd()), Roadside: e.GetRoadside()}
	copy(s.Certificate[:], e.GetCertificate())
	return s
}

// setSigner notes who signed a packet, as far as that is proven.
func setSigner(record *pb.Event, p Packet, denm *its.DENM) {
	s := den.SignerOf(denm, p.Verification)
	if record.Roadside = s.Roadside; p.Verification.Trust == router.Verified {
		record.Certificate, record.CertificateEnd = s.Certificate[:], s.Expires.UnixMilli()
	} else if p.Source == pb.Event_UPLINK || p.Source == pb.Event_NEIGHBOUR {
		record.Roadside = strings.HasPrefix(p.Owner, edgePrefix) // a vehicle can claim any station type
	}
	if !p.Verification.Generated.IsZero() {
		record.SignedAt = p.Verification.Generated.UnixMilli()
	}
}

// right says what the sender of e may do to the event held, which may be nil.
// Certificates decide where there are any, and otherwise the way that each came.
func (m *Machine) right(e, held *entry, denm *its.DENM) den.Right {
	var owner *den.Signer
	if held != nil {
		owner = new(held.signer())
	}
	right := den.MayChange(owner, e.signer(), denm, m.config.Vehicles.Negations, m.now.Wall)
	if held == nil || right != den.AsOwner || owner.Verified || held.GetOwner() == "" { // format 1 has no owners
		return right
	}
	fromInfrastructure := func(e *entry) bool { return e.GetRoadside() && e.GetSource() != pb.Event_RADIO }
	switch {
	case e.GetOwner() == held.GetOwner():
		return den.AsOwner
	case fromInfrastructure(e) && strings.HasPrefix(held.GetOwner(), tokenPrefix) && !bytes.Equal(e.GetDenm(), held.GetDenm()):
		return den.Overrules // a vehicle took the action id first
	case fromInfrastructure(e): // one event may come from a neighbour, the interchange and the air
		return den.AsOwner
	case held.GetOwner() == radioOwner && !held.GetRoadside() && bytes.Equal(e.GetDenm(), held.GetDenm()):
		return den.AsOwner // a vehicle with both links, whose radio was quicker
	}
	return den.NoRight
}

// checkVehicle names the limit that a vehicle's warning passes, if any.
func (m *Machine) checkVehicle(e *entry) string {
	if e.GetSource() != pb.Event_UPLINK && (e.GetSource() != pb.Event_RADIO || e.GetRoadside() || e.onlyMapped) {
		return ""
	}
	at := e.position()
	switch {
	case m.edges[e.GetStationId()]:
		return "not_owner"
	case place.Area(e.GetPlace().GetArea()).Reach(at) > m.config.Vehicles.Reach+1: // a header rounds up to metres
		return "too_far"
	case e.management.ValidityDuration.Duration() > m.config.Vehicles.Validity:
		return "too_long"
	case !InRegion(m.config.Region, at):
		return "outside_region"
	}
	return ""
}

// InRegion reports whether a vehicle may report at a position. An empty region is everywhere.
func InRegion(region []quadkey.Tile, at geo.Position) bool {
	return len(region) == 0 || slices.ContainsFunc(region, func(t quadkey.Tile) bool { return t.Contains(quadkey.At(at, int(t.Z))) })
}

// Revoke negates the live events of every vehicle's token that is not among known.
func (m *Machine) Revoke(now Time, known map[string]bool) {
	revoked := func(account string) bool {
		token, isToken := strings.CutPrefix(account, tokenPrefix)
		return isToken && token != "" && !known[token]
	}
	found := false
	for account := range m.table.used {
		found = cmp.Or(found, revoked(account))
	}
	if !found { // mutate:skip this only saves the walk
		return
	}
	if !m.begin(now) || !m.serving {
		return
	}
	for _, e := range m.table.sorted() {
		if e.live() && revoked(e.GetAccount()) {
			m.record(pb.HistoryEntry_REMOVED, edgeActor, m.end(e, 0, 0))
			m.drop("token_removed", nil)
		}
	}
}
