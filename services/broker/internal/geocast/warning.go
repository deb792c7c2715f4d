package geocast

import (
	"container/list"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/service/payload"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// maxFormer bounds the places that a cancellation is sent to.
	maxFormer = 256
	// maxLifetime is a DENM's longest validity, with room for clocks that differ.
	maxLifetime = 25 * time.Hour
)

// Message is what subscribers are sent. It never changes once it is in a
// Delivery, so any goroutine may read it.
type Message struct {
	// Expiry is by the wall clock. The zero time is never.
	Expiry time.Time
	// Properties are the encoded MQTT 5 properties of a plain publish.
	Properties []byte
	// Source is set on perceived objects alone. Its next message makes this one worthless.
	Source string

	// segments is the forms of each CPM of a frame.
	segments []segment
	// A payload is nil where the message lacks that form, and may be empty where segments or json has it.
	payloads [prefixes][]byte
	json     *jsonForms
	// sent is where this revision went, and replayed where a new subscription brings it.
	sent, replayed footprint
	// home is the tile whose topic a '#' gets, if it can.
	home     quadkey.Tile
	qos      byte
	retained bool
}

// Expired reports whether it is too late to send the message.
func (m *Message) Expired(now time.Time) bool { return !m.Expiry.IsZero() && !now.Before(m.Expiry) }

// topicTile returns the tile whose topic a subscriber of t and all below it gets.
func (m *Message) topicTile(t quadkey.Tile) quadkey.Tile {
	if t.Contains(m.home) {
		return m.home
	}
	return m.sent.within(t, m.home.Z)
}

// jsonForms makes each JSON payload of a warning when it is first wanted.
type jsonForms struct {
	geocast              *pb.Geocast
	jerOnce, featureOnce sync.Once
	jer, feature         []byte
}

// payload returns nil for a DENM that cannot be read, which no stack sends.
func (m *Message) payload(p prefix) []byte {
	switch f := m.json; {
	case f != nil && p == prefixJSON:
		f.jerOnce.Do(func() { f.jer, _ = payload.JER(m.payloads[prefixUPER]) })
		return f.jer
	case f != nil && p == prefixGeoJSON:
		f.featureOnce.Do(func() { f.feature, _ = payload.GeoJSON(f.geocast) })
		return f.feature
	}
	return m.payloads[p]
}

// warning is one revision of a geocast, or a retained plain publish.
type warning struct {
	*Message
	key string
	// geocast is as it arrived. It is nil for a plain publish.
	geocast *pb.Geocast
	stored  bool
	// been is the places of all revisions, the latest last.
	been footprint
	// older is the superseded revisions of the same key that a leader may not know of.
	older []*warning
	// origin says how a superseded revision came to be one.
	origin origin

	// Each of these is one of the replica's steps. sentAt is 0 if it arrived expired.
	arrivedAt, sentAt, visited uint64
	arrival                    *list.Element
	filings                    []filing
	// forgetAt is by the steady clock, and timeout its place in the replica's heap, from 1.
	forgetAt time.Duration
	timeout  int
}

func (w *warning) revision() uint64 { return w.geocast.GetRevision() }

func (w *warning) sender() string { return w.geocast.GetSender() }

// newWarning checks a geocast and prepares its places.
func newWarning(g *pb.Geocast, zoom int, now Time) (*warning, error) {
	switch {
	case g.GetExpiry() <= 0:
		return nil, errors.New("expiry: missing")
	case g.GetZoom() > quadkey.MaxZoom:
		return nil, fmt.Errorf("zoom: %d is above %d", g.GetZoom(), quadkey.MaxZoom)
	case len(g.GetFormer()) > maxFormer:
		return nil, fmt.Errorf("former: more than the limit of %d places", maxFormer)
	case g.GetZoom() > 0:
		zoom = int(g.GetZoom())
	}
	p := g.GetPayloads()
	w := &warning{
		Message: &Message{
			payloads: [prefixes][]byte{p.GetGeonetworking(), p.GetUper(), p.GetJson(), p.GetGeojson()},
			Expiry:   time.UnixMilli(g.GetExpiry()),
			qos:      1,
		},
		key: g.GetKey(), geocast: g, stored: g.GetStored(),
		forgetAt: steadyAt(time.UnixMilli(max(g.GetExpiry(), g.GetKeepUntil())), now),
	}
	if p.GetJsonFromUper() {
		w.payloads[prefixJSON], w.payloads[prefixGeoJSON], w.json = []byte{}, []byte{}, &jsonForms{geocast: g}
	}
	for i, former := range g.GetFormer() {
		region, err := place.Region(former)
		if err != nil {
			return nil, fmt.Errorf("former[%d]: %w", i, err)
		}
		w.been = append(w.been, region)
	}
	region, err := place.Region(&pb.Place{Area: g.GetArea(), Tiles: g.GetTiles()})
	if err != nil {
		return nil, err
	}
	w.been = append(w.been, region)
	w.sent, w.replayed = w.been, footprint{region}

	w.home = homeTile(g.GetArea(), region, zoom)
	if g.GetTermination() {
		w.replayed = w.been
	}
	return w, nil
}

// homeTile returns the tile of an area's centre, or another where that lies outside the region.
func homeTile(area *pb.Area, region *quadkey.Region, zoom int) quadkey.Tile {
	home := quadkey.At(geo.Position{Latitude: area.GetLatitude(), Longitude: area.GetLongitude()}, zoom)
	if region.Relate(home) == quadkey.Outside {
		return footprint{region}.within(quadkey.Tile{}, uint8(zoom))
	}
	return home
}

// steadyAt returns what the steady clock will read at a time of the wall clock.
func steadyAt(wall time.Time, now Time) time.Duration {
	return now.Steady + min(wall.Sub(now.Wall), maxLifetime)
}

// follow makes w the revision after held: an update goes to the old place and
// the new, and a cancellation wherever the event has been.
func (w *warning) follow(held *warning) {
	latest := w.been[len(w.been)-1]
	if len(w.been) == 1 {
		// The sender keeps no history, so the broker does.
		w.been = append(slices.Clip(held.been[max(0, len(held.been)-maxFormer):]), latest)
	} else if w.geocast.GetTermination() {
		// A stack that was killed may not know of the last place that it published.
		w.been = append(footprint{held.been[len(held.been)-1]}, w.been...)
	}
	switch {
	case w.geocast.GetTermination():
		w.sent, w.replayed = w.been, w.been
	case held.sentAt == 0: // vehicles still have a revision from before held
		w.sent = append(footprint{latest}, held.been...)
	default:
		w.sent = append(footprint{latest}, held.replayed...)
	}
}

// current returns the geocast with what the replica has learnt of it since.
// The copy shares its payloads and places with the original.
func (w *warning) current() *pb.Geocast {
	g := w.geocast
	return &pb.Geocast{
		Key: g.GetKey(), Revision: g.GetRevision(), Expiry: g.GetExpiry(), KeepUntil: g.GetKeepUntil(),
		Area: g.GetArea(), Tiles: g.GetTiles(), Former: g.GetFormer(), Zoom: g.GetZoom(),
		Payloads: g.GetPayloads(), Termination: g.GetTermination(), Id: g.GetId(), Record: g.GetRecord(),
		Term: g.GetTerm(), Sender: g.GetSender(), Stored: w.stored,
	}
}
