package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/tilecast/tilecast/pkg/geo"
)

// Stretch returns the line along the road from one point to another, for a
// report's Zone. It makes one attempt. The error is ErrInvalid if the edge's map
// has no such road, and of another kind if the edge has no map.
func (c *Client) Stretch(ctx context.Context, from, to geo.Position) (Line, error) {
	named := func(p geo.Position) map[string]float64 {
		return map[string]float64{"latitude": p.Latitude, "longitude": p.Longitude}
	}
	body, err := json.Marshal(map[string]any{"from": named(from), "to": named(to)})
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	var line Line
	_, err = c.attempt(ctx, request{method: http.MethodPost, path: "/v1/stretch", body: body, answer: &line})
	return line, err
}
