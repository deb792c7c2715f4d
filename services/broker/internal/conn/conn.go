// Package conn is the broker's sockets and sessions. It writes to each client
// what package geocast has decided, without letting a slow one delay another,
// and shares the connections out when the broker is full.
//
// Read conn.go first, then warnings.go, objects.go and fanout.go. sessions.go
// says who may connect.
package conn

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/host/clock"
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

	mu sync.Mutex
	// socket is the TCP descriptor, if hasSocket is set. Conn is closed only once
	// closed is set, so until then it cannot come to mean another file. direct
	// says that it takes MQTT as it is; TLS and WebSocket write from a goroutine.
	socket            uintptr
	hasSocket, direct bool
	version           byte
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
	c := &Conn{Conn: socket, server: s, maxUnsent: maxVehicleUnsent, session: session{done: make(chan struct{})}}
	if tcp := tcpUnder(socket); tcp != nil {
		if raw, err := tcp.SyscallConn(); err == nil {
			c.hasSocket = raw.Control(func(fd uintptr) { c.socket = fd }) == nil
			c.direct = c.hasSocket && socket == net.Conn(tcp)
		}
	}
	return c
}

func tcpUnder(socket net.Conn) *net.TCPConn {
	if outer, ok := socket.(interface{ NetConn() net.Conn }); ok {
		return tcpUnder(outer.NetConn())
	}
	tcp, _ := socket.(*net.TCPConn)
	return tcp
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
	if tcp := tcpUnder(c.Conn); service {
		c.maxUnsent = maxServiceUnsent
	} else if tcp != nil {
		_ = tcp.SetWriteBuffer(vehicleSendBuffer)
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

// send writes what the socket takes of b, and leaves the rest to drain.
func (c *Conn) send(b []byte) {
	if c.closed {
		return
	}
	if !c.draining && c.direct && len(b) > 0 {
		b = b[writeNow(c.socket, b):] // a fault is left for the blocking write to meet
	}
	c.unsent = append(c.unsent, b...)
	switch {
	case len(c.unsent) > c.maxUnsent:
		c.disconnect("slow_backlog", packets.ErrQuotaExceeded)
	case !c.draining && (len(c.unsent) > 0 || c.canSend()):
		c.draining = true
		go c.drain()
	}
}

// drain writes, waiting as it must, until nothing is left.
func (c *Conn) drain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if len(c.unsent) < writeChunk {
			if more := c.encode(c.unsent, writeChunk, c.server.Clock.Now()); !c.closed { // or it holds a DISCONNECT now
				c.unsent = more
			}
		}
		if len(c.unsent) == 0 {
			c.unsent = c.encodeObjects(c.unsent)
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
			c.closed, c.queue, c.objects = true, nil, nil
			break
		}
	}
	c.unsent, c.draining = nil, false
	if c.closed {
		go c.Conn.Close()
	}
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
