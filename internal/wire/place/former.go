package place

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

// An event's former places are kept exactly up to these limits. Past them the
// oldest are joined into tiles that hold them, so a cancellation still reaches all.
const (
	MaxFormer      = 64
	maxFormerBytes = 256 << 10
	maxJoinedTiles = 256
)

// Enclosing returns a place's area or, for tiles, the circle around at that holds them.
func Enclosing(where *pb.Place, at geo.Position) (geo.Area, error) {
	if where.GetArea() != nil {
		return Area(where.GetArea()), nil
	}
	tiles, err := Tiles(where)
	circle := geo.NewCircle(at, 1)
	for _, tile := range tiles {
		b := tile.Bound()
		for _, corner := range [][2]float64{b.Min, b.Max, b.LeftTop(), b.RightBottom()} {
			circle.A = max(circle.A, geo.Distance(at, geo.Position{Latitude: corner[1], Longitude: corner[0]}))
		}
	}
	return circle, err
}

// Former returns the former places of an event that is now at next, and has been
// at earlier and then at last. It does not change earlier.
func Former(next *pb.Place, earlier []*pb.Place, last ...*pb.Place) []*pb.Place {
	former := slices.DeleteFunc(slices.Clone(earlier), func(p *pb.Place) bool { return proto.Equal(p, next) })
	for _, p := range last {
		if !proto.Equal(p, next) {
			former = append(slices.DeleteFunc(former, func(q *pb.Place) bool { return proto.Equal(p, q) }), p)
		}
	}
	for len(former) > MaxFormer || proto.Size(&pb.Geocast{Former: former}) > maxFormerBytes {
		n := min(2, len(former))
		former = slices.Replace(former, 0, n, Join(former[:n]...))
	}
	return former
}

// Join returns a few tiles that hold some places.
func Join(places ...*pb.Place) *pb.Place {
	var tiles []quadkey.Tile
	for _, p := range places {
		if listed, _ := Tiles(p); p.GetArea() == nil {
			tiles = append(tiles, listed...)
		} else if region, err := Region(p); err == nil {
			tiles = append(tiles, region.Bounds()...)
		}
	}
	for zoom := quadkey.MaxZoom; ; zoom-- {
		for i := range tiles {
			tiles[i] = tiles[i].Ancestor(zoom)
		}
		slices.SortFunc(tiles, quadkey.Compare)
		if tiles = slices.Compact(tiles); len(tiles) <= maxJoinedTiles {
			break
		}
	}
	joined := &pb.Place{}
	for _, tile := range tiles {
		joined.Tiles = append(joined.Tiles, tile.String())
	}
	return joined
}
