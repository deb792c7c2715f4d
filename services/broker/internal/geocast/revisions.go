package geocast

import (
	"bytes"
	"container/heap"
	"slices"
	"time"

	pb "github.com/tilecast/tilecast/proto"
)

// maxOlder bounds the superseded revisions that are kept of one warning.
const maxOlder = 16

// maxSuperseded is counted for a superseded revision that no leader will be shown.
const maxSuperseded Reason = "max_superseded"

// origin is how a revision came to be superseded.
type origin uint8

const (
	replaced origin = iota // it was held here, until a later one came
	refused                // a stack sent it after a later one
	offered                // another replica sent it after a later one
)

// take applies the rules of revisions to a geocast. ifOlder says who sent it.
func (r *Replica) take(g *pb.Geocast, ifOlder origin, now Time, out *Output) Reason {
	w, err := newWarning(g, r.Limits.Zoom, now)
	if err != nil {
		out.Err = err
		return InvalidGeocast
	}
	r.forgetDue(now)
	held, expired := r.held[w.key], w.Expired(now.Wall)
	switch {
	case held == nil && w.forgetAt <= now.Steady:
		return Expired
	case held == nil && len(r.held) >= r.Limits.Warnings:
		return MaxEvents
	case held == nil:
	case w.revision() < held.revision():
		r.takeOlder(w, held, ifOlder, now, out)
		return OlderRevision
	case w.revision() == held.revision():
		r.takeAgain(w, held, out)
	default:
		w.follow(held)
		r.replace(held, w, out)
	}
	if w.sentAt == 0 && !expired {
		out.Deliveries = r.deliver(w.Message, nil)
		w.sentAt = r.step
	}
	r.hold(w)
	if w.stored {
		r.markStored(w.key, w.revision(), w.sender())
	}
	r.forgetDue(now)
	// One that is published anew only to keep older revisions out has done its work.
	if expired && (g.GetReportedAt() != 0 || g.GetKeepUntil() <= now.Wall.UnixMilli()) {
		return Expired
	}
	return ""
}

// takeAgain lets w stand in for the same revision, which is not sent again.
func (r *Replica) takeAgain(w, held *warning, out *Output) {
	w.been, w.sent, w.replayed, w.sentAt = held.been, held.sent, held.replayed, held.sentAt
	if w.sender() != held.sender() && !bytes.Equal(w.geocast.GetRecord(), held.geocast.GetRecord()) {
		r.replace(held, w, out) // two leaders may have given one number to different revisions
		return
	}
	w.stored = w.stored || held.stored
	w.arrivedAt, w.arrival, held.arrival = held.arrivedAt, held.arrival, nil
	w.arrival.Value = w
	r.succeed(held, w)
}

// replace puts w in the place of held. Unless held is stored, leaders are still shown it.
func (r *Replica) replace(held, w *warning, out *Output) {
	r.succeed(held, w)
	if !held.stored && confirms(held, w) {
		r.keepOlder(held, w, out)
	} else {
		r.unlist(held)
	}
}

// succeed passes on to w what the replica must not lose with held.
func (r *Replica) succeed(held, w *warning) {
	w.older, held.older = held.older, nil
	if confirms(held, w) || len(w.older) > 0 {
		w.forgetAt = max(w.forgetAt, held.forgetAt)
	}
	r.release(held)
}

// confirms reports whether either revision is from a stack that asks what the
// broker holds. One without a sender never does, nor marks anything as stored.
func confirms(a, b *warning) bool { return a.sender() != "" || b.sender() != "" }

// takeOlder keeps a revision that came after a later one, if a leader may not know of it.
func (r *Replica) takeOlder(w, held *warning, from origin, now Time, out *Output) {
	if w.forgetAt <= now.Steady || !confirms(w, held) || w.stored && from == refused {
		return
	}
	known := func(o *warning) bool {
		return o.revision() == w.revision() && o.sender() == w.sender() && o.origin >= from
	}
	if slices.ContainsFunc(held.older, known) {
		return
	}
	w.origin = from
	r.list(w)
	r.keepOlder(w, held, out)
	held.forgetAt = max(held.forgetAt, w.forgetAt) // or w could come again, and be taken
	heap.Fix(&r.timeouts, held.timeout-1)
}

