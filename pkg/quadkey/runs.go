package quadkey

import (
	"slices"
	"sort"
)

// run is the tiles of MaxZoom from first up to end, in the order of quadkeys.
type run struct{ first, end uint64 }

// RegionOfTiles prepares a list of tiles, which may overlap and differ in zoom.
// Tiles that are not Valid add nothing.
func RegionOfTiles(tiles []Tile) *Region {
	r := &Region{west: worldSide, north: worldSide, east: -1, south: -1}
	tiles = slices.DeleteFunc(slices.Clone(tiles), func(t Tile) bool { return !t.Valid() })
	slices.SortFunc(tiles, Compare)
	for _, t := range tiles {
		shift := MaxZoom - t.Z
		r.west, r.east = min(r.west, int32(t.X)<<shift), max(r.east, int32(t.X+1)<<shift-1)
		r.north, r.south = min(r.north, int32(t.Y)<<shift), max(r.south, int32(t.Y+1)<<shift-1)
		next := run{t.first(), t.first() + t.leaves()}
		if last := len(r.runs) - 1; last >= 0 && next.first <= r.runs[last].end {
			r.runs[last].end = max(r.runs[last].end, next.end)
		} else {
			r.runs = append(r.runs, next)
		}
	}
	return r
}

func relateRuns(runs []run, t Tile) Relation {
	first := t.first()
	end := first + t.leaves()
	i := sort.Search(len(runs), func(i int) bool { return runs[i].end > first })
	switch {
	case i == len(runs) || runs[i].first >= end:
		return Outside
	case runs[i].first <= first && end <= runs[i].end:
		return Inside
	}
	return Partial
}

// boundsOfRuns descends from the world, since the tiles may lie far apart.
func (r *Region) boundsOfRuns() []Tile {
	if len(r.runs) == 0 {
		return nil
	}
	tiles, deeper := make([]Tile, 1, 16), make([]Tile, 0, 16)
	for slices.ContainsFunc(tiles, func(t Tile) bool { return r.Relate(t) == Partial }) {
		deeper = deeper[:0]
		for _, t := range tiles {
			for digit := range 4 {
				if child := t.Child(digit); r.Relate(child) != Outside {
					deeper = append(deeper, child)
				}
			}
		}
		if len(deeper) > 4 {
			break
		}
		tiles, deeper = deeper, tiles
	}
	return tiles
}
