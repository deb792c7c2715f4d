package router

import (
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/geonet"
)

// maxLookups bounds the stations sought at one time, each by flooding.
const maxLookups = 256

// lookup is a question of the location service (clause 10.2.4) that is still open.
type lookup struct {
	sought geonet.Address
	asked  int
	timer  clock.Timer
}

// lookUp holds a GUC request until its destination is found. The packet cannot be
// made before, as the destination's position is under the signature.
func (r *Router) lookUp(q *prepared, urgent bool, now time.Duration) error {
	mid := q.Destination.MID
	if r.lookups[mid] == nil {
		switch {
		case !r.located:
			return ErrNoPosition
		case len(r.lookups) >= maxLookups:
			return ErrTooManyLookups.because("%d stations are being sought", maxLookups)
		}
		r.counts.lookups++
		r.lookups[mid] = &lookup{sought: q.Destination}
		r.ask(r.lookups[mid], now)
	}
	t := &transit{request: q, since: now, lifetime: q.Lifetime, key: q.key, urgent: urgent}
	if t.key == 0 {
		t.key = r.random.Uint64()
	}
	r.awaitingLookup.push(t)
	return nil
}

func (r *Router) ask(l *lookup, now time.Duration) {
	if l.asked++; r.located {
		p := r.newPacket(geonet.LSRequest, r.motion)
		p.Sought = l.sought
		_ = r.counts.drop(r.emit(&p, r.motion.Position, 0, false, now)) // the next try may do better
	}
	l.timer = r.after(r.mib.LookupInterval, func(now time.Duration) {
		switch {
		case r.lookups[l.sought.MID] != l:
		case l.asked <= r.mib.LookupRetries:
			r.ask(l, now)
		default:
			for range r.endLookup(l) {
				r.counts.drops[ErrLookupFailed]++
			}
		}
	})
}

// endLookup returns the requests that waited for it.
func (r *Router) endLookup(l *lookup) (waiting []*transit) {
	l.timer.Stop()
	delete(r.lookups, l.sought.MID)
	for t := range r.awaitingLookup.all() {
		if t.request.Destination.MID == l.sought.MID {
			r.awaitingLookup.take(t)
			waiting = append(waiting, t)
		}
	}
	return waiting
}

// completeLookup sends what waited for a station, once any packet has told where it is.
func (r *Router) completeLookup(mid geonet.MID, now time.Duration) {
	l := r.lookups[mid]
	if l == nil {
		return
	}
	if _, known := r.table.locate(mid, now); !known {
		return
	}
	for _, t := range r.endLookup(l) {
		q := *t.request
		if q.Lifetime = t.left(now); q.Lifetime < shortestLifetime {
			r.counts.drops[ErrExpired]++
		} else {
			_ = r.counts.drop(r.originate(&q, t.urgent, now)) // Send has returned long ago
		}
	}
}

// reply answers a request that seeks this station (clause 10.3.7.3).
func (r *Router) reply(request *geonet.Packet, now time.Duration) error {
	switch {
	case r.paused:
		return ErrPaused
	case !r.located || !request.Source.Valid():
		return ErrNoPosition
	}
	p := r.newPacket(geonet.LSReply, r.motion)
	p.Destination = request.Source.Short()
	return r.emit(&p, r.motion.Position, 0, false, now)
}
