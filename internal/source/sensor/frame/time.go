package frame

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// firstUnixTime, in 1973, divides seconds since a recording began from Unix times.
const firstUnixTime = 1e8

// parseTime reads a date and time, a time of day, or a number of units. With
// no unit a small number is seconds, and a Unix time shows its unit by its size.
func parseTime(s string, unit time.Duration) (time.Time, error) {
	if s != "" && s[len(s)-1] > '9' && !strings.Contains(s, ":") {
		if digits, name, _ := textfile.CutUnit(s); timeUnits[name] != 0 {
			s, unit = digits, time.Duration(timeUnits[name]*1e9)
		}
	}
	n, err := textfile.ParseDecimal(s)
	switch {
	case err == nil && unit == 0 && n < firstUnixTime:
		unit = time.Second
	case err == nil && unit == 0:
		return textfile.ParseTime(s)
	case err != nil && !strings.Contains(s, ":") && unit != 0:
		return time.Time{}, err
	case err != nil:
		if d, err := textfile.ParseTimeOfDay(s); err == nil {
			return time.Unix(0, 0).UTC().Add(d), nil
		}
		return textfile.ParseTime(s)
	}
	micros := math.Round(n * float64(unit) / 1e3)
	if math.Abs(micros) > 9e15 {
		return time.Time{}, fmt.Errorf("%s is too large for a time in units of %v", textfile.Quote(s), unit)
	}
	return time.UnixMicro(int64(micros)).UTC(), nil
}

// timeColumn reads the times of a CSV file, each in the light of those above it.
type timeColumn struct {
	// isClock is set once bare numbers are known to be HHMMSS, and isCount once they are known not to be.
	isClock, isCount bool
	lastMinute       string
	lastOfDay        time.Time
}

// spellOut rewrites a time such as 090058.5 as a time of day. Where it could be
// seconds too, it refuses the first that gives another interval so.
func (c *timeColumn) spellOut(cell string) (string, error) {
	if c.isCount || cell == "" || strings.Trim(cell, "0123456789.,") != "" {
		return cell, nil
	}
	if whole := strings.IndexAny(cell+".", ".,"); c.isClock && whole < 6 {
		cell = "000000"[whole:] + cell // a spreadsheet drops leading zeros
	}
	clock, padded, ok := textfile.ClockDigits(cell)
	minute := clock[:max(0, strings.LastIndex(clock, ":"))]
	switch c.isClock = c.isClock || padded && c.lastMinute == ""; {
	case ok && c.isClock:
		return clock, nil
	case !ok && !c.isClock:
		c.isCount = true
	case !ok || c.lastMinute != "" && minute != c.lastMinute:
		return "", fmt.Errorf("time: %s: %w", textfile.Quote(cell), textfile.ErrClockOrSeconds)
	}
	c.lastMinute = minute
	return cell, nil
}

// acrossMidnight puts a time that has no date on the day that is nearest to the row above.
func (c *timeColumn) acrossMidnight(t time.Time) time.Time {
	if !c.lastOfDay.IsZero() {
		t = t.Add(c.lastOfDay.Sub(t).Round(24 * time.Hour))
	}
	c.lastOfDay = t
	return t
}
