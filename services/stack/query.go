package stack

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
)

// pageBytes keeps an Answer within what NATS carries between broker replicas.
const pageBytes = 512 << 10

// onQuery answers a message of stack/query, off the way of the next request.
func (l *leader) onQuery(payload []byte) {
	q := new(pb.Query)
	if proto.Unmarshal(payload, q) != nil || q.GetReplyTo() == "" || len(q.GetReplyTo()) > maxName || strings.ContainsAny(q.GetReplyTo(), "+#\x00") {
		l.metrics.drop("invalid_query")
		return
	}
	go func() {
		answer := &pb.Answer{RequestId: q.GetRequestId()}
		if err := l.fault(); err != nil {
			answer.Fault = strings.ToValidUTF8(err.Error(), "?")
		}
		if !q.GetProbe() {
			answer.Events, answer.Next = page(l.matching(q))
		}
		if payload, err := proto.Marshal(answer); err == nil {
			l.tell(l.warnings, topic.AnswerPrefix+q.GetReplyTo(), payload)
		}
	}()
}

func (l *leader) matching(q *pb.Query) []*pb.Event {
	now := l.Clock.Now()
	var found []*pb.Event
	consider := func(e *event) {
		if e != nil && !e.GetTerminated() && now.Before(e.expiry()) && e.GetSequenceNumber() >= q.GetFrom() {
			found = append(found, e.Event)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if q.Sensor != nil && q.Id != nil {
		consider(l.table.byName[name{q.GetSensor(), q.GetId()}])
		return found
	}
	for n, e := range l.table.byName {
		if (q.Sensor == nil || n.sensor == q.GetSensor()) && (q.Id == nil || n.id == q.GetId()) {
			consider(e)
		}
	}
	return found
}

// page returns the first events by sequence number, without what no reader needs.
func page(events []*pb.Event) ([]*pb.Event, *uint32) {
	slices.SortFunc(events, func(a, b *pb.Event) int { return cmp.Compare(a.GetSequenceNumber(), b.GetSequenceNumber()) })
	size := 0
	for i, e := range events {
		events[i] = &pb.Event{
			StationId: e.GetStationId(), SequenceNumber: e.GetSequenceNumber(), ReferenceTime: e.GetReferenceTime(),
			Expiry: e.GetExpiry(), Place: e.GetPlace(), Request: e.GetRequest(),
		}
		if size += proto.Size(events[i]); size > pageBytes && i > 0 && e.GetSequenceNumber() != events[i-1].GetSequenceNumber() {
			return events[:i], new(e.GetSequenceNumber())
		}
	}
	return events, nil
}

// serveLDM answers GET /v1/ldm, for everywhere or for a circle.
func (s *stack) serveLDM(c *gin.Context) {
	l := s.leader.Load()
	if l == nil {
		web.Problem(c, http.StatusServiceUnavailable, "this stack is a standby; the leader has the map")
		return
	}
	var within *geo.Area
	if query := c.Request.URL.Query(); len(query) > 0 {
		if len(query) != 3 || !query.Has("latitude") || !query.Has("longitude") || !query.Has("radius") {
			web.Problem(c, http.StatusBadRequest, "query: give latitude, longitude and radius (metres), or nothing")
			return
		}
		centre, err := geo.ParsePosition(query.Get("latitude"), query.Get("longitude"))
		if err != nil {
			web.Problem(c, http.StatusBadRequest, "%v", err)
			return
		}
		radius, err := textfile.ParseNumber(query.Get("radius"))
		if within = new(geo.NewCircle(centre, radius)); err != nil || within.Validate() != nil {
			web.Problem(c, http.StatusBadRequest, "radius: must be above 0 and at most %.0f metres", geo.MaxReach)
			return
		}
	}
	c.Header("Content-Type", web.GeoJSON)
	c.JSON(http.StatusOK, l.station.LDM.GeoJSON(within))
}
