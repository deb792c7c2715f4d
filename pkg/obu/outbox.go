package obu

import (
	"fmt"
	"slices"
	"time"
)

const (
	// maxUnsent is how many DENMs may wait for the broker.
	maxUnsent = 64
	// The pause before a DENM is sent again doubles from the first to the longest.
	firstResend, slowestResend = time.Second, 30 * time.Second
)

// outbox decides when the vehicle's own DENMs go on the uplink. A broker's
// acknowledgement does not prove that the edge has kept one, and a signature
// grows stale. So each hazard's latest DENM is sent again while it is valid.
type outbox struct{ denms []*ownDENM }

type ownDENM struct {
	id ActionID
	// build returns the packet, with a signature of this moment.
	build func() ([]byte, error)
	until time.Time

	// unsent is true until the present broker has acknowledged it.
	unsent     bool
	superseded bool
	due        time.Time
	pause      time.Duration
}

// add takes a hazard's next DENM. While the broker keeps up, it gets every one.
// Otherwise it gets the latest, so an update or a cancellation always finds room.
func (o *outbox) add(next *ownDENM, connected bool) error {
	full := o.unsent() >= maxUnsent
	if full && !slices.ContainsFunc(o.denms, func(d *ownDENM) bool { return d.id == next.id }) {
		return fmt.Errorf("%d DENMs already wait for the broker", maxUnsent)
	}
	o.denms = slices.DeleteFunc(o.denms, func(d *ownDENM) bool {
		d.superseded = d.superseded || d.id == next.id
		return d.id == next.id && (!d.unsent || !connected || full)
	})
	next.unsent = true
	o.denms = append(o.denms, next)
	return nil
}

func (o *outbox) unsent() (n int) {
	for _, d := range o.denms {
		if d.unsent {
			n++
		}
	}
	return n
}

// next returns the DENM to send now. If there is none, it returns when there will be, or the zero time.
func (o *outbox) next(now time.Time) (*ownDENM, time.Time) {
	o.denms = slices.DeleteFunc(o.denms, func(d *ownDENM) bool { return !now.Before(d.until) })
	if len(o.denms) == 0 {
		return nil, time.Time{}
	}
	if i := slices.IndexFunc(o.denms, func(d *ownDENM) bool { return d.unsent }); i >= 0 {
		return o.denms[i], now
	}
	first := slices.MinFunc(o.denms, func(a, b *ownDENM) int { return a.due.Compare(b.due) })
	if first.due.After(now) {
		return nil, first.due
	}
	return first, now
}

// sent notes that the broker has acknowledged a DENM. A signature stays fresh
// for resignAfter, which is 0 for a vehicle that does not sign.
func (o *outbox) sent(d *ownDENM, now time.Time, resignAfter time.Duration) {
	d.pause = min(max(2*d.pause, firstResend), slowestResend)
	if resignAfter > 0 {
		d.pause = min(d.pause, resignAfter)
	}
	d.unsent, d.due = false, now.Add(d.pause)
	o.denms = slices.DeleteFunc(o.denms, func(held *ownDENM) bool { return held == d && d.superseded })
}

// restart has every DENM sent anew, to a broker that may have lost them.
func (o *outbox) restart() {
	for _, d := range o.denms {
		d.unsent, d.pause = true, 0
	}
}