func (r *Replica) keepOlder(w, latest *warning, out *Output) {
	latest.older = append(latest.older, w)
	r.superseded++
	if len(latest.older) > maxOlder || r.superseded > r.Limits.Warnings {
		oldest := latest.older[0]
		r.dropOlder(latest, func(o *warning) bool { return o == oldest })
		out.Dropped = append(out.Dropped, maxSuperseded)
	}
}

func (r *Replica) dropOlder(latest *warning, drop func(*warning) bool) {
	latest.older = slices.DeleteFunc(latest.older, func(o *warning) bool {
		if !drop(o) {
			return false
		}
		r.unlist(o)
		r.superseded--
		return true
	})
}

// markStored notes that a sender has stored a revision. That settles the
// revisions up to it which the sender made or was shown.
func (r *Replica) markStored(key string, revision uint64, by string) {
	held := r.held[key]
	if held == nil {
		return
	}
	held.stored = held.stored || held.revision() == revision
	r.dropOlder(held, func(o *warning) bool {
		return o.revision() <= revision && (o.isKnownTo(by) || r.senders[by].wasShown(o))
	})
}

// isKnownTo reports whether a sender need not be shown the revision, since it
// is its own. It is shown even its own when another replica has been serving that.
func (w *warning) isKnownTo(sender string) bool { return w.sender() == sender && w.origin != offered }

// Snapshot returns all that a new replica must get, for FromReplica in this order.
func (r *Replica) Snapshot(now Time) []*pb.Geocast {
	r.forgetDue(now)
	var all []*pb.Geocast
	add := func(w *warning) *pb.Geocast {
		g := w.current()
		g.Term = 0 // a term is learnt from live traffic alone
		all = append(all, g)
		return g
	}
	for e := r.arrivals.Front(); e != nil; e = e.Next() {
		w := e.Value.(*warning)
		if r.held[w.key] != w {
			continue
		}
		if g, until := add(w), now.Wall.Add(w.forgetAt-now.Steady); until.Sub(w.Expiry) >= time.Second {
			g.KeepUntil = max(g.KeepUntil, until.UnixMilli())
		}
		// The leader may be at the other replica, and know nothing of these.
		for _, o := range w.older {
			if o.origin != refused && !o.stored {
				add(o)
			}
		}
	}
	return all
}

// hold makes w the latest of its key.
func (r *Replica) hold(w *warning) {
	r.held[w.key] = w
	if w.sentAt != 0 {
		r.root.addWarning(w)
	}
	if w.geocast != nil && w.arrival == nil {
		r.list(w)
	}
	if !w.Expiry.IsZero() {
		heap.Push(&r.timeouts, w)
	}
}

// release undoes hold, but leaves w among the arrivals.
func (r *Replica) release(w *warning) {
	delete(r.held, w.key)
	removeWarning(w)
	if w.timeout != 0 {
		heap.Remove(&r.timeouts, w.timeout-1)
	}
}

func (r *Replica) list(w *warning) {
	r.step++
	w.arrivedAt, w.arrival = r.step, r.arrivals.PushBack(w)
}

func (r *Replica) unlist(w *warning) {
	if w.arrival != nil {
		r.arrivals.Remove(w.arrival)
	}
}

func (r *Replica) forget(w *warning) {
	r.release(w)
	r.unlist(w)
	r.dropOlder(w, func(*warning) bool { return true })
}

func (r *Replica) forgetDue(now Time) {
	for len(r.timeouts) > 0 && r.timeouts[0].forgetAt <= now.Steady {
		r.forget(r.timeouts[0])
	}
}

// timeouts is a heap of warnings, with the next to be forgotten on top.
type timeouts []*warning

func (t timeouts) Len() int { return len(t) }

func (t timeouts) Less(i, j int) bool { return t[i].forgetAt < t[j].forgetAt }

func (t timeouts) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].timeout, t[j].timeout = i+1, j+1
}

func (t *timeouts) Push(w any) {
	*t = append(*t, w.(*warning))
	w.(*warning).timeout = len(*t)
}

func (t *timeouts) Pop() any {
	last := len(*t) - 1
	w := (*t)[last]
	(*t)[last], w.timeout = nil, 0
	*t = (*t)[:last]
	return w
}
