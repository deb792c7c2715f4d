package stack

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/host/durable"
	"github.com/tilecast/tilecast/internal/service/mesh"
	"github.com/tilecast/tilecast/internal/store"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// heartbeat is how often a leader writes to JetStream if it has nothing else to.
	heartbeat = 400 * time.Millisecond
	// takeover is how long a standby sees no write before it claims the state.
	takeover = 2 * time.Second
	// overrule is how long, where there is an election, a stack that has not won
	// it sees no write before it claims the state all the same: the API server may
	// be away, or the winner cut off from NATS.
	overrule  = 4 * time.Second
	lookAgain = 200 * time.Millisecond
)

// campaign leads whenever this stack holds the store, until ctx ends.
func (s *stack) campaign(ctx context.Context) error {
	if s.NATS == "" {
		file, state, err := store.OpenFile(s.Data)
		if err != nil {
			return err
		}
		return s.lead(ctx, file, state)
	}
	conn, err := mesh.Dial(s.NATS, "stack", s.TLS, s.Log)
	if err != nil {
		return fmt.Errorf("--nats: %w", err)
	}
	defer conn.Close()
	stream, err := store.NewStream(conn, s.Edge, s.NATSReplicas)
	if err != nil {
		return err
	}
	if err := s.migrate(ctx, stream); err != nil {
		return err
	}
	if s.Elect == nil {
		return s.leadInTurn(ctx, stream, func(seen store.Sighting, still time.Duration) bool { return seen.Vacant() || still >= takeover })
	}
	// Winning lets a stack claim at once. Losing ends nothing: a leader goes on
	// until the next winner's claim deposes it.
	var elected atomic.Bool
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return s.Elect(ctx, func(term context.Context) {
			elected.Store(true)
			<-term.Done()
			elected.Store(false)
		})
	})
	group.Go(func() error {
		return s.leadInTurn(ctx, stream, func(_ store.Sighting, still time.Duration) bool { return elected.Load() || still >= overrule })
	})
	return group.Wait()
}

// turn says whether to claim a state that nobody has written to for so long.
type turn func(seen store.Sighting, still time.Duration) bool

// leadInTurn claims the state each time that it is this stack's turn.
func (s *stack) leadInTurn(ctx context.Context, stream *store.Stream, mine turn) error {
	for {
		lead, state, ok := s.claim(ctx, stream, mine)
		if !ok {
			return nil
		}
		s.Log.Info("leading", "term", state.Term, "events", len(state.Events))
		s.Notify(false, "LeaderElected", fmt.Sprintf("This stack leads, with %d stored events.", len(state.Events)))
		if err := s.lead(ctx, lead, state); !errors.Is(err, store.ErrDeposed) {
			return err
		}
		s.Log.Warn("deposed: another stack leads", "term", state.Term)
		s.Notify(true, "LeaderDeposed", "Another stack has claimed the state; this one is silent.")
		pause(ctx, time.Second) // if the election was lost too, its news has time to come
	}
}

// claim reports false when ctx ends.
func (s *stack) claim(ctx context.Context, stream *store.Stream, mine turn) (*store.Lead, store.State, bool) {
	var last uint64
	for since := time.Now(); ctx.Err() == nil; pause(ctx, lookAgain) {
		seen, err := stream.Look(ctx)
		s.standby.Store(&err)
		if err != nil || seen.Sequence != last {
			last, since = seen.Sequence, time.Now() // while JetStream is away, the leader cannot write either
		}
		if err == nil && mine(seen, time.Since(since)) {
			s.standby.Store(new(errors.New("taking over")))
			lead, state, failure := stream.Claim(ctx, seen)
			if err = failure; err == nil {
				return lead, state, true
			}
		}
		if err != nil && ctx.Err() == nil {
			s.warn("cannot lead yet", "error", err)
		}
	}
	return nil, store.State{}, false
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// migrate moves a store in the data folder into JetStream, and then sets the file aside.
func (s *stack) migrate(ctx context.Context, stream *store.Stream) error {
	path := filepath.Join(s.Data, store.FileName)
	if _, err := os.Stat(path); s.Data == "" || err != nil {
		return nil
	}
	file, old, err := store.OpenFile(s.Data)
	if err != nil {
		return err
	}
	defer file.Close()
	for ; ; pause(ctx, lookAgain) {
		lead, state, ok := s.claim(ctx, stream, func(store.Sighting, time.Duration) bool { return true })
		if !ok {
			return nil
		}
		counts, events := s.merge(old, state)
		if err := errors.Join(lead.Commit(counts, events), lead.Close()); err != nil {
			s.warn("cannot move the store to JetStream yet", "error", err)
			continue
		}
		s.Log.Info("moved the store to JetStream", "events", len(events), "kept_as", path+".moved")
		return errors.Join(file.Close(), durable.Rename(path, path+".moved"))
	}
}

// merge returns what JetStream lacks of a file's state. Another replica may
// have led first, and given the same sequence number to another event: the
// file's event is then triggered anew under a free one.
func (s *stack) merge(file, stream store.State) (store.Counts, map[store.Key]*pb.Event) {
	counts := stream.Counts
	if counts.StationID == 0 {
		counts.StationID = file.StationID
	}
	held, events := map[store.Key]*pb.Event{}, map[store.Key]*pb.Event{}
	for _, e := range stream.Events {
		held[store.KeyOf(e)] = e
	}
	counts.Reserved = max(file.Reserved, stream.Reserved)
	var clashing []*pb.Event
	for _, e := range file.Events {
		switch other := held[store.KeyOf(e)]; {
		case other != nil && nameOf(other) != nameOf(e):
			clashing = append(clashing, e)
		case other.GetReferenceTime() < e.GetReferenceTime():
			events[store.KeyOf(e)], held[store.KeyOf(e)] = e, e
		}
	}
	for _, e := range clashing {
		if e.GetSource() != pb.Event_LOCAL || e.GetTerminated() {
			continue
		}
		moved, err := renumber(e, &counts.Reserved, held)
		if err != nil {
			s.Log.Error("an event cannot be moved to JetStream", "event", e.GetRequest().GetId(), "error", err)
			continue
		}
		events[store.KeyOf(moved)], held[store.KeyOf(moved)] = moved, moved
	}
	counts.Next = counts.Reserved
	return counts, events
}
