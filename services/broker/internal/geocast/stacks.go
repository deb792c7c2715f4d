package geocast

import (
	"errors"
	"maps"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

const (
	// termLifetime is how long a term fences lower ones without further word of
	// it. A wrong term therefore stops the true leader for no longer than this.
	termLifetime = 3 * time.Second
	// senderLifetime is how long the replica remembers what a silent sender was shown.
	senderLifetime = time.Minute
	// pageSize is about how many bytes of held geocasts one receipt carries.
	pageSize = 256 << 10
)

// sender is one connection of a stack that sends heartbeats.
type sender struct {
	heard moment
	// shown is the step up to which it has been shown the arrivals.
	shown uint64
}

func (s *sender) wasShown(w *warning) bool { return s != nil && w.arrivedAt <= s.shown }

// FromStack takes a geocast, a heartbeat or a list of stored revisions from a
// client of this replica.
func (r *Replica) FromStack(g *pb.Geocast, now Time) Output {
	var out Output
	out.Refusal = r.fromStack(g, now, &out)
	if g.GetSender() == "" || g.GetSerial() == 0 {
		return out
	}
	out.Receipt = &pb.Receipt{Serial: g.GetSerial(), Refusal: string(out.Refusal), Term: r.Term(now)}
	if out.Refusal == "" && g.GetKey() == "" && len(g.GetNowStored()) == 0 {
		out.Receipt.Held, out.Receipt.More = r.show(g.GetSender(), now)
	}
	return out
}

func (r *Replica) fromStack(g *pb.Geocast, now Time, out *Output) Reason {
	if g.GetKey() == "" && g.GetTerm() == 0 && g.GetSender() == "" {
		out.Err = errors.New("key: missing")
		return InvalidGeocast
	}
	if !r.hearTerm(g.GetTerm(), now) {
		return DeposedLeader
	}
	// A sender without receipts could not learn of the refusal, so it is not refused.
	var cutOff Reason
	if g.GetSender() != "" {
		r.contact.hearLeader(g, false, now)
		if r.CutOff() != "" {
			cutOff = CutOff
		}
	}
	if g.GetKey() == "" {
		r.markAllStored(g)
		out.Share = g
		return cutOff
	}
	if cutOff != "" {
		return cutOff
	}
	why := r.take(g, refused, now, out)
	if why == "" || why == Expired { // an expired revision still ends those before it
		out.Share = g
	}
	return why
}

// FromReplica takes what another replica shared, or an item of its snapshot.
// No term fences it: that replica has delivered it, and replicas must not differ.
func (r *Replica) FromReplica(g *pb.Geocast, now Time) Output {
	var out Output
	r.hearTerm(g.GetTerm(), now)
	if g.GetKey() != "" {
		out.Refusal = r.take(g, offered, now, &out)
		return out
	}
	if g.GetSender() != "" {
		r.contact.hearLeader(g, true, now)
	}
	r.markAllStored(g)
	return out
}

func (r *Replica) markAllStored(g *pb.Geocast) {
	for _, stored := range g.GetNowStored() {
		r.markStored(stored.GetKey(), stored.GetRevision(), g.GetSender())
	}
}

// Term returns the term below which stacks are refused, or 0.
func (r *Replica) Term(now Time) uint64 {
	if !r.termAt.within(termLifetime, now) {
		return 0
	}
	return r.term
}

// hearTerm reports whether a term may lead. A stack that is not elected has the term 0, which always may.
func (r *Replica) hearTerm(term uint64, now Time) bool {
	if term < r.Term(now) {
		return term == 0
	}
	r.term, r.termAt = term, now.moment()
	return true
}

// show returns the next page of the geocasts that a sender has neither sent nor been shown.
func (r *Replica) show(name string, now Time) (page []*pb.Geocast, more bool) {
	r.forgetDue(now)
	s := r.senders[name]
	if s == nil {
		s = new(sender)
		r.senders[name] = s
	}
	s.heard = now.moment()

	next := r.arrivals.Front()
	for e := r.arrivals.Back(); e != nil; e = e.Prev() {
		if s.wasShown(e.Value.(*warning)) {
			next = e.Next()
			break
		}
	}
	for size := 0; next != nil; next = next.Next() {
		if w := next.Value.(*warning); !w.isKnownTo(name) {
			if size >= pageSize {
				return page, true
			}
			g := w.current()
			g.Payloads = &pb.Payloads{Geonetworking: g.GetPayloads().GetGeonetworking(), Uper: g.GetPayloads().GetUper()}
			page, size = append(page, g), size+proto.Size(g)
		}
		s.shown = next.Value.(*warning).arrivedAt
	}
	return page, false
}

func (r *Replica) forgetSenders(now Time) {
	maps.DeleteFunc(r.senders, func(_ string, s *sender) bool { return !s.heard.within(senderLifetime, now) })
}
