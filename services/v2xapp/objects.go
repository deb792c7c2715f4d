package v2xapp

import (
	"context"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/v2xapp/internal/report"
)

const (
	// frameTimeout is short, since the sensor has a newer frame by then.
	frameTimeout = time.Second
	// framesAtOnce keeps the stack busy, which takes frames one at a time. More would
	// only stand before a warning in the queue for a processor.
	framesAtOnce = 2
)

// newFrameClient returns a second connection to the stack, so that no warning waits behind a frame.
func newFrameClient(config bus.Config) (*stackClient, error) {
	s := unconnected(config.Log)
	config.Name, config.Topics = "frames", map[string]func([]byte){topic.ObjectAckPrefix + s.name: func(payload []byte) {
		if ack := new(pb.Ack); proto.Unmarshal(payload, ack) == nil {
			s.settle(ack)
		}
	}}
	var err error
	s.bus, err = bus.New(config)
	return s, err
}

// shareObjects answers POST /v1/objects.
func (a *app) shareObjects(c *gin.Context) {
	now := a.clock.Now()
	sensor, _ := scope(c)
	if c.IsAborted() {
		return
	}
	values, ok := web.Fields(c)
	if !ok {
		return
	}
	ctx, cancel := context.WithTimeout(c.Request.Context(), frameTimeout)
	defer cancel()
	select {
	case a.frameTurns <- struct{}{}:
		defer func() { <-a.frameTurns }()
	case <-ctx.Done():
		web.Problem(c, http.StatusServiceUnavailable, "the stack is behind with other frames; send the next frame, not this one again")
		return
	}
	frame, err := report.ReadFrame(values, now)
	if err != nil {
		web.Problem(c, http.StatusBadRequest, "%v", err)
		return
	}
	frame.Sensor, frame.ReplyTo, frame.RequestId = sensor, a.frames.name, a.frames.newID()
	var ack *pb.Ack
	payload, err := proto.Marshal(frame)
	if err == nil {
		ack, err = exchange[*pb.Ack](c.Request.Context(), a.frames, frame.GetRequestId(), topic.Objects, payload, frameTimeout)
	}
	switch {
	case err != nil:
		web.Problem(c, http.StatusServiceUnavailable, "%v; send the next frame, not this one again", err)
	case ack.GetOk():
		c.Status(http.StatusAccepted)
	case ack.GetOutcome() == pb.Ack_INVALID:
		web.Problem(c, http.StatusUnprocessableEntity, "%s", ack.GetError())
	case ack.GetOutcome() == pb.Ack_LIMIT:
		web.Problem(c, http.StatusTooManyRequests, "%s", ack.GetError())
	default:
		web.Problem(c, http.StatusServiceUnavailable, "%s", ack.GetError())
	}
}
