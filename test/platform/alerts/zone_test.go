//go:build platform

package alerts

import (
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
	"github.com/tilecast/tilecast/test/rig"
)

// The road winds so much that its 3 km of roadworks take several DENMs.
func TestALongZoneIsOneAlertWithNoGap(t *testing.T) {
	var zone, fixes [][2]float64
	for east := -400.0; east <= 3200; east += 20 {
		p := geo.Shift(geo.Position{Latitude: 44.5, Longitude: 11.32}, east, 20*math.Sin(max(east, 0)/30))
		if fixes = append(fixes, [2]float64{p.Latitude, p.Longitude}); east >= 0 && east <= 3000 {
			zone = append(zone, [2]float64{p.Longitude, p.Latitude})
		}
	}
	line, err := json.Marshal(zone)
	check(t, err)
	edge := rig.StartEdge(t)
	var created struct{ ActionID obu.ActionID }
	check(t, json.Unmarshal([]byte(edge.Expect(t, 201, "POST", "/v1/events", fmt.Sprintf(`{"id":"works","latitude":44.5,"longitude":11.32,
		"cause":"roadworks","relevanceDistance":3,"zone":{"type":"LineString","coordinates":%s}}`, line)).Body), &created))
	drive := func() []obu.AlertState {
		states, err := alertsOn(t, rig.Binary(t), edge.MQTT, filepath.Join(t.TempDir(), "drive.csv"), fixes, created.ActionID)
		check(t, err)
		return states
	}
	if got := drive(); !slices.Equal(got, []obu.AlertState{obu.AlertApproaching, obu.AlertWithin, obu.AlertClear}) {
		t.Errorf("through the zone: %v", got)
	}
	if slices.Reverse(fixes); len(drive()) > 0 {
		t.Error("the oncoming vehicle is alerted")
	}
}
