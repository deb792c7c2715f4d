package obu

import (
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// Status is what has become of a hazard.
type Status string

// The statuses. A hazard that another station negates is cancelled too.
const (
	StatusNew       Status = "new"
	StatusUpdated   Status = "updated"
	StatusCancelled Status = "cancelled"
	StatusExpired   Status = "expired"
)

// Link is a way by which a warning arrives.
type Link string

// The links.
const (
	LinkMQTT  Link = "mqtt"
	LinkRadio Link = "radio"
)

// ActionID names a hazard for all its life.
type ActionID struct {
	StationID      uint32 `json:"stationId"`
	SequenceNumber uint16 `json:"sequenceNumber"`
}

// String returns "stationId/sequenceNumber".
func (id ActionID) String() string { return fmt.Sprintf("%d/%d", id.StationID, id.SequenceNumber) }

func actionID(action its.ActionId) ActionID {
	return ActionID{uint32(action.OriginatingStationId), uint16(action.SequenceNumber)}
}

func (id ActionID) action() its.ActionId {
	return its.ActionId{OriginatingStationId: its.StationId(id.StationID), SequenceNumber: its.SequenceNumber(id.SequenceNumber)}
}

// Warning is news of a hazard. When a hazard ends, its cause is the last that it had.
type Warning struct {
	Status Status
	// Time is when the vehicle learnt of it.
	Time     time.Time
	ActionID ActionID
	Cause    its.CauseCodeType
	SubCause its.SubCauseCodeType
	// Quality is the sender's confidence, from 1 to 7, or 0 where it gives none.
	Quality int
	// Located is false for a DENM that does not say where its hazard is.
	Located  bool
	Position geo.Position
	// Area is where the warning matters.
	Area      geo.Area
	ExpiresAt time.Time

	// Link and, on MQTT, Topic brought it. They are empty when it has expired.
	Link  Link
	Topic string
	// Trust is "unsigned", "unverified", "verified", or "refused" with the reason in Refusal.
	Trust, Refusal string
	// DENM is the whole message, which must not be changed.
	DENM *its.DENM

	// Fix is the vehicle's own, from which the rest is seen.
	Fix Fix
	// Distance, in metres, and Bearing lead to the hazard. They are NaN without both positions.
	Distance, Bearing float64
	// Ahead is true if the hazard lies less than 90° off the vehicle's heading,
	// and false if it does not or if either is unknown.
	Ahead bool
	// Inside is true if the vehicle is in the Area.
	Inside bool
	// Relevant is true if the hazard concerns the driver: its Alert is not clear.
	Relevant bool
}

// seenFrom returns the warning as it is for a vehicle at fix.
func (w Warning) seenFrom(fix Fix) Warning {
	w.Fix, w.Distance, w.Bearing = fix, math.NaN(), math.NaN()
	if fix.Valid && w.Located {
		w.Distance, w.Bearing = geo.Distance(fix.Position, w.Position), geo.Bearing(fix.Position, w.Position)
	}
	w.Ahead = math.Abs(math.Remainder(w.Bearing-fix.Heading, 360)) < 90
	w.Inside = fix.Valid && w.Area.A > 0 && w.Area.Contains(fix.Position)
	return w
}

func (w Warning) sideKnown() bool { return !math.IsNaN(w.Bearing) && !math.IsNaN(w.Fix.Heading) }

// String returns a line such as "new 7/42 stationaryVehicle 180 m ahead".
func (w Warning) String() string {
	text := fmt.Sprintf("%s %v %s", w.Status, w.ActionID, w.Cause.Name())
	switch {
	case math.IsNaN(w.Distance):
		return text
	case !w.sideKnown():
		return fmt.Sprintf("%s %.0f m away", text, w.Distance)
	case w.Ahead:
		return fmt.Sprintf("%s %.0f m ahead", text, w.Distance)
	}
	return fmt.Sprintf("%s %.0f m behind", text, w.Distance)
}

// MarshalJSON writes one object, with null for what is unknown and the DENM as JER.
func (w Warning) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		Status    Status    `json:"status"`
		Time      time.Time `json:"time"`
		ActionID  ActionID  `json:"actionId"`
		Cause     string    `json:"cause"`
		CauseCode int       `json:"causeCode"`
		SubCause  int       `json:"subCause"`
		Latitude  *float64  `json:"latitude"`
		Longitude *float64  `json:"longitude"`
		Distance  *float64  `json:"distance"`
		Bearing   *float64  `json:"bearing"`
		Ahead     *bool     `json:"ahead"`
		Inside    *bool     `json:"inside"`
		Relevant  bool      `json:"relevant"`
		ExpiresAt time.Time `json:"expiresAt"`
		Link      Link      `json:"link,omitempty"`
		Topic     string    `json:"topic,omitempty"`
		Trust     string    `json:"trust"`
		Refusal   string    `json:"refusal,omitempty"`
		DENM      *its.DENM `json:"denm"`
	}{
		w.Status, w.Time.UTC(), w.ActionID, w.Cause.Name(), int(w.Cause), int(w.SubCause),
		known(w.Position.Latitude, w.Located), known(w.Position.Longitude, w.Located),
		known(math.Round(w.Distance*10)/10, !math.IsNaN(w.Distance)), known(math.Round(w.Bearing*10)/10, !math.IsNaN(w.Bearing)),
		known(w.Ahead, w.sideKnown()), known(w.Inside, w.Fix.Valid), w.Relevant,
		w.ExpiresAt.UTC(), w.Link, w.Topic, w.Trust, w.Refusal, w.DENM,
	})
}

func known[T any](value T, is bool) *T {
	if is {
		return &value
	}
	return nil
}
