//go:build platform && unix

// Package inputs_test drives the vehicle's inputs with the real gpsd.
package inputs_test

import (
	"log/slog"
	"math"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// gpsfake feeds a log to a gpsd of its own, over and over, until it is killed.
func gpsfake(t *testing.T, address, log string) (kill func()) {
	t.Helper()
	_, port, _ := net.SplitHostPort(address)
	cmd := exec.Command(testenv.Program(t, "gpsfake"), "--quiet", "--nowait", "--cycle", "0.005", "--timeout", "0", "--port", port, log)
	cmd.Env = append(os.Environ(), "TMPDIR="+t.TempDir(), "PATH="+os.Getenv("PATH")+":/usr/sbin")
	cmd.Stderr, cmd.SysProcAttr = t.Output(), &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	kill = sync.OnceFunc(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
	})
	t.Cleanup(kill)
	return kill
}

// gpsd judges our NMEA reader, and the reader our gpsd client: the two must
// agree on a real receiver's log, which starts without a fix.
func TestGPSDAgreesWithOurReaderAcrossARestart(t *testing.T) {
	log := testenv.Shared(t, "tracks/haicom-305N.nmea")
	track, err := position.LoadTrack(log)
	if err != nil {
		t.Fatal(err)
	}
	address := testenv.FreeAddr(t)
	source, err := position.GPSD(address, position.Options{Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	var (
		mu      sync.Mutex
		latest  position.Fix
		matched = map[int]bool{}
		voids   int
		running sync.WaitGroup
	)
	compare := func(got position.Fix) {
		mu.Lock()
		defer mu.Unlock()
		if latest = got; !got.Valid {
			voids++
			return
		}
		samePlace := func(f position.Fix) bool { return f.Valid && geo.Distance(f.Position, got.Position) < 0.01 }
		if !slices.ContainsFunc(track, samePlace) {
			t.Errorf("gpsd gave %+v, which we do not read in the log", got)
		}
		if i := slices.IndexFunc(track, func(f position.Fix) bool {
			return samePlace(f) && math.Abs(f.Altitude-got.Altitude) < 0.01 && math.Abs(f.Speed-got.Speed) < 0.01 && math.Abs(f.Heading-got.Heading) < 0.01
		}); i >= 0 {
			matched[i] = true
		}
	}
	running.Go(func() { _ = source(t.Context(), compare) })
	t.Cleanup(running.Wait)
	await := func(what string, holds func() bool) {
		t.Helper()
		testenv.Eventually(t, what, func() bool {
			mu.Lock()
			defer mu.Unlock()
			return holds()
		})
	}

	kill := gpsfake(t, address, log)
	await("60 fixes that agree in every value, and a void one", func() bool { return len(matched) >= 60 && voids > 0 && latest.Valid })
	kill()
	await("the loss of the fix", func() bool { return !latest.Valid })
	gpsfake(t, address, log)
	await("a fix from the new gpsd", func() bool { return latest.Valid })
}

func TestGPSDDrivesTheOnBoardUnit(t *testing.T) {
	address := testenv.FreeAddr(t)
	gpsfake(t, address, testenv.Shared(t, "tracks/ublox-zed-f9p-nmea.nmea"))
	edge := rig.StartEdge(t)
	edge.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events",
		`{"latitude":-45.8776,"longitude":170.5001,"relevanceDistance":2,"cause":"stationaryVehicle"}`)
	obu := rig.Tilecast(t, "obu", "--broker", "mqtt://"+edge.MQTT, "--gpsd", address)
	testenv.Eventually(t, "the warning where the receiver stands", func() bool {
		return strings.Contains(obu.Stdout.String(), "stationaryVehicle")
	})
	if code := obu.Stop(); code != 0 {
		t.Errorf("exit code %d", code)
	}
}
