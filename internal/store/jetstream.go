package store

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/mesh"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	natsTimeout = time.Second
	// batchSize stays below NATS's limit of 1,000 messages in an atomic batch.
	batchSize = 500
	// keptAfter is how long an event outlives its expiry, for clocks that differ.
	keptAfter = time.Minute
)

// Stream is an edge's state in JetStream: the last message of each subject,
// "head" or "event.<station>.<sequence>".
type Stream struct {
	conn     *nats.Conn
	js       jetstream.JetStream
	config   jetstream.StreamConfig
	subjects string
}

// NewStream names the stream of an edge, to be kept on so many servers. It is made when first needed.
func NewStream(conn *nats.Conn, edge string, replicas int) (*Stream, error) {
	name, err := mesh.EdgeName(edge)
	if err != nil {
		return nil, err
	}
	prefix, _ := mesh.EdgePrefix(edge)
	s := &Stream{conn: conn, subjects: prefix + ".state."}
	s.config = jetstream.StreamConfig{
		Name: "TILECAST_" + name, Subjects: []string{s.subjects + ">"}, Storage: jetstream.FileStorage, Replicas: replicas,
		MaxMsgsPerSubject: 1, AllowMsgTTL: true, AllowAtomicPublish: true,
	}
	s.js, err = jetstream.New(conn)
	return s, err
}

// Sighting is the stream at one moment.
type Sighting struct {
	// Sequence grows with each write, so it stands still only when no leader is at work.
	Sequence uint64
	stream   jetstream.Stream
	head     *pb.StoreHead
}

// Vacant reports whether nobody has led yet, or the last leader has resigned.
func (s Sighting) Vacant() bool { return s.head.GetTerm() == 0 || s.head.GetResigned() }

// Look returns the stream as it stands.
func (s *Stream) Look(ctx context.Context) (Sighting, error) {
	if !s.conn.IsConnected() {
		return Sighting{}, errors.New("not connected to NATS")
	}
	ctx, cancel := context.WithTimeout(ctx, natsTimeout)
	defer cancel()
	stream, err := s.js.Stream(ctx, s.config.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		stream, err = s.create(ctx)
	}
	if err != nil {
		return Sighting{}, fmt.Errorf("JetStream: stream %s: %w", s.config.Name, err)
	}
	info := stream.CachedInfo()
	if info.Cluster != nil && info.Cluster.Leader == "" {
		return Sighting{}, errors.New("JetStream: its servers are electing a leader")
	}
	if !info.Config.AllowAtomicPublish {
		return Sighting{}, fmt.Errorf("JetStream: stream %s lacks atomic publishing, which needs NATS 2.12 or later", s.config.Name)
	}
	// The head is read after the sequence, so a write that expects the sequence
	// succeeds only if this head still stands.
	seen := Sighting{Sequence: info.State.LastSeq, stream: stream, head: &pb.StoreHead{Format: Format}}
	last, err := stream.GetLastMsgForSubject(ctx, s.subjects+"head")
	if err == nil {
		err = proto.Unmarshal(last.Data, seen.head)
	}
	if err == nil || errors.Is(err, jetstream.ErrMsgNotFound) {
		err = checkFormat(seen.head)
	}
	if err != nil {
		return Sighting{}, fmt.Errorf("JetStream: stream %s: %w", s.config.Name, err)
	}
	return seen, nil
}

func (s *Stream) create(ctx context.Context) (jetstream.Stream, error) {
	config := s.config
	if config.Replicas == 0 && s.conn.ConnectedClusterName() != "" {
		config.Replicas = 3
	}
	stream, err := s.js.CreateStream(ctx, config)
	if api, ok := errors.AsType[*jetstream.APIError](err); ok && s.config.Replicas == 0 && api.ErrorCode == errNotClustered {
		return s.js.CreateStream(ctx, s.config) // a lone server may have a cluster's name
	}
	return stream, err
}

// errNotClustered is JetStream's "replicas > 1 not supported in non-clustered mode".
const errNotClustered = 10074

// Claim makes the caller the leader, unless anyone has written since it looked.
// From then on every write of an earlier leader fails.
func (s *Stream) Claim(ctx context.Context, seen Sighting) (*Lead, State, error) {
	// The time keeps terms growing even if the stream is lost and made anew.
	l := &Lead{stream: s, term: max(seen.head.GetTerm()+1, uint64(time.Now().UnixMilli())), sequence: seen.Sequence, counts: countsOf(seen.head)}
	if err := l.write(nil, false); err != nil {
		return nil, State{}, err
	}
	events, err := s.events(ctx, seen.stream)
	if err != nil {
		return nil, State{}, errors.Join(fmt.Errorf("JetStream: reading the events: %w", err), l.Close())
	}
	return l, State{Counts: l.counts, Events: events, Term: l.term}, nil
}

