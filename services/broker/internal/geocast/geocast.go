// Package geocast decides who gets which revision of a warning.
//
// A [Replica] is one broker's state, as a state machine without sockets, locks,
// goroutines or a clock. The caller passes in each message with the time, and
// carries out the [Output]. The same calls always give the same outputs. A
// Replica keeps the messages that it is given, and shares them with those that
// it returns, so the caller must not change either.
//
// Read revisions.go first, then deliver.go and subscribe.go. stacks.go has the
// terms and receipts, uplink.go the vehicles' reports, perception.go the sensors'
// objects, and contact.go decides whether the replica is cut off.
package geocast

import (
	"container/list"
	"time"

	"golang.org/x/time/rate"

	pb "github.com/tilecast/tilecast/proto"
)

// Time is one reading of both clocks.
type Time struct {
	// Wall decides whether a warning is valid.
	Wall time.Time
	// Steady never steps. It measures timeouts, and decides when a warning is
	// forgotten, so a wall clock that steps forward and back loses nothing.
	Steady time.Duration
}

// At returns the Time of a wall clock that never steps.
func At(wall time.Time) Time { return Time{wall, time.Duration(wall.UnixNano())} }

// Limits are the settings that a Replica holds to.
type Limits struct {
	// Zoom is that of the topic which a filter ending in "#" gets, unless the geocast names one.
	Zoom int
	// Warnings is how many are held at most.
	Warnings int
	// Filters is how many one subscriber may hold.
	Filters int
}

// A Reason names why something was refused or dropped. The broker counts each.
type Reason string

// The reasons for which a geocast is refused.
const (
	DeposedLeader  Reason = "deposed_leader"
	OlderRevision  Reason = "older_revision"
	Expired        Reason = "expired"
	MaxEvents      Reason = "max_events"
	InvalidGeocast Reason = "invalid_geocast"
	CutOff         Reason = "cut_off"
)

// Output is what the caller must do after a call.
type Output struct {
	// Deliveries go to subscribers. Each must get its own in this order.
	Deliveries []Delivery
	// Share goes to FromReplica of every other replica.
	Share *pb.Geocast
	// Receipt goes to the geocast's sender, from this replica alone.
	Receipt *pb.Receipt
	// Uplinks go to the stack, and to UplinkFromReplica of every other replica.
	Uplinks []*pb.Uplink
	// Refusal is why the input was not taken, and Err the details of an invalid one.
	Refusal Reason
	Err     error
	// Dropped has a reason for each other thing that the call let go.
	Dropped []Reason
}

// Replica is one broker's warnings, subscriptions and view of the other parts.
type Replica struct {
	// Limits may be changed between calls.
	Limits Limits

	root     node
	held     map[string]*warning // the latest revision of each key
	arrivals list.List           // of *warning: held and superseded geocasts, oldest first
	timeouts timeouts
	// superseded counts the revisions that are kept only to be shown to a leader.
	superseded int
	// step orders subscriptions and revisions, and marks what a search has met.
	step uint64

	term    uint64
	termAt  moment
	senders map[string]*sender
	uplinks uplinks
	contact contact
}

// New returns an empty broker. One that has other replicas begins cut off, and
// needs the calls in contact.go. A lone one is never cut off.
func New(limits Limits, replicated bool) *Replica {
	r := &Replica{Limits: limits, held: map[string]*warning{}, senders: map[string]*sender{}}
	r.uplinks = uplinks{byID: map[string]*uplink{}, byToken: map[string][]*uplink{}, quotas: map[quota]*rate.Limiter{}}
	r.contact = contact{replicated: replicated, peers: map[string]*peer{}, lost: map[string]bool{}}
	if replicated {
		r.contact.cause = causeStarting
	}
	return r
}

// TickInterval is how often Tick is due.
const TickInterval = 250 * time.Millisecond

// Tick forgets what has timed out, decides whether the replica is cut off, and
// offers the stack again the reports that it has not acknowledged.
func (r *Replica) Tick(now Time) Output {
	var out Output
	r.forgetDue(now)
	r.forgetSenders(now)
	r.contact.judge(now)
	r.offerAgain(now, &out)
	return out
}

// Sizes are the amounts that a Replica holds.
type Sizes struct{ Warnings, Superseded, Subscriptions, Uplinks int }

// Sizes returns the amounts that the replica holds.
func (r *Replica) Sizes() Sizes {
	return Sizes{len(r.held), r.superseded, int(r.root.subscriptionsBelow), len(r.uplinks.byID)}
}

// moment is when something last happened, by the steady clock. The zero moment is never.
type moment struct {
	at       time.Duration
	happened bool
}

func (t Time) moment() moment { return moment{t.Steady, true} }

// within reports whether the moment was less than d ago.
func (m moment) within(d time.Duration, now Time) bool { return m.happened && now.Steady-m.at < d }
