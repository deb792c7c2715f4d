package stack

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/payload"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/draft"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// tileBatch is how many tiles of one warning are published before another warning gets its turn.
const tileBatch = 128

var errTooManyTiles = fmt.Errorf("area: with --publish topics it may cover %d tiles at most", draft.MaxTopics)

func (l *leader) checkTiles(where *pb.Place) error {
	_, err := tilesOf([]*pb.Place{where}, l.Settings.Get().Zoom)
	return err
}

// tilesOf returns the tiles of places: an area's at zoom, and listed ones as they are.
func tilesOf(places []*pb.Place, zoom int) ([]quadkey.Tile, error) {
	var tiles []quadkey.Tile
	for _, p := range places {
		region, err := place.Region(p)
		if err != nil {
			return nil, err
		}
		listed, _ := place.Tiles(p)
		if !slices.ContainsFunc(listed, func(t quadkey.Tile) bool { return int(t.Z) < zoom }) && len(listed) > 0 {
			tiles = append(tiles, listed...)
		} else if cover, ok := region.CoverAtMost(zoom, draft.MaxTopics); ok {
			tiles = append(append(tiles, listed...), cover.Tiles()...)
		} else {
			return nil, errTooManyTiles
		}
	}
	slices.SortFunc(tiles, quadkey.Compare)
	return slices.Compact(tiles), nil
}

// tilePublisher publishes each warning on every tile, to an ordinary broker,
// and repeats it for the vehicles that subscribe later.
type tilePublisher struct {
	leader *leader
	// connection ends with the connection, after which the machine publishes all anew.
	connection context.Context

	mu     sync.Mutex
	latest map[string]*pb.Geocast
}

func newTilePublisher(connection context.Context, l *leader) *tilePublisher {
	return &tilePublisher{leader: l, connection: connection, latest: map[string]*pb.Geocast{}}
}

func (t *tilePublisher) publish(g *pb.Geocast) {
	if g.GetKey() == "" {
		t.leader.confirm(g, func(context.Context) error { return nil })
		return
	}
	t.mu.Lock()
	t.latest[g.GetKey()] = g
	t.mu.Unlock()
	t.leader.confirm(g, func(context.Context) error {
		e, err := events.EventOf(g)
		if err != nil {
			return err
		}
		defer t.repeat(g, events.RepetitionInterval(e.GetRequest()))
		return t.send(g, g.GetReportedAt() != 0)
	})
}

// repeat sends g again until it is outdated. Each repetition waits for the one before, so that they cannot pile up.
func (t *tilePublisher) repeat(g *pb.Geocast, interval time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.current(g) {
		t.leader.Clock.AfterFunc(interval, func() {
			go func() {
				_ = t.send(g, false) // it is counted, and tried again
				t.repeat(g, interval)
			}()
		})
	} else if t.latest[g.GetKey()] == g {
		delete(t.latest, g.GetKey())
	}
}

func (t *tilePublisher) current(g *pb.Geocast) bool {
	return t.connection.Err() == nil && t.latest[g.GetKey()] == g && t.leader.Clock.Now().UnixMilli() < g.GetExpiry()
}

// send publishes prefix by prefix, the vehicles' packets first. It stops once g is outdated.
// A new revision also goes where the one before went, and a termination wherever any did.
func (t *tilePublisher) send(g *pb.Geocast, isNew bool) (err error) {
	defer func() {
		if err != nil {
			t.leader.metrics.drop("not_published_on_tiles")
		}
	}()
	places := []*pb.Place{{Area: g.GetArea(), Tiles: g.GetTiles()}}
	if former := g.GetFormer(); g.GetTermination() {
		places = append(places, former...)
	} else if isNew && len(former) > 0 {
		places = append(places, former[len(former)-1])
	}
	tiles, err := tilesOf(places, t.leader.Settings.Get().Zoom)
	if err != nil {
		return err
	}
	jer, err := payload.JER(g.GetPayloads().GetUper())
	if err != nil {
		return err
	}
	var last bus.Receipt = func(context.Context) error { return nil }
	for _, form := range []struct {
		prefix  string
		payload []byte
	}{{"", g.GetPayloads().GetGeonetworking()}, {"uper/", g.GetPayloads().GetUper()}, {"json/", jer}} {
		for batch := range slices.Chunk(tiles, tileBatch) {
			t.mu.Lock()
			for i := 0; i < len(batch) && t.current(g); i++ {
				last = t.leader.warnings.Confirm(form.prefix+batch[i].Topic(), form.payload)
			}
			t.mu.Unlock()
			if len(batch) == tileBatch {
				if err := last(t.connection); err != nil {
					return err
				}
			}
		}
	}
	return last(t.connection)
}
