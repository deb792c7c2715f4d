//go:build platform

// Package conformance has other people's MQTT clients use tilecast's broker as they would any other.
package conformance

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

const mqttJS = "mqtt@5.17.0"

func run(t *testing.T, env []string, program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, testenv.Program(t, program), args...)
	cmd.Env = append(os.Environ(), env...)
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func TestMosquittoClients(t *testing.T) {
	e := rig.StartEdge(t)
	host, port, _ := net.SplitHostPort(e.MQTT)
	for _, version := range []string{"31", "311", "5"} {
		with := func(args string) []string {
			return strings.Fields("-h " + host + " -p " + port + " -V " + version + " " + strings.NewReplacer("LOGIN", "-u service -P "+rig.Password, "ROOT", version).Replace(args))
		}
		call := func(program, args, want string) {
			t.Helper()
			if got, err := run(t, nil, program, with(args)...); err != nil || got != want {
				t.Errorf("%s %s in version %s: %q, %v; want %q", program, args, version, got, err, want)
			}
		}

		// Retained messages, at each QoS.
		for _, qos := range []string{"0", "1", "2"} {
			call("mosquitto_pub", "LOGIN -r -t ROOT/kept/"+qos+" -m hello -q "+qos, "")
			call("mosquitto_sub", "LOGIN -C 1 -F %q:%p -q 2 -t ROOT/+/"+qos, qos+":hello\n")
		}

		// A session keeps a message for a subscriber that is away.
		call("mosquitto_sub", "LOGIN -c -i ROOT -q 1 -t ROOT/queue -E", "")
		call("mosquitto_pub", "LOGIN -q 2 -t ROOT/queue -m waited", "")
		call("mosquitto_sub", "LOGIN -c -i ROOT -q 1 -t ROOT/other -C 1", "waited\n")

		// A will goes out when its client is killed.
		doomed := rig.Start(t, testenv.Program(t, "mosquitto_sub"), with("LOGIN -t ROOT/kept/1 --will-topic ROOT/will --will-payload gone --will-retain")...)
		testenv.Eventually(t, "it is connected", func() bool { return len(doomed.Stdout.Lines()) > 0 })
		doomed.Kill()
		call("mosquitto_sub", "LOGIN -C 1 -t ROOT/will", "gone\n")

		// The same in a tree, for an anonymous subscriber.
		call("mosquitto_pub", "LOGIN -q 1 -r -t denm/1/2 -m warning", "")
		call("mosquitto_sub", "-C 1 -q 2 -F %t:%q:%r:%p -t denm/+/2", "denm/1/2:1:1:warning\n")

		if got, err := run(t, nil, "mosquitto_pub", with("-u service -P wrong -t a -m b")...); err == nil || !strings.Contains(strings.ToLower(got), "bad user name or password") {
			t.Errorf("a wrong password in version %s: %q, %v", version, got, err)
		}
	}
}

func TestPaho(t *testing.T) {
	e := rig.StartEdge(t)
	for _, broker := range []string{e.MQTT, "ws://" + string(e.Site) + "/mqtt"} {
		for _, version := range []uint{3, 4} {
			speaks := func(o *paho.ClientOptions) { o.SetProtocolVersion(version) }
			publisher, subscriber := rig.Connect(t, broker, rig.AsService, speaks), rig.Connect(t, broker, rig.AsService, speaks)
			subscriber.Subscribe("plain/#", 2)
			var want []string
			for qos := range byte(3) {
				for _, size := range []int{0, 1, 200, 300_000} {
					want = append(want, strings.Repeat("x", size))
					if token := publisher.Paho.Publish("plain/è", qos, false, want[len(want)-1]); token.Wait() && token.Error() != nil {
						t.Fatal(token.Error())
					}
				}
			}
			for i, m := range subscriber.Await(len(want)) {
				if string(m.Payload) != want[i] || int(m.QoS) != i/4 || m.Topic != "plain/è" {
					t.Errorf("%s in version %d: message %d has %d bytes at QoS %d on %s", broker, version, i, len(m.Payload), m.QoS, m.Topic)
				}
			}
			subscriber.Paho.Disconnect(100)
		}
	}
}

func TestMQTTJS(t *testing.T) {
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = t.TempDir()
	}
	folder := filepath.Join(cache, "tilecast", mqttJS)
	if _, err := os.Stat(filepath.Join(folder, "package-lock.json")); err != nil {
		if output, err := run(t, nil, "npm", "install", "--prefix", folder, "--ignore-scripts", "--no-audit", "--no-fund", mqttJS); err != nil {
			testenv.Missing(t, "cannot install %s: %v\n%s", mqttJS, err, output)
		}
	}
	e := rig.StartEdge(t)
	e.Expect(t, 201, "POST", "/v1/events", `{"latitude":44.50032,"longitude":11.32107,"relevanceDistance":2,"cause":94}`)
	output, err := run(t, []string{"NODE_PATH=" + filepath.Join(folder, "node_modules")}, "node", "testdata/mqttjs.js", rig.Password, "mqtt://"+e.MQTT, "ws://"+string(e.Site)+"/mqtt")
	if err != nil || !slices.Contains(strings.Split(output, "\n"), "4 runs passed") {
		t.Errorf("%v\n%s", err, output)
	}
}
