package den

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

func hazard(c clock.Clock, validity its.DeltaTimeSecond) *its.DENM {
	return NewDENM(geo.Position{Latitude: 44.5, Longitude: 11.3}, its.NewCause(94, 0), geo.LessThan200m, c.Now(), validity)
}

func setUp() (*clock.Virtual, *Originator, *Receiver, *[]its.ActionId) {
	c, expired := clock.NewVirtual(time.Unix(1_800_000_000, 0)), new([]its.ActionId)
	return c, NewOriginator(7, 65535, c), NewReceiver(ReceiverConfig{Clock: c, MaxEvents: 2, Expired: func(a its.ActionId) { *expired = append(*expired, a) }}), expired
}

func expect(t *testing.T, r *Receiver, m *its.DENM, want Outcome) {
	t.Helper()
	if got, _ := r.Receive(m, SignerOf(m, router.Verification{})); got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestAnEventsLife(t *testing.T) {
	c, o, r, expired := setUp()
	first := hazard(c, 60)
	action, _ := o.Trigger(first)
	expect(t, r, first, New)
	expect(t, r, first, Repeated)

	c.Step(-time.Second)
	second := hazard(c, 60)
	if err := o.Update(action, second); err != nil || second.Denm.Management.ReferenceTime != first.Denm.Management.ReferenceTime+1 {
		t.Fatalf("an update after the clock stepped back: %v, %+v", err, second.Denm.Management)
	}
	expect(t, r, second, Updated)
	expect(t, r, first, Outdated)

	c.Advance(20 * time.Second)
	end, err := o.Cancel(action)
	if err != nil || end.Denm.Situation.Present || end.Denm.Location.Present || !Expiry(end).Equal(Expiry(first)) {
		t.Fatalf("the cancellation: %v, %+v", err, end.Denm)
	}
	expect(t, r, end, Cancelled)
	expect(t, r, second, Outdated)
	if _, err := o.Cancel(action); err == nil {
		t.Error("cancelled twice")
	}
	if c.Advance(time.Hour); len(*expired) != 0 || len(r.events) != 0 {
		t.Errorf("a cancelled event expired (%v), or stays (%d)", *expired, len(r.events))
	}
}

func TestAnEventExpiresOnceAndItsLateCopiesAreNoNews(t *testing.T) {
	c, o, r, expired := setUp()
	m := hazard(c, 10)
	action, _ := o.Trigger(m)
	expect(t, r, m, New)
	c.Advance(10 * time.Second)
	expect(t, r, m, Repeated)
	c.Advance(Tolerance)
	expect(t, r, m, Stale)
	if !slices.Equal(*expired, []its.ActionId{action}) {
		t.Errorf("expired: %v", *expired)
	}
}

func TestAShortWarningOfAStationWithoutLeapSecondsIsTaken(t *testing.T) {
	c, o, r, _ := setUp()
	m := hazard(c, 2)
	_, _ = o.Trigger(m)
	m.Denm.Management.DetectionTime -= 5000
	expect(t, r, m, New)
}

func TestNegationWithTheSameReferenceTime(t *testing.T) {
	c, o, r, _ := setUp()
	m := hazard(c, 60)
	_, _ = o.Trigger(m)
	negation := Terminate(m.Denm.Management, 8, c.Now(), Expiry(m))
	negation.Denm.Management.ReferenceTime = m.Denm.Management.ReferenceTime
	expect(t, r, m, New)
	expect(t, r, negation, Negated)
	expect(t, r, m, Outdated)

	_, _, late, _ := setUp()
	expect(t, late, negation, UnknownTermination)
	expect(t, late, m, Outdated)
}

func TestTheReceivingTableIsBounded(t *testing.T) {
	c, o, r, _ := setUp()
	for _, want := range []Outcome{New, New, TableFull} {
		m := hazard(c, 60)
		_, _ = o.Trigger(m)
		expect(t, r, m, want)
	}
	expect(t, r, new(its.DENM), Incomplete)
}

func TestSequenceNumbersWrapPastThoseInUse(t *testing.T) {
	if got, _ := NextFree(65535, func(n its.SequenceNumber) bool { return n == 65535 || n == 0 }); got != 65537 {
		t.Errorf("got count %d, want 65537", got)
	}
	if _, err := NextFree(3, func(its.SequenceNumber) bool { return true }); !errors.Is(err, ErrNoSequenceNumber) {
		t.Errorf("with all in use: %v", err)
	}
}
