// Package nonblock is a TCP connection whose Write need never block. It lies
// under TLS and WebSocket, which cannot resume a write that stopped halfway, so
// that one goroutine can write to a whole crowd through them.
package nonblock

import (
	"errors"
	"net"
	"sync"
	"time"
)

// ErrFull ends a connection that has more bytes waiting than its limit.
var ErrFull = errors.New("too many bytes wait for the peer")

// Limits bound what a peer that does not read can cost.
type Limits struct {
	// Buffered is how many bytes may wait.
	Buffered int
	// The peer must take each Chunk bytes within Stall.
	Chunk int
	Stall time.Duration
}

// Conn is an ordinary connection until Enable is called.
type Conn struct {
	// Not a *net.TCPConn, whose ReadFrom and vectored writes would go around Write.
	net.Conn

	mu sync.Mutex
	// fd is used only while err is nil, so it cannot come to mean another file.
	fd      uintptr
	limits  Limits
	enabled bool
	waiting []byte
	// flushed is set while a goroutine writes what waits, and closed when that ends.
	flushed chan struct{}
	err     error
}

// Listener returns one whose TCP connections are Conns.
func Listener(l net.Listener) net.Listener { return listener{l} }

type listener struct{ net.Listener }

func (l listener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if tcp, ok := socket.(*net.TCPConn); ok {
		c := &Conn{Conn: tcp}
		if raw, err := tcp.SyscallConn(); err == nil && raw.Control(func(fd uintptr) { c.fd = fd }) == nil {
			return c, nil
		}
	}
	return socket, err
}

// Under returns the Conn that a connection is, or that its TLS or WebSocket runs on, or else nil.
func Under(socket net.Conn) *Conn {
	if outer, ok := socket.(interface{ NetConn() net.Conn }); ok {
		return Under(outer.NetConn())
	}
	c, _ := socket.(*Conn)
	return c
}

// Enable makes every later Write return at once: what the kernel does not take
// is kept, in order, for a goroutine. The limits take the place of write deadlines.
// No Write may be under way.
func (c *Conn) Enable(limits Limits) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.limits, c.enabled = limits, true
}

// Write reports the fault of an earlier write too.
func (c *Conn) Write(b []byte) (int, error) {
	c.mu.Lock()
	if !c.enabled {
		c.mu.Unlock()
		return c.Conn.Write(b)
	}
	defer c.mu.Unlock()
	if c.err != nil {
		return 0, c.err
	}
	taken := 0
	if c.flushed == nil {
		taken = writeNow(c.fd, b) // a fault is left for flush to meet
	}
	switch rest := b[taken:]; {
	case len(rest) == 0:
	case len(c.waiting)+len(rest) > c.limits.Buffered:
		c.err = ErrFull
		return taken, c.err
	default:
		if c.waiting = append(c.waiting, rest...); c.flushed == nil {
			c.flushed = make(chan struct{})
			go c.flush()
		}
	}
	return len(b), nil
}

func (c *Conn) flush() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.waiting) > 0 && c.err == nil {
		n := min(len(c.waiting), c.limits.Chunk)
		chunk := c.waiting[:n]
		c.waiting = c.waiting[n:]
		_ = c.Conn.SetWriteDeadline(time.Now().Add(c.limits.Stall))
		c.mu.Unlock()
		_, err := c.Conn.Write(chunk)
		if c.mu.Lock(); c.err == nil {
			c.err = err
		}
	}
	close(c.flushed)
	c.waiting, c.flushed = nil, nil
}

// Flushed reports whether the kernel has taken all that was written.
func (c *Conn) Flushed() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.flushed == nil && c.err == nil
}

// Flush waits until the kernel has taken all that was written, or returns why it never will.
func (c *Conn) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if flushed := c.flushed; flushed != nil {
		c.mu.Unlock()
		<-flushed
		c.mu.Lock()
	}
	return c.err
}

// Congested reports whether bytes wait, here or in the kernel, that the peer or the network has no room for yet.
func (c *Conn) Congested() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err == nil && (c.flushed != nil || kernelHasUnsent(c.fd))
}

// SetWriteDeadline does nothing after Enable.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.enabled {
		return nil
	}
	return c.Conn.SetWriteDeadline(t)
}

// SetDeadline applies to reads alone after Enable.
func (c *Conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// SetWriteBuffer sets the size of the kernel's buffer.
func (c *Conn) SetWriteBuffer(bytes int) error { return c.Conn.(*net.TCPConn).SetWriteBuffer(bytes) }

// CloseWrite is how net/http lets a client read an answer to a request that it has not finished sending.
func (c *Conn) CloseWrite() error { return c.Conn.(*net.TCPConn).CloseWrite() }

// Close discards what waits.
func (c *Conn) Close() error {
	c.mu.Lock()
	if c.err == nil {
		c.err = net.ErrClosed
	}
	c.mu.Unlock()
	return c.Conn.Close()
}
