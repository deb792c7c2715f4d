package livemap

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/dissect"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/v2xapp/internal/report"
)

const (
	// maxHeld is how many warnings a page that opens later is given.
	maxHeld         = 1000
	maxUpdateTopics = 256
)

// mapUpdate is one revision of a warning, for the live map.
type mapUpdate struct {
	Key        string    `json:"key"`
	ID         string    `json:"id,omitempty"`
	Revision   uint64    `json:"revision"`
	ExpiresAt  time.Time `json:"expiresAt"`
	Terminated bool      `json:"terminated"`
	// Replayed is a warning that was sent before the stream began. It has no ID.
	Replayed bool `json:"replayed,omitempty"`
	// Event is what was reported, for this station's events. Part counts the further DENMs of a long zone, which have no Event.
	Event *report.View `json:"event,omitempty"`
	Part  uint32       `json:"part,omitempty"`
	// Center is that of Area, which need not be the event's position.
	Center report.Point       `json:"center"`
	Area   *geo.Area          `json:"area,omitempty"`
	Topics []string           `json:"topics"`
	Packet dissect.Dissection `json:"packet"`
}

// updateOfGeocast returns nil for a geocast that only states a leader's term.
func updateOfGeocast(payload []byte, zoom int) (*mapUpdate, error) {
	var g pb.Geocast
	if err := proto.Unmarshal(payload, &g); err != nil || g.GetKey() == "" {
		return nil, err
	}
	u := &mapUpdate{
		Key: g.GetKey(), ID: g.GetId(), Revision: g.GetRevision(), ExpiresAt: time.UnixMilli(g.GetExpiry()).UTC(),
		Terminated: g.GetTermination(), Packet: dissect.Packet(g.GetPayloads().GetGeonetworking(), nil),
	}
	u.describe(&g)
	if g.GetArea() != nil {
		return u.over(place.Area(g.GetArea()), zoom)
	}
	tiles, err := place.Tiles(&pb.Place{Tiles: g.GetTiles()})
	if err != nil {
		return nil, err
	}
	if u.Topics = quadkey.Topics(tiles); len(tiles) > maxUpdateTopics {
		u.Topics = report.Topics(quadkey.RegionOfTiles(tiles), zoom, maxUpdateTopics)
	}
	return u, nil
}

// describe reads the stack's record, which spares the page from asking for the
// whole list at each change. Without one, as from an earlier stack, the page asks.
func (u *mapUpdate) describe(g *pb.Geocast) {
	var e pb.Event
	if proto.Unmarshal(g.GetRecord(), &e) != nil || e.GetSource() != pb.Event_LOCAL {
		return
	}
	if u.Part = e.GetPart(); u.Part > 0 || u.Terminated || e.GetRequest() == nil {
		return
	}
	if _, err := fmt.Sscanf(u.Key, "%d/%d", &e.StationId, &e.SequenceNumber); err == nil {
		e.ReferenceTime, e.Expiry, e.Place = g.GetRevision(), g.GetExpiry(), &pb.Place{Area: g.GetArea()}
		u.Event = report.NewView(&e, 0, 0)
	}
}

var packetShapes = map[string]geo.Shape{"circle": geo.Circle, "rectangle": geo.Rectangle, "ellipse": geo.Ellipse}

// updateOfPacket reads a warning as a vehicle gets it: with no id, and the area of its GeoNetworking header.
func updateOfPacket(packet []byte, zoom int) (*mapUpdate, error) {
	d := dissect.Packet(packet, nil)
	var m its.DENM
	if d.Type != "denm" || d.GN == nil || d.GN.Headers == nil || m.UnmarshalJER(d.Message) != nil {
		return nil, errors.New("not a DENM")
	}
	management := &m.Denm.Management
	u := &mapUpdate{
		Key: den.Key(management.ActionId), Revision: uint64(management.ReferenceTime),
		ExpiresAt: den.Expiry(&m).UTC(), Terminated: management.Termination.Present, Replayed: true, Packet: d,
	}
	if a := d.GN.Area; a != nil {
		return u.over(geo.Area{
			Shape: packetShapes[a.Shape], Center: geo.Position{Latitude: a.Latitude, Longitude: a.Longitude},
			A: float64(a.A), B: float64(a.B), Azimuth: float64(a.Angle),
		}, zoom)
	}
	area, err := den.Area(&m)
	if err != nil {
		return nil, err
	}
	return u.over(area, zoom)
}

func (u *mapUpdate) over(area geo.Area, zoom int) (*mapUpdate, error) {
	region, err := quadkey.NewRegion(area)
	if err != nil {
		return nil, err
	}
	u.Center, u.Area = report.Point(area.Center), &area
	u.Topics = report.Topics(region, zoom, maxUpdateTopics)
	return u, nil
}

type heldWarning struct {
	key      string
	revision uint64
	expiry   time.Time
	frame    frame
}

// heldWarnings has the latest revision of the most recent warnings, oldest first.
type heldWarnings struct {
	mu   sync.Mutex
	list []heldWarning
}

// put reports whether the revision is news. The stack publishes old ones again when it reconnects.
func (h *heldWarnings) put(w heldWarning) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if i := slices.IndexFunc(h.list, func(held heldWarning) bool { return held.key == w.key }); i >= 0 {
		if h.list[i].revision >= w.revision {
			return false
		}
		h.list = slices.Delete(h.list, i, i+1)
	} else if len(h.list) == maxHeld {
		h.list = slices.Delete(h.list, 0, 1)
	}
	h.list = append(h.list, w)
	return true
}

func (h *heldWarnings) live(now time.Time) []heldWarning {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(h.list), func(w heldWarning) bool { return !w.expiry.After(now) })
}
