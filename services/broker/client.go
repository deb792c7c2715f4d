package broker

import (
	"net"
	"slices"
	"sync"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/host/clock"
)

// client is one connection, as mochi sees it. Writing to it never blocks: bytes
// go straight to the socket while that takes them, and only a client that lags
// gets a goroutine to wait on it.
type client struct {
	net.Conn
	broker *broker
	// connect is the first packet, which mochi has still to read.
	connect []byte
	// local is set on the edge's own listener, which is for its services alone.
	local bool
	done  chan struct{}

	login     login
	version   byte
	window    int // how many QoS 1 warnings may await their PUBACK
	maxPacket int
	uplink    *rate.Limiter

	// Guarded by the hub's lock.
	filters   []*filter
	resumed   []*filter // those of the session, until it is established
	searching int       // filters with a '+'
	met       uint64
	firstMet  int

	mu sync.Mutex
	// socket is the descriptor of plain TCP, if direct is set; TLS and WebSocket
	// always write from a goroutine. Conn is closed only once closed is set, so
	// until then the descriptor cannot come to mean another file.
	socket   uintptr
	direct   bool
	queue    []delivery
	unsent   []byte
	unacked  []uint16
	packetID uint16
	stalled  clock.Timer // runs while the window is full
	// holding keeps warnings back until a SUBACK has gone ahead of them.
	holding, draining, closed bool
}

// Read gives mochi the CONNECT that the broker has already looked at, and then the rest.
func (c *client) Read(b []byte) (int, error) {
	if c.connect == nil {
		return c.Conn.Read(b)
	}
	n := copy(b, c.connect)
	if c.connect = c.connect[n:]; len(c.connect) == 0 {
		c.connect = nil
	}
	return n, nil
}

// SetDeadline is how mochi enforces the keep-alive. Writes have their own deadline.
func (c *client) SetDeadline(t time.Time) error { return c.SetReadDeadline(t) }

// Write sends a packet of mochi's, behind the warnings that are already queued.
func (c *client) Write(packet []byte) (int, error) {
	w := writers.Get().(*writer)
	defer writers.Put(w)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return 0, net.ErrClosed
	}
	w.buf = w.buf[:0]
	if len(c.queue) > 0 {
		w.buf = c.encode(w.buf, c.login.maxUnsent()/2-len(c.unsent), c.broker.clock.Now())
	}
	w.buf = append(w.buf, packet...)
	c.send(w)
	return len(packet), nil
}

// hold keeps warnings back until release.
func (c *client) hold() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holding = true
}

// release sends a packet and then, in the same write, what was held back.
func (c *client) release(packet []byte) {
	w := writers.Get().(*writer)
	defer writers.Put(w)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holding = false
	w.buf = append(w.buf[:0], packet...)
	if !c.draining && len(c.queue) > 0 {
		w.buf = c.encode(w.buf, writeChunk, c.broker.clock.Now())
	}
	c.send(w)
}

// flush writes the queued warnings, several in one write if several wait.
func (c *client) flush(w *writer, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.draining {
		w.buf = c.encode(w.buf[:0], writeChunk, now)
		c.send(w)
	}
}

// send writes what the socket takes of w.buf, and leaves the rest to drain.
func (c *client) send(w *writer) {
	if c.closed {
		return
	}
	rest := w.buf
	if !c.draining && c.direct && len(rest) > 0 {
		rest = rest[writeNow(c.socket, rest):] // a fault is left for the blocking write to meet
	}
	c.unsent = append(c.unsent, rest...)
	switch {
	case len(c.unsent) > c.login.maxUnsent():
		c.disconnect("slow_backlog", packets.ErrQuotaExceeded)
	case !c.draining && (len(c.unsent) > 0 || c.canSend()):
		c.draining = true
		go c.drain()
	}
}

func (c *client) canSend() bool {
	return len(c.queue) > 0 && !c.holding && (c.queue[0].qos == 0 || len(c.unacked) < c.window)
}

