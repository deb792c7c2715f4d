// Package conn is the broker's sockets and sessions. It writes to each client
// what package geocast has decided, without letting a slow one delay another,
// and shares the connections out when the broker is full.
//
// Read conn.go first, then warnings.go, objects.go and fanout.go. sessions.go
// says who may connect.
package conn

import (
	"cmp"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/nonblock"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// docs/limits.md states these.
const (
	// stallTimeout is how long a client may leave a write untaken, or a full window unacknowledged.
	stallTimeout = 5 * time.Second
	// writeChunk is the most bytes that one write is given.
	writeChunk = 32 << 10
	// A vehicle's socket buffer is small, so that a stalled reader shows here
	// before its warnings go stale in the kernel.
	vehicleSendBuffer = 64 << 10
	// How many bytes may wait for a client.
	maxVehicleUnsent, maxServiceUnsent = 1 << 20, 64 << 20
	closeGrace                         = 200 * time.Millisecond
)

// Server is what the connections of one broker share.
type Server struct {
	Clock clock.Clock
	// Dropped counts a message that a client did not get, and Disconnected a
	// connection that the broker ended. Neither may block.
	Dropped      func(geocast.Reason)
	Disconnected func(*Conn, geocast.Reason)
	// How many warnings, and how many CPMs, have been written.
	Warnings, Objects atomic.Uint64

	writing sync.WaitGroup
	// writingObjects lets perceived objects use one core at most.
	writingObjects sync.Mutex
}

// Conn is one connection. Writing to it never blocks: bytes go straight to the
// socket while that takes them, and only a client that lags gets a goroutine to
// wait on it.
type Conn struct {
	net.Conn
	server *Server
	// connect is the first packet, which has been looked at and is still to be read.
	connect []byte
	session session

	// socket is the TCP connection under Conn. It is nil for any other kind.
	socket *nonblock.Conn

	mu sync.Mutex
	// direct says that a write to Conn returns at once. Otherwise each needs a goroutine.
	direct  bool
	version byte
	// holding keeps deliveries back until a SUBACK has gone ahead of them.
	holding, draining, closed bool
	maxPacket, maxUnsent      int
	unsent                    []byte

	queue   []geocast.Delivery
	window  window
	objects *objects
}

// New takes up a socket, or TLS or a WebSocket on one.
func (s *Server) New(socket net.Conn) *Conn {
	return &Conn{Conn: socket, socket: nonblock.Under(socket), server: s, maxUnsent: maxVehicleUnsent, session: session{done: make(chan struct{})}}
}

// Configure applies what a CONNECT asks for. A service gets larger buffers than a vehicle.
func (c *Conn) Configure(connect *packets.Packet, service bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.version, c.maxPacket = connect.ProtocolVersion, int(connect.Properties.MaximumPacketSize)
	c.window.size = defaultWindow
	if most := int(connect.Properties.ReceiveMaximum); most > 0 {
		c.window.size = min(most, defaultWindow)
	}
	if service {
		c.maxUnsent = maxServiceUnsent
	}
	if c.direct = c.socket != nil; !c.direct {
		return
	}
	// The socket is given one chunk at a time, but a WebSocket saves them up to a whole packet.
	c.socket.Enable(nonblock.Limits{Buffered: c.maxUnsent + writeChunk, Chunk: writeChunk, Stall: stallTimeout})
	if !service {
		_ = c.socket.SetWriteBuffer(vehicleSendBuffer)
	}
}

// Version returns 5 for MQTT 5, and less for the older ones.
func (c *Conn) Version() byte { return c.version }

// SetDeadline is how mochi enforces the keep-alive. Writes have their own deadline.
func (c *Conn) SetDeadline(t time.Time) error { return c.SetReadDeadline(t) }

// Write sends whole packets, behind the warnings that are already queued.
func (c *Conn) Write(packet []byte) (int, error) {
	w := writers.Get().(*writer)
	defer writers.Put(w)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return 0, net.ErrClosed
	}
	w.buf = w.buf[:0]
	if len(c.queue) > 0 {
		w.buf = c.encode(w.buf, c.maxUnsent/2-len(c.unsent), c.server.Clock.Now())
	}
	w.buf = append(w.buf, packet...)
	c.send(w.buf)
	return len(packet), nil
}

