//go:build unix

package conn

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/gorilla/websocket"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/nonblock"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// vehicle is the broker's end of a connection, the vehicle's end, and why the broker ended it.
type vehicle struct {
	*Conn
	peer  net.Conn
	ended chan geocast.Reason
}

// connect reaches the broker through an HTTP server, whatever the transport, since that has a certificate.
func connect(t *testing.T, transport string) vehicle {
	t.Helper()
	accepted := make(chan net.Conn, 1)
	site := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var socket net.Conn
		if transport == "wss" {
			socket, _ = Upgrade(w, r)
		} else {
			socket, _, _ = http.NewResponseController(w).Hijack()
		}
		accepted <- socket
	}))
	if site.Listener = nonblock.Listener(site.Listener); transport == "tcp" {
		site.Start()
	} else {
		site.StartTLS()
	}
	t.Cleanup(site.Close)
	trust := site.Client().Transport.(*http.Transport).TLSClientConfig
	peer, err := net.Dial("tcp", site.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	_ = peer.(*net.TCPConn).SetReadBuffer(32 << 10)
	if transport != "tcp" {
		peer = tls.Client(peer, &tls.Config{RootCAs: trust.RootCAs, ServerName: "example.com"})
	}
	if transport == "wss" {
		dialer := websocket.Dialer{NetDial: func(string, string) (net.Conn, error) { return peer, nil }}
		socket, answer, err := dialer.Dial("ws://broker/mqtt", nil)
		if err != nil {
			t.Fatal(err)
		}
		_, peer = answer.Body.Close(), &webSocket{Conn: socket}
	} else {
		_, _ = io.WriteString(peer, "GET / HTTP/1.0\r\n\r\n")
	}
	v := vehicle{peer: peer, ended: make(chan geocast.Reason, 1)}
	server := &Server{Clock: clock.System{}, Disconnected: func(_ *Conn, why geocast.Reason) { v.ended <- why }}
	v.Conn = server.New(<-accepted)
	v.Configure(&packets.Packet{ProtocolVersion: 4}, false)
	t.Cleanup(func() { _, _ = v.Close(), peer.Close() })
	return v
}

// numbered returns a packet. Every fiftieth is longer than a chunk.
func numbered(n int) []byte {
	size := 500
	if n%50 == 49 {
		size = writeChunk + 500
	}
	return append(binary.AppendUvarint([]byte{0x30}, uint64(size)), bytes.Repeat([]byte{byte(n)}, size)...)
}

func (v vehicle) lags() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.draining
}

func TestOnlyAClientThatLagsGetsAGoroutineAndItLosesNothing(t *testing.T) {
	for _, transport := range []string{"tcp", "tls", "wss"} {
		v := connect(t, transport)
		var sent []byte
		for n := range 700 { // 800 KB: more than the kernel takes, and within the limit
			sent = append(sent, numbered(n)...)
			if _, err := v.Write(numbered(n)); err != nil {
				t.Fatalf("%s, packet %d: %v", transport, n, err)
			}
			if n == 0 && v.lags() {
				t.Errorf("%s: the first packet waits for a goroutine", transport)
			}
		}
		if !v.lags() {
			t.Errorf("%s: nothing waits for a client that has not read", transport)
		}
		got := make([]byte, len(sent))
		if _, err := io.ReadFull(v.peer, got); err != nil || !bytes.Equal(got, sent) {
			t.Errorf("%s: the client got other bytes: %v", transport, err)
		}
	}
}

func TestAClientThatDoesNotReadIsDisconnectedAtItsLimit(t *testing.T) {
	for _, transport := range []string{"tcp", "tls", "wss"} {
		v, written := connect(t, transport), 0
		for err := error(nil); err == nil && written < 2*maxVehicleUnsent; written += len(numbered(0)) {
			_, err = v.Write(numbered(0))
		}
		if len(v.ended) == 0 || <-v.ended != "slow_backlog" || written < maxVehicleUnsent {
			t.Errorf("%s: after %d bytes it was not disconnected as slow_backlog", transport, written)
		}
	}
}
