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

// Reached is Elapsed for a timer that was set for due. That it has run shows that
// so much time has passed, even if the clock was set back meanwhile.
func (s *Stopwatch) Reached(due time.Duration) time.Duration {
	s.elapsed = max(s.Elapsed(), due)
	return s.elapsed
}

var processStart = time.Now()

// Monotonic returns the time by which a clock's timers run, from some fixed
// start. Setting the clock, either way, does not change it.
func Monotonic(c Clock) time.Duration {
	if v, ok := c.(*Virtual); ok {
		v.mu.Lock()
		defer v.mu.Unlock()
		return v.elapsed
	}
	return c.Now().Sub(processStart)
}
