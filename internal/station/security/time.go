package security

import (
	"time"

	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
	"github.com/tilecast/tilecast/pkg/its"
)

// IEEE 1609.2 counts TAI from the same epoch as TimestampIts: a Time32 in
// seconds, a Time64 in microseconds (clauses 6.3.11 and 6.4.15).

func time64(t time.Time) ieee1609.Time64 {
	return ieee1609.Time64(its.NewTimestamp(t))*1000 + ieee1609.Time64(t.Nanosecond()/1000%1000)
}

func fromTime64(t ieee1609.Time64) time.Time {
	return its.TimestampIts(t / 1000).Time().Add(time.Duration(t%1000) * time.Microsecond)
}

const (
	microsecondsPerSecond = 1_000_000
	secondsPerYear        = 31_556_952 // clause 6.4.16
)

func validity(period *ieee1609.ValidityPeriod) (start, end time.Time) {
	d := &period.Duration // all but the chosen unit are zero
	seconds := uint64(d.Seconds) + 60*uint64(d.Minutes) + 3600*(uint64(d.Hours)+60*uint64(d.SixtyHours)) + secondsPerYear*uint64(d.Years)
	length := uint64(d.Microseconds) + 1000*uint64(d.Milliseconds) + microsecondsPerSecond*seconds
	from := ieee1609.Time64(period.Start) * microsecondsPerSecond
	return fromTime64(from), fromTime64(from + ieee1609.Time64(length))
}

// periodOf returns the longest period from start that does not exceed length.
func periodOf(start time.Time, length time.Duration) ieee1609.ValidityPeriod {
	const most = 1<<16 - 1
	var d ieee1609.Duration
	switch {
	case length/time.Second <= most:
		d.Choice, d.Seconds = ieee1609.DurationSeconds, ieee1609.Uint16(length/time.Second)
	case length/time.Minute <= most && length%time.Hour != 0:
		d.Choice, d.Minutes = ieee1609.DurationMinutes, ieee1609.Uint16(length/time.Minute)
	case length/time.Hour <= most:
		d.Choice, d.Hours = ieee1609.DurationHours, ieee1609.Uint16(length/time.Hour)
	default:
		d.Choice, d.SixtyHours = ieee1609.DurationSixtyHours, ieee1609.Uint16(length/(60*time.Hour))
	}
	return ieee1609.ValidityPeriod{Start: ieee1609.Time32(time64(start) / microsecondsPerSecond), Duration: d}
}
