package ca

import (
	"bytes"
	"log/slog"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

var origin = geo.Position{Latitude: 44.5, Longitude: 11.3}

func moving(north, speed, heading float64) position.Fix {
	return position.Fix{Valid: true, Position: geo.Shift(origin, 0, north), Speed: speed, Heading: heading, Altitude: math.NaN()}
}

// drive gives a service a fix before each check, and returns its CAMs by the
// number of the check.
func drive(t *testing.T, config Config, checks int, fix func(check int) position.Fix) (*Service, []int, []*its.CAM) {
	c := clock.NewVirtual(time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC))
	var check int
	var when []int
	var cams []*its.CAM
	config.Clock, config.StationID = c, 7
	config.Send = func(b []byte) error {
		cam, err := its.DecodeCAM(b)
		when, cams = append(when, check), append(cams, cam)
		return err
	}
	s := New(config)
	for check = range checks {
		s.Move(fix(check))
		c.Advance(checkInterval)
	}
	s.Close()
	c.Advance(time.Minute)
	if n := s.Counters()["drop_not_sent"]; n > 0 {
		t.Fatalf("%d CAMs failed", n)
	}
	return s, when, cams
}

func TestGenerationRules(t *testing.T) {
	step := func(before, after position.Fix) func(int) position.Fix {
		return func(check int) position.Fix {
			if check < 2 {
				return before
			}
			return after
		}
	}
	fast := func(check int) position.Fix { return moving(5*float64(check), 50, 0) }
	still, repeatedThrice := []int{0, 10, 20}, []int{0, 2, 4, 6, 8, 18}
	for _, c := range []struct {
		name    string
		config  Config
		fix     func(int) position.Fix
		want    []int
		trigger string
	}{
		{"under every threshold", Config{}, step(moving(0, 1, 0), moving(3.99, 1.5, 4)), still, "time"},
		{"position", Config{}, step(moving(0, 1, 0), moving(4.01, 1, 0)), repeatedThrice, "position"},
		{"speed", Config{}, step(moving(0, 1, 0), moving(0, 0.49, 0)), repeatedThrice, "speed"},
		{"heading", Config{}, step(moving(0, 1, 358), moving(0, 1, 2.1)), repeatedThrice, "heading"},
		{"359 to 1 is 2 degrees", Config{}, step(moving(0, 1, 359), moving(0, 1, 1)), still, "time"},
		{"unavailable is no change", Config{}, step(moving(0, 9, 90), moving(0, math.NaN(), math.NaN())), still, "time"},
		{"changes add up", Config{}, func(i int) position.Fix { return moving(0.7*float64(i), 7, 0) }, []int{0, 6, 12, 18}, "position"},
		{"congestion", Config{Interval: func() time.Duration { return 450 * time.Millisecond }}, fast, []int{0, 5, 10, 15, 20}, "position"},
		{"never over a second", Config{Interval: func() time.Duration { return time.Minute }}, fast, still, "position"},
		{"roadside", Config{StationType: its.TrafficParticipantTypeInfrastructure}, fast, still, "time"},
		{"lost fix", Config{}, step(moving(0, 1, 0), position.Fix{}), []int{0}, "first"},
	} {
		var log bytes.Buffer
		c.config.Log = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		s, when, _ := drive(t, c.config, 21, c.fix)
		counted := s.Counters()["trigger_"+c.trigger]
		if logged := strings.Count(log.String(), "trigger="+c.trigger); !slices.Equal(when, c.want) || counted == 0 || logged != int(counted) {
			t.Errorf("%s: CAMs at %v, want %v; %v, %d logged", c.name, when, c.want, s.Counters(), logged)
		}
	}
}

func TestLowFrequencyContainersAndPath(t *testing.T) {
	ambulance := Config{Vehicle: Vehicle{Role: its.VehicleRoleEmergency, Siren: true}}
	_, when, cams := drive(t, ambulance, 101, func(check int) position.Fix { return moving(5*float64(check), 50, 0) })
	if len(cams) != 101 {
		t.Fatalf("%d CAMs", len(cams))
	}
	for i, cam := range cams {
		if p := cam.Cam.CamParameters; p.LowFrequencyContainer.Present != (when[i]%5 == 0) || p.SpecialVehicleContainer.Present != (when[i]%5 == 0) {
			t.Fatalf("CAM %d: %+v", i, p)
		}
	}
	path := cams[100].Cam.CamParameters.LowFrequencyContainer.Value.BasicVehicleContainerLowFrequency.PathHistory
	if len(path) < 8 || len(path) > 9 {
		t.Errorf("%d points for 200 m", len(path))
	}
	for _, point := range path { // 25 m south, half a second before
		if d := point.PathPosition; d.DeltaLatitude > -2249 || d.DeltaLatitude < -2251 || d.DeltaLongitude != 0 || point.PathDeltaTime.Value != 50 {
			t.Errorf("%+v", point)
		}
	}
}

func TestAJumpEndsThePath(t *testing.T) {
	_, _, cams := drive(t, Config{}, 6, func(check int) position.Fix { return moving(2000*float64(check), 500, 720) })
	if path := cams[5].Cam.CamParameters.LowFrequencyContainer.Value.BasicVehicleContainerLowFrequency.PathHistory; len(path) != 0 {
		t.Errorf("%+v", path)
	}
}
