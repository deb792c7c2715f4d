package sensor

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/pkg/client"
)

const (
	requestTimeout = 3 * time.Second
	heartbeatEvery = 10 * time.Second
	// finishWithin is how long the end of a recording waits for the edge to take the last changes.
	finishWithin = 10 * time.Second
	pollEvery    = 50 * time.Millisecond
)

// reporter sends the outbox to the edge, so that the detector never waits for it.
type reporter struct {
	edge   *client.Client
	site   site
	health *health
	wake   chan struct{}

	mu     sync.Mutex
	outbox outbox
	// found holds the events from before a restart, until the detector takes them.
	found []detect.Hazard
}

func newReporter(edge *client.Client, s site, h *health) *reporter {
	return &reporter{edge: edge, site: s, health: h, wake: make(chan struct{}, 1), outbox: outbox{validity: s.validity}}
}

// start asks for the events from before a restart. If the edge is away, that is tried again in the background.
func (r *reporter) start(ctx context.Context, running *sync.WaitGroup) error {
	err := r.inherit(ctx)
	if errors.Is(err, client.ErrDenied) {
		return fmt.Errorf("--token: %w", err)
	}
	running.Go(func() { r.send(ctx) })
	running.Go(func() {
		for err != nil && clock.Sleep(ctx, time.Second) {
			err = r.inherit(ctx)
		}
	})
	running.Go(func() {
		for wait := time.Second; clock.Sleep(ctx, wait); wait = heartbeatEvery {
			beat := client.Heartbeat{Kind: "sensor", Every: heartbeatEvery}
			if err := r.health.sensorErr(); err != nil {
				beat.Fault = err.Error()
			}
			_ = r.edge.Heartbeat(ctx, beat) // an older edge has no such route
			if err := r.edge.Ready(ctx); ctx.Err() == nil && (err != nil || r.pending() == 0) {
				r.health.setEdge(err)
			}
		}
	})
	return nil
}

func (r *reporter) inherit(ctx context.Context) error {
	events, err := r.edge.List(ctx)
	if ctx.Err() == nil {
		r.health.setEdge(err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range events {
		if h, ours := r.site.hazard(e); ours && r.outbox.find(e.ID) == nil {
			r.found = append(r.found, h)
			r.outbox.inherit(e.ID, time.Now())
		}
	}
	return err
}

func (r *reporter) inherited() (found []detect.Hazard) {
	r.mu.Lock()
	defer r.mu.Unlock()
	found, r.found = r.found, nil
	return found
}

func (r *reporter) apply(changes []detect.Change) {
	if len(changes) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range changes {
		r.outbox.put(r.site.report(c.Hazard), c.Status == detect.Cancelled)
	}
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *reporter) pending() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.outbox.pending()
}

func (r *reporter) send(ctx context.Context) {
	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	for ctx.Err() == nil {
		r.mu.Lock()
		next, due := r.outbox.next(time.Now(), r.health.silence())
		r.health.pending.Set(float64(r.outbox.pending()))
		r.mu.Unlock()
		if !due {
			select {
			case <-r.wake:
			case <-poll.C:
			case <-ctx.Done():
			}
			continue
		}
		var err error
		if next.cancel {
			_, err = r.edge.Cancel(ctx, next.report.ID)
		} else {
			_, err = r.edge.Report(ctx, next.report)
		}
		if ctx.Err() == nil {
			r.mu.Lock()
			r.health.answered(next.report.ID, r.outbox.answered(next, err, time.Now()), err)
			r.mu.Unlock()
		}
	}
}

// finish waits for the edge to take the last changes of a recording.
func (r *reporter) finish(ctx context.Context) error {
	for deadline := time.Now().Add(finishWithin); r.pending() > 0 && clock.Sleep(ctx, pollEvery/5); {
		if time.Now().After(deadline) {
			return errors.Join(fmt.Errorf("the edge has not taken %d of the changes", r.pending()), r.health.edgeErr())
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return r.health.undelivered()
}
