package den

import (
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/its"
)

// Outcome is what a received DENM means. Its value names a counter.
type Outcome string

// The outcomes. The first four are news.
const (
	New       Outcome = "new"
	Updated   Outcome = "updated"
	Cancelled Outcome = "cancelled"
	Negated   Outcome = "negated"

	Repeated Outcome = "repeated"
	Outdated Outcome = "outdated"
	// Stale is a DENM whose validity had ended when it arrived.
	Stale Outcome = "stale"
	// UnknownTermination ends an event that was not live here. It is remembered,
	// so that a late copy of the event is not taken for a new one.
	UnknownTermination Outcome = "unknown_termination"
	// Incomplete is a DENM that is no termination, and has no situation container.
	Incomplete Outcome = "incomplete"
	TableFull  Outcome = "table_full"
	// NotOwner is a DENM whose signer may not change the event: see MayChange.
	NotOwner Outcome = "not_owner"
)

// IsNews reports whether the application should hear of the DENM.
func (o Outcome) IsNews() bool { return o == New || o == Updated || o == Cancelled || o == Negated }

// Revision places a DENM among those of its event.
type Revision struct {
	Reference, Detection its.TimestampIts
	Terminated           bool
}

// RevisionOf returns a DENM's revision.
func RevisionOf(m *its.DENM) Revision {
	management := &m.Denm.Management
	return Revision{management.ReferenceTime, management.DetectionTime, management.Termination.Present}
}

// Judge is the receiving rule. held is nil for an event that is not in the table.
// It returns also until when the DENM counts as valid. That depends on when a
// revision first arrives, so a repetition must not change the time that is held.
func Judge(m *its.DENM, held *Revision, now time.Time) (Outcome, time.Time) {
	until, got := validUntil(m, now), RevisionOf(m)
	live := held != nil && !held.Terminated
	switch {
	case !got.Terminated && !m.Denm.Situation.Present:
		return Incomplete, until
	case held != nil && got == *held:
		return Repeated, until
	case held != nil && !got.follows(*held):
		return Outdated, until
	case got.Terminated && live && m.Denm.Management.Termination.Value == its.TerminationIsNegation:
		return Negated, until
	case got.Terminated && live: // however late, it must end the warning
		return Cancelled, until
	case !until.After(now):
		return Stale, until
	case got.Terminated:
		return UnknownTermination, until
	case live:
		return Updated, until
	}
	return New, until
}

// A DENM that is just sent seems 5 s old if its sender leaves out the leap
// seconds. These bounds allow for the clocks' error and for a missed repetition.
const (
	leastLeapAge, mostLeapAge = Tolerance - 500*time.Millisecond, Tolerance + 2*time.Second
	// shortValidity is the longest of which 5 s are worth that guess.
	shortValidity = time.Minute
)

// validUntil returns the end, by our clock, of a DENM that arrives now.
func validUntil(m *its.DENM, now time.Time) time.Time {
	management := &m.Denm.Management
	until, validity, age := Expiry(m), management.ValidityDuration.Duration(), now.Sub(management.ReferenceTime.Time())
	switch {
	case until.After(now.Add(validity + Tolerance)): // it is dated ahead
		return now.Add(validity)
	case !until.After(now), validity <= shortValidity && age >= leastLeapAge && age < mostLeapAge:
		return until.Add(Tolerance)
	}
	return until
}

// follows reports whether r comes after held. A negation bears the reference
// time of the DENM that it negates.
func (r Revision) follows(held Revision) bool {
	switch {
	case r.Reference != held.Reference:
		return r.Reference > held.Reference
	case r.Terminated != held.Terminated:
		return r.Terminated
	}
	return r.Detection > held.Detection
}

// DefaultMaxEvents bounds a receiving table.
const DefaultMaxEvents = 100_000

