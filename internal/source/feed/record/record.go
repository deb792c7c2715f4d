// Package record holds what a road operator's feed says, in terms that DATEX II and WZDx share.
package record

import (
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
)

// Snapshot is one download of a feed.
type Snapshot struct {
	// Published is zero if the feed does not say.
	Published time.Time
	// Partial marks a message with changes only: a record that it lacks may still hold.
	Partial bool
	Records []*Record
}

// Record is a DATEX II situation record, or a WZDx road event.
type Record struct {
	// Situation is the same for the records that describe one incident.
	ID, Situation string
	Version       int
	// Type is the xsi:type, or WZDx's event_type.
	Type string
	// Terms say what the record is about, and Causes what has brought that about.
	Terms, Causes []Term
	// Withheld is why the feed itself rules out a warning, as for a test message.
	Withheld string
	// Probability is certain, probable, riskOf or empty.
	Probability string

	Places []Place
	// Unplaced is why a location gave no place. It is empty if the record states none.
	Unplaced string
	Validity Validity
	// Untimed is why the validity could not be read.
	Untimed string

	Impact Impact
	Note   string
}

// Term is a value of one of the schema's enumerations, with its element's name.
type Term struct{ Element, Value string }

// Impact is what a record means for traffic.
type Impact struct {
	// Closed says that no lane is open, and Narrowed that some are closed.
	Closed, Narrowed bool
	Moving           bool
	// SomeVehicles marks a measure for lorries, say, which a DENM would announce to all.
	SomeVehicles bool
	// Lanes counts the driving lanes, and NamedLanes are those concerned, from 1 at the innermost.
	Lanes      int
	NamedLanes []int
	// SpeedLimit is in km/h.
	SpeedLimit float64
}

// Place is a point, a line in driving order, or an area.
type Place struct {
	Line []geo.Position
	// Sparse says that the points are only waypoints, between which the road may bend.
	Sparse bool
	// SkipStart and SkipEnd are the shares of the line that are not part of the place.
	// Where they leave nothing, the place is a point.
	SkipStart, SkipEnd float64
	// Heading is the direction of the traffic at a point, if it is known.
	Heading *float64
	// BothWays adds the opposite direction.
	BothWays bool
	// Ramp marks a slip road or another carriageway beside the main one.
	Ramp bool
	Area *geo.Area
}

// Validity says when a record holds: from Start to End, within one of the
// Periods if it has any, and outside the Exceptions.
type Validity struct {
	Window
	Periods, Exceptions []Period
}

// Window is a span of time. A zero Start or End is open.
type Window struct{ Start, End time.Time }

// Period is a window or, with Hours or Days, the recurring parts of one.
type Period struct {
	Window
	Hours []Hours
	Days  []Days
	// Zone is that of the days, where there are no Hours.
	Zone *time.Location
}

// Hours is a part of each day, by the clock in Zone. Unless To is after From, it ends on the next day.
type Hours struct {
	From, To time.Duration
	Zone     *time.Location
}

// Days selects the days that match each of its lists that is not empty.
type Days struct {
	Weekdays []time.Weekday
	Months   []time.Month
	// Sevens counts a month's days in sevens from the first, and Weeks its
	// weeks from Monday to Sunday. Each starts at 1, and Last is the last.
	Sevens, Weeks []int
}

// Last stands for the last week of a month, or its last seven days.
const Last = -1
