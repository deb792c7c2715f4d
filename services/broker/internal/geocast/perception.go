package geocast

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/its/cpm"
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
		Source: p.GetSource(), Expiry: now.Wall.Add(min(lifetime, maxFrameAge)),
		sent: footprint{region}, home: homeTile(p.GetArea(), region, cmp.Or(int(p.GetZoom()), r.Limits.Zoom)),
	}
	for _, s := range p.GetSegments() {
		m.segments = append(m.segments, segment{s.GetGeonetworking(), sync.OnceValue(func() []byte { return jerOf(s) })})
		// A payload here only says that the frame has this form.
		if len(s.GetGeonetworking()) > 0 {
			m.payloads[prefixCPM] = []byte{}
		}
		if len(s.GetJson())+len(s.GetUper()) > 0 {
			m.payloads[prefixJSONCPM] = []byte{}
		}
	}
	return Output{Deliveries: r.deliver(m, nil)}
}

// segment is the forms of one CPM.
type segment struct {
	packet []byte
	jer    func() []byte
}

// jerOf returns nothing for a CPM that cannot be read, which no stack sends.
func jerOf(s *pb.PerceptionSegment) []byte {
	var m cpm.Message
	if len(s.GetJson()) > 0 || m.Decode(s.GetUper()) != nil {
		return s.GetJson()
	}
	jer, _ := m.AppendJER(nil)
	return jer
}

func (s segment) form(p prefix) []byte {
	if p == prefixCPM {
		return s.packet
	}
	return s.jer()
}

// Payloads yields what is published for the delivery: its Payload, or each CPM of a frame.
func (d *Delivery) Payloads(yield func([]byte) bool) {
	if d.Message.segments == nil {
		yield(d.Payload())
	}
	for _, s := range d.Message.segments {
		if payload := s.form(d.prefix); len(payload) > 0 && !yield(payload) {
			return
		}
	}
}
