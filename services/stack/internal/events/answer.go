package events

import (
	"errors"
	"slices"
	"strings"

	pb "github.com/tilecast/tilecast/proto"
)

// waiter is a request, or a vehicle's packet, that is answered once the store
// and the broker both have its revisions.
type waiter struct {
	ack     *pb.Ack
	uplink  string
	entries []*entry
	done    bool
}

// safe reports whether the store has a revision, and the broker too if it is to.
func (m *Machine) safe(e *entry) bool { return e.stored && !m.unpublished(e) }

// unpublished reports whether the broker lacks a revision that matters to any vehicle.
func (m *Machine) unpublished(e *entry) bool {
	return !e.published && !e.GetUnsent() && m.now.Steady < e.at(e.GetValidUntil())
}

// await answers w at once after an error, and else when the entries are safe.
// Any of them that has failed before is tried again.
func (m *Machine) await(w *waiter, entries []*entry, err error) {
	w.entries = entries
	m.unanswered++
	for _, e := range entries {
		if m.safe(e) {
			continue
		}
		if e.waiters = append(e.waiters, w); !e.stored {
			m.store.due = true
		}
		if !m.unpublished(e) || e.serial != 0 {
			continue
		}
		if m.publish(e, 0); e.serial == 0 {
			err = refuse(pb.Ack_UNAVAILABLE, "the event may not be published: it cannot be signed, or the broker is away")
		}
	}
	m.answer(w, err)
}

// wake follows a write of e or a receipt for it.
func (m *Machine) wake(e *entry, err error) {
	for _, w := range e.waiters {
		m.answer(w, err)
	}
	if e.waiters = slices.DeleteFunc(e.waiters, func(w *waiter) bool { return w.done }); len(e.waiters) == 0 {
		e.waiters = nil
	}
}

func (m *Machine) answer(w *waiter, err error) {
	if w.done || err == nil && slices.ContainsFunc(w.entries, func(e *entry) bool { return !m.safe(e) }) {
		return
	}
	w.done = true
	m.unanswered--
	switch {
	case w.ack != nil:
		m.acknowledge(w, err)
	case err == nil:
		m.out.UplinkAcks = append(m.out.UplinkAcks, w.uplink)
	}
}

func (m *Machine) acknowledge(w *waiter, err error) {
	ack := w.ack
	if ack.Ok, ack.Time = new(err == nil), m.now.Wall.UnixMicro(); err == nil {
		w.entries[0].answered = true
	} else {
		ack.Outcome, ack.Error = pb.Ack_INVALID, strings.ToValidUTF8(err.Error(), "?")
		if r, ok := errors.AsType[refusal](err); ok {
			ack.Outcome = r.outcome
		}
	}
	m.handled.answered(ack)
	m.out.Acks = append(m.out.Acks, ack)
}
