package nonblock

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"
)

// pair returns an enabled connection whose kernel takes little, and its peer.
func pair(t *testing.T, limits Limits) (*Conn, net.Conn) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	peer, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	socket, err := Listener(listener).Accept()
	if err != nil {
		t.Fatal(err)
	}
	c := Under(socket)
	t.Cleanup(func() { _, _ = c.Close(), peer.Close() })
	if err := errors.Join(c.SetWriteBuffer(64<<10), peer.(*net.TCPConn).SetReadBuffer(64<<10)); err != nil {
		t.Fatal(err)
	}
	c.Enable(limits)
	return c, peer
}

const plenty = 2 << 20 // more than the kernel takes

func TestWritesKeepTheirOrderWhileThePeerCatchesUp(t *testing.T) {
	c, peer := pair(t, Limits{Buffered: 2 * plenty, Chunk: 1000, Stall: time.Minute})
	sent := make([]byte, 2*plenty)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	write := func(b []byte) {
		for ; len(b) > 0; b = b[512:] {
			_ = c.SetDeadline(time.Unix(1, 0)) // as TLS and WebSocket may
			if n, err := c.Write(b[:512]); n != 512 || err != nil {
				t.Fatal(n, err)
			}
		}
	}
	if write(sent[:plenty]); c.Flushed() || !c.Congested() {
		t.Error("nothing waits for a peer that has not read")
	}
	received := make(chan []byte)
	go func() {
		all, _ := io.ReadAll(peer)
		received <- all
	}()
	write(sent[plenty:])
	if err := c.Flush(); err != nil || !c.Flushed() {
		t.Errorf("after Flush: %v", err)
	}
	if _ = c.CloseWrite(); !bytes.Equal(<-received, sent) {
		t.Error("the peer got other bytes")
	}
}

func TestAFaultEndsAllLaterWrites(t *testing.T) {
	for want, limits := range map[error]Limits{
		ErrFull:                {Buffered: 1000, Chunk: 1000, Stall: time.Minute},
		os.ErrDeadlineExceeded: {Buffered: plenty, Chunk: 1000, Stall: time.Millisecond},
		net.ErrClosed:          {Buffered: plenty, Chunk: 1000, Stall: time.Minute},
	} {
		c, _ := pair(t, limits)
		if _, _ = c.Write(make([]byte, plenty)); errors.Is(want, net.ErrClosed) {
			_ = c.Close()
		}
		flushErr := c.Flush()
		if _, err := c.Write([]byte{1}); !errors.Is(flushErr, want) || !errors.Is(err, want) || c.Flushed() {
			t.Errorf("got %v and then %v, want %v", flushErr, err, want)
		}
	}
}
