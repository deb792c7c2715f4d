package apps

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/testenv"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

func TestControllerSplitsTheCycleAndSwitchesEarly(t *testing.T) {
	// Each list is the seconds of north-south green, amber, east-west green and amber.
	for counts, want := range map[[2]int][]int{
		{0, 0}: {17, 3, 17, 3}, {6, 4}: {21, 3, 13, 3}, {3, 7}: {9, 3, 25, 3}, {2, 6}: {5, 3, 27, 3}, {9, 0}: {29, 3, 5, 3},
	} {
		var (
			c       controller
			seconds = make([]int, 4)
		)
		order := []string{greenFor[northSouth], amberFor[northSouth], greenFor[eastWest], amberFor[eastWest]}
		for second := range want[0] + want[1] + want[2] + want[3] {
			seconds[slices.Index(order, c.lights(time.Duration(second)*time.Second, counts))]++
		}
		if !slices.Equal(seconds, want) {
			t.Errorf("%v vehicles: %v, want %v", counts, seconds, want)
		}
	}
}

func TestOnlyApproachingVehiclesCount(t *testing.T) {
	for _, test := range []struct {
		east, north, heading float64
		want                 string
	}{
		{2, -100, 359, "0 true"}, {-2, 20, 180, "0 true"}, {-190, -2, 90, "1 true"},
		{100, -2, 90, "0 false"}, {-210, -2, 90, "0 false"}, {0, -50, math.NaN(), "0 false"},
	} {
		if got := fmt.Sprint(approach(origin, geo.Shift(origin, test.east, test.north), test.heading)); got != test.want {
			t.Errorf("%+v: %s", test, got)
		}
	}
}

func TestWhoMakesWay(t *testing.T) {
	for _, test := range []struct {
		north, heading float64
		siren, want    bool
	}{
		{150, 358, true, true}, {-10, 0, true, true}, {250, 0, true, false}, {-30, 0, true, false},
		{50, 180, true, false}, {50, 90, true, false}, {50, math.NaN(), true, false}, {50, 0, false, false},
	} {
		own := position.Fix{Valid: true, Position: geo.Shift(origin, 0, test.north), Heading: test.heading}
		if got := mustMakeWay(own, ldm.Station{Position: origin, Heading: 2, Role: its.VehicleRoleEmergency, Siren: test.siren}); got != test.want {
			t.Errorf("%+v: %v", test, got)
		}
	}
}

// measure runs one seed, and checks that the result can be shown in each form.
func measure[R Result](t *testing.T, name string, c Config) R {
	t.Helper()
	testenv.Program(t, "sumo")
	c.Seeds = 1
	result, err := Run(t.Context(), name, c)
	if err != nil {
		t.Fatal(err)
	}
	var table strings.Builder
	path := filepath.Join(t.TempDir(), "plot.png")
	text, err := json.Marshal(result)
	if err != nil || !strings.Contains(string(text), name) || result.WriteTable(&table) != nil || !strings.Contains(table.String(), "km/h") {
		t.Fatalf("%s, %v\n%s", text, err, &table)
	}
	if err := result.Plot(path); err != nil {
		t.Fatal(err)
	}
	file, _ := os.ReadFile(path)
	if _, err := png.DecodeConfig(bytes.NewReader(file)); err != nil {
		t.Fatal(err)
	}
	return result.(R)
}

func TestSpeedAdvisory(t *testing.T) {
	r := measure[*AdvisoryResult](t, SpeedAdvisory, Config{})
	if r.Slowed != r.Vehicles || r.With.Mean > 27 || r.Without.Mean < 40 || r.ResumeAfter[0] < 1.5 || r.ResumeAfter[1] > 1.6 || len(r.Broadcasts) != 2 {
		t.Fatalf("%+v", r)
	}
	for _, b := range r.Broadcasts {
		if after := b.LastDENM - b.LastCAM; after < 3.99 || after > 5 || b.DENMs != int(math.Round(b.LastDENM-b.FirstDENM))+1 {
			t.Errorf("%+v", b)
		}
	}
	for id, speeds := range r.firstWith.speeds {
		if last := speeds[len(speeds)-1]; last.Y < 35 {
			t.Errorf("%s left at %.0f km/h", id, last.Y)
		}
	}
}

// With no frame arriving, an application can do nothing.
func TestTheEffectComesOverTheRadio(t *testing.T) {
	if r := measure[*AdvisoryResult](t, SpeedAdvisory, Config{Loss: 1}); r.With.Mean != r.Without.Mean || r.Frames.Sent == 0 {
		t.Errorf("%+v", r.Frames)
	}
	// Without counts the controller is the fixed plan of the same cycle.
	p := measure[*SignalsResult](t, TrafficManager, Config{Loss: 1, Vehicles: []int{8}, Duration: 40 * time.Second}).Sweep[0]
	if p.EarlySwitches != 0 || math.Abs(p.GainOverShort) > 10 {
		t.Errorf("%+v", p)
	}
}

func TestEmergencyVehicle(t *testing.T) {
	if r := measure[*EmergencyResult](t, EmergencyVehicle, Config{}); r.Gain < 20 || r.MadeWay == 0 || r.Oncoming != 0 {
		t.Errorf("gain %v%%, %d made way, %d oncoming", r.Gain, r.MadeWay, r.Oncoming)
	}
}

func TestTrafficManagerIsRepeatable(t *testing.T) {
	c := Config{Vehicles: []int{10}, Duration: 80 * time.Second, Loss: 0.1}
	first, second := measure[*SignalsResult](t, TrafficManager, c), measure[*SignalsResult](t, TrafficManager, c)
	if p := first.Sweep[0]; p.GainOverFixed < 10 || p.EarlySwitches == 0 || fmt.Sprint(first) != fmt.Sprint(second) {
		t.Errorf("%+v, then %+v", first, second)
	}
}

// The lights that we set must mean what netconvert's own program means.
func TestLightsMatchTheNetwork(t *testing.T) {
	testenv.Program(t, "netconvert")
	s, err := buildScenario(t.Context(), TrafficManager)
	if err != nil {
		t.Fatal(err)
	}
	defer s.remove()
	network, _ := os.ReadFile(s.path("net.xml"))
	for _, state := range slices.Concat(greenFor[:], amberFor[:]) {
		if n := strings.Count(string(network), `state="`+state+`"`); n != len(crossings) {
			t.Errorf("%d crossings have %s", n, state)
		}
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	testenv.Program(t, "netconvert")
	for want, c := range map[string]Config{"seeds": {Seeds: -1}, "loss": {Loss: 2}, "sweep": {Vehicles: []int{0}}, "duration": {Duration: -1}} {
		if _, err := Run(t.Context(), TrafficManager, c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Run(t.Context(), "platoon", Config{}); err == nil || !strings.Contains(err.Error(), SpeedAdvisory) {
		t.Errorf("got %v", err)
	}
}
