package stack

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/mesh"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
	"github.com/tilecast/tilecast/services/stack/internal/interchange"
)

// share hands a revision to the neighbours and, if it is this edge's own, to the interchange.
func (l *leader) share(r events.Revision) {
	if l.federation != nil {
		l.federation.Send(l.meshItem(r))
	}
	if l.interchange == nil || r.GetSource() != pb.Event_LOCAL {
		return
	}
	w := interchange.Warning{
		Key: den.Key(events.KeyOf(r.Event).ActionID()), Revision: r.GetReferenceTime(), Expiry: time.UnixMilli(r.GetExpiry()),
		Position: r.Position, Packet: r.Packet, DENM: r.GetDenm(),
	}
	w.Area, _ = place.Enclosing(r.GetPlace(), r.Position)                             // the place was checked when it came
	if cause := r.GetRequest().GetSituationContainer().GetEventType(); cause != nil { // a cancellation's request is its event's
		w.Cause, w.SubCause = uint8(cause.GetCauseCode()), uint8(cause.GetSubCauseCode())
	}
	for _, former := range r.GetFormer() {
		if area, err := place.Enclosing(former, w.Position); err == nil && area.Validate() == nil {
			w.Former = append(w.Former, area)
		}
	}
	l.interchange.Publish(w)
}

// meshItem is an event for the edges that it touches or has touched.
func (l *leader) meshItem(r events.Revision) mesh.Item {
	record := events.ForNeighbours(r, l.id)
	body, _ := proto.Marshal(record)
	regions := sync.OnceValue(func() (regions []*quadkey.Region) {
		for _, p := range append([]*pb.Place{record.GetPlace()}, record.GetFormer()...) {
			if region, err := place.Region(p); err == nil {
				regions = append(regions, region)
			}
		}
		return regions
	})
	return mesh.Item{Body: body, Touches: func(t quadkey.Tile) bool {
		return slices.ContainsFunc(regions(), func(r *quadkey.Region) bool { return r.Relate(t) != quadkey.Outside })
	}}
}

// federate joins the other edges, if this one has a region.
func (l *leader) federate() (leave func(), err error) {
	urls := cmp.Or(l.Federation, l.NATS)
	if len(l.region) == 0 || urls == "" {
		return func() {}, nil
	}
	conn, err := mesh.Dial(urls, "federation", l.TLS, l.Log)
	if err != nil {
		return nil, fmt.Errorf("--federation: %w", err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	member, err := mesh.Join(conn, mesh.Config{
		Subject: "tilecast.federation", Region: l.region, Log: l.Log,
		Live: l.liveForNeighbours, Receive: l.onNeighbour, Dropped: l.metrics.drop,
	})
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("--federation: %w", err)
	}
	l.federation = member
	return func() { member.Leave(); conn.Close() }, nil
}

func (l *leader) liveForNeighbours(uint32) []mesh.Item {
	var live []events.Revision
	l.step(func(now events.Time) { live = l.machine.Shareable(now) })
	items := make([]mesh.Item, len(live))
	for i, r := range live {
		items[i] = l.meshItem(r)
	}
	return items
}

func (l *leader) onNeighbour(body []byte) {
	var record pb.Event
	err := proto.Unmarshal(body, &record)
	for _, p := range append([]*pb.Place{record.GetPlace()}, record.GetFormer()...) {
		if err == nil {
			_, err = place.Region(p)
		}
	}
	if err != nil || len(record.GetFormer()) > place.MaxFormer {
		l.metrics.relay(pb.Event_NEIGHBOUR, "invalid")
	} else if in, ok := l.accept(record.GetGeonetworking(), pb.Event_NEIGHBOUR); ok {
		l.foreign(events.FromNeighbour(in, &record))
	}
}

func (l *leader) openInterchange() (err error) {
	config := l.Interchange
	if config.URL == "" {
		return nil
	}
	config.Publication = cmp.Or(config.Publication, strconv.FormatUint(uint64(l.id), 10))
	if len(config.Region) == 0 {
		config.Region = l.Region
	}
	config.Deliver, config.Clock, config.Log = l.onInterchange, l.Clock, l.Log
	l.interchange, err = interchange.New(config)
	return err
}

func (l *leader) onInterchange(m interchange.Message) {
	if m.Form != interchange.BareDENM {
		if in, ok := l.accept(m.Body, pb.Event_INTERCHANGE); ok {
			l.foreign(events.FromInterchange(in, m.PublisherID))
		}
		return
	}
	// A bare DENM has no signature to check, and gets this station's. Under the
	// strict policy, only an operator who chose bare bodies vouches for that.
	if l.security.Strict() && l.Interchange.Body != interchange.BareDENM {
		l.metrics.relay(pb.Event_INTERCHANGE, "refused")
		l.warn("unsigned DENM from the interchange refused; --interchange-body denm would take it", "publisher", m.PublisherID)
		return
	}
	in, err := l.wrap(m.Body)
	if err != nil {
		l.metrics.relay(pb.Event_INTERCHANGE, "invalid")
		l.warn("DENM from the interchange refused", "publisher", m.PublisherID, "error", err)
		return
	}
	l.foreign(events.FromInterchange(in, m.PublisherID))
}

// wrap puts a bare DENM in a packet of this station's.
func (l *leader) wrap(uper []byte) (router.Indication, error) {
	in := router.Indication{Payload: uper}
	m, err := its.DecodeDENM(uper)
	if err != nil {
		return in, err
	}
	area, err := den.Area(m)
	if err != nil {
		return in, err
	}
	request := den.Broadcast(m.Denm.Management.ActionId, uper, area)
	request.Event = &area.Center
	in.Raw, err = l.build(request)
	return in, err
}