// ReceiverConfig describes a receiving table. Its zero value works.
type ReceiverConfig struct {
	Clock     clock.Clock
	MaxEvents int
	// VehiclesNegate lets a vehicle negate the event of another station.
	VehiclesNegate bool
	// Expired is called, from the clock's timer, when a live event's validity ends.
	Expired func(its.ActionId)
}

// Receiver is the receiving table. It keeps revisions, not messages, and is
// safe for concurrent use.
type Receiver struct {
	config ReceiverConfig

	mu     sync.Mutex
	events map[its.ActionId]*received
	counts map[Outcome]uint64
}

type received struct {
	Revision
	owner Signer
	// keep is the latest end of any revision: late copies may come until then.
	keep    time.Time
	expired bool
	timer   clock.Timer
}

// NewReceiver returns an empty table.
func NewReceiver(config ReceiverConfig) *Receiver {
	config.Clock = clock.OrSystem(config.Clock)
	if config.MaxEvents == 0 {
		config.MaxEvents = DefaultMaxEvents
	}
	return &Receiver{config: config, events: map[its.ActionId]*received{}, counts: map[Outcome]uint64{}}
}

// Receive judges a DENM from a signer, and notes it. For news it returns also
// until when the DENM is valid.
func (r *Receiver) Receive(m *its.DENM, from Signer) (Outcome, time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	outcome, until := r.receive(m, from)
	r.counts[outcome]++
	return outcome, until
}

func (r *Receiver) receive(m *its.DENM, from Signer) (Outcome, time.Time) {
	action, now := m.Denm.Management.ActionId, r.config.Clock.Now()
	held := r.events[action]
	var revision *Revision
	var owner *Signer
	if held != nil {
		revision, owner = &held.Revision, &held.owner
	}
	switch MayChange(owner, from, m, r.config.VehiclesNegate, now) {
	case NoRight:
		return NotOwner, time.Time{}
	case AsWitness:
		from = *owner
	case Overrules:
		if *revision != RevisionOf(m) {
			revision = &Revision{Terminated: held.Terminated} // one that every DENM follows
		}
	case AsOwner:
	}
	outcome, until := Judge(m, revision, now)
	switch {
	case outcome == Repeated:
		held.owner = from
		return outcome, until
	case !outcome.IsNews() && outcome != UnknownTermination:
		return outcome, until
	case held == nil && len(r.events) >= r.config.MaxEvents:
		return TableFull, until
	case held != nil && held.expired && outcome == Updated:
		outcome = New
	case held != nil && held.expired && outcome != New:
		outcome = UnknownTermination
	}
	next := &received{Revision: RevisionOf(m), owner: from, keep: until}
	if held != nil {
		held.timer.Stop()
		next.keep = later(until, held.keep)
	}
	r.events[action] = next
	next.timer = r.config.Clock.AfterFunc(until.Sub(now), func() { r.expire(action, next) })
	return outcome, until
}

// expire ends an event. Its entry stays while a copy could still pass as valid.
func (r *Receiver) expire(action its.ActionId, e *received) {
	r.mu.Lock()
	current := r.events[action] == e
	tell := current && !e.expired && !e.Terminated
	if current && e.expired {
		delete(r.events, action)
	} else if current {
		e.expired = true
		e.timer = r.config.Clock.AfterFunc(max(e.keep.Sub(r.config.Clock.Now()), 0)+Tolerance, func() { r.expire(action, e) })
	}
	if tell {
		r.counts["expired"]++
	}
	r.mu.Unlock()
	if tell && r.config.Expired != nil {
		r.config.Expired(action)
	}
}

// Counters returns how often each outcome has come, and how many events have expired.
func (r *Receiver) Counters() map[string]uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	counts := make(map[string]uint64, len(r.counts))
	for outcome, n := range r.counts {
		counts[string(outcome)] = n
	}
	return counts
}

// Close forgets every event, and stops its timer.
func (r *Receiver) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.events {
		e.timer.Stop()
	}
	clear(r.events)
}
