package events

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/draft"
)

const (
	// signRetry is how soon an event that could not be signed is tried again.
	signRetry = 5 * time.Second
	// edgeActor stands in the history where the stack acted by itself.
	edgeActor = "edge"
)

// nextRevision dates a local DENM as the one after held, which may be nil, and
// completes its record. It changes nothing in the machine.
func (m *Machine) nextRevision(key Key, record *pb.Event, denm *its.DENM, held *entry) (*entry, error) {
	management, station := &denm.Denm.Management, its.StationId(key.Station)
	if management.Termination.Value == its.TerminationIsNegation {
		station = its.StationId(m.config.StationID)
	}
	if record.GetEndsAt() != 0 {
		m.dateScheduled(record, management)
	}
	var after its.TimestampIts
	if held != nil {
		after = its.TimestampIts(held.GetReferenceTime())
		before := held.management.DetectionTime
		if !before.Time().After(m.now.Wall.Add(draft.MaxAhead)) { // else the clock was wrong
			den.DetectedNoEarlier(denm, before)
		}
	}
	den.Stamp(denm, station, key.ActionID(), m.now.Wall, after)
	var err error
	if record.Denm, err = denm.AppendUPER(nil); err != nil {
		return nil, err
	}
	return m.succeed(held, record, denm, den.Expiry(denm)), nil
}

// succeed returns the entry of a DENM that is valid until expiry, with all that
// must be carried over from the revision before.
func (m *Machine) succeed(held *entry, record *pb.Event, denm *its.DENM, expiry time.Time) *entry {
	management := &denm.Denm.Management
	key := keyOfAction(management.ActionId)
	record.StationId, record.SequenceNumber = key.Station, uint32(key.Sequence)
	record.ReferenceTime, record.Expiry, record.Terminated = uint64(management.ReferenceTime), expiry.UnixMilli(), management.Termination.Present
	if !record.GetUnsent() && (!record.GetTerminated() || held == nil) {
		record.ValidUntil = record.GetExpiry()
	}
	e := &entry{Event: record, management: *management, packet: record.GetGeonetworking(), epoch: m.epoch()}
	if held != nil {
		// The broker's revisions must grow, though a negation may repeat a reference time.
		record.ReferenceTime = max(record.GetReferenceTime(), held.GetReferenceTime()+1)
		m.inherit(record, held)
	}
	if record.GetTerminated() && record.GetValidUntil() > m.now.Wall.UnixMilli() {
		record.Expiry = record.GetValidUntil()
	}
	record.KeepUntil = max(record.GetKeepUntil(), record.GetExpiry(), record.GetValidUntil(), record.GetEndsAt(), record.GetSuppressedUntil())
	return e
}

// inherit makes a record cover the places and times of an earlier revision too.
func (m *Machine) inherit(record *pb.Event, earlier *entry) {
	// The wall clock may have been set since then, and what is left of each time is what counts.
	shift := m.epoch().Sub(earlier.epoch).Truncate(time.Second).Milliseconds()
	if earlier.GetValidUntil() != 0 {
		record.ValidUntil = max(record.GetValidUntil(), earlier.GetValidUntil()+shift)
		record.Former = place.Former(record.GetPlace(), record.GetFormer(), append(earlier.GetFormer()[:len(earlier.GetFormer()):len(earlier.GetFormer())], earlier.GetPlace())...)
	}
	record.KeepUntil = max(record.GetKeepUntil(), earlier.GetKeepUntil()+shift)
	if record.StoredRevision, record.StoredUntil = earlier.GetStoredRevision(), earlier.GetStoredUntil(); earlier.stored {
		record.StoredRevision, record.StoredUntil = earlier.GetReferenceTime(), earlier.GetKeepUntil()
	}
	record.SuppressedUntil = max(record.GetSuppressedUntil(), earlier.GetSuppressedUntil())
}

func (m *Machine) epoch() time.Time { return m.now.Wall.Round(0).Add(-m.now.Steady) }

