package events

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/draft"
)

// recordMargin is what a record needs beside its place and request: its DENM, and its former places once joined.
const recordMargin = 16 << 10

// report carries out a trigger or an update. key is the actionID that it states, if any.
func (m *Machine) report(r *pb.Request, key *Key, held *entry, ack *pb.Ack) ([]*entry, pb.Ack_Outcome, error) {
	d, err := m.newDraft(r)
	if err != nil {
		return nil, 0, err
	}
	isUpdate := held.live() && held.local()
	switch alarm := m.table.suppressed[nameOf(r)]; {
	case r.GetIfReferenceTime() != 0 && (!isUpdate || held.GetReferenceTime() != r.GetIfReferenceTime()):
		return nil, 0, refuse(pb.Ack_NOT_FOUND, "the event has changed or ended since that referenceTime")
	case isUpdate:
		return m.update(r, d, held)
	case alarm != nil && m.now.Steady < alarm.at(alarm.GetSuppressedUntil()):
		ack.Expiry = alarm.GetSuppressedUntil()
		return nil, 0, refuse(pb.Ack_SUPPRESSED, "id: it was cancelled as a false alarm, and is refused until %s", time.UnixMilli(ack.GetExpiry()).UTC().Format(time.RFC3339))
	case r.GetRequestType() == pb.Request_UPDATE:
		return nil, 0, refuse(pb.Ack_NOT_FOUND, "no live event of this station has that id or actionID")
	case m.table.byName[nameOf(r)].live():
		return nil, 0, errors.New("id: a live event with another actionID has it")
	}
	var keys []Key
	if key != nil {
		keys = []Key{*key}
	}
	parts, err := m.issue(r, d, keys)
	if err != nil {
		return nil, 0, err
	}
	change := pb.HistoryEntry_CREATED
	if parts[0].GetUnsent() {
		change = pb.HistoryEntry_PLANNED
	}
	m.record(change, actorOf(r), parts[0])
	return parts, pb.Ack_CREATED, nil
}

func (m *Machine) newDraft(r *pb.Request) (*draft.Draft, error) {
	d, err := draft.New(r, m.now.Wall, m.settings.Over10km)
	if err != nil {
		return nil, err
	}
	if most := m.settings.MaxRecord - recordMargin; m.settings.MaxRecord > 0 && proto.Size(d.Place)+proto.Size(d.Request) > most {
		return nil, fmt.Errorf("area, topics and zone: with --nats they are limited to %d bytes together, by its max_payload", most)
	}
	if m.config.CheckPlace != nil {
		err = m.config.CheckPlace(d.Place)
	}
	return d, err
}

// update carries out a report about a live event.
func (m *Machine) update(r *pb.Request, d *draft.Draft, held *entry) ([]*entry, pb.Ack_Outcome, error) {
	d.Request.Id, d.Request.Sensor = held.GetRequest().GetId(), held.GetRequest().GetSensor()
	repeat := d.Repeats(held.Event, m.config.DeadBand)
	gainsRoad := d.Road != nil && held.GetRequest().GetRoad() == nil
	old := m.table.parts(held)
	if repeat && !gainsRoad && !m.needsRenewal(d, held) {
		return m.extendLease(old), pb.Ack_UNCHANGED, nil
	}
	if r.GetRoadPending() && d.Unmoved(held.Event, m.config.DeadBand) {
		d.Road = draft.RoadOf(held.Event)
	}
	if repeat {
		r.Rate = 0
	}
	var keys []Key
	// An event that is put off ends for vehicles, and is planned under new action ids.
	if held.GetUnsent() || !m.inFuture(d.Request) {
		for _, e := range old {
			keys = append(keys, e.key())
		}
	}
	parts, err := m.issue(r, d, keys)
	if err != nil {
		return nil, 0, err
	}
	for _, e := range old {
		if m.table.current(e) { // it is not among the new parts
			parts = append(parts, m.endAs(e, &pb.Event{Replaced: true}, r.GetReportedAt()))
		}
	}
	// The history keeps no vehicle's track.
	moving := d.Request.GetLocationContainer().GetEventSpeed() > 0 && draft.SameFacts(d.Request, held.GetRequest())
	if !repeat && !moving {
		m.record(pb.HistoryEntry_UPDATED, actorOf(r), parts[0])
	}
	return parts, pb.Ack_UPDATED, nil
}

// needsRenewal reports whether vehicles must hear a repeated report: they do once half the validity has passed.
func (m *Machine) needsRenewal(d *draft.Draft, held *entry) bool {
	detected, before := its.TimestampIts(d.Request.GetManagementContainer().GetDetectionTime()), held.management.DetectionTime
	switch {
	case draft.Scheduled(d.Request):
		return false // the stack renews it
	case detected < before:
		return m.now.Wall.Before(before.Time()) // the clock was set back, so by it half the validity would pass too late
	}
	return detected > before && m.now.Wall.UnixMilli() >= held.GetExpiry()-held.management.ValidityDuration.Duration().Milliseconds()/2
}

