package den

import (
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/its"
)

func TestWhoMayChangeAnEvent(t *testing.T) {
	start := time.Unix(1_800_000_000, 0)
	ticket := func(id byte, lasts time.Duration, roadside bool) Signer {
		return Signer{Verified: true, Certificate: [8]byte{id}, Expires: start.Add(lasts), Roadside: roadside}
	}
	var (
		unsigned, unsignedRoadside = Signer{}, Signer{Roadside: true}
		car, thief, ending         = ticket(1, time.Hour, false), ticket(2, time.Hour, false), ticket(3, time.Second, false)
		roadside, nextRoadside     = ticket(4, time.Hour, true), ticket(5, time.Hour, true)
	)
	update := func(*its.DENM) {}
	earlier := func(m *its.DENM) { m.Denm.Management.ReferenceTime -= 9000 }
	end := func(station its.StationId, how its.Termination) func(*its.DENM) {
		return func(m *its.DENM) {
			m.Header.StationId = station
			m.Denm.Management.Termination.Set(how)
		}
	}
	cancel, negate := end(7, its.TerminationIsCancellation), end(8, its.TerminationIsNegation)
	for name, c := range map[string]struct {
		owner, from Signer
		change      func(*its.DENM)
		policy      bool
		want        Outcome
	}{
		"its own update":                    {car, car, update, false, Updated},
		"its own cancellation":              {car, car, cancel, false, Cancelled},
		"another ticket's update":           {car, thief, update, true, NotOwner},
		"another ticket's cancellation":     {car, thief, cancel, true, NotOwner},
		"a negation under the owner's id":   {car, thief, end(7, its.TerminationIsNegation), true, NotOwner},
		"an unsigned cancellation":          {car, unsigned, cancel, false, NotOwner},
		"an unsigned roadside's negation":   {car, unsignedRoadside, negate, false, NotOwner},
		"a vehicle's negation":              {car, thief, negate, false, NotOwner},
		"a vehicle's negation, by policy":   {car, thief, negate, true, Negated},
		"a roadside negation":               {car, roadside, negate, false, Negated},
		"a vehicle's update of a roadside":  {roadside, car, update, false, NotOwner},
		"the roadside's next ticket":        {roadside, nextRoadside, cancel, false, Cancelled},
		"the ticket after one that ended":   {ending, car, cancel, false, Cancelled},
		"a true DENM after an unsigned one": {unsigned, car, earlier, false, Updated},
		"a roadside DENM after a vehicle's": {thief, roadside, earlier, false, Updated},
		"no signatures, the same station":   {unsigned, unsigned, cancel, false, Cancelled},
		"no signatures, another station":    {unsigned, unsignedRoadside, end(8, its.TerminationIsCancellation), true, NotOwner},
		"no signatures, a vehicle negates":  {unsigned, unsigned, negate, false, NotOwner},
	} {
		now := clock.NewVirtual(start)
		o, r := NewOriginator(7, 1, now), NewReceiver(ReceiverConfig{Clock: now, VehiclesNegate: c.policy})
		first, second := hazard(now, 600), hazard(now, 600)
		action, _ := o.Trigger(first)
		r.Receive(first, c.owner)
		now.Advance(2 * time.Second)
		_ = o.Update(action, second)
		c.change(second)
		if got, _ := r.Receive(second, c.from); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestACopyOrANegationDoesNotPassAnEventOn(t *testing.T) {
	c, o, _, _ := setUp()
	r := NewReceiver(ReceiverConfig{Clock: c, VehiclesNegate: true})
	car, thief := Signer{Verified: true, Expires: c.Now().Add(time.Hour)}, Signer{Verified: true, Certificate: [8]byte{1}, Expires: c.Now().Add(time.Hour)}
	m, again := hazard(c, 600), hazard(c, 600)
	action, _ := o.Trigger(m)
	negation := Terminate(m.Denm.Management, 8, c.Now(), Expiry(m))
	c.Advance(time.Second)
	_ = o.Update(action, again)
	for i, step := range []struct {
		m    *its.DENM
		from Signer
		want Outcome
	}{
		{m, Signer{}, New}, {m, car, Repeated}, {again, Signer{}, NotOwner}, {m, thief, NotOwner},
		{negation, thief, Negated}, {again, thief, NotOwner}, {again, car, New},
	} {
		if got, _ := r.Receive(step.m, step.from); got != step.want {
			t.Fatalf("step %d: got %s, want %s", i, got, step.want)
		}
	}
}

func TestADENMDatedFarAheadLastsOnlyItsValidity(t *testing.T) {
	c, o, r, expired := setUp()
	m := hazard(c, 60)
	_, _ = o.Trigger(m)
	m.Denm.Management.DetectionTime = its.NewTimestamp(c.Now().AddDate(1, 0, 0))
	expect(t, r, m, New)
	c.Advance(59 * time.Second)
	expect(t, r, m, Repeated)
	if c.Advance(time.Second); len(*expired) != 1 {
		t.Error("it outlives its 60 s")
	}
}

func TestASenderWithoutLeapSecondsLosesNothing(t *testing.T) {
	for _, validity := range []its.DeltaTimeSecond{2, 5, 6, 10, 60} {
		c, _, r, expired := setUp()
		behind := clock.NewVirtual(c.Now().Add(-Tolerance))
		o := NewOriginator(7, 1, behind)
		lasting, cancelled := hazard(behind, validity), hazard(behind, validity)
		_, _ = o.Trigger(lasting)
		action, _ := o.Trigger(cancelled)
		expect(t, r, lasting, New)
		expect(t, r, cancelled, New)
		c.Advance(validity.Duration() - time.Millisecond)
		behind.Advance(validity.Duration() - time.Millisecond)
		end, _ := o.Cancel(action)
		expect(t, r, end, Cancelled)
		early := len(*expired)
		if c.Advance(time.Millisecond); early != 0 || len(*expired) != 1 {
			t.Errorf("of %d s: %d expired early, and %d in all", validity, early, len(*expired))
		}
	}
}

func TestAShortenedEventStaysEndedWhileItsLongRevisionIsValid(t *testing.T) {
	c, o, r, _ := setUp()
	long, short := hazard(c, 600), hazard(c, 10)
	action, _ := o.Trigger(long)
	_ = o.Update(action, short)
	expect(t, r, long, New)
	expect(t, r, short, Updated)
	c.Advance(time.Minute)
	expect(t, r, long, Outdated)
	if end, err := o.Cancel(action); err != nil || Expiry(end).Before(Expiry(long)) {
		t.Errorf("the cancellation does not last as long: %v", err)
	}
}
