package system_test

import (
	"encoding/hex"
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

// mosquittoSub prints "got <topic> <hex>" for each message, and returns once it has subscribed.
func mosquittoSub(t *testing.T, broker, filter string, args ...string) *rig.Process {
	t.Helper()
	host, port, _ := net.SplitHostPort(broker)
	p := rig.Start(t, testenv.Program(t, "stdbuf"), append([]string{"-oL", testenv.Program(t, "mosquitto_sub"),
		"-d", "-h", host, "-p", port, "-t", filter, "-F", "got %t %x"}, args...)...)
	testenv.Eventually(t, "mosquitto_sub has subscribed", func() bool { return strings.Contains(p.Stdout.String(), "SUBACK") })
	return p
}

func got(p *rig.Process) (topics, payloads []string) {
	for _, line := range p.Stdout.Lines() {
		if f := strings.Fields(line); len(f) == 3 && f[0] == "got" {
			topics, payloads = append(topics, f[1]), append(payloads, f[2])
		}
	}
	return topics, payloads
}

func curl(t *testing.T, site rig.Site, body string) {
	t.Helper()
	if out := run(t, "curl", "-s", "--noproxy", "*", "-w", "%{http_code}", "http://"+string(site)+"/v1/events", "-d", body); !strings.HasSuffix(out, "201") {
		t.Fatalf("curl: %s", out)
	}
}

func warnsMosquittoSubOnce(t *testing.T, site rig.Site, broker string) {
	subscribers := map[*rig.Process]string{
		mosquittoSub(t, broker, tile(bologna, 15)):                       tile(bologna, 15),
		mosquittoSub(t, broker, tile(bologna, 10), "-V", "5", "-q", "1"): tile(bologna, 10),
		mosquittoSub(t, broker, tile(bologna, 18), "-q", "1"):            tile(bologna, 18),
		mosquittoSub(t, broker, "denm/#", "-V", "5"):                     tile(bologna, 15),
	}
	curl(t, site, hazard("lidar-7-0042", bologna, ""))
	subscribers[mosquittoSub(t, broker, tile(bologna, 15))] = tile(bologna, 15)
	// The cancellation comes behind any second copy of the warning.
	site.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/lidar-7-0042", "")
	for p, topic := range subscribers {
		testenv.Eventually(t, "the cancellation has come on "+topic, func() bool {
			_, payloads := got(p)
			return len(slices.Compact(payloads)) == 2
		})
		if topics, _ := got(p); !slices.Equal(topics, []string{topic, topic}) {
			t.Errorf("got %q, want the warning and its cancellation on %s", topics, topic)
		}
	}
}

func TestCurlToMosquittoSubThroughAnEdge(t *testing.T) {
	e := rig.StartEdge(t)
	warnsMosquittoSubOnce(t, e.Site, e.MQTT)
	if code := e.Process.Stop(); code != 0 || e.Process.Stdout.String() != "" {
		t.Errorf("after SIGTERM: exit code %d, standard output %q", code, e.Process.Stdout.String())
	}
}

func TestCurlToMosquittoSubThroughFourProcesses(t *testing.T) {
	s := rig.StartServices(t, nil)
	warnsMosquittoSubOnce(t, s.Site, s.MQTT)
	for name, p := range s.Processes {
		testenv.Eventually(t, name+" has logged the event's id", func() bool {
			s.Do(http.MethodPost, "/v1/events", hazard("logged é", modena, "")) // again, if the geoservice was too slow to be asked
			return strings.Contains(p.Stderr.String(), `"event":"logged é"`)
		})
	}
	for name, p := range s.Processes {
		if code := p.Stop(); code != 0 {
			t.Errorf("%s exits with %d after SIGTERM", name, code)
		}
	}
}

func TestMosquittoAsTheBroker(t *testing.T) {
	broker, app, config := testenv.FreeAddr(t), rig.Site(testenv.FreeAddr(t)), filepath.Join(t.TempDir(), "mosquitto.conf")
	host, port, _ := net.SplitHostPort(broker)
	if err := os.WriteFile(config, []byte("listener "+port+" "+host+"\nallow_anonymous true\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	rig.Start(t, testenv.Program(t, "mosquitto"), "-c", config)
	rig.Tilecast(t, "stack", "--http", testenv.FreeAddr(t), "--broker", "mqtt://"+broker, "--data", t.TempDir(), "--publish", "topics")
	rig.Tilecast(t, "v2xapp", "--http", string(app), "--broker", "mqtt://"+broker, "--geoservice", "")
	app.AwaitReady(t)

	early, elsewhere := mosquittoSub(t, broker, tile(bologna, 15)), mosquittoSub(t, broker, tile(modena, 15))
	curl(t, app, hazard("a", bologna, ""))
	late := mosquittoSub(t, broker, tile(bologna, 15))
	distinct := func(n int) {
		for _, p := range []*rig.Process{early, late} {
			testenv.Eventually(t, "the revision has come", func() bool { _, payloads := got(p); return len(slices.Compact(payloads)) == n })
		}
	}
	distinct(1)
	app.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/a", "")
	distinct(2)
	packets, inJSON := mosquittoSub(t, broker, objectTile(bologna, 15)), mosquittoSub(t, broker, "json/"+objectTile(bologna, 15))
	app.Expect(t, http.StatusAccepted, http.MethodPost, "/v1/objects", crowd(1, ""))
	for p, part := range map[*rig.Process]string{packets: "07d90000020e", inJSON: hex.EncodeToString([]byte(`"perceivedObjects"`))} {
		testenv.Eventually(t, "the CPM has come", func() bool { return strings.Contains(p.Stdout.String(), part) })
	}
	if topics, _ := got(elsewhere); topics != nil {
		t.Errorf("a subscriber elsewhere got %q", topics)
	}
}