// originate makes and admits a revision that nobody may refuse, such as a
// cancellation. If it cannot be signed now, it is published once it can.
func (m *Machine) originate(held *entry, record *pb.Event, denm *its.DENM, reportedAt int64) *entry {
	e, err := m.nextRevision(held.key(), record, denm, held)
	if err != nil { // it is made of a DENM that was encoded before
		m.drop("not_encoded", err)
		return held
	}
	m.signOrRetry(e)
	m.admit(e, denm, reportedAt)
	return e
}

// reissue sends what a live local event says as a new revision.
func (m *Machine) reissue(held *entry) *entry {
	record := &pb.Event{
		Place: held.GetPlace(), Request: held.GetRequest(), Part: held.GetPart(), OtherParts: held.GetOtherParts(),
		EndsAt: held.GetEndsAt(), Unsent: held.GetUnsent() && m.inFuture(held.GetRequest()),
	}
	denm, _ := its.DecodeDENM(held.GetDenm()) // it was decoded or encoded when it entered the table
	return m.originate(held, record, denm, 0)
}

// admit puts a new revision in the table, and hands it to the broker and the
// store. The broker is first: nothing else is on the way to the vehicle.
func (m *Machine) admit(e *entry, denm *its.DENM, reportedAt int64) {
	if e.local() && !e.GetUnsent() {
		m.out.Unstored = append(m.out.Unstored, &pb.Remembered{Event: e.Event, Term: m.term})
	}
	m.publish(e, reportedAt)
	m.store.add(e)
	m.hold(e, denm)
}

// hold puts a revision in the table, on the air and on the map, and shares it.
func (m *Machine) hold(e *entry, denm *its.DENM) {
	e.due = m.nextDue(e)
	m.table.put(e)
	if e.GetOwner() == edgeOwner(e.GetStationId()) {
		m.edges[e.GetStationId()] = true
	}
	if e.GetUnsent() || m.expired(e) {
		m.withdraw(e)
		return
	}
	if e.GetTerminated() {
		denm = nil
	}
	m.out.Mapped = append(m.out.Mapped, MapChange{e.key(), e.Event, denm, e.area(), e.trust})
	m.transmit(e)
	m.share(e)
}

// withdraw takes an event off the air and the map.
func (m *Machine) withdraw(e *entry) {
	m.out.Mapped = append(m.out.Mapped, MapChange{Key: e.key()})
	if m.config.Radio && e.local() {
		m.out.Silence = append(m.out.Silence, m.broadcast(e).Key)
	}
}

func (m *Machine) expired(e *entry) bool { return m.now.Steady >= e.at(e.GetExpiry()) }

// load makes an entry of a record that was made by another term.
func (m *Machine) load(record *pb.Event) (*entry, *its.DENM, error) {
	denm, err := its.DecodeDENM(record.GetDenm())
	if err == nil {
		_, err = place.Tiles(record.GetPlace())
	}
	if err != nil {
		return nil, nil, err
	}
	if record.GetKeepUntil() == 0 { // format 1 has the expiry alone
		record = proto.CloneOf(record)
		record.ValidUntil, record.KeepUntil = record.GetExpiry(), record.GetExpiry()
	}
	e := &entry{Event: record, management: denm.Denm.Management, packet: record.GetGeonetworking(), epoch: m.epoch()}
	if record.GetCertificate() != nil {
		e.trust = router.Verified
	}
	if excess := e.at(record.GetValidUntil()) - m.now.Steady - den.MaxValidity.Duration() - draft.MaxAhead; excess > 0 {
		e.epoch = e.epoch.Add(excess) // the clock is far behind the one that dated it
	}
	if e.local() {
		m.signOrRetry(e)
	}
	return e, denm, nil
}

