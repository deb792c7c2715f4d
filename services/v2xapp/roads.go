package v2xapp

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/host/clock"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/v2xapp/internal/report"
)

const (
	// roadTimeout is how long a warning waits for its road, and roadRetryTimeout how long its update does.
	roadTimeout, roadRetryTimeout = 20 * time.Millisecond, time.Second
	// roadPoll is how often the app asks a geoservice without roads whether it has some now.
	roadPoll                       = 2 * time.Second
	minRoadBackoff, maxRoadBackoff = 20 * time.Millisecond, 2 * time.Second
	maxPendingRoads                = 10_000
	roadUpdatesAtOnce              = 8
)

// roads adds what the geoservice's road map says to reports: before the warning
// leaves if the map answers in time, and otherwise in an update.
type roads struct {
	geoservice *geoservice
	send       func(context.Context, *pb.Request) (*pb.Ack, error)
	clock      clock.Clock
	// lookups and updates count by outcome.
	lookups, updates *prometheus.CounterVec
	// absent is set while the geoservice says that it has no road map.
	absent atomic.Bool
	queued chan struct{}

	mu      sync.Mutex
	pending map[eventName]*pendingRoad
}

type eventName struct{ sensor, id string }

// pendingRoad is a revision that left without its road.
type pendingRoad struct {
	request *pb.Request
	query   report.RoadQuery
	ack     *pb.Ack
}

func newRoads(a *app) *roads {
	r := &roads{
		geoservice: a.geoservice, send: a.stack.request, clock: a.clock, lookups: a.metrics.roadLookups, updates: a.metrics.roadUpdates,
		queued: make(chan struct{}, 1), pending: map[eventName]*pendingRoad{},
	}
	r.absent.Store(a.geoservice == nil)
	return r
}

// add gives a report's request its road, or marks the road as pending. The
// caller then passes the stack's positive ack to acked.
func (r *roads) add(ctx context.Context, rep *report.Report) (acked func(*pb.Ack)) {
	query, wanted := rep.RoadQuery()
	if !wanted || r.absent.Load() {
		return func(*pb.Ack) {}
	}
	road, outcome := r.lookUp(ctx, roadTimeout, rep.Request.GetId(), query)
	r.lookups.WithLabelValues(outcome).Inc()
	rep.Request.Road, rep.Request.RoadPending = road, outcome == unanswered
	return func(ack *pb.Ack) {
		if outcome == unanswered {
			r.queue(&pendingRoad{rep.Request, query, ack})
		}
	}
}

// unanswered is the one outcome of a lookup after which asking again can help.
const unanswered = "unanswered"

const noMap = "no_map"

func (r *roads) lookUp(ctx context.Context, limit time.Duration, event string, query report.RoadQuery) (road *pb.Road, outcome string) {
	var answer report.RoadAnswer
	switch err := r.geoservice.ask(ctx, limit, "/v1/approaches", event, query, &answer); {
	case hasNoRoads(err):
		r.absent.Store(true)
		return nil, noMap
	case errors.Is(err, statusError(http.StatusBadRequest)):
		return nil, "refused"
	case err != nil:
		return nil, unanswered
	}
	if road = query.Road(answer); road == nil {
		return nil, "unmatched"
	}
	return road, "matched"
}

// hasNoRoads recognises a geoservice without --roads, and one of a release without the routes.
func hasNoRoads(err error) bool {
	return errors.Is(err, statusError(http.StatusNotImplemented)) || errors.Is(err, statusError(http.StatusNotFound))
}

// watch keeps absent true to the geoservice until ctx ends, so that without roads no report waits for it.
func (r *roads) watch(ctx context.Context) {
	for first := true; first || clock.Sleep(ctx, roadPoll); first = false {
		if first || r.absent.Load() {
			err := r.geoservice.ask(ctx, roadRetryTimeout, "/v1/roads", "", nil, &struct{}{})
			if loading := errors.Is(err, statusError(http.StatusServiceUnavailable)); err == nil || loading || hasNoRoads(err) {
				r.absent.Store(hasNoRoads(err))
			}
		}
	}
}

// queue keeps the latest revision of each event.
func (r *roads) queue(p *pendingRoad) {
	name := eventName{p.request.GetSensor(), p.request.GetId()}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch held := r.pending[name]; {
	case held == nil && len(r.pending) >= maxPendingRoads:
		r.updates.WithLabelValues("queue_full").Inc()
	case held == nil || held.ack.GetSequenceNumber() != p.ack.GetSequenceNumber() || held.ack.GetReferenceTime() < p.ack.GetReferenceTime():
		r.pending[name] = p
	}
	select {
	case r.queued <- struct{}{}:
	default:
	}
}

// update sends the pending roads until ctx ends.
func (r *roads) update(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.queued:
		}
		for pause := minRoadBackoff; !r.updateAll(ctx) && clock.Sleep(ctx, pause); {
			pause = min(2*pause, maxRoadBackoff)
		}
	}
}

// updateAll stops at the first failure, and then returns false. A map's random
// order keeps one event that always fails from holding back the others.
func (r *roads) updateAll(ctx context.Context) bool {
	now := r.clock.Now().UnixMilli()
	r.mu.Lock()
	for name, p := range r.pending {
		if p.ack.GetExpiry() <= now {
			delete(r.pending, name)
			r.updates.WithLabelValues("expired").Inc()
		}
	}
	pending := maps.Clone(r.pending)
	r.mu.Unlock()

	var failed atomic.Bool
	var group errgroup.Group
	group.SetLimit(roadUpdatesAtOnce)
	for name, p := range pending {
		if failed.Load() {
			break
		}
		group.Go(func() error {
			outcome := r.updateOne(ctx, p)
			if outcome == unanswered {
				failed.Store(true)
				return nil
			}
			r.updates.WithLabelValues(outcome).Inc()
			r.mu.Lock()
			defer r.mu.Unlock()
			if r.pending[name] == p {
				delete(r.pending, name)
			}
			return nil
		})
	}
	_ = group.Wait()
	return !failed.Load()
}

func (r *roads) updateOne(ctx context.Context, p *pendingRoad) (outcome string) {
	road, outcome := r.lookUp(ctx, roadRetryTimeout, p.request.GetId(), p.query)
	if road == nil {
		return outcome
	}
	switch ack, err := r.send(ctx, report.RoadUpdate(p.request, p.ack.GetReferenceTime(), road)); {
	case ack.GetOk():
		return "sent"
	case ack.GetOutcome() == pb.Ack_NOT_FOUND, ack.GetOutcome() == pb.Ack_SUPPRESSED:
		return "superseded"
	case ack.GetOutcome() == pb.Ack_INVALID, errors.Is(err, report.ErrOldStack):
		return "refused"
	}
	return unanswered
}
