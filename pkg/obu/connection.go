package obu

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// connection is the part of a session that lasts as long as one login.
type connection struct {
	*session
	client   mqtt.Client
	held     map[quadkey.Tile]struct{} // as the broker has confirmed
	retrying atomic.Bool
	resend   <-chan time.Time // when the outbox next has a DENM
}

// work does all that waits: tiles first, since a warning may hang on them.
func (c *connection) work(ctx context.Context) error {
	for {
		var task func() error
		c.mu.Lock()
		denm, due := c.outbox.next(time.Now())
		switch {
		case c.resync:
			next := step{missing(c.tiles, c.held), missing(c.held, c.tiles), c.fix}
			c.resync, task = false, func() error { return c.apply(ctx, next) }
		case len(c.steps) > 0:
			next := c.steps[0]
			c.steps, task = c.steps[1:], func() error { return c.apply(ctx, next) }
		case denm != nil:
			task = func() error { return c.publishDENM(ctx, denm) }
		default:
			if c.resend = nil; !due.IsZero() {
				c.resend = time.After(time.Until(due))
			}
			if len(c.held) == len(c.tiles) && !isClosed(c.settled) {
				close(c.settled)
			}
			if packet := c.cam; packet != nil {
				c.cam, task = nil, func() error { return c.publishCAM(ctx, packet) }
			}
		}
		c.mu.Unlock()
		if task == nil {
			return nil
		}
		if err := task(); err != nil {
			return err
		}
	}
}

func missing(from, in map[quadkey.Tile]struct{}) []quadkey.Tile {
	return slices.DeleteFunc(slices.SortedFunc(maps.Keys(from), quadkey.Compare), func(t quadkey.Tile) bool {
		_, has := in[t]
		return has
	})
}

// apply lets go of tiles only once the broker has confirmed the new ones.
func (c *connection) apply(ctx context.Context, next step) error {
	if len(next.subscribe) > 0 {
		filters := make(map[string]byte, len(next.subscribe))
		for _, tile := range next.subscribe {
			filters[tile.Topic()] = 0
			c.onTile(TileChange{Subscribed: true, Tile: tile, Fix: next.fix})
		}
		token := c.client.SubscribeMultiple(filters, nil).(*mqtt.SubscribeToken)
		if err := await(ctx, token); err != nil {
			return fmt.Errorf("subscribing: %w", err)
		}
		granted, refused := token.Result(), 0
		for _, tile := range next.subscribe {
			if qos, answered := granted[tile.Topic()]; answered && qos <= 2 {
				c.held[tile] = struct{}{}
				c.counters.add("subscriptions")
			} else {
				c.counters.add("subscriptions_refused")
				refused++
			}
		}
		if refused > 0 {
			c.log.Error("the broker refused tiles, whose warnings will not arrive; asking again", "tiles", refused)
			c.retryLater()
		}
		if err := c.subscribeToObjects(ctx, next.subscribe); err != nil {
			return err
		}
	}
	if len(next.unsubscribe) == 0 {
		return nil
	}
	for _, tile := range next.unsubscribe {
		delete(c.held, tile)
		c.onTile(TileChange{Tile: tile, Fix: next.fix})
	}
	return await(ctx, c.client.Unsubscribe(append(quadkey.Topics(next.unsubscribe), c.objectTopics(next.unsubscribe)...)...))
}

// retryLater has the tiles compared with the broker's again in a while.
func (c *connection) retryLater() {
	if c.retrying.Swap(true) {
		return
	}
	time.AfterFunc(slowestRetry, func() {
		c.retrying.Store(false)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.steps, c.resync = nil, true
		c.unsettle()
	})
}

func (c *connection) publishDENM(ctx context.Context, d *ownDENM) error {
	if packet, err := d.build(); err != nil { // as when the ticket has ended; a new one may come
		c.counters.add("uplink_denms_unbuilt")
		c.log.Warn("cannot send a report; trying again", "actionId", d.id, "error", err)
	} else if err := await(ctx, c.client.Publish(topic.Uplink, 1, false, packet)); err != nil {
		return fmt.Errorf("publishing a DENM: %w", err)
	} else {
		c.counters.add("uplink_denms")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outbox.sent(d, time.Now(), c.resignAfter())
	return nil
}

func (c *connection) publishCAM(ctx context.Context, packet []byte) error {
	c.counters.add("uplink_cams")
	return await(ctx, c.client.Publish(topic.Uplink, 0, false, packet))
}
