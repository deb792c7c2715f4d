// Package events holds every rule of an event's life, as a state machine with no
// sockets, locks, goroutines or clock. A Machine is one term of one leading stack.
//
// Its methods are the inputs: a request, another station's DENM, the time, a
// broker's receipt, the result of a write. After each, the caller takes the
// Output and carries it out: what to publish, store, transmit and answer.
//
// A revision goes to the broker first and to the store second, so that no
// vehicle waits for a disk. Its sender is answered once both have it. The files
// follow a report through that:
//
//	request.go   deadlines, duplicates, limits
//	local.go     triggers, updates and terminations
//	revise.go    a new revision, and all that follows from it
//	publish.go   the broker and its receipts
//	write.go     the store, sequence numbers and the leader's lease
//	answer.go    who waits for what
//	schedule.go  starts, renewals, ends and new signatures
//	foreign.go   other stations' DENMs, with owner.go
//	recover.go   revisions that the store lacks, with renumber.go
//	standby.go   when another stack may take over
package events

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/draft"
)

// Time is a moment by two clocks.
type Time struct {
	// Wall dates DENMs, and may be set forward or back.
	Wall time.Time
	// Steady only runs. It decides when events and the lease end.
	Steady time.Duration
}

// Settings are the values that may change while a stack runs.
type Settings struct {
	Zoom, MaxEvents int
	Over10km        float64
	// MaxRecord is the largest event that the store takes, in bytes. 0 is no limit.
	MaxRecord int
	// ResignAfter is how long a signature stays fresh. It is 0 for a station that does not sign.
	ResignAfter time.Duration
}

// Config describes the station that a Machine leads.
type Config struct {
	StationID uint32
	// DeadBand is how many metres a report may move and still be a repeat.
	DeadBand float64
	// Region is where vehicles may report. Empty is everywhere.
	Region   []quadkey.Tile
	Vehicles VehiclePolicy
	// Radio says that there is one, and RelayRadio that the DENMs heard on it go to the broker.
	Radio, RelayRadio bool

	Settings func() Settings
	// Build returns the packet of a request, signed if the station signs.
	Build func(router.Request) ([]byte, error)
	// CheckPlace, where set, refuses a place that could not be published.
	CheckPlace func(*pb.Place) error
}

// Output is what a Machine wants done, each list in order.
type Output struct {
	// Geocasts go to the broker. They lack the payloads that are JSON.
	Geocasts []*pb.Geocast
	// Unstored are revisions that are published before the store has them. A
	// stack that starts again after a crash gives them to Recover.
	Unstored []*pb.Remembered
	// Write is for the store. The next comes only after Written.
	Write *Write

	Acks []*pb.Ack
	// Changes are the history's new entries, for the log.
	Changes []*pb.HistoryEntry
	// UplinkAcks name the vehicles' packets that the broker need not offer again.
	UplinkAcks []string

	// Transmit starts or replaces a repetition on the radio, Silence ends one, and
	// Relay sends a vehicle's packet once.
	Transmit []router.Request
	Silence  []string
	Relay    []router.Indication

	// Shared go to neighbours and the interchange, and Mapped to the local dynamic map.
	Shared []Revision
	Mapped []MapChange
	Counts []Count
}

// Revision is an event's record with its packet. Neither is ever changed.
type Revision struct {
	*pb.Event
	Packet   []byte
	Position geo.Position
}

// MapChange puts an event on the local dynamic map or, without a DENM, takes it off.
type MapChange struct {
	Key Key
	*pb.Event
	DENM  *its.DENM
	Area  geo.Area
	Trust router.Trust
}

// Count is something to count: an outcome of another station's DENM, or else something dropped.
type Count struct {
	Foreign bool
	Source  pb.Event_Source
	Reason  string
	// Err, where set, is worth a line in the log.
	Err error
}

// Machine is the events of one term. It is not safe for concurrent use.
type Machine struct {
	config Config
	term   uint64
	// previousTerm is that of the leader before, and began when this one took over.
	previousTerm uint64
	began        time.Duration

	// now and settings are those of the input in hand.
	now      Time
	settings Settings
	out      Output

	table  table
	broker brokerState
	store  storeState

	// serving is set once the broker has shown what it holds. Until then the
	// store may lack events, so requests wait and nothing is renewed or ended.
	serving bool
	stopped bool
	waiting []*pb.Request
	// displaced are stored events that wait for a new action id.
	displaced []*entry
	handled   handledRequests
	rates     map[rateKey]*rate.Limiter
	// unanswered counts the requests that were carried out and wait for the broker or the store.
	unanswered int
	// edges are the station ids of the neighbours that have been heard.
	edges map[uint32]bool
}

