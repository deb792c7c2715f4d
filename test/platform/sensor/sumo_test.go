//go:build platform

// Package sensor_test scores `tilecast sensor` on recordings and on SUMO's traffic. `make sensor-figures` prints the figures of docs/sensor.md.
package sensor_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
	"github.com/tilecast/tilecast/pkg/geo"
)

var (
	hours = flag.Float64("hours", 0.84, "simulated hours of each scenario")
	seed  = flag.Uint64("seed", 1, "seed of the traffic, the incidents and the sensor's faults")
)

// incidentEvery is in seconds.
const incidentEvery = 300.0

// incident is something that must be found. SUMO drives the vehicles that stop,
// and the jams. The others move in a straight line, and the traffic ignores them.
type incident struct {
	name       string
	kind       detect.Kind
	begin, end float64
	// body is where it begins, if it is not SUMO's.
	body
	velocity lanes.Point

	// inView is when it began within the sensor's reach, and found when its first alarm came.
	inView, found float64
	alarms        int
}

func seeded(each func(i int, begin float64, rng *rand.Rand) *incident) (list []*incident) {
	rng := rand.New(rand.NewPCG(*seed, 1))
	for i := 0; float64(i+1)*incidentEvery <= *hours*3600; i++ {
		begin := float64(i)*incidentEvery + 20 + 30*rng.Float64()
		in := each(i, begin, rng)
		in.id = fmt.Sprint("incident", i)
		list = append(list, in)
	}
	return list
}

func added(name string, kind detect.Kind, class frame.Class, begin, seconds float64, at, velocity lanes.Point) *incident {
	return &incident{name: name, kind: kind, begin: begin, end: begin + seconds, body: body{class: class, at: at, speed: velocity.Length()}, velocity: velocity}
}

func stopping(i int, begin float64, route, lane string, position, seconds float64) string {
	return fmt.Sprintf(`<vehicle id="incident%d" type="car" depart="%.0f" departLane="best" departSpeed="max"><route edges=%q/><stop lane=%q endPos="%.0f" duration="%.0f"/></vehicle>`+"\n",
		i, begin, route, lane, position, seconds)
}

func TestMotorway(t *testing.T) {
	t.Parallel()
	s := scenario{
		seconds: *hours * 3600,
		nodes:   `<node id="a" x="-450" y="-1"/><node id="b" x="200" y="-1"/><node id="c" x="260" y="-1"/><node id="d" x="200" y="1"/><node id="e" x="-200" y="1"/>`,
		edges: `<edge id="east" from="a" to="b" numLanes="2" speed="33" width="3.6"/><edge id="beyond" from="b" to="c" numLanes="2" speed="33" width="3.6"/>
			<edge id="west" from="d" to="e" numLanes="2" speed="33" width="3.6"/>`,
		routes: `<flow id="e" type="mix" from="east" to="beyond" end="1e6" period="exp(0.42)" departLane="free" departSpeed="max"/>
			<flow id="w" type="mix" from="west" to="west" end="1e6" period="exp(0.3)" departLane="free" departSpeed="max"/>`,
	}
	var signs string
	list := seeded(func(i int, begin float64, rng *rand.Rand) *incident {
		lane := rng.IntN(2)
		at := lanes.Point{X: 200*rng.Float64() - 100, Y: -6.4 + 3.6*float64(lane)}
		switch i % 10 {
		case 1, 5:
			return added("wrong-way driver", detect.WrongWay, frame.Car, begin, 25, lanes.Point{X: 160, Y: at.Y}, lanes.Point{X: -14 - 20*rng.Float64()})
		case 3:
			if i%20 == 3 {
				return added("cyclist or animal", detect.Person, frame.Cyclist, begin, 20, at.Scale(0.5).Add(lanes.Point{Y: at.Y / 2}), lanes.Point{X: 4})
			}
			return added("cyclist or animal", detect.Animal, frame.Animal, begin, 20, at, lanes.Point{X: 1})
		case 7:
			return added("obstacle", detect.Obstacle, frame.Obstacle, begin, 60, at, lanes.Point{})
		case 8: // the road is blocked out of sight, opens for a moment, and is blocked again
			signs += fmt.Sprintf(`<step time="%.0f" speed="0.1"/><step time="%.0f" speed="33"/><step time="%.0f" speed="0.1"/><step time="%.0f" speed="33"/>`, begin, begin+90, begin+105, begin+140)
			return &incident{name: "end of a queue", kind: detect.QueueEnd, begin: begin, end: begin + incidentEvery}
		}
		s.routes += stopping(i, begin, "east beyond", fmt.Sprint("east_", lane), 450+at.X, 30+90*rng.Float64())
		return &incident{name: "stopped vehicle", kind: detect.Stopped}
	})
	s.additional = `<variableSpeedSign id="jam" lanes="beyond_0 beyond_1">` + signs + `</variableSpeedSign>`
	dir := s.simulate(t)
	m, err := lanes.New(netLanes(t, dir, lanes.Motorway), nil)
	must(t, err)
	score(t, dir, newLidar(lanes.Point{Y: -14}, 150), list, &trial{name: "motorway", lanes: m, within: map[string]float64{"stopped vehicle": 10, "wrong-way driver": 2}})
}

