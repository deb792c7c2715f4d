package interchange

import (
	"slices"
	"strings"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

const (
	// eventZoom is the zoom at which the profile wants the event's own tile.
	eventZoom = 18
	// maxAreaTiles keeps the property quadTree under 2 KB.
	maxAreaTiles = 100
)

// spread adds the tiles that areas touch to tiles, and returns at most
// maxAreaTiles. They are of one zoom, as deep as fits, and four quarters stay
// four, because a consumer's usual selector matches only the tiles that are at
// least as deep as its own.
func spread(tiles []quadkey.Tile, areas ...geo.Area) ([]quadkey.Tile, error) {
	zoom := eventZoom
	if len(tiles) > 0 {
		zoom = int(tiles[0].Z)
	}
	tiles = slices.Clone(tiles)
	for _, area := range areas {
		region, err := quadkey.NewRegion(area)
		if err != nil {
			return nil, err
		}
		cover, fits := region.CoverAtMost(zoom, maxAreaTiles)
		for !fits {
			zoom--
			cover, fits = region.CoverAtMost(zoom, maxAreaTiles)
		}
		tiles = append(tiles, cover.Tiles()...)
	}
	for ; ; zoom-- {
		for i := range tiles {
			tiles[i] = tiles[i].Ancestor(zoom)
		}
		slices.SortFunc(tiles, quadkey.Compare)
		if tiles = slices.Compact(tiles); len(tiles) <= maxAreaTiles {
			return tiles, nil
		}
	}
}

// quadTree writes the property, with a comma before and after each quadkey.
func quadTree(event geo.Position, tiles []quadkey.Tile) string {
	own := quadkey.At(event, eventZoom)
	keys := []string{"", own.String()}
	for _, tile := range tiles {
		if tile != own {
			keys = append(keys, tile.String())
		}
	}
	return strings.Join(keys, ",") + ","
}

// selector asks for others' DENMs that touch our region: those that list a
// tile within one of ours, or one that holds one of ours.
func (s *settings) selector() string {
	selector := "messageType = 'DENM' AND (publicationId IS NULL OR publicationId <> '" + s.publicationID + "')"
	var terms []string
	for _, tile := range s.region {
		terms = append(terms, "quadTree LIKE '%,"+tile.String()+"%'")
		for above := tile.Parent(); above.Z > 0; above = above.Parent() {
			terms = append(terms, "quadTree LIKE '%,"+above.String()+",%'")
		}
	}
	if len(terms) == 0 {
		return selector
	}
	slices.Sort(terms)
	return selector + " AND " + anyOf(slices.Compact(terms))
}

// anyOf nests terms as a balanced tree, since brokers evaluate by recursion.
func anyOf(terms []string) string {
	if len(terms) <= 16 {
		return "(" + strings.Join(terms, " OR ") + ")"
	}
	return "(" + anyOf(terms[:len(terms)/2]) + " OR " + anyOf(terms[len(terms)/2:]) + ")"
}

// inRegion does what the selector's quadTree terms do, for a broker that
// ignores selectors.
func (s *settings) inRegion(quadTree string) bool {
	for key := range strings.SplitSeq(quadTree, ",") {
		tile, err := quadkey.Parse(key[:min(len(key), quadkey.MaxZoom)])
		if err == nil && key != "" && slices.ContainsFunc(s.region, func(ours quadkey.Tile) bool {
			return ours.Contains(tile) || tile.Contains(ours)
		}) {
			return true
		}
	}
	return len(s.region) == 0
}
