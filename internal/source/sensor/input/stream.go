package input

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
)

func (s *Source) openStream(u *url.URL) error {
	if u.Hostname() == "" || u.Port() == "" {
		return fmt.Errorf("want a host and a port: %s://HOST:3302", u.Scheme)
	}
	s.run = func(ctx context.Context, yield func(frame.Frame) bool) error {
		return s.reconnect(ctx, func() error {
			dial := (&net.Dialer{}).DialContext
			if u.Scheme == "tls" {
				dial = (&tls.Dialer{Config: s.TLS()}).DialContext
			}
			dialing, cancel := context.WithTimeout(ctx, connectTimeout)
			defer cancel()
			conn, err := dial(dialing, "tcp", u.Host)
			if err != nil {
				return err
			}
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			s.setFault(nil)
			return fmt.Errorf("%s: %w", u.Host, s.readStream(idleLimit{conn}, yield))
		})
	}
	return nil
}

// idleLimit ends a connection whose other end has gone without a word.
type idleLimit struct{ net.Conn }

func (c idleLimit) Read(p []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(connectTimeout))
	return c.Conn.Read(p)
}

// readStream takes JSON lines, or Ouster Gemini's messages with four bytes of
// length before each. A length begins with a zero byte, and text never does.
func (s *Source) readStream(conn io.Reader, yield func(frame.Frame) bool) error {
	r := bufio.NewReader(conn)
	start, err := r.Peek(1)
	if err != nil {
		return err
	}
	if start[0] != 0 {
		return cmp.Or(frame.Reader{Period: s.Period, Skip: s.Skip}.Read(r, yield), io.EOF)
	}
	for number := 1; ; number++ {
		var length uint32
		if err := binary.Read(r, binary.BigEndian, &length); err != nil {
			return err
		}
		if length > frame.MaxMessageBytes {
			return errors.New("the stream is out of step: a message's length is over 16 MiB")
		}
		message, err := io.ReadAll(io.LimitReader(r, int64(length)))
		if err != nil || len(message) < int(length) {
			return cmp.Or(err, io.ErrUnexpectedEOF)
		}
		_ = s.take(fmt.Sprint("message ", number), message, yield)
	}
}
