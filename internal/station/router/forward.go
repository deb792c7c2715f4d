package router

import (
	"bytes"
	"time"

	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
)

// Offsets in the basic header, which is all that a forwarder changes.
const lifetimeAt, hopLimitAt = 2, 3

// forward passes on another station's packet (annex D).
func (r *Router) forward(f link.Frame, in *Indication, now time.Duration) error {
	p := &in.Packet
	kind := p.Common.Type
	geographic := kind.HasArea() || kind.HasDestination()
	sender, senderKnown := r.sender(f, p, now)
	switch {
	case (in.Outside || kind == geonet.GAC) && senderKnown && contains(p.Area, sender):
		return ErrOutsideArea // it is leaking out, not on its way in
	case p.Basic.RemainingHopLimit <= 1:
		return ErrHopLimit
	case r.paused:
		return ErrPaused
	case geographic && !r.located:
		return ErrNoPosition
	case kind.HasArea() && p.Area.SquareMetres() > r.mib.largestArea():
		return ErrAreaTooLarge
	case len(p.Payload) > r.mib.MaxSDU:
		return ErrSDUTooLarge
	case !r.table.withinRate(r.table.sources.Get(p.Source.Address.MID, now), len(in.Raw), now):
		return ErrDataRate
	}
	t := newTransit(p, bytes.Clone(in.Raw), packetKey(p), now)
	t.bytes[hopLimitAt]--
	t.lifetime = min(t.lifetime, r.mib.MaxLifetime)
	t.forwarded = true

	// A frame for this station alone has no rivals to wait for.
	if !r.contendsFor(p) || f.Destination != link.Broadcast {
		return r.dispatch(t, now)
	}
	var merit float64 // metres; an unknown sender makes for the longest wait
	if senderKnown && kind == geonet.GBC && !in.Outside {
		merit = geo.Distance(sender, r.motion.Position) // annex F.3
	} else if senderKnown {
		target := r.target(t, now) // annex E.3
		if merit = geo.Distance(sender, target) - geo.Distance(r.motion.Position, target); merit <= 0 {
			return ErrNoProgress
		}
	}
	r.contend(t, merit)
	return nil
}

func firstHop(p *geonet.Packet) bool { return p.Basic.RemainingHopLimit == p.Common.MaxHopLimit }

// sender returns the position of the station that transmitted a frame.
func (r *Router) sender(f link.Frame, p *geonet.Packet, now time.Duration) (geo.Position, bool) {
	var v geonet.LongPositionVector
	if n := r.table.neighbours.Get(f.Source, now); geonet.MID(f.Source) == p.Source.Address.MID && (n == nil || firstHop(p)) {
		v = p.Source
	} else if n != nil {
		v = n.vector
	}
	return v.Position(), v.Accurate && v.Valid()
}

// contendsFor reports whether this station forwards p by contention.
func (r *Router) contendsFor(p *geonet.Packet) bool {
	switch kind := p.Common.Type; {
	case kind == geonet.GBC && !r.outside(p):
		return r.mib.InsideArea == Contention
	case kind.HasArea() || kind.HasDestination():
		return r.mib.TowardArea == Contention
	}
	return false
}

func (r *Router) contend(t *transit, merit float64) {
	share := min(merit/float64(r.mib.RangeMetres), 1)
	wait := r.mib.ContentionMax - time.Duration(share*float64(r.mib.ContentionMax-r.mib.ContentionMin))
	t.timer = r.after(wait, func(now time.Duration) {
		if r.contending.byKey[t.key] == t {
			r.contending.take(t)
			_ = r.counts.drop(r.dispatch(t, now)) // nobody to tell
		}
	})
	r.contending.push(t)
}

// target returns the position that a packet is bound for. The location table may
// know of a newer one than the header, which stays as it is.
func (r *Router) target(t *transit, now time.Duration) geo.Position {
	if t.kind.HasArea() {
		return t.area.Center.Position()
	}
	if known, ok := r.table.locate(t.destination.Address.MID, now); ok && known.Timestamp.After(t.destination.Timestamp) {
		return known.Position()
	}
	return t.destination.Position()
}

// nextHop reports false if no neighbour is of use. Broadcast is then the last resort.
func (r *Router) nextHop(t *transit, now time.Duration) (link.Address, bool) {
	toward := r.located && (t.kind.HasDestination() || t.kind.HasArea() && !contains(t.area, r.motion.Position))
	if !toward || r.mib.TowardArea != Greedy {
		return link.Broadcast, !r.table.alone(now)
	}
	// Annex E.2: most forward within radius.
	target := r.target(t, now)
	next, found, nearest := link.Broadcast, false, geo.Distance(r.motion.Position, target)
	for n := range r.table.inRange(now) {
		if t.kind.HasDestination() && n.vector.Address.MID == t.destination.Address.MID {
			return n.address, true
		}
		if !n.vector.Valid() {
			continue
		}
		if distance := geo.Distance(n.vector.Position(), target); distance < nearest {
			next, found, nearest = n.address, true, distance
		}
	}
	return next, found
}

// dispatch transmits a packet, or stores it until a neighbour can take it.
func (r *Router) dispatch(t *transit, now time.Duration) error {
	next, useful := r.nextHop(t, now)
	if useful || !t.class.Has(geonet.StoreCarryForward) {
		return r.transmit(t, next, now)
	}
	r.counts.buffered++
	if t.kind.HasDestination() {
		r.unicasts.push(t)
	} else {
		r.broadcasts.push(t)
	}
	r.carryIn(carryInterval, now)
	return nil
}

func (r *Router) transmit(t *transit, next link.Address, now time.Duration) error {
	left := t.left(now)
	// A wait below the header's unit is not taken off: rounding down would cost
	// a long lifetime 10 s at every hop.
	if now-t.since >= shortestLifetime {
		if left < shortestLifetime {
			return ErrExpired
		}
		t.bytes[lifetimeAt] = byte(geonet.LifetimeOf(left))
	}
	frame := link.Frame{Destination: next, Profile: t.class.ID(), Payload: t.bytes}
	if err := r.gate.Send(dcc.Packet{Frame: frame, Lifetime: left, Urgent: t.urgent, Key: t.key}); err != nil {
		return ErrLinkFailed.because("%w", err)
	}
	if t.forwarded {
		r.counts.forwarded++
	}
	return nil
}

// Stored packets are tried again when a neighbour is heard, but no more often than
// carryPause, and every carryInterval as the station moves.
const carryPause, carryInterval = 100 * time.Millisecond, time.Second

func (r *Router) carrySoon(now time.Duration) {
	r.carryIn(max(r.carriedAt+carryPause-now, 0), now)
}

func (r *Router) carryIn(wait, now time.Duration) {
	if r.unicasts.size+r.broadcasts.size == 0 || r.carryTimer != nil && r.carryDue <= now+wait {
		return
	}
	stop(r.carryTimer)
	r.carryDue, r.carryTimer = now+wait, r.after(wait, r.carry)
}

func (r *Router) carry(now time.Duration) {
	stop(r.carryTimer)
	r.carryTimer, r.carriedAt = nil, now
	for _, b := range []*buffer{&r.unicasts, &r.broadcasts} {
		for t := range b.all() {
			if t.left(now) < shortestLifetime {
				b.drop(t, ErrExpired)
			} else if next, useful := r.nextHop(t, now); useful {
				b.take(t)
				_ = r.counts.drop(r.transmit(t, next, now)) // nobody to tell
			}
		}
	}
	r.carryIn(carryInterval, now)
}
