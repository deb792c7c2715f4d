package client

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// ActionID is the name by which vehicles know an event.
type ActionID struct {
	StationID      uint32 `json:"stationId"`
	SequenceNumber uint16 `json:"sequenceNumber"`
}

// Receipt says that a report or a cancellation is stored and published.
type Receipt struct {
	ID       string   `json:"id"`
	ActionID ActionID `json:"actionId"`
	// ReferenceTime is the revision's TimestampIts.
	ReferenceTime uint64    `json:"referenceTime"`
	ExpiresAt     time.Time `json:"expiresAt"`
	Topics        []string  `json:"topics"`
	// Created says that the report began an event, and did not update one.
	Created bool `json:"-"`
}

// Event is a hazard as the edge holds it.
type Event struct {
	Report
	Sensor        string    `json:"sensor"`
	ActionID      ActionID  `json:"actionId"`
	ReferenceTime uint64    `json:"referenceTime"`
	ExpiresAt     time.Time `json:"expiresAt"`
	Topics        []string  `json:"topics"`
}

// Option adds a query parameter to a request.
type Option func(url.Values)

// Bulk marks a report as one of a load of many, such as a feed's snapshot.
func Bulk() Option { return func(q url.Values) { q.Set("bulk", "true") } }

// Suppress has Cancel mark the event as a false alarm: the edge refuses its id for so long.
func Suppress(d time.Duration) Option { return func(q url.Values) { q.Set("suppress", d.String()) } }

// Planned has List return the events that have yet to start, in place of the live ones.
func Planned() Option { return func(q url.Values) { q.Set("state", "planned") } }

// WithoutTopics has List leave out each event's topics, which makes a long list much quicker.
func WithoutTopics() Option { return func(q url.Values) { q.Set("topics", "false") } }

func query(options []Option) url.Values {
	q := url.Values{}
	for _, set := range options {
		set(q)
	}
	return q
}

func eventPath(id string) string { return "/v1/events/" + url.PathEscape(id) }

var errNoID = fmt.Errorf("%w: the id is empty", ErrInvalid)

// Report begins an event, or updates the live one with the report's ID. A
// report without an ID gets a random one, so that a retry cannot make two events.
func (c *Client) Report(ctx context.Context, report Report, options ...Option) (Receipt, error) {
	if report.ID == "" {
		report.ID = strings.ToLower(rand.Text()[:16])
	}
	body, err := json.Marshal(report)
	if err != nil {
		return Receipt{}, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	receipt := Receipt{ID: report.ID}
	status, _, err := c.do(ctx, request{http.MethodPost, "/v1/events", query(options), body, &receipt})
	receipt.Created = status == http.StatusCreated
	return receipt, err
}

// Cancel ends an event. If an attempt went unanswered and the next finds the
// event gone, Cancel succeeds with a receipt that holds only the ID.
func (c *Client) Cancel(ctx context.Context, id string, options ...Option) (Receipt, error) {
	if id == "" {
		return Receipt{}, errNoID
	}
	receipt := Receipt{ID: id}
	_, unsure, err := c.do(ctx, request{http.MethodDelete, eventPath(id), query(options), nil, &receipt})
	if unsure && errors.Is(err, ErrNotFound) {
		err = nil
	}
	return receipt, err
}

// Get returns one event.
func (c *Client) Get(ctx context.Context, id string) (Event, error) {
	if id == "" {
		return Event{}, errNoID
	}
	var event Event
	_, _, err := c.do(ctx, request{http.MethodGet, eventPath(id), url.Values{}, nil, &event})
	return event, err
}

// List returns the live events: a sensor's own, or for an operator all.
func (c *Client) List(ctx context.Context, options ...Option) ([]Event, error) {
	var list struct{ Events []Event }
	_, _, err := c.do(ctx, request{http.MethodGet, "/v1/events", query(options), nil, &list})
	return list.Events, err
}
