package report

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
)

// errImplausible is wrapped by the error for a value that is well formed, but cannot be meant.
var errImplausible = errors.New("implausible")

// StatusOf returns the HTTP status for an error of Read.
func StatusOf(err error) int {
	if errors.Is(err, geo.ErrTooLarge) || errors.Is(err, errImplausible) {
		return http.StatusUnprocessableEntity
	}
	return http.StatusBadRequest
}

// Outcome is what the caller is told of a request.
type Outcome struct {
	Status int
	// Detail explains a status of 400 or more.
	Detail string
	// RetryAfter is set where the caller must wait for more than the usual second.
	RetryAfter time.Duration
}

// restNames turns the names of stack/data, in the stack's refusals, into those of a report.
var restNames = strings.NewReplacer(
	"managementContainer.detectionTime", "detectedAt", "managementContainer.validityDuration", "validity",
	"locationContainer.", "", "situationContainer.eventType.causeCode", "cause",
)

// OutcomeOf returns what the last ack of a request means.
func OutcomeOf(r *pb.Request, ack *pb.Ack) Outcome {
	detail := restNames.Replace(ack.GetError())
	switch outcome := ack.GetOutcome(); {
	case ack.GetOk() && outcome == pb.Ack_CREATED:
		return Outcome{Status: http.StatusCreated}
	case ack.GetOk():
		return Outcome{Status: http.StatusOK}
	case SendAgain(r, ack):
		return Unconfirmed(r, errors.New("the request did not reach the stack in time"))
	case outcome == pb.Ack_INVALID:
		return Outcome{Status: http.StatusUnprocessableEntity, Detail: detail}
	case outcome == pb.Ack_NOT_FOUND:
		return NotFound(r.GetId())
	case outcome == pb.Ack_LIMIT:
		return Outcome{Status: http.StatusTooManyRequests, Detail: detail}
	case outcome == pb.Ack_SUPPRESSED:
		until := time.UnixMilli(ack.GetExpiry()).UTC()
		left := until.Sub(time.UnixMicro(ack.GetTime()))
		return Outcome{
			Status: http.StatusConflict, RetryAfter: max(left+time.Second-1, time.Second).Truncate(time.Second),
			Detail: fmt.Sprintf("id: %s was cancelled as a false alarm, and is suppressed until %s", textfile.Quote(r.GetId()), until.Format(time.RFC3339)),
		}
	}
	return Unconfirmed(r, errors.New(detail))
}

// Unconfirmed is the outcome of a request that may or may not have been carried out.
func Unconfirmed(r *pb.Request, cause error) Outcome {
	return Outcome{Status: http.StatusServiceUnavailable, Detail: fmt.Sprintf("%v; it is safe to send this again with the id %q", cause, r.GetId())}
}

// NotFound is the outcome where the stack knows no live event with an id.
func NotFound(id string) Outcome {
	return Outcome{Status: http.StatusNotFound, Detail: "id: no live event " + textfile.Quote(id)}
}

// Receipt answers a report or a cancellation that was carried out.
type Receipt struct {
	ID            string    `json:"id"`
	ActionID      ActionID  `json:"actionId"`
	ReferenceTime uint64    `json:"referenceTime"`
	ExpiresAt     time.Time `json:"expiresAt"`
	Topics        []string  `json:"topics,omitzero"`
}

// ActionID names an event across all stations.
type ActionID struct {
	StationID      uint32 `json:"stationId"`
	SequenceNumber uint32 `json:"sequenceNumber"`
}

// NewReceipt returns the receipt of a positive ack, without topics.
func NewReceipt(id string, ack *pb.Ack) Receipt {
	return Receipt{
		ID: id, ActionID: ActionID{ack.GetStationId(), ack.GetSequenceNumber()},
		ReferenceTime: ack.GetReferenceTime(), ExpiresAt: time.UnixMilli(ack.GetExpiry()).UTC(),
	}
}
