package textfile

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// DateOrder says how to read a date such as 01/02/2026.
type DateOrder int

// The orders of day and month. EitherOrder takes a date only where just one
// reading is possible.
const (
	EitherOrder DateOrder = iota
	DayFirst
	MonthFirst
)

// ErrAmbiguousDate marks a date whose day and month could be swapped.
var ErrAmbiguousDate = errors.New("day and month could be either way round: write it as YYYY-MM-DD")

var (
	errNotATime = errors.New("not a time: write it as 2026-03-25T14:30:00Z or in Unix seconds")

	timeOfDay   = regexp.MustCompile(`(?i)(?:^|[ T_,])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([AP])\.? ?M\b\.?)? ?([A-Z]{1,5})? ?([-+]\d{1,2}(?::?\d\d)?)?(?: [A-Z]{3,5}| \(.*\))?( \d{4})?$`)
	compact     = regexp.MustCompile(`^((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ -]?(\d\d)(\d\d)(\d\d)([.,]\d+)?(Z|[-+]\d\d:?\d\d)?)?$`)
	yearFirst   = regexp.MustCompile(`^(\d{4})[-/.:] ?(\d{1,2})[-/.:] ?(\d{1,2})\.?$`)
	yearLast    = regexp.MustCompile(`^(\d{1,2})([-/.]) ?(\d{1,2})[-/.] ?(\d{4}|\d\d)$`)
	weekday     = regexp.MustCompile(`(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? `)
	ordinal     = regexp.MustCompile(`(\d)(st|nd|rd|th)\b`)
	punctuation = strings.NewReplacer(",", " ", "-", " ", "/", " ", ".", " ")

	// Only abbreviations with one meaning: CST, IST and BST each have several.
	zoneHours = map[string]int{
		"": 0, "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
		"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PDT": -7, "JST": 9, "KST": 9,
	}
)

// ParseTime reads an instant: RFC 3339 and its looser forms, a date in figures
// or with an English month, or Unix seconds, milliseconds, microseconds or
// nanoseconds. A time with no zone is UTC, and so is the result.
func ParseTime(s string) (time.Time, error) { return ParseTimeInOrder(s, EitherOrder) }

// ParseTimeInOrder is [ParseTime] for a caller that knows the order of day and
// month, from other dates in the same file for example.
func ParseTimeInOrder(s string, order DateOrder) (time.Time, error) {
	if t, err := time.Parse(time.RFC3339Nano, s); err == nil {
		return t.UTC(), nil
	}
	t, err := parseTime(strings.Join(strings.Fields(tidy(s)), " "), order)
	if err != nil {
		return time.Time{}, fmt.Errorf("%s: %w", Quote(s), err)
	}
	return t.UTC(), nil
}

// FormatTime writes RFC 3339 in UTC, always to the millisecond.
func FormatTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

// ParseTimeOfDay reads a time with no date, such as 14:30:05.5 or 2:30 PM, as
// the time since midnight UTC.
func ParseTimeOfDay(s string) (time.Duration, error) {
	t := tidy(s)
	m := timeOfDay.FindStringSubmatch(t)
	if m == nil || len(m[0]) != len(t) || m[8] != "" {
		return 0, fmt.Errorf("%s is not a time of day: write it as 14:30:00", Quote(s))
	}
	d, err := sinceMidnight(m)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", Quote(s), err)
	}
	return d, nil
}

func parseTime(s string, order DateOrder) (time.Time, error) {
	if m := compact.FindStringSubmatch(s); m != nil {
		s = m[1] + "-" + m[2] + "-" + m[3]
		if m[4] != "" {
			s += " " + m[4] + ":" + m[5] + ":" + m[6] + m[7] + m[8]
		}
	} else if n, err := ParseDecimal(s); err == nil {
		return unixTime(s, n)
	}
	var clock time.Duration
	if m := timeOfDay.FindStringSubmatch(s); m != nil {
		var err error
		if clock, err = sinceMidnight(m); err != nil {
			return time.Time{}, err
		}
		s = strings.TrimSuffix(strings.TrimRight(s[:len(s)-len(m[0])], ", "), " at") + m[8]
		if s == "" {
			return time.Time{}, errors.New("the date is missing")
		}
	}
	day, err := parseDate(s, order)
	return day.Add(clock), err
}

