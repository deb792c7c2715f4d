package v2xapp

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/v2xapp/internal/report"
)

const (
	probeTimeout = 800 * time.Millisecond // within a Kubernetes probe's second
	// clockCheck is how often the app looks whether its knowledge of the stack's clock is fresh.
	clockCheck = 250 * time.Millisecond
)

// stackClient puts requests and queries to the stack, over MQTT. It waits in
// real time whatever the app's clock, which can be set or stand still.
type stackClient struct {
	bus      *bus.Client
	name     string
	log      *slog.Logger
	complain rate.Sometimes
	started  time.Time
	last     atomic.Uint64
	// waiting holds a channel for each request's id.
	waiting sync.Map

	mu    sync.Mutex
	clock report.StackClock
}

// reply is an Ack or an Answer.
type reply interface {
	GetRequestId() string
	GetTime() int64
}

// newStackClient also passes the other replicas' signs of sources to onSign.
func newStackClient(config bus.Config, onSign func([]byte)) (*stackClient, error) {
	s := unconnected(config.Log)
	config.Topics = map[string]func([]byte){topic.Ack: s.onAck, topic.AnswerPrefix + s.name: s.onAnswer, topic.StatusSource: onSign}
	var err error
	s.bus, err = bus.New(config)
	return s, err
}

func unconnected(log *slog.Logger) *stackClient {
	return &stackClient{name: rand.Text()[:10], log: log, complain: rate.Sometimes{Interval: time.Minute}, started: time.Now()}
}

func (s *stackClient) onAck(payload []byte) {
	if !bytes.Contains(payload, []byte(s.name)) {
		return // another replica's
	}
	var ack pb.Ack
	if (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(payload, &ack) == nil {
		s.settle(&ack)
	}
}

func (s *stackClient) onAnswer(payload []byte) {
	var answer pb.Answer
	if proto.Unmarshal(payload, &answer) == nil {
		s.settle(&answer)
	}
}

// settle hands a reply to the one who waits for it. A reply that nobody waits for is too old to tell the time.
func (s *stackClient) settle(r reply) {
	waiter, ok := s.waiting.LoadAndDelete(r.GetRequestId())
	if !ok {
		return
	}
	s.mu.Lock()
	s.clock.Observe(r.GetTime(), time.Since(s.started))
	s.mu.Unlock()
	waiter.(chan reply) <- r
	if r.GetTime() == 0 {
		s.complain.Do(func() {
			s.log.Warn("the stack is of an earlier release: until it is upgraded there are no deadlines, sensor rates, zones, roads, plans or history")
		})
	}
}

// stackClock returns what is known of the stack's clock, and the monotonic time to use it with.
func (s *stackClient) stackClock() (*report.StackClock, time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return new(s.clock), time.Since(s.started)
}

// followClock asks the stack for its time whenever no reply has told it lately, until ctx ends.
func (s *stackClient) followClock(ctx context.Context) {
	for clock.Sleep(ctx, clockCheck) {
		if clock, now := s.stackClock(); !clock.Fresh(now) {
			_, _ = s.probe(ctx) // /readyz reports a failure
		}
	}
}

func (s *stackClient) newID() string { return s.name + "-" + strconv.FormatUint(s.last.Add(1), 10) }

func exchange[Reply reply](ctx context.Context, s *stackClient, id, name string, payload []byte, limit time.Duration) (Reply, error) {
	var none Reply
	waiter := make(chan reply, 1)
	s.waiting.Store(id, waiter)
	defer s.waiting.Delete(id)
	if err := s.bus.Publish(name, payload); err != nil {
		return none, err
	}
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case r := <-waiter:
		if r, ok := r.(Reply); ok {
			return r, nil
		}
		return none, fmt.Errorf("the stack gave the wrong kind of reply to %s", id)
	case <-timer.C:
		return none, fmt.Errorf("the stack did not answer within %v", limit.Round(100*time.Millisecond))
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// request sends a request and waits for its ack. When it returns an error, the
// stack has carried the request out already or never will.
func (s *stackClient) request(ctx context.Context, r *pb.Request) (ack *pb.Ack, err error) {
	end := time.Now().Add(report.Timeout)
	for range report.MaxSends {
		r.RequestId = s.newID()
		sent, err := s.stamp(ctx, r, end)
		if err != nil {
			return nil, err
		}
		payload, err := protojson.MarshalOptions{UseEnumNumbers: true}.Marshal(sent)
		if err != nil {
			return nil, err
		}
		// Once the request is sent, only its deadline ends the wait.
		ack, err = exchange[*pb.Ack](context.WithoutCancel(ctx), s, r.GetRequestId(), topic.Data, payload, time.Until(end)+report.Grace)
		if err != nil {
			return nil, err
		}
		if !report.SendAgain(sent, ack) || !time.Now().Before(end) {
			break
		}
	}
	return ack, nil
}

// stamp gives a request the deadline end. If the stack has never told its time, it asks first.
func (s *stackClient) stamp(ctx context.Context, r *pb.Request, end time.Time) (*pb.Request, error) {
	for ctx.Err() == nil {
		clock, now := s.stackClock()
		sent, err := clock.Stamp(r, now, end.Sub(s.started)-now)
		if !errors.Is(err, report.ErrNoStackTime) {
			return sent, err
		}
		if _, err := s.probe(ctx); err != nil {
			return nil, err
		}
	}
	return nil, ctx.Err()
}

func (s *stackClient) query(ctx context.Context, q *pb.Query) (*pb.Answer, error) {
	q.ReplyTo, q.RequestId = s.name, s.newID()
	payload, err := proto.Marshal(q)
	if err != nil {
		return nil, err
	}
	return exchange[*pb.Answer](ctx, s, q.GetRequestId(), topic.Query, payload, report.Timeout)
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
		for pause := 2 * time.Millisecond; clock.Sleep(ctx, pause); pause *= 2 {
			_ = s.bus.Publish(topic.Query, payload) // exchange reports a lost connection
		}
	}()
	return exchange[*pb.Answer](ctx, s, q.GetRequestId(), topic.Query, payload, probeTimeout)
}

// events returns the events that match a query, from all its pages. A
// stack answers only while it knows the events, so none means that there are none.
func (s *stackClient) events(ctx context.Context, q *pb.Query) ([]*pb.Event, error) {
	var events []*pb.Event
	for {
		answer, err := s.query(ctx, q)
		if err != nil {
			return nil, err
		}
		switch oldStack := answer.GetTime() == 0; { // which lists its own live events, whatever is asked
		case oldStack && q.GetForeign():
			return nil, report.ErrOldStack
		case oldStack && q.GetPlanned():
			return nil, nil
		}
		events = append(events, answer.GetEvents()...)
		if answer.Next == nil {
			return events, nil
		}
		q.From, q.FromStation = answer.GetNext(), answer.GetNextStation()
	}
}
