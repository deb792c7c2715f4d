package lanes

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/testenv"
)

var origin = geo.Position{Latitude: 44.5, Longitude: 11.3}

// osmText writes nodes given as id, x and y in turn, and then the rest.
func osmText(rest string, nodes ...float64) string {
	text := `<?xml version="1.0" encoding="UTF-8"?>` + "\n<osm>\n"
	for ; len(nodes) > 0; nodes = nodes[3:] {
		p := geo.Shift(origin, nodes[1], nodes[2])
		text += fmt.Sprintf(`<node id="%.0f" lat="%.8f" lon="%.8f"/>`+"\n", nodes[0], p.Latitude, p.Longitude)
	}
	return text + rest + "</osm>"
}

func tags(list string) (text string) {
	for tag := range strings.FieldsSeq(list) {
		k, v, _ := strings.Cut(tag, "=")
		text += fmt.Sprintf(`<tag k=%q v=%q/>`, k, v)
	}
	return text
}

func way(id int, list string, nodes ...int) string {
	text := fmt.Sprintf(`<way id="%d">`, id)
	for _, n := range nodes {
		text += fmt.Sprintf(`<nd ref="%d"/>`, n)
	}
	return text + tags(list) + "</way>\n"
}

func lanelet(left, right int, list string) string {
	return fmt.Sprintf(`<relation id="9"><member ref="%d" role="left"/><member ref="%d" role="right"/>%s</relation>`, left, right, tags("type=lanelet "+list))
}

func drawn(properties string, xy ...float64) string {
	var pairs []string
	for ; len(xy) > 0; xy = xy[2:] {
		p := geo.Shift(origin, xy[0], xy[1])
		pairs = append(pairs, fmt.Sprintf("[%.8f,%.8f]", p.Longitude, p.Latitude))
	}
	return fmt.Sprintf(`{"type":"Feature","properties":{%s},"geometry":{"type":"LineString","coordinates":[%s]}}`, properties, strings.Join(pairs, ","))
}

func collection(features ...string) string {
	return `{"type":"FeatureCollection","features":[` + strings.Join(features, ",\n") + "]}"
}

// at lists the carriageway's directions and roles at a point.
func at(m *Map, x, y float64) string {
	var found []string
	for _, s := range m.Near(Point{x, y}) {
		text := fmt.Sprintf("%d %s", int(s.Direction.Bearing()+0.5)%360, []string{"open", "approach", "junction"}[s.Role])
		if s.Lane.Kind == Motorway {
			text += " motorway"
		}
		if along := s.Direction.Dot(Point{x, y}.Sub(s.Start)); s.Lane.Carriageway() && s.Outside(Point{x, y}) <= 0 && along >= 0 && along < s.Length {
			found = append(found, text)
		}
	}
	return strings.Join(found, ", ")
}

