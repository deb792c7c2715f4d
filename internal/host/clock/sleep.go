package clock

import (
	"context"
	"time"
)

// Sleep waits for d in real time, and reports false if ctx has ended.
func Sleep(ctx context.Context, d time.Duration) bool { return SleepOn(ctx, System{}, d) }

// SleepOn is [Sleep] in a clock's time.
func SleepOn(ctx context.Context, c Clock, d time.Duration) bool {
	if d > 0 {
		rung, timer := Alarm(c, d)
		defer timer.Stop()
		select {
		case <-rung:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// Alarm returns a channel that is closed once d has passed.
func Alarm(c Clock, d time.Duration) (<-chan struct{}, Timer) {
	rung := make(chan struct{})
	return rung, c.AfterFunc(d, func() { close(rung) })
}
