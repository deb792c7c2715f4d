package stack

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/durable"
	"github.com/tilecast/tilecast/internal/service/mesh"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
	"github.com/tilecast/tilecast/services/stack/internal/store"
)

// A stack may know events that JetStream lacks: from its last term, from its sent
// log, or from the file that it used before --nats. If it leads next, it recovers them itself.
// Otherwise it hands them to the leader, who answers once they are stored.
const (
	handoverTimeout = time.Second
	handoverBytes   = 256 << 10
)

func (s *stack) handoverSubject() string {
	prefix, _ := mesh.EdgePrefix(s.Edge) // the store has checked the name
	return prefix + ".handover"
}

// handOver gives the leader the next part of what this stack remembers.
func (s *stack) handOver(ctx context.Context) {
	if len(s.remembered) == 0 && s.moving.Load() == nil {
		return
	}
	n := 0
	for size := 0; n < len(s.remembered); n++ {
		if size += proto.Size(s.remembered[n]); n > 0 && size > min(handoverBytes, int(s.nats.MaxPayload())/2) {
			break
		}
	}
	payload, _ := proto.Marshal(&pb.Handover{Revisions: s.remembered[:n]}) // each was encoded before
	ctx, cancel := context.WithTimeout(ctx, handoverTimeout)
	defer cancel()
	_, err := s.nats.RequestWithContext(ctx, s.handoverSubject(), payload)
	if errors.Is(err, nats.ErrMaxPayload) {
		s.metrics.drop("too_large_to_hand_over")
	} else if err != nil {
		return
	}
	if s.remembered = s.remembered[n:]; len(s.remembered) == 0 {
		s.remembered = nil
		s.finishMove()
	}
}

// takeHandovers recovers what other stacks remember, until ctx ends.
func (l *leader) takeHandovers(ctx context.Context) {
	if l.nats == nil {
		return
	}
	subscription, err := l.nats.Subscribe(l.handoverSubject(), func(m *nats.Msg) {
		var handover pb.Handover
		if proto.Unmarshal(m.Data, &handover) != nil {
			l.metrics.drop("invalid_handover")
			return
		}
		l.step(func(now events.Time) { l.machine.Recover(now, handover.GetRevisions()) })
		if l.await(handoverTimeout, l.machine.Saved) {
			_ = m.Respond(nil) // without an answer it comes again
		}
	})
	if err != nil {
		l.warn("cannot take what other stacks remember", "error", err)
		return
	}
	for l.moving.Load() != nil && ctx.Err() == nil {
		if l.await(handoverTimeout, l.machine.Saved) {
			l.finishMove()
		}
	}
	<-ctx.Done()
	_ = subscription.Unsubscribe() // it fails only on a connection that is closed
}

// move is a file whose events are on their way into JetStream.
type move struct {
	file   *store.File
	counts events.Counts
}

var errMoving = errors.New("still moving the data folder's events to JetStream")

func (s *stack) beginMove() error {
	if _, err := os.Stat(filepath.Join(s.Data, store.FileName)); s.Data == "" || err != nil {
		return nil
	}
	file, state, err := store.OpenFile(s.Data, s.retention())
	if err != nil {
		return err
	}
	for _, e := range state.Events {
		s.remembered = append(s.remembered, &pb.Remembered{Event: e, Stored: true})
	}
	s.moving.Store(&move{file, state.Counts})
	return nil
}

// withMovedCounts keeps the file's station id, and spends none of its sequence numbers again.
func (s *stack) withMovedCounts(state events.State) events.State {
	if m := s.moving.Load(); m != nil {
		if state.Reserved = max(state.Reserved, m.counts.Reserved); state.StationID == 0 {
			state.StationID = m.counts.StationID
		}
	}
	return state
}

// finishMove sets the file aside, now that JetStream has its events.
func (s *stack) finishMove() {
	m := s.moving.Load()
	if m == nil {
		return
	}
	defer s.moving.Store(nil)
	path := filepath.Join(s.Data, store.FileName)
	if err := errors.Join(m.file.Close(), durable.Rename(path, path+".moved")); err != nil {
		s.Log.Error("moved the store to JetStream, but cannot set the file aside", "error", err)
		return
	}
	s.Log.Info("moved the store to JetStream", "kept_as", path+".moved")
}

func (s *stack) abandonMove() {
	if m := s.moving.Swap(nil); m != nil {
		_ = m.file.Close() // nothing was written to it
	}
}