func TestCrossing(t *testing.T) {
	t.Parallel()
	const armMetres = 140
	s := scenario{
		seconds: *hours * 3600, nodes: `<node id="x" x="0" y="0" type="traffic_light"/>`,
		netOptions: []string{"--sidewalks.guess", "--crossings.guess", "--tls.cycle.time", "110"},
	}
	bearings := []float64{10, 95, 190, 285}
	for i, bearing := range bearings {
		end := lanes.Toward(bearing).Scale(armMetres)
		s.nodes += fmt.Sprintf(`<node id="n%d" x="%.2f" y="%.2f"/>`, i, end.X, end.Y)
		s.edges += fmt.Sprintf(`<edge id="in%d" from="n%[1]d" to="x" numLanes="2" speed="13.8"/><edge id="out%[1]d" from="x" to="n%[1]d" numLanes="2" speed="13.8"/>`, i)
		for turn, rate := range []float64{0.015, 0.055, 0.02} { // left, straight on, right
			s.routes += fmt.Sprintf(`<flow id="f%d%d" type="mix" from="in%[1]d" to="out%[3]d" end="1e6" period="exp(%[4]v)" departLane="best" departSpeed="max"/>`, i, turn, (i+turn+1)%4, rate)
		}
		s.routes += fmt.Sprintf(`<flow id="b%d" type="bike" from="in%[1]d" to="out%d" end="1e6" period="exp(0.004)"/>
			<personFlow id="p%[1]d" begin="0" end="%[3]v" probability="0.01" departPos="100"><walk from="in%[1]d" to="out%[2]d" arrivalPos="25"/></personFlow>`, i, (i+2)%4, s.seconds)
	}
	list := seeded(func(i int, begin float64, rng *rand.Rand) *incident {
		arm, lane := rng.IntN(4), rng.IntN(2)
		out := lanes.Toward(bearings[arm])
		exit := func(metres float64) lanes.Point {
			return out.Scale(metres).Sub(out.Left().Scale(4.8 - 3.2*float64(lane)))
		}
		route := fmt.Sprintf("in%d out%d", (arm+2)%4, arm)
		switch i % 10 {
		case 1, 5:
			return added("wrong-way driver", detect.WrongWay, frame.Car, begin, 6, exit(62), out.Scale(-5-3*rng.Float64()))
		case 3:
			return added("person in a lane", detect.Person, frame.Pedestrian, begin, 20, exit(28), out.Scale(1.2))
		case 7:
			return added("obstacle", detect.Obstacle, frame.Obstacle, begin, 60, exit(40), lanes.Point{})
		case 2, 8:
			s.routes += stopping(i, begin, route, fmt.Sprintf("in%d_%d", (arm+2)%4, lane+1), 90+30*rng.Float64(), 200)
			return &incident{name: "stopped on an approach", kind: detect.Stopped}
		}
		s.routes += stopping(i, begin, route, fmt.Sprintf("out%d_%d", arm, lane+1), 12+33*rng.Float64(), 40+60*rng.Float64())
		return &incident{name: "stopped in an exit lane", kind: detect.Stopped}
	})
	dir := s.simulate(t)
	all := netLanes(t, dir, lanes.Road)
	full, err := lanes.New(all, nil)
	must(t, err)
	bare, err := lanes.New(slices.DeleteFunc(slices.Clone(all), func(l lanes.Lane) bool { return !l.Carriageway() }), nil)
	must(t, err)
	osm := `<osm><node id="9" lat="0" lon="0"><tag k="highway" v="traffic_signals"/></node>`
	for i, bearing := range bearings {
		crossing, end := geo.Destination(geo.Position{}, bearing, 10), geo.Destination(geo.Position{}, bearing, armMetres)
		osm += fmt.Sprintf(`<node id="1%d" lat="%.8f" lon="%.8f"><tag k="highway" v="crossing"/></node><node id="2%[1]d" lat="%.8[4]f" lon="%.8[5]f"/>
			<way id="%[1]d"><nd ref="9"/><nd ref="1%[1]d"/><nd ref="2%[1]d"/><tag k="highway" v="secondary"/><tag k="lanes" v="4"/></way>`,
			i, crossing.Latitude, crossing.Longitude, end.Latitude, end.Longitude)
	}
	roads, err := lanes.Read(strings.NewReader(osm+"</osm>"), geo.Position{}, func(err error) { t.Error(err) })
	must(t, err)
	within := map[string]float64{"stopped in an exit lane": 20, "wrong-way driver": 2}
	score(t, dir, newLidar(lanes.Point{X: 14, Y: 12}, 85), list,
		&trial{name: "crossing", lanes: full, within: within},
		&trial{name: "crossing, footways unmapped", lanes: bare, within: within},
		&trial{name: "crossing, OpenStreetMap", lanes: roads, within: within, blind: "wrong-way driver"})
}

