package bus

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

const (
	// maxUnsent is how many bytes may wait for the socket before senders wait too.
	maxUnsent = 256 << 10
	// leaveGrace is how long the last messages are given to leave.
	leaveGrace = 100 * time.Millisecond
)

// session is one connection, from its CONNACK on.
type session struct {
	conn net.Conn
	// ctx ends with the connection, and holds the cause.
	ctx     context.Context
	end     context.CancelCauseFunc
	running sync.WaitGroup
	routes  []route
	replay  atomic.Pointer[route]
	// silence counts the pings since the broker was last heard.
	silence atomic.Int32

	mu            sync.Mutex
	written       sync.Cond
	unsent, spare []byte
	writing       bool
	awaited       map[uint16]*answer
	lastID        uint16
}

type route struct {
	filter string
	handle func(payload []byte)
}

// answer is the acknowledgement of a packet.
type answer struct {
	session context.Context
	done    chan struct{}
	// err is set before done is closed.
	err error
}

var errRefused = errors.New("refused")

func startSession(conn net.Conn, in *bufio.Reader, topics map[string]func([]byte)) *session {
	s := &session{conn: conn, awaited: map[uint16]*answer{}}
	s.written.L = &s.mu
	s.ctx, s.end = context.WithCancelCause(context.Background())
	for filter, handle := range topics {
		s.routes = append(s.routes, route{filter, handle})
	}
	s.running.Go(func() { s.end(s.read(in)) })
	s.running.Go(func() {
		s.end(s.ping())
		_ = conn.Close()
	})
	return s
}

// leave says goodbye behind what is still to be written, and ends the session.
func (s *session) leave() {
	defer s.end(context.Canceled)
	defer time.AfterFunc(leaveGrace, func() { s.end(context.Canceled) }).Stop()
	_ = s.send(func(b []byte) []byte { return append(b, packets.Disconnect<<4, 0) })
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.writing {
		s.written.Wait()
	}
}

// close returns when no handler runs any more.
func (s *session) close() {
	s.leave()
	s.running.Wait()
}

func (s *session) read(in *bufio.Reader) error {
	for {
		packet, err := packets.ReadPacket(in)
		if err != nil {
			return err
		}
		s.silence.Store(0)
		switch p := packet.(type) {
		case *packets.PublishPacket:
			if !p.Retain { // another broker's copy of an old request
				s.dispatch(p.TopicName, p.Payload)
			}
		case *packets.SubackPacket:
			if len(p.ReturnCodes) != 1 || p.ReturnCodes[0] > 2 {
				err = errRefused
			}
			s.settle(p.MessageID, err)
		case *packets.PubackPacket, *packets.UnsubackPacket:
			s.settle(p.Details().MessageID, nil)
		}
	}
}

func (s *session) dispatch(name string, payload []byte) {
	for _, r := range s.routes {
		if matches(r.filter, name) {
			r.handle(payload)
		}
	}
	if r := s.replay.Load(); r != nil && matches(r.filter, name) {
		r.handle(payload)
	}
}

// matches follows MQTT 3.1.1, 4.7.1.
func matches(filter, name string) bool {
	for {
		want, restOfFilter, longerFilter := strings.Cut(filter, "/")
		level, restOfName, longerName := strings.Cut(name, "/")
		switch {
		case want == "#":
			return true
		case want != "+" && want != level:
			return false
		case !longerFilter || !longerName:
			return longerFilter == longerName || restOfFilter == "#"
		}
		filter, name = restOfFilter, restOfName
	}
}

// ping counts pings rather than time, so that a pause of this process is not the broker's fault.
func (s *session) ping() error {
	const every, most = keepAlive / 2, 3
	tick := time.NewTicker(every)
	defer tick.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return nil
		case <-tick.C:
		}
		if s.silence.Add(1) > most {
			return fmt.Errorf("it has been silent for %v", most*every)
		}
		s.running.Go(func() { _ = s.send(func(b []byte) []byte { return append(b, packets.Pingreq<<4, 0) }) })
	}
}

