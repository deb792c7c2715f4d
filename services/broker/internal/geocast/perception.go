package geocast

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// maxFrameAge is the longest that a frame may wait. A sensor sends a CPM at least once a second.
	maxFrameAge = time.Second
	maxSegments = 64
)

// InvalidPerception is the reason for a frame that cannot be read.
const InvalidPerception Reason = "invalid_perception"

// Perceive delivers a frame of perceived objects to those who are there now, and keeps nothing.
func (r *Replica) Perceive(p *pb.Perception, now Time) Output {
	region, err := place.Region(&pb.Place{Area: p.GetArea(), Tiles: p.GetTiles()})
	switch {
	case p.GetSource() == "":
		err = errors.New("source: missing")
	case p.GetZoom() > quadkey.MaxZoom:
		err = fmt.Errorf("zoom: %d is above %d", p.GetZoom(), quadkey.MaxZoom)
	case len(p.GetSegments()) > maxSegments:
		err = fmt.Errorf("segments: more than the limit of %d", maxSegments)
	}
	if err != nil {
		return Output{Refusal: InvalidPerception, Err: err}
	}
	lifetime := cmp.Or(time.Duration(p.GetLifetime())*time.Millisecond, maxFrameAge)
	m := &Message{
		Source: p.GetSource(), Expiry: now.Wall.Add(min(lifetime, maxFrameAge)), segments: p.GetSegments(),
		sent: footprint{region}, home: homeTile(p.GetArea(), region, cmp.Or(int(p.GetZoom()), r.Limits.Zoom)),
	}
	for _, s := range m.segments {
		for _, form := range []prefix{prefixCPM, prefixJSONCPM} {
			if payload := segmentForm(s, form); len(payload) > 0 {
				m.payloads[form] = payload // says that the frame has this form
			}
		}
	}
	return Output{Deliveries: r.deliver(m, nil)}
}

func segmentForm(s *pb.PerceptionSegment, form prefix) []byte {
	if form == prefixCPM {
		return s.GetGeonetworking()
	}
	return s.GetJson()
}

// Payloads yields what is published for the delivery: its Payload, or each CPM of a frame.
func (d *Delivery) Payloads(yield func([]byte) bool) {
	if d.Message.segments == nil {
		yield(d.Payload())
	}
	for _, s := range d.Message.segments {
		if payload := segmentForm(s, d.prefix); len(payload) > 0 && !yield(payload) {
			return
		}
	}
}
