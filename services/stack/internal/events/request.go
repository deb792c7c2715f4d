package events

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"golang.org/x/time/rate"

	pb "github.com/tilecast/tilecast/proto"
)

const (
	// MaxName is the longest id, in bytes.
	MaxName = 128
	// maxSensorEvents keeps one sensor that has gone wrong from using up the 65,536 sequence numbers.
	maxSensorEvents = 16384
	maxWaiting      = 1 << 16
	maxSuppress     = 24 * time.Hour
)

// refusal is an error that is not the request's own fault.
type refusal struct {
	outcome pb.Ack_Outcome
	error
}

func (r refusal) Unwrap() error { return r.error }

func refuse(outcome pb.Ack_Outcome, format string, args ...any) error {
	return refusal{outcome, fmt.Errorf(format, args...)}
}

// errWait means that a request cannot be carried out yet, and has changed nothing.
var errWait = errors.New("the stack is not ready for it")

// Request takes a message of stack/data. The machine owns r from then on.
func (m *Machine) Request(now Time, r *pb.Request) {
	if !m.begin(now) || m.stopped {
		m.drop("not_leading", nil) // the next leader may have it too, and must not be contradicted
		return
	}
	m.handle(r)
}

func (m *Machine) handle(r *pb.Request) {
	if ack, duplicate := m.handled.find(r, m.now); duplicate {
		if m.drop("duplicate_request", nil); ack != nil {
			m.out.Acks = append(m.out.Acks, ack)
		}
		return
	}
	w := &waiter{ack: &pb.Ack{RequestId: r.GetRequestId()}}
	changed, err := m.carryOut(r, w.ack)
	if errors.Is(err, errWait) && len(m.waiting) < maxWaiting {
		m.waiting = append(m.waiting, r)
		return
	}
	m.handled.note(r, m.now)
	m.await(w, changed, err)
}

// resumeRequests tries again those that had to wait.
func (m *Machine) resumeRequests() {
	m.renumber()
	waiting := m.waiting
	m.waiting = nil
	for _, r := range waiting {
		m.handle(r)
	}
}

// carryOut fills in the ack, and returns the revisions that it speaks for.
func (m *Machine) carryOut(r *pb.Request, ack *pb.Ack) ([]*entry, error) {
	kind := r.GetRequestType()
	beganAt := m.now.Wall.Add(m.began - m.now.Steady)
	switch {
	case max(len(r.GetId()), len(r.GetSensor()), len(r.GetActor()), len(r.GetRequestId())) > MaxName:
		return nil, fmt.Errorf("id, sensor, actor and requestId: each is limited to %d bytes", MaxName)
	case kind < pb.Request_TRIGGER || kind > pb.Request_TERMINATE:
		return nil, fmt.Errorf("requestType: %d is not 0 (trigger), 1 (update) or 2 (terminate)", kind)
	case r.GetDeadline() != 0 && m.now.Wall.UnixMicro() > r.GetDeadline():
		return nil, refuse(pb.Ack_LATE, "the request came after its deadline")
	case r.GetSentAt() != 0 && r.GetSentAt() < beganAt.UnixMicro():
		// The leader before may have carried it out and answered, and its sender moved on.
		return nil, refuse(pb.Ack_LATE, "the request is older than this leader")
	case !m.serving, r.GetId() != "" && m.isAwaited(nameOf(r)):
		return nil, refusal{pb.Ack_UNAVAILABLE, errWait}
	}
	key, held, err := m.subject(r)
	if err != nil {
		return nil, err
	}
	var changed []*entry
	if kind == pb.Request_TERMINATE {
		changed, ack.Outcome, err = m.terminate(r, held)
	} else {
		changed, ack.Outcome, err = m.report(r, key, held, ack)
	}
	if err == nil {
		e := changed[0]
		ack.StationId, ack.SequenceNumber = new(e.GetStationId()), new(e.GetSequenceNumber())
		ack.ReferenceTime, ack.Expiry = e.GetReferenceTime(), endOf(e.Event)
	}
	return changed, err
}

