package simulation

import (
	"slices"
	"time"
)

// connection is TCP: in order, held up by a partition, and lost only with the connection.
type connection [2]*end

// end is one side of a connection.
type end struct {
	*node
	peer   *end
	open   bool
	closed func()
	// last is when the last message arrives, and held are those that a partition holds up.
	last time.Duration
	held []func()
}

// dial returns both ends of a new connection, or nil if there can be none now.
func (w *world) dial(from, to *node) (near, far *end) {
	if !to.up || w.isCut(from, to) || w.isCut(to, from) {
		return nil, nil
	}
	near, far = &end{node: from, open: true}, &end{node: to, open: true}
	near.peer, far.peer = far, near
	w.connections = append(slices.DeleteFunc(w.connections, func(c *connection) bool { return !c[0].open && !c[1].open }), &connection{near, far})
	return near, far
}

func (w *world) isCut(from, to *node) bool { return len(w.cut) > 0 && w.cut[[2]*node{from, to}] > 0 }

func (e *end) isOpen() bool { return e != nil && e.open }

// send runs f at the other end.
func (e *end) send(f func()) {
	if !e.isOpen() {
		return
	}
	delay := e.between(100*time.Microsecond, 2*time.Millisecond)
	if len(e.slow) > 0 {
		delay += e.between(0, e.slow[e.node]+e.slow[e.peer.node])
	}
	e.last = max(e.last, e.now+delay)
	e.at(e.last, func() {
		e.held = append(e.held, f)
		e.flush()
	})
}

func (e *end) flush() {
	for len(e.held) > 0 && !e.isCut(e.node, e.peer.node) {
		f := e.held[0]
		e.held = e.held[1:]
		e.peer.run(func() {
			if e.peer.open {
				f()
			}
		})
	}
}

// close ends this side. The other learns of it behind what was sent before.
func (e *end) close() {
	if e.isOpen() {
		e.send(e.peer.drop)
		e.open = false
	}
}

// drop is close, and tells the owner.
func (e *end) drop() {
	if !e.isOpen() {
		return
	}
	if e.close(); e.closed != nil {
		e.closed()
	}
}

// partition cuts one direction. A connection that stays cut for its keep-alive time ends.
func (w *world) partition(from, to *node, d time.Duration) {
	way := [2]*node{from, to}
	w.cut[way]++
	eachEnd := func(f func(*end)) {
		for _, c := range slices.Clone(w.connections) {
			for _, e := range c {
				if e.node == from && e.peer.node == to {
					f(e)
				}
			}
		}
	}
	if keepAlive := w.between(3*time.Second, 8*time.Second); keepAlive < d {
		w.at(w.now+keepAlive, func() { eachEnd(func(e *end) { e.run(e.drop); e.peer.run(e.peer.drop) }) })
	}
	w.at(w.now+d, func() {
		if w.cut[way]--; w.cut[way] == 0 {
			delete(w.cut, way)
		}
		eachEnd((*end).flush)
	})
}

// natsClient is a node's connection to NATS, which loses what is sent while it is away.
type natsClient struct {
	owner *node
	end   *end
}

func (c *natsClient) keepConnected(n *node) {
	c.owner = n
	connect := func() {
		if !c.end.isOpen() {
			c.end, _ = n.dial(n, n.nats)
		}
	}
	connect()
	n.every(time.Second, connect)
}

// atServer runs f at NATS. What it returns, if anything, is run back at the client.
func (c *natsClient) atServer(f func() func()) {
	if e := c.end; e.isOpen() {
		e.send(func() {
			if reply := f(); reply != nil {
				e.peer.send(reply)
			}
		})
	}
}

// publish runs f at another client.
func (c *natsClient) publish(to *natsClient, f func()) {
	c.end.send(func() {
		if to.end != nil {
			to.end.peer.send(f)
		}
	})
}

// mesh is one direction of package mesh: after any loss, the sender gives all that is live again.
type mesh struct {
	from, to *natsClient
	// live sends every live item.
	live func()
	// The sender's count, and the receiver's.
	epoch, sent     int
	heardEpoch, got int
}

func (m *mesh) send(deliver func()) {
	epoch := m.epoch
	m.sent++
	m.from.publish(m.to, func() {
		if m.heardEpoch == epoch {
			m.got++
		}
		deliver()
	})
}

func (m *mesh) hello(heard func(caughtUp bool)) {
	epoch, sent := m.epoch, m.sent
	m.from.publish(m.to, func() {
		caughtUp := epoch != 0 && m.heardEpoch == epoch && m.got == sent
		if heard(caughtUp); !caughtUp {
			m.to.publish(m.from, func() {
				if m.epoch == epoch {
					m.beginEpoch()
				}
			})
		}
	})
}

func (m *mesh) beginEpoch() {
	m.from.owner.serial++
	epoch := m.from.owner.serial
	m.epoch, m.sent = epoch, 0
	m.from.publish(m.to, func() { m.heardEpoch, m.got = epoch, 0 })
	m.live()
}
