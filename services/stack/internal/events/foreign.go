package events

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"strconv"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/draft"
)

const (
	// maxPadding is how many bytes may follow a DENM, and maxEnvelope how many the
	// headers, a signature and a certificate may add to it.
	maxPadding, maxEnvelope = 8, 1024
	// maxVehicleDENM is the largest payload that the radio carries.
	maxVehicleDENM = 1398
	// refresh is how often at most a repeated DENM's newer signature replaces the one held.
	refresh = time.Minute
)

// Packet is another station's DENM, parsed and verified, with how it came.
type Packet struct {
	router.Indication
	Source pb.Event_Source
	// Owner is who sent it, and Account whose quota it counts against.
	Owner, Account string
	// UplinkID names it to the broker, which offers it until it is dealt with.
	UplinkID string
	// Stated is a neighbour's record of it, which knows its exact place.
	Stated *pb.Event
}

// FromUplink describes a packet that a vehicle published with the token of that name.
func FromUplink(in router.Indication, token, id string) Packet {
	return Packet{Indication: in, Source: pb.Event_UPLINK, Owner: tokenPrefix + token, Account: tokenPrefix + token, UplinkID: id}
}

// FromRadio describes a packet that was heard on the air.
func FromRadio(in router.Indication) Packet {
	p := Packet{Indication: in, Source: pb.Event_RADIO, Owner: radioOwner, Account: radioOwner}
	if in.Verification.Trust == router.Verified {
		p.Account = "certificate " + hex.EncodeToString(in.Verification.Certificate[:])
	}
	return p
}

// FromInterchange describes a packet from a publisher on the interchange.
func FromInterchange(in router.Indication, publisher string) Packet {
	name := "interchange " + publisher[:min(len(publisher), 16)]
	return Packet{Indication: in, Source: pb.Event_INTERCHANGE, Owner: name, Account: name}
}

func edgeOwner(station uint32) string { return edgePrefix + strconv.FormatUint(uint64(station), 10) }

// ForNeighbours returns what the edge with that station id tells its neighbours of a revision.
func ForNeighbours(r Revision, station uint32) *pb.Event {
	edge := edgeOwner(station)
	record := &pb.Event{Place: r.GetPlace(), Former: r.GetFormer(), Geonetworking: r.Packet, Expiry: r.GetExpiry(), Owner: edge, Account: edge}
	if r.GetSource() != pb.Event_LOCAL {
		// Its vehicles have an account of their own, so that they cannot crowd out its sensors.
		record.Owner, record.Account = r.GetOwner(), "vehicles of "+edge
	}
	return record
}

// FromNeighbour describes a packet that came in a record of ForNeighbours.
func FromNeighbour(in router.Indication, stated *pb.Event) Packet {
	const unnamed = edgePrefix + "of an earlier release"
	return Packet{Indication: in, Source: pb.Event_NEIGHBOUR, Stated: stated, Owner: cmp.Or(stated.GetOwner(), unnamed), Account: cmp.Or(stated.GetAccount(), unnamed)}
}

// Foreign is the one gate for other stations' DENMs. A revision passes it once,
// whatever way it comes and however often, so nothing can loop.
func (m *Machine) Foreign(now Time, p Packet) {
	if !m.begin(now) || m.stopped {
		m.out.Counts = append(m.out.Counts, Count{Foreign: true, Source: p.Source, Reason: "not_leading"})
		return
	}
	e, outcome := m.take(p)
	var taken []*entry
	if e != nil {
		taken = []*entry{e}
		if m.config.Radio && p.Source == pb.Event_UPLINK {
			m.out.Relay = append(m.out.Relay, p.Indication)
		}
		if e.onlyMapped {
			outcome = "relay_off"
		}
	}
	m.out.Counts = append(m.out.Counts, Count{Foreign: true, Source: p.Source, Reason: outcome})
	if p.UplinkID != "" {
		m.await(&waiter{uplink: p.UplinkID}, taken, nil)
	}
}

