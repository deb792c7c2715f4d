package events

import (
	"cmp"
	"container/heap"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

// Key is an event's actionID.
type Key struct {
	Station  uint32
	Sequence uint16
}

// KeyOf returns an event's key.
func KeyOf(e *pb.Event) Key { return Key{e.GetStationId(), uint16(e.GetSequenceNumber())} }

func keyOfAction(a its.ActionId) Key {
	return Key{uint32(a.OriginatingStationId), uint16(a.SequenceNumber)}
}

// String returns the key in a form that can be an event's id.
func (k Key) String() string { return fmt.Sprintf("%d-%d", k.Station, k.Sequence) }

// ActionID returns the key as a DENM has it.
func (k Key) ActionID() its.ActionId {
	return its.ActionId{OriginatingStationId: its.StationId(k.Station), SequenceNumber: its.SequenceNumber(k.Sequence)}
}

func (k Key) compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Sequence, other.Sequence), cmp.Compare(k.Station, other.Station))
}

// entry is the latest revision of an event. Its record is never changed: a
// change makes a new entry.
type entry struct {
	*pb.Event
	management its.ManagementContainer
	// packet is nil while it cannot be signed.
	packet []byte
	// trust is what became of another station's signature.
	trust router.Trust
	// epoch is what the wall clock showed when the steady clock was 0, as seen when
	// the entry was made. By it an event ends on time however the clock is set later.
	epoch time.Time
	// signAgain is when a local packet needs a new signature.
	signAgain time.Duration

	// stored and published say that the store and the connected broker have it.
	stored, published bool
	// serial is that of the geocast whose receipt is awaited.
	serial  uint64
	waiters []*waiter
	// answered says that a sender has been told of this revision.
	answered bool
	// onlyMapped is a DENM from the radio that is not relayed, and so not stored.
	onlyMapped bool

	due   time.Duration
	index int // in the table's heap
}

func (e *entry) key() Key { return KeyOf(e.Event) }

func (e *entry) local() bool { return e.GetSource() == pb.Event_LOCAL }

// live reports whether the event is planned or under way. It is false for nil.
func (e *entry) live() bool { return e != nil && !e.GetTerminated() }

func (e *entry) negation() bool { return e.management.Termination.Value == its.TerminationIsNegation }

// own reports whether this edge reported the event. Its negation of another's is local, and not its own.
func (e *entry) own() bool { return e.local() && !e.negation() }

// at returns when the entry's clock shows a time in Unix milliseconds.
func (e *entry) at(unixMilli int64) time.Duration { return time.UnixMilli(unixMilli).Sub(e.epoch) }

// position is the event's, or its area's where that is unavailable.
func (e *entry) position() geo.Position {
	if latitude, longitude, ok := e.management.EventPosition.Degrees(); ok {
		return geo.Position{Latitude: min(max(latitude, -geo.MaxLatitude), geo.MaxLatitude), Longitude: longitude}
	}
	return geo.Position{Latitude: e.GetPlace().GetArea().GetLatitude(), Longitude: e.GetPlace().GetArea().GetLongitude()}
}

func (e *entry) area() geo.Area {
	area, _ := place.Enclosing(e.GetPlace(), e.position()) // the place was checked when it came
	return area
}

func (e *entry) revision() *den.Revision {
	return &den.Revision{Reference: e.management.ReferenceTime, Detection: e.management.DetectionTime, Terminated: e.GetTerminated()}
}

// name is what a sensor calls its event.
type name struct{ sensor, id string }

func nameOf(r *pb.Request) name { return name{r.GetSensor(), r.GetId()} }

// table holds every event for as long as any revision of it could be valid.
type table struct {
	byKey map[Key]*entry
	// byName has part 0 of each local event: the live one, or else the last.
	byName     map[name]*entry
	suppressed map[name]*entry
	// used counts the entries of each account.
	used  map[string]int
	byDue dueHeap
}

func newTable() table {
	return table{byKey: map[Key]*entry{}, byName: map[name]*entry{}, suppressed: map[name]*entry{}, used: map[string]int{}}
}

func (t *table) put(e *entry) {
	if held := t.byKey[e.key()]; held != nil {
		t.remove(held)
	}
	t.byKey[e.key()] = e
	t.count(e, 1)
	heap.Push(&t.byDue, e)
	if !e.local() || e.GetPart() != 0 {
		return
	}
	n := nameOf(e.GetRequest())
	if other := t.byName[n]; other == nil || e.live() && !other.live() || e.live() == other.live() && other.GetReferenceTime() <= e.GetReferenceTime() {
		t.byName[n] = e
	}
	if other := t.suppressed[n]; e.GetSuppressedUntil() > 0 && (other == nil || other.GetSuppressedUntil() <= e.GetSuppressedUntil()) {
		t.suppressed[n] = e
	}
}

func (t *table) remove(e *entry) {
	delete(t.byKey, e.key())
	t.count(e, -1)
	heap.Remove(&t.byDue, e.index)
	for _, names := range []map[name]*entry{t.byName, t.suppressed} {
		if n := nameOf(e.GetRequest()); names[n] == e {
			delete(names, n)
		}
	}
}

func (t *table) count(e *entry, change int) {
	for _, account := range e.accounts() {
		if t.used[account] += change; t.used[account] == 0 {
			delete(t.used, account)
		}
	}
}

// current reports whether e is still its event's latest revision.
func (t *table) current(e *entry) bool { return t.byKey[e.key()] == e }

// sorted returns all entries, by sequence number and then station.
func (t *table) sorted() []*entry {
	return slices.SortedFunc(maps.Values(t.byKey), func(a, b *entry) int { return a.key().compare(b.key()) })
}

// parts returns an event's entries, given its first: that one, and the others that are live.
func (t *table) parts(first *entry) []*entry {
	parts := []*entry{first}
	for _, sequence := range first.GetOtherParts() {
		e := t.byKey[Key{first.GetStationId(), uint16(sequence)}]
		if e.live() && e.GetPart() > 0 && nameOf(e.GetRequest()) == nameOf(first.GetRequest()) {
			parts = append(parts, e)
		}
	}
	return parts
}

// dueHeap orders entries by when they next need attention.
type dueHeap []*entry

func (h dueHeap) Len() int { return len(h) }

func (h dueHeap) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(h[i].due, h[j].due), h[i].key().compare(h[j].key())) < 0
}

func (h dueHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *dueHeap) Push(x any) {
	e := x.(*entry)
	e.index, *h = len(*h), append(*h, e)
}

func (h *dueHeap) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return e
}
