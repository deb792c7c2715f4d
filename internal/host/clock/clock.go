// Package clock lets tests and simulations stand in for the system's time.
package clock

import "time"

// Clock tells the time and runs functions later.
type Clock interface {
	Now() time.Time
	// AfterFunc runs f once d has passed, never on the caller's stack.
	AfterFunc(d time.Duration, f func()) Timer
}

// Timer is a function that waits to run.
type Timer interface {
	// Stop reports whether it kept the function from running.
	Stop() bool
}

// System is the machine's clock.
type System struct{}

// Now returns the current time.
func (System) Now() time.Time { return time.Now() }

// AfterFunc runs f on its own goroutine once d has passed.
func (System) AfterFunc(d time.Duration, f func()) Timer { return time.AfterFunc(d, f) }

// OrSystem returns c, or the system's clock where c is nil.
func OrSystem(c Clock) Clock {
	if c == nil {
		return System{}
	}
	return c
}
