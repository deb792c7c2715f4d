//go:build platform

// Package station_test uses pkg/station as another project would.
package station_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/station"
	"github.com/tilecast/tilecast/test/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestTheRoadsideUnitBuildsInAnotherModule(t *testing.T) {
	root, dir := testenv.Root(t), t.TempDir()
	source := must(os.ReadFile(filepath.Join(root, "examples/roadside/main.go")))
	if lines := bytes.Count(source, []byte("\n")); lines >= 40 {
		t.Errorf("%d lines", lines)
	}
	goLine := regexp.MustCompile(`(?m)^go .*`).Find(must(os.ReadFile(filepath.Join(root, "go.mod"))))
	for name, content := range map[string][]byte{
		"main.go": source, "go.mod": []byte("module example.org/unit\n"),
		// Unlike a replace directive, a workspace lets the build use the checkout's cache.
		"go.work": fmt.Appendf(nil, "%s\nuse .\nuse %q\n", goLine, root),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	build := exec.Command("go", "build", "-o", "unit")
	build.Dir = dir
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	x, y := testenv.FreeAddr(t), testenv.FreeAddr(t)
	car := must(station.Open(station.Config{
		Link: "udp://" + x + "?listen=" + y, Position: geo.Shift(geo.Position{Latitude: 44.4949, Longitude: 11.3426}, 120, 0),
		Type: its.TrafficParticipantTypePassengerCar, ID: 42, CAMs: true,
	}))
	defer car.Close()
	unit := exec.CommandContext(ctx, filepath.Join(dir, "unit"), "udp://"+y+"?listen="+x)
	output := bufio.NewReader(must(unit.StdoutPipe()))
	if err := unit.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { cancel(); _ = unit.Wait() }()
	if line := must(output.ReadString('\n')); line != "station 42 is 120 m away\n" {
		t.Error(line)
	}
	for {
		if m := must(car.Receive(ctx)).DENM; m != nil {
			if cause, _ := m.Denm.Situation.Value.EventType.Codes(); cause != its.CauseCodeTypeRoadworks {
				t.Error(cause)
			}
			return
		}
	}
}
