package events

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// republishWindow is how many geocasts may await their receipts before the
	// rest of the table waits, so that a new warning is never far behind in line.
	republishWindow = 128
	// silentBeats is after how many heartbeats without a receipt the broker counts as gone.
	silentBeats = 5
)

var errNotConnected = errors.New("not connected to the broker")

// brokerState is one connection to the broker.
type brokerState struct {
	// sender names the connection, and is empty while there is none.
	sender string
	serial uint64
	// awaited has the geocasts without a receipt. A heartbeat's entry is nil.
	awaited map[uint64]*entry
	// backlog is what the broker is still to be given, and refused what it is given again at the next heartbeat.
	backlog, refused []*entry
	// compared says that the broker has shown all that it holds, and supplied that it has since been given every event.
	compared, supplied bool
	silence            int
	fault              error
}

// Connected says that there is a new connection to the broker, and gives it a name that no other has had.
func (m *Machine) Connected(now Time, sender string) {
	m.Disconnected(now)
	m.broker = brokerState{sender: sender, serial: m.broker.serial, awaited: map[uint64]*entry{}}
	m.sendHeartbeat()
}

// Disconnected says that the connection has ended. The next broker may have nothing.
func (m *Machine) Disconnected(now Time) {
	m.begin(now)
	m.failAwaited(errNotConnected)
	for _, e := range m.table.byKey {
		e.published = false
	}
	m.broker = brokerState{serial: m.broker.serial, fault: errNotConnected}
}

func (m *Machine) failAwaited(err error) {
	for _, serial := range slices.Sorted(maps.Keys(m.broker.awaited)) {
		m.settle(serial, err)
	}
}

func (m *Machine) heartbeatBroker() {
	if m.broker.sender == "" {
		return
	}
	if m.broker.silence++; m.broker.silence > silentBeats {
		m.broker.fault = errors.New("the broker does not answer")
		m.failAwaited(m.broker.fault)
	}
	m.sendHeartbeat()
}

func (m *Machine) sendHeartbeat() { m.send(new(pb.Geocast), nil) }

func (m *Machine) send(g *pb.Geocast, e *entry) {
	m.broker.serial++
	g.Term, g.Sender, g.Serial = m.term, m.broker.sender, m.broker.serial
	m.broker.awaited[g.GetSerial()] = e
	m.out.Geocasts = append(m.out.Geocasts, g)
}

// publish sends a revision to the broker. reportedAt is 0 for one that nobody waits for.
func (m *Machine) publish(e *entry, reportedAt int64) {
	if m.broker.sender == "" || !e.sendable() {
		return
	}
	rest := &pb.Event{
		Source: e.GetSource(), Request: e.GetRequest(), Part: e.GetPart(), OtherParts: e.GetOtherParts(),
		KeepUntil: e.GetKeepUntil(), ValidUntil: e.GetValidUntil(), SuppressedUntil: e.GetSuppressedUntil(), EndsAt: e.GetEndsAt(),
		StoredRevision: e.GetStoredRevision(), StoredUntil: e.GetStoredUntil(), Replaced: e.GetReplaced(),
		Owner: e.GetOwner(), Account: e.GetAccount(), Roadside: e.GetRoadside(),
		Certificate: e.GetCertificate(), CertificateEnd: e.GetCertificateEnd(), SignedAt: e.GetSignedAt(),
	}
	record, _ := proto.MarshalOptions{Deterministic: true}.Marshal(rest)
	g := &pb.Geocast{
		Key: den.Key(e.management.ActionId), Revision: e.GetReferenceTime(), Expiry: e.GetExpiry(), Termination: e.GetTerminated(),
		Area: e.GetPlace().GetArea(), Tiles: e.GetPlace().GetTiles(), Former: e.GetFormer(),
		Payloads: &pb.Payloads{Geonetworking: e.packet, Uper: e.GetDenm()}, Record: record, Stored: e.stored,
		Zoom: uint32(m.settings.Zoom), Id: e.GetRequest().GetId(), ReportedAt: reportedAt,
	}
	if e.GetValidUntil() > e.GetExpiry() {
		g.KeepUntil = e.GetValidUntil()
	}
	m.send(g, e)
	e.serial = g.GetSerial()
}

