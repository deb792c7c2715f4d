package geocast

import (
	"slices"
	"strings"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

// prefix is the beginning of a topic, which names the form that a warning has there.
type prefix uint8

const (
	prefixPacket prefix = iota
	prefixUPER
	prefixJSON
	prefixGeoJSON
	prefixCPM // the first that carries perceived objects
	prefixJSONCPM
	prefixes
)

var (
	prefixNames  = [prefixes]string{"denm", "uper/denm", "json/denm", "geojson/denm", "cpm", "json/cpm"}
	prefixLevels = [prefixes][]string{{"denm"}, {"uper", "denm"}, {"json", "denm"}, {"geojson", "denm"}, {"cpm"}, {"json", "cpm"}}
	// mustName is the level that no wildcard stands for, since a client that
	// subscribes to "#" or "+/denm/#" expects the first three prefixes alone.
	mustName = [prefixes]string{prefixGeoJSON: "geojson", prefixCPM: "cpm", prefixJSONCPM: "cpm"}
)

// pattern is the tiles that a topic filter names under one prefix.
type pattern struct {
	// tile is the filter up to its first wildcard, and rest the levels from
	// there on, a byte each: a digit or '+'.
	rest   string
	tile   quadkey.Tile
	prefix prefix
	// deeper is set by a closing '#'.
	deeper bool
}

// parseFilter returns a pattern for each prefix under which the filter can match a
// tile's topic.
func parseFilter(filter string) []pattern {
	var patterns []pattern
	for t := range prefixes {
		if p, ok := parseUnder(filter, t); ok {
			patterns = append(patterns, p)
		}
	}
	return patterns
}

func parseUnder(filter string, t prefix) (pattern, bool) {
	p := pattern{prefix: t}
	root := prefixLevels[t]
	named := mustName[t] == ""
	for level := range strings.SplitSeq(filter, "/") {
		switch {
		case p.deeper:
			return p, false
		case level == "#":
			p.deeper = true
		case len(root) > 0:
			if level != "+" && level != root[0] {
				return p, false
			}
			root, named = root[1:], named || level == mustName[t]
		case len(level) != 1 || int(p.tile.Z)+len(p.rest) == quadkey.MaxZoom:
			return p, false
		case level != "+" && (level[0] < '0' || level[0] > '3'):
			return p, false
		case level == "+" || p.rest != "":
			p.rest += level
		default:
			p.tile = p.tile.Child(int(level[0] - '0'))
		}
	}
	return p, named && (p.deeper || p.tile.Z > 0 || p.rest != "")
}

// HasPrefix reports whether a topic lies under one of the prefixes, a tile's or not.
func HasPrefix(topic string) bool {
	for _, root := range prefixNames {
		if rest, ok := strings.CutPrefix(topic, root); ok && (rest == "" || rest[0] == '/') {
			return true
		}
	}
	return false
}

// NamesObjects reports whether a filter would bring perceived objects.
func NamesObjects(filter string) bool {
	return slices.ContainsFunc(parseFilter(filter), func(p pattern) bool { return p.prefix >= prefixCPM })
}

// IsWide reports whether a filter may bring very many warnings: it names more
// than a city, or has a '+' among the tile's levels.
func IsWide(filter string) bool {
	const cityZoom = 12
	return slices.ContainsFunc(parseFilter(filter), func(p pattern) bool { return p.tile.Z < cityZoom || p.rest != "" })
}

// parseTopic returns the prefix and the tile of a topic without wildcards.
func parseTopic(topic string) (pattern, bool) {
	patterns := parseFilter(topic)
	if len(patterns) != 1 || patterns[0].deeper || patterns[0].rest != "" {
		return pattern{}, false
	}
	return patterns[0], true
}

// footprint is a union of regions.
type footprint []*quadkey.Region

func (f footprint) relate(t quadkey.Tile) quadkey.Relation {
	relation := quadkey.Outside
	for _, region := range f {
		switch region.Relate(t) {
		case quadkey.Inside:
			return quadkey.Inside
		case quadkey.Partial:
			relation = quadkey.Partial
		}
	}
	return relation
}

// match returns a tile that touches the footprint and that p names, '#' aside.
func (f footprint) match(p pattern) (quadkey.Tile, bool) { return f.search(p.tile, p.rest) }

func (f footprint) search(t quadkey.Tile, rest string) (quadkey.Tile, bool) {
	if f.relate(t) == quadkey.Outside {
		return t, false
	}
	if rest == "" {
		return t, true
	}
	if rest[0] != '+' {
		return f.search(t.Child(int(rest[0]-'0')), rest[1:])
	}
	for digit := range 4 {
		if found, ok := f.search(t.Child(digit), rest[1:]); ok {
			return found, true
		}
	}
	return t, false
}

// anyLevels is a pattern's rest that matches every tile.
var anyLevels = strings.Repeat("+", quadkey.MaxZoom)

// within returns a tile at zoom that touches the footprint and lies in t, or t
// itself where that is already as deep.
func (f footprint) within(t quadkey.Tile, zoom uint8) quadkey.Tile {
	if t.Z < zoom {
		t, _ = f.search(t, anyLevels[:zoom-t.Z])
	}
	return t
}
