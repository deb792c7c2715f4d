package feed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/source/feed/reconcile"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
)

// inFlight is how many requests wait for the edge at once, so that its store can write them together.
const inFlight = 16

var errRefused = errors.New("the edge refused")

// sending is the outcome of a plan so far. Its lock also guards the follower's held.
type sending struct {
	sync.Mutex
	*follower
	refused int
	first   error
	// limit is the edge's answer once it is full. No more events are created then.
	limit error
}

// send carries out a plan. A report that the edge refuses does not hold up the others.
func (f *follower) send(ctx context.Context, plan reconcile.Plan) error {
	s := &sending{follower: f}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(inFlight)
	for _, id := range plan.Cancel {
		group.Go(func() error { return s.cancel(ctx, id) })
	}
	for _, step := range []struct {
		change  string
		reports []client.Report
	}{{"updated", plan.Update}, {"created", plan.Create}, {"renewed", plan.Renew}} {
		for _, r := range step.reports {
			group.Go(func() error { return s.report(ctx, step.change, r) })
		}
	}
	if err := group.Wait(); err != nil {
		return fmt.Errorf("the edge: %w", err)
	}
	if s.refused > 0 {
		return fmt.Errorf("%w %d reports; the first: %w", errRefused, s.refused, s.first)
	}
	return nil
}

func (s *sending) cancel(ctx context.Context, id string) error {
	if _, err := s.edge.Cancel(ctx, id); err != nil && !errors.Is(err, client.ErrNotFound) {
		return err
	}
	s.Lock()
	defer s.Unlock()
	delete(s.held, id)
	s.status.requests.WithLabelValues("cancelled").Inc()
	return nil
}

func (s *sending) report(ctx context.Context, change string, r client.Report) error {
	for _, t := range []*time.Time{&r.StartsAt, &r.EndsAt} {
		if !t.IsZero() {
			*t = t.Add(s.shift)
		}
	}
	s.Lock()
	err := s.limit
	s.Unlock()
	if err == nil || change != "created" {
		_, err = s.edge.Report(ctx, r, client.Bulk())
	}
	s.Lock()
	defer s.Unlock()
	switch {
	case errors.Is(err, client.ErrSuppressed):
		change = "suppressed"
	case errors.Is(err, client.ErrInvalid) && !r.EndsAt.IsZero() && !r.EndsAt.After(s.cfg.Clock.Now()):
		return nil // it has ended while it waited
	case errors.Is(err, client.ErrLimited):
		s.limit, s.refused, s.first = err, s.refused+1, cmp.Or(s.first, err)
		s.status.requests.WithLabelValues("limited").Inc()
		return nil
	case errors.Is(err, client.ErrInvalid):
		change, s.refused, s.first = "refused", s.refused+1, cmp.Or(s.first, fmt.Errorf("%s: %w", r.ID, err))
		s.cfg.Log.Warn("the edge refused a report", "id", r.ID, "error", err)
	case err != nil:
		return err
	}
	// What was suppressed or refused counts as held, and so waits for the next renewal.
	s.held.Sent(r)
	s.status.requests.WithLabelValues(change).Inc()
	return nil
}

// roads remembers the edge's stretches, for as long as the feed has their ends.
type roads struct {
	known map[[2]geo.Position][]geo.Position
}

// begin returns the function by which one download asks for roads. With again,
// it asks anew for those that the edge did not have.
func (r *roads) begin(ctx context.Context, edge *client.Client, again bool) func(from, to geo.Position) []geo.Position {
	before, unable := r.known, false
	r.known = map[[2]geo.Position][]geo.Position{}
	return func(from, to geo.Position) []geo.Position {
		ends := [2]geo.Position{from, to}
		if line, ok := r.known[ends]; ok {
			return line
		}
		line, asked := before[ends]
		if line == nil && (again || !asked) && !unable {
			var err error
			line, err = edge.Stretch(ctx, from, to)
			unable = err != nil && !errors.Is(err, client.ErrInvalid) // it has no map, or is still loading it
		}
		r.known[ends] = line
		return line
	}
}
