package roads

import (
	"bytes"
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/paulmach/osm"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/tilecast/tilecast/internal/roads/osmfile"
	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

func TestTags(t *testing.T) {
	for tags, want := range map[string]string{
		"highway=residential":                                        "both",
		"highway=residential,oneway=yes":                             "forward",
		"highway=residential,oneway=true":                            "forward",
		"highway=residential,oneway=1":                               "forward",
		"highway=residential,oneway= Yes":                            "forward",
		"highway=residential,oneway=-1":                              "backward",
		"highway=residential,oneway=reverse":                         "backward",
		"highway=residential,oneway=alternating":                     "both",
		"highway=residential,oneway:bicycle=yes":                     "both",
		"highway=residential,oneway=no,oneway:motor_vehicle=yes":     "forward",
		"highway=residential,motor_vehicle:forward=no":               "backward",
		"highway=residential,vehicle:backward=no":                    "forward",
		"highway=motorway":                                           "forward",
		"highway=motorway_link":                                      "forward",
		"highway=motorway,oneway=no":                                 "both",
		"highway=motorway,oneway=reversible":                         "both",
		"highway=trunk_link":                                         "both",
		"highway=primary,junction=roundabout":                        "forward",
		"highway=primary,junction=circular":                          "forward",
		"highway=service,access=destination":                         "both",
		"highway=service,access=private":                             "",
		"highway=service,access=no,motorcar=yes":                     "both",
		"highway=service,motor_vehicle=no,access=yes":                "",
		"highway=service,motor_vehicle=agricultural;forestry":        "",
		"highway=service,motor_vehicle=agricultural;destination":     "both",
		"highway=service,service=emergency_access":                   "",
		"highway=service,area=yes":                                   "",
		"highway=track":                                              "",
		"highway=track,motor_vehicle=yes":                            "both",
		"highway=footway":                                            "",
		"highway=construction,construction=primary":                  "",
		"railway=rail":                                               "",
		"highway=residential,oneway=yes,motor_vehicle:forward=no":    "",
		"highway=residential,access=no,motor_vehicle:backward=yes":   "backward",
		"highway=residential,motor_vehicle:conditional=no @ (22-06)": "both",
	} {
		r, ok := ParseTags(sketch.Tags(tags))
		got := map[[2]bool]string{{true, true}: "both", {true, false}: "forward", {false, true}: "backward"}[[2]bool{r.Forward, r.Backward}]
		if got != want || ok != (want != "") {
			t.Errorf("%s: %q, %v; want %q", tags, got, ok, want)
		}
	}
	for tags, want := range map[string]bool{
		"highway=residential": true, "highway=primary": false, "highway=primary,maxspeed=50": true, "highway=primary,maxspeed=30 mph": true,
		"highway=primary,maxspeed=50 mph": false, "highway=primary,maxspeed=IT:urban": true, "highway=motorway,maxspeed=60": false,
		"highway=primary,maxspeed=50,zone:traffic=DE:rural": false, "highway=primary,lit=yes": true,
	} {
		if r, _ := ParseTags(sketch.Tags(tags)); r.Urban != want {
			t.Errorf("%s: urban is %v", tags, r.Urban)
		}
	}
}

func restrictedTown() *sketch.Map {
	m := sketch.Town(origin)
	m.Way("highway=residential,name=Rue de l'Église & <Co>", xy{450, 240}, xy{550, 240}, xy{650, 240})
	m.Node(xy{550, 240}).Tags = sketch.Tags("barrier=bollard")
	restrict(m, "restriction=no_left_turn", 3, xy{0, -120}, 7)
	return m
}

func TestEveryFormGivesTheSameGraph(t *testing.T) {
	m := restrictedTown()
	text := m.XML()
	want := mustRead(t, text)
	if s := want.Summary(); s.Ways != len(m.Ways) || s.Nodes != len(m.Nodes) || s.Restrictions != 1 || s.CutWays != 0 {
		t.Fatalf("%+v", s)
	}
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(bytes.Replace(text, []byte("UTF-8"), []byte("UTF-16"), 1))
	latin1, _ := charmap.ISO8859_1.NewEncoder().Bytes(bytes.Replace(text, []byte("UTF-8"), []byte("ISO-8859-1"), 1))
	lines := bytes.SplitAfter(text, []byte("\n"))
	head, nodes, rest := lines[:2], slices.Clone(lines[2:2+len(m.Nodes)]), lines[2+len(m.Nodes):len(lines)-2]
	slices.Reverse(nodes)
	deleted := `<way id="99" action="delete"><nd ref="1"/><nd ref="9"/><tag k="highway" v="primary"/></way><node id="1" visible="false"/></osm>`
	for name, file := range map[string][]byte{
		"PBF": pbf(m), "gzip": gzipped(text), "UTF-16": utf16, "Latin-1": latin1, "a byte-order mark": append([]byte("\xef\xbb\xbf"), text...),
		"ways before unsorted nodes": append(bytes.Join(slices.Concat(head, rest, nodes), nil), "</osm>"...),
		"gzipped PBF":                gzipped(pbf(m)), "decimal commas": bytes.ReplaceAll(text, []byte(`lat="44.`), []byte(`lat=" 44,`)),
		"Latin-1 saved again with a mark": append([]byte("\xef\xbb\xbf"), bytes.Replace(text, []byte("UTF-8"), []byte("ISO-8859-1"), 1)...),
		"deleted objects":                 bytes.Replace(text, []byte("</osm>"), []byte(deleted), 1),
	} {
		if got, err := read(t, file, Options{}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives another graph: %v", name, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	town := sketch.Town(origin)
	paths := sketch.New(origin)
	paths.Way("highway=footway", xy{0, 0}, xy{0, 10})
	damaged := pbf(town)
	damaged[len(damaged)-20] ^= 0xff
	edit := func(old, with string) []byte { return bytes.Replace(town.XML(), []byte(old), []byte(with), 1) }
	for want, file := range map[string][]byte{
		"it is empty":                         nil,
		`it starts with "lat,lon`:             []byte("lat,lon\n1,2\n"),
		"it is JSON":                          []byte(`{"elements":[]}`),
		"packed with bzip2":                   []byte("BZh91AY"),
		"root is <html>":                      []byte("<!DOCTYPE html><html><body>404</body></html>"),
		"root is <gpx>":                       gzipped([]byte("<gpx></gpx>")),
		"no roads that cars may drive":        paths.XML(),
		"has no roads":                        pbfHeader(),
		"lacks the nodes of its 13 roads":     append(pbfHeader(), pbfBlock(&osm.OSM{Ways: town.Ways})...),
		"block 3 of its PBF is damaged":       damaged,
		"unknown feature":                     pbfHeader("Teleport"),
		"history":                             pbfHeader("HistoricalInformation"),
		"lists differ in length":              append(pbfHeader(), pbfPacked("OSMData", message(nil).bytes(2, message(nil).bytes(1, []byte{8, 2})))...),
		"other than zlib":                     append(pbfHeader(), pbfBlob("OSMData", message(nil).bytes(7, []byte("zstd")))...),
		`line 3: lat of <node> is ""`:         edit(` lat=`, ` x=`),
		"node 1: latitude is 144":             edit(`lat="`, `lat="1`),
		`ref of <nd> is "x1"`:                 edit(`<nd ref="`, `<nd ref="x`),
		"line 4: <node> stands within <node>": edit(`</node>`, ``),
		"Query timed out":                     edit(`</osm>`, `<remark> runtime error: Query timed out </remark></osm>`),
	} {
		if _, err := read(t, file, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v; want %q", err, want)
		}
	}
}

func TestAFileCutAnywhereIsRefused(t *testing.T) {
	m := sketch.New(origin)
	m.Way("highway=primary,name=Główna", xy{0, 0}, xy{0, 100})
	for name, file := range map[string][]byte{"XML": bytes.TrimSpace(m.XML()), "gzip": gzipped(m.XML()), "PBF": pbf(m)} {
		for size := 16; size < len(file); size++ {
			// A PBF that ends between two blocks is a whole file, though of less.
			_, err := read(t, file[:size], Options{})
			if !errors.Is(err, osmfile.ErrCutShort) && (name != "PBF" || !errors.Is(err, errNoRoads)) {
				t.Errorf("%s cut at %d of %d: %v", name, size, len(file), err)
			}
		}
	}
}

func TestWaysAreCutWhereNodesAreMissing(t *testing.T) {
	m := sketch.New(origin)
	m.Way("highway=primary", xy{0, 0}, xy{100, 0}, xy{200, 500}, xy{300, 0}, xy{400, 0}, xy{500, 0})
	m.Nodes = slices.DeleteFunc(m.Nodes, func(n *osm.Node) bool { return n.ID == 3 || n.ID == 6 })
	g := mustRead(t, m.XML())
	if s := g.Summary(); s.CutWays != 1 || s.Ways != 1 || s.Nodes != 4 {
		t.Errorf("%+v", s)
	}
	wantEnds(t, approaches(t, g, m, xy{390, 0}, 90, 1000), xy{300, 0})
	if _, err := g.Match(Place{Position: m.At(xy{200, 0})}); !errors.Is(err, ErrNoRoad) {
		t.Errorf("in the gap: %v", err)
	}
}

func TestARegion(t *testing.T) {
	m := sketch.Town(origin)
	southWest, northEast := m.At(xy{-500, 50}), m.At(xy{100, 300})
	region, err := ParseRegion(southWest.String() + "," + northEast.String())
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range [][]byte{m.XML(), pbf(m)} {
		var shares []float64
		g, err := read(t, file, Options{Region: region, Progress: func(share float64) { shares = append(shares, share) }})
		if err != nil || g.Summary().Nodes != 4 || g.Summary().Ways != 4 {
			t.Fatalf("%+v, %v", g, err)
		}
		if !slices.IsSorted(shares) || shares[0] > 0.5 || shares[len(shares)-1] != 0.9 {
			t.Errorf("progress: %v", shares)
		}
		if _, err := read(t, file, Options{Region: &Region{11, 44, 12, 45}}); err == nil || !strings.Contains(err.Error(), "within the region") {
			t.Errorf("a region elsewhere: %v", err)
		}
	}
	for _, text := range []string{"1,2,3", "3,2,1,4", "1,2,3,x", "1,200,3,4"} {
		if _, err := ParseRegion(text); err == nil {
			t.Errorf("%s is taken", text)
		}
	}
}

func TestReadingEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, file := range [][]byte{sketch.Town(origin).XML(), pbf(sketch.Town(origin))} {
		if _, err := Read(ctx, bytes.NewReader(file), int64(len(file)), Options{}); !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	}
}

func FuzzRead(f *testing.F) {
	m := sketch.New(origin)
	restrict(m, "restriction=only_left_turn", m.Way("highway=primary", xy{0, 0}, xy{0, 90}), xy{0, 90}, m.Way("highway=motorway", xy{0, 90}, xy{-50, 90}, xy{0, 0}))
	for _, file := range [][]byte{m.XML(), gzipped(m.XML()), pbf(m)} {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		g, err := read(t, file, Options{})
		if err != nil {
			return
		}
		first, last := Place{Position: g.points[0].position()}, Place{Position: g.points[len(g.points)-1].position()}
		if match, err := g.Match(first); err == nil && len(g.Approaches(match, 500)) > maxTraces {
			t.Error("too many traces")
		}
		_, _ = g.Stretch(first, last)
		g.Lines(quadkey.At(first.Position, 14))
	})
}