// EventOf is the inverse of publishing: it returns the record that a stack's geocast was made from.
func EventOf(g *pb.Geocast) (*pb.Event, error) {
	e := new(pb.Event)
	denm, err := its.DecodeDENM(g.GetPayloads().GetUper())
	if err := errors.Join(err, proto.Unmarshal(g.GetRecord(), e)); err != nil {
		return nil, err
	}
	key := keyOfAction(denm.Denm.Management.ActionId)
	e.StationId, e.SequenceNumber, e.Denm = key.Station, uint32(key.Sequence), g.GetPayloads().GetUper()
	e.ReferenceTime, e.Expiry, e.Terminated = g.GetRevision(), g.GetExpiry(), g.GetTermination()
	e.Place, e.Former = &pb.Place{Area: g.GetArea(), Tiles: g.GetTiles()}, g.GetFormer()
	if e.GetSource() != pb.Event_LOCAL {
		e.Geonetworking = g.GetPayloads().GetGeonetworking()
	}
	return e, nil
}

// Receipt takes the broker's answer to a geocast or a heartbeat.
func (m *Machine) Receipt(now Time, r *pb.Receipt) {
	if !m.begin(now) {
		return
	}
	m.broker.silence = 0
	for _, g := range r.GetHeld() { // shown once only, so taken even from a receipt that was given up on
		m.recoverFromBroker(g)
	}
	e, awaited := m.broker.awaited[r.GetSerial()]
	err := m.refusalOf(r, e)
	m.settle(r.GetSerial(), err)
	switch {
	case e != nil && err != nil:
		m.drop("refused_by_broker", err)
	case e != nil || !awaited:
	case err != nil:
		m.broker.fault = err
	case r.GetMore():
		m.sendHeartbeat()
	default:
		m.brokerAgrees()
	}
}

// refusalOf returns why the broker lacks e, which is nil for a heartbeat.
func (m *Machine) refusalOf(r *pb.Receipt, e *entry) error {
	switch why := r.GetRefusal(); {
	case why == "", why == "expired" && e != nil && e.GetTerminated(): // by its clock the event is over anyway
		return nil
	case why == "deposed_leader":
		return fmt.Errorf("the broker refuses this stack's term, %d, since it has heard of term %d", m.term, r.GetTerm())
	}
	return fmt.Errorf("the broker refused it as %s", r.GetRefusal())
}

// settle ends the wait for one receipt.
func (m *Machine) settle(serial uint64, err error) {
	e := m.broker.awaited[serial]
	delete(m.broker.awaited, serial)
	if e == nil || e.serial != serial {
		return
	}
	if e.serial = 0; err == nil {
		e.published = true
	} else {
		m.broker.refused = append(m.broker.refused, e)
		err = refuse(pb.Ack_UNAVAILABLE, "the event may not be published: %w", err)
	}
	m.wake(e, err)
}

// brokerAgrees follows a heartbeat that the broker took, and after which it has nothing more to show.
func (m *Machine) brokerAgrees() {
	m.broker.fault = nil
	m.broker.backlog, m.broker.refused = append(m.broker.backlog, m.broker.refused...), nil
	if !m.broker.compared { // mutate:skip this only saves walking the table at each heartbeat
		m.broker.compared, m.broker.backlog = true, m.table.sorted()
	}
	m.serving = true
	m.Tick(m.now)
	m.resumeRequests()
}

// republish gives the broker the next part of its backlog.
func (m *Machine) republish() {
	b := &m.broker
	for len(b.backlog) > 0 && len(b.awaited) < republishWindow {
		if e := b.backlog[0]; m.table.current(e) && m.unpublished(e) && e.serial == 0 {
			m.publish(e, 0)
		}
		b.backlog = b.backlog[1:]
	}
	if len(b.backlog) == 0 {
		b.backlog, b.supplied = nil, b.supplied || b.compared && len(b.awaited) == 0
	}
}

// markStored tells the broker which revisions a later leader must not cancel.
func (m *Machine) markStored(entries []*entry) {
	g := &pb.Geocast{Term: m.term, Sender: m.broker.sender}
	for _, e := range entries {
		if e.local() && e.sendable() {
			g.NowStored = append(g.NowStored, &pb.Revision{Key: den.Key(e.management.ActionId), Revision: e.GetReferenceTime()})
		}
	}
	if m.broker.sender != "" && len(g.GetNowStored()) > 0 {
		m.out.Geocasts = append(m.out.Geocasts, g)
	}
}
