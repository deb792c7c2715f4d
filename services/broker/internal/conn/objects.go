package conn

import (
	"slices"
	"time"

	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// Perceived objects wait apart from warnings, and are written only when nothing
// else waits, here or in the kernel. So they never stand in a warning's way or
// fill a buffer, and a slow vehicle gets each sensor's newest frame.

const (
	// maxFrames is how many sensors' frames may wait for one client.
	maxFrames = 256
	// objectsChunk is about how many bytes of them are given to the kernel at once.
	objectsChunk = 16 << 10
	// objectsRetry is how soon a socket that was busy is looked at again.
	objectsRetry = 20 * time.Millisecond

	staleObjects geocast.Reason = "stale_objects"
)

type objects struct {
	frames   []frame
	retrying bool
}

type frame struct {
	geocast.Delivery
	// sent counts the CPMs that have gone. A frame that has begun is not replaced.
	sent int
}

func (c *Conn) queueObjects(d *geocast.Delivery) {
	if c.objects == nil {
		c.objects = new(objects)
	}
	o := c.objects
	if i := slices.IndexFunc(o.frames, func(f frame) bool { return f.sent == 0 && d.Replaces(&f.Delivery) }); i >= 0 {
		o.frames[i].Delivery = *d
		c.server.Dropped(staleObjects)
		return
	}
	if len(o.frames) == maxFrames {
		o.frames = slices.Delete(o.frames, 0, 1)
		c.server.Dropped(staleObjects)
	}
	o.frames = append(o.frames, frame{Delivery: *d})
}

// flushObjects writes frames for as long as the socket is idle.
func (c *Conn) flushObjects() {
	w := writers.Get().(*writer)
	defer writers.Put(w)
	for more := true; more; {
		c.mu.Lock()
		if more = !c.draining; more { // drain goes on to them by itself
			w.buf = c.encodeObjects(w.buf[:0])
			c.send(w.buf)
			more = len(w.buf) > 0 && c.objects != nil && len(c.objects.frames) > 0
		}
		c.mu.Unlock()
	}
}

// encodeObjects appends the next CPMs to an empty b, or nothing if the socket is busy.
func (c *Conn) encodeObjects(b []byte) []byte {
	o := c.objects
	if o == nil || len(o.frames) == 0 {
		return b
	}
	now := c.server.Clock.Now()
	o.frames = slices.DeleteFunc(o.frames, func(f frame) bool {
		stale := f.Message.Expired(now)
		if stale {
			c.server.Dropped(staleObjects)
		}
		return stale
	})
	if c.holding || c.canSend() || c.socket != nil && c.socket.Congested() {
		c.retryObjects(o)
		return b
	}
	for whole := true; whole && len(o.frames) > 0; {
		if b, whole = c.encodeFrame(b, &o.frames[0], now); whole {
			o.frames = slices.Delete(o.frames, 0, 1)
		}
	}
	return b
}

// encodeFrame appends a frame's further CPMs while b has room, and reports whether that was all.
func (c *Conn) encodeFrame(b []byte, f *frame, now time.Time) (_ []byte, whole bool) {
	n := 0
	for payload := range f.Payloads {
		if n++; n <= f.sent {
			continue
		}
		if len(b) >= objectsChunk {
			return b, false
		}
		f.sent++
		start := len(b)
		if b = (publish{Delivery: &f.Delivery, payload: payload}).append(b, c.version, now); c.tooLarge(b[start:]) {
			b = b[:start]
			c.server.Dropped("client_packet_size")
			continue
		}
		c.server.Objects.Add(1)
	}
	return b, true
}

func (c *Conn) retryObjects(o *objects) {
	if o.retrying {
		return
	}
	o.retrying = true
	time.AfterFunc(objectsRetry, func() {
		c.mu.Lock()
		o.retrying = false
		c.mu.Unlock()
		c.flushObjects()
	})
}
