package read

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/source/feed/record"
)

// maxPeriods limits a record's periods, each part of a day counted.
const maxPeriods = 1000

// validity goes by the times even where the status is "active", which publishers set on every record.
func (c country) validity(e *element) (v record.Validity, err error) {
	times := e.child("validityTimeSpecification")
	if v.Window, err = window(times, "overallStartTime", "overallEndTime", c.zone()); err != nil {
		return v, err
	}
	if e.child("overrunning").isTrue() {
		v.End = time.Time{}
	}
	if e.child("validityStatus").value() == "planned" && v.Start.IsZero() {
		return v, errors.New("it is planned, and has no overallStartTime")
	}
	if len(times.all("validPeriod", "exceptionPeriod"))+len(times.all("recurringTimePeriodOfDay")) > maxPeriods {
		return v, fmt.Errorf("it has more than the limit of %d periods", maxPeriods)
	}
	zone, valid := c.zoneAt(v.Start), times.all("validPeriod")
	if v.Periods, err = periods(valid, zone); err != nil {
		return v, err
	}
	if len(valid) > 0 && len(v.Periods) == 0 {
		return v, errors.New("it holds on special days alone, such as holidays, whose dates the feed does not give")
	}
	v.Exceptions, err = periods(times.all("exceptionPeriod"), zone)
	return v, err
}

func window(e *element, start, end string, zone *time.Location) (record.Window, error) {
	from, err := parseTime(start, e.child(start).value(), zone)
	to, endErr := parseTime(end, e.child(end).value(), zone)
	return record.Window{Start: from, End: to}, cmp.Or(err, endErr)
}

// periods leaves out those that depend on special days.
func periods(elements []*element, zone *time.Location) (all []record.Period, err error) {
	for _, e := range elements {
		p := record.Period{Zone: zone}
		if p.Window, err = window(e, "startOfPeriod", "endOfPeriod", zone); err != nil {
			return nil, err
		}
		for _, part := range e.all("recurringTimePeriodOfDay") {
			h, err := hours(part, zone)
			if err != nil {
				return nil, err
			}
			p.Hours = append(p.Hours, h)
		}
		for _, part := range e.all("recurringDayWeekMonthPeriod") {
			d, err := days(part)
			if err != nil {
				return nil, err
			}
			p.Days = append(p.Days, d)
		}
		special := e.find("recurringSpecialDay", "specialDay")
		if special == nil || len(p.Days) > 0 && !special.child("intersectWithApplicableDays").isTrue() {
			all = append(all, p)
		}
	}
	return all, nil
}

func hours(e *element, zone *time.Location) (record.Hours, error) {
	const day = "2000-01-01T"
	startText, endText := e.child("startTimeOfPeriod").value(), e.child("endTimeOfPeriod").value()
	start, err := parseTime("", day+startText, zone)
	end, endErr := parseTime("", day+endText, start.Location())
	if err != nil || endErr != nil {
		return record.Hours{}, fmt.Errorf("recurringTimePeriodOfDay: %s to %s are not times such as 21:00:00", textfile.Quote(startText), textfile.Quote(endText))
	}
	if _, offset := start.Zone(); strings.ContainsAny(startText, "Zz+-") {
		zone = time.FixedZone("", offset)
	}
	clock := func(t time.Time) time.Duration {
		h, m, s := t.In(zone).Clock()
		return time.Duration(3600*h+60*m+s) * time.Second
	}
	return record.Hours{From: clock(start), To: clock(end), Zone: zone}, nil
}

var (
	weekdays = strings.Fields("sunday monday tuesday wednesday thursday friday saturday")
	months   = strings.Fields("january february march april may june july august september october november december")
	ordinals = strings.Fields("first second third fourth fifth sixth")
)

func days(e *element) (d record.Days, err error) {
	for _, c := range e.children {
		index := func(names []string) int {
			i := slices.IndexFunc(names, func(name string) bool { return strings.HasPrefix(strings.ToLower(c.text), name) })
			if i < 0 {
				err = fmt.Errorf("%s: %s is not known", c.name, textfile.Quote(c.text))
			}
			return i
		}
		ordinal := func() int {
			if strings.HasPrefix(c.text, "last") {
				return record.Last
			}
			return index(ordinals) + 1
		}
		switch c.name {
		case "applicableDay":
			d.Weekdays = append(d.Weekdays, time.Weekday(index(weekdays)))
		case "applicableMonth":
			d.Months = append(d.Months, time.Month(index(months)+1))
		case "applicableWeek", "applicableInstanceOfDayWithinMonth":
			d.Sevens = append(d.Sevens, ordinal())
		case "applicableCalenderWeekWithinMonth": // so spelt in the schema
			d.Weeks = append(d.Weeks, ordinal())
		}
	}
	return d, err
}
