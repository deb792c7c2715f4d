package hazard

import (
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/source/feed/record"
)

const (
	day = 24 * time.Hour
	// horizon is how far ahead recurring periods are planned. The next occurrence always is, up to searchDays ahead.
	horizon    = 7 * day
	searchDays = 400
	// farFuture is a little less than the edge plans for. A later end stands for "until further notice".
	farFuture = 9 * 365 * day
	// seam is the longest gap that is none, as between 23:59 and 00:00.
	seam = time.Minute
)

// never is the end of a window that has none.
var never = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

// windows returns the times at which v holds that are not over, in order.
func windows(v record.Validity, now time.Time) []record.Window {
	whole := within(v.Window, record.Window{End: never})
	if whole.End.After(now.Add(farFuture)) {
		whole.End = never
	}
	from := now
	if whole.Start.After(now) {
		from = whole.Start
	}
	periods := v.Periods
	if len(periods) == 0 {
		periods = []record.Period{{}}
	}
	var found []record.Window
	// Whole days are searched, so that the result changes once a day at most.
	for _, ahead := range []time.Duration{horizon + day, searchDays * day} {
		search := record.Window{Start: from.Truncate(day).Add(-horizon), End: from.Truncate(day).Add(ahead)}
		if slices.ContainsFunc(v.Exceptions, recurs) { // they are known only within the search
			found = expand(periods, within(whole, search), search)
		} else {
			found = expand(periods, whole, search)
		}
		for _, gap := range expand(v.Exceptions, whole, search) {
			found = without(found, gap)
		}
		found = slices.DeleteFunc(found, func(w record.Window) bool { return !w.End.After(now) || w.Start.After(now.Add(farFuture)) })
		if ahead > horizon+day {
			return found[:min(1, len(found))]
		} else if len(found) > 0 {
			break
		}
	}
	return found
}

func recurs(p record.Period) bool { return len(p.Hours)+len(p.Days) > 0 }

// within returns the part of w that lies in limit, whose End is not zero.
func within(w, limit record.Window) record.Window {
	if w.Start.Before(limit.Start) {
		w.Start = limit.Start
	}
	if w.End.IsZero() || w.End.After(limit.End) {
		w.End = limit.End
	}
	return w
}

// expand returns the periods' parts of whole. Of recurring ones it has those that start on the days of search.
func expand(periods []record.Period, whole, search record.Window) (found []record.Window) {
	for _, p := range periods {
		limit := within(p.Window, whole)
		if !recurs(p) {
			found = append(found, limit)
			continue
		}
		hours := p.Hours
		if len(hours) == 0 {
			hours = []record.Hours{{Zone: p.Zone}}
		}
		span := within(limit, search)
		for _, h := range hours {
			year, month, date := span.Start.In(h.Zone).Date()
			at := func(date int, clock time.Duration) time.Time {
				return time.Date(year, month, date, 0, 0, int(clock/time.Second), 0, h.Zone)
			}
			for date--; at(date, 0).Before(span.End); date++ {
				w := record.Window{Start: at(date, h.From), End: at(date, h.To)}
				if h.To <= h.From {
					w.End = at(date+1, h.To)
				}
				if len(p.Days) == 0 || slices.ContainsFunc(p.Days, func(d record.Days) bool { return selects(d, w.Start) }) {
					found = append(found, within(w, limit))
				}
			}
		}
	}
	return union(found)
}

func selects(d record.Days, t time.Time) bool {
	left := time.Date(t.Year(), t.Month()+1, 0, 0, 0, 0, 0, time.UTC).Day() - t.Day()
	sinceMonday := (int(t.Weekday()) + 6) % 7
	has := func(list []int, n int, last bool) bool {
		return len(list) == 0 || slices.Contains(list, n) || last && slices.Contains(list, record.Last)
	}
	return (len(d.Weekdays) == 0 || slices.Contains(d.Weekdays, t.Weekday())) && (len(d.Months) == 0 || slices.Contains(d.Months, t.Month())) &&
		has(d.Sevens, (t.Day()+6)/7, left < 7) && has(d.Weeks, (t.Day()-sinceMonday+12)/7, left <= 6-sinceMonday)
}

// union orders windows, joins those that touch, and drops the empty ones.
func union(all []record.Window) (joined []record.Window) {
	slices.SortFunc(all, func(a, b record.Window) int { return a.Start.Compare(b.Start) })
	for _, w := range all {
		switch last := len(joined) - 1; {
		case !w.End.After(w.Start):
		case last < 0 || w.Start.After(joined[last].End.Add(seam)):
			joined = append(joined, w)
		case w.End.After(joined[last].End):
			joined[last].End = w.End
		}
	}
	return joined
}

func without(all []record.Window, gap record.Window) (left []record.Window) {
	for _, w := range all {
		for _, part := range []record.Window{{End: gap.Start}, {Start: gap.End, End: never}} {
			if kept := within(w, part); kept.End.After(kept.Start) {
				left = append(left, kept)
			}
		}
	}
	return left
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// whyNever explains a validity that has no windows.
func whyNever(v record.Validity, now time.Time) string {
	switch {
	case !v.End.IsZero() && !v.End.After(now):
		return "ended: at " + stamp(v.End)
	case !v.End.IsZero() && !v.End.After(v.Start):
		return "no usable time: its end is not after its start"
	case v.Start.After(now.Add(farFuture)):
		return "later: it starts at " + stamp(v.Start)
	}
	return "ended: none of its periods is left"
}
