package quadkey

import (
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
)

// segment is straight on the map.
type segment struct{ from, to point }

func (s segment) bounds() rect {
	return rect{lesser(s.from.x, s.to.x), lesser(s.from.y, s.to.y), greater(s.from.x, s.to.x), greater(s.from.y, s.to.y)}
}

// touches reports whether any of the segment lies in r.
func (s segment) touches(r rect) bool {
	if !s.bounds().overlaps(r) {
		return false
	}
	// It does unless all four corners lie to one side of its line.
	dx, dy := s.to.x-s.from.x, s.to.y-s.from.y
	a, b := dx*(r.y0-s.from.y), dx*(r.y1-s.from.y)
	c, d := dy*(r.x0-s.from.x), dy*(r.x1-s.from.x)
	return lesser(a, b) <= greater(c, d) && lesser(c, d) <= greater(a, b)
}

// boxTree finds the items of a list that lie near a rectangle. Neighbours in a
// path are neighbours on the map, so boxes around runs of them are tight.
// Level 0 has a box for each fanOut items, and the last level has one box.
type boxTree struct {
	items  int
	levels [][]rect
}

const fanOut = 8

func newBoxTree(items int, boundsOf func(item int) rect) boxTree {
	tree := boxTree{items: items, levels: make([][]rect, 0, 3)}
	for {
		level := make([]rect, (items+fanOut-1)/fanOut)
		for i := range items {
			if box := boundsOf(i); i%fanOut == 0 {
				level[i/fanOut] = box
			} else {
				level[i/fanOut] = level[i/fanOut].union(box)
			}
		}
		if tree.levels = append(tree.levels, level); len(level) == 1 {
			return tree
		}
		items, boundsOf = len(level), func(i int) rect { return level[i] }
	}
}

func (t *boxTree) bounds() rect { return t.levels[len(t.levels)-1][0] }

// search offers each run of items whose box overlaps r, until found accepts one.
func (t *boxTree) search(r rect, found func(first, end int) bool) bool {
	return t.searchBox(len(t.levels)-1, 0, r, found)
}

func (t *boxTree) searchBox(level, box int, r rect, found func(first, end int) bool) bool {
	first := box * fanOut
	if level == 0 {
		return found(first, min(first+fanOut, t.items))
	}
	below := t.levels[level-1]
	for i := first; i < min(first+fanOut, len(below)); i++ {
		if below[i].overlaps(r) && t.searchBox(level-1, i, r, found) {
			return true
		}
	}
	return false
}

// piecesFor returns into how many straight pieces a line must be cut to stay
// within 5 cm of itself on the map, where it bends by length²·tan(latitude)/8R.
func piecesFor(metres, latitude float64) int {
	const tolerance = 0.05
	if metres < 100 {
		return 1
	}
	return 1 + int(metres*math.Sqrt(math.Tan(min(math.Abs(latitude), 89)*radian)/(8*earthRadius*tolerance)))
}

// trace draws paths whose legs are straight in longitude and latitude.
func trace(paths [][]geo.Position, closed bool) []segment {
	legs := func(visit func(from, to geo.Position, pieces int)) {
		for _, path := range paths {
			for i, from := range path {
				if to := path[(i+1)%len(path)]; i+1 < len(path) || closed && to != from {
					north := math.Abs(to.Latitude-from.Latitude) * radian * earthRadius
					visit(from, to, piecesFor(north, max(math.Abs(from.Latitude), math.Abs(to.Latitude))))
				}
			}
		}
	}
	// Only a zigzag of over 100,000 km wants more cuts than this.
	const mostCuts = 1 << 16
	count, cuts := 0, 0
	legs(func(_, _ geo.Position, pieces int) { count, cuts = count+1, cuts+pieces-1 })
	share := min(1, mostCuts/float64(cuts+1))

	segments := make([]segment, 0, count+min(cuts, mostCuts))
	reference := mercatorX(paths[0][0].Longitude)
	project := func(p geo.Position) point {
		return point{beside(reference, mercatorX(p.Longitude)), mercatorY(p.Latitude)}
	}
	legs(func(from, to geo.Position, pieces int) {
		pieces = 1 + int(float64(pieces-1)*share)
		start, end := project(from), project(to)
		last := start
		for piece := 1; piece < pieces; piece++ {
			t := float64(piece) / float64(pieces)
			next := point{start.x + t*(end.x-start.x), mercatorY(from.Latitude + t*(to.Latitude-from.Latitude))}
			segments, last = append(segments, segment{last, next}), next
		}
		segments = append(segments, segment{last, end})
	})
	return segments
}