var (
	strip   = []float64{1, -50, 1.75, 2, 50, 1.75, 3, -50, -1.75, 4, 50, -1.75}
	cross   = []float64{1, -200, 0, 2, 0, 0, 3, 200, 0, 4, 0, -200, 5, 0, 200}
	east    = drawn("", -200, 0, 200, 0)
	samples = []struct {
		name, text string
		x, y       float64
		want       string
	}{
		{"lanelet", osmText(way(1, "", 1, 2)+way(2, "", 3, 4)+lanelet(1, 2, ""), strip...), 1, 1, "90 open"},
		{"stored backwards", osmText(way(1, "", 2, 1)+way(2, "", 4, 3)+lanelet(1, 2, ""), strip...), 1, 1, "90 open"},
		{"one bound backwards", osmText(way(1, "", 2, 1)+way(2, "", 3, 4)+lanelet(1, 2, "subtype=highway"), strip...), 1, 1, "90 open motorway"},
		{"left is south", osmText(way(1, "", 1, 2)+way(2, "", 3, 4)+lanelet(2, 1, ""), strip...), 1, 1, "270 open"},
		{"two-way lanelet", osmText(way(1, "", 1, 2)+way(2, "", 3, 4)+lanelet(1, 2, "one_way=no"), strip...), 1, 1, "90 open, 270 open"},
		{"stop line", osmText(way(1, "", 1, 2)+way(2, "", 3, 4)+way(3, "type=stop_line", 2, 4)+lanelet(1, 2, ""), strip...), 1, 1, "90 approach"},
		{"beside it", osmText(way(1, "", 1, 2)+way(2, "", 3, 4)+lanelet(1, 2, ""), strip...), 1, 2, ""},
		{"streets cross", osmText(way(1, "highway=primary", 1, 2, 3)+way(2, "highway=residential", 4, 2, 5), cross...), 31, 2, "90 open, 270 approach"},
		{"oneway=-1", osmText(way(1, "highway=primary oneway=-1", 1, 2, 3), cross...), 31, 2, "270 open"},
		{"a bridge", osmText(way(1, "highway=primary oneway=yes", 1, 3)+way(2, "highway=primary bridge=yes", 4, 5), cross...), -21, 0, "90 open"},
		{"a motorway", osmText(way(1, "highway=motorway", 1, 3)+way(2, "highway=primary", 4, 5), cross...), -21, 0, "90 open motorway"},
		{"a footway", osmText(way(1, "highway=primary", 1, 3)+way(2, "highway=footway", 4, 5), cross...), 0, 31, ""},
		{"a mid-block crossing", osmText(way(1, "highway=primary oneway=yes", 1, 3)+way(2, "highway=footway footway=crossing", 4, 5), cross...), -11, 0, "90 approach"},
		{"a way that is cut off", osmText(way(1, "highway=motorway", 77, 1, 3, 78), cross...), 1, 0, "90 open motorway"},
		{"a drawn line", east, 1, 1.5, "90 open"},
		{"its width", drawn(`"Width":"2,5 m"`, -200, 0, 200, 0), 1, 1.5, ""},
		{"its width in centimetres", drawn(`"lane_width_cm":250`, -200, 0, 200, 0), 1, 1.5, ""},
		{"its width in feet", drawn(`"width":"16 ft"`, -200, 0, 200, 0), 1, 2.3, "90 open"},
		{"no width", drawn(`"width":NaN,"layer":"n/a",`, -200, 0, 200, 0), 1, 1.5, "90 open"},
		{"drawn against the traffic", drawn(`"oneway":-1`, -200, 0, 200, 0), 1, 0, "270 open"},
		{"drawn for both ways", drawn(`"One_Way":"No"`, -200, 0, 200, 0), 1, 0, "90 open, 270 open"},
		{"from a shapefile", drawn(`"oneway":"B"`, -200, 0, 200, 0), 1, 0, "90 open, 270 open"},
		{"exported from OpenStreetMap", drawn(`"highway":"primary"`, -200, 0, 200, 0), 1, 3, "90 open, 270 open"},
		{"a sequence", "// exported\n\x1e" + drawn("", 0, 90, 9, 90) + "\n\x1e" + east, 1, 0, "90 open"},
		{"a line drawn twice", collection(east, east), 1, 0, "90 open, 90 open"},
		{"a line in parts", collection(drawn("", 10, 0, 200, 0), drawn("", -200, 0, 10, 0)), 1, 0, "90 open"},
		{"a deleted way", osmText(way(1, "highway=motorway", 1, 3)+strings.Replace(way(2, "highway=motorway", 3, 1), ">", ` visible="false">`, 1), cross...), 1, 0, "90 open motorway"},
		{"Autoware's metres", `<osm><node id="1" lat="" lon="">` + tags("local_x=-50 local_y=0") + `</node><node id="2" lat="" lon="">` + tags("local_x=50 local_y=0") + "</node>" +
			way(1, "highway=motorway", 1, 2) + "</osm>", 1, 0, "90 open motorway"},
		{"lines cross", collection(east, drawn("", 0, -50, 0, 50)), 0.5, 0.5, "90 junction, 0 junction"},
		{"only the arms are drawn", collection(drawn("", -90, 0, -10, 0), drawn("", 10, 0, 90, 0)), -21, 0, "90 approach"},
		{"and the exit", collection(drawn("", -90, 0, -10, 0), drawn("", 10, 0, 90, 0)), 21, 0, "90 open"},
		{"a slip road gives way", collection(east, drawn("", -60, -20, 0, 0)), -30, -10.1, "72 approach"},
		{"the road that it joins does not", collection(east, drawn("", -60, -20, 0, 0)), -31, 0, "90 open"},
		{"a T-junction's top may have signals", collection(east, drawn("", 0, -60, 0, 0)), -21, 0, "90 approach"},
		{"a drawn stop line", collection(east, drawn(`"kind":"stop"`, 20, -2, 20, 2)), 1, 0, "90 approach"},
		{"a cycle lane", collection(east, drawn(`"kind":"cycleway"`, 200, 5, -200, 5)), 1, 5, ""},
	}
)

