package broker

import (
	"errors"
	"io"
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

func (b *broker) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	if conn, err := upgrader.Upgrade(w, r, nil); err == nil {
		go b.serve(&webSocket{Conn: conn}, false)
	}
}

// webSocket is the byte stream inside a WebSocket's binary messages (MQTT 5, 6).
type webSocket struct {
	*websocket.Conn
	message io.Reader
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

func (s *webSocket) Write(b []byte) (int, error) {
	if err := s.WriteMessage(websocket.BinaryMessage, b); err != nil {
		return 0, err
	}
	return len(b), nil
}

func (s *webSocket) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}
