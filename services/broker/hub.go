package broker

import (
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// hub matches warnings and subscriptions. Under its one lock it decides who
// gets what and queues it, which fixes each client's order; the writing, which
// costs far more, happens outside.
type hub struct {
	clock clock.Clock

	mu       sync.Mutex
	root     node
	warnings map[string]*warning
	term     uint64
	// tick orders subscriptions and revisions, and marks what a search has met.
	tick uint64
}

// filter is a topic filter that a client holds.
type filter struct {
	name          string
	subscriptions []subscription
	// MQTT's options.
	identifier                 int
	qos                        byte
	noLocal, retainAsPublished bool
	skipRetained               bool
}

// subscription is a filter's entry in one tree.
type subscription struct {
	pattern
	client *client
	filter *filter
	since  uint64
	node   *node
	index  int
}

// A reason names why something was not delivered or not accepted.
type reason string

// geocast takes a revision, and returns the clients for whom it is now queued
// or why there are none. most is the limit on warnings.
func (h *hub) geocast(w *warning, term uint64, most int) ([]*client, reason) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.leads(term) {
		return nil, "deposed_leader"
	}
	held, now := h.warnings[w.key], h.clock.Now()
	switch {
	case held != nil && w.revision < held.revision:
		return nil, "older_revision"
	case w.expired(now):
		if held != nil {
			h.forget(held)
		}
		return nil, "expired"
	case held == nil && len(h.warnings) >= most:
		return nil, "max_events"
	case held != nil && w.revision == held.revision:
		next := *held.message
		next.payloads = w.payloads
		held.message, held.wire = &next, w.wire
		return nil, ""
	case held != nil:
		w.follow(held)
		h.forget(held)
	}
	clients := h.queue(w.message, nil)
	h.keep(w, now)
	return clients, ""
}

// leads reports whether term is the latest, and makes it so if it is new.
func (h *hub) leads(term uint64) bool {
	h.term = max(h.term, term)
	return term == 0 || term == h.term
}

func (h *hub) announce(term uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.leads(term)
}

// publish queues a plain publish, and keeps it under its topic if it is retained.
func (h *hub) publish(topic string, m *message, from *client, empty bool, most int) ([]*client, reason) {
	h.mu.Lock()
	defer h.mu.Unlock()
	clients := h.queue(m, from)
	if !m.retained {
		return clients, ""
	}
	key := "\x00" + topic
	if held := h.warnings[key]; held != nil {
		h.forget(held)
	}
	if !empty {
		if len(h.warnings) >= most {
			return clients, "max_events"
		}
		h.keep(&warning{message: m, key: key}, h.clock.Now())
	}
	return clients, ""
}

func (h *hub) keep(w *warning, now time.Time) {
	w.sentAt = h.tick
	h.warnings[w.key] = w
	h.root.addWarning(w)
	if w.expiry.IsZero() {
		return
	}
	// A timer, not the wall clock, forgets a warning: a clock that steps forward
	// and back hides it for that while, and loses nothing.
	w.timer = h.clock.AfterFunc(min(w.expiry.Sub(now), maxLifetime), func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.warnings[w.key] == w {
			h.forget(w)
		}
	})
}

func (h *hub) forget(w *warning) {
	delete(h.warnings, w.key)
	removeWarning(w)
	if w.timer != nil {
		w.timer.Stop()
	}
}

// queue gives m to every client that it touches, once for each tree.
func (h *hub) queue(m *message, from *client) []*client {
	h.tick++
	var clients []*client
	h.root.subscribers(quadkey.Tile{}, m.sent, false, func(s *subscription, t quadkey.Tile) {
		c := s.client
		if m.payloads[s.tree] == nil || s.filter.noLocal && c == from {
			return
		}
		if c.met != h.tick {
			// Held until the search ends, so that no write takes the delivery
			// before the client's other filters have added to it.
			c.mu.Lock()
			c.met, c.firstMet = h.tick, len(c.queue)
			clients = append(clients, c)
		}
		for i := c.firstMet; i < len(c.queue); i++ {
			if c.queue[i].tree == s.tree {
				c.queue[i].add(s.filter)
				return
			}
		}
		c.queue = append(c.queue, newDelivery(m, s, t, m.retained && s.filter.retainAsPublished))
	})
	backlog := h.backlog()
	for _, c := range clients {
		c.holdTo(backlog)
		c.mu.Unlock()
	}
	return clients
}

