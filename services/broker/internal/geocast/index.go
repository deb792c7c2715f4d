package geocast

import (
	"slices"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

// node is a tile in the quadtree that holds both subscriptions and warnings.
// Only tiles with something at or below them have one.
type node struct {
	children      [4]*node
	parent        *node
	subscriptions []*subscription
	warnings      []*warning
	// How many of each lie at or below this node, so that a search for one
	// kind pays nothing for the other.
	subscriptionsBelow, warningsBelow int32
}

// reach returns the node of a tile, making it if need be.
func (n *node) reach(t quadkey.Tile) *node {
	for level := range int(t.Z) {
		child := &n.children[t.Digit(level)]
		if *child == nil {
			*child = &node{parent: n}
		}
		n = *child
	}
	return n
}

// count notes a change at n in it and its ancestors, and prunes what is left empty.
func (n *node) count(subscriptions, warnings int32) {
	for ; n != nil; n = n.parent {
		n.subscriptionsBelow += subscriptions
		n.warningsBelow += warnings
		if n.subscriptionsBelow == 0 && n.warningsBelow == 0 && n.parent != nil {
			for i, child := range n.parent.children {
				if child == n {
					n.parent.children[i] = nil
				}
			}
		}
	}
}

func (n *node) addSubscription(s *subscription) {
	s.node = n.reach(s.tile)
	s.index = len(s.node.subscriptions)
	s.node.subscriptions = append(s.node.subscriptions, s)
	s.node.count(1, 0)
}

func removeSubscription(s *subscription) {
	list := s.node.subscriptions
	last := len(list) - 1
	list[s.index], list[last].index = list[last], s.index
	list[last] = nil
	s.node.subscriptions = list[:last]
	s.node.count(-1, 0)
}

// filing is a warning's place among those of one node.
type filing struct {
	node  *node
	index int
}

// filingAt returns which of the warning's filings is at a node, or -1.
func (w *warning) filingAt(n *node) int {
	return slices.IndexFunc(w.filings, func(f filing) bool { return f.node == n })
}

// addWarning files a warning under the few tiles that hold all of its replay footprint.
func (n *node) addWarning(w *warning) {
	for _, region := range w.replayed {
		for _, t := range region.Bounds() {
			if at := n.reach(t); w.filingAt(at) < 0 {
				w.filings = append(w.filings, filing{at, len(at.warnings)})
				at.warnings = append(at.warnings, w)
				at.count(0, 1)
			}
		}
	}
}

func removeWarning(w *warning) {
	for _, f := range w.filings {
		list := f.node.warnings
		last := len(list) - 1
		moved := list[last]
		list[f.index], moved.filings[moved.filingAt(f.node)].index = moved, f.index
		list[last] = nil
		f.node.warnings = list[:last]
		f.node.count(0, -1)
	}
	w.filings = nil
}

// subscribers visits each subscription that touches the footprint, with a tile
// that it names. n is the node of t; inside says that t is known to lie in f.
func (n *node) subscribers(t quadkey.Tile, f footprint, inside bool, visit func(*subscription, quadkey.Tile)) {
	if !inside { // mutate:skip it only shortens the search
		relation := f.relate(t)
		if relation == quadkey.Outside {
			return
		}
		inside = relation == quadkey.Inside
	}
	for _, s := range n.subscriptions {
		if s.rest == "" { // mutate:skip it only shortens the search
			visit(s, t)
		} else if found, ok := f.match(s.pattern); ok {
			visit(s, found)
		}
	}
	for digit, child := range n.children {
		if child != nil && child.subscriptionsBelow > 0 { // mutate:skip it only shortens the search
			child.subscribers(t.Child(digit), f, inside, visit)
		}
	}
}

// candidates visits the warnings that may touch a tile, some more than once.
func (n *node) candidates(t quadkey.Tile, visit func(*warning)) {
	for level := range int(t.Z) {
		for _, w := range n.warnings {
			visit(w)
		}
		if n = n.children[t.Digit(level)]; n == nil || n.warningsBelow == 0 { // mutate:skip it only shortens the search
			return
		}
	}
	n.allWarnings(visit)
}

func (n *node) allWarnings(visit func(*warning)) {
	for _, w := range n.warnings {
		visit(w)
	}
	for _, child := range n.children {
		if child != nil && child.warningsBelow > 0 { // mutate:skip it only shortens the search
			child.allWarnings(visit)
		}
	}
}

func (n *node) census(t quadkey.Tile, tiles map[string]int, most int) {
	vehicles := 0
	for _, s := range n.subscriptions {
		if s.rest == "" {
			vehicles++
		}
	}
	if vehicles > 0 && t.Z > 0 {
		tiles[t.String()] = vehicles
	}
	for digit, child := range n.children {
		if child != nil && child.subscriptionsBelow > 0 && len(tiles) < most { // mutate:skip it only shortens the search
			child.census(t.Child(digit), tiles, most)
		}
	}
}
