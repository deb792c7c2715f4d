//go:build platform

package conformance

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func report(t *testing.T, e *rig.Edge, number int) {
	t.Helper()
	e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events",
		fmt.Sprintf(`{"id":"%d","cause":"accident","latitude":%.2f,"longitude":11.347,"relevanceDistance":0}`, number, 44.4+float64(number)/100))
}

func TestPahosCClientGetsAReplayOverWebSocket(t *testing.T) {
	const live = 8
	e := rig.StartEdge(t)
	for number := range live {
		report(t, e, number)
	}
	// Left with a second packet in a frame, the client reads it only when more bytes come.
	// With no keep-alive, none would.
	for _, args := range []string{"paho_c_sub -V 311 -q 0", "paho_c_sub -V 5 -q 1", "paho_cs_sub -V 311 -q 1"} {
		words := strings.Fields(args + " -k 0 -t json/denm/# -c ws://" + string(e.Site) + "/mqtt")
		client := rig.Start(t, testenv.Program(t, words[0]), words[1:]...)
		testenv.Eventually(t, args+" has each warning", func() bool { return strings.Count(client.Stdout.String(), `"management"`) == live })
		client.Kill()
	}
}

func TestAnEdgeTakesVariablesAsPeopleWriteThem(t *testing.T) {
	for name, value := range map[string]string{
		"TILECAST_OVER_10KM": " 11000 ", "TILECAST_ZOOM": "", "TILECAST_ZOM": "14", "TILECAST_BROKER_SERVICE_HOST": "10.0.0.1",
	} {
		t.Setenv(name, value)
	}
	e := rig.StartEdge(t)
	got := e.Expect(t, http.StatusOK, http.MethodGet, "/geoservice/44.5/11.3/7", "").Body
	want := e.Expect(t, http.StatusOK, http.MethodPost, "/v1/cover", `{"latitude":44.5,"longitude":11.3,"zoom":15,"area":{"shape":"circle","radius":11000}}`).Body
	if got != want {
		t.Errorf("relevance distance 7 gives %d bytes of topics, and 11 km %d", len(got), len(want))
	}
	testenv.Eventually(t, "the nearest name is logged", func() bool { return strings.Contains(e.Process.Stderr.String(), `"nearest":"TILECAST_ZOOM"`) })
	if log := e.Process.Stderr.String(); strings.Count(log, `"nearest"`) != 1 {
		t.Error(log)
	}
}

func TestPahosPythonClientSubscribesAgainAndResumes(t *testing.T) {
	e := rig.StartEdge(t)
	report(t, e, 0)
	host, port, _ := net.SplitHostPort(e.MQTT)
	got, err := run(t, nil, testenv.PythonWith(t, "paho.mqtt"), "testdata/resubscribe.py", host, port, "denm/#", "denm/1/#")
	if want := "twice 2\noverlapping 1\nhandling0 2\nhandling1 1\nhandling2 0\nresumed True [7, 8]\n"; got != want || err != nil {
		t.Errorf("%v\n%s", err, got)
	}
}
