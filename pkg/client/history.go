package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// HistoryQuery selects changes. Each field is optional. A sensor sees its own
// events' changes, and an operator all, or those of Config.Sensor.
type HistoryQuery struct {
	// Since is the first time that counts, and Until the first that does not.
	Since, Until time.Time
	ID           string
	NewestFirst  bool
	// Limit is the size of a page, which the edge holds to 1,000.
	Limit int
	// Next is that of the page before.
	Next string
}

// HistoryEntry is one change of an event.
type HistoryEntry struct {
	Time time.Time `json:"time"`
	// Actor is the name of the token that asked for the change, or "edge".
	Actor string `json:"actor"`
	// Change is "created", "planned", "started", "updated", "cancelled", "suppressed", "expired" or "removed".
	Change string `json:"change"`
	// Event is what was last reported. It has no topics.
	Event
	SuppressedUntil time.Time `json:"suppressedUntil,omitzero"`
	// DENM is the message after the change: UPER, as hex.
	DENM string `json:"denm"`
}

// HistoryPage is a part of the history. Next is empty on the last page, and only there.
type HistoryPage struct {
	Entries []HistoryEntry `json:"entries"`
	Next    string         `json:"next"`
}

// HistoryPage returns one page of the changes.
func (c *Client) HistoryPage(ctx context.Context, q HistoryQuery) (HistoryPage, error) {
	parameters := url.Values{}
	set := func(name, value string, wanted bool) {
		if wanted {
			parameters.Set(name, value)
		}
	}
	set("since", q.Since.UTC().Format(time.RFC3339Nano), !q.Since.IsZero())
	set("until", q.Until.UTC().Format(time.RFC3339Nano), !q.Until.IsZero())
	set("id", q.ID, q.ID != "")
	set("order", "newest", q.NewestFirst)
	set("limit", strconv.Itoa(q.Limit), q.Limit != 0)
	set("next", q.Next, q.Next != "")
	var page HistoryPage
	_, _, err := c.do(ctx, request{http.MethodGet, "/v1/history", parameters, nil, &page})
	return page, err
}

// History yields the changes from all pages. After an error it ends.
func (c *Client) History(ctx context.Context, q HistoryQuery) iter.Seq2[HistoryEntry, error] {
	return func(yield func(HistoryEntry, error) bool) {
		for q := q; ; {
			page, err := c.HistoryPage(ctx, q)
			if err != nil {
				yield(HistoryEntry{}, err)
				return
			}
			for _, entry := range page.Entries {
				if !yield(entry, nil) {
					return
				}
			}
			if q.Next = page.Next; q.Next == "" {
				return
			}
		}
	}
}
