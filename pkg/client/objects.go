package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"
)

// Frame is what a sensor sees at one time.
type Frame struct {
	// Latitude and Longitude are those of the origin, which stays the same.
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
	// Time must be within 2 s of the edge's clock, and later than the last frame's.
	// Zero is the moment that the frame arrives.
	Time    time.Time `json:"time,omitzero"`
	Objects []Object  `json:"objects"`
}

// Object is one thing that a sensor tracks, in metres, seconds and degrees.
type Object struct {
	// ID stays with the object from frame to frame. Vehicles never get it.
	ID string `json:"id"`
	// Class is such as "pedestrian", "cyclist", "car" or "truck".
	Class string `json:"class,omitempty"`
	// X and Y are east and north of the origin, and VX and VY the velocity, if it is known.
	X      float64  `json:"x"`
	Y      float64  `json:"y"`
	VX     *float64 `json:"vx,omitempty"`
	VY     *float64 `json:"vy,omitempty"`
	Length float64  `json:"length,omitempty"`
	Width  float64  `json:"width,omitempty"`
	// Heading is where it points, clockwise from north. Nil is the way that it last moved.
	Heading *float64 `json:"heading,omitempty"`
}

// ShareObjects has the edge send a frame to the vehicles nearby, as CPMs. It makes
// one attempt, since the next frame takes the place of a retry.
func (c *Client) ShareObjects(ctx context.Context, frame Frame) error {
	if frame.Objects == nil {
		frame.Objects = []Object{}
	}
	body, err := json.Marshal(frame)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	once := *c
	once.cfg.RetryFor = NoRetries
	_, _, err = once.do(ctx, request{http.MethodPost, "/v1/objects", url.Values{}, body, nil})
	return err
}
