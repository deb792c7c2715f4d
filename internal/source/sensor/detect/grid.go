package detect

import (
	"iter"
	"math"
	"math/bits"
	"slices"
)

const gridMetres = 16.0

// grid finds the tracks near a point. It is a hash table of cells whose
// tracks are chained through track.nextInCell, so filling it allocates nothing.
type grid struct{ buckets []*track }

type cell struct{ x, y int32 }

func cellOf(p point) cell {
	return cell{int32(math.Floor(p.X / gridMetres)), int32(math.Floor(p.Y / gridMetres))}
}

func (g *grid) bucket(c cell) **track {
	return &g.buckets[(uint32(c.x)*73856093^uint32(c.y)*19349663)&uint32(len(g.buckets)-1)]
}

func (g *grid) fill(tracks []*track) {
	size := 2 << bits.Len(uint(len(tracks)))
	g.buckets = slices.Grow(g.buckets[:0], size)[:size]
	clear(g.buckets)
	for _, t := range tracks {
		t.cell = cellOf(t.at)
		b := g.bucket(t.cell)
		t.nextInCell, *b = *b, t
	}
}

// within yields the tracks at most radius from p.
func (g *grid) within(p point, radius float64) iter.Seq[*track] {
	return func(yield func(*track) bool) {
		low, high := cellOf(p.Sub(point{X: radius, Y: radius})), cellOf(p.Add(point{X: radius, Y: radius}))
		for x := low.x; x <= high.x; x++ {
			for y := low.y; y <= high.y; y++ {
				for t := *g.bucket(cell{x, y}); t != nil; t = t.nextInCell {
					if d := t.at.Sub(p); t.cell == (cell{x, y}) && d.Dot(d) <= radius*radius && !yield(t) {
						return
					}
				}
			}
		}
	}
}
