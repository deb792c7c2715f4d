package conn

import (
	"slices"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

const (
	// maxBurst is how many warnings may wait for a client beyond those that are live.
	maxBurst = 4096
	// defaultWindow bounds unacknowledged QoS 1 warnings where the client sets no lower limit.
	defaultWindow = 1024
)

// window is the QoS 1 warnings that await their PUBACK.
type window struct {
	size    int
	unacked []inFlight
	// earlier is the packet ids of what the session's last connections left unacknowledged.
	earlier map[geocast.Form]uint16
	lastID  uint16
	stalled clock.Timer // runs while the window is full
}

type inFlight struct {
	geocast.Form
	id uint16
}

func (w *window) full() bool { return len(w.unacked) >= w.size }

// add returns a warning's packet id, and whether it has been sent with that before (MQTT 5, 4.4).
func (w *window) add(form geocast.Form) (id uint16, again bool) {
	if id, again = w.earlier[form]; again {
		delete(w.earlier, form)
	} else {
		w.lastID = max(w.lastID+1, 1)
		id = w.lastID
	}
	w.unacked = append(w.unacked, inFlight{form, id})
	return id, again
}

func (w *window) stopTimer() {
	if w.stalled != nil {
		w.stalled.Stop()
		w.stalled = nil
	}
}

// Resume makes c continue the session of a connection that has ended. What was
// unacknowledged there, and is still live, goes again as a duplicate.
func (c *Conn) Resume(last *Conn) {
	last.mu.Lock()
	defer last.mu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.window.lastID = last.window.lastID
	if len(last.window.unacked) == 0 {
		c.window.earlier = last.window.earlier // it may have ended before it sent any
		return
	}
	c.window.earlier = map[geocast.Form]uint16{}
	for _, sent := range last.window.unacked {
		c.window.earlier[sent.Form] = sent.id
	}
}

// Queue puts deliveries in their clients' lines, which fixes their order.
// Writing costs far more, and is left to FanOut. Each subscriber's Owner must be
// its Conn. live is how many deliveries the live warnings could make.
func Queue(deliveries []geocast.Delivery, live int) {
	for i := range deliveries {
		d := &deliveries[i]
		c := d.To.Owner.(*Conn)
		c.mu.Lock()
		switch {
		case c.closed:
		case d.Message.Source != "":
			c.queueObjects(d)
		case len(c.queue) >= live+maxBurst:
			c.disconnect("slow_backlog", packets.ErrQuotaExceeded)
		default:
			c.queue = append(c.queue, *d)
		}
		c.mu.Unlock()
	}
}

// Flush writes the queued warnings.
func (c *Conn) Flush() {
	w := writers.Get().(*writer)
	defer writers.Put(w)
	c.flush(w, c.server.Clock.Now())
}

func (c *Conn) flush(w *writer, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.draining {
		w.buf = c.encode(w.buf[:0], writeChunk, now)
		c.send(w.buf)
	}
}

func (c *Conn) canSend() bool {
	return len(c.queue) > 0 && !c.holding && (c.queue[0].QoS == 0 || !c.window.full())
}

// encode turns queued warnings into packets, while the client's window is open and b is shorter than most.
func (c *Conn) encode(b []byte, most int, now time.Time) []byte {
	queue, sent := c.queue, 0
	for ; c.canSend() && len(b) < most; c.queue = c.queue[1:] {
		d := &c.queue[0]
		if d.Message.Expired(now) {
			c.server.Dropped(geocast.Expired)
			continue
		}
		p := publish{Delivery: d, payload: d.Payload()}
		if p.payload == nil {
			c.server.Dropped(geocast.InvalidGeocast)
			continue
		}
		if d.QoS > 0 {
			p.id, p.duplicate = c.window.add(d.Form())
		}
		start := len(b)
		if b = p.append(b, c.version, now); c.tooLarge(b[start:]) {
			c.disconnect("client_packet_size", packets.ErrPacketTooLarge)
			return nil
		}
		sent++
	}
	clear(queue[:len(queue)-len(c.queue)])
	if len(c.queue) == 0 {
		if c.queue = queue[:0]; cap(queue) > 8 {
			c.queue = nil // an idle vehicle keeps nothing of a burst
		}
	} else if c.window.full() && c.window.stalled == nil {
		c.window.stalled = c.server.Clock.AfterFunc(stallTimeout, func() { c.Disconnect("slow_ack", packets.ErrQuotaExceeded) })
	}
	c.server.Warnings.Add(uint64(sent))
	return b
}

func (c *Conn) tooLarge(packet []byte) bool { return c.maxPacket > 0 && len(packet) > c.maxPacket }

// Acknowledge reports whether a PUBACK was for a warning.
func (c *Conn) Acknowledge(id uint16) bool {
	c.mu.Lock()
	w := &c.window
	i := slices.IndexFunc(w.unacked, func(sent inFlight) bool { return sent.id == id })
	if i >= 0 {
		if w.unacked = slices.Delete(w.unacked, i, i+1); len(w.unacked) == 0 && cap(w.unacked) > 8 {
			w.unacked = nil
		}
		w.stopTimer()
	}
	waiting := len(c.queue) > 0
	c.mu.Unlock()
	if waiting {
		c.Flush()
	}
	return i >= 0
}
