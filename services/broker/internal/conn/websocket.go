package conn

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"github.com/tilecast/tilecast/internal/service/web"
)

var upgrader = websocket.Upgrader{
	Subprotocols:    []string{"mqtt", "mqttv3.1"},
	ReadBufferSize:  512,
	WriteBufferPool: &sync.Pool{},
	// A page of any site may connect: it is anonymous until it gives a token in
	// its CONNECT, which a browser never adds by itself.
	CheckOrigin: func(*http.Request) bool { return true },
	Error: func(w http.ResponseWriter, _ *http.Request, status int, cause error) {
		web.WriteProblem(w, status, "this route is MQTT over WebSocket: "+cause.Error())
	},
}

// Upgrade turns a request into MQTT over WebSocket. On an error it has answered the request.
func Upgrade(w http.ResponseWriter, r *http.Request) (net.Conn, error) {
	socket, err := upgrader.Upgrade(w, r, nil)
	return &webSocket{Conn: socket}, err
}

// webSocket is the byte stream inside a WebSocket's binary messages (MQTT 5, 6).
type webSocket struct {
	*websocket.Conn
	message io.Reader
	// partial is the beginning of a packet whose end is still to be written.
	partial []byte
}

func (s *webSocket) Read(b []byte) (int, error) {
	for {
		if s.message == nil {
			kind, message, err := s.NextReader()
			if err != nil {
				return 0, err
			}
			if kind != websocket.BinaryMessage {
				return 0, errors.New("MQTT over WebSocket takes binary messages only")
			}
			s.message = message
		}
		n, err := s.message.Read(b)
		if errors.Is(err, io.EOF) {
			s.message, err = nil, nil
		}
		if n > 0 || err != nil {
			return n, err
		}
	}
}

// Write sends each MQTT packet in a frame of its own. MQTT allows any other
// framing, but Eclipse Paho's C client stalls on a frame with several packets.
func (s *webSocket) Write(b []byte) (int, error) {
	rest := b
	if s.partial != nil {
		rest = append(s.partial, b...)
	}
	for len(rest) > 0 {
		length, n := binary.Uvarint(rest[1:])
		size := 1 + n + int(length)
		if n <= 0 || size > len(rest) {
			break
		}
		if err := s.WriteMessage(websocket.BinaryMessage, rest[:size]); err != nil {
			return 0, err
		}
		rest = rest[size:]
	}
	switch {
	case len(rest) == 0:
		s.partial = nil
	case s.partial == nil:
		s.partial = bytes.Clone(rest)
	default:
		s.partial = rest
	}
	return len(b), nil
}

func (s *webSocket) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}
