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

// readAttempts is how many consumers a read tries.
const readAttempts = 5

// readAll calls read with each message of a kind, such as "event", that is not a deletion.
func (s *Stream) readAll(ctx context.Context, seen Sighting, kind string, read func(subject string, body []byte) error) error {
	// JetStream puts a consumer on a random server, even on one that has just died, and
	// then never answers. The edge has no leader meanwhile, so another is soon tried.
	latest, err := s.consume(ctx, seen, kind)
	for attempt := 1; err != nil && attempt < readAttempts; attempt++ {
		latest, err = s.consume(ctx, seen, kind)
	}
	if err != nil {
		return err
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

// consume returns the last message of each subject of a kind. It does not use
// the library's ordered consumer, which waits 10 s for each consumer that it replaces.
func (s *Stream) consume(ctx context.Context, seen Sighting, kind string) (map[string][]byte, error) {
	creating, cancel := context.WithTimeout(ctx, natsTimeout)
	defer cancel()
	consumer, err := seen.stream.CreateConsumer(creating, jetstream.ConsumerConfig{
		FilterSubjects: []string{s.subjects + kind + ".>", s.subjects + "head"},
		AckPolicy:      jetstream.AckNonePolicy, Replicas: 1, MemoryStorage: true, InactiveThreshold: 10 * time.Second,
	})
	if err != nil {
		return nil, err
	}
	messages, err := consumer.Messages()
	if err != nil {
		return nil, err
	}
	defer messages.Stop()
	latest := map[string][]byte{}
	for n := uint64(1); ; n++ {
		m, err := messages.Next(jetstream.NextMaxWait(3 * natsTimeout))
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		switch meta, err := m.Metadata(); {
		case err != nil:
			return nil, err
		case meta.Sequence.Consumer != n:
			return nil, fmt.Errorf("message %d was lost on the way", n)
		case m.Subject() != s.subjects+"head":
			latest[m.Subject()] = m.Data()
		case meta.Sequence.Stream > seen.Sequence:
			// The consumer may sit on a follower that lags. Each write ends with the head,
			// so reading up to a head that is later than the sighting is reading everything.
			return latest, nil
		}
	}
}
