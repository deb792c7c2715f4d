package store

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStream(t testing.TB) *Stream {
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: -1, JetStream: true, StoreDir: t.TempDir(), NoSigs: true})
	check(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("NATS has not started")
	}
	conn, err := nats.Connect(s.ClientURL())
	check(t, err)
	t.Cleanup(conn.Close)
	stream, err := NewStream(conn, "default", 0)
	check(t, err)
	return stream
}

// claim leaves the claim as a stack that is killed does.
func claim(t testing.TB, s *Stream, keep Retention) (c *Claim, state events.State) {
	t.Helper()
	check(t, patiently(func() error {
		seen, err := s.Look(t.Context())
		if err == nil {
			c, state, err = s.Claim(t.Context(), seen, keep, func(err error) { t.Log(err) })
		}
		return err
	}))
	c.stopKeeping()
	return c, state
}

// patiently tries again, as a stack does, since JetStream may take over a second on a busy machine.
func patiently(try func() error) (err error) {
	for range 20 {
		if err = try(); err == nil || errors.Is(err, events.ErrDeposed) {
			break
		}
	}
	return err
}

func commit(t testing.TB, s Store, w *events.Write) {
	t.Helper()
	check(t, patiently(func() error { return s.Commit(w) }))
}

func TestAClaimFencesTheLeaderBefore(t *testing.T) {
	s := newStream(t)
	first, before := claim(t, s, keepAll)
	all := map[events.Key]*pb.Event{}
	for i := range 2 * batchSize {
		all[events.KeyOf(event(i))] = event(i)
	}
	commit(t, first, &events.Write{Counts: counts, Events: all})
	commit(t, first, &events.Write{Counts: counts, Events: map[events.Key]*pb.Event{events.KeyOf(event(0)): nil}})
	_, err := s.conn.Request(s.subjects+"event.7.1", []byte("damage"), time.Minute)
	check(t, err)

	second, state := claim(t, s, keepAll)
	if len(state.Events) != 2*batchSize-2 || state.Counts != counts || state.PreviousTerm != before.Term || state.Term <= before.Term {
		t.Errorf("%d events, %+v, term %d after %d", len(state.Events), state.Counts, state.Term, state.PreviousTerm)
	}
	if err := patiently(func() error { return first.Commit(&events.Write{Counts: counts}) }); !errors.Is(err, events.ErrDeposed) {
		t.Errorf("the first leader's write: %v", err)
	}
	check(t, first.Close())
	for _, resigned := range []bool{false, true} {
		if seen, err := s.Look(t.Context()); err != nil || seen.Resigned != resigned || seen.Term != state.Term {
			t.Errorf("%+v, %v", seen.Sighting, err)
		}
		check(t, second.Close())
	}
}

// faultyConsumer does something to the first consumer that is made.
type faultyConsumer struct {
	jetstream.Stream
	fault func(context.Context, jetstream.Consumer) error
}

func (f *faultyConsumer) CreateConsumer(ctx context.Context, config jetstream.ConsumerConfig) (jetstream.Consumer, error) {
	consumer, err := f.Stream.CreateConsumer(ctx, config)
	if err == nil && f.fault != nil {
		err, f.fault = f.fault(ctx, consumer), nil
	}
	return consumer, err
}

func TestAReadOutlastsAConsumerThatFails(t *testing.T) {
	s := newStream(t)
	first, _ := claim(t, s, keepAll)
	commit(t, first, &events.Write{Counts: counts, Events: map[events.Key]*pb.Event{events.KeyOf(event(1)): event(1), events.KeyOf(event(2)): event(2)}})
	second, _ := claim(t, s, keepAll)
	for name, fault := range map[string]func(context.Context, jetstream.Consumer) error{
		"its server never answers": func(ctx context.Context, _ jetstream.Consumer) error {
			if deadline, _ := ctx.Deadline(); deadline.IsZero() || time.Until(deadline) > natsTimeout {
				t.Fatalf("it would wait until %v", deadline)
			}
			return context.DeadlineExceeded
		},
		"a message is lost": func(_ context.Context, c jetstream.Consumer) error { _, err := c.Next(); return err },
	} {
		seen, read := second.seen, 0
		faulty := &faultyConsumer{seen.stream, fault}
		seen.stream = faulty
		if err := s.readAll(t.Context(), seen, "event", func(string, []byte) error { read++; return nil }); err != nil || read != 2 || faulty.fault != nil {
			t.Errorf("%s: %d events, %v", name, read, err)
		}
	}
}

// eachStore runs a test on a file and on JetStream. reopen is a crash and a start.
func eachStore[T interface {
	testing.TB
	Run(string, func(T)) bool
}](t T, test func(t T, reopen func(Retention) Store)) {
	t.Run("file", func(t T) {
		var file *File
		dir := t.TempDir()
		defer func() { _ = file.Close() }()
		test(t, func(keep Retention) Store {
			var err error
			if file != nil {
				check(t, file.Close())
			}
			file, _, err = OpenFile(dir, keep)
			check(t, err)
			return file
		})
	})
	t.Run("JetStream", func(t T) {
		s := newStream(t)
		test(t, func(keep Retention) Store {
			c, _ := claim(t, s, keep)
			return c
		})
	})
}

func describe(entries []*pb.HistoryEntry) string {
	if len(entries) == 0 {
		return "none"
	}
	return fmt.Sprintf("%d from %s to %s", len(entries), entries[0].GetActor(), entries[len(entries)-1].GetActor())
}