// trial is one map's detector.
type trial struct {
	name  string
	lanes *lanes.Map
	// within holds the goals for the median delay, in seconds. blind names the incidents that the map cannot show.
	within map[string]float64
	blind  string

	detector      *detect.Detector
	incidents     map[string]*incident
	alarms, wrong int
}

func score(t *testing.T, dir string, sensor *lidar, list []*incident, trials ...*trial) {
	var stops struct {
		List []struct {
			ID      string  `xml:"id,attr"`
			Started float64 `xml:"started,attr"`
			Ended   float64 `xml:"ended,attr"`
		} `xml:"stopinfo"`
	}
	readXML(t, filepath.Join(dir, "stops.xml"), &stops)
	for _, stop := range stops.List {
		in := list[slices.IndexFunc(list, func(in *incident) bool { return in.id == stop.ID })]
		in.begin, in.end = stop.Started, stop.Ended
	}
	for _, tr := range trials {
		tr.detector, tr.incidents = detect.New(tr.lanes, detect.Defaults()), map[string]*incident{}
		for _, in := range list {
			tr.incidents[in.id] = new(*in)
		}
	}
	play(t, dir, func(now float64, bodies []body) {
		slow := 0
		for _, b := range bodies {
			if b.speed < 5.5 && sensor.inView(b) {
				slow++
			}
		}
		var jam string
		for _, in := range list {
			if now < in.begin || now > in.end {
				continue
			}
			visible := in.kind == detect.Stopped
			if in.kind == detect.QueueEnd {
				jam, visible = in.id, slow >= detect.Defaults().QueueVehicles
			} else if b := in.body; b.class != frame.Unclassified {
				b.at = b.at.Add(in.velocity.Scale(now - in.begin))
				bodies, visible = append(bodies, b), sensor.inView(b)
			}
			for _, tr := range trials {
				if own := tr.incidents[in.id]; visible && own.inView == 0 {
					own.inView = now
				}
			}
		}
		f := sensor.frame(now, bodies)
		for _, tr := range trials {
			for _, c := range tr.detector.Step(f) {
				if c.Status != detect.Raised {
					continue
				}
				tr.alarms++
				in := tr.incidents[sensor.owners[c.Object]]
				if c.Kind == detect.QueueEnd && slow >= 3 { // one behind a stopped vehicle is as real as a seeded one
					if in = tr.incidents[jam]; in == nil {
						continue
					}
				}
				if in == nil || in.kind != c.Kind || now < in.begin || now > in.end+2 {
					tr.wrong++
					t.Logf("%s: false alarm at %.1f s: %s %s at %.0f, quality %d", tr.name, now, c.Kind, sensor.owners[c.Object], c.At, c.Quality)
				} else if in.alarms++; in.alarms == 1 {
					in.found = now
				}
			}
		}
	})
	for _, tr := range trials {
		tr.report(t)
	}
}

func (tr *trial) report(t *testing.T) {
	delays, counts := map[string][]float64{}, map[string]int{}
	var found, all, repeated int
	for _, in := range tr.incidents {
		if in.inView == 0 || in.name == tr.blind {
			continue
		}
		all++
		if counts[in.name]++; in.alarms == 0 {
			t.Logf("%s: missed %s, %s, from %.0f to %.0f s", tr.name, in.id, in.name, in.begin, in.end)
			continue
		}
		if goal := tr.within[in.name]; goal > 0 && in.found-in.inView > 2*goal {
			t.Logf("%s: %s, %s, from %.0f s, is found only after %.0f s", tr.name, in.id, in.name, in.inView, in.found-in.inView)
		}
		found, repeated, delays[in.name] = found+1, repeated+in.alarms-1, append(delays[in.name], in.found-in.inView)
	}
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		d := delays[name]
		if slices.Sort(d); len(d) == 0 {
			continue
		}
		goal, inTime := tr.within[name], ""
		if goal > 0 {
			n, _ := slices.BinarySearch(d, goal+0.01)
			inTime = fmt.Sprintf("; %d within %.0f s", n, goal)
		}
		t.Logf("FIGURE %s: %s: %d of %d found; after %.1f s at the median, from %.1f to %.1f s%s", tr.name, name, len(d), counts[name], d[len(d)/2], d[0], d[len(d)-1], inTime)
		if goal > 0 && d[len(d)/2] > goal {
			t.Errorf("%s: %s: the median delay is over %.0f s", tr.name, name, goal)
		}
	}
	t.Logf("FIGURE %s, %v h: %d of %d found; %d of %d alarms false; %d raised again", tr.name, *hours, found, all, tr.wrong, tr.alarms, repeated)
	if all == 0 || 100*found < 97*all || 100*tr.wrong > tr.alarms {
		t.Errorf("%s: want 97%% found, and at most 1%% of the alarms false", tr.name)
	}
}
