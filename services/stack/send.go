package stack

import (
	"errors"
	"fmt"
	"time"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// signRetry is how soon an event that could not be signed is tried again.
	signRetry         = 5 * time.Second
	defaultRepetition = time.Second
)

// originate sends a revision of this station's own, and stores it. The broker
// gets it first: nothing else is on the way to the vehicle.
func (l *leader) originate(d *draft, held *event, reportedAt int64) (*event, error) {
	e, err := newEvent(d.denm, d.where, held)
	if err != nil {
		return nil, err
	}
	if e.Request = d.request; e.GetTerminated() && held.expiry().After(l.Clock.Now()) {
		e.Expiry = held.GetExpiry()
	}
	if err := l.build(e); err != nil {
		return nil, err
	}
	if reportedAt == 0 {
		reportedAt = l.Clock.Now().UnixMicro()
	}
	l.admit(e, reportedAt)
	l.transmit(e)
	l.showInLDM(e, d.denm)
	return e, nil
}

// admit publishes a new revision, and puts it in the table and the store.
func (l *leader) admit(e *event, reportedAt int64) {
	e.published = l.outlet.publish(e, reportedAt)
	e.stored = l.journal.put(e.key(), e.Event)
	l.hold(e)
	l.share(e)
}

// confirm makes sure of an event that is asked for again, perhaps because the
// first answer was that it might not be stored or published.
func (l *leader) confirm(e *event) {
	select {
	case <-e.stored.done:
		if e.stored.err != nil {
			e.stored = l.journal.put(e.key(), e.Event)
		}
	default:
	}
	if !l.supplied.Load() || e.published == nil {
		e.published = l.outlet.publish(e, 0)
	}
}

// hold puts an event in the table until its validity ends. A timer decides
// that, so a clock that steps forward and back loses nothing.
func (l *leader) hold(e *event) {
	l.table.put(e)
	left := min(e.expiry().Sub(l.Clock.Now()), den.MaxValidity.Duration()+maxAhead)
	e.expire = l.after(e, left, func() {
		l.table.remove(e)
		l.journal.put(e.key(), nil)
		if e.local() {
			l.station.Cancel(den.Broadcast(e.management.ActionId, nil, e.area).Key)
			l.station.LDM.RemoveEvent(e.management.ActionId)
		}
	})
	if e.local() && l.security != nil {
		l.signLater(e, e.packet != nil)
	}
	l.outlet.watch(e)
}

// build makes a local event's packet, signed if the station signs.
func (l *leader) build(e *event) error {
	packet, err := l.station.Build(l.broadcast(e))
	if errors.Is(err, router.ErrInvalidRequest) {
		return err
	} else if errors.Is(err, security.ErrNotPermitted) { // no retry will help
		return fmt.Errorf("situationContainer.eventType.causeCode: %w", err)
	} else if err != nil {
		return refusal{pb.Ack_UNAVAILABLE, fmt.Errorf("the warning was not sent: %w", err)}
	}
	e.packet, e.builtAt = packet, l.Clock.Now()
	return nil
}

// broadcast returns the GN-DATA request of an event. A stack with no position sends from the event's.
func (l *leader) broadcast(e *event) router.Request {
	request := den.Broadcast(e.management.ActionId, e.GetDenm(), e.area)
	request.Event = new(e.position())
	if l.Position == nil {
		request.Source = request.Event
	}
	return request
}

// signLater renews a signature before it goes stale. The broker keeps the new
// bytes for later subscribers, and sends nothing.
func (l *leader) signLater(e *event, signed bool) {
	wait := signRetry
	if signed {
		wait = max(l.security.ResignAfter(), time.Second)
	}
	e.sign = l.after(e, wait, func() {
		err := l.build(e)
		if err != nil {
			l.metrics.drop("not_signed")
			l.warn("cannot sign an event anew", "event", e.GetRequest().GetId(), "error", err)
		} else {
			e.published = l.outlet.publish(e, 0)
			l.share(e)
		}
		l.signLater(e, err == nil)
	})
}

// transmit puts a local event on the air, for what is left of its repetition.
func (l *leader) transmit(e *event) {
	if l.link == nil {
		return
	}
	request, now := l.broadcast(e), l.Clock.Now()
	request.RepeatInterval, request.RepeatFor = e.repetitionInterval(), e.expiry().Sub(now)
	if repetition := e.GetRequest().GetDenmRepetition(); repetition != nil && repetition.RepetitionDuration != nil {
		elapsed := max(now.Sub(e.management.ReferenceTime.Time()), 0)
		request.RepeatFor = max(min(request.RepeatFor, time.Duration(repetition.GetRepetitionDuration())*time.Millisecond-elapsed), 0)
		if request.RepeatFor == 0 && elapsed > time.Second {
			return // it ended before this leader began
		}
	}
	if err := l.station.Send(request); err != nil { // the router has counted why
		if errors.Is(err, router.ErrSDUTooLarge) {
			l.station.Cancel(request.Key) // or the revision before would stay on the air
		}
		l.warn("not sent on the radio", "event", e.GetRequest().GetId(), "error", err)
	}
}

func (e *event) repetitionInterval() time.Duration {
	if ms := e.GetRequest().GetDenmRepetition().GetRepetitionInterval(); ms > 0 {
		return time.Duration(ms) * time.Millisecond
	}
	return defaultRepetition
}

func (l *leader) showInLDM(e *event, m *its.DENM) {
	if e.GetTerminated() {
		l.station.LDM.RemoveEvent(e.management.ActionId)
	} else {
		l.station.LDM.AddEvent(ldm.Event{DENM: m, Area: e.area, Expires: e.expiry(), Origin: ldm.Origin{Own: true}})
	}
}

// load takes up the events of the store.
func (l *leader) load(records []*pb.Event) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	stored := &commit{done: make(chan struct{})}
	close(stored.done)
	for _, record := range records {
		m, err := its.DecodeDENM(record.GetDenm())
		var e *event
		if err == nil {
			e, err = eventOf(record, m)
		}
		if err != nil {
			return fmt.Errorf("the stored event %d/%d is damaged: %w", record.GetStationId(), record.GetSequenceNumber(), err)
		}
		if e.stored = stored; !e.expiry().After(l.Clock.Now()) {
			l.journal.put(e.key(), nil)
			continue
		}
		if e.local() {
			if err := l.build(e); err != nil {
				l.metrics.drop("not_signed") // it is published once signLater succeeds
			}
			l.transmit(e)
			l.showInLDM(e, m)
		}
		l.hold(e)
		l.share(e)
	}
	l.open = true
	return nil
}
