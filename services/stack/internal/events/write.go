package events

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// reserveAhead is how many sequence numbers may be published before the
	// store knows of them. A crash skips that many.
	reserveAhead = 256
	// hungWrite is how long a write may take before the store counts as failed.
	// The V2X app has given up on the request by then.
	hungWrite = 2 * time.Second
	// maxUnstoredHistory bounds the history that waits for a store that fails.
	maxUnstoredHistory = 100_000
)

// ErrDeposed is the result of a write after another stack has claimed the store.
var ErrDeposed = errors.New("another stack has become the leader")

// Counts says which sequence numbers are spent: see StoreHead in proto/store.proto.
type Counts struct {
	StationID      uint32
	Next, Reserved uint64
}

// State is all that a store holds, but for its history.
type State struct {
	Counts
	Events []*pb.Event
	// Term is the leader's and PreviousTerm that of the one before. Both are 0
	// for a file, which only one stack can hold.
	Term, PreviousTerm uint64
}

// Write is what a store is to make durable together.
type Write struct {
	Counts
	// Events has nil for one that is deleted.
	Events  map[Key]*pb.Event
	History []*pb.HistoryEntry
	// HasBroker says that a broker answers this leader.
	HasBroker bool
}

// changes are what is not in the store yet.
type changes struct {
	entries []*entry
	deleted []Key
	history []*pb.HistoryEntry
}

type pendingWrite struct {
	changes
	reserved uint64
	started  time.Duration
}

// storeState groups changes: all that arrive during one write go into the next.
type storeState struct {
	// counts.Reserved is what is durable.
	counts Counts
	// wanted is the count up to which a waiting request needs numbers.
	wanted uint64
	changes
	writing *pendingWrite
	// due says that a write is to start as soon as none is under way.
	due     bool
	failure error

	leaseEnd time.Duration
	lost     bool
}

// newStoreState skips the sequence numbers that an earlier term may have published.
func newStoreState(state State, station uint32) storeState {
	return storeState{counts: Counts{station, state.Reserved, state.Reserved}, due: true}
}

// A store that fails is tried again at the heartbeats, and for each change that somebody waits for.
func (s *storeState) add(e *entry) {
	if !e.onlyMapped {
		s.entries, s.due = append(s.entries, e), true
	}
}

func (s *storeState) delete(e *entry) {
	if !e.onlyMapped {
		s.deleted, s.due = append(s.deleted, e.key()), true
	}
}

func (s *storeState) addHistory(h *pb.HistoryEntry) { s.history, s.due = append(s.history, h), true }

// allot adds free sequence numbers to keys until there are n, and returns the
// count that follows them. It changes nothing. A plan's numbers need no
// reservation, since it is stored before it is sent.
func (m *Machine) allot(keys []Key, n int, planned bool) ([]Key, uint64, error) {
	next, station := m.store.counts.Next, m.config.StationID
	if len(keys) > 0 {
		station = keys[0].Station
	}
	for len(keys) < n {
		count, err := den.NextFree(next, func(s its.SequenceNumber) bool {
			key := Key{station, uint16(s)}
			return m.table.byKey[key] != nil || slices.Contains(keys, key)
		})
		if err != nil {
			return nil, 0, refusal{pb.Ack_LIMIT, err}
		}
		keys, next = append(keys, Key{station, uint16(count)}), count+1
	}
	switch {
	case next <= m.store.counts.Reserved || planned || next == m.store.counts.Next:
		return keys, next, nil
	case m.store.failure != nil:
		return nil, 0, refuse(pb.Ack_UNAVAILABLE, "no sequence number can be reserved: %w", m.store.failure)
	}
	// A burst has outrun the store, or the numbers ahead are in use.
	m.store.wanted, m.store.due = max(m.store.wanted, next), true
	return nil, 0, refusal{pb.Ack_UNAVAILABLE, errWait}
}

func (m *Machine) startWrite() {
	s := &m.store
	if !s.due || s.writing != nil {
		return
	}
	w := &Write{Counts: s.counts, Events: map[Key]*pb.Event{}, HasBroker: m.broker.compared && m.broker.fault == nil}
	if w.Reserved = max(s.counts.Next, s.wanted) + reserveAhead; m.stopped {
		w.Reserved, s.counts.Reserved = s.counts.Next, s.counts.Next
	}
	for _, key := range s.deleted {
		w.Events[key] = nil
	}
	for _, e := range s.entries {
		if m.table.current(e) {
			if record := m.storable(e.Event); record != nil {
				w.Events[e.key()] = record
			}
		}
	}
	for _, h := range s.history {
		if record := m.storable(h.GetEvent()); record != nil {
			w.History = append(w.History, &pb.HistoryEntry{Time: h.GetTime(), Actor: h.GetActor(), Change: h.GetChange(), Event: record})
		}
	}
	s.writing = &pendingWrite{s.changes, w.Reserved, m.now.Steady}
	s.changes, s.due, m.out.Write = changes{}, false, w
}

// storable returns a record that the store can take, so that one large event
// does not fail every write. Its places are made coarser, never smaller.
func (m *Machine) storable(record *pb.Event) *pb.Event {
	fits := func() bool { return m.settings.MaxRecord == 0 || proto.Size(record) <= m.settings.MaxRecord }
	if fits() {
		return record
	}
	if record = proto.CloneOf(record); len(record.GetFormer()) > 0 {
		record.Former = []*pb.Place{place.Join(record.GetFormer()...)}
	}
	if !fits() {
		record.Place = place.Join(record.GetPlace())
		m.drop("place_too_large_to_store", nil)
	}
	if !fits() {
		m.drop("too_large_to_store", fmt.Errorf("event %s is kept in memory only", KeyOf(record)))
		return nil
	}
	return record
}

// Written takes the result of the last Write.
func (m *Machine) Written(now Time, err error) {
	s := &m.store
	w := s.writing
	if s.writing = nil; errors.Is(err, ErrDeposed) || err != nil && m.term != 0 && s.leaseEnd == 0 {
		s.lost = true
	}
	if err == nil { // even past the lease, since Remembered must tell the truth
		for _, e := range w.entries {
			e.stored = true
		}
	}
	if !m.begin(now) {
		return
	}
	if s.failure = err; err == nil {
		s.counts.Reserved, s.leaseEnd = w.reserved, w.started+Lease
		m.markStored(w.entries)
	} else {
		// Vehicles have these revisions already, so they stay for the next write.
		err = refuse(pb.Ack_UNAVAILABLE, "the event was sent, but not stored: %w", err)
		s.entries = append(slices.DeleteFunc(slices.Clone(w.entries), func(e *entry) bool { return !m.table.current(e) }), s.entries...)
		s.deleted, s.history = append(w.deleted, s.deleted...), append(w.history, s.history...)
		for ; len(s.history) > maxUnstoredHistory; s.history = s.history[1:] {
			m.drop("history_not_stored", nil)
		}
	}
	for _, e := range w.entries {
		m.wake(e, err)
	}
	m.resumeRequests()
}
