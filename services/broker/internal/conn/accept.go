package conn

import (
	"context"
	"crypto/tls"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
)

// Paced returns a listener whose connections take turns at being accepted and,
// with secure, at the steps of their TLS handshakes. There is a turn for each
// core but one, and each begins after the goroutines that wait on the network
// have run. A storm of reconnections then queues in the kernel, and not ahead of
// a warning in Go's scheduler.
//
// Without turns at accepting, 2,250 vehicles that reconnect on a busy machine hold
// a report up for over 2 s, and it fails. Without turns at handshakes, the p99
// of a warning in the benchmark's storm is two to four times as long.
func Paced(listener net.Listener, secure *tls.Config) net.Listener {
	return &paced{Listener: listener, secure: secure, turns: make(chan struct{}, max(runtime.GOMAXPROCS(0)-1, 1))}
}

type paced struct {
	net.Listener
	secure *tls.Config
	// turns has an item for each turn that is taken.
	turns chan struct{}

	mu     sync.Mutex
	others netYield
}

func (p *paced) beginTurn() {
	p.turns <- struct{}{}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.others.yield()
}

func (p *paced) endTurn() { <-p.turns }

func (p *paced) Accept() (net.Conn, error) {
	p.beginTurn()
	p.endTurn()
	socket, err := p.Listener.Accept()
	switch {
	case err != nil:
		p.mu.Lock()
		defer p.mu.Unlock()
		p.others.close()
		p.others = netYield{}
	case p.secure != nil:
		socket = tls.Server(&handshaking{Conn: socket, paced: p}, p.secure)
	}
	return socket, err
}

// handshaking lies under TLS. During the handshake it holds a turn from the end
// of each read to the next read or write, so a peer that is slow holds none.
type handshaking struct {
	net.Conn
	paced *paced
	done  bool
	// hasTurn is atomic because whoever closes the connection writes to it.
	hasTurn atomic.Bool
}

// NetConn is for nonblock.Under.
func (h *handshaking) NetConn() net.Conn { return h.Conn }

func (h *handshaking) Read(b []byte) (int, error) {
	h.endTurn()
	n, err := h.Conn.Read(b)
	if !h.done && err == nil {
		h.paced.beginTurn()
		h.hasTurn.Store(true)
	}
	return n, err
}

func (h *handshaking) Write(b []byte) (int, error) {
	h.endTurn()
	return h.Conn.Write(b)
}

func (h *handshaking) endTurn() {
	if h.hasTurn.Swap(false) {
		h.paced.endTurn()
	}
}

// handshake completes the TLS handshake of a paced connection. The next read meets any fault.
func handshake(socket net.Conn) {
	if secure, ok := socket.(*tls.Conn); ok {
		if h, ok := secure.NetConn().(*handshaking); ok {
			_ = secure.HandshakeContext(context.Background())
			h.endTurn()
			h.done = true
		}
	}
}
