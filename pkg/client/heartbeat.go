package client

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"time"
)

// Heartbeat tells the operator's map that a source is alive, even while it has no hazard to report.
type Heartbeat struct {
	// Kind says what the source is, such as "sensor" or "feed".
	Kind string
	// Every is the time until the next heartbeat, from 1 s to 24 h. After three times that, the source shows as quiet.
	Every time.Duration
	// Fault is why the source cannot do its work, if so.
	Fault string
}

// Heartbeat makes one attempt, since the next heartbeat takes the place of a retry.
func (c *Client) Heartbeat(ctx context.Context, h Heartbeat) error {
	body, err := json.Marshal(map[string]any{"kind": h.Kind, "every": h.Every.Seconds(), "fault": h.Fault})
	if err != nil {
		return err
	}
	once := *c
	once.cfg.RetryFor = NoRetries
	_, _, err = once.do(ctx, request{http.MethodPost, "/v1/heartbeat", url.Values{}, body, nil})
	return err
}
