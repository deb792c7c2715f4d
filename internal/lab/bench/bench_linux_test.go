package bench

import (
	"encoding/json"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// TestEveryRow runs the command at a hundredth of its scale. It judges
// deliveries, never times.
func TestEveryRow(t *testing.T) {
	testenv.Program(t, "mosquitto")
	testenv.Program(t, "nats-server")
	plot := filepath.Join(t.TempDir(), "bench.svg")
	dir, err := os.MkdirTemp("/dev/shm", "tilecast-test-") // a busy disk would make reports time out
	if err != nil {
		dir = t.TempDir()
	}
	defer os.RemoveAll(dir)
	out, err := exec.Command(rig.Binary(t), append([]string{"bench", "--scale", "0.01", "--effort", "0.01", "--json", "--dir", dir, "--plot", plot}, RowNames()...)...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		t.Fatalf("%v\n%s", err, exit.Stderr)
	}
	var result Result
	if err := json.Unmarshal(out, &result); err != nil {
		t.Fatal(err)
	}
	// Vehicles times warnings, for each contender.
	want := map[string][]int{
		"crowd-2000": {60, 60, 60, 60}, "crowd-10000": {300, 300, 300, 300}, "spread": {40, 40, 40, 40},
		"one": {50, 50, 50}, "one-paused": {5, 5, 5}, "local": {25, 25}, "urgent": {303, 0}, "durable": {100},
		"tls-2000": {60, 60, 60}, "tls-9000": {270, 270, 270}, "qos1-2000": {60, 60, 60}, "qos1-9000": {270, 270, 270},
		"websocket": {60, 60, 60, 60}, "replicas": {60, 60, 60, 60}, "storm": {90, 0, 0, 0, 0}, "alert": {5, 5, 5, 5},
	}
	var names []string
	for _, row := range result.Rows {
		names = append(names, row.Name)
		var checked []int
		for _, f := range row.Figures {
			checked = append(checked, f.Checked)
		}
		if want, ok := want[row.Name]; ok && !slices.Equal(checked, want) {
			t.Errorf("%s checked %v deliveries, want %v", row.Name, checked, want)
		}
		if row.Name == "objects" && (slices.Contains(checked, 0) || row.Figures[0].Samples != 6) {
			t.Errorf("objects: %+v", row.Figures)
		}
		if row.Name == "storm" && row.Figures[0].Resumed != 90 {
			t.Errorf("%d of 90 TLS sessions resumed on another edge", row.Figures[0].Resumed)
		}
		if row.Name == "tile-change" && checked[0] == 0 {
			t.Error("no vehicle that changed tile met a live warning")
		}
	}
	if !slices.Equal(names, RowNames()) {
		t.Errorf("ran %v", names)
	}
	var table strings.Builder
	if err := result.WriteMarkdown(&table); err != nil || strings.Count(table.String(), "\n| `") != len(names) || strings.Contains(table.String(), ": <br>") {
		t.Errorf("%v\n%s", err, &table)
	}
	if svg, err := os.ReadFile(plot); err != nil || !strings.Contains(string(svg), "Mosquitto") {
		t.Errorf("the plot does not name Mosquitto: %v", err)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
	help, _ := exec.Command(rig.Binary(t), "bench", "--help").Output()
	listed := strings.Replace(strings.Join(strings.Fields(string(help)), ""), ".Onlywhennamed:", ",", 1)
	if list := strings.Join(RowNames(), ","); !strings.Contains(listed, list) {
		t.Errorf("the help does not list %s:\n%s", list, help)
	}
}

func TestAnotherBuildAndARunningBrokerContend(t *testing.T) {
	host := &trial{Config: Config{Program: rig.Binary(t)}, ctx: t.Context(), folder: t.TempDir()}
	running, err := host.peer(stock, access{})
	if err != nil {
		t.Fatal(err)
	}
	result, err := Run(t.Context(), Config{
		Program: host.Program, Against: host.Program, Brokers: []string{"mine=mqtt://" + running.mqtt},
		Rows: []string{"tls-2000", "crowd-2000"}, Scale: 0.01, Effort: 0.01,
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range result.Rows {
		other, _ := row.figure(otherBuild)
		mine, ran := row.figure("mine")
		if plain := row.Name == "crowd-2000"; other.Checked != 60 || ran != plain || plain && mine.Checked != 60 {
			t.Errorf("%s: %+v", row.Name, row.Figures)
		}
	}
}

// crookedBroker has one subscriber, and sends it what deliver makes of each PUBLISH.
func crookedBroker(t *testing.T, deliver func(packet []byte) []byte) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		var vehicle net.Conn
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			defer conn.Close()
			for l := newLink(conn); vehicle != conn; {
				switch kind, body, err := l.readPacket(); {
				case err != nil:
					return
				case kind == connect:
					_, _ = conn.Write([]byte{connack, 2, 0, 0})
				case kind == subscribe:
					vehicle = conn
					_, _ = conn.Write([]byte{suback, 3, 0, 1, 0})
				case kind == publish:
					_, _ = vehicle.Write(deliver(appendPacket(nil, kind, body)))
				case kind == pingreq:
					_, _ = conn.Write([]byte{pingresp, 0})
				}
			}
		}
	}()
	return listener.Addr().String()
}

func loadOn(t *testing.T, broker string) *load {
	l, err := newLoad(plan{MQTT: broker, Groups: []group{{Vehicles: []string{"denm/1"}, Publish: []string{"denm/1"}, Payload: make([]byte, 20)}}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.groups[0].source.Close() })
	return l
}

func TestWrongDeliveriesFail(t *testing.T) {
	var first []byte
	for want, deliver := range map[string]func([]byte) []byte{
		"not one PUBLISH": func(p []byte) []byte { return slices.Concat(p, p) },
		"and got denm/2":  func(p []byte) []byte { return []byte(strings.Replace(string(p), "denm/1", "denm/2", 1)) },
		"in place of": func(p []byte) []byte { // a stale copy
			if first == nil {
				first = p
			}
			return first
		},
	} {
		if _, err := loadOn(t, crookedBroker(t, deliver)).take(turn{Warnings: 2}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// A sleep is never short, so this bound holds on any machine.
func TestAStallShowsInTheWarningsBehindIt(t *testing.T) {
	stall := 50 * time.Millisecond
	l := loadOn(t, crookedBroker(t, func(p []byte) []byte {
		time.Sleep(stall)
		stall = 0
		return p
	}))
	result, err := l.take(turn{Warnings: 3, Gap: time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	if least := slices.Min(result.Times[0]); least < 45*time.Millisecond {
		t.Errorf("the times %v hide the stall", result.Times[0])
	}
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]Config{
		`"crowd" is no row; there are tls-2000`: {Rows: []string{"crowd"}, Scale: 1, Effort: 1},
		"--scale: 0":                            {Effort: 1},
		"--effort: -1":                          {Scale: 1, Effort: -1},
		"--against":                             {Scale: 1, Effort: 1, Against: filepath.Join(t.TempDir(), "missing")},
		`--broker: "mqtt://127.0.0.1:1" is not NAME=`: {Scale: 1, Effort: 1, Brokers: []string{"mqtt://127.0.0.1:1"}},
		`the name "floor" is taken`:                   {Scale: 1, Effort: 1, Brokers: []string{"floor=mqtt://127.0.0.1:1"}},
		"--dir":                                       {Scale: 0.01, Effort: 1, Dir: filepath.Join(t.TempDir(), "missing")},
	} {
		if _, err := Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestPercentile(t *testing.T) {
	var times []time.Duration
	for i := 200; i > 0; i-- {
		times = append(times, time.Duration(i))
	}
	if p50, p99, few := percentile(times, 50), percentile(times, 99), percentile(times[:3], 99); p50 != 100 || p99 != 198 || few != 200 {
		t.Errorf("got %d, %d and %d", p50, p99, few)
	}
}
