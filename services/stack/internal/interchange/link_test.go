package interchange

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/Azure/go-amqp"

	"github.com/tilecast/tilecast/test/testenv"
)

// queue is an AMQP 1.0 peer that does what no installed broker can be made to
// do. Like a real queue, it offers again what was not accepted.
type queue struct {
	// refuse is the answer to the client's link in a direction: "link" or "connection".
	refuse map[direction]string
	// A warning whose body has this text ends the link.
	fatal   string
	maxSize uint32

	mu             sync.Mutex
	waiting, taken []string
	delivered      []string
}

const null, yes, no = "\x40", "\x41", "\x42"

func number(n int) string { return string(binary.BigEndian.AppendUint32([]byte{0x70}, uint32(n))) }

func text(s string) string { return "\xa1" + string([]byte{byte(len(s))}) + s }

func described(code, kind byte, items ...string) string {
	body := strings.Join(items, "")
	return string([]byte{0, 0x53, code, kind}) + number(len(body) + 4)[1:] + number(len(items))[1:] + body
}

func fields(code byte, items ...string) string { return described(code, 0xd0, items...) }

// denm returns a message whose body ends in name.
func denm(name string, properties ...string) string {
	body := "\x02\x01...." + name
	return described(0x74, 0xd1, append(properties, text("messageType"), text("DENM"))...) + "\x00\x53\x75\xb0" + number(len(body))[1:] + body
}

func (q *queue) start(t *testing.T) *Client {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go q.serve(conn)
		}
	}()
	cfg := config()
	cfg.URL, cfg.Clock = "amqp://"+listener.Addr().String()+"/q", nil
	cfg.Deliver = func(m Message) { q.locked(func() { q.delivered = append(q.delivered, string(m.Body[6:])) }) }
	c := client(t, cfg)
	var running sync.WaitGroup
	running.Go(func() { c.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return c
}

func (q *queue) locked(f func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	f()
}

func (q *queue) await(t *testing.T, list *[]string, want ...string) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint(want, " have passed"), func() (ok bool) {
		q.locked(func() { ok = slices.Equal(slices.Compact(slices.Sorted(slices.Values(*list))), want) })
		return ok
	})
}

func (q *queue) serve(conn net.Conn) {
	defer conn.Close()
	in := newScreen(conn)
	send := func(kind byte, body string) {
		_, _ = io.WriteString(conn, number(len(body) + 8)[1:]+string([]byte{2, kind, 0, 0})+body)
	}
	var offered []string
	detached := map[string]bool{}
	for {
		frame, err := in.readFrame()
		if err != nil {
			return
		}
		if string(frame[:4]) == "AMQP" {
			if _, _ = conn.Write(frame); frame[4] == 3 {
				send(1, fields(0x40, "\xa3\x09ANONYMOUS"))
			}
			continue
		}
		if len(frame) == 8 {
			continue
		}
		list, payload := frame[11:], skip(frame[11:])
		var v []string
		for rest := list[step(list) : len(list)-len(payload)]; len(rest) > 0; rest = skip(rest) {
			v = append(v, string(rest[:len(rest)-len(skip(rest))]))
		}
		v = append(v, slices.Repeat([]string{null}, 14)...)
		switch frame[10] {
		case 0x41: // sasl-init
			send(1, fields(0x44, "\x50\x00"))
		case 0x10: // open
			send(0, fields(0x10, text("queue")))
		case 0x11: // begin
			send(0, fields(0x11, "\x60\x00\x00", number(0), number(5000), number(5000)))
		case 0x12: // attach
			d, role := sending, yes
			if v[2] == yes {
				d, role = receiving, no
			}
			switch delete(detached, v[1]); q.refuse[d] {
			case "connection":
				return
			case "link":
				send(0, fields(0x12, v[0], v[1], role))
				send(0, fields(0x16, v[1], yes, fields(0x1d, "\xa3\x0eamqp:not-found")))
				detached[v[1]] = true
			default:
				size := "\x80\x00\x00\x00\x00" + number(int(q.maxSize))[1:]
				send(0, fields(0x12, v[0], v[1], role, v[3], null, fields(0x28, text("q")), fields(0x29, text("q")), null, null, number(0), size))
				if d == sending {
					send(0, fields(0x13, number(0), number(5000), number(0), number(5000), v[1], number(0), number(1000)))
				}
			}
		case 0x13: // flow
			if v[6] == null || offered != nil {
				continue
			}
			q.locked(func() { offered = slices.Clone(q.waiting) })
			for id, message := range offered {
				for piece := range slices.Chunk([]byte(message), 60_000) {
					send(0, fields(0x14, v[4], number(id), "\xa0\x01t", number(0), no, yes)+string(piece))
				}
				send(0, fields(0x14, v[4], number(id), "\xa0\x01t", number(0)))
			}
		case 0x14: // transfer
			var m amqp.Message
			switch _ = m.UnmarshalBinary(payload); {
			case detached[v[0]]:
			case string(m.GetData()) == q.fatal:
				send(0, fields(0x16, v[0], yes, fields(0x1d, "\xa3\x10amqp:not-allowed")))
				detached[v[0]] = true
			default:
				q.locked(func() { q.taken = append(q.taken, string(m.GetData())) })
				send(0, fields(0x15, yes, v[1], null, yes, fields(0x24)))
			}
		case 0x15: // disposition
			id := 0
			if v[1] != "\x43" {
				id = int(v[1][len(v[1])-1])
			}
			q.locked(func() { q.waiting = slices.DeleteFunc(q.waiting, func(m string) bool { return m == offered[id] }) })
		case 0x16: // detach
			if !detached[v[0]] {
				send(0, fields(0x16, v[0], yes))
			}
		case 0x18: // close
			send(0, fields(0x18))
			return
		}
	}
}

