package events

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/draft"
)

// pageBytes keeps an Answer within what NATS carries between broker replicas.
const pageBytes = 512 << 10

// Match returns the events that a query asks for, in no order. It reports false
// if the machine does not know them: no answer is better than a wrong "none".
func (m *Machine) Match(now Time, q *pb.Query) ([]*pb.Event, bool) {
	if !m.begin(now) || !m.serving {
		return nil, false
	}
	var found []*pb.Event
	from := Key{q.GetFromStation(), uint16(min(q.GetFrom(), 1<<16-1))}
	consider := func(e *entry, n name) {
		if e.live() && e.GetUnsent() == q.GetPlanned() && now.Wall.UnixMilli() < endOf(e.Event) && e.key().compare(from) >= 0 &&
			(q.Sensor == nil || n.sensor == q.GetSensor()) && (q.Id == nil || n.id == q.GetId()) {
			found = append(found, e.Event)
		}
	}
	switch {
	case q.GetForeign():
		for key, e := range m.table.byKey {
			if !e.local() {
				consider(e, name{e.GetOwner(), key.String()})
			}
		}
	case q.Sensor != nil && q.Id != nil: // mutate:skip this only saves the walk
		n := name{q.GetSensor(), q.GetId()}
		consider(m.table.byName[n], n)
	default:
		for n, e := range m.table.byName {
			consider(e, n)
		}
	}
	return found, true
}

// Page returns the first of the events that Match found, without what no reader
// needs. It is apart from Match so that a long list holds up no request.
func Page(q *pb.Query, found []*pb.Event) *pb.Answer {
	slices.SortFunc(found, func(a, b *pb.Event) int { return KeyOf(a).compare(KeyOf(b)) })
	answer, size := &pb.Answer{RequestId: q.GetRequestId()}, 0
	for i, e := range found {
		listed := describe(e, q.Id != nil)
		// A reader that knows only the sequence number must not get an event twice.
		if size += proto.Size(listed); size > pageBytes && i > 0 && (q.GetForeign() || e.GetSequenceNumber() != found[i-1].GetSequenceNumber()) {
			if answer.Next = new(e.GetSequenceNumber()); q.GetForeign() {
				answer.NextStation = e.GetStationId()
			}
			break
		}
		answer.Events = append(answer.Events, listed)
	}
	return answer
}

func describe(e *pb.Event, withTraces bool) *pb.Event {
	listed := &pb.Event{
		StationId: e.GetStationId(), SequenceNumber: e.GetSequenceNumber(), ReferenceTime: e.GetReferenceTime(), Expiry: endOf(e),
		Place: e.GetPlace(), Request: e.GetRequest(), Source: e.GetSource(), Unsent: e.GetUnsent(), OtherParts: e.GetOtherParts(),
	}
	if e.GetSource() != pb.Event_LOCAL {
		denm, _ := its.DecodeDENM(e.GetDenm()) // it was decoded when it entered the table
		listed.Request = draft.RequestOf(denm, (&entry{Event: e, management: denm.Denm.Management}).position())
		listed.Request.Id, listed.Request.Sensor = KeyOf(e).String(), e.GetOwner()
	} else if withTraces {
		listed.Request = proto.CloneOf(e.GetRequest())
		listed.Request.Road = draft.RoadOf(e)
	}
	return listed
}
