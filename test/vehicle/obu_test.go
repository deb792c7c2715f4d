// Package vehicle_test runs the commands obu, sim, demo and plan as users do.
package vehicle_test

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

const hazard = `{"id":"1","latitude":44.49596,"longitude":11.32422,"relevanceDistance":1,"cause":"stationaryVehicle"}`

func readRows(t *testing.T, path string, comma rune) [][]string {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	reader := csv.NewReader(file)
	reader.Comma = comma
	rows, err := reader.ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return rows[1:]
}

type warning struct {
	Status, Cause, Link string
	Distance            float64
	ActionID            struct{ StationID int }
}

func warningsOf(t *testing.T, p *rig.Process) (all []warning) {
	t.Helper()
	for _, line := range p.Stdout.Lines() {
		var w warning
		if err := json.Unmarshal([]byte(line), &w); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		all = append(all, w)
	}
	return all
}

func awaitWarnings(t *testing.T, p *rig.Process, n int) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint("warning ", n), func() bool { return len(p.Stdout.Lines()) >= n })
}

func TestPublishedDrives(t *testing.T) {
	t.Parallel()
	edge := rig.StartEdge(t)
	edge.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard)
	expected, traces := readRows(t, "testdata/drives/expected.tsv", '\t'), t.TempDir()
	warned := map[string]int{"elche": 0, "bologna-1": 0, "bologna-2": 1, "bologna-3": 0, "bologna-4": 1, "bologna-5": 1, "bologna-6": 1}
	vehicles := map[string]*rig.Process{}
	for name := range warned {
		vehicles[name] = rig.Tilecast(t, "obu", "--broker", "mqtt://"+edge.MQTT, "--track", "testdata/drives/"+name+".csv",
			"--lookahead", "0", "--linger", "0", "--speedup", "1000", "--trace", filepath.Join(traces, name))
	}
	for name, vehicle := range vehicles {
		if code := vehicle.Wait(); code != 0 {
			t.Fatalf("%s exits with %d", name, code)
		}
		var got, want []string
		denms := 0
		for _, row := range readRows(t, filepath.Join(traces, name), ',') {
			if row[4] == "denm" {
				denms++
			} else {
				got = append(got, strings.Join(row[1:6], " "))
			}
		}
		for _, row := range expected {
			if row[0] == name {
				want = append(want, strings.Join(row, " "))
			}
		}
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
		}
		if warnings := warningsOf(t, vehicle); len(warnings) != warned[name] || denms != warned[name] {
			t.Errorf("%s has the warnings %+v and %d in its trace, want %d", name, warnings, denms, warned[name])
		}
	}
}

func freeUDP(t *testing.T) string {
	socket, err := net.ListenPacket("udp", testenv.FreeAddr(t))
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	return socket.LocalAddr().String()
}

func TestOneWarningOverBothLinksAndARestart(t *testing.T) {
	t.Parallel()
	roadside, car := freeUDP(t), freeUDP(t)
	edge := rig.StartEdge(t, "--position", "44.496,11.324", "--radio", "udp://"+car+"?listen="+roadside)
	vehicle := rig.Tilecast(t, "obu", "--broker", "ws://"+string(edge.Site)+"/mqtt", "--radio", "udp://"+roadside+"?listen="+car,
		"--at", "44.49596,11.32322", "--station-id", "4242")
	connections := func(n int) {
		testenv.Eventually(t, "a connection", func() bool { return strings.Count(vehicle.Stderr.String(), `"connected"`) >= n })
	}
	connections(1)
	testenv.Eventually(t, "the vehicle's CAM", func() bool { return strings.Contains(edge.Do(http.MethodGet, "/v1/ldm", "").Body, `:4242,`) })
	edge.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard)
	awaitWarnings(t, vehicle, 1)
	edge.Process.Kill()
	edge.Process.Restart()
	edge.AwaitReady(t)
	connections(2)
	edge.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/1", "")
	awaitWarnings(t, vehicle, 2)
	if code := vehicle.Stop(); code != 0 {
		t.Errorf("exit code %d", code)
	}
	got := warningsOf(t, vehicle)
	if len(got) != 2 || got[0].Status != "new" || got[1].Status != "cancelled" || got[1].Cause != "stationaryVehicle" || got[0].Distance != 79.5 {
		t.Errorf("got %+v", got)
	}
}

func TestOneVehicleWarnsAnotherThroughTheEdge(t *testing.T) {
	t.Parallel()
	tokens := filepath.Join(t.TempDir(), "tokens")
	issuer := rig.Tilecast(t, "token", "add", "van", "--role", "vehicle", "--tokens", tokens)
	if issuer.Wait() != 0 {
		t.FailNow()
	}
	edge := rig.StartEdge(t, "--tokens", tokens)
	van := rig.Tilecast(t, "obu", "--broker", edge.MQTT, "--at", "-33.8688,151.2093", "--station-id", "77",
		"--token", issuer.Stdout.Lines()[0], "--report", "stationary vehicle")
	car := rig.Tilecast(t, "obu", "--broker", edge.MQTT, "--at", "-33.8698,151.2093", "--zoom", "18")
	awaitWarnings(t, car, 1)
	van.Stop()
	awaitWarnings(t, car, 2)
	if got := warningsOf(t, car); got[0].ActionID.StationID != 77 || got[0].Link != "mqtt" || got[1].Status != "cancelled" || van.Stdout.String() != "" {
		t.Errorf("the car got %+v, and the van %s", got, van.Stdout.String())
	}
	if thief := rig.Tilecast(t, "obu", "--broker", edge.MQTT, "--at", "0,0", "--token", "guess"); thief.Wait() == 0 || !strings.Contains(thief.Stderr.String(), "token") {
		t.Errorf("with a wrong token: %s", thief.Stderr.String())
	}
}
