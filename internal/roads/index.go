package roads

import (
	"math"
	"slices"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// The spatial index is a grid of cells, 365 m from south to north. For each
// class it is a sorted list of which runs of segments touch which cell.
const (
	cellBits    = 15
	columnBits  = 17
	runBits     = 30
	runSegments = 16
)

// indexEntry is a cell's row and column, and then the first vertex of a run.
type indexEntry uint64

func newIndexEntry(row, column int, run int32) indexEntry {
	return indexEntry(row<<columnBits|column)<<runBits | indexEntry(run)
}

func (e indexEntry) run() int32 { return int32(e & (1<<runBits - 1)) }

func (p point) cell() (row, column int) {
	return int((int64(p.lat) + 90*unitsPerDegree) >> cellBits), int((int64(p.lon) + 180*unitsPerDegree) >> cellBits)
}

// runEnd returns the last vertex of the run that starts at v.
func (g *Graph) runEnd(v int32) int32 {
	end := v
	for end < v+runSegments && g.hasSegment(end) {
		end++
	}
	return end
}

func (g *Graph) buildIndex() {
	var cells []indexEntry
	for run := int32(0); int(run) < len(g.points); {
		end := g.runEnd(run)
		if end == run {
			run++
			continue
		}
		cells = cells[:0]
		for v := run; v < end; v++ {
			cells = appendCells(cells, g.points[v], g.points[v+1], run)
		}
		slices.Sort(cells)
		class := g.road(forwardArc(run)).Class
		g.index[class], run = append(g.index[class], slices.Compact(cells)...), end
	}
	for _, entries := range g.index {
		slices.Sort(entries)
	}
}

// appendCells appends the cells that a segment touches, and a few beside it.
func appendCells(cells []indexEntry, a, b point, run int32) []indexEntry {
	parts := 1 + int(plane{1, 1}.vector(a, b).length())>>(cellBits-1)
	row, column := a.cell()
	for i := 1; i <= parts; i++ {
		r, c := between(a, b, float64(i)/float64(parts)).cell()
		if cells = append(cells, newIndexEntry(r, c, run)); r != row || c != column || i == 1 {
			cells = append(cells, newIndexEntry(row, column, run), newIndexEntry(row, c, run), newIndexEntry(r, column, run))
		}
		row, column = r, c
	}
	return cells
}

// runsIn returns the runs of a class in the cells that a box touches. Its corners may lie either side of the antimeridian.
func (g *Graph) runsIn(class Class, southWest, northEast point) []int32 {
	south, west := southWest.cell()
	north, east := northEast.cell()
	spans := [][2]int{{west, east}}
	if southWest.lon > northEast.lon {
		spans = [][2]int{{west, 1<<columnBits - 2}, {0, east}}
	}
	var runs []int32
	entries := g.index[class]
	for row := south; row <= north; row++ {
		for _, span := range spans {
			i, _ := slices.BinarySearch(entries, newIndexEntry(row, span[0], 0))
			for end := newIndexEntry(row, span[1]+1, 0); i < len(entries) && entries[i] < end; i++ {
				runs = append(runs, entries[i].run())
			}
		}
	}
	slices.Sort(runs)
	return slices.Compact(runs)
}

// foot is the point of an arc that is nearest to some position.
type foot struct {
	arc arc
	// share is how far along the arc it lies, from 0 to 1, and offset its metres from the position.
	share, offset float64
}

func (f foot) reverse() foot { return foot{f.arc.reverse(), 1 - f.share, f.offset} }

func (g *Graph) pointOf(f foot) point {
	return between(g.points[f.arc.tail()], g.points[f.arc.head()], f.share)
}

// near returns a foot on each drivable arc within a radius.
func (g *Graph) near(p point, radius float64) []foot {
	pl := planeAt(p)
	corner := func(metres float64) point {
		at := p.position()
		return pointAt(geo.Position{
			Latitude:  max(-90, min(90, at.Latitude+metres/pl.north/unitsPerDegree)),
			Longitude: math.Remainder(at.Longitude+max(-90, min(90, metres/pl.east/unitsPerDegree)), 360),
		})
	}
	southWest, northEast := corner(-radius), corner(radius)
	var feet []foot
	for class := range classCount {
		for _, run := range g.runsIn(class, southWest, northEast) {
			for v, end := run, g.runEnd(run); v < end; v++ {
				along, to := g.vector(pl, forwardArc(v)), pl.vector(g.points[v], p)
				if along == (vector{}) {
					continue
				}
				f := foot{arc: forwardArc(v), share: max(0, min(1, to.dot(along)/along.dot(along)))}
				if f.offset = (vector{to.east - f.share*along.east, to.north - f.share*along.north}).length(); f.offset <= radius {
					feet = append(feet, f, f.reverse())
				}
			}
		}
	}
	return slices.DeleteFunc(feet, func(f foot) bool { return !g.drivable(f.arc) })
}

// Line is a piece of a road for drawing. On a one-way road it is in driving order.
type Line struct {
	Road   *Road
	Points []geo.Position
}

// maxTileRuns keeps the smaller classes off a tile that is full already.
const maxTileRuns = 20_000

// Lines returns the roads to draw on a tile, with some around it. The lower the zoom, the fewer classes there are.
func (g *Graph) Lines(tile quadkey.Tile) []Line {
	bound := tile.Bound().Pad(tile.Bound().Right()/16 - tile.Bound().Left()/16) // for the width of a road just outside
	southWest := pointAt(geo.Position{Latitude: max(bound.Bottom(), -90), Longitude: max(bound.Left(), -180)})
	northEast := pointAt(geo.Position{Latitude: min(bound.Top(), 90), Longitude: min(bound.Right(), 180)})
	var lines []Line
	room := maxTileRuns
	for class := Motorway; class < classCount && classes[class].minZoom <= int(tile.Z); class++ {
		runs := g.runsIn(class, southWest, northEast)
		if room -= len(runs); room < 0 {
			break
		}
		for i := 0; i < len(runs); i++ {
			first, end := runs[i], g.runEnd(runs[i])
			for ; i+1 < len(runs) && runs[i+1] == end; i++ {
				end = g.runEnd(end)
			}
			line := Line{g.road(forwardArc(first)), positions(slices.Clone(g.points[first : end+1]))}
			if !line.Road.Forward {
				slices.Reverse(line.Points)
			}
			if len(line.Points) > 1 {
				lines = append(lines, line)
			}
		}
	}
	return lines
}
