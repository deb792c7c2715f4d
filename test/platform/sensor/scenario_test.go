//go:build platform

package sensor_test

import (
	"bufio"
	"compress/gzip"
	"crypto/sha256"
	"encoding/xml"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
	"github.com/tilecast/tilecast/test/testenv"
)

// sumoStep is in seconds. The frames between two steps are interpolated.
const sumoStep = 0.5

const vehicleTypes = `<vTypeDistribution id="mix">
	<vType id="car" length="4.5" probability="0.88" speedDev="0.1"/>
	<vType id="truck" vClass="truck" length="14" maxSpeed="24" probability="0.12"/>
</vTypeDistribution><vType id="bike" vClass="bicycle"/>`

// scenario is SUMO's input.
type scenario struct {
	nodes, edges, routes, additional string
	netOptions                       []string
	seconds                          float64
}

// simulate returns a folder with net.xml, stops.xml and fcd.xml.gz. It is kept in bin/ for the next run.
func (s scenario) simulate(t *testing.T) string {
	dir := filepath.Join(testenv.Root(t), "bin", "sumo", fmt.Sprintf("%.6x", sha256.Sum256(fmt.Append(nil, s, *seed))))
	if _, err := os.Stat(filepath.Join(dir, "done")); err == nil {
		return dir
	}
	must(t, os.MkdirAll(dir, 0o755))
	for name, body := range map[string]string{"nodes": s.nodes, "edges": s.edges, "routes": vehicleTypes + s.routes, "additional": s.additional} {
		must(t, os.WriteFile(filepath.Join(dir, name+".xml"), fmt.Appendf(nil, "<%s>\n%s\n</%s>\n", name, body, name), 0o644))
	}
	run := func(program string, args ...string) {
		cmd := exec.Command("nice", append([]string{"-n", "19", testenv.Program(t, program), "--xml-validation", "never", "--no-warnings"}, args...)...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", program, err, out)
		}
	}
	run("netconvert", append([]string{"-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml", "--offset.disable-normalization", "--no-turnarounds"}, s.netOptions...)...)
	run("sumo", "-n", "net.xml", "-r", "routes.xml", "-a", "additional.xml", "--seed", fmt.Sprint(*seed), "--end", fmt.Sprint(s.seconds),
		"--step-length", fmt.Sprint(sumoStep), "--step-method.ballistic", "--lanechange.duration", "3", "--no-step-log", "--collision.action", "none",
		"--xml-validation.net", "never", "--xml-validation.routes", "never", "--max-depart-delay", "120",
		"--stop-output", "stops.xml", "--fcd-output", "fcd.xml.gz", "--fcd-output.attributes", "x,y,angle,type,speed")
	must(t, os.WriteFile(filepath.Join(dir, "done"), nil, 0o644))
	return dir
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readXML(t *testing.T, path string, into any) {
	text, err := os.ReadFile(path)
	must(t, err)
	must(t, xml.Unmarshal(text, into))
}

// netLanes returns a network's lanes as geometry alone: no signals, stop lines or connections.
func netLanes(t *testing.T, dir string, road lanes.Kind) (list []lanes.Lane) {
	var net struct {
		Edges []struct {
			Function string `xml:"function,attr"`
			Lanes    []struct {
				Allow string  `xml:"allow,attr"`
				Width float64 `xml:"width,attr"`
				Shape string  `xml:"shape,attr"`
			} `xml:"lane"`
		} `xml:"edge"`
	}
	readXML(t, filepath.Join(dir, "net.xml"), &net)
	for _, edge := range net.Edges {
		for _, l := range edge.Lanes {
			lane := lanes.Lane{Kind: road, Widths: []float64{l.Width}}
			switch {
			case edge.Function == "walkingarea":
				continue
			case edge.Function == "crossing":
				lane.Kind = lanes.Crossing
			case l.Allow == "pedestrian":
				lane.Kind = lanes.Path
			}
			if l.Width == 0 {
				lane.Widths[0] = 3.2
			}
			for pair := range strings.FieldsSeq(l.Shape) {
				var p lanes.Point
				_, err := fmt.Sscanf(pair, "%f,%f", &p.X, &p.Y)
				must(t, err)
				lane.Center = append(lane.Center, p)
			}
			list = append(list, lane)
		}
	}
	return list
}

// body is an object as it truly is.
type body struct {
	id            string
	class         frame.Class
	at            lanes.Point
	speed, length float64
}

// play calls each ten times a simulated second.
func play(t *testing.T, dir string, each func(now float64, bodies []body)) {
	file, err := os.Open(filepath.Join(dir, "fcd.xml.gz"))
	must(t, err)
	defer file.Close()
	text, err := gzip.NewReader(file)
	must(t, err)
	var step, between []body
	before, now := map[string]lanes.Point{}, -sumoStep
	lines := bufio.NewScanner(text)
	for lines.Scan() { // encoding/xml would take longer than SUMO does
		line := strings.TrimSpace(lines.Text())
		attribute := func(name string) string {
			_, rest, _ := strings.Cut(line, " "+name+`="`)
			value, _, _ := strings.Cut(rest, `"`)
			return value
		}
		number := func(name string) float64 { n, _ := strconv.ParseFloat(attribute(name), 64); return n }
		switch {
		case strings.HasPrefix(line, "<vehicle "), strings.HasPrefix(line, "<person "):
			b := body{id: attribute("id"), class: frame.Pedestrian, speed: number("speed")}
			if line[1] == 'v' {
				b.class = frame.ParseClass(attribute("type"))
			}
			b.length = [frame.Classes]float64{frame.Car: 4.5, frame.Truck: 14, frame.Cyclist: 1.6, frame.Pedestrian: 0.4}[b.class]
			b.at = lanes.Point{X: number("x"), Y: number("y")}.Sub(lanes.Toward(number("angle")).Scale(b.length / 2)) // SUMO gives the front
			step = append(step, b)
		case strings.HasPrefix(line, "<timestep "):
			for tenth := 4.0; tenth >= 0 && now > 0; tenth-- {
				between = between[:0]
				for _, b := range step {
					if from, ok := before[b.id]; ok {
						b.at = b.at.Add(from.Sub(b.at).Scale(tenth / 5))
						between = append(between, b)
					}
				}
				each(now-tenth/10, between)
			}
			clear(before)
			for _, b := range step {
				before[b.id] = b.at
			}
			step, now = step[:0], number("time")
		}
	}
	must(t, lines.Err())
}
