package roads

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/internal/roads/osmfile"
	"github.com/tilecast/tilecast/pkg/geo"
)

// Region is a box. West lies east of East in one that spans the antimeridian.
type Region struct{ South, West, North, East float64 }

// ParseRegion reads "SOUTH,WEST,NORTH,EAST" in degrees.
func ParseRegion(s string) (*Region, error) {
	parts := strings.Split(s, ",")
	if len(parts) != 4 {
		return nil, fmt.Errorf("%.60q is no box: want SOUTH,WEST,NORTH,EAST in degrees, such as 49.9,11.4,50.1,11.7", s)
	}
	southWest, err1 := geo.ParsePosition(parts[0], parts[1])
	northEast, err2 := geo.ParsePosition(parts[2], parts[3])
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	if southWest.Latitude >= northEast.Latitude {
		return nil, fmt.Errorf("south is %g and north is %g: want SOUTH,WEST,NORTH,EAST", southWest.Latitude, northEast.Latitude)
	}
	return &Region{southWest.Latitude, southWest.Longitude, northEast.Latitude, northEast.Longitude}, nil
}

func (r *Region) contains(p geo.Position) bool {
	if p.Latitude < r.South || p.Latitude > r.North {
		return false
	}
	if r.West > r.East {
		return p.Longitude >= r.West || p.Longitude <= r.East
	}
	return p.Longitude >= r.West && p.Longitude <= r.East
}

// Options say how to read a map.
type Options struct {
	// Region, where set, is the part to keep. Roads end at their last node inside it.
	Region *Region
	// Progress, where set, is told the share of the work that is done, from any goroutine.
	Progress func(share float64)
}

// Read makes the graph of an OpenStreetMap file: PBF, XML or gzipped XML, whatever its name says.
func Read(ctx context.Context, file io.ReaderAt, size int64, opts Options) (*Graph, error) {
	r := &reader{builder: newBuilder(), ctx: ctx, file: file, size: size, Options: opts}
	if err := r.detect(); err != nil {
		return nil, err
	}
	if err := r.collect(); err != nil {
		return nil, err
	}
	g, err := r.finish()
	if err != nil && opts.Region != nil && len(r.ways) == 0 {
		return nil, fmt.Errorf("%w within the region: is that SOUTH,WEST,NORTH,EAST?", errNoRoads)
	}
	return g, err
}

type reader struct {
	*builder
	Options
	ctx  context.Context
	file io.ReaderAt
	size int64
	pbf  bool
	// done counts the bytes read, in all of the passes.
	done, passes int64
}

// detect refuses a PBF that is cut short before the long reading starts.
func (r *reader) detect() error {
	start := make([]byte, osmfile.StartBytes)
	n, _ := r.file.ReadAt(start, 0) // an error comes again with the next read
	if r.pbf = osmfile.IsPBF(start[:n]); r.pbf {
		return osmfile.CheckPBF(r.file, r.size)
	}
	return nil
}

// collect fills the builder. Most of a map's nodes are of no road, so where it can it holds only some.
func (r *reader) collect() error {
	var misplaced error
	node := func(n *osm.Node) {
		p := geo.Position{Latitude: n.Lat, Longitude: n.Lon}
		if err := p.Validate(); err != nil {
			misplaced = fmt.Errorf("node %d: %w", n.ID, err)
		} else if r.Region == nil || r.Region.contains(p) {
			r.addNode(n.ID, p, n.Tags)
		}
	}
	way := func(w *osm.Way) {
		road, ok := ParseTags(w.Tags)
		if ok && (r.Region == nil || slices.ContainsFunc(w.Nodes, func(n osm.WayNode) bool { _, in := r.findNode(n.ID); return in })) {
			r.addWay(w, road)
		}
	}
	var first, second osmfile.Visitor
	var between func()
	switch {
	case r.Region != nil:
		first, between, second = osmfile.Visitor{Node: node}, r.sortNodes, osmfile.Visitor{Way: way, Relation: r.addRestriction}
	case r.pbf:
		var wanted []osm.NodeID
		first = osmfile.Visitor{Way: way, Relation: r.addRestriction}
		between = func() { wanted = r.wantedNodes(); r.nodes = slices.Grow(r.nodes, len(wanted)) }
		second.Node = func(n *osm.Node) {
			if _, ok := slices.BinarySearch(wanted, n.ID); ok {
				node(n)
			}
		}
	default: // XML is too slow to read twice, and takes far more bytes for a node than the builder does
		r.passes = 1
		err := r.scan(osmfile.Visitor{Node: node, Way: way, Relation: r.addRestriction})
		return errors.Join(err, misplaced)
	}
	r.passes = 2
	if err := r.scan(first); err != nil {
		return err
	}
	between()
	err := r.scan(second)
	return errors.Join(err, misplaced)
}

// scan passes once over the file.
func (r *reader) scan(v osmfile.Visitor) error {
	return osmfile.Scan(progressReader{r, io.NewSectionReader(r.file, 0, r.size)}, v)
}

// progressReader reports what is read, and fails once the context has ended.
type progressReader struct {
	*reader
	in io.Reader
}

func (p progressReader) Read(b []byte) (int, error) {
	const readingShare = 0.9 // the rest is for making the graph
	if err := p.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := p.in.Read(b)
	if p.done += int64(n); n > 0 && p.Progress != nil {
		p.Progress(readingShare * float64(p.done) / float64(p.passes*p.size))
	}
	return n, err
}
