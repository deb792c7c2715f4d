// Command generate writes the sample of `tilecast sensor`: a crossing at which
// one car waits at a red light, which is no hazard, and another breaks down.
package main

import (
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"strings"

	"github.com/tilecast/tilecast/pkg/geo"
)

var origin = geo.Position{Latitude: 44.4942, Longitude: 11.3467}

// waypoint is a time in seconds, and metres east and north.
type waypoint struct{ t, x, y float64 }

func main() {
	var features []string
	line := func(properties string, x1, y1, x2, y2 float64) {
		a, b := geo.Shift(origin, x1, y1), geo.Shift(origin, x2, y2)
		features = append(features, fmt.Sprintf(`{"type":"Feature","properties":{%s},"geometry":{"type":"LineString","coordinates":[[%.7f,%.7f],[%.7f,%.7f]]}}`,
			properties, a.Longitude, a.Latitude, b.Longitude, b.Latitude))
	}
	const lane = `"width":3.5`
	line(lane, -70, -1.75, 70, -1.75)
	line(lane, -70, -5.25, 70, -5.25)
	line(lane, 70, 1.75, -70, 1.75)
	line(lane, 1.75, -50, 1.75, 50)
	line(lane, -1.75, 50, -1.75, -50)
	line(`"kind":"crossing","width":3`, -5, -11, 5, -11)
	write("lanes.geojson", `{"type":"FeatureCollection","features":[`+"\n"+strings.Join(features, ",\n")+"\n]}\n")

	csv, rng := "track_id,timestamp_ms,agent_type,x,y\n", rand.New(rand.NewPCG(1, 1))
	track := func(id int, class string, way ...waypoint) {
		for i := 1; i < len(way); i++ {
			a, b := way[i-1], way[i]
			for ms := int(1000 * a.t); ms < int(1000*b.t); ms += 200 {
				share := (float64(ms)/1000 - a.t) / (b.t - a.t)
				csv += fmt.Sprintf("%d,%d,%s,%.2f,%.2f\n", id, ms, class, a.x+share*(b.x-a.x)+0.03*rng.NormFloat64(), a.y+share*(b.y-a.y)+0.03*rng.NormFloat64())
			}
		}
	}
	track(1, "car", waypoint{0, -40, -5.25}, waypoint{6, 25, -5.25}, waypoint{8, 33, -5.25}, waypoint{9, 35, -5.25},
		waypoint{40, 35, -5.25}, waypoint{42, 39, -5.25}, waypoint{46, 65, -5.25})
	track(2, "car", waypoint{0, 1.75, -48}, waypoint{3, 1.75, -24}, waypoint{6, 1.75, -17}, waypoint{38, 1.75, -17}, waypoint{40, 1.75, -13}, waypoint{47, 1.75, 45})
	track(3, "pedestrian", waypoint{12, -7, -11}, waypoint{23, 7, -11})
	track(4, "car", waypoint{8, 65, 1.75}, waypoint{19, -65, 1.75})
	track(5, "truck", waypoint{18, -65, -1.75}, waypoint{31, 65, -1.75})
	write("tracks.csv", csv)
}

func write(name, text string) {
	if err := os.WriteFile("examples/sensor/"+name, []byte(text), 0o644); err != nil {
		log.Fatal(err)
	}
}