// isAwaited reports whether something about an event is waiting, which no later request may overtake.
func (m *Machine) isAwaited(n name) bool {
	return slices.ContainsFunc(m.waiting, func(r *pb.Request) bool { return nameOf(r) == n }) ||
		slices.ContainsFunc(m.displaced, func(e *entry) bool { return nameOf(e.GetRequest()) == n })
}

// subject returns the actionID that a request states, if it does, and the event that it is about.
func (m *Machine) subject(r *pb.Request) (*Key, *entry, error) {
	action := r.GetManagementContainer().GetActionId()
	if action == nil || action.SequenceNumber == nil {
		if r.GetId() == "" && r.GetRequestType() != pb.Request_TRIGGER {
			return nil, nil, errors.New("managementContainer.actionID.sequenceNumber: missing; give it or the event's id")
		}
		return nil, m.table.byName[nameOf(r)], nil
	}
	if action.GetSequenceNumber() > math.MaxUint16 {
		return nil, nil, fmt.Errorf("managementContainer.actionID.sequenceNumber: %d is outside 0 to 65535", action.GetSequenceNumber())
	}
	key := Key{m.config.StationID, uint16(action.GetSequenceNumber())}
	if action.StationId != nil {
		key.Station = action.GetStationId()
	}
	held := m.table.byKey[key]
	if held.live() && held.GetPart() > 0 { // any DENM of a long zone stands for the whole
		held = m.table.byName[nameOf(held.GetRequest())]
	}
	return &key, held, nil
}

type rateKey struct {
	sensor string
	bulk   bool
}

// spendRate is called for new and changed events only, so that neither a repeat
// nor a cancellation uses the rate up or is refused by it.
func (m *Machine) spendRate(r *pb.Request) error {
	if r.GetRate() == 0 {
		return nil
	}
	key, burst := rateKey{r.GetSensor(), r.GetBulk()}, int(r.GetRate())
	if r.GetBulk() {
		burst = max(burst, maxSensorEvents)
	}
	limiter := m.rates[key]
	if limiter == nil || limiter.Limit() != rate.Limit(r.GetRate()) {
		limiter = rate.NewLimiter(rate.Limit(r.GetRate()), burst)
		m.rates[key] = limiter
	}
	if !limiter.AllowN(time.Unix(0, 0).Add(m.now.Steady), 1) {
		return refuse(pb.Ack_LIMIT, "sensor-rate: more than the limit of %d reports a second", r.GetRate())
	}
	return nil
}

// handledRequests remembers, until its deadline, each request that was carried out
// or refused. A second copy of it could otherwise undo what its sender did next.
type handledRequests struct {
	// acks holds nil for one that is not answered yet.
	acks  map[string]*pb.Ack
	order []handledRequest
}

type handledRequest struct {
	id    string
	until time.Duration
}

func (h *handledRequests) find(r *pb.Request, now Time) (*pb.Ack, bool) {
	for len(h.order) > 0 && h.order[0].until < now.Steady {
		delete(h.acks, h.order[0].id)
		h.order = h.order[1:]
	}
	ack, found := h.acks[r.GetRequestId()]
	return ack, found
}

func (h *handledRequests) note(r *pb.Request, now Time) {
	const longest = time.Minute
	if r.GetDeadline() != 0 && r.GetRequestId() != "" {
		h.acks[r.GetRequestId()] = nil
		h.order = append(h.order, handledRequest{r.GetRequestId(), now.Steady + min(time.UnixMicro(r.GetDeadline()).Sub(now.Wall), longest)})
	}
}

func (h *handledRequests) answered(ack *pb.Ack) {
	if _, found := h.acks[ack.GetRequestId()]; found {
		h.acks[ack.GetRequestId()] = ack
	}
}
