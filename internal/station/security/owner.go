package security

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/pkg/its"
)

// ownEvents remembers which ticket has signed each of a vehicle's events.
// Receivers take an event's updates and its cancellation from that ticket alone
// while it is valid, so a newer one must not take over.
type ownEvents struct {
	mu     sync.Mutex
	signed map[its.ActionId]signedEvent
}

type signedEvent struct {
	ticket [8]byte
	until  time.Time
}

// ticketFor returns the ticket of the claim's event if that can still sign it, and otherwise the newest that can.
func (o *ownEvents) ticketFor(f *folder, claimed claim, now time.Time, countries []uint16) (*ticket, error) {
	newest, err := f.ticketFor(claimed, now, countries)
	action, ofVehicle := claimed.vehicleEvent.Get()
	if err != nil || !ofVehicle {
		return newest, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	chosen := newest
	event, known := o.signed[action]
	if i := slices.IndexFunc(f.tickets, func(t *ticket) bool { return t.ID == event.ticket }); known && i >= 0 {
		if first := f.tickets[i]; first.validAt(now) && first.chain.refuses(claimed, now, countries) == "" {
			chosen = first
		}
	}
	if o.signed == nil {
		o.signed = map[its.ActionId]signedEvent{}
	}
	if !known {
		maps.DeleteFunc(o.signed, func(_ its.ActionId, e signedEvent) bool { return now.After(e.until) })
	}
	if claimed.until.After(event.until) {
		event.until = claimed.until
	}
	o.signed[action] = signedEvent{chosen.ID, event.until}
	return chosen, nil
}
