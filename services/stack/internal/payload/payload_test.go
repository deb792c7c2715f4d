package payload

import (
	"testing"
	"time"

	"github.com/paulmach/orb/geojson"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/draft"
)

func TestAWarningAsAFeature(t *testing.T) {
	now := time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)
	r := new(pb.Request)
	err := protojson.Unmarshal([]byte(`{
		"managementContainer": {"eventPosition": {"latitude": 445000000, "longitude": 113200000}, "relevanceDistance": 3, "relevanceTrafficDirection": 1},
		"situationContainer": {"informationQuality": 4, "eventType": {"causeCode": 3, "subCauseCode": 4}},
		"locationContainer": {"eventSpeed": 150, "eventPositionHeading": 900, "roadType": 3,
			"trace": [{"latitude": 445000000, "longitude": 113190000}], "zone": {"points": [{"latitude": 445000000, "longitude": 113300000}]}},
		"alacarteContainer": {"lanePosition": 2, "roadWorks": {"speedLimit": 60, "closedLanes": {"drivingLaneStatus": {"value": "40", "length": 3}}}}}`), r)
	if err != nil {
		t.Fatal(err)
	}
	d, err := draft.New(r, now, 20_000)
	if err != nil {
		t.Fatal(err)
	}
	parts, _ := d.Parts()
	works := parts[0].DENM
	den.Stamp(works, 7, its.ActionId{OriginatingStationId: 7, SequenceNumber: 12}, now, 0)
	const common = `"revision":99,"updatedAt":"2027-03-01T12:00:00.00`
	for m, want := range map[*its.DENM]string{
		works: `{"type":"Feature","id":"7-12","geometry":{"type":"LineString","coordinates":[[11.32,44.5],[11.33,44.5]]},` +
			`"properties":{"actionId":{"stationId":7,"sequenceNumber":12},"status":"active",` + common + `0Z","detectedAt":"2027-03-01T12:00:00.000Z",` +
			`"expiresAt":"2027-03-01T12:10:00.000Z","latitude":44.5,"longitude":11.32,"cause":"roadworks","causeCode":3,"subCause":4,"quality":4,` +
			`"relevanceDistance":500,"trafficDirection":"upstreamTraffic","roadType":"nonUrban-WithStructuralSeparationToOppositeLanes","heading":90,"speed":1.5,` +
			`"speedLimit":60,"lanes":{"count":3,"closed":[2],"hazard":2},"traces":[[[11.32,44.5],[11.319,44.5]]]}}`,
		den.Terminate(works.Denm.Management, 7, now, now.Add(time.Minute)): `{"type":"Feature","id":"7-12","geometry":{"type":"Point","coordinates":[11.32,44.5]},` +
			`"properties":{"actionId":{"stationId":7,"sequenceNumber":12},"status":"cancelled",` + common + `1Z","detectedAt":"2027-03-01T12:00:00.000Z",` +
			`"expiresAt":"2027-03-01T12:10:00.000Z","latitude":44.5,"longitude":11.32}}`,
	} {
		uper, _ := m.AppendUPER(nil)
		g := &pb.Geocast{Revision: 99, Expiry: now.Add(10 * time.Minute).UnixMilli(), Payloads: &pb.Payloads{Uper: uper}}
		if err := AddJSON(g); err != nil || string(g.GetPayloads().GetGeojson()) != want {
			t.Errorf("%v\n got %s\nwant %s", err, g.GetPayloads().GetGeojson(), want)
		}
		if _, err := geojson.UnmarshalFeature(g.GetPayloads().GetGeojson()); err != nil {
			t.Errorf("another library's reading: %v", err)
		}
	}
}
