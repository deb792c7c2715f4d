package stack

import (
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

func (s *stack) now() events.Time {
	return events.Time{Wall: s.Clock.Now(), Steady: clock.Monotonic(s.Clock)}
}

// alarm is a timer that is set for a time on the steady clock.
type alarm struct {
	at    time.Duration
	timer clock.Timer
}

func (a *alarm) set(c clock.Clock, at time.Duration, ring func()) {
	if a.timer == nil || a.at != at {
		a.stop()
		a.at, a.timer = at, c.AfterFunc(at-clock.Monotonic(c), ring)
	}
}

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
	}
}
