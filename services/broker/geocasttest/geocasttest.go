// Package geocasttest lets the project's own simulation, which lives with the
// stack, run the broker's state machine. It is no API: anything here may change
// in any release. services/broker/internal/geocast documents each name.
package geocasttest

import "github.com/tilecast/tilecast/services/broker/internal/geocast"

// These are the state machine, and what goes in and out.
type (
	Replica    = geocast.Replica
	Limits     = geocast.Limits
	Time       = geocast.Time
	Output     = geocast.Output
	Reason     = geocast.Reason
	Subscriber = geocast.Subscriber
	Filter     = geocast.Filter
	Delivery   = geocast.Delivery
	Store      = geocast.Store
)

// How often Tick is due, and what a look at the store can find.
const (
	TickInterval = geocast.TickInterval
	StoreMissing = geocast.StoreMissing
	StoreIdle    = geocast.StoreIdle
	StoreLed     = geocast.StoreLed
)

// The constructors.
var (
	New = geocast.New
	At  = geocast.At
)
