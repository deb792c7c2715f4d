//go:build platform

// Package applications_test runs the road applications in SUMO.
package applications_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/lab/apps"
	"github.com/tilecast/tilecast/test/testenv"
)

// measure runs one seed, and checks that the result can be shown in each form.
func measure[R apps.Result](t *testing.T, name string, c apps.Config) R {
	t.Helper()
	testenv.Program(t, "sumo")
	c.Seeds = 1
	result, err := apps.Run(t.Context(), name, c)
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
	r := measure[*apps.AdvisoryResult](t, apps.SpeedAdvisory, apps.Config{})
	if r.Slowed != r.Vehicles || r.With.Mean > 28 || r.Without.Mean < 40 || r.ResumeAfter[0] < 1.5 || r.ResumeAfter[1] > 1.6 || len(r.Broadcasts) != 2 {
		t.Fatalf("%+v", r)
	}
	for _, b := range r.Broadcasts {
		if after := b.LastDENM - b.LastCAM; after < 3.99 || after > 5 || b.DENMs != int(math.Round(b.LastDENM-b.FirstDENM))+1 {
			t.Errorf("%+v", b)
		}
	}
}

// With no frame arriving, an application can do nothing.
func TestTheEffectComesOverTheRadio(t *testing.T) {
	if r := measure[*apps.AdvisoryResult](t, apps.SpeedAdvisory, apps.Config{Loss: 1}); r.With.Mean != r.Without.Mean || r.Frames.Sent == 0 {
		t.Errorf("%+v", r.Frames)
	}
	// Without counts the controller is the fixed plan of the same cycle.
	p := measure[*apps.SignalsResult](t, apps.TrafficManager, apps.Config{Loss: 1, Vehicles: []int{8}, Duration: 40 * time.Second}).Sweep[0]
	if p.EarlySwitches != 0 || math.Abs(p.GainOverShort) > 10 {
		t.Errorf("%+v", p)
	}
}

func TestEmergencyVehicle(t *testing.T) {
	if r := measure[*apps.EmergencyResult](t, apps.EmergencyVehicle, apps.Config{}); r.Gain < 20 || r.MadeWay == 0 || r.Oncoming != 0 {
		t.Errorf("gain %v%%, %d made way, %d oncoming", r.Gain, r.MadeWay, r.Oncoming)
	}
}

func TestTrafficManagerIsRepeatable(t *testing.T) {
	c := apps.Config{Vehicles: []int{10}, Duration: 80 * time.Second, Loss: 0.1}
	first, second := measure[*apps.SignalsResult](t, apps.TrafficManager, c), measure[*apps.SignalsResult](t, apps.TrafficManager, c)
	if p := first.Sweep[0]; p.GainOverFixed < 10 || p.EarlySwitches == 0 || fmt.Sprint(first) != fmt.Sprint(second) {
		t.Errorf("%+v, then %+v", first, second)
	}
}