// unixTime tells the unit by size: each covers the years 1973 to 5138.
func unixTime(s string, n float64) (time.Time, error) {
	switch {
	case n < 1e8 || n >= math.MaxInt64:
		return time.Time{}, errNotATime
	case n < 1e11:
		return time.UnixMicro(int64(math.Round(n * 1e6))), nil
	case n < 1e14:
		return time.UnixMicro(int64(math.Round(n * 1e3))), nil
	case n < 1e17:
		return time.UnixMicro(int64(n)), nil
	}
	if exact, err := strconv.ParseInt(s, 10, 64); err == nil {
		return time.Unix(0, exact), nil
	}
	return time.Unix(0, int64(n)), nil
}

// sinceMidnight takes a match of timeOfDay.
func sinceMidnight(m []string) (time.Duration, error) {
	hour, minute, second := digits(m[1]), digits(m[2]), digits(m[3])
	if hour > 23 || minute > 59 || second > 60 || m[5] != "" && hour > 12 {
		return 0, errors.New("there is no such time of day")
	}
	switch strings.ToUpper(m[5]) {
	case "A":
		hour %= 12
	case "P":
		hour = hour%12 + 12
	}
	hours, known := zoneHours[strings.ToUpper(m[6])]
	offset := time.Duration(hours) * time.Hour
	if m[7] != "" {
		hhmm := strings.Replace(m[7][1:], ":", "", 1)
		if len(hhmm) <= 2 {
			hhmm += "00"
		}
		n := digits(hhmm)
		if n/100 > 14 || n%100 > 59 {
			return 0, errors.New("there is no such offset from UTC")
		}
		offset = time.Duration(n/100*60+n%100) * time.Minute
		if m[7][0] == '-' {
			offset = -offset
		}
	} else if !known {
		return 0, fmt.Errorf("the zone %s is unknown or ambiguous: write an offset such as +02:00", m[6])
	}
	nanoseconds := digits((m[4] + "000000000")[:9])
	return time.Duration((hour*60+minute)*60+second)*time.Second + time.Duration(nanoseconds) - offset, nil
}

func parseDate(s string, order DateOrder) (time.Time, error) {
	s = weekday.ReplaceAllString(s, "")
	if m := yearFirst.FindStringSubmatch(s); m != nil {
		return date(digits(m[1]), digits(m[2]), digits(m[3]))
	}
	if m := yearLast.FindStringSubmatch(s); m != nil {
		day, month, year := digits(m[1]), digits(m[3]), digits(m[4])
		if len(m[4]) == 2 {
			year = 1970 + (year+30)%100
		}
		switch {
		case order == DayFirst, m[2] == ".": // Nobody writes the month first with dots.
		case order == MonthFirst, month > 12:
			day, month = month, day
		case day <= 12 && day != month:
			return time.Time{}, ErrAmbiguousDate
		}
		return date(year, month, day)
	}
	words := strings.Join(strings.Fields(punctuation.Replace(ordinal.ReplaceAllString(s, "$1"))), " ")
	for _, layout := range []string{"2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006", "2 Jan 06", "2006 Jan 2"} {
		if t, err := time.Parse(layout, words); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errNotATime
}

func date(year, month, day int) (time.Time, error) {
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if int(t.Month()) != month || t.Day() != day {
		return time.Time{}, errors.New("there is no such date")
	}
	return t, nil
}

// digits reads what a pattern has matched as a few digits, or as nothing.
func digits(s string) int {
	n, _ := strconv.Atoi(s)
	return n
}
