package conn

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"
)

// recorded is a connection whose other end has said all that it will.
type recorded struct {
	net.Conn
	in io.Reader
}

func (r recorded) Read(b []byte) (int, error) { return r.in.Read(b) }
func (recorded) SetDeadline(time.Time) error  { return nil }

// FuzzConnect checks that a CONNECT is refused with a reason, or is given again with no byte changed but a bridge's mark.
func FuzzConnect(f *testing.F) {
	f.Add([]byte("\x10\x0f\x00\x04MQTT\x04\x02\x00\x3c\x00\x03car\xc0\x00"))
	f.Add([]byte("\x10\x11\x00\x06MQIsdp\x83\x02\x00\x3c\x00\x03car"))
	f.Add([]byte("\x10\x21\x00\x04MQTT\x05\xc6\x00\x3c\x05\x11\x00\x00\x00\x3c\x00\x01c\x00\x00\x01w\x00\x01x\x00\x01u\x00\x01p"))
	f.Fuzz(func(t *testing.T, sent []byte) {
		c := &Conn{Conn: recorded{in: bytes.NewReader(sent)}}
		connect, bridge, refusal := c.ReadConnect()
		if (connect == nil) == (refusal == "") {
			t.Fatalf("%+v, refused for %q", connect, refusal)
		}
		if connect == nil {
			return
		}
		again, err := io.ReadAll(struct{ io.Reader }{c})
		if err != nil || len(again) != len(sent) {
			t.Fatalf("read again as %x: %v", again, err)
		}
		for i := range sent {
			if bridge && again[i] == sent[i]^bridgeBit {
				bridge = false
			} else if again[i] != sent[i] {
				t.Fatalf("read again as %x", again)
			}
		}
	})
}
