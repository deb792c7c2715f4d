package stack

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/mesh"
	"github.com/tilecast/tilecast/services/stack/internal/events"
	"github.com/tilecast/tilecast/services/stack/internal/store"
)

// lookInterval is how often a standby looks at the store.
const lookInterval = 200 * time.Millisecond

func (s *stack) retention() store.Retention {
	return store.Retention{Age: s.HistoryAge, Bytes: s.HistoryBytes, Clock: s.Clock}
}

// runElection leads whenever this stack holds the store, until ctx ends.
func (s *stack) runElection(ctx context.Context) (err error) {
	if s.Data != "" {
		s.remembered = store.ReadSentLog(s.Data)
	}
	if s.NATS == "" {
		file, state, err := store.OpenFile(s.Data, s.retention())
		if err != nil {
			return err
		}
		return s.lead(ctx, file, state)
	}
	if s.nats, err = mesh.Dial(s.NATS, "stack", s.TLS, s.Log); err != nil {
		return fmt.Errorf("--nats: %w", err)
	}
	defer s.nats.Close()
	stream, err := store.NewStream(s.nats, s.Edge, s.NATSReplicas)
	if err != nil {
		return err
	}
	if err := s.beginMove(); err != nil {
		return err
	}
	defer s.abandonMove()
	// Winning a Lease only lets a stack claim sooner. The store alone decides who leads.
	var preferred atomic.Bool
	preferred.Store(s.Elect == nil)
	group, ctx := errgroup.WithContext(ctx)
	if s.Elect != nil {
		group.Go(func() error {
			return s.Elect(ctx, func(term context.Context) {
				preferred.Store(true)
				<-term.Done()
				preferred.Store(false)
			})
		})
	}
	group.Go(func() error { return s.leadInTurn(ctx, stream, &preferred) })
	return group.Wait()
}

// leadInTurn claims the store each time that it is this stack's turn.
func (s *stack) leadInTurn(ctx context.Context, stream *store.Stream, preferred *atomic.Bool) error {
	var standby events.Standby
	for started := time.Now(); ctx.Err() == nil; clock.Sleep(ctx, lookInterval) {
		seen, err := stream.Look(ctx)
		if s.standby.Store(&err); err != nil {
			standby.Blind()
			s.cannotLead(ctx, err)
			continue
		}
		if !standby.MayClaim(time.Since(started), seen.Sighting, preferred.Load()) {
			s.handOver(ctx)
			continue
		}
		s.standby.Store(new(errors.New("taking over")))
		claim, state, err := stream.Claim(ctx, seen, s.retention(), func(err error) {
			s.metrics.drop("damaged_in_store")
			s.Log.Error("an event is left out", "error", err)
		})
		if err != nil {
			s.cannotLead(ctx, err)
			continue
		}
		s.Log.Info("leading", "term", state.Term, "events", len(state.Events))
		s.Notify(false, "LeaderElected", fmt.Sprintf("This stack leads, with %d stored events.", len(state.Events)))
		if err := s.lead(ctx, claim, s.withMovedCounts(state)); !errors.Is(err, errLeaseLost) {
			return err
		}
		standby = events.Standby{LastTerm: state.Term}
		s.standby.Store(&errLeaseLost)
		s.Log.Warn(errLeaseLost.Error(), "term", state.Term)
		s.Notify(true, "LeaderDeposed", "Another stack has claimed the state, or this one cannot write it; it is silent.")
	}
	return nil
}

func (s *stack) cannotLead(ctx context.Context, err error) {
	if ctx.Err() == nil {
		s.warn("cannot lead yet", "error", err)
	}
}
