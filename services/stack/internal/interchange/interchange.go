// Package interchange exchanges DENMs with other road operators through a
// C-Roads interchange: an AMQP 1.0 broker that routes by application properties.
package interchange

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
)

type counter int

const (
	connections counter = iota
	failures
	sent
	rejected
	released
	superseded
	droppedExpired
	droppedOutdated
	droppedFull
	droppedInvalid
	droppedSize
	setAside
	received
	ignoredOwn
	ignoredType
	ignoredRegion
	refusedSize
	refusedBody
	refusedEncoding
	counters
)

var counterNames = [counters]string{
	connections: "connections", failures: "connection_failures",
	sent: "sent", rejected: "rejected", released: "released", superseded: "superseded",
	droppedExpired: "dropped_expired", droppedOutdated: "dropped_outdated", droppedFull: "dropped_full", droppedInvalid: "dropped_invalid",
	received: "received", ignoredOwn: "ignored_own", ignoredType: "ignored_type", ignoredRegion: "ignored_region",
	refusedSize: "refused_size", refusedBody: "refused_body", refusedEncoding: "refused_encoding",
	droppedSize: "dropped_size", setAside: "set_aside",
}

// Client publishes our warnings and consumes others'. It is safe for
// concurrent use.
type Client struct {
	settings
	outbox outbox
	wake   chan struct{}
	counts [counters]atomic.Uint64

	// shared is the connection that a direction may join.
	sharing sync.Mutex
	shared  *connection

	mu sync.Mutex
	// faults says, for each direction, why it is not attached.
	faults [2]string
}

// State is how the link to the interchange stands.
type State struct {
	// Connected is true while both directions are attached.
	Connected bool `json:"connected"`
	// Fault is why it is not.
	Fault string `json:"fault,omitempty"`
	// Live counts our warnings, and Waiting those that are due to be sent.
	Live    int `json:"live"`
	Waiting int `json:"waiting"`
}

// New checks the configuration and reads the TLS files. Run connects.
func New(c Config) (*Client, error) {
	s, err := c.check()
	if err != nil {
		return nil, fmt.Errorf("interchange: %w", err)
	}
	return &Client{settings: s, outbox: outbox{live: map[string]*entry{}}, wake: make(chan struct{}, 1), faults: [2]string{"connecting", "connecting"}}, nil
}

// Publish takes a revision of one of our warnings, and never waits for the
// network. The latest revision is sent at once or on connection, and repeated
// until it expires. The same revision again replaces the bytes and is not sent
// before the next repetition.
func (c *Client) Publish(w Warning) {
	c.outbox.put(w, c.Clock.Now(), c.count)
	c.rouse()
}

func (c *Client) rouse() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// setFault notes why a direction is not attached, or with nil that it is. It reports whether that is news.
func (c *Client) setFault(d direction, err error) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.faults[d]
	if c.faults[d] = ""; err != nil {
		c.faults[d] = err.Error()
	}
	return c.faults[d] != before
}

// State returns how the link stands now.
func (c *Client) State() State {
	c.mu.Lock()
	faults := c.faults
	c.mu.Unlock()
	s := State{Connected: faults == [2]string{}, Fault: faults[0]}
	if faults[receiving] != faults[sending] {
		var each []string
		for d, fault := range faults {
			if fault != "" {
				each = append(each, fmt.Sprintf("%v: %s", direction(d), fault))
			}
		}
		s.Fault = strings.Join(each, "; ")
	}
	s.Live, s.Waiting = c.outbox.sizes()
	return s
}

// Selector returns the filter that the client asks the interchange to apply.
func (c *Client) Selector() string { return c.selector() }

// Counters returns what has become of every message, and of every connection.
func (c *Client) Counters() map[string]uint64 {
	all := make(map[string]uint64, counters)
	for i, name := range counterNames {
		all[name] = c.counts[i].Load()
	}
	return all
}

func (c *Client) count(which counter) { c.counts[which].Add(1) }

// complain counts a fault, and logs it ever more seldom.
func (c *Client) complain(which counter, message string, args ...any) {
	if n := c.counts[which].Add(1); n&(n-1) == 0 {
		c.Log.Warn(message, append(args, "reason", counterNames[which], "count", n)...)
	}
}
