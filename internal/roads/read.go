package roads

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/paulmach/osm"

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
	ctx          context.Context
	file         io.ReaderAt
	size         int64
	pbf, gzipped bool
	// done counts the bytes read, in all of the passes.
	done, passes int64
}

// visitor takes a file's objects, each valid during the call only. Kinds whose function is nil are skipped.
type visitor struct {
	node     func(*osm.Node)
	way      func(*osm.Way)
	relation func(*osm.Relation)
}

var errCutShort = errors.New("it is cut short: download or copy it again")

var otherFormats = map[string]string{
	"BZh": "packed with bzip2", "PK\x03\x04": "a ZIP archive", "\xfd7zXZ": "packed with xz", "\x28\xb5\x2f\xfd": "packed with Zstandard",
	"\xff\xe0\x04o5": "in the o5m format", "{": "JSON", "version https://git-lfs": "a Git LFS pointer",
}

func (r *reader) detect() error {
	start := make([]byte, 32)
	n, err := r.file.ReadAt(start, 0)
	switch start = start[:n]; {
	case err != nil && !errors.Is(err, io.EOF):
		return err
	case n == 0:
		return errors.New("it is empty")
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		r.gzipped = true
	case bytes.HasPrefix(start, []byte{0, 0}) && bytes.Contains(start, []byte("OSMHeader")):
		r.pbf = true
		return checkBlocks(r.file, r.size)
	}
	for magic, format := range otherFormats {
		if bytes.HasPrefix(start, []byte(magic)) {
			return notOSM("it is " + format)
		}
	}
	return nil
}

func notOSM(reason string) error {
	return fmt.Errorf("not OpenStreetMap as .osm.pbf, .osm or .osm.gz: %s", reason)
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
	var first, second visitor
	var between func()
	switch {
	case r.Region != nil:
		first, between, second = visitor{node: node}, r.sortNodes, visitor{way: way, relation: r.addRestriction}
	case r.pbf:
		var wanted []osm.NodeID
		first = visitor{way: way, relation: r.addRestriction}
		between = func() { wanted = r.wantedNodes(); r.nodes = slices.Grow(r.nodes, len(wanted)) }
		second.node = func(n *osm.Node) {
			if _, ok := slices.BinarySearch(wanted, n.ID); ok {
				node(n)
			}
		}
	default: // XML is too slow to read twice, and takes far more bytes for a node than the builder does
		r.passes = 1
		err := r.scan(visitor{node, way, r.addRestriction})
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
func (r *reader) scan(v visitor) (err error) {
	var in io.Reader = bufio.NewReaderSize(progressReader{r, io.NewSectionReader(r.file, 0, r.size)}, 64<<10)
	if r.gzipped {
		in, err = gzip.NewReader(in)
	}
	if err == nil && r.pbf {
		err = scanPBF(r.ctx, in, v)
	} else if err == nil {
		err = scanXML(in, v)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return err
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
	if p.done += int64(n); p.Progress != nil {
		p.Progress(readingShare * float64(p.done) / float64(p.passes*p.size))
	}
	return n, err
}
