package interchange

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"

	"github.com/Azure/go-amqp"
)

// go-amqp answers a message that it cannot decode, or that is too large, by
// closing the link, and gives no way to settle it. A queue then offers it again
// for ever, ahead of all others. So each message is tried here first, between the
// socket and go-amqp, and a bad one is replaced by a notice that can be accepted.

const (
	maxMessageBytes = 1 << 20
	// maxFrameBytes is far above the size that we ask the peer to keep to.
	maxFrameBytes = 16 << 20
	// refusalProperty holds the counter's name in a notice.
	refusalProperty = "x-tilecast-refusal"
	// transferCode is the descriptor of a transfer frame (AMQP 1.0, 2.7.5).
	transferCode = 0x14
)

// screen is a connection with one receiving link at most.
type screen struct {
	net.Conn
	in *bufio.Reader
	// ready is for go-amqp to read, and message what has come of the present delivery.
	ready, message []byte
	tooLarge       bool
}

func newScreen(socket net.Conn) *screen { return &screen{Conn: socket, in: bufio.NewReader(socket)} }

func (s *screen) Read(b []byte) (int, error) {
	if len(s.ready) == 0 {
		frame, err := s.readFrame()
		if err != nil {
			return 0, err
		}
		s.ready = s.pass(frame)
	}
	n := copy(b, s.ready)
	s.ready = s.ready[n:]
	return n, nil
}

// readFrame returns a frame or a protocol header (2.2, 2.3.1).
func (s *screen) readFrame() ([]byte, error) {
	header, err := s.in.Peek(8)
	if err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(header)
	if string(header[:4]) == "AMQP" {
		size = 8
	} else if size < 8 || size > maxFrameBytes {
		return nil, fmt.Errorf("not AMQP 1.0: it sent %q", header)
	}
	frame := make([]byte, size)
	_, err = io.ReadFull(s.in, frame)
	return frame, err
}

// pass returns a frame for go-amqp. A delivery's payload moves to its last frame.
func (s *screen) pass(frame []byte) []byte {
	payload, more, aborted := parseTransfer(frame)
	if payload == 0 {
		return frame
	}
	if s.tooLarge = s.tooLarge || len(s.message)+len(frame)-payload > maxMessageBytes; !s.tooLarge {
		s.message = append(s.message, frame[payload:]...)
	}
	frame = frame[:payload]
	if !more || aborted {
		frame = append(frame, s.decodable()...)
		s.message, s.tooLarge = nil, false
	}
	binary.BigEndian.PutUint32(frame, uint32(len(frame)))
	return frame
}

// decodable returns the message, or a notice in its place.
func (s *screen) decodable() []byte {
	refusal := refusedSize
	if !s.tooLarge {
		if retype(s.message); decodes(s.message) {
			return s.message
		}
		refusal = refusedEncoding
	}
	notice, _ := (&amqp.Message{ApplicationProperties: map[string]any{refusalProperty: counterNames[refusal]}}).MarshalBinary()
	return notice
}

func decodes(message []byte) (ok bool) {
	defer func() { _ = recover() }() // a map's key may be one that Go cannot hash
	return new(amqp.Message).UnmarshalBinary(message) == nil
}

// retype turns the types that go-amqp lacks into others of the same width. We
// read no such value, and the warning beside it may well be good.
func retype(b []byte) {
	for len(b) > 0 {
		switch b[0] {
		case 0x73, 0x74: // char, decimal32
			b[0] = 0x70
		case 0x84: // decimal64
			b[0] = 0x80
		case 0x94: // decimal128
			b[0] = 0x98
		}
		b = b[min(len(b), step(b)):]
	}
}

// step returns how far it is from the constructor at b[0] to the next: into a
// described value, a list or a map, and past anything else (1.2, 1.6).
func step(b []byte) int {
	switch kind := b[0] >> 4; {
	case kind < 5:
		return 1
	case kind < 0xA:
		return 1 + 1<<(kind-5)
	case kind == 0xC:
		return 3
	case kind == 0xD:
		return 9
	}
	return span(b)
}

// span returns the size of a value that states its length, or more than len(b) if it is cut short.
func span(b []byte) int {
	switch wide := b[0]&0x10 != 0; {
	case !wide && len(b) >= 2:
		return 2 + int(b[1])
	case wide && len(b) >= 5:
		return 5 + int(min(binary.BigEndian.Uint32(b[1:]), maxFrameBytes))
	}
	return len(b) + 1
}

// parseTransfer returns where a transfer frame's payload begins, or 0 for any other frame.
func parseTransfer(frame []byte) (payload int, more, aborted bool) {
	const moreField, abortedField = 5, 9
	at := 4 * int(frame[4])
	if frame[5] != 0 || at < 8 || at+2 >= len(frame) || frame[at] != 0 {
		return 0, false, false
	}
	descriptor := frame[at+1]
	at += 1 + step(frame[at+1:])
	if descriptor != 0x53 && descriptor != 0x80 || at >= len(frame) || frame[at-1] != transferCode || frame[at]&0xEF != 0xC0 {
		return 0, false, false
	}
	if payload = at + span(frame[at:]); payload > len(frame) {
		return 0, false, false
	}
	fields := frame[min(at+step(frame[at:]), payload):payload]
	for i := 0; len(fields) > 0; i++ {
		set := fields[0] == 0x41 || fields[0] == 0x56 && len(fields) > 1 && fields[1] != 0
		more, aborted = more || set && i == moreField, aborted || set && i == abortedField
		fields = skip(fields)
	}
	return payload, more, aborted
}

// skip returns what follows one whole value.
func skip(b []byte) []byte {
	for values := 1; values > 0 && len(b) > 0; values-- {
		size := step(b)
		if b[0] == 0 {
			values += 2 // a descriptor and its value
		} else if b[0] >= 0xA0 {
			size = span(b)
		}
		b = b[min(len(b), size):]
	}
	return b
}
