package report

import (
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

const (
	// Timeout is how long after its first sending the stack may still carry out a request.
	Timeout = 2 * time.Second
	// Grace is how much longer the app waits for the ack. It covers clocks that run at different rates.
	Grace = 50 * time.Millisecond
	// MaxSends bounds how often one request is sent.
	MaxSends = 3
)

var (
	// ErrNoStackTime means that no reply has come yet, so a request cannot be given a deadline.
	ErrNoStackTime = errors.New("the stack has not answered yet")
	// ErrOldStack means that a request needs something that the stack's release lacks.
	ErrOldStack = errors.New("the stack is of an earlier release, which cannot do this; upgrade it")
)

// StackClock is what the app knows of the stack's clock. Requests state their
// times by that clock, so the two machines' clocks need not agree. Each now is
// a reading of any one monotonic clock of the caller's.
type StackClock struct {
	heard bool
	// stated is the time in the last reply, in Unix microseconds. It is 0 from a stack that knows no deadlines.
	stated  int64
	heardAt time.Duration
}

// Observe takes the time of an Ack or Answer. The latest reply always counts,
// since the stack's clock can be set back and another stack can take the lead.
func (c *StackClock) Observe(stackTime int64, now time.Duration) {
	*c = StackClock{true, stackTime, now}
}

// Fresh reports whether a reply has come within the last second.
func (c *StackClock) Fresh(now time.Duration) bool { return c.heard && now-c.heardAt < time.Second }

// Stamp returns the request as it is to be sent. The stack carries it out within
// wait from now, or never. Stamp may change r, but keeps all that r asks for.
//
// The last stated time plus the time since is never later than the stack's
// clock, because the reply took time to come. So the deadline has passed there
// when wait has passed here. SentAt is the stated time alone, which holds even
// if the stack's clock runs slower than ours or stands still.
func (c *StackClock) Stamp(r *pb.Request, now, wait time.Duration) (*pb.Request, error) {
	switch {
	case !c.heard:
		return nil, ErrNoStackTime
	case c.stated == 0:
		return forOldStack(r)
	}
	r.SentAt, r.Deadline = c.stated, c.stated+(now-c.heardAt+wait).Microseconds()
	return r, nil
}

// forOldStack leaves out the fields that a stack without deadlines would refuse.
// A warning still goes to its whole area, without its zone, further traces and note.
func forOldStack(r *pb.Request) (*pb.Request, error) {
	if r.GetSuppress() != 0 || r.GetIfReferenceTime() != 0 || r.GetStartsAt() != 0 || r.GetEndsAt() != 0 {
		return nil, ErrOldStack
	}
	r = proto.CloneOf(r)
	r.SentAt, r.Deadline, r.Rate, r.Bulk, r.Road, r.RoadPending = 0, 0, 0, false, nil, false
	r.Note, r.Actor = "", ""
	if l := r.GetLocationContainer(); l != nil {
		l.Traces, l.Zone = nil, nil
	}
	return r, nil
}

// SendAgain reports whether the stack refused a request only for its stamps,
// and changed nothing. A request that got no ack is never sent again: the first
// copy could still arrive after the caller's next request.
func SendAgain(sent *pb.Request, ack *pb.Ack) bool {
	oldStack := ack.GetOutcome() == pb.Ack_INVALID && ack.GetTime() == 0 && sent.GetDeadline() != 0
	return ack.GetOutcome() == pb.Ack_LATE || oldStack
}