// backlog is how many warnings may wait for one client: all that are live, in
// every tree, and a burst of new ones.
func (h *hub) backlog() int { return int(trees)*len(h.warnings) + maxBurst }

// subscribe adds a filter, and queues the live warnings that it is the first
// to bring. most is the limit on a client's filters.
func (h *hub) subscribe(c *client, f *filter, patterns []pattern, most int) reason {
	h.mu.Lock()
	defer h.mu.Unlock()
	if i := c.find(f.name); i >= 0 {
		held := c.filters[i]
		f.subscriptions = held.subscriptions
		*held = *f
		return ""
	}
	if len(c.filters) >= most {
		return "max_filters"
	}
	if searches(patterns) {
		if c.searching >= maxPlusFilters {
			return "max_plus_filters"
		}
		c.searching++
	}
	f.subscriptions = make([]subscription, len(patterns))
	for i, p := range patterns {
		s := &f.subscriptions[i]
		*s = subscription{pattern: p, client: c, filter: f, since: h.tick}
		h.replay(s)
		h.root.addSubscription(s)
	}
	c.filters = append(c.filters, f)
	return ""
}

// searches reports whether a filter has a '+' among its tile's levels, which
// the index cannot look up.
func searches(patterns []pattern) bool {
	return slices.ContainsFunc(patterns, func(p pattern) bool { return p.rest != "" })
}

func (h *hub) replay(s *subscription) {
	h.tick++
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	h.root.candidates(s.tile, func(w *warning) {
		if w.visited == h.tick || w.payloads[s.tree] == nil || w.plain && s.filter.skipRetained {
			return
		}
		w.visited = h.tick
		if t, ok := w.replayed.match(s.pattern); ok && !c.wasBrought(w, s.tree) {
			c.queue = append(c.queue, newDelivery(w.message, s, t, w.retained))
		}
	})
	c.holdTo(h.backlog())
}

// wasBrought reports whether a filter that the client holds has brought it this revision.
func (c *client) wasBrought(w *warning, t tree) bool {
	for _, f := range c.filters {
		for i := range f.subscriptions {
			s := &f.subscriptions[i]
			if s.tree != t {
				continue
			}
			reached := w.replayed
			if s.since < w.sentAt {
				reached = w.sent
			}
			if _, ok := reached.match(s.pattern); ok {
				return true
			}
		}
	}
	return false
}

func (c *client) find(name string) int {
	return slices.IndexFunc(c.filters, func(f *filter) bool { return f.name == name })
}

// unsubscribe reports whether the client held the filter.
func (h *hub) unsubscribe(c *client, name string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	i := c.find(name)
	if i < 0 {
		return false
	}
	plus := false
	for j := range c.filters[i].subscriptions {
		s := &c.filters[i].subscriptions[j]
		plus = plus || s.rest != ""
		removeSubscription(s)
	}
	if plus {
		c.searching--
	}
	c.filters = slices.Delete(c.filters, i, i+1)
	return true
}

// detach takes a client's filters out of the index. It keeps them, for a
// session that is resumed.
func (h *hub) detach(c *client) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, f := range c.filters {
		for i := range f.subscriptions {
			removeSubscription(&f.subscriptions[i])
		}
		f.subscriptions = nil
	}
}

// live returns the geocasts that the hub holds, as they arrived.
func (h *hub) live() (term uint64, geocasts [][]byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, w := range h.warnings {
		if !w.plain {
			geocasts = append(geocasts, w.wire)
		}
	}
	return h.term, geocasts
}

func (h *hub) sizes() (warnings, subscriptions int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.warnings), int(h.root.subscriptionsBelow)
}
