package obu

import (
	"slices"
	"testing"
	"time"
)

func TestADENMIsSentAgainUntilItEnds(t *testing.T) {
	for resignAfter, want := range map[time.Duration][]int{0: {0, 1, 3, 7, 15, 31, 61, 91}, 20 * time.Second: {0, 1, 3, 7, 15, 31, 51, 71, 91}} {
		var o outbox
		start := time.Unix(1_800_000_000, 0)
		_ = o.add(&ownDENM{until: start.Add(100 * time.Second)}, true)
		var got []int
		for now := start; !now.IsZero(); {
			var d *ownDENM
			if d, now = o.next(now); d != nil {
				got = append(got, int(now.Sub(start).Seconds()))
				o.sent(d, now, resignAfter)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("sent after %v s, want %v", got, want)
		}
	}
}

func TestACancellationFindsRoomInAFullOutbox(t *testing.T) {
	for _, connected := range []bool{false, true} {
		var o outbox
		for number := range uint16(maxUnsent + 1) {
			if err := o.add(&ownDENM{id: ActionID{1, number}}, connected); (err != nil) != (number == maxUnsent) {
				t.Fatalf("report %d: %v", number, err)
			}
		}
		end := &ownDENM{id: ActionID{1, 0}}
		if err := o.add(end, connected); err != nil || len(o.denms) != maxUnsent || !slices.Contains(o.denms, end) {
			t.Errorf("%v, with %d waiting", err, len(o.denms))
		}
	}
}

func TestOnlyTheLatestRevisionGoesToTheNextBroker(t *testing.T) {
	var o outbox
	now := time.Unix(1_800_000_000, 0)
	report, end := &ownDENM{until: now.Add(time.Hour)}, &ownDENM{until: now.Add(time.Hour)}
	_, _ = o.add(report, true), o.add(end, true)
	drain := func() (sent []*ownDENM) {
		for d, _ := o.next(now); d != nil; d, _ = o.next(now) {
			sent = append(sent, d)
			o.sent(d, now, 0)
		}
		return sent
	}
	first := drain()
	o.restart()
	if second := drain(); !slices.Equal(first, []*ownDENM{report, end}) || !slices.Equal(second, []*ownDENM{end}) {
		t.Errorf("the first broker got %d DENMs, and the second %d", len(first), len(second))
	}
}