// sign makes a local revision's packet. One that is planned is signed too, to
// learn now whether the station's ticket permits it.
func (m *Machine) sign(e *entry) error {
	packet, err := m.config.Build(m.broadcast(e))
	switch {
	case errors.Is(err, router.ErrInvalidRequest):
		return err
	case errors.Is(err, security.ErrNotPermitted): // no retry will help
		return fmt.Errorf("situationContainer.eventType.causeCode: %w", err)
	case err != nil:
		return refuse(pb.Ack_UNAVAILABLE, "the warning was not sent: %w", err)
	}
	e.packet, e.signAgain = packet, 0
	if m.settings.ResignAfter > 0 {
		e.signAgain = m.now.Steady + m.settings.ResignAfter
	}
	return nil
}

func (m *Machine) signOrRetry(e *entry) bool {
	err := m.sign(e)
	if err != nil {
		m.drop("not_signed", err)
		e.signAgain = m.now.Steady + signRetry
	}
	return err == nil
}

// broadcast returns the GN-DATA request of an event.
func (m *Machine) broadcast(e *entry) router.Request {
	request := den.Broadcast(e.management.ActionId, e.GetDenm(), e.area())
	request.Event = new(e.position())
	return request
}

// RepetitionInterval returns how often a request's DENM is repeated.
func RepetitionInterval(r *pb.Request) time.Duration {
	if ms := r.GetDenmRepetition().GetRepetitionInterval(); ms > 0 {
		return time.Duration(ms) * time.Millisecond
	}
	return time.Second
}

// transmit puts a local event on the air, for what is left of its repetition.
func (m *Machine) transmit(e *entry) {
	if !m.config.Radio || !e.local() {
		return
	}
	request := m.broadcast(e)
	request.RepeatInterval, request.RepeatFor = RepetitionInterval(e.GetRequest()), e.at(e.GetExpiry())-m.now.Steady
	if repetition := e.GetRequest().GetDenmRepetition(); repetition != nil && repetition.RepetitionDuration != nil {
		elapsed := max(m.now.Wall.Sub(e.management.ReferenceTime.Time()), 0)
		request.RepeatFor = max(min(request.RepeatFor, time.Duration(repetition.GetRepetitionDuration())*time.Millisecond-elapsed), 0)
		if request.RepeatFor == 0 && elapsed > time.Second {
			return // it ended before this leader began
		}
	}
	m.out.Transmit = append(m.out.Transmit, request)
}

// shareable reports whether neighbours get a revision. What came from a neighbour
// or the interchange does not go on: its origin reaches them itself.
func (e *entry) shareable() bool {
	return e.GetSource() != pb.Event_NEIGHBOUR && e.GetSource() != pb.Event_INTERCHANGE && e.sendable()
}

func (e *entry) sendable() bool { return e.packet != nil && !e.GetUnsent() && !e.onlyMapped }

func (m *Machine) share(e *entry) {
	if e.shareable() {
		m.out.Shared = append(m.out.Shared, Revision{e.Event, e.packet, e.position()})
	}
}

// Shareable returns all that a neighbour who has nothing must get.
func (m *Machine) Shareable(now Time) []Revision {
	var all []Revision
	m.begin(now)
	for _, e := range m.table.sorted() {
		if e.shareable() && !m.expired(e) {
			all = append(all, Revision{e.Event, e.packet, e.position()})
		}
	}
	return all
}

// record adds a change to the history, which is stored in the same write.
func (m *Machine) record(kind pb.HistoryEntry_Change, actor string, e *entry) {
	if e.GetPart() > 0 {
		return
	}
	change := &pb.HistoryEntry{Time: m.now.Wall.UnixMilli(), Actor: actor, Change: kind, Event: &pb.Event{
		StationId: e.GetStationId(), SequenceNumber: e.GetSequenceNumber(), ReferenceTime: e.GetReferenceTime(), Expiry: endOf(e.Event),
		Terminated: e.GetTerminated(), Unsent: e.GetUnsent(), SuppressedUntil: e.GetSuppressedUntil(),
		Place: e.GetPlace(), Request: e.GetRequest(), Denm: e.GetDenm(),
	}}
	m.store.addHistory(change)
	m.out.Changes = append(m.out.Changes, change)
}
