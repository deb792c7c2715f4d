package geo_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	triangle = `{"type":"Polygon","coordinates":[[[11.32,44.5],[11.33,44.5],[11.33,44.51],[11.32,44.5]]]}`
	stretch  = `{"type":"LineString","coordinates":[[11.32,44.5],[11.33,44.51]],"width":30}`
)

// spellings maps what people write to what is written back.
var spellings = map[string]string{
	`{"Shape":"CIRCLE","radius":"200,5"}`:                                                                                      `{"shape":"circle","radius":200.5}`,
	`{"shape":"rectangle","a":5e2,"b":"20","azimuth":null}`:                                                                    `{"shape":"rectangle","a":500,"b":20,"azimuth":0}`,
	`{"type":"Ellipse","a":500,"b":20,"azimuth":-90}`:                                                                          `{"shape":"ellipse","a":500,"b":20,"azimuth":270}`,
	`{"type":"polygon","coordinates":[[["11.32",44.5,70],[11.33,44.5],[11.33,44.51]]]}`:                                        triangle,
	`{"type":"MultiPolygon","coordinates":[[[[11.32,44.5],[11.33,44.5],[11.33,44.51]]]]}`:                                      triangle,
	`{"type":"FeatureCollection","features":[{"type":"Feature","properties":{"width":3},"geometry":` + triangle + `}]}`:        triangle,
	`{"type":"Feature","properties":{"width":30},"geometry":{"type":"LineString","coordinates":[[11.32,44.5],[11.33,44.51]]}}`: stretch,
}

