package quadkey

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// Span is the tiles of row Y from column X up to, and without, column End.
type Span struct{ Y, X, End uint32 }

// Cover is a set of tiles of one zoom. It is held as spans of rows, so it costs
// by its outline and not by its area until it is listed.
type Cover struct {
	zoom  uint8
	tiles int
	spans []Span // by row and then column, with a gap between any two of a row
}

// Cover returns every tile of a zoom that touches the region: those for which
// Relate does not say Outside. Where the region or the zoom comes from a
// stranger, use CoverAtMost.
func (r *Region) Cover(zoom int) Cover {
	cover, _ := r.CoverAtMost(zoom, math.MaxInt)
	return cover
}

// CoverAtMost is Cover, but gives up and reports false as soon as there are
// more than limit tiles. Its time and memory are bounded by limit.
func (r *Region) CoverAtMost(zoom, limit int) (Cover, bool) {
	z := clampZoom(zoom)
	if c, ok := r.shape.(*circle); ok {
		return c.cover(z, limit)
	}
	cover := Cover{zoom: z}
	var blocks []Tile
	if !r.walk(Tile{}, z, func(t Tile) bool {
		blocks = append(blocks, t)
		cover.tiles += 1 << (2 * (z - t.Z))
		return cover.tiles <= limit
	}) {
		return Cover{}, false
	}
	// The order of quadkeys meets the tiles of each row from west to east.
	latest := map[uint32]int{}
	for _, t := range blocks {
		side := uint32(1) << (z - t.Z)
		for y := t.Y * side; y < (t.Y+1)*side; y++ {
			if i, ok := latest[y]; ok && cover.spans[i].End == t.X*side {
				cover.spans[i].End += side
			} else {
				latest[y] = len(cover.spans)
				cover.spans = append(cover.spans, Span{y, t.X * side, (t.X + 1) * side})
			}
		}
	}
	slices.SortFunc(cover.spans, func(a, b Span) int { return cmp.Or(cmp.Compare(a.Y, b.Y), cmp.Compare(a.X, b.X)) })
	return cover, true
}

// CompactAtMost is Cover(zoom).Compact(), but gives up and reports false where
// that is more than limit tiles. Its time and memory are bounded by limit.
func (r *Region) CompactAtMost(zoom, limit int) ([]Tile, bool) {
	// Tiles that merge away cost time too. Along a plain border they are a few
	// for each that stays; a comb of thin teeth has any number.
	effort := 16*min(limit, math.MaxInt/32) + 64
	var tiles []Tile
	done := r.walk(Tile{}, clampZoom(zoom), func(t Tile) bool {
		for n := len(tiles); t.Z > MinZoom && t.X&t.Y&1 == 1 && n >= 3; n = len(tiles) {
			parent := t.Parent()
			if [3]Tile(tiles[n-3:]) != [3]Tile{parent.Child(0), parent.Child(1), parent.Child(2)} {
				break
			}
			tiles, t = tiles[:n-3], parent
		}
		tiles = append(tiles, t)
		effort--
		return effort > 0 && len(tiles)-3*MaxZoom <= limit // three of each zoom may yet merge
	})
	if !done || len(tiles) > limit {
		return nil, false
	}
	return tiles, true
}

// appendSpan adds a span that follows the others, and joins it to the last if they meet.
func appendSpan(spans []Span, s Span) []Span {
	if last := len(spans) - 1; last >= 0 && spans[last].Y == s.Y && spans[last].End == s.X {
		spans[last].End = s.End
		return spans
	}
	return append(spans, s)
}

// Zoom returns the zoom of the tiles.
func (c Cover) Zoom() int { return int(c.zoom) }

// Len returns the number of tiles, without listing them.
func (c Cover) Len() int { return c.tiles }

// Spans returns the rows, north to south and then west to east. The caller
// must not change them.
func (c Cover) Spans() []Span { return c.spans }

// Compact returns the fewest tiles, sorted, that make up the same ground: each
// four quarters are replaced by their parent, up to MinZoom.
func (c Cover) Compact() []Tile {
	keys := make([]uint64, 0, min(c.tiles, 4*len(c.spans))) // plain numbers sort several times faster
	for z, spans := c.zoom, c.spans; len(spans) > 0; z-- {
		var parents []Span
		if z > MinZoom {
			parents = wholeParents(spans)
		}
		row := parents
		for _, s := range spans {
			for len(row) > 0 && row[0].Y < s.Y/2 {
				row = row[1:]
			}
			ahead := row
			for x := s.X; x < s.End; {
				switch {
				case len(ahead) == 0 || ahead[0].Y != s.Y/2 || x < 2*ahead[0].X:
					keys = append(keys, Tile{x, s.Y, z}.key())
					x++
				default:
					x, ahead = max(x, 2*ahead[0].End), ahead[1:]
				}
			}
		}
		spans = parents
	}
	slices.Sort(keys)
	tiles := make([]Tile, len(keys))
	for i, key := range keys {
		tiles[i] = tileOfKey(key)
	}
	return tiles
}

// wholeParents returns the tiles one zoom up of which spans has all four quarters.
func wholeParents(spans []Span) []Span {
	var parents []Span
	below := spans
	for _, upper := range spans {
		if upper.Y%2 == 1 {
			continue
		}
		for len(below) > 0 && (below[0].Y <= upper.Y || below[0].Y == upper.Y+1 && below[0].End <= upper.X) {
			below = below[1:]
		}
		for _, lower := range below {
			if lower.Y != upper.Y+1 || lower.X >= upper.End {
				break
			}
			if x, end := (max(upper.X, lower.X)+1)/2, min(upper.End, lower.End)/2; x < end {
				parents = append(parents, Span{upper.Y / 2, x, end})
			}
		}
	}
	return parents
}

// Tiles lists the tiles, sorted by quadkey.
func (c Cover) Tiles() []Tile {
	compact := c.Compact()
	if len(compact) == c.tiles {
		return compact
	}
	tiles := make([]Tile, 0, c.tiles)
	for _, t := range compact {
		tiles = appendDescendants(tiles, t, c.zoom)
	}
	return tiles
}

func appendDescendants(tiles []Tile, t Tile, zoom uint8) []Tile {
	switch zoom - t.Z {
	case 0:
		return append(tiles, t)
	case 1:
		return append(tiles, t.Child(0), t.Child(1), t.Child(2), t.Child(3))
	}
	for digit := range 4 {
		tiles = appendDescendants(tiles, t.Child(digit), zoom)
	}
	return tiles
}

// Topics lists the tiles' topics, sorted.
func (c Cover) Topics() []string { return Topics(c.Tiles()) }

// Topics returns the topic of each tile. They share one allocation.
func Topics(tiles []Tile) []string {
	size := 0
	for _, t := range tiles {
		size += len(TopicRoot) + 2*int(t.Z)
	}
	var text strings.Builder
	text.Grow(size)
	topics := make([]string, len(tiles))
	var buffer [len(TopicRoot) + 2*MaxZoom]byte
	var topic []byte
	for i, t := range tiles {
		if i > 0 && t.Z > 0 && t.Parent() == tiles[i-1].Parent() && t.Z == tiles[i-1].Z {
			topic[len(topic)-1] = '0' + byte(t.Digit(int(t.Z)-1))
		} else {
			topic = t.AppendPath(append(buffer[:0], TopicRoot...))
		}
		text.Write(topic)
		topics[i] = text.String()[text.Len()-len(topic):]
	}
	return topics
}
