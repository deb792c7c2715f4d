package quadkey

import (
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
)

// road is the points within half a width of any of its legs.
type road struct {
	legs   []segment
	scales []point // for each leg, half-widths to a unit of the map
	boxTree
}

func newRoad(line []geo.Position, width float64) *road {
	width = max(width, 0.001)
	r := &road{legs: trace([][]geo.Position{line}, false)}
	r.scales = make([]point, len(r.legs))
	for i, leg := range r.legs {
		latitude := latitudeAt((leg.from.y + leg.to.y) / 2)
		east, north := geo.MetresPerDegree(latitude)
		r.scales[i] = point{east * 720 / width, north * math.Cos(latitude*radian) * 720 / width}
	}
	r.boxTree = newBoxTree(len(r.legs), func(i int) rect {
		b, dx, dy := r.legs[i].bounds(), 1/r.scales[i].x, 1/r.scales[i].y
		return rect{b.x0 - dx, b.y0 - dy, b.x1 + dx, b.y1 + dy}
	})
	return r
}

func (r *road) relate(tile rect) Relation {
	// A wide road of many short legs is not searched through for one that holds the tile.
	const patience = 16
	relation, touching := Outside, 0
	r.search(tile, func(first, end int) bool {
		for i := first; i < end; i++ {
			if found := relateLeg(r.legs[i], r.scales[i], tile); found != Outside {
				relation, touching = found, touching+1
				if found == Inside || touching == patience || (tile.x1-tile.x0)*r.scales[i].x > 2 {
					return true
				}
			}
		}
		return false
	})
	return relation
}

func relateLeg(leg segment, scale point, tile rect) Relation {
	// From here on the leg starts at 0,0 and the road reaches 1 from it.
	to := point{(leg.to.x - leg.from.x) * scale.x, (leg.to.y - leg.from.y) * scale.y}
	r := rect{
		(tile.x0 - leg.from.x) * scale.x, (tile.y0 - leg.from.y) * scale.y,
		(tile.x1 - leg.from.x) * scale.x, (tile.y1 - leg.from.y) * scale.y,
	}
	line := segment{to: to}
	if !line.bounds().overlaps(rect{r.x0 - 1, r.y0 - 1, r.x1 + 1, r.y1 + 1}) {
		return Outside
	}
	corners, inverse := 0, 1/greater(to.x*to.x+to.y*to.y, 1e-30)
	for _, c := range [...]point{{r.x0, r.y0}, {r.x1, r.y0}, {r.x0, r.y1}, {r.x1, r.y1}} {
		t := lesser(greater((c.x*to.x+c.y*to.y)*inverse, 0), 1)
		if dx, dy := c.x-t*to.x, c.y-t*to.y; dx*dx+dy*dy <= 1 {
			corners++
		}
	}
	switch {
	case corners == 4:
		return Inside
	case corners > 0 || line.touches(r) || withinOne(point{}, r) || withinOne(to, r):
		return Partial
	}
	return Outside
}

func withinOne(p point, r rect) bool {
	dx, dy := greater(greater(r.x0-p.x, p.x-r.x1), 0), greater(greater(r.y0-p.y, p.y-r.y1), 0)
	return dx*dx+dy*dy <= 1
}
