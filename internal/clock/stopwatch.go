package clock

import "time"

// Stopwatch measures time that never runs backwards, however the clock is set.
// It is not safe for concurrent use.
type Stopwatch struct {
	clock   Clock
	last    time.Time
	elapsed time.Duration
}

// NewStopwatch returns a stopwatch that starts now.
func NewStopwatch(c Clock) Stopwatch { return Stopwatch{clock: c, last: c.Now()} }

// Elapsed returns the time since the start.
func (s *Stopwatch) Elapsed() time.Duration {
	now := s.clock.Now()
	s.elapsed += max(now.Sub(s.last), 0)
	s.last = now
	return s.elapsed
}
