// Package reporttest gives the project's own simulation the V2X app's rules. It
// is not for other programs, and may change in any release.
package reporttest

import "github.com/tilecast/tilecast/services/v2xapp/internal/report"

// The types, constants and functions are those of the V2X app's package report.
type (
	// Report is a report, read and checked.
	Report = report.Report
	// StackClock stamps requests with their deadlines.
	StackClock = report.StackClock
	// Outcome is what the caller is told.
	Outcome = report.Outcome
)

// The limits on waiting for an ack and on sending again.
const (
	Timeout  = report.Timeout
	Grace    = report.Grace
	MaxSends = report.MaxSends
)

// The steps of a request, in their order.
var (
	Read         = report.Read
	Cancellation = report.Cancellation
	RoadUpdate   = report.RoadUpdate
	SendAgain    = report.SendAgain
	OutcomeOf    = report.OutcomeOf
	Unconfirmed  = report.Unconfirmed
)
