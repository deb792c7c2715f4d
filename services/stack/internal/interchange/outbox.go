package interchange

import (
	"container/list"
	"sync"
	"time"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

const maxLive = 100_000

// outbox holds the latest revision of each live warning. A warning waits in
// one of its two queues at most once, so an outage cannot make them grow.
type outbox struct {
	mu   sync.Mutex
	live map[string]*entry
	// News goes before repetitions, of which there may be thousands.
	news, repeats list.List
	nextSweep     time.Time
}

type entry struct {
	warning Warning
	// tiles is where the revisions sent so far apply, and located whether the
	// present one is among them.
	tiles   []quadkey.Tile
	located bool
	sent    bool
	// failures counts the links that have failed at this revision, which is not repeated before asideUntil.
	failures   int
	asideUntil time.Time
	queue      *list.List
	place      *list.Element
}

func (e *entry) moveTo(queue *list.List) {
	if e.queue == queue {
		return
	}
	if e.queue != nil {
		e.queue.Remove(e.place)
	}
	if e.queue = queue; queue != nil {
		e.place = queue.PushBack(e)
	}
}

// put keeps w if it is the latest of its warning.
func (o *outbox) put(w Warning, now time.Time, count func(counter)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !now.Before(o.nextSweep) {
		o.sweep(now, count)
	}
	e, known := o.live[w.Key]
	switch {
	case !w.Expiry.After(now):
		count(droppedExpired)
		if known && w.Revision > e.warning.Revision {
			o.remove(e)
		}
		return
	case !known && len(o.live) >= maxLive:
		count(droppedFull)
		return
	case !known:
		e = new(entry)
		o.live[w.Key] = e
	case w.Revision < e.warning.Revision:
		count(droppedOutdated)
		return
	case w.Revision == e.warning.Revision: // signed anew, for the next repetition
		e.warning.Packet, e.warning.DENM = w.Packet, w.DENM
		return
	case !e.sent:
		count(superseded)
	}
	if w.Cause == 0 {
		w.Cause, w.SubCause = e.warning.Cause, e.warning.SubCause
	}
	e.warning, e.located, e.sent = w, false, false
	e.failures, e.asideUntil = 0, time.Time{}
	e.moveTo(&o.news)
}

func (o *outbox) remove(e *entry) {
	e.moveTo(nil)
	delete(o.live, e.warning.Key)
}

func (o *outbox) sweep(now time.Time, count func(counter)) {
	o.nextSweep = now.Add(10 * time.Second)
	for _, e := range o.live {
		o.expire(e, now, count)
	}
}

func (o *outbox) expire(e *entry, now time.Time, count func(counter)) bool {
	if e.warning.Expiry.After(now) {
		return false
	}
	if !e.sent {
		count(droppedExpired)
	}
	o.remove(e)
	return true
}

// repeatAll queues every live warning that is not waiting already.
func (o *outbox) repeatAll(now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, e := range o.live {
		if e.queue == nil && !now.Before(e.asideUntil) {
			e.moveTo(&o.repeats)
		}
	}
}

// suspect notes that a link failed with this warning the first unsettled. Once may
// be chance. After that it is set aside for a while, which suspect reports.
func (o *outbox) suspect(key string, until time.Time) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	e := o.live[key]
	if e == nil {
		return false
	}
	if e.failures++; e.failures > 1 {
		e.asideUntil = until
	}
	return e.failures > 1
}

// acquit notes that the interchange has accepted a warning.
func (o *outbox) acquit(key string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if e := o.live[key]; e != nil {
		e.failures = 0
	}
}

// take returns a copy of the next entry to send.
func (o *outbox) take(now time.Time, count func(counter)) (entry, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, queue := range []*list.List{&o.news, &o.repeats} {
		for queue.Len() > 0 {
			e := queue.Front().Value.(*entry)
			if e.moveTo(nil); !o.expire(e, now, count) {
				taken := *e
				e.sent = true
				return taken, true
			}
		}
	}
	return entry{}, false
}

// locate remembers the tiles that a revision is sent to.
func (o *outbox) locate(w Warning, tiles []quadkey.Tile) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if e := o.live[w.Key]; e != nil {
		e.tiles, e.located = tiles, e.warning.Revision == w.Revision
	}
}

func (o *outbox) sizes() (live, waiting int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.live), o.news.Len() + o.repeats.Len()
}
