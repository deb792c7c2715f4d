// Package geocasttest lets the project's own simulation, which lives with the
// stack, run the broker's state machine. It is no API: anything here may change
// in any release. services/broker/internal/geocast documents each name.
package geocasttest

import "github.com/tilecast/tilecast/services/broker/internal/geocast"

type (
	// Replica is the state machine.
	Replica = geocast.Replica
	// Limits are its settings.
	Limits = geocast.Limits
	// Time is a reading of its clocks.
	Time = geocast.Time
	// Output is what it wants done.
	Output = geocast.Output
	// Subscriber is one session.
	Subscriber = geocast.Subscriber
	// Filter is a topic filter.
	Filter = geocast.Filter
	// Delivery is one message for one subscriber.
	Delivery = geocast.Delivery
)

// How often Tick is due, and what a look at the store can find.
const (
	TickInterval = geocast.TickInterval
	StoreIdle    = geocast.StoreIdle
	StoreLed     = geocast.StoreLed
)

// New returns an empty replica.
var New = geocast.New
