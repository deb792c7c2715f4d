//go:build platform && unix

// Package vehicle_test runs vehicles at full scale, and with gpsd, SUMO and Mosquitto.
package vehicle_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tilecast/tilecast/internal/lab/sim"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// simulate returns the result of a run, and whether the command succeeded.
func simulate(t *testing.T, args ...string) (result sim.Result, ok bool) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), rig.Binary(t), append([]string{"sim", "--json"}, args...)...)
	cmd.Stderr = t.Output()
	out, err := cmd.Output()
	if json.Unmarshal(out, &result) != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return result, err == nil
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTwoThousandVehicles(t *testing.T) {
	got, ok := simulate(t, "--vehicles", "2000", "--for", "20s")
	if !ok || got.Vehicles != 2000 || got.Missed != 0 || got.Repeated != 0 || got.Delivered == 0 {
		t.Errorf("%+v", got)
	}
}

func TestGPSDDrivesTheVehicle(t *testing.T) {
	t.Parallel()
	log := testenv.Shared(t, "tracks/haicom-305N.nmea")
	track, err := position.LoadTrack(log)
	if err != nil {
		t.Fatal(err)
	}
	for !track[len(track)-1].Valid {
		track = track[:len(track)-1]
	}
	end := track[len(track)-1].Position
	edge, gpsd := rig.StartEdge(t), testenv.FreeAddr(t)
	edge.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events",
		fmt.Sprintf(`{"latitude":%v,"longitude":%v,"relevanceDistance":0,"cause":"roadworks"}`, end.Latitude, end.Longitude))
	vehicle := rig.Tilecast(t, "obu", "--broker", edge.MQTT, "--gpsd", gpsd, "--zoom", "18") // before gpsd is there

	_, port, _ := net.SplitHostPort(gpsd)
	fake := exec.Command(testenv.Program(t, "gpsfake"), "--quiet", "--nowait", "--cycle", "0.005", "--timeout", "0", "--port", port, log)
	fake.Env = append(os.Environ(), "TMPDIR="+t.TempDir(), "PATH="+os.Getenv("PATH")+":/usr/sbin")
	fake.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := fake.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() {
		_ = syscall.Kill(-fake.Process.Pid, syscall.SIGKILL)
		_ = fake.Wait()
	}()

	testenv.Eventually(t, "the warning", func() bool { return len(vehicle.Stdout.Lines()) > 0 })
	if code, lines := vehicle.Stop(), vehicle.Stdout.Lines(); code != 0 || len(lines) != 1 || !strings.Contains(lines[0], `"cause":"roadworks"`) {
		t.Errorf("exit code %d, warnings %q", code, lines)
	}
}

func TestSUMOMovesTheFleet(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "sumo")
	dir := t.TempDir()
	grid := exec.Command(testenv.Program(t, "netgenerate"), "--grid", "--grid.number", "2", "--grid.length", "600", "-o", filepath.Join(dir, "net.xml"))
	if out, err := grid.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	write(t, filepath.Join(dir, "routes.xml"), `<routes><flow id="car" begin="0" end="30" number="10" from="A0B0" to="B0B1"/></routes>`)
	scenario := write(t, filepath.Join(dir, "run.sumocfg"), `<configuration><input><net-file value="net.xml"/><route-files value="routes.xml"/></input></configuration>`)
	got, ok := simulate(t, "--sumo", scenario, "--speedup", "20", "--zoom", "16")
	if !ok || got.Vehicles != 10 || got.Seconds < 100 || got.Delivered == 0 || got.Subscriptions < 10 {
		t.Errorf("%+v", got)
	}
}

// An ordinary broker serves vehicles at the stack's zoom, and no others. The
// simulator must see both.
func TestMosquittoAsTheBroker(t *testing.T) {
	t.Parallel()
	broker, stack, app := testenv.FreeAddr(t), rig.Site(testenv.FreeAddr(t)), rig.Site(testenv.FreeAddr(t))
	host, port, _ := net.SplitHostPort(broker)
	config := write(t, filepath.Join(t.TempDir(), "mosquitto.conf"), fmt.Sprintf("listener %s %s\nallow_anonymous true\n", port, host))
	rig.Start(t, testenv.Program(t, "mosquitto"), "-c", config)
	rig.Tilecast(t, "stack", "--http", string(stack), "--broker", "mqtt://"+broker, "--publish", "topics", "--data", t.TempDir())
	geoservice := testenv.FreeAddr(t)
	rig.Tilecast(t, "geoservice", "--http", geoservice)
	rig.Tilecast(t, "v2xapp", "--http", string(app), "--broker", "mqtt://"+broker, "--geoservice", "http://"+geoservice)
	app.AwaitReady(t)
	for zoom, served := range map[string]bool{"15": true, "16": false} {
		got, ok := simulate(t, "--edge", "http://"+string(app), "--broker", broker, "--zoom", zoom, "--vehicles", "50", "--for", "4s")
		if ok != served || got.Due == 0 || (got.Missed == 0) != served || (got.Delivered > 0) != served || got.Repeated > 0 {
			t.Errorf("zoom %s: %+v", zoom, got)
		}
	}
}
