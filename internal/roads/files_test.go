package roads

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"math"
	"os"
	"testing"

	"github.com/paulmach/osm"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/testenv"
)

type xy = sketch.XY

var origin = geo.Position{Latitude: 44.4942, Longitude: 11.3467}

func read(t testing.TB, file []byte, opts Options) (*Graph, error) {
	return Read(t.Context(), bytes.NewReader(file), int64(len(file)), opts)
}

func mustRead(t testing.TB, file []byte) *Graph {
	t.Helper()
	g, err := read(t, file, Options{})
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func sharedMap(t testing.TB, name string) []byte {
	t.Helper()
	file, err := os.ReadFile(testenv.Shared(t, "maps/"+name+".osm.pbf"))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func gzipped(file []byte) []byte {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write(file)
	_ = w.Close()
	return b.Bytes()
}

// message is a protobuf message being written.
type message []byte

func (m message) bytes(field protowire.Number, value []byte) message {
	return protowire.AppendBytes(protowire.AppendTag(m, field, protowire.BytesType), value)
}

func (m message) number(field protowire.Number, value int) message {
	return protowire.AppendVarint(protowire.AppendTag(m, field, protowire.VarintType), uint64(value))
}

type deltas struct {
	packed []byte
	last   int64
}

func (d *deltas) add(n int64) { d.packed, d.last = binary.AppendVarint(d.packed, n-d.last), n }

func pbfBlob(kind string, blob message) []byte {
	header := message(nil).bytes(1, []byte(kind)).number(3, len(blob))
	return append(append(binary.BigEndian.AppendUint32(nil, uint32(len(header))), header...), blob...)
}

func pbfPacked(kind string, data message) []byte {
	var b bytes.Buffer
	w, _ := zlib.NewWriterLevel(&b, zlib.BestSpeed)
	_, _ = w.Write(data)
	_ = w.Close()
	return pbfBlob(kind, message(nil).number(2, len(data)).bytes(3, b.Bytes()))
}

func pbfHeader(features ...string) []byte {
	var header message
	for _, feature := range append(features, "OsmSchema-V0.6", "DenseNodes") {
		header = header.bytes(4, []byte(feature))
	}
	return pbfPacked("OSMHeader", header)
}

// pbfBlock writes objects as one block.
func pbfBlock(o *osm.OSM) []byte {
	table, numbers := message(nil).bytes(1, nil), map[string]uint64{"": 0}
	text := func(list []byte, s string) []byte {
		if _, ok := numbers[s]; !ok {
			numbers[s], table = uint64(len(numbers)), table.bytes(1, []byte(s))
		}
		return binary.AppendUvarint(list, numbers[s])
	}
	tagged := func(id int, tags osm.Tags) message {
		var keys, values []byte
		for _, tag := range tags {
			keys, values = text(keys, tag.Key), text(values, tag.Value)
		}
		return message(nil).number(1, id).bytes(2, keys).bytes(3, values)
	}
	var nodes, ways, relations message
	var ids, lats, lons deltas
	var tags []byte
	for _, n := range o.Nodes {
		ids.add(int64(n.ID))
		lats.add(int64(math.Round(n.Lat * 1e7)))
		lons.add(int64(math.Round(n.Lon * 1e7)))
		for _, tag := range n.Tags {
			tags = text(text(tags, tag.Key), tag.Value)
		}
		tags = append(tags, 0)
	}
	if len(o.Nodes) > 0 {
		nodes = nodes.bytes(2, message(nil).bytes(1, ids.packed).bytes(8, lats.packed).bytes(9, lons.packed).bytes(10, tags))
	}
	for _, w := range o.Ways {
		var refs deltas
		for _, n := range w.Nodes {
			refs.add(int64(n.ID))
		}
		ways = ways.bytes(3, tagged(int(w.ID), w.Tags).bytes(8, refs.packed))
	}
	for _, r := range o.Relations {
		var refs deltas
		var roles, types []byte
		for _, m := range r.Members {
			refs.add(m.Ref)
			roles, types = text(roles, m.Role), append(types, map[osm.Type]byte{osm.TypeWay: 1}[m.Type])
		}
		relations = relations.bytes(4, tagged(int(r.ID), r.Tags).bytes(8, roles).bytes(9, refs.packed).bytes(10, types))
	}
	return pbfPacked("OSMData", message(nil).bytes(1, table).bytes(2, nodes).bytes(2, ways).bytes(2, relations))
}

func pbf(m *sketch.Map) []byte {
	return append(append(pbfHeader(), pbfBlock(&osm.OSM{Nodes: m.Nodes})...), pbfBlock(&osm.OSM{Ways: m.Ways, Relations: m.Relations})...)
}

// restrict adds a turn restriction through a point, or through ways.
func restrict(m *sketch.Map, tags string, from osm.WayID, via any, to osm.WayID) {
	members := osm.Members{{Type: osm.TypeWay, Ref: int64(from), Role: "from"}, {Type: osm.TypeWay, Ref: int64(to), Role: "to"}}
	switch via := via.(type) {
	case xy:
		members = append(members, osm.Member{Type: osm.TypeNode, Ref: int64(m.Node(via).ID), Role: "via"})
	case osm.WayID:
		members = append(members, osm.Member{Type: osm.TypeWay, Ref: int64(via), Role: "via"})
	}
	m.Relations = append(m.Relations, &osm.Relation{ID: osm.RelationID(len(m.Relations) + 1), Members: members, Tags: sketch.Tags("type=restriction," + tags)})
}
