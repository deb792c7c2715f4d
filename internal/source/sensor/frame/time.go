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
	if digits := strings.TrimRight(s, "munsec"); digits != s && timeUnits[s[len(digits):]] != 0 {
		s, unit = digits, time.Duration(timeUnits[s[len(digits):]]*1e9)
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