// issue makes a draft the next revision under the given keys, and under new ones
// where it has more parts. After an error nothing has changed.
func (m *Machine) issue(r *pb.Request, d *draft.Draft, keys []Key) ([]*entry, error) {
	parts, err := d.Parts()
	if err != nil {
		return nil, err
	}
	keys = keys[:min(len(keys), len(parts))]
	if err := m.checkRoom(d.Request.GetSensor(), keys, len(parts)); err != nil {
		return nil, err
	}
	keys, next, err := m.allot(keys, len(parts), m.inFuture(d.Request))
	if err != nil {
		return nil, err
	}
	if err := m.spendRate(r); err != nil {
		return nil, err
	}
	actions, others := make([]its.ActionId, len(keys)), make([]uint32, len(keys))
	for i, key := range keys {
		actions[i], others[i] = key.ActionID(), uint32(key.Sequence)
	}
	draft.Link(parts, actions)
	request := d.Stored()
	request.Id = cmp.Or(request.GetId(), keys[0].String())

	entries := make([]*entry, len(parts))
	for i, p := range parts {
		record := &pb.Event{Place: p.Place, Part: uint32(i), Request: request, OtherParts: others[1:], EndsAt: m.plannedEnd(request), Unsent: m.inFuture(request)}
		if i > 0 {
			record.Request, record.OtherParts = requestOfPart(request), nil
		}
		if entries[i], err = m.nextRevision(keys[i], record, p.DENM, m.table.byKey[keys[i]]); err == nil {
			err = m.sign(entries[i])
		}
		if err != nil {
			return nil, err
		}
	}
	m.store.counts.Next = next
	for i, e := range entries {
		m.admit(e, parts[i].DENM, cmp.Or(r.GetReportedAt(), m.now.Wall.UnixMicro()))
	}
	return entries, nil
}

// requestOfPart returns as much of a request as a later part needs to be renewed and repeated.
func requestOfPart(r *pb.Request) *pb.Request {
	return &pb.Request{
		Id: r.GetId(), Sensor: r.GetSensor(), DenmRepetition: r.GetDenmRepetition(), SituationContainer: r.GetSituationContainer(),
		StartsAt: r.GetStartsAt(), EndsAt: r.GetEndsAt(), Lease: r.GetLease(),
		ManagementContainer: &pb.Management{ValidityDuration: r.GetManagementContainer().ValidityDuration},
	}
}

// checkRoom refuses an event of so many parts if those that it adds are past a limit.
func (m *Machine) checkRoom(sensor string, keys []Key, parts int) error {
	added := parts - len(slices.DeleteFunc(slices.Clone(keys), func(k Key) bool { return m.table.byKey[k] == nil }))
	switch {
	case added == 0:
	case len(m.table.byKey)+added > m.settings.MaxEvents:
		return refuse(pb.Ack_LIMIT, "max-events: the limit of %d events is reached; a cancelled one counts until its validity ends", m.settings.MaxEvents)
	case sensor != "" && m.table.used[sensorAccount(sensor)]+added > maxSensorEvents:
		return refuse(pb.Ack_LIMIT, "sensor: the limit of %d events for one sensor is reached; a cancelled one counts until its validity ends", maxSensorEvents)
	}
	return nil
}

// terminate cancels an event of this station, or negates one of another.
func (m *Machine) terminate(r *pb.Request, held *entry) ([]*entry, pb.Ack_Outcome, error) {
	var suppressUntil int64
	change := pb.HistoryEntry_CANCELLED
	if suppress := time.Duration(r.GetSuppress()) * time.Second; suppress > maxSuppress {
		return nil, 0, fmt.Errorf("suppress: longer than the limit of %v", maxSuppress)
	} else if suppress > 0 {
		suppressUntil, change = m.now.Wall.Add(suppress).UnixMilli(), pb.HistoryEntry_SUPPRESSED
	}
	var parts []*entry
	switch {
	case held == nil, !held.live() && (!held.local() || held.answered && suppressUntil == 0):
		return nil, 0, refuse(pb.Ack_NOT_FOUND, "no live event has that id or actionID")
	case !held.live() && suppressUntil == 0: // the first answer was lost, or was "perhaps"
		parts = []*entry{held}
	default:
		for _, e := range m.table.parts(held) {
			parts = append(parts, m.end(e, suppressUntil, cmp.Or(r.GetReportedAt(), m.now.Wall.UnixMicro())))
		}
		if !held.own() {
			change = pb.HistoryEntry_REMOVED
		}
		m.record(change, actorOf(r), parts[0])
	}
	if parts[0].negation() {
		return parts, pb.Ack_NEGATED, nil
	}
	return parts, pb.Ack_CANCELLED, nil
}

// end makes and sends the termination of one DENM. It is valid for as long as any
// revision that was ever sent, so that it reaches whoever was away meanwhile.
func (m *Machine) end(held *entry, suppressUntil, reportedAt int64) *entry {
	return m.endAs(held, &pb.Event{SuppressedUntil: suppressUntil}, reportedAt)
}

// endAs is end with a record that says why.
func (m *Machine) endAs(held *entry, record *pb.Event, reportedAt int64) *entry {
	record.Place, record.Part, record.Request = held.GetPlace(), held.GetPart(), held.GetRequest()
	last, station := held.management, held.management.ActionId.OriginatingStationId
	if !held.own() {
		record.Request, station = &pb.Request{Id: held.key().String()}, its.StationId(m.config.StationID)
	}
	last.StationType = den.RoadsideUnit
	left := held.at(held.GetValidUntil()) - m.now.Steady
	record.Unsent = left <= 0 // no vehicle holds it
	denm := den.Terminate(last, station, m.now.Wall, m.now.Wall.Add(left))
	return m.originate(held, record, denm, reportedAt)
}

// actorOf names who made a request.
func actorOf(r *pb.Request) string { return cmp.Or(r.GetActor(), r.GetSensor()) }