// encode turns queued warnings into packets, while the client's window is open and b is shorter than most.
func (c *client) encode(b []byte, most int, now time.Time) []byte {
	queue, sent := c.queue, 0
	for ; c.canSend() && len(b) < most && !c.closed; c.queue = c.queue[1:] {
		d := &c.queue[0]
		if d.message.expired(now) {
			c.broker.metrics.drop("expired")
			continue
		}
		c.packetID = max(c.packetID+1, 1)
		start := len(b)
		if b = d.appendPublish(b, c.version, c.packetID, now); c.maxPacket > 0 && len(b)-start > c.maxPacket {
			c.disconnect("client_packet_size", packets.ErrPacketTooLarge)
			return nil
		}
		if d.qos > 0 {
			c.unacked = append(c.unacked, c.packetID)
		}
		sent++
	}
	clear(queue[:len(queue)-len(c.queue)])
	if len(c.queue) == 0 {
		if c.queue = queue[:0]; cap(queue) > 8 {
			c.queue = nil // an idle vehicle keeps nothing of a burst
		}
	} else if len(c.unacked) >= c.window && c.stalled == nil {
		c.stalled = c.broker.clock.AfterFunc(stallTimeout, func() { c.kick("slow_ack", packets.ErrQuotaExceeded) })
	}
	c.broker.metrics.delivered.Add(uint64(sent))
	return b
}

// drain writes, waiting as it must, until nothing is left.
func (c *client) drain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if len(c.unsent) < writeChunk {
			c.unsent = c.encode(c.unsent, writeChunk, c.broker.clock.Now())
		}
		if len(c.unsent) == 0 {
			break
		}
		n := min(len(c.unsent), writeChunk)
		chunk := c.unsent[:n:n]
		c.unsent = c.unsent[n:]
		c.mu.Unlock()
		_ = c.SetWriteDeadline(time.Now().Add(stallTimeout))
		_, err := c.Conn.Write(chunk)
		_ = c.SetWriteDeadline(time.Time{})
		c.mu.Lock()
		if err != nil {
			if isTimeout(err) {
				c.disconnect("slow_reader", packets.ErrQuotaExceeded)
			}
			c.closed, c.queue = true, nil
			break
		}
	}
	c.unsent, c.draining = nil, false
	if c.closed {
		go c.Conn.Close()
	}
}

// acknowledge reports whether a PUBACK was for a warning.
func (c *client) acknowledge(packetID uint16) bool {
	c.mu.Lock()
	i := slices.Index(c.unacked, packetID)
	if i >= 0 {
		c.unacked = slices.Delete(c.unacked, i, i+1)
		if c.stalled != nil {
			c.stalled.Stop()
			c.stalled = nil
		}
	}
	waiting := len(c.queue) > 0
	c.mu.Unlock()
	if waiting {
		c.broker.flush([]*client{c})
	}
	return i >= 0
}

// holdTo disconnects a client for whom more than backlog warnings wait.
func (c *client) holdTo(backlog int) {
	if c.closed {
		c.queue = nil
	} else if len(c.queue) > backlog {
		c.disconnect("slow_backlog", packets.ErrQuotaExceeded)
	}
}

// kick ends the connection for a counted reason, which an MQTT 5 client is told.
func (c *client) kick(why reason, code packets.Code) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.disconnect(why, code)
}

func (c *client) disconnect(why reason, code packets.Code) {
	if c.closed {
		return
	}
	c.broker.disconnected(c, why)
	if c.version == 5 {
		c.unsent = append(c.unsent, 0xE0, byte(5+len(why)), code.Code, byte(3+len(why)), packets.PropReasonString, 0, byte(len(why)))
		c.unsent = append(c.unsent, why...)
	}
	c.close()
}

// Close ends the connection, once the bytes that wait have had a moment to leave.
func (c *client) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.close()
	return nil
}

func (c *client) close() {
	if c.closed {
		return
	}
	c.closed, c.queue = true, nil
	if c.stalled != nil {
		c.stalled.Stop()
	}
	if !c.draining && len(c.unsent) == 0 {
		go c.Conn.Close() // TLS may wait to say goodbye
		return
	}
	time.AfterFunc(closeGrace, func() { _ = c.Conn.Close() })
	if !c.draining {
		c.draining = true
		go c.drain()
	}
}
