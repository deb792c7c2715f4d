// Package system_test holds the services, together, to outside programs and to their promises.
package system_test

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var (
	bologna = geo.Position{Latitude: 44.50032, Longitude: 11.32107}
	modena  = geo.Position{Latitude: 44.6471, Longitude: 10.9252}
)

func tile(at geo.Position, zoom int) string { return quadkey.At(at, zoom).Topic() }

func virtualClock() *clock.Virtual {
	return clock.NewVirtual(time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC))
}

// hazard is a report's body. more begins with a comma.
func hazard(id string, at geo.Position, more string) string {
	return fmt.Sprintf(`{"id":%q,"latitude":%v,"longitude":%v,"relevanceDistance":2,"cause":"stationaryVehicle"%s}`, id, at.Latitude, at.Longitude, more)
}

func post(t *testing.T, site rig.Site, status int, body string) map[string]any {
	t.Helper()
	return site.Expect(t, status, http.MethodPost, "/v1/events", body).JSON()
}

func listed(t *testing.T, site rig.Site) map[string]map[string]any {
	t.Helper()
	byID := map[string]map[string]any{}
	for _, e := range site.Expect(t, http.StatusOK, http.MethodGet, "/v1/events", "").JSON()["events"].([]any) {
		byID[e.(map[string]any)["id"].(string)] = e.(map[string]any)
	}
	return byID
}

func sequenceNumber(event map[string]any) int {
	return int(event["actionId"].(map[string]any)["sequenceNumber"].(float64))
}

func subscriber(t *testing.T, broker, filter string) *rig.Client {
	t.Helper()
	c := rig.Connect(t, broker)
	c.Subscribe(filter, 0)
	return c
}

// denms decodes what a subscriber of the "uper" tree has.
func denms(t *testing.T, c *rig.Client) []*its.DENM {
	t.Helper()
	var all []*its.DENM
	for _, message := range c.Settled() {
		m, err := its.DecodeDENM(message.Payload)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, m)
	}
	return all
}

// run returns an outside program's standard output.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.Command(testenv.Program(t, program), args...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s%s", program, args, err, out, &complaints)
	}
	return string(out)
}