// Hold keeps deliveries back until Release.
func (c *Conn) Hold() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holding = true
}

// Release sends a packet and then, in the same write, what was held back.
func (c *Conn) Release(packet []byte) {
	w := writers.Get().(*writer)
	defer writers.Put(w)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holding = false
	w.buf = append(w.buf[:0], packet...)
	if !c.draining && len(c.queue) > 0 {
		w.buf = c.encode(w.buf, writeChunk, c.server.Clock.Now())
	}
	c.send(w.buf)
}

// send writes the first chunk of b, unless earlier bytes wait, and leaves the rest to drain.
func (c *Conn) send(b []byte) {
	if c.closed {
		return
	}
	lagging := false
	if n := min(len(b), writeChunk); n > 0 && c.direct && !c.draining {
		if _, err := c.Conn.Write(b[:n]); err == nil { // or drain meets the fault again
			b = b[n:]
		}
		lagging = !c.socket.Flushed()
	}
	c.unsent = append(c.unsent, b...)
	switch {
	case len(c.unsent) > c.maxUnsent:
		c.disconnect("slow_backlog", packets.ErrQuotaExceeded)
	case !c.draining && (lagging || len(c.unsent) > 0 || c.canSend()):
		c.draining = true
		go c.drain()
	}
}

// drain writes, waiting as it must, until nothing is left.
func (c *Conn) drain() {
	err := c.writeAndWait(nil)
	c.mu.Lock()
	defer c.mu.Unlock()
	for err == nil {
		chunk := c.nextChunk()
		if len(chunk) == 0 {
			break
		}
		c.mu.Unlock()
		err = c.writeAndWait(chunk)
		c.mu.Lock()
	}
	if isTimeout(err) {
		c.disconnect("slow_reader", packets.ErrQuotaExceeded)
	} else if errors.Is(err, nonblock.ErrFull) {
		c.disconnect("slow_backlog", packets.ErrQuotaExceeded)
	}
	if err != nil {
		c.closed, c.queue, c.objects = true, nil, nil
	}
	c.unsent, c.draining = nil, false
	if c.closed {
		go c.Conn.Close()
	}
}

// nextChunk takes the bytes that wait, then the queued warnings, and perceived objects last.
func (c *Conn) nextChunk() []byte {
	if len(c.unsent) < writeChunk {
		if more := c.encode(c.unsent, writeChunk, c.server.Clock.Now()); !c.closed { // or it holds a DISCONNECT now
			c.unsent = more
		}
	}
	if len(c.unsent) == 0 {
		c.unsent = c.encodeObjects(c.unsent)
	}
	n := min(len(c.unsent), writeChunk)
	chunk := c.unsent[:n:n]
	c.unsent = c.unsent[n:]
	return chunk
}

// writeAndWait returns when the kernel has the chunk and all before it.
func (c *Conn) writeAndWait(chunk []byte) (err error) {
	if len(chunk) > 0 {
		_ = c.SetWriteDeadline(time.Now().Add(stallTimeout))
		_, err = c.Conn.Write(chunk)
		_ = c.SetWriteDeadline(time.Time{})
	}
	if c.socket != nil {
		return cmp.Or(c.socket.Flush(), err)
	}
	return err
}

// Disconnect ends the connection for a counted reason, which an MQTT 5 client is told.
func (c *Conn) Disconnect(why geocast.Reason, code packets.Code) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.disconnect(why, code)
}

func (c *Conn) disconnect(why geocast.Reason, code packets.Code) {
	if c.closed {
		return
	}
	c.server.Disconnected(c, why)
	if c.version == 5 {
		c.unsent = append(c.unsent, packets.Disconnect<<4, byte(5+len(why)), code.Code, byte(3+len(why)), packets.PropReasonString, 0, byte(len(why)))
		c.unsent = append(c.unsent, why...)
	}
	c.close()
}

// Close ends the connection, once the bytes that wait have had a moment to leave.
func (c *Conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.close()
	return nil
}

func (c *Conn) close() {
	if c.closed {
		return
	}
	c.closed, c.queue, c.objects = true, nil, nil
	c.window.stopTimer()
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

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}
