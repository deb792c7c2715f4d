package osmfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/paulmach/osm"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/tilecast/tilecast/test/testenv"
)

const junction = `<osm version="0.6">
<node id="1" lat="44.5" lon="-11.25"><tag k="barrier" v="bollard"/></node><node id="2" lat="-44.5000001" lon="11"/>
<way id="3"><nd ref="2"/><nd ref="1"/><nd ref="7"/><tag k="name" v="Główna"/></way>
<relation id="4"><member type="way" ref="3" role="from"/><member type="node" ref="1" role="via"/><tag k="type" v="restriction"/></relation></osm>`

// list describes each object in a line.
func list(file []byte) (lines []string, err error) {
	add := func(values ...any) { lines = append(lines, strings.TrimSpace(fmt.Sprintln(values...))) }
	err = Scan(bytes.NewReader(file), Visitor{
		Node: func(n *osm.Node) { add("node", n.ID, n.Lat, n.Lon, n.Tags) },
		Way:  func(w *osm.Way) { add("way", w.ID, w.Nodes.NodeIDs(), w.Tags) },
		Relation: func(r *osm.Relation) {
			add("relation", r.ID, r.Tags)
			for _, m := range r.Members {
				add("member", m.Type, m.Ref, m.Role)
			}
		},
	})
	return lines, err
}

func osmium(t testing.TB, input string, args ...string) []byte {
	t.Helper()
	command := exec.CommandContext(t.Context(), testenv.Program(t, "osmium"), args...)
	command.Stdin, command.Stderr = strings.NewReader(input), t.Output()
	file, err := command.Output()
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestEachFormThatOsmiumWritesReadsAlike(t *testing.T) {
	want := []string{
		"node 1 44.5 -11.25 [{barrier bollard}]", "node 2 -44.5000001 11 []", "way 3 [2 1 7] [{name Główna}]",
		"relation 4 [{type restriction}]", "member way 3 from", "member node 1 via",
	}
	for _, format := range []string{"osm", "osm.gz", "pbf", "pbf,pbf_dense_nodes=false", "pbf,pbf_compression=none", "pbf,add_metadata=false"} {
		if got, err := list(osmium(t, junction, "cat", "-F", "osm", "-f", format)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %q, %v", format, got, err)
		}
	}
	// Node 2 is now in the way alone, and node 7 still nowhere.
	want = slices.Insert(want, 2, "node 1 44.5 -11.25 []")
	for _, format := range []string{"osm", "pbf"} {
		if got, err := list(osmium(t, junction, "add-locations-to-ways", "--ignore-missing-nodes", "-F", "osm", "-f", format, "-")); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s with locations on ways: %q, %v", format, got, err)
		}
	}
}

func field(number protowire.Number, parts ...[]byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), slices.Concat(parts...))
}

func varint(number protowire.Number, value uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(nil, number, protowire.VarintType), value)
}

// rawFile wraps one uncompressed PrimitiveBlock.
func rawFile(block []byte) (file []byte) {
	for i, data := range [][]byte{nil, block} {
		blob := field(blobRaw, data)
		header := append(field(blobType, []byte([]string{"OSMHeader", "OSMData"}[i])), varint(blobSize, uint64(len(blob)))...)
		file = slices.Concat(binary.BigEndian.AppendUint32(file, uint32(len(header))), header, blob)
	}
	return file
}

func blockOf(kind protowire.Number, parts ...[]byte) []byte {
	return append(field(stringTable, field(1), field(1, []byte("a"))), field(primitiveGroup, field(kind, parts...))...)
}

// blocks holds what no common program writes, with its first object or its fault.
var blocks = map[string][]byte{
	"node 1 1.000002 -2.000002 [{a a}]": slices.Concat(
		blockOf(denseNodes, varint(ids, 2), varint(nodeLats, 4), varint(nodeLons, 3), field(denseTags, []byte{1, 1, 0})),
		varint(granularity, 1000), varint(latOffset, 1e9), varint(lonOffset, 1<<64-2e9)),
	"way 5 [1 2 3] []":         blockOf(way, varint(ids, 5), varint(wayNodes, 2), field(wayNodes, []byte{2, 2})),
	"lists differ in length":   blockOf(denseNodes, field(ids, []byte{2, 2}), varint(nodeLats, 4), varint(nodeLons, 3)),
	"a string is missing":      blockOf(way, varint(ids, 5), varint(keys, 1), varint(values, 2)),
	"half of a tag":            blockOf(way, varint(ids, 5), varint(keys, 1)),
	"lacks its id":             blockOf(relation),
	"member is of no known":    blockOf(relation, varint(ids, 5), varint(memberRoles, 1), varint(memberIDs, 2), varint(memberTypes, 3)),
	"a number is malformed":    blockOf(way, varint(ids, 5), field(wayNodes, []byte{0x80})),
	"(a field is malformed): ": blockOf(way, varint(ids, 5))[:10],
}

func TestUnusualAndDamagedBlocks(t *testing.T) {
	for want, block := range blocks {
		if lines, err := list(rawFile(block)); !strings.Contains(fmt.Sprint(lines, err), want) || (err == nil) != (len(lines) == 1) {
			t.Errorf("got %q, %v; want %s", lines, err, want)
		}
	}
}

// FuzzBlock checks that a block reads the same whichever kinds are asked for,
// that a fault is called damage, and that no part of the file passes for the whole.
func FuzzBlock(f *testing.F) {
	for _, block := range blocks {
		f.Add(block)
	}
	f.Fuzz(func(t *testing.T, block []byte) {
		file := rawFile(block)
		if _, err := list(file[:len(file)-1]); !errors.Is(err, ErrCutShort) {
			t.Errorf("without the last byte: %v", err)
		}
		all, err := list(file)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "block 2 of its PBF is damaged") {
				t.Error(err)
			}
			return
		}
		all = slices.DeleteFunc(all, func(line string) bool { return !strings.HasPrefix(line, "way ") })
		var ways []string
		err = Scan(bytes.NewReader(file), Visitor{Way: func(w *osm.Way) { ways = append(ways, fmt.Sprint("way ", w.ID, w.Nodes.NodeIDs(), w.Tags)) }})
		if err != nil || !slices.Equal(ways, all) {
			t.Errorf("alone, the ways are %q and not %q: %v", ways, all, err)
		}
	})
}
