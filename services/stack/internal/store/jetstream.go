package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/mesh"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

const natsTimeout = time.Second

// Stream is an edge's state in JetStream: the last message of each subject, which
// is "head", "event.<station>.<sequence>", "page.<number>" or "summary.<number>".
// An empty message is a deletion. One stream holds all, so that a write is atomic.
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
	events.Sighting
	stream jetstream.Stream
	head   *pb.StoreHead
}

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
	seen := Sighting{stream: stream, head: &pb.StoreHead{Format: Format}}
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
	seen.Sighting = events.Sighting{Sequence: info.State.LastSeq, Term: seen.head.GetTerm(), Resigned: seen.head.GetResigned()}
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

// readAll calls read with each message of a kind, such as "event", that is not a deletion.
func (s *Stream) readAll(ctx context.Context, seen Sighting, kind string, read func(subject string, body []byte) error) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	// The consumer may sit on a follower that lags. Each write ends with the head,
	// so reading up to a head that is later than the sighting is reading everything.
	consumer, err := seen.stream.OrderedConsumer(ctx, jetstream.OrderedConsumerConfig{
		FilterSubjects: []string{s.subjects + kind + ".>", s.subjects + "head"}, InactiveThreshold: 10 * time.Second, MaxResetAttempts: 3,
	})
	if err != nil {
		return err
	}
	messages, err := consumer.Messages()
	if err != nil {
		return err
	}
	defer messages.Stop()
	latest := map[string][]byte{}
	for done := false; !done; {
		m, err := messages.Next(jetstream.NextMaxWait(3 * natsTimeout))
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		meta, err := m.Metadata()
		if err != nil {
			return err
		}
		if m.Subject() == s.subjects+"head" {
			done = meta.Sequence.Stream > seen.Sequence
		} else {
			latest[m.Subject()] = m.Data()
		}
	}
	for subject, body := range latest {
		if len(body) == 0 {
			continue
		}
		if err := read(subject, body); err != nil {
			return err
		}
	}
	return nil
}
