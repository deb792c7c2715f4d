//go:build platform

package cluster_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/rig"
)

// An event that JetStream cannot take would fail every commit after it.
func TestAnEventTooLargeForNATSIsRefusedAndBlocksNothing(t *testing.T) {
	e := rig.StartEdge(t, "--nats", startNATS(t, "alone", "", "").url)
	region, err := quadkey.NewRegion(geo.NewCircle(bologna, 15000))
	if err != nil {
		t.Fatal(err)
	}
	topics, _ := json.Marshal(region.Cover(18).Topics())
	app := rig.Connect(t, e.MQTT, rig.AsService)
	app.Subscribe("stack/ack", 0)
	app.Publish("stack/data", fmt.Appendf(nil, `{"topics":%s,"situationContainer":{"eventType":{"causeCode":94}},`+
		`"managementContainer":{"eventPosition":{"latitude":445003200,"longitude":113210700}}}`, topics))
	if ack := string(app.Await(1)[0].Payload); !strings.Contains(ack, "with --nats they are limited") {
		t.Errorf("the answer: %s", ack)
	}
	if r := insist([]rig.Site{e.Site}, http.MethodPost, "/v1/events", hazard("after", bologna, 0)); r.Status/100 != 2 {
		t.Errorf("the next report: %d %s", r.Status, r.Body)
	}
}