func TestABadMessageDoesNotHoldUpTheQueue(t *testing.T) {
	q := &queue{waiting: []string{
		denm("char", text("x"), "\x73\x00\x00\x00A"),
		denm("decimal", text("x"), "\x84"+strings.Repeat("\x00", 8), text("y"), "\x94"+strings.Repeat("\x73", 16)),
		denm("no such type", text("x"), "\x5f\x00"),
		denm("cut short")[:20],
		denm(strings.Repeat("large", maxMessageBytes)),
		denm("long properties", text("x"), "\xb1"+number(200_000)[1:]+strings.Repeat("x", 200_000)),
		denm("ssss"), // in a body, the code of char stays
	}}
	c := q.start(t)
	q.await(t, &q.delivered, "char", "decimal", "long properties", "ssss")
	q.await(t, &q.waiting)
	if n := c.Counters(); n["refused_encoding"] != 2 || n["refused_size"] != 1 || n["connection_failures"] != 0 || n["connections"] != 1 {
		t.Errorf("counted %v", n)
	}
}

func live(c *Client, names ...string) {
	for _, name := range names {
		w := warning(name, 1)
		w.Expiry, w.Packet = c.Clock.Now().AddDate(0, 0, 1), []byte(name)
		c.Publish(w)
	}
}

func TestEachDirectionWorksWithoutTheOther(t *testing.T) {
	for _, how := range []string{"link", "connection"} {
		for _, refused := range []direction{receiving, sending} {
			t.Run(fmt.Sprint(refused, " loses its ", how), func(t *testing.T) {
				q := &queue{waiting: []string{denm("theirs")}, refuse: map[direction]string{refused: how}}
				c := q.start(t)
				if live(c, "ours"); refused == sending {
					q.await(t, &q.delivered, "theirs")
				} else {
					q.await(t, &q.taken, "ours")
				}
				testenv.Eventually(t, "the state names the refused direction alone", func() bool {
					s := c.State()
					return !s.Connected && strings.HasPrefix(s.Fault, refused.String()+": attaching") && !strings.Contains(s.Fault, "; ")
				})
			})
		}
	}
}

func TestAWarningThatTheInterchangeCannotTakeIsSetAside(t *testing.T) {
	q := &queue{fatal: "fatal", maxSize: 4096}
	c := q.start(t)
	live(c, "fatal", strings.Repeat("large", 1000), "a", "b")
	q.await(t, &q.taken, "a", "b")
	testenv.Eventually(t, "both are counted, and the link stays", func() bool {
		n, s := c.Counters(), c.State()
		return n["set_aside"] > 0 && n["dropped_size"] > 0 && s.Connected && s.Waiting == 0
	})
}

func FuzzScreen(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x00\x02\x00\x00\x00" + fields(0x14, number(0), number(0), "\xa0\x01t", number(0), no, no) + denm("a")))
	f.Fuzz(func(t *testing.T, frame []byte) {
		if len(frame) < 8 {
			return
		}
		passed := new(screen).pass(bytes.Clone(frame))
		if payload, _, _ := parseTransfer(passed); payload == 0 && !bytes.Equal(passed, frame) {
			t.Errorf("another frame than a transfer became %x", passed)
		} else if payload > 0 && !decodes(passed[payload:]) {
			t.Errorf("go-amqp is given %x", passed[payload:])
		}
	})
}
