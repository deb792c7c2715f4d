package events

import (
	"bytes"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/draft"
)

// Remembered returns all that this term knows, for the Recover of the next.
func (m *Machine) Remembered() []*pb.Remembered {
	var all []*pb.Remembered
	for _, e := range m.table.sorted() {
		if !e.onlyMapped {
			all = append(all, &pb.Remembered{Event: e.Event, Stored: e.stored, Term: m.term})
		}
	}
	for _, e := range m.displaced {
		all = append(all, &pb.Remembered{Event: e.Event, Stored: true, Term: m.term})
	}
	return all
}

// Recover compares revisions of earlier terms with the table. They come from
// this stack's memory or data folder, from a standby, or from the broker.
//
// One that was stored once is taken up again, since the store must have lost it.
// One that was sent and never stored is undone: its sender was not told that it
// is safe, and nobody could update or cancel it.
func (m *Machine) Recover(now Time, revisions []*pb.Remembered) {
	for i := 0; i < len(revisions) && m.begin(now); i++ {
		m.recover(revisions[i])
	}
}

// Saved reports whether the store has every change so far.
func (m *Machine) Saved() bool {
	return len(m.displaced) == 0 && len(m.store.entries) == 0 && (m.store.writing == nil || len(m.store.writing.entries) == 0)
}

func (m *Machine) recoverFromBroker(g *pb.Geocast) {
	record, err := EventOf(g)
	if err != nil || len(g.GetRecord()) == 0 && m.table.byKey[KeyOf(record)] == nil {
		return // another program's geocast
	}
	m.recover(&pb.Remembered{Event: record, Stored: g.GetStored(), Term: g.GetTerm()})
}

func (m *Machine) recover(r *pb.Remembered) {
	held := m.table.byKey[KeyOf(r.GetEvent())]
	if held != nil && held.GetReferenceTime() == r.GetEvent().GetReferenceTime() && bytes.Equal(held.GetDenm(), r.GetEvent().GetDenm()) &&
		held.GetEndsAt() >= r.GetEvent().GetEndsAt() {
		return
	}
	found, denm, err := m.load(r.GetEvent())
	if err != nil {
		m.drop("invalid_remembered", err)
		return
	}
	// With no leader between, nobody can have been told otherwise, so what was sent may as well stand.
	direct := !m.serving && r.GetTerm() == m.previousTerm
	unconfirmed := !r.GetStored() && found.own() && !m.lostBefore(found, held)
	switch newer := held == nil || found.GetReferenceTime() >= held.GetReferenceTime(); {
	case m.now.Steady >= found.at(found.GetKeepUntil()) && (held == nil || !newer):
		// It is over.
	case held != nil && held.own() && found.GetRequest() != nil && nameOf(held.GetRequest()) != nameOf(found.GetRequest()):
		m.outrank(held, found)
		if r.GetStored() {
			m.displace(found)
		}
	case newer && (!unconfirmed || found.GetTerminated() && (held == nil || direct && !found.GetReplaced() && held.GetPart() == 0 && len(held.GetOtherParts()) == 0)):
		m.adopt(found, denm, held, r.GetStored())
		if found.own() && found.GetTerminated() && !r.GetStored() {
			m.record(pb.HistoryEntry_CANCELLED, edgeActor, found)
		}
	case held == nil:
		m.drop("published_not_stored", nil)
		ended := m.end(found, 0, 0)
		ended.answered = true
		m.record(pb.HistoryEntry_CANCELLED, edgeActor, ended)
	case newer || !covers(held, found):
		m.drop("published_not_stored", nil)
		m.outrank(held, found)
	default: // whoever showed it lacks the latest revision
		held.published, m.broker.backlog = false, append(m.broker.backlog, held)
	}
}

// lostBefore reports whether the store has lost a revision that came before found.
// Then found is all that is left of what was confirmed, and must stand.
func (m *Machine) lostBefore(found, held *entry) bool {
	if held != nil {
		return held.GetReferenceTime() < found.GetStoredRevision()
	}
	return m.now.Steady < found.at(found.GetStoredUntil())
}

// covers reports whether a vehicle that has an older revision will get the end of held.
func covers(held, older *entry) bool {
	known := func(p *pb.Place) bool { return proto.Equal(p, older.GetPlace()) }
	return older.GetUnsent() || held.GetValidUntil() >= older.GetValidUntil() && (known(held.GetPlace()) || slices.ContainsFunc(held.GetFormer(), known))
}

// adopt takes up a revision that is newer than the store's.
func (m *Machine) adopt(found *entry, denm *its.DENM, held *entry, wasStored bool) {
	m.drop("recovered", nil)
	revision, until := found.GetStoredRevision(), found.GetStoredUntil()
	if wasStored {
		revision, until = found.GetReferenceTime(), found.GetKeepUntil()
	}
	if found.Event = proto.CloneOf(found.Event); held != nil {
		m.inherit(found.Event, held)
	}
	// It goes out unstored. Should this stack die before the write, the next must see what was confirmed.
	found.StoredRevision, found.StoredUntil = max(found.GetStoredRevision(), revision), max(found.GetStoredUntil(), until)
	twin := m.table.byName[nameOf(found.GetRequest())]
	m.admit(found, denm, 0)
	if !found.live() || found.GetPart() > 0 || !twin.live() || twin.key() == found.key() {
		return
	}
	// Its sensor has reported it anew meanwhile. The table has kept the name for the later one.
	if m.table.byName[nameOf(found.GetRequest())] != found {
		twin = found
	}
	for _, e := range m.table.parts(twin) {
		m.end(e, 0, 0)
	}
}

// outrank sends what held says as a revision that follows found, wherever found was sent.
func (m *Machine) outrank(held, found *entry) {
	if !held.local() {
		return // only its own station can make a revision
	}
	if held.live() && held.GetPart() == 0 && m.inFuture(held.GetRequest()) && !found.GetUnsent() {
		m.planAnew(held)
		held = m.table.byKey[held.key()]
	}
	merged := *held
	if merged.Event = proto.CloneOf(held.Event); held.GetValidUntil() == 0 {
		merged.Place = found.GetPlace() // its own was never sent to
	}
	merged.ReferenceTime = max(held.GetReferenceTime(), found.GetReferenceTime())
	m.inherit(merged.Event, found)
	if held.live() {
		m.reissue(&merged) // if its time is over, the next tick ends it
	} else {
		m.end(&merged, 0, 0).answered = held.answered
	}
}

// planAnew moves a plan to new action ids, so that its old ones can be cancelled.
func (m *Machine) planAnew(first *entry) {
	old, r := m.table.parts(first), requestOf(first)
	d, err := m.newDraft(r)
	if err == nil {
		_, err = m.issue(r, d, nil)
	}
	if err != nil {
		m.drop("not_planned_anew", err)
		return
	}
	for _, e := range old {
		m.endAs(e, &pb.Event{Replaced: true}, 0)
	}
}

// requestOf returns the request that would make a local event again.
func requestOf(e *entry) *pb.Request {
	r := proto.CloneOf(e.GetRequest())
	r.Road, r.Actor = draft.RoadOf(e.Event), edgeActor
	r.Area, r.Topics, _ = draft.StatePlace(e.GetPlace()) // without either, its relevance distance decides
	return r
}