// take returns the entry that holds the packet's DENM, or nil if it was refused.
func (m *Machine) take(p Packet) (*entry, string) {
	denm, record, err := read(p)
	if err != nil {
		return nil, err.Error()
	}
	management := &denm.Denm.Management
	key, ahead := keyOfAction(management.ActionId), m.now.Wall.Add(draft.MaxAhead)
	held := m.table.byKey[key]
	switch {
	case key.Station == m.config.StationID || held != nil && held.own():
		return nil, "own_event"
	case held != nil && held.local():
		return nil, "removed" // by an operator, or with its token
	case management.ReferenceTime.Time().After(ahead) || management.DetectionTime.Time().After(ahead):
		return nil, "from_the_future" // it would outrank every true revision
	}
	got := &entry{Event: record, management: *management, onlyMapped: p.Source == pb.Event_RADIO && !m.config.RelayRadio && (held == nil || held.onlyMapped)}
	record.StationId = key.Station

	var before *den.Revision
	switch m.right(got, held, denm) {
	case den.NoRight:
		return nil, "not_owner"
	case den.AsWitness:
		record.Owner, record.Account, record.Roadside = held.GetOwner(), held.GetAccount(), held.GetRoadside()
		record.Certificate, record.CertificateEnd = held.GetCertificate(), held.GetCertificateEnd()
		fallthrough
	case den.AsOwner:
		if held != nil {
			before = held.revision()
		}
	}
	outcome, until := den.Judge(denm, before, m.now.Wall)
	if stated := time.UnixMilli(p.Stated.GetExpiry()); p.Stated.GetExpiry() != 0 && stated.Before(until) {
		until = stated // the neighbour had it first-hand, and need not guess about leap seconds
	}
	switch {
	case outcome == den.Repeated && !improves(got, held):
		m.refreshSignature(held, got)
		return held, string(outcome)
	case outcome == den.Repeated:
		until = m.now.Wall.Add(held.at(held.GetExpiry()) - m.now.Steady)
	case !outcome.IsNews() && outcome != den.UnknownTermination:
		return nil, string(outcome)
	}
	if reason := m.checkLimits(got, held); reason != "" {
		return nil, reason
	}
	if held != nil && got.GetTerminated() {
		record.Place, record.Former = held.GetPlace(), nil // a termination cannot reach further than its event
	}
	// A copy that comes just after its end could pass for one without leap seconds.
	record.KeepUntil = until.Add(den.Tolerance).UnixMilli()
	e := m.succeed(held, record, denm, until)
	e.onlyMapped, e.trust = got.onlyMapped, p.Verification.Trust
	m.admit(e, denm, m.now.Wall.UnixMicro())
	return e, string(outcome)
}

// checkLimits names the limit that a revision passes. None refuses the end of an event that is held.
func (m *Machine) checkLimits(got, held *entry) string {
	if held == nil {
		return cmp.Or(m.checkVehicle(got), m.checkQuota(got))
	}
	if got.GetTerminated() {
		return ""
	}
	return m.checkVehicle(got)
}

// improves reports whether a copy of the revision that is held is better than
// one from the radio, whose area may be cut down and whose sender is unknown.
func improves(got, held *entry) bool {
	return held.GetSource() == pb.Event_RADIO && got.GetSource() != pb.Event_RADIO &&
		(held.onlyMapped || !proto.Equal(got.GetPlace(), held.GetPlace()) || held.GetCertificate() == nil)
}

// refreshSignature replaces the held packet by a newer signature of the same
// DENM, so that it still verifies for a vehicle that comes late.
func (m *Machine) refreshSignature(held, got *entry) {
	least := refresh
	if m.settings.ResignAfter > 0 {
		least = min(refresh, m.settings.ResignAfter/2)
	}
	if got.GetSignedAt()-held.GetSignedAt() < least.Milliseconds() || !bytes.Equal(got.GetDenm(), held.GetDenm()) {
		return
	}
	record := proto.CloneOf(held.Event)
	record.Geonetworking, record.SignedAt = got.GetGeonetworking(), got.GetSignedAt()
	record.Certificate, record.CertificateEnd = got.GetCertificate(), got.GetCertificateEnd()
	held.Event, held.packet = record, record.GetGeonetworking()
	m.publish(held, 0)
	m.store.add(held)
	m.share(held)
}

// read makes a record of a packet, with its bytes unchanged. An error's text names a counter.
func read(p Packet) (*its.DENM, *pb.Event, error) {
	if len(p.Raw) > len(p.Payload)+maxEnvelope || p.Source == pb.Event_UPLINK && len(p.Payload) > maxVehicleDENM {
		return nil, nil, errors.New("too_large")
	}
	denm, err := its.DecodeDENM(p.Payload)
	if err != nil {
		return nil, nil, errors.New("invalid")
	}
	if _, err := its.DecodeDENM(p.Payload[:max(0, len(p.Payload)-maxPadding-1)]); err == nil {
		return nil, nil, errors.New("padded")
	}
	area, ok := p.Area()
	if !ok {
		if area, err = den.Area(denm); err != nil {
			return nil, nil, errors.New("invalid")
		}
	}
	record := &pb.Event{
		Source: p.Source, Owner: p.Owner, Account: p.Account, Denm: p.Payload, Geonetworking: p.Raw,
		Place: &pb.Place{Area: place.FromArea(area)}, Terminated: denm.Denm.Management.Termination.Present,
	}
	if p.Stated != nil {
		record.Place, record.Former = p.Stated.GetPlace(), p.Stated.GetFormer()
	}
	setSigner(record, p, denm)
	return denm, record, nil
}