func TestAreaSpellings(t *testing.T) {
	for text, want := range spellings {
		area, err := geo.ParseArea(bologna, []byte(text))
		if got, _ := json.Marshal(area); err != nil || string(got) != want || area.Center != bologna {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
}

func TestAreaErrorsNameTheField(t *testing.T) {
	for text, want := range map[string]string{
		`200`:                                                      "not a JSON object",
		`{}`:                                                       "area.shape is missing",
		`{"shape":"square"}`:                                       `"square"`,
		`{"shape":"circle"}`:                                       "area.radius is missing",
		`{"shape":"circle","radius":0}`:                            "area.radius is 0",
		`{"shape":"circle","radius":"NaN"}`:                        "area.radius",
		`{"shape":"circle","radius":"1,500"}`:                      "area.radius",
		`{"shape":"circle","radius":1,"a":2}`:                      `unknown field "a"`,
		`{"shape":"circle","radius":1,"Radius":2}`:                 "twice",
		`{"shape":"ellipse","a":5,"b":-1}`:                         "area.b",
		`{"shape":"ellipse","a":5,"b":1,"azimuth":400}`:            "area.azimuth",
		`{"type":"Polygon","coordinates":[]}`:                      "empty",
		`{"type":"Polygon","coordinates":[[[1,1],[2,2],[1,1]]]}`:   "2 corners",
		`{"type":"Polygon","coordinates":[[1,1],[2,2],[1,2]]}`:     "area.coordinates[0][0]",
		`{"type":"Polygon","coordinates":[[[1,1],[2,2],[1,151]]]}`: "area.coordinates[0][2]",
		`{"type":"LineString","coordinates":[[1,1],[2,2]]}`:        "area.width is missing",
		`{"type":"LineString","coordinates":[[1,1]],"width":5}`:    "at least 2",
		`{"type":"MultiPolygon","coordinates":[[],[]]}`:            "2 parts",
	} {
		if _, err := geo.ParseArea(bologna, []byte(text)); err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, geo.ErrTooLarge) {
			t.Errorf("%s: %v, want %q", text, err, want)
		}
	}
	for _, text := range []string{
		`{"shape":"circle","radius":500001}`,
		`{"shape":"rectangle","a":400000,"b":400000}`,
		`{"type":"LineString","coordinates":[[1,1],[2,2]],"width":2001}`,
		`{"type":"Polygon","coordinates":[[[0,0],[120,0],[-120,1]]]}`,
		`{"type":"LineString","width":5,"coordinates":[` + strings.Repeat("[1,1],", geo.MaxVertices) + `[1,1]]}`,
	} {
		if _, err := geo.ParseArea(bologna, []byte(text)); !errors.Is(err, geo.ErrTooLarge) {
			t.Errorf("%.60s: %v", text, err)
		}
	}
}

func TestAxesFollowTheAzimuth(t *testing.T) {
	for _, shape := range []geo.Shape{geo.Rectangle, geo.Ellipse} {
		area := geo.Area{Shape: shape, Center: bologna, A: 1000, B: 100, Azimuth: 30}
		for bearing, reach := range map[float64]float64{30: 1000, 120: 100, 210: 1000, 300: 100} {
			if !area.Contains(geo.Destination(bologna, bearing, reach-0.01)) || area.Contains(geo.Destination(bologna, bearing, reach+0.01)) {
				t.Errorf("the %v does not end at %v m toward %v°", shape, reach, bearing)
			}
		}
	}
}

// Random points judge each shape's size, drawing, reach and enclosing shape by Contains.
func TestViewsOfAnAreaAgree(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, center := range []geo.Position{bologna, {Latitude: -16.8, Longitude: 179.999}, {Latitude: 80, Longitude: -180}} {
		for _, unit := range []float64{10, 1000} {
			at := func(east, north float64) geo.Position { return geo.Shift(center, east*unit, north*unit) }
			for shape := geo.Circle; shape <= geo.Road; shape++ {
				area := geo.Area{
					Shape: shape, Center: center, A: 8 * unit, B: 4 * unit, Azimuth: 70, Width: 2 * unit,
					Rings: [][]geo.Position{{at(-8, -8), at(8, -3), at(7, 8), at(-1, 4)}, {at(0, 0), at(3, 0), at(2, 3)}},
					Line:  []geo.Position{at(-8, -8), at(0, -2), at(8, 8)},
				}
				if err := area.Validate(); err != nil {
					t.Fatal(err)
				}
				enclosing, drawing, reach := area.Enclosing(), area.Geometry(), area.Reach(center)
				const samples = 10000
				inside, misdrawn := 0.0, 0
				for range samples {
					p := at(rng.Float64()*20-10, rng.Float64()*20-10)
					if area.Contains(p) {
						if inside++; !enclosing.Contains(p) || geo.Distance(center, p) > reach {
							t.Fatalf("%v at %v: %v is beyond %+v or %v m", shape, center, p, enclosing, reach)
						}
					}
					if polygon, ok := drawing.(orb.Polygon); ok {
						x := polygon[0][0].Lon() + math.Remainder(p.Longitude-polygon[0][0].Lon(), 360)
						if planar.PolygonContains(polygon, orb.Point{x, p.Latitude}) != area.Contains(p) {
							misdrawn++
						}
					}
				}
				size := inside / samples * 400 * unit * unit
				if math.Abs(area.SquareMetres()/size-1) > 0.08 || enclosing.SquareMetres() > 2.2*size || enclosing.Shape > geo.Ellipse || misdrawn > 25 {
					t.Errorf("%v at %v: %.0f m², sampled %.0f, enclosed in %.0f; %d points misdrawn", shape, center, area.SquareMetres(), size, enclosing.SquareMetres(), misdrawn)
				}
			}
		}
	}
}

func TestAnOutlineWithNoInsideIsRefused(t *testing.T) {
	const a, b, c, d = "[11.3,44.48]", "[11.34,44.48]", "[11.34,44.52]", "[11.3,44.52]"
	ring := func(corners ...string) string { return "[" + strings.Join(corners, ",") + "]" }
	for rings, refused := range map[string]bool{
		ring(a, b, c, d, a, d, c, b, a):                        true,
		ring(a, b, c, d) + "," + ring(d, c, b, a):              true,
		ring(a, b, c, d) + "," + ring(b, c, d, a):              true,
		ring(a, b, c) + "," + ring(a, b, "[11.3400001,44.52]"): true,
		ring(a, b, c, d) + "," + ring("[11.3001,44.4801]", "[11.3399,44.4801]", "[11.3399,44.5199]", "[11.3001,44.5199]"): false,
	} {
		_, err := geo.ParseArea(bologna, []byte(`{"type":"Polygon","coordinates":[`+rings+`]}`))
		if (err != nil) != refused || refused && !strings.Contains(err.Error(), "no inside") {
			t.Errorf("%s: %v", rings, err)
		}
	}
}

func TestACollectionOfLinesIsJoined(t *testing.T) {
	const collection = `{"type":"FeatureCollection","features":[
		{"type":"Feature","properties":{"width":30},"geometry":{"type":"LineString","coordinates":[[11.33,44.5],[11.34,44.5]]}},
		{"type":"Feature","properties":{"width":30},"geometry":{"type":"LineString","coordinates":[[11.32,44.5],[11.33,44.5]]}}]}`
	if road, err := geo.ParseArea(bologna, []byte(collection)); err != nil || road.Width != 30 || len(road.Line) != 3 || road.Line[0].Longitude != 11.32 {
		t.Errorf("%+v, %v", road, err)
	}
	if _, err := geo.ParseArea(bologna, []byte(strings.Replace(collection, "30", "40", 1))); err == nil || !strings.Contains(err.Error(), "one width") {
		t.Errorf("with two widths: %v", err)
	}
}

func FuzzParseArea(f *testing.F) {
	for text, plain := range spellings {
		f.Add([]byte(text))
		f.Add([]byte(plain))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		area, err := geo.ParseArea(bologna, data)
		if err != nil {
			return
		}
		text, err := json.Marshal(area)
		again := geo.Area{Center: bologna}
		if err != nil || json.Unmarshal(text, &again) != nil || !reflect.DeepEqual(area, again) {
			t.Fatalf("%+v is written as %s and read as %+v", area, text, again)
		}
		if e := area.Enclosing(); !(e.A > 0 && e.A < 2*geo.MaxReach) || e.Center.Validate() != nil {
			t.Fatalf("%s is enclosed in %+v", text, e)
		}
	})
}

