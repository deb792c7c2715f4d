package den

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/its"
)

// ErrNoSequenceNumber means that all 65,536 belong to events that are still valid.
var ErrNoSequenceNumber = errors.New("all 65536 sequence numbers belong to events that are still valid")

// NextFree returns the first count from next on whose low 16 bits, the sequence
// number, are not in use.
func NextFree(next uint64, inUse func(its.SequenceNumber) bool) (uint64, error) {
	for count := next; count <= next+math.MaxUint16; count++ {
		if !inUse(its.SequenceNumber(count)) {
			return count, nil
		}
	}
	return 0, ErrNoSequenceNumber
}

// Originator is the originating table of a station that keeps nothing across
// restarts. It is safe for concurrent use.
type Originator struct {
	station its.StationId
	clock   clock.Clock

	mu     sync.Mutex
	next   uint64
	events map[its.SequenceNumber]originated
}

type originated struct {
	last its.ManagementContainer
	// until is the latest end of any revision. An update may have shortened the
	// validity, and a receiver that missed it still needs the cancellation.
	until time.Time
}

func (o *Originator) note(m *its.DENM) {
	number := m.Denm.Management.ActionId.SequenceNumber
	o.events[number] = originated{m.Denm.Management, later(o.events[number].until, Expiry(m))}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// NewOriginator returns a table whose first sequence number is first.
func NewOriginator(station its.StationId, first its.SequenceNumber, c clock.Clock) *Originator {
	return &Originator{station: station, clock: clock.OrSystem(c), next: uint64(first), events: map[its.SequenceNumber]originated{}}
}

// Trigger makes m the first DENM of a new event.
func (o *Originator) Trigger(m *its.DENM) (its.ActionId, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	count, err := NextFree(o.next, o.valid)
	if err != nil {
		return its.ActionId{}, err
	}
	o.next = count + 1
	action := its.ActionId{OriginatingStationId: o.station, SequenceNumber: its.SequenceNumber(count)}
	Stamp(m, o.station, action, o.clock.Now(), 0)
	o.note(m)
	return action, nil
}

// Update makes m the next DENM of a live event.
func (o *Originator) Update(action its.ActionId, m *its.DENM) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	last, err := o.live(action)
	if err == nil {
		Stamp(m, o.station, action, o.clock.Now(), last.ReferenceTime)
		o.note(m)
	}
	return err
}

// Cancel returns the DENM that ends a live event.
func (o *Originator) Cancel(action its.ActionId) (*its.DENM, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	last, err := o.live(action)
	if err != nil {
		return nil, err
	}
	m := Terminate(last, o.station, o.clock.Now(), o.events[action.SequenceNumber].until)
	o.note(m)
	return m, nil
}

func (o *Originator) valid(number its.SequenceNumber) bool {
	return o.clock.Now().Before(o.events[number].until)
}

func (o *Originator) live(action its.ActionId) (its.ManagementContainer, error) {
	last := o.events[action.SequenceNumber].last
	if action.OriginatingStationId != o.station || !o.valid(action.SequenceNumber) || last.Termination.Present {
		return last, fmt.Errorf("no live event %s", Key(action))
	}
	return last, nil
}
