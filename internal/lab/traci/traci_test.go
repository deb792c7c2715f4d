package traci

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/testenv"
)

const twoCars = `<routes><vType id="bus" vClass="bus"/><route id="r" edges="road"/>
<vehicle id="first" route="r" depart="0"/><vehicle id="second" type="bus" route="r" depart="3"/></routes>`

// road writes a scenario with one road, and returns its configuration file.
func road(t *testing.T, nodes, routes string, args ...string) string {
	t.Helper()
	testenv.Program(t, "sumo")
	dir := t.TempDir()
	for name, text := range map[string]string{
		"nod.xml": "<nodes>" + nodes + "</nodes>",
		"edg.xml": `<edges><edge id="road" from="a" to="b" numLanes="2" speed="14"/></edges>`,
		"rou.xml": routes,
		"sumocfg": `<configuration><net-file value="net.xml"/><route-files value="rou.xml"/></configuration>`,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := Netconvert(t.Context(), dir, append(args, "-n", "nod.xml", "-e", "edg.xml", "-o", "net.xml")...); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(dir, "sumocfg")
}

const flatNodes = `<node id="a" x="0" y="0"/><node id="b" x="400" y="0"/>`

var origin = geo.Position{Latitude: 44.5, Longitude: 11.3}

// SUMO's own floating car data is the judge. The road runs due north, far from
// its UTM zone's meridian, where the grid is turned by 2°.
func TestFixesAgreeWithSUMOsOwnOutput(t *testing.T) {
	file := road(t, `<node id="a" x="11.9" y="44.5"/><node id="b" x="11.9" y="44.503"/>`, twoCars, "--proj.utm")
	output := filepath.Join(t.TempDir(), "fcd.xml")
	var steps [][]Vehicle
	err := Run(t.Context(), Config{File: file, Step: 500 * time.Millisecond, Args: []string{"--fcd-output", output, "--fcd-output.geo"}},
		func(_ time.Duration, vehicles []Vehicle) error {
			steps = append(steps, append([]Vehicle(nil), vehicles...))
			return nil
		})
	if err != nil {
		t.Fatal(err)
	}
	var fcd struct {
		Steps []struct {
			Vehicles []struct {
				ID    string  `xml:"id,attr"`
				X     float64 `xml:"x,attr"`
				Y     float64 `xml:"y,attr"`
				Speed float64 `xml:"speed,attr"`
			} `xml:"vehicle"`
		} `xml:"timestep"`
	}
	text, _ := os.ReadFile(output)
	if err := xml.Unmarshal(text, &fcd); err != nil || len(fcd.Steps) != len(steps) || len(steps) < 50 {
		t.Fatalf("%d steps, SUMO wrote %d, %v", len(steps), len(fcd.Steps), err)
	}
	for i, step := range fcd.Steps {
		if len(steps[i]) != len(step.Vehicles) {
			t.Fatalf("step %d: %v, SUMO wrote %v", i, steps[i], step.Vehicles)
		}
		for j, want := range step.Vehicles {
			got := steps[i][j]
			if got.ID != want.ID || geo.Distance(got.Fix.Position, geo.Position{Latitude: want.Y, Longitude: want.X}) > 0.2 ||
				math.Abs(got.Fix.Speed-want.Speed) > 0.01 || math.Abs(math.Remainder(got.Fix.Heading, 360)) > 0.1 ||
				(got.Class == "bus") != (got.ID == "second") {
				t.Fatalf("step %d: %+v, SUMO wrote %+v", i, got, want)
			}
		}
	}
}

func TestOrdersAndEndTime(t *testing.T) {
	s, err := Start(t.Context(), Config{File: road(t, flatNodes, twoCars), Origin: origin, Args: []string{"--end", "20"}})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	var first Vehicle
	for !s.Done() {
		vehicles, err := s.Step()
		if err != nil {
			t.Fatal(err)
		}
		first = vehicles[0]
		s.SetMaxSpeed("first", 5)
		s.ChangeLane("first", 1, time.Minute)
	}
	east, north := geo.Offset(origin, first.Fix.Position)
	if s.Elapsed() != 20*time.Second || first.Fix.Speed > 5 || math.Abs(east-first.X) > 0.01 || math.Abs(north+1.6) > 0.01 {
		t.Errorf("at %v: %+v, %.2f m east and %.2f m north", s.Elapsed(), first, east, north)
	}
	s.SetSignals("nowhere", strings.Repeat("G", 300)) // long enough for the wide length field
	if _, err := s.Step(); err == nil || !strings.Contains(err.Error(), "refused") {
		t.Errorf("an unknown light: %v", err)
	}
}

func TestFaultsNameTheirCause(t *testing.T) {
	run := func(ctx context.Context, c Config, each func()) error {
		return Run(ctx, c, func(time.Duration, []Vehicle) error { each(); return nil })
	}
	good := road(t, flatNodes, twoCars)
	for want, c := range map[string]Config{
		"'nowhere'":     {File: road(t, flatNodes, strings.Replace(twoCars, `"road"`, `"nowhere"`, 1)), Origin: origin},
		"no projection": {File: good},
		"no-such":       {File: good, Args: []string{"--no-such"}},
	} {
		if err := run(t.Context(), c, func() {}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	if err := run(ctx, Config{File: good, Origin: origin, Step: time.Millisecond}, cancel); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
	t.Setenv("PATH", "")
	t.Setenv("SUMO_HOME", "")
	if err := run(t.Context(), Config{File: good}, func() {}); !errors.Is(err, ErrNotInstalled) {
		t.Errorf("without SUMO: %v", err)
	}
}

func FuzzReply(f *testing.F) {
	step := content{7, cmdStep, 0}.text("").integer(2).
		byte(0).integer(0).byte(cmdSubscribeSim+responseOffset).text("").byte(3, varTime, 0, typeDouble).double(1).
		byte(varExpected, 0, typeInteger).integer(1).byte(varDeparted, 0, typeStringList).integer(1).text("car").
		byte(0).integer(0).byte(cmdSubscribeVehicle+responseOffset).text("car").byte(4, varPosition, 0, typePoint).double(1).double(2).
		byte(varSpeed, 0, typeDouble).double(3).byte(varAngle, 0, typeDouble).double(90).byte(varClass, 0, typeString).text("bus")
	f.Add([]byte(content{}.integer(4 + len(step)).byte(step...)))
	f.Add([]byte(content{}.integer(maxMessageBytes)))
	f.Fuzz(func(t *testing.T, message []byte) {
		var buffer bytes.Buffer
		r, err := readMessage(bytes.NewReader(message), &buffer)
		if buffer.Cap() > 4*len(message)+4096 {
			t.Fatalf("%d bytes took a buffer of %d", len(message), buffer.Cap())
		}
		if err != nil {
			return
		}
		(&reply{rest: r.rest}).converted()
		var s state
		if s.readStep(r); len(s.vehicles)+len(s.departed) > len(message)/4 {
			t.Errorf("%d bytes gave %d vehicles and %d names", len(message), len(s.vehicles), len(s.departed))
		}
	})
}
