package apps

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/test/testenv"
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

func TestAdvisedVehiclesBrakeGentlyAndResume(t *testing.T) {
	testenv.Program(t, "sumo")
	result, err := Run(t.Context(), SpeedAdvisory, Config{Seeds: 1})
	if err != nil {
		t.Fatal(err)
	}
	for id, speeds := range result.(*AdvisoryResult).firstWith.speeds {
		for i, now := range speeds[1:] { // half a second apart
			if lost := (speeds[i].Y - now.Y) / kmh; lost > 2.3 || math.Abs(now.X-zoneCentre) < 80 && now.Y > advisedKmh+0.01 {
				t.Fatalf("%s went from %.1f to %.1f km/h at %.0f m", id, speeds[i].Y, now.Y, now.X)
			}
		}
		if last := speeds[len(speeds)-1]; last.Y < 35 {
			t.Errorf("%s left at %.0f km/h", id, last.Y)
		}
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
