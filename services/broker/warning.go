package broker

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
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

// message is what clients are sent. It never changes once it is queued, so it
// is read without a lock.
type message struct {
	payloads [trees][]byte
	expiry   time.Time // by the wall clock; zero is never
	// sent is where this revision went, and replayed where a new subscription brings it.
	sent, replayed footprint
	// home is the tile whose topic a '#' gets, if it can.
	home quadkey.Tile
	qos  byte

	// A plain publish keeps what MQTT passes on of it.
	plain, retained bool
	properties      []byte
}

func (m *message) expired(now time.Time) bool { return !m.expiry.IsZero() && !now.Before(m.expiry) }

// topicTile returns the tile whose topic a subscriber of t and all below it gets.
func (m *message) topicTile(t quadkey.Tile) quadkey.Tile {
	if t.Contains(m.home) {
		return m.home
	}
	return m.sent.within(t, m.home.Z)
}

// warning is the latest revision that the broker holds of a geocast, or a
// retained plain publish.
type warning struct {
	*message
	key      string
	revision uint64
	// wire is the geocast as it arrived, for other replicas.
	wire []byte
	// been is the places of all revisions, the latest last.
	been        footprint
	termination bool

	sentAt, visited uint64 // the hub's ticks
	nodes           []*node
	timer           clock.Timer
}

// newWarning checks a geocast and prepares its places.
func newWarning(g *pb.Geocast, wire []byte, zoom int) (*warning, error) {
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
		message: &message{
			payloads: [trees][]byte{within(wire, p.GetGeonetworking()), within(wire, p.GetUper()), within(wire, p.GetJson())},
			expiry:   time.UnixMilli(g.GetExpiry()),
			qos:      1,
		},
		key: g.GetKey(), revision: g.GetRevision(), wire: wire, termination: g.GetTermination(),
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

	w.home = quadkey.At(geo.Position{Latitude: g.GetArea().GetLatitude(), Longitude: g.GetArea().GetLongitude()}, zoom)
	if region.Relate(w.home) == quadkey.Outside {
		w.home = w.replayed.within(quadkey.Tile{}, uint8(zoom))
	}
	if w.termination {
		w.replayed = w.been
	}
	return w, nil
}

// within returns the bytes of wire that part is a copy of, so that a warning holds them once.
func within(wire, part []byte) []byte {
	if at := bytes.Index(wire, part); at >= 0 && len(part) > 0 {
		return wire[at : at+len(part) : at+len(part)]
	}
	return part
}

// follow makes w the revision after held: an update goes to the old place and
// the new, and a cancellation wherever the event has been.
func (w *warning) follow(held *warning) {
	latest := w.been[len(w.been)-1]
	if len(w.been) == 1 {
		// The sender keeps no history, so the broker does.
		kept := held.been[max(0, len(held.been)-maxFormer):]
		w.been = append(kept[:len(kept):len(kept)], latest)
	} else if w.termination {
		// A stack that was killed may not know of the last place that it published.
		w.been = append(footprint{held.been[len(held.been)-1]}, w.been...)
	}
	if w.termination {
		w.sent, w.replayed = w.been, w.been
	} else {
		w.sent = append(footprint{latest}, held.replayed...)
	}
}