func (s *Stream) events(ctx context.Context, stream jetstream.Stream) ([]*pb.Event, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	// The consumer may sit on a follower that lags. The claim's head is the last
	// message, so reading up to it is reading everything.
	consumer, err := stream.OrderedConsumer(ctx, jetstream.OrderedConsumerConfig{InactiveThreshold: 10 * time.Second, MaxResetAttempts: 3})
	if err != nil {
		return nil, err
	}
	info, err := stream.Info(ctx)
	if err != nil {
		return nil, err
	}
	messages, err := consumer.Messages()
	if err != nil {
		return nil, err
	}
	defer messages.Stop()
	latest := map[Key]*pb.Event{}
	for at := uint64(0); at < info.State.LastSeq; {
		m, err := messages.Next(jetstream.NextMaxWait(3 * natsTimeout))
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		meta, err := m.Metadata()
		if err != nil {
			return nil, err
		}
		if at = meta.Sequence.Stream; m.Subject() == s.subjects+"head" {
			continue
		}
		e := new(pb.Event)
		if err := proto.Unmarshal(m.Data(), e); err != nil {
			return nil, fmt.Errorf("%s is damaged: %w", m.Subject(), err)
		}
		latest[KeyOf(e)] = e
	}
	events := make([]*pb.Event, 0, len(latest))
	for _, e := range latest {
		events = append(events, e)
	}
	return events, nil
}

// Lead is the store of the stack that has claimed a Stream.
type Lead struct {
	stream   *Stream
	term     uint64
	sequence uint64
	counts   Counts
	// unsure is set after a write that may or may not have landed.
	unsure bool
}

// Commit implements Store. Events are not deleted: JetStream lets them go when they have expired.
func (l *Lead) Commit(counts Counts, events map[Key]*pb.Event) error {
	if err := l.check(); err != nil {
		return err
	}
	var messages []*nats.Msg
	for key, e := range events {
		if e == nil {
			continue
		}
		m := nats.NewMsg(fmt.Sprintf("%sevent.%d.%d", l.stream.subjects, key.Station, key.Sequence))
		var err error
		if m.Data, err = proto.Marshal(e); err != nil {
			return err
		}
		m.Header.Set(jetstream.MsgTTLHeader, (max(time.Until(time.UnixMilli(e.GetExpiry())), 0) + keptAfter).Round(time.Second).String())
		if messages = append(messages, m); len(messages) == batchSize {
			if err := l.write(messages, false); err != nil {
				return err
			}
			messages = nil
		}
	}
	l.counts = counts
	err := l.write(messages, false)
	if err != nil && errors.Is(l.check(), ErrDeposed) {
		return ErrDeposed
	}
	return err
}

// check finds out, after a failed write, whether this is still the leader.
func (l *Lead) check() error {
	if !l.unsure {
		return nil
	}
	seen, err := l.stream.Look(context.Background())
	if err != nil {
		return err
	}
	if seen.head.GetTerm() != l.term {
		return ErrDeposed
	}
	l.sequence, l.unsure = seen.Sequence, false
	return nil
}

// write sends messages and the head as one atomic batch, which JetStream takes
// only if nobody else has written since this leader last did.
func (l *Lead) write(messages []*nats.Msg, resign bool) error {
	head := l.counts.head()
	head.Term, head.Resigned = l.term, resign
	last := nats.NewMsg(l.stream.subjects + "head")
	last.Data, _ = proto.Marshal(head)
	all := append(messages[:len(messages):len(messages)], last)
	all[0].Header.Set(jetstream.ExpectedLastSeqHeader, strconv.FormatUint(l.sequence, 10))
	if len(all) > 1 {
		id := rand.Text()
		for i, m := range all {
			m.Header.Set("Nats-Batch-Id", id)
			m.Header.Set("Nats-Batch-Sequence", strconv.Itoa(i+1))
		}
		last.Header.Set("Nats-Batch-Commit", "1")
	}
	l.unsure = true
	for _, m := range messages {
		if err := l.stream.conn.PublishMsg(m); err != nil {
			return fmt.Errorf("JetStream: %w", err)
		}
	}
	reply, err := l.stream.conn.RequestMsg(last, natsTimeout)
	if err != nil {
		return fmt.Errorf("JetStream: %w", err)
	}
	var ack struct {
		Sequence uint64              `json:"seq"`
		Error    *jetstream.APIError `json:"error"`
	}
	if err := json.Unmarshal(reply.Data, &ack); err != nil {
		return fmt.Errorf("JetStream: %w", err)
	}
	if ack.Error != nil {
		return fmt.Errorf("JetStream: %w", ack.Error)
	}
	l.sequence, l.unsure = ack.Sequence, false
	return nil
}

// Close resigns, so that a standby need not wait. One that fails only makes it wait.
func (l *Lead) Close() error {
	if l.check() == nil {
		_ = l.write(nil, true)
	}
	return nil
}
