package ldm

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// Event is the latest DENM of an event that has not ended.
type Event struct {
	DENM    *its.DENM
	Area    geo.Area // where it is relevant
	Expires time.Time
	Origin
}

// Position returns where the event is, or else the middle of its area.
func (e Event) Position() geo.Position {
	if latitude, longitude, ok := e.DENM.Denm.Management.EventPosition.Degrees(); ok {
		return geo.Position{Latitude: latitude, Longitude: longitude}
	}
	return e.Area.Center
}

// heldEvent has its DENM in UPER, which takes a twentieth of the memory.
type heldEvent struct {
	Event
	uper []byte
}

func (h *heldEvent) open() Event {
	e := h.Event
	e.DENM = new(its.DENM)
	_ = e.DENM.UnmarshalUPER(h.uper) // AddEvent encoded it
	return e
}

// AddEvent adds or replaces an event. A full map keeps those that it has. It does not keep the DENM.
func (m *Map) AddEvent(e Event) {
	var room [256]byte
	id := e.DENM.Denm.Management.ActionId
	uper, err := e.DENM.AppendUPER(room[:0])
	m.mu.Lock()
	defer m.mu.Unlock()
	if now := m.watch.Elapsed(); now-m.sweptAt >= 10*time.Second {
		m.sweptAt = now
		// The margin lets RemoveEvent still return an event that has just expired.
		long := m.clock.Now().Add(-time.Minute)
		maps.DeleteFunc(m.events, func(_ its.ActionId, h heldEvent) bool { return h.Expires.Before(long) })
	}
	switch _, known := m.events[id]; {
	case err != nil:
		m.counts.invalid++
	case !known && len(m.events) >= MaxEvents:
		m.counts.full++
	default:
		m.counts.events++
		e.DENM = nil
		m.events[id] = heldEvent{e, bytes.Clone(uper)}
	}
}

// RemoveEvent takes out an event that has ended, and returns it if it was there.
func (m *Map) RemoveEvent(id its.ActionId) (Event, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	h, known := m.events[id]
	if !known {
		return Event{}, false
	}
	delete(m.events, id)
	return h.open(), true
}

// Event returns one event.
func (m *Map) Event(id its.ActionId) (Event, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if h, known := m.events[id]; known && m.clock.Now().Before(h.Expires) {
		return h.open(), true
	}
	return Event{}, false
}

func (m *Map) liveEvents(yield func(heldEvent) bool) {
	now := m.clock.Now()
	for _, h := range m.events {
		if now.Before(h.Expires) && !yield(h) {
			return
		}
	}
}

// Events returns those that lie in an area or are relevant at its centre, by
// their action id. Nil is everywhere.
func (m *Map) Events(within *geo.Area) []Event {
	m.mu.Lock()
	held := slices.Collect(m.liveEvents)
	m.mu.Unlock()
	events := make([]Event, len(held))
	for i := range held {
		events[i] = held[i].open()
	}
	if within != nil {
		centre := within.Enclosing().Center
		events = slices.DeleteFunc(events, func(e Event) bool { return !within.Contains(e.Position()) && !e.Area.Contains(centre) })
	}
	slices.SortFunc(events, func(a, b Event) int {
		x, y := a.DENM.Denm.Management.ActionId, b.DENM.Denm.Management.ActionId
		return cmp.Or(cmp.Compare(x.OriginatingStationId, y.OriginatingStationId), cmp.Compare(x.SequenceNumber, y.SequenceNumber))
	})
	return events
}
