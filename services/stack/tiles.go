package stack

import (
	"context"
	"fmt"
	"slices"

	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

// tilePublisher publishes each warning on every tile, to an ordinary broker,
// and repeats it for the vehicles that subscribe later.
type tilePublisher struct{ *leader }

var errTooManyTiles = fmt.Errorf("area: with --publish topics it may cover %d tiles at most", maxTopics)

func (t tilePublisher) admit(where *pb.Place) error {
	_, err := tilesOf([]*pb.Place{where}, t.Settings.Get().Zoom)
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
		} else if cover, ok := region.CoverAtMost(zoom, maxTopics); ok {
			tiles = append(append(tiles, listed...), cover.Tiles()...)
		} else {
			return nil, errTooManyTiles
		}
	}
	slices.SortFunc(tiles, quadkey.Compare)
	return slices.Compact(tiles), nil
}

func (t tilePublisher) watch(e *event) {
	e.repeat = t.after(e, e.repetitionInterval(), func() {
		sent := t.publish(e, 0)
		go func() { // the next repetition waits for this one, so that they cannot pile up
			_ = sent(t.ctx)
			t.mu.Lock()
			defer t.mu.Unlock()
			t.watch(e)
		}()
	})
}

func (t tilePublisher) publish(e *event, reportedAt int64) bus.Receipt {
	payloads, err := t.payloads(e)
	if err != nil {
		return failed(err)
	}
	places := []*pb.Place{e.GetPlace()}
	if former := e.GetFormer(); e.GetTerminated() {
		places = append(places, former...)
	} else if reportedAt != 0 && len(former) > 0 {
		places = append(places, former[len(former)-1])
	}
	done := &commit{done: make(chan struct{})}
	go func() {
		defer close(done.done)
		if done.err = t.send(e, places, payloads); done.err != nil {
			t.metrics.drop("not_published_on_tiles")
		}
	}()
	return func(context.Context) error { return done.wait() }
}

// send publishes tree by tree, the vehicles' packets first. It stops once e is outdated.
func (t tilePublisher) send(e *event, places []*pb.Place, payloads *pb.Payloads) error {
	tiles, err := tilesOf(places, t.Settings.Get().Zoom)
	if err != nil {
		return err
	}
	var last bus.Receipt
	for _, tree := range []struct {
		root    string
		payload []byte
	}{{"", payloads.GetGeonetworking()}, {"uper/", payloads.GetUper()}, {"json/", payloads.GetJson()}} {
		for batch := range slices.Chunk(tiles, supplyBatch) {
			t.mu.Lock()
			for i := 0; i < len(batch) && t.table.byKey[e.key()] == e && t.Clock.Now().Before(e.expiry()); i++ {
				last = t.warnings.Confirm(tree.root+batch[i].Topic(), tree.payload)
			}
			t.mu.Unlock()
			if last != nil && len(batch) == supplyBatch {
				if err := last(t.ctx); err != nil {
					return err
				}
			}
		}
	}
	if last == nil {
		return nil
	}
	return last(t.ctx)
}
