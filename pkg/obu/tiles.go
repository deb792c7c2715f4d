package obu

import (
	"math"
	"slices"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// Together these stay under the 1,024 filters that a broker allows by default,
// even between a subscription and the unsubscription that follows it.
const (
	maxWanted = 400
	maxHeld   = 600
)

// maxAhead keeps a jump of the position, read as a speed, from reaching across a country.
const maxAhead = 5000 // metres

// tileHolder decides which tiles a vehicle holds.
type tileHolder struct {
	zoom              int
	margin            float64
	lookahead, linger time.Duration
	// held has the time at which each tile is let go.
	held map[quadkey.Tile]time.Duration
}

// whileWanted is the time of letting go of a tile that the vehicle still needs.
const whileWanted = time.Duration(math.MaxInt64)

// wanted returns the tiles within the margin of the vehicle, and of the way
// that it will go in the look-ahead. They are of a lower zoom than asked for
// where there would be too many.
func (h *tileHolder) wanted(fix Fix) []quadkey.Tile {
	here := onMap(fix.Position)
	margin := max(h.margin, 1e-3)
	areas := append(make([]geo.Area, 0, 2), geo.NewCircle(here, margin))
	if ahead := min(fix.Speed*h.lookahead.Seconds(), maxAhead); ahead > 0 && !math.IsNaN(fix.Heading) {
		way := []geo.Position{here, onMap(geo.Destination(here, fix.Heading, ahead))}
		areas = append(areas, geo.Area{Shape: geo.Road, Line: way, Width: min(2*margin, geo.MaxWidth)})
	}
	for zoom := h.zoom; ; zoom-- {
		if tiles, ok := coverAll(areas, zoom); ok {
			return tiles
		}
	}
}

func coverAll(areas []geo.Area, zoom int) (tiles []quadkey.Tile, ok bool) {
	for _, area := range areas {
		region, err := quadkey.NewRegion(area)
		if err != nil {
			panic(err) // New has checked the margin, and Move the fix
		}
		cover, ok := region.CoverAtMost(zoom, maxWanted)
		if !ok {
			return nil, false
		}
		tiles = append(tiles, cover.Tiles()...)
	}
	slices.SortFunc(tiles, quadkey.Compare)
	tiles = slices.Compact(tiles)
	return tiles, len(tiles) <= maxWanted
}

func onMap(p geo.Position) geo.Position {
	p.Latitude = min(max(p.Latitude, -geo.MaxLatitude), geo.MaxLatitude)
	return p
}

// want holds the given tiles, which are sorted, and starts the linger of the
// others. It returns those that are new.
func (h *tileHolder) want(tiles []quadkey.Tile, now time.Duration) (taken []quadkey.Tile) {
	for tile, until := range h.held {
		if _, wanted := slices.BinarySearchFunc(tiles, tile, quadkey.Compare); !wanted && until == whileWanted {
			h.held[tile] = now + h.linger
		}
	}
	for _, tile := range tiles {
		if _, held := h.held[tile]; !held {
			taken = append(taken, tile)
		}
		h.held[tile] = whileWanted
	}
	return taken
}

// release lets go of the tiles that have lingered long enough, and tells when the next will have.
func (h *tileHolder) release(now time.Duration) (released []quadkey.Tile, next time.Duration) {
	crowded := len(h.held) > maxHeld
	next = whileWanted
	for tile, until := range h.held {
		if until <= now || crowded && until != whileWanted {
			released = append(released, tile)
			delete(h.held, tile)
		} else {
			next = min(next, until)
		}
	}
	slices.SortFunc(released, quadkey.Compare)
	return released, next
}
