package broker

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/services/broker/internal/conn"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// serviceTicks is every how many ticks a replica that is cut off disconnects the
// services too, so that a load balancer can give them another replica.
const serviceTicks = 12

// rules is the state machine, with the one lock and the time that it lacks.
type rules struct {
	mu      sync.Mutex
	replica *geocast.Replica
	started time.Time
	ticks   int64
	// cutOffTicks counts the ticks since the replica was cut off.
	cutOffTicks int
}

func (b *broker) withRules(f func(*geocast.Replica)) {
	b.rules.mu.Lock()
	defer b.rules.mu.Unlock()
	f(b.rules.replica)
}

// apply makes one call of the state machine. Its deliveries are queued under the
// same lock, which fixes each client's order. The caller has them written.
func (b *broker) apply(call func(*geocast.Replica, geocast.Time) geocast.Output) (out geocast.Output) {
	settings := b.settings.Get()
	b.withRules(func(r *geocast.Replica) {
		// The stack holds to --max-events itself. The room above it is for
		// warnings that the stack has just let go and the broker has not.
		r.Limits = geocast.Limits{Zoom: settings.Zoom, Warnings: 2 * settings.MaxEvents, Filters: settings.MaxFilters}
		out = call(r, b.now())
		conn.Queue(out.Deliveries, r.Backlog())
	})
	for _, why := range out.Dropped {
		b.metrics.drop(why)
	}
	return out
}

// now needs the lock. An injected clock has no monotonic reading, so there its ticks are counted.
func (b *broker) now() geocast.Time {
	wall := b.clock.Now()
	if _, system := b.clock.(clock.System); system {
		return geocast.Time{Wall: wall, Steady: wall.Sub(b.rules.started)}
	}
	return geocast.Time{Wall: wall, Steady: time.Duration(b.rules.ticks) * geocast.TickInterval}
}

// startTicks calls tick at each interval, until stop is called.
func (b *broker) startTicks() (stop func()) {
	var mu sync.Mutex
	var timer clock.Timer
	var next func()
	next = func() {
		mu.Lock()
		defer mu.Unlock()
		if timer != nil {
			b.tick()
			timer = b.clock.AfterFunc(geocast.TickInterval, next)
		}
	}
	mu.Lock()
	defer mu.Unlock()
	timer = b.clock.AfterFunc(geocast.TickInterval, next)
	return func() {
		mu.Lock()
		defer mu.Unlock()
		timer.Stop()
		timer = nil
	}
}

func (b *broker) tick() {
	var before, cause string
	var starting bool
	out := b.apply(func(r *geocast.Replica, _ geocast.Time) geocast.Output {
		b.rules.ticks++
		before = r.CutOff()
		out := r.Tick(b.now())
		cause, starting = r.CutOff(), r.Starting()
		return out
	})
	for _, u := range out.Uplinks {
		wire, _ := proto.Marshal(u)
		b.publishEverywhere(topic.StackUplink, wire)
	}
	switch cause {
	case before:
	case "":
		b.log.Info("serving vehicles")
	default:
		b.log.Warn("sending vehicles to other replicas", "cause", cause)
	}
	if cause == "" || starting {
		b.rules.cutOffTicks = 0
		return
	}
	for _, each := range b.sessions.LoggedIn() {
		if c := each.(*client); !c.service || !c.local && b.rules.cutOffTicks%serviceTicks == 0 {
			c.Disconnect(geocast.CutOff, packets.ErrUseAnotherServer)
		}
	}
	b.rules.cutOffTicks++
}

// cutOff returns why the broker must not serve vehicles, or "".
func (b *broker) cutOff() (cause string) {
	b.withRules(func(r *geocast.Replica) { cause = r.CutOff() })
	return cause
}

func (b *broker) ready(context.Context) error {
	if cause := b.cutOff(); cause != "" {
		return errors.New(cause)
	}
	return nil
}

func (b *broker) sizes() (sizes geocast.Sizes) {
	b.withRules(func(r *geocast.Replica) { sizes = r.Sizes() })
	return sizes
}
