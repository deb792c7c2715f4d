package position

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// stamp is the time of a row, as written.
type stamp struct {
	line      int
	day, time string
	vehicle   string
}

// setTimes reads the times of all rows. One date that can be read only one way
// settles the order of day and month for the file.
func setTimes(track []Fix, stamps []stamp, c *column) error {
	if err := spellOutClocks(stamps, c); err != nil {
		return err
	}
	err := setTimesInOrder(track, stamps, c, textfile.EitherOrder)
	if errors.Is(err, textfile.ErrAmbiguousDate) {
		dayFirst := setTimesInOrder(track, stamps, c, textfile.DayFirst) == nil
		if monthFirst := setTimesInOrder(track, stamps, c, textfile.MonthFirst) == nil; dayFirst == monthFirst {
			return err
		}
		err = nil
		if dayFirst {
			err = setTimesInOrder(track, stamps, c, textfile.DayFirst)
		}
	}
	if err != nil {
		return err
	}
	if slices.IsSortedFunc(track, func(a, b Fix) int { return b.Time.Compare(a.Time) }) &&
		len(track) > 0 && track[0].Time.After(track[len(track)-1].Time) {
		slices.Reverse(track) // Many exports put the newest row first.
		return nil
	}
	for i := 1; i < len(track); i++ {
		if track[i].Time.Before(track[i-1].Time) {
			return fmt.Errorf("line %d: %s: %s is earlier than line %d: sort the rows by time",
				stamps[i].line, c.title, textfile.Quote(stamps[i].time), stamps[i-1].line)
		}
	}
	return nil
}

func setTimesInOrder(track []Fix, stamps []stamp, c *column, order textfile.DateOrder) error {
	previous := undated
	if areSpreadsheetDays(stamps) {
		return fmt.Errorf("line %d: %s: %s could be seconds or a spreadsheet's count of days: format the column as a date and time",
			stamps[0].line, c.title, textfile.Quote(stamps[0].time))
	}
	for i, s := range stamps {
		t, err := s.parse(c.factor, order, previous)
		if err != nil {
			return fmt.Errorf("line %d: %s: %w", s.line, c.title, err)
		}
		if isDated := t.Year() > undated.Year(); i > 0 && isDated != (previous.Year() > undated.Year()) {
			return fmt.Errorf("line %d: %s: %s is not written like the times above it", s.line, c.title, textfile.Quote(s.time))
		}
		track[i].Time, previous = t, t
	}
	return nil
}

// spellOutClocks rewrites times such as 090058 as times of day. Where they
// could be seconds too, and the two readings give other intervals, it refuses them.
func spellOutClocks(stamps []stamp, c *column) error {
	certain := strings.Contains(textfile.Key(c.title)+c.unit, "hhmmss")
	if !certain && (c.factor != 1 || strings.HasPrefix(c.unit, "s") || strings.HasPrefix(columnNames[timeStamp][c.rank], "sec")) {
		return nil
	}
	clocks := make([]string, len(stamps))
	nextMinute := 0
	for i, s := range stamps {
		if whole := strings.IndexAny(s.time+".", ".,"); certain && whole < 6 {
			s.time = "000000"[whole:] + s.time // A spreadsheet drops leading zeros.
		}
		clock, padded, ok := textfile.ClockDigits(s.time)
		if !ok {
			return nil
		}
		clocks[i], certain = clock, certain || padded
		if nextMinute == 0 && !strings.HasPrefix(clocks[0], clock[:strings.LastIndex(clock, ":")]) {
			nextMinute = i
		}
	}
	switch {
	case certain:
		for i := range stamps {
			if stamps[i].time = clocks[i]; len(stamps[i].day) == len("ddmmyy") {
				stamps[i].day = "" // It could be yymmdd too, and the intervals do not need it.
			}
		}
	case nextMinute > 0:
		s := stamps[nextMinute]
		return fmt.Errorf("line %d: %s: %s: %w", s.line, c.title, textfile.Quote(s.time), textfile.ErrClockOrSeconds)
	}
	return nil
}

// areSpreadsheetDays spots times that lost their format in a spreadsheet, which
// counts days since 1900. As seconds, the whole track would pass in under one.
func areSpreadsheetDays(stamps []stamp) bool {
	const year2000, year2100 = 36526, 73051
	if len(stamps) < 2 {
		return false
	}
	first, _ := textfile.ParseDecimal(stamps[0].time)
	last, _ := textfile.ParseDecimal(stamps[len(stamps)-1].time)
	return first >= year2000 && first < year2100 && math.Abs(last-first) < 1
}

// parse reads an instant, a time of day, or the time since the start in units
// of secondsPerUnit.
func (s stamp) parse(secondsPerUnit float64, order textfile.DateOrder, previous time.Time) (time.Time, error) {
	if s.time == "" {
		return time.Time{}, errors.New("the cell is empty")
	}
	if number, unit, found := textfile.CutUnit(s.time); found && columnUnits[timeStamp][unit] != 0 && !strings.Contains(number, ":") {
		s.time, secondsPerUnit = number, columnUnits[timeStamp][unit]
	}
	if n, err := textfile.ParseDecimal(s.time); err == nil && n >= 0 && n*secondsPerUnit < 365*86400 {
		return undated.Add(time.Duration(math.Round(n*secondsPerUnit*1e6)) * time.Microsecond), nil
	}
	t, err := textfile.ParseTimeInOrder(s.time, order)
	if err == nil {
		return t, nil
	}
	sinceMidnight, notTimeOfDay := textfile.ParseTimeOfDay(s.time)
	switch {
	case notTimeOfDay != nil:
		return time.Time{}, err
	case s.day != "":
		day, err := textfile.ParseTimeInOrder(s.day, order)
		return day.Truncate(oneDay).Add(sinceMidnight), err
	}
	return nextAt(previous, sinceMidnight), nil
}

const oneDay = 24 * time.Hour

// nextAt puts a time of day on the day of previous, or on the day after where
// midnight has passed.
func nextAt(previous time.Time, sinceMidnight time.Duration) time.Time {
	t := previous.Truncate(oneDay).Add(sinceMidnight)
	if previous.Sub(t) > oneDay/2 {
		return t.Add(oneDay)
	}
	return t
}
