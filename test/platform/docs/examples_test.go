//go:build platform

package docs_test

import (
	"cmp"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/examples"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// node lends the folder the MQTT.js that the live map has fetched.
func node(t *testing.T, dir string) string {
	t.Helper()
	modules := testenv.Root(t) + "/services/v2xapp/internal/livemap/page/node_modules"
	output, _ := exec.Command(testenv.Program(t, "make"), "-C", testenv.Root(t), "page").CombinedOutput()
	if _, err := os.Stat(modules + "/mqtt"); err != nil {
		testenv.Missing(t, "`make page` did not get MQTT.js from npm:\n%s", output)
	}
	if err := os.Symlink(modules, dir+"/node_modules"); err != nil {
		t.Fatal(err)
	}
	return testenv.Program(t, "node")
}

func TestTheExampleClients(t *testing.T) {
	for language, extension := range map[string]string{"python": ".py", "javascript": ".js"} {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			// The drive starts 16 km from the hazards.
			track := []byte("latitude,longitude\n44.4,11.2\n44.4,11.2\n44.4941,11.347\n")
			if err := cmp.Or(os.CopyFS(dir, examples.Files), os.WriteFile(dir+"/track.csv", track, 0o600)); err != nil {
				t.Fatal(err)
			}
			interpreter := testenv.PythonWith(t, "paho.mqtt")
			if language == "javascript" {
				interpreter = node(t, dir)
			}
			edge := rig.StartEdge(t, "--station-id=7")
			post := func(members string) {
				edge.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", `{"relevanceDistance":1,`+members+`}`)
			}
			host, port, _ := net.SplitHostPort(strings.TrimPrefix(edge.MQTT, "mqtt://"))
			post(`"cause":"roadworks","latitude":44.4941,"longitude":11.347`)
			vehicle := rig.Start(t, interpreter, dir+"/"+language+"/vehicle"+extension, dir+"/track.csv", host, port)
			await := func(line string) {
				testenv.Eventually(t, line, func() bool { return strings.Contains(vehicle.Stdout.String(), line) })
			}
			await("new 7-0")
			post(`"cause":"accident","latitude":44.4,"longitude":11.2`) // on the tile that it has left
			if sensor := rig.Start(t, interpreter, dir+"/"+language+"/sensor"+extension, "http://"+string(edge.Site), "0.5"); sensor.Wait() != 0 {
				t.Fatal(sensor.Stderr.String())
			}
			await("cancelled")
			post(`"cause":"accident","latitude":44.4941,"longitude":11.347,"validity":2`)
			await("expired")
			const want = `new 7-0 roadworks 44.4941 11.347
new 7-2 stationaryVehicle 44.49412 11.348
updated 7-2 stationaryVehicle 44.49412 11.3485
cancelled 7-2
new 7-3 accident 44.4941 11.347
expired 7-3
`
			if got := vehicle.Stdout.String(); got != want {
				t.Errorf("got\n%s%s", got, vehicle.Stderr.String())
			}
		})
	}
}
