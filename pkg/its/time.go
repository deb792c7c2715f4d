package its

import "time"

// epoch is 2004-01-01T00:00:00Z in Unix milliseconds.
const epoch = 1_072_915_200_000

// maxTimestamp is the last TimestampIts, in the year 2143.
const maxTimestamp = 1<<42 - 1

// leaps are the Unix milliseconds that follow each leap second since the epoch:
// the starts of 2006, 2009, July 2012, July 2015 and 2017.
var leaps = [...]int64{1_136_073_600_000, 1_230_768_000_000, 1_341_100_800_000, 1_435_708_800_000, 1_483_228_800_000}

// NewTimestamp returns the TAI milliseconds from 2004 until t, which today are
// five leap seconds more than UTC arithmetic gives. A time outside the type's
// range gives the nearer end.
func NewTimestamp(t time.Time) TimestampIts {
	unix := t.UnixMilli()
	elapsed := unix - epoch
	for _, leap := range leaps {
		if unix >= leap {
			elapsed += 1000
		}
	}
	return TimestampIts(min(max(elapsed, 0), maxTimestamp))
}

// Time returns the timestamp in UTC. A leap second repeats the second before it.
func (v TimestampIts) Time() time.Time {
	unix := int64(v) + epoch
	for _, leap := range leaps {
		if unix >= leap {
			unix -= 1000
		}
	}
	return time.UnixMilli(unix).UTC()
}

// DeltaTime returns the timestamp as a CAM carries it, modulo 65,536.
func (v TimestampIts) DeltaTime() GenerationDeltaTime { return GenerationDeltaTime(v) }

// Near returns the timestamp nearest to now that has this delta time.
func (v GenerationDeltaTime) Near(now TimestampIts) TimestampIts {
	return TimestampIts(max(0, int64(now)+int64(int16(v-now.DeltaTime()))))
}

// Duration returns the seconds as a duration.
func (v DeltaTimeSecond) Duration() time.Duration { return time.Duration(v) * time.Second }
