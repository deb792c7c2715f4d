package geocast

import (
	"maps"
	"slices"
	"time"

	pb "github.com/tilecast/tilecast/proto"
)

// This file decides whether a replica is cut off: whether a warning could be
// taken somewhere and not reach it, or be taken here and not reach the others.
//
// A silent replica may be dead, or on the other side of a partition. The
// stacks' store settles which, since it answers only on the majority's side.

const (
	// silence is how long NATS, another replica or the leader may go unheard.
	silence = 3 * time.Second
	// storeSilence is how long the store may go unheard while a replica is silent too.
	// A store in a minority may answer for 1.5 s more, and the sum must stay under 5 s.
	storeSilence = 2 * time.Second
	// storeElection is how long it may go unheard while every known replica is
	// heard. JetStream takes 5 to 7 s to elect a leader.
	storeElection = 15 * time.Second
	// unheardFor is how long a leader may write that it has a broker, and not be heard here.
	unheardFor = 2500 * time.Millisecond
	// settling is how long all must be well before the replica serves. It covers
	// the exchange of hellos after which the other replicas send their snapshots.
	settling = 750 * time.Millisecond
	// maxCatchUp is how long it waits for the snapshot of a replica that may not hear it.
	maxCatchUp = 10 * time.Second
)

const (
	causeStarting = "still fetching the live warnings from the other replicas"
	causeLink     = "cut off: NATS does not answer"
	causeLeader   = "cut off: the leading stack is at a replica that this one does not hear"
	causeMinority = "cut off: JetStream does not answer, so this replica may be in a minority"
)

type contact struct {
	replicated bool
	// cause is why the replica is cut off, and wellSince when the last cause ended.
	cause     string
	wellSince moment

	link, store moment
	peers       map[string]*peer
	// leader is when a stack's heartbeat last came, and relayed when it came through another replica.
	leader, relayed moment
	// storeExists is set once the edge is known to keep its state in JetStream.
	storeExists bool
	// The first and the last of the leader's writes since it was last heard.
	firstUnheard, lastUnheard moment
	// lost is the replicas that have been given up since the leader was last
	// heard, and so may have it. The value says that the two fell silent together.
	lost map[string]bool
}

type peer struct {
	heard    moment
	caughtUp bool
}

// CutOff returns why the replica must not serve vehicles, or "". It changes only in Tick.
func (r *Replica) CutOff() string { return r.contact.cause }

// Starting reports whether the replica has not yet been able to serve.
func (r *Replica) Starting() bool { return r.contact.cause == causeStarting }

// LinkAnswered notes a round trip to this replica's NATS server. It is due twice a second.
func (r *Replica) LinkAnswered(now Time) { r.contact.link = now.moment() }

// ReplicaHeard notes another replica's hello, which is due at each tick.
// caughtUp says that all which that replica has shared has arrived.
func (r *Replica) ReplicaHeard(name string, caughtUp bool, now Time) {
	r.contact.peers[name] = &peer{now.moment(), caughtUp}
	delete(r.contact.lost, name)
}

// Store is what a look at the stacks' store found.
type Store uint8

const (
	// StoreMissing is the answer that there is no such stream, or no JetStream.
	StoreMissing Store = iota
	// StoreIdle is a store with a majority, which no leader with a broker has written since the last look.
	StoreIdle
	// StoreLed is one that a leader has written since, saying that a broker answers it.
	StoreLed
)

// StoreAnswered notes a look at the stacks' store. It is due twice a second.
func (r *Replica) StoreAnswered(found Store, now Time) {
	c := &r.contact
	if found == StoreMissing && c.storeExists {
		return // it is beyond the partition
	}
	c.store, c.storeExists = now.moment(), found != StoreMissing
	if found == StoreLed {
		if !c.lastUnheard.within(storeSilence, now) {
			c.firstUnheard = now.moment()
		}
		c.lastUnheard = now.moment()
	}
}

func (c *contact) hearLeader(g *pb.Geocast, relayed bool, now Time) {
	c.leader, c.lastUnheard = now.moment(), moment{}
	clear(c.lost)
	c.storeExists = c.storeExists || g.GetTerm() != 0
	if relayed {
		c.relayed = now.moment()
	}
}

func (c *contact) judge(now Time) {
	if !c.replicated {
		return
	}
	// A replica is dead, or knows that it is cut off, if this one was with the majority well after its last word.
	majority := max(c.store.at, c.relayed.at)
	for name, p := range c.peers {
		if majority-p.heard.at >= silence {
			delete(c.peers, name)
			c.lost[name] = c.relayed.happened && c.relayed == c.leader && (p.heard.at-c.leader.at).Abs() < time.Second
		}
	}

	if cause := c.fault(now); cause != "" {
		if c.wellSince = (moment{}); c.cause != causeStarting {
			c.cause = cause
		}
		return
	}
	if !c.wellSince.happened {
		c.wellSince = now.moment()
	}
	behind := c.anyPeer(func(p *peer) bool { return !p.caughtUp })
	if !c.wellSince.within(settling, now) && (!behind || !c.wellSince.within(maxCatchUp, now)) {
		c.cause = ""
	}
}

func (c *contact) fault(now Time) string {
	switch {
	case !c.link.within(silence, now):
		return causeLink
	case !c.storeExists && slices.Contains(slices.Collect(maps.Values(c.lost)), true):
		return causeLeader // no store can say whether that replica is dead
	case c.lastUnheard.within(storeSilence, now) && c.lastUnheard.at-c.firstUnheard.at >= unheardFor:
		return causeLeader
	case c.store.within(storeSilence, now) || c.relayed.within(storeSilence, now):
		return ""
	case len(c.lost) > 0 || c.anyPeer(func(p *peer) bool { return !p.heard.within(silence, now) }):
		return causeMinority
	case c.store.within(storeElection, now) || c.leader.within(silence, now):
		return ""
	}
	return causeMinority
}

func (c *contact) anyPeer(is func(*peer) bool) bool {
	for _, p := range c.peers {
		if is(p) {
			return true
		}
	}
	return false
}
