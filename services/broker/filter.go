package broker

import (
	"strings"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

// tree is one of the forms in which a warning can be had.
type tree uint8

const (
	treePacket tree = iota
	treeUPER
	treeJSON
	trees
)

var (
	treeRoots  = [trees]string{"denm", "uper/denm", "json/denm"}
	treeLevels = [trees][]string{{"denm"}, {"uper", "denm"}, {"json", "denm"}}
)

// pattern is the tiles that a topic filter names in one tree.
type pattern struct {
	// tile is the filter up to its first wildcard, and rest the levels from
	// there on, a byte each: a digit or '+'.
	rest string
	tile quadkey.Tile
	tree tree
	// deeper is set by a closing '#'.
	deeper bool
}

// parseFilter returns a pattern for each tree in which the filter can match a
// tile's topic.
func parseFilter(filter string) []pattern {
	var patterns []pattern
	for t := range trees {
		if p, ok := parseInTree(filter, t); ok {
			patterns = append(patterns, p)
		}
	}
	return patterns
}

func parseInTree(filter string, t tree) (pattern, bool) {
	p := pattern{tree: t}
	root := treeLevels[t]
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
			root = root[1:]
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
	return p, p.deeper || p.tile.Z > 0 || p.rest != ""
}

// inTrees reports whether a topic lies in one of the trees, a tile's or not.
func inTrees(topic string) bool {
	for _, root := range treeRoots {
		if rest, ok := strings.CutPrefix(topic, root); ok && (rest == "" || rest[0] == '/') {
			return true
		}
	}
	return false
}

// parseTopic returns the tree and the tile of a topic without wildcards.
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
		if found, ok := f.search(t, anyLevels[:zoom-t.Z]); ok {
			return found
		}
	}
	return t
}