// send writes what encode appends, which it calls under the lock.
func (s *session) send(encode func([]byte) []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.writing && len(s.unsent) > maxUnsent {
		s.written.Wait()
	}
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	if s.unsent = encode(s.unsent); s.writing {
		return nil
	}
	if s.writing = true; !s.write() {
		return nil
	}
	go func() { // others have sent meanwhile, which this caller need not wait for
		for more := true; more; {
			s.mu.Lock()
			more = s.write()
			s.mu.Unlock()
		}
	}()
	return nil
}

// write lets go of the lock while it writes, and reports whether more has come meanwhile.
func (s *session) write() (more bool) {
	batch := s.unsent
	s.unsent, s.spare = s.spare[:0], nil
	s.mu.Unlock()
	_ = s.conn.SetWriteDeadline(time.Now().Add(timeout))
	if _, err := s.conn.Write(batch); err != nil {
		s.end(err)
		_ = s.conn.Close() // nothing may follow half a packet
	}
	s.mu.Lock()
	if cap(batch) <= maxUnsent {
		s.spare = batch
	}
	s.writing = len(s.unsent) > 0
	s.written.Broadcast()
	return s.writing
}

// ask sends a packet that the broker acknowledges by its id.
func (s *session) ask(encode func(b []byte, id uint16) []byte) *answer {
	a := &answer{session: s.ctx, done: make(chan struct{})}
	// If it is not sent the session has ended, which wait reports.
	_ = s.send(func(b []byte) []byte {
		if len(s.awaited) == math.MaxUint16 {
			a.err = fmt.Errorf("the broker has %d messages still to acknowledge", len(s.awaited))
			close(a.done)
			return b
		}
		for s.lastID++; s.lastID == 0 || s.awaited[s.lastID] != nil; {
			s.lastID++
		}
		s.awaited[s.lastID] = a
		return encode(b, s.lastID)
	})
	return a
}

func (s *session) settle(id uint16, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if a := s.awaited[id]; a != nil {
		delete(s.awaited, id)
		a.err = err
		close(a.done)
	}
}

func (a *answer) wait(ctx context.Context, limit time.Duration) error {
	select {
	case <-a.done:
		return a.err
	default:
	}
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-a.done:
		return a.err
	case <-a.session.Done():
		return fmt.Errorf("the connection to the broker has ended: %w", context.Cause(a.session))
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-timer.C:
		return fmt.Errorf("the broker did not answer within %v", limit)
	}
}

// subscribe asks for QoS 0: the services acknowledge end to end.
func (s *session) subscribe(ctx context.Context, filter string) error {
	p := packets.NewControlPacket(packets.Subscribe).(*packets.SubscribePacket)
	p.Topics, p.Qoss = []string{filter}, []byte{0}
	err := s.ask(func(b []byte, id uint16) []byte { p.MessageID = id; return appendPacket(b, p) }).wait(ctx, timeout)
	if errors.Is(err, errRefused) {
		return fmt.Errorf("it refused a subscription to %s; set TILECAST_SERVICE_PASSWORD to the broker's", filter)
	}
	return err
}

func (s *session) unsubscribe(filter string) *answer {
	p := packets.NewControlPacket(packets.Unsubscribe).(*packets.UnsubscribePacket)
	p.Topics = []string{filter}
	return s.ask(func(b []byte, id uint16) []byte { p.MessageID = id; return appendPacket(b, p) })
}

func appendPacket(b []byte, p packets.ControlPacket) []byte {
	buffer := bytes.NewBuffer(b)
	_ = p.Write(buffer) // a buffer takes all
	return buffer.Bytes()
}

// appendPublish appends a PUBLISH (MQTT 3.1.1, 3.3), at QoS 1 if it has an id.
func appendPublish(b []byte, name string, id uint16, payload []byte) []byte {
	qos := int(min(id, 1))
	b = append(b, byte(packets.Publish<<4|qos<<1))
	b = binary.AppendUvarint(b, uint64(2+len(name)+2*qos+len(payload)))
	b = append(binary.BigEndian.AppendUint16(b, uint16(len(name))), name...)
	if qos > 0 {
		b = binary.BigEndian.AppendUint16(b, id)
	}
	return append(b, payload...)
}