// New takes up what a store holds. The machine owns its events from then on.
func New(config Config, state State, now Time) (*Machine, error) {
	m := &Machine{
		config: config, term: state.Term, previousTerm: state.PreviousTerm, began: now.Steady,
		table: newTable(), store: newStoreState(state, config.StationID),
		handled: handledRequests{acks: map[string]*pb.Ack{}}, rates: map[rateKey]*rate.Limiter{}, edges: map[uint32]bool{},
	}
	m.begin(now)
	for _, record := range state.Events {
		draft.Pack(record.GetRequest())
		e, denm, err := m.load(record)
		if err != nil && m.term != 0 { // unlike a file, a stream cannot be restored or moved away
			m.drop("damaged_in_store", fmt.Errorf("event %s: %w", KeyOf(record), err))
			continue
		} else if err != nil {
			return nil, fmt.Errorf("the stored event %s is damaged: %w", KeyOf(record), err)
		}
		e.stored = true
		m.hold(e, denm)
	}
	return m, nil
}

// begin notes the time of an input, and reports whether the machine may act on it.
func (m *Machine) begin(now Time) bool {
	m.now, m.settings = now, m.config.Settings()
	return m.Leading(now)
}

// Leading reports whether no other stack can have taken over. Once it is false
// the machine does nothing more, and the caller must silence the radio.
func (m *Machine) Leading(now Time) bool {
	if end, leased := m.LeaseEnd(); leased && now.Steady >= end {
		m.store.lost = true
	}
	return !m.store.lost
}

// LeaseEnd returns when, by the steady clock, the term ends unless a write succeeds.
// A file needs no lease, and a replicated store gives the first with the first write.
func (m *Machine) LeaseEnd() (end time.Duration, leased bool) {
	return m.store.leaseEnd, m.term != 0 && m.store.leaseEnd != 0
}

// Heartbeat is called every HeartbeatInterval. It renews the lease, tells the
// broker of the leader, and tries again what has failed.
func (m *Machine) Heartbeat(now Time) {
	if m.begin(now) {
		m.store.due = m.store.due || m.term != 0 || m.store.failure != nil
		m.heartbeatBroker()
		m.resumeRequests()
	}
}

// Take returns what is to be done, and forgets it.
func (m *Machine) Take() Output {
	if !m.Leading(m.now) {
		return Output{}
	}
	m.republish()
	m.startWrite()
	out := m.out
	if _, leased := m.LeaseEnd(); m.term != 0 && !leased { // all else waits for the lease
		m.out.Write = nil
		return Output{Write: out.Write}
	}
	m.out = Output{}
	return out
}

// Stop makes the machine take no more requests. Those that it has are answered
// as before, and its last write gives back the sequence numbers that it reserved.
func (m *Machine) Stop() { m.stopped, m.store.due = true, true }

// Idle reports whether every request is answered, and every change stored or failed.
func (m *Machine) Idle() bool {
	return m.unanswered == 0 && m.store.writing == nil && !m.store.due
}

// Fault says why a warning would not get through, or returns nil.
func (m *Machine) Fault(now Time) error {
	switch {
	case !m.Leading(now):
		return errors.New("this stack could not renew its lease")
	case m.store.failure != nil:
		return fmt.Errorf("the store cannot be written: %w", m.store.failure)
	case m.store.writing != nil && now.Steady-m.store.writing.started > hungWrite:
		return fmt.Errorf("the store cannot be written: a write has not returned in %v", hungWrite)
	case m.broker.fault != nil:
		return m.broker.fault
	case !m.broker.supplied:
		return errors.New("still giving the live events to the broker")
	}
	return nil
}

// Len returns how many events are held, relayed and terminated ones included.
func (m *Machine) Len() int { return len(m.table.byKey) }

func (m *Machine) drop(reason string, err error) {
	m.out.Counts = append(m.out.Counts, Count{Reason: reason, Err: err})
}
