package events

import "time"

// A leader's lease runs from the start of its last successful write. A standby
// counts from when it first saw that write, which is later, and waits longer. So
// a leader that cannot renew is silent before another can lead.
const (
	// HeartbeatInterval is how often a leader writes if it has nothing else to.
	HeartbeatInterval = 400 * time.Millisecond
	// Lease is how long a write lets a leader act.
	Lease = 1800 * time.Millisecond
	// takeover is how long a standby sees no write before it claims the store.
	takeover = 2 * time.Second
	// overrule is that time for a stack that has lost an election. It claims all
	// the same, since the API server may be away or the winner cut off from NATS.
	overrule = 4 * time.Second
)

// Sighting is a replicated store at one moment.
type Sighting struct {
	// Sequence grows with each write, and Term is that of the last writer.
	Sequence, Term uint64
	// Resigned says that the last writer has stopped for good.
	Resigned bool
}

// Standby decides when a stack that does not lead may claim the store. Its zero value is ready for use.
type Standby struct {
	// LastTerm is this stack's own last term, if it has led.
	LastTerm uint64

	last     Sighting
	since    time.Duration
	watching bool
	// sawLeader says that the store has had a leader, even if it now seems not to.
	sawLeader bool
}

// Blind says that the store could not be seen. Nobody could write to it either, perhaps.
func (s *Standby) Blind() { s.watching = false }

// MayClaim takes a sighting that was complete at now. preferred is false for a
// stack that has lost an election, and true where there is none.
func (s *Standby) MayClaim(now time.Duration, seen Sighting, preferred bool) bool {
	if !s.watching || seen != s.last {
		s.last, s.since, s.watching = seen, now, true
	}
	s.sawLeader = s.sawLeader || seen.Term != 0 || s.LastTerm != 0
	// A store that has come back empty may still have a leader whose lease runs.
	vacant := seen.Resigned || !s.sawLeader || seen.Term != 0 && seen.Term == s.LastTerm
	if preferred {
		return vacant || now-s.since >= takeover
	}
	return now-s.since >= overrule
}
