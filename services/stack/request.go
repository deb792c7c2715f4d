package stack

import (
	"encoding/json"
	"fmt"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

const maxRequestDepth = 32

// onRequest takes a message of stack/data.
func (l *leader) onRequest(payload []byte) {
	r, err := parseRequest(payload)
	l.step(func(now events.Time) {
		if err == nil {
			l.machine.Request(now, r)
			return
		}
		l.acknowledge(&pb.Ack{
			RequestId: r.GetRequestId(), Ok: new(false), Outcome: pb.Ack_INVALID, Error: strings.ToValidUTF8(err.Error(), "?"), Time: now.Wall.UnixMicro(),
		})
	})
}

func parseRequest(payload []byte) (*pb.Request, error) {
	r := new(pb.Request)
	text, err := textfile.Decode(payload)
	if err == nil {
		err = protojson.UnmarshalOptions{RecursionLimit: maxRequestDepth}.Unmarshal(text, r)
	}
	if err != nil {
		// The sender should still learn which of its requests this answers.
		var known struct{ RequestID string }
		_ = json.Unmarshal(text, &known)
		cause := strings.TrimLeft(strings.TrimPrefix(err.Error(), "proto:"), " \u00a0")
		return &pb.Request{RequestId: fmt.Sprintf("%.128s", known.RequestID)}, fmt.Errorf("not the JSON of a request: %.300s", cause)
	}
	return r, nil
}

// onQuery answers a message of stack/query, off the way of the next request.
func (l *leader) onQuery(payload []byte) {
	q := new(pb.Query)
	if proto.Unmarshal(payload, q) != nil || q.GetReplyTo() == "" || len(q.GetReplyTo()) > events.MaxName || strings.ContainsAny(q.GetReplyTo(), "+#\x00") {
		l.metrics.drop("invalid_query")
		return
	}
	go func() {
		answer := l.lookUp(q)
		if answer == nil {
			l.metrics.drop("not_leading")
			return
		}
		if err := l.fault(); err != nil {
			answer.Fault = strings.ToValidUTF8(err.Error(), "?")
		}
		answer.RequestId, answer.Time = q.GetRequestId(), l.Clock.Now().UnixMicro()
		if payload, err := proto.Marshal(answer); err == nil {
			l.tell(l.warnings, topic.AnswerPrefix+q.GetReplyTo(), payload)
		}
	}()
}

// lookUp returns nil where this stack does not know the answer.
func (l *leader) lookUp(q *pb.Query) *pb.Answer {
	answer := new(pb.Answer)
	if q.GetProbe() {
		return answer
	}
	if q.GetHistory() != nil {
		var err error
		if answer.History, answer.NextHistory, err = l.store.History(q); err != nil {
			answer.HistoryError = strings.ToValidUTF8(err.Error(), "?")
		}
		return answer
	}
	var found []*pb.Event
	known := l.await(drainTimeout, func() (ok bool) {
		found, ok = l.machine.Match(l.now(), q)
		return ok
	})
	if !known {
		return nil
	}
	return events.Page(q, found)
}