func TestMaps(t *testing.T) {
	for _, c := range samples {
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.Replace(c.text, "UTF-8", "UTF-16", 1))
		for _, text := range []string{c.text, wide, "\uFEFF" + strings.ReplaceAll(c.text, "\n", "\r\n")} {
			m, err := Read(strings.NewReader(text), origin, func(err error) { t.Errorf("%s: %v", c.name, err) })
			if err != nil {
				t.Errorf("%s: %v", c.name, err)
			} else if got := at(m, c.x, c.y); got != c.want {
				t.Errorf("%s: %q, want %q", c.name, got, c.want)
			}
		}
	}
}

func TestADeclaredEncodingIsRead(t *testing.T) {
	text := strings.Replace(osmText(way(1, "highway=motorway name=NAME", 1, 3), cross...), "UTF-8", "ISO-8859-1", 1)
	if _, err := Read(strings.NewReader(strings.Replace(text, "NAME", "Stra\xdfe", 1)), origin, nil); err != nil {
		t.Error(err)
	}
}

func TestBadMapsAreRefused(t *testing.T) {
	bounds := way(1, "", 1, 2) + way(2, "", 3, 4)
	for text, want := range map[string]string{
		"id,x,y\n":                            "not lanelet2",
		"<gpx/>":                              "not lanelet2",
		samples[0].text[:200]:                 "cut short",
		east[:40] + "\n}}]":                   "line 2",
		drawn("", 9000, 0, 9100, 0):           "the origin is wrong",
		drawn(`"width":350`, 0, 0, 9, 0):      "feature 1: the width",
		drawn(`"oneway":"maybe"`, 0, 0, 9, 0): "feature 1: oneway is",
		east[:40]:                             "cut short",
		drawn(`"kind":"raod"`, 0, 0, 9, 0):    "the kind is",
		`{"type":"Polygon","coordinates":[]}`: "no lane for motor traffic",
		`{"type":"LineString","coordinates":[[458000,5428000],[458010,5428000]]}`:                                    "latitude",
		`{"features":[{"crs":{"properties":{"name":"EPSG:4265"}},"geometry":{"type":"Point","coordinates":[1,2]}}]}`: "EPSG:4265",
		`{"type":"FeatureCollection","crs":{"properties":{"name":"EPSG:25832"}},"features":[]}`:                      "EPSG:25832",
		osmText(bounds+lanelet(1, 2, "subtype=crosswalk"), strip...):                                                 "no lane for motor traffic",
		osmText(bounds+lanelet(1, 2, "subtype=bicycle_lane"), strip...):                                              "no lane for motor traffic",
		osmText(bounds+lanelet(1, 2, "participant:pedestrian=yes"), strip...):                                        "no lane for motor traffic",
		osmText(bounds+lanelet(1, 3, ""), strip...):                                                                  "no lane for motor traffic",
	} {
		if _, err := Read(strings.NewReader(text), origin, func(error) {}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: want %q, got %v", text, want, err)
		}
	}
}

func TestARealExtract(t *testing.T) {
	m, err := Load(testenv.Shared(t, "maps/north-bayreuth.osm.pbf"), geo.Position{Latitude: 50.0, Longitude: 11.6}, func(err error) { t.Error(err) })
	if err != nil {
		t.Fatal(err)
	}
	roles := map[Kind]map[Role]int{Motorway: {}, Road: {}}
	for _, s := range m.Segments {
		if s.Lane.Carriageway() && !s.Lane.Ramp {
			roles[s.Lane.Kind][s.Role]++
		}
	}
	if roles[Motorway][Open] < 100 || roles[Motorway][Junction] > 0 || len(roles[Road]) != 3 {
		t.Error(roles)
	}
}

func FuzzRead(f *testing.F) {
	for _, c := range samples {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if m, err := Read(strings.NewReader(text), origin, func(error) {}); err == nil {
			for _, s := range m.Segments {
				if !(s.Length > 0 && s.HalfWidth >= 0) {
					t.Fatalf("%+v", s)
				}
			}
		}
	})
}