// FuzzParseLine checks that a line has valid positions, and reads the same once it is a plain LineString.
func FuzzParseLine(f *testing.F) {
	f.Add([]byte(`{"type":"MultiLineString","coordinates":[[[11.33,44.5],[11.34,44.5]],[[11.32,44.5],[11.33,44.5]]]}`))
	f.Add([]byte(`{"type":"Feature","crs":{"properties":{"name":"EPSG:4326"}},"geometry":{"type":"LineString","coordinates":[[1,2,3],[1,2.1]]}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		line, err := geo.ParseLine("zone", data)
		if err != nil || len(line) == 0 {
			return
		}
		var pairs [][2]float64
		for _, p := range line {
			pairs = append(pairs, [2]float64{p.Longitude, p.Latitude})
		}
		text, _ := json.Marshal(map[string]any{"type": "LineString", "coordinates": pairs})
		if again, err := geo.ParseLine("zone", text); err != nil || !reflect.DeepEqual(again, line) {
			t.Fatalf("%s is read as %v: %v", text, again, err)
		}
	})
}

func ExampleArea_Enclosing() {
	road, err := geo.ParseArea(geo.Position{}, []byte(`{"type":"LineString","coordinates":[[11.32,44.5],[11.33,44.5]],"width":30}`))
	if err != nil {
		panic(err)
	}
	box := road.Enclosing()
	fmt.Println(box.Shape, box.A, box.B, box.Azimuth)
	// Output: rectangle 413 16 90
}
