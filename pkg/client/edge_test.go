package client_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
)

func TestAnEventsLifeOnAnEdge(t *testing.T) {
	c, err := client.New(client.Config{URL: "http://" + string(rig.RunEdge(t, edge.Config{}).Site) + "/"})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	at := geo.Position{Latitude: 44.5, Longitude: 11.3}
	report := client.Report{
		ID: "gantry 4/lane 1?", Latitude: at.Latitude, Longitude: at.Longitude, Cause: "stationaryVehicle", SubCause: 2,
		RelevanceDistance: new(geo.LessThan50m), Heading: new(0.0), Trace: client.Path{{Latitude: 44.499, Longitude: 11.3}},
	}
	first, err := c.Report(t.Context(), report)
	if err != nil || !first.Created || len(first.Topics) == 0 {
		t.Fatalf("the first report: %+v, %v", first, err)
	}
	report.Area, report.RelevanceDistance = new(geo.NewCircle(at, 300)), nil
	if second, err := c.Report(t.Context(), report); err != nil || second.Created || second.ActionID != first.ActionID {
		t.Fatalf("the update: %+v, %v", second, err)
	}
	got, err := c.Get(t.Context(), report.ID)
	if err != nil || got.SubCause != 2 || got.Heading == nil || len(got.Trace) != 1 || got.Trace[0] != report.Trace[0] || got.Area.Reach(at) < 299 {
		t.Errorf("Get: %+v, %v", got, err)
	}
	if list, err := c.List(t.Context()); err != nil || len(list) != 1 || list[0].ID != report.ID {
		t.Errorf("List: %+v, %v", list, err)
	}
	if _, err := c.Cancel(t.Context(), report.ID); err != nil {
		t.Error(err)
	}
	if _, err := c.Cancel(t.Context(), report.ID); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("a second cancellation: %v", err)
	}
	report.Quality = 9
	if _, err := c.Report(t.Context(), report); !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), "quality") {
		t.Errorf("a wrong field: %v", err)
	}
}
