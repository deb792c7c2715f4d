package quadkey

import (
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
)

// Relation is how a tile lies to a Region.
type Relation uint8

const (
	// Outside means that the tile does not touch the region.
	Outside Relation = iota
	// Partial means that the tile touches the region. It may be said of a tile
	// that lies wholly within a road, at a bend.
	Partial
	// Inside means that all of the tile lies in the region.
	Inside
)

// String returns the relation's name in lower case.
func (r Relation) String() string { return [...]string{"outside", "partial", "inside"}[min(r, Inside)] }

// shape is an area drawn on the map.
type shape interface {
	bounds() rect
	relate(tile rect) Relation
}

// Region is an area prepared for many cheap tests at any zoom. Its border is
// right to 0.1% of its reach + 0.1 m. It never changes, so goroutines may share it.
type Region struct {
	// The box around the region, in tiles of MaxZoom and with its last row and
	// column. West is below 0, or east past the map, across the antimeridian.
	west, north, east, south int32

	shape shape
	runs  []run // in place of a shape, for a list of tiles
}

const worldSide = 1 << MaxZoom

// NewRegion prepares an area. It fails only where area.Validate does.
func NewRegion(area geo.Area) (*Region, error) {
	if err := area.Validate(); err != nil {
		return nil, err
	}
	r := new(Region)
	switch area.Shape {
	case geo.Circle:
		r.shape = newCircle(area.Center, area.A)
	case geo.Rectangle:
		r.shape = newRectangle(area)
	case geo.Ellipse:
		r.shape = newEllipse(area)
	case geo.Polygon:
		r.shape = newPolygon(area.Rings)
	default:
		r.shape = newRoad(area.Line, area.Width)
	}
	box := r.shape.bounds()
	cell := func(v float64) int32 { return int32(math.Floor(v * worldSide)) }
	r.west, r.east = cell(box.x0), cell(box.x1)
	r.north, r.south = max(cell(box.y0), 0), min(cell(box.y1), worldSide-1)
	return r, nil
}

// Relate tells how a valid tile lies to the region. It does not allocate.
func (r *Region) Relate(t Tile) Relation {
	shift := (MaxZoom - t.Z) & 31
	x, y := int32(t.X), int32(t.Y)
	if y < r.north>>shift || y > r.south>>shift {
		return Outside
	}
	west, east, columns := r.west>>shift, r.east>>shift, int32(1)<<t.Z
	turns := 0.0
	switch {
	case west <= x && x <= east:
	case x+columns <= east:
		turns = 1
	case x-columns >= west:
		turns = -1
	default:
		return Outside
	}
	if r.shape == nil {
		return relateRuns(r.runs, t)
	}
	if t.Z == 0 {
		return Partial
	}
	tile := t.rect()
	tile.x0 += turns
	tile.x1 += turns
	return r.shape.relate(tile)
}

// Bounds returns at most four tiles of one zoom, as deep as possible, that
// hold all of the region between them. Each of them touches it.
func (r *Region) Bounds() []Tile {
	if r.shape == nil {
		return r.boundsOfRuns()
	}
	shift := 0
	for int64(r.east>>shift-r.west>>shift+1)*int64(r.south>>shift-r.north>>shift+1) > 4 {
		shift++
	}
	z := uint8(MaxZoom - shift)
	tiles := make([]Tile, 0, 4)
	for y := r.north >> shift; y <= r.south>>shift; y++ {
		for x := r.west >> shift; x <= r.east>>shift; x++ {
			if t := (Tile{uint32(x) & (1<<z - 1), uint32(y), z}); r.Relate(t) != Outside {
				tiles = append(tiles, t)
			}
		}
	}
	return tiles
}

// walk visits, in order, the largest tiles within t that are inside the region,
// and those at the zoom that are partly so. It ends when visit returns false.
func (r *Region) walk(t Tile, zoom uint8, visit func(Tile) bool) bool {
	relation := r.Relate(t)
	if relation == Outside {
		return true
	}
	if t.Z == zoom || relation == Inside && t.Z >= MinZoom {
		return visit(t)
	}
	for digit := range 4 {
		if !r.walk(t.Child(digit), zoom, visit) {
			return false
		}
	}
	return true
}
