package events

import (
	"container/heap"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/draft"
)

// planCheck is the longest that a plan is left alone. Its times are by the wall
// clock, which may be set meanwhile.
const planCheck = time.Minute

// NextTick returns when, by the steady clock, Tick next has something to do.
func (m *Machine) NextTick() (time.Duration, bool) {
	if !m.serving || len(m.table.byDue) == 0 {
		return 0, false
	}
	return m.table.byDue[0].due, true
}

// Tick starts, renews, signs anew, ends and forgets the events whose time has come.
func (m *Machine) Tick(now Time) {
	for m.begin(now) && m.serving && len(m.table.byDue) > 0 && m.table.byDue[0].due <= now.Steady {
		e := m.table.byDue[0]
		if m.attend(e); m.table.current(e) {
			m.reschedule(e)
		}
	}
}

func (m *Machine) reschedule(e *entry) {
	e.due = max(m.nextDue(e), m.now.Steady+time.Millisecond)
	heap.Fix(&m.table.byDue, e.index)
}

func (m *Machine) attend(e *entry) {
	scheduled, wall := e.GetEndsAt() != 0, m.now.Wall.UnixMilli()
	switch {
	case scheduled && wall >= e.GetEndsAt(), !scheduled && e.live() && e.local() && m.expired(e):
		m.expire(e)
	case scheduled && e.GetUnsent():
		if !m.inFuture(e.GetRequest()) {
			m.record(pb.HistoryEntry_STARTED, edgeActor, m.reissue(e))
		}
	case e.renewable() && m.now.Steady >= e.renewal():
		m.reissue(e)
	case m.now.Steady >= e.at(e.GetKeepUntil()) && !scheduled:
		m.forget(e)
	case m.expired(e):
		m.withdraw(e)
	case e.signAgain != 0 && m.now.Steady >= e.signAgain && m.signOrRetry(e):
		// The broker keeps the new bytes for later subscribers, and sends nothing.
		m.publish(e, 0)
		m.share(e)
	}
}

// nextDue returns when attend next has something to do for e.
func (m *Machine) nextDue(e *entry) time.Duration {
	due := e.at(e.GetKeepUntil())
	if e.GetEndsAt() != 0 {
		next := e.GetEndsAt()
		if e.GetUnsent() {
			next = min(next, e.GetRequest().GetStartsAt())
		}
		if due = m.now.Steady + min(time.UnixMilli(next).Sub(m.now.Wall), planCheck); e.renewable() {
			due = min(due, e.renewal())
		}
	} else if e.live() && e.local() || !m.expired(e) {
		due = e.at(e.GetExpiry())
	}
	if e.signAgain != 0 && !e.GetUnsent() && !m.expired(e) {
		due = min(due, e.signAgain)
	}
	return due
}

// renewable reports whether a scheduled event is to last longer than its DENM.
func (e *entry) renewable() bool { return !e.GetUnsent() && e.GetExpiry() < e.GetEndsAt() }

func (e *entry) renewal() time.Duration {
	return e.at(e.GetExpiry()) - e.management.ValidityDuration.Duration()/2
}

// expire ends a local event whose time is over.
func (m *Machine) expire(e *entry) {
	m.record(pb.HistoryEntry_EXPIRED, edgeActor, e)
	// A validity is in whole seconds, so a scheduled event's DENM may outlast it by less than one.
	if m.now.Steady+time.Second <= e.at(e.GetKeepUntil()) {
		// An earlier revision was valid or planned for longer. Whoever still has
		// that one needs a cancellation, and no copy of it may pass for live.
		m.end(e, 0, 0).answered = true
	} else {
		m.forget(e)
	}
}

func (m *Machine) forget(e *entry) {
	m.table.remove(e)
	m.store.delete(e)
	m.withdraw(e)
}

func (m *Machine) inFuture(r *pb.Request) bool { return r.GetStartsAt() > m.now.Wall.UnixMilli() }

// plannedEnd returns when the stack ends the event of a request that comes now, or 0 if its validity does.
func (m *Machine) plannedEnd(r *pb.Request) int64 {
	if !draft.Scheduled(r) {
		return 0
	}
	if r.GetLease() == 0 {
		return draft.End(r).UnixMilli()
	}
	return min(draft.End(r).UnixMilli(), m.now.Wall.UnixMilli()+1000*int64(r.GetLease()))
}

// dateScheduled makes a scheduled event's DENM valid from now, and not beyond the event's end.
func (m *Machine) dateScheduled(record *pb.Event, management *its.ManagementContainer) {
	left := time.UnixMilli(record.GetEndsAt()).Sub(m.now.Wall.Truncate(time.Millisecond))
	management.DetectionTime = its.NewTimestamp(m.now.Wall)
	management.ValidityDuration = its.DeltaTimeSecond(max(1, (min(left, draft.Validity(record.GetRequest()))+time.Second-1)/time.Second))
}

// extendLease follows a repeated report, and returns the event's entries. Vehicles
// hear nothing of it, and the store only once a quarter of the lease has passed.
func (m *Machine) extendLease(parts []*entry) []*entry {
	r := parts[0].GetRequest()
	end := m.plannedEnd(r)
	if gain := end - parts[0].GetEndsAt(); gain <= 0 || gain < 1000*int64(r.GetLease())/4 && end < draft.End(r).UnixMilli() {
		return parts
	}
	for i, held := range parts {
		e := &entry{Event: proto.CloneOf(held.Event), management: held.management, packet: held.packet, epoch: held.epoch, signAgain: held.signAgain}
		e.EndsAt, e.KeepUntil = end, max(e.GetKeepUntil(), end)
		e.due = m.nextDue(e)
		m.table.put(e)
		m.publish(e, 0)
		m.store.add(e)
		parts[i] = e
	}
	return parts
}

// endOf returns when an event ends, as its sender sees it.
func endOf(e *pb.Event) int64 {
	if e.GetEndsAt() != 0 {
		return e.GetEndsAt()
	}
	return e.GetExpiry()
}
