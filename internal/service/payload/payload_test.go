package payload

import (
	"encoding/hex"
	"testing"
	"time"

	"github.com/paulmach/orb/geojson"

	pb "github.com/tilecast/tilecast/proto"
)

func TestAWarningAsAFeature(t *testing.T) {
	now := time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)
	// Roadworks with a trace, a zone, a speed and closed lanes, and their cancellation.
	const works = "020100000007e60000000380061546477231055191dc8c4502b124072091d80ffffffe11dbba1f68798030401ffffe1a7f1ce47025bf1c27e009ffff763bf1ce690d40248ec0"
	const cancelled = "0201000000070f0000000380061546477231055191dc8c4a815892039048ec07ffffff08eddd0fb400781e"
	const common = `"revision":99,"updatedAt":"2027-03-01T12:00:00.00`
	for m, want := range map[string]string{
		works: `{"type":"Feature","id":"7-12","geometry":{"type":"LineString","coordinates":[[11.32,44.5],[11.33,44.5]]},` +
			`"properties":{"actionId":{"stationId":7,"sequenceNumber":12},"status":"active",` + common + `0Z","detectedAt":"2027-03-01T12:00:00.000Z",` +
			`"expiresAt":"2027-03-01T12:10:00.000Z","latitude":44.5,"longitude":11.32,"cause":"roadworks","causeCode":3,"subCause":4,"quality":4,` +
			`"relevanceDistance":500,"trafficDirection":"upstreamTraffic","roadType":"nonUrban-WithStructuralSeparationToOppositeLanes","heading":90,"speed":1.5,` +
			`"speedLimit":60,"lanes":{"count":3,"closed":[2],"hazard":2},"traces":[[[11.32,44.5],[11.319,44.5]]]}}`,
		cancelled: `{"type":"Feature","id":"7-12","geometry":{"type":"Point","coordinates":[11.32,44.5]},` +
			`"properties":{"actionId":{"stationId":7,"sequenceNumber":12},"status":"cancelled",` + common + `1Z","detectedAt":"2027-03-01T12:00:00.000Z",` +
			`"expiresAt":"2027-03-01T12:10:00.000Z","latitude":44.5,"longitude":11.32}}`,
	} {
		uper, _ := hex.DecodeString(m)
		g := &pb.Geocast{Revision: 99, Expiry: now.Add(10 * time.Minute).UnixMilli(), Payloads: &pb.Payloads{Uper: uper}}
		if err := AddJSON(g); err != nil || string(g.GetPayloads().GetGeojson()) != want {
			t.Errorf("%v\n got %s\nwant %s", err, g.GetPayloads().GetGeojson(), want)
		}
		if _, err := geojson.UnmarshalFeature(g.GetPayloads().GetGeojson()); err != nil {
			t.Errorf("another library's reading: %v", err)
		}
		if DropJSON(g); g.GetPayloads().GetJson() != nil || g.GetPayloads().GetGeojson() != nil {
			t.Error("JSON that can be made again is kept")
		}
	}
}
