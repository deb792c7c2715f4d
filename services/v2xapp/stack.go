package v2xapp

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	stackTimeout = 2 * time.Second
	probeTimeout = 800 * time.Millisecond // within a Kubernetes probe's second
)

// stackClient puts requests and queries to the stack, over MQTT.
type stackClient struct {
	bus  *bus.Client
	name string
	last atomic.Uint64
	// waiting holds a channel for each request's id.
	waiting sync.Map
}

func newStackClient(config bus.Config) (*stackClient, error) {
	s := &stackClient{name: rand.Text()[:10]}
	config.Topics = map[string]func([]byte){topic.Ack: s.onAck, topic.AnswerPrefix + s.name: s.onAnswer}
	var err error
	s.bus, err = bus.New(config)
	return s, err
}

func (s *stackClient) onAck(payload []byte) {
	if !bytes.Contains(payload, []byte(s.name)) {
		return // another replica's
	}
	var ack pb.Ack
	if (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(payload, &ack) == nil {
		s.settle(ack.GetRequestId(), &ack)
	}
}

func (s *stackClient) onAnswer(payload []byte) {
	var answer pb.Answer
	if proto.Unmarshal(payload, &answer) == nil {
		s.settle(answer.GetRequestId(), &answer)
	}
}

func (s *stackClient) settle(id string, reply proto.Message) {
	if waiter, ok := s.waiting.LoadAndDelete(id); ok {
		waiter.(chan proto.Message) <- reply
	}
}

func (s *stackClient) newID() string { return s.name + "-" + strconv.FormatUint(s.last.Add(1), 10) }

func exchange[Reply proto.Message](ctx context.Context, s *stackClient, id, name string, payload []byte, limit time.Duration) (Reply, error) {
	var none Reply
	waiter := make(chan proto.Message, 1)
	s.waiting.Store(id, waiter)
	defer s.waiting.Delete(id)
	timer := time.NewTimer(limit)
	defer timer.Stop()
	if err := s.bus.Publish(name, payload); err != nil {
		return none, err
	}
	select {
	case reply := <-waiter:
		if reply, ok := reply.(Reply); ok {
			return reply, nil
		}
		return none, fmt.Errorf("the stack gave the wrong kind of reply to %s", id)
	case <-timer.C:
		return none, fmt.Errorf("the stack did not answer within %v", limit)
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// request sends a request with its area, if it has one, and waits for the ack.
func (s *stackClient) request(ctx context.Context, r *pb.Request, area json.RawMessage) (*pb.Ack, error) {
	r.RequestId = s.newID()
	payload, err := protojson.MarshalOptions{UseEnumNumbers: true}.Marshal(r)
	if err != nil {
		return nil, err
	}
	if area != nil { // already JSON: a protobuf Struct would only be taken apart again
		payload = append(append(append(payload[:len(payload)-1], `,"area":`...), area...), '}')
	}
	return exchange[*pb.Ack](ctx, s, r.GetRequestId(), topic.Data, payload, stackTimeout)
}

func (s *stackClient) query(ctx context.Context, q *pb.Query, limit time.Duration) (*pb.Answer, error) {
	q.ReplyTo, q.RequestId = s.name, s.newID()
	payload, err := proto.Marshal(q)
	if err != nil {
		return nil, err
	}
	return exchange[*pb.Answer](ctx, s, q.GetRequestId(), topic.Query, payload, limit)
}

func (s *stackClient) probe(ctx context.Context) (*pb.Answer, error) {
	if err := s.bus.Err(); err != nil {
		return nil, err
	}
	// A stack that is only now subscribing misses the question, so it is put again.
	q := &pb.Query{Probe: true, ReplyTo: s.name, RequestId: s.newID()}
	payload, err := proto.Marshal(q)
	if err != nil {
		return nil, err
	}
	ctx, answered := context.WithCancel(ctx)
	defer answered()
	go func() {
		for pause := 2 * time.Millisecond; ; pause *= 2 {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pause):
				_ = s.bus.Publish(topic.Query, payload) // exchange reports a lost connection
			}
		}
	}()
	return exchange[*pb.Answer](ctx, s, q.GetRequestId(), topic.Query, payload, probeTimeout)
}

// events returns the live events that match a query, from all its pages.
func (s *stackClient) events(ctx context.Context, q *pb.Query) ([]*pb.Event, error) {
	var events []*pb.Event
	for {
		answer, err := s.query(ctx, q, stackTimeout)
		if err != nil {
			return nil, err
		}
		events = append(events, answer.GetEvents()...)
		if answer.Next == nil {
			return events, nil
		}
		q.From = answer.GetNext()
	}
}
