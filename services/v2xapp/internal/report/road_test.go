package report

import (
	"fmt"
	"testing"

	"github.com/tilecast/tilecast/internal/wire/place"
	pb "github.com/tilecast/tilecast/proto"
)

func TestWhatTheRoadMapIsAsked(t *testing.T) {
	for members, want := range map[string]string{
		`"id":"a"`:                          "200 m, any heading",
		`"heading":45`:                      "200 m, 45°",
		`"relevanceDistance":7`:             "10000 m, any heading",
		`"trace":[[11.319,44.5]]`:           "nothing",
		`"traces":[[[11.319,44.5]]]`:        "nothing",
		`"cause":18`:                        "nothing",
		`"cause":18,"heading":45`:           "200 m, 45°",
		`"cause":12,"heading":45`:           "200 m, any heading",
		`"cause":14,"heading":270`:          "200 m, 90°",
		`"heading":45,"trafficDirection":0`: "200 m, any heading",
		`"trafficDirection":0,"area":{"type":"Polygon","coordinates":[[[11.3,44.4],[11.4,44.4],[11.3,44.6]]]}`: "nothing",
		eastward + `,"heading":270`:        "200 m, 90°",
		eastward + `,"trafficDirection":0`: "996 m, any heading",
	} {
		got := "nothing"
		if q, ok := mustRead(t, members).RoadQuery(); ok && q.Heading == nil {
			got = fmt.Sprintf("%v m, any heading", q.Distance)
		} else if ok {
			got = fmt.Sprintf("%v m, %.0f°", q.Distance, *q.Heading)
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", members, got, want)
		}
	}
}

func TestTracesAreLeftOutWhereTheyWouldMissTraffic(t *testing.T) {
	const single, dual = 2, 3
	for _, c := range []struct {
		members  string
		roadType uint32
		traces   int
	}{
		{`"heading":90`, dual, 1},
		{`"trafficDirection":"allTrafficDirections"`, single, 1},
		{`"trafficDirection":"allTrafficDirections"`, dual, 0},
		{`"trafficDirection":"oppositeTraffic"`, single, 0},
		{`"trafficDirection":"downstreamTraffic"`, single, 0},
	} {
		q, _ := mustRead(t, c.members).RoadQuery()
		road := q.Road(RoadAnswer{"road", &c.roadType, "upstreamTraffic", [][]Point{{{44.5, 11.319}}}})
		if traces, _ := place.Traces(road); len(traces) != c.traces || road.GetRoadType() != c.roadType {
			t.Errorf("%s on road type %d: got %v", c.members, c.roadType, road)
		}
	}
	if road := (RoadQuery{}).Road(RoadAnswer{Match: "ambiguous", TrafficDirection: "upstreamTraffic"}); road != nil {
		t.Errorf("an ambiguous match gives %v", road)
	}
}

func TestARoadUpdateIsConditionalAndFree(t *testing.T) {
	first := &pb.Request{Id: "a", Rate: 5, RoadPending: true}
	u := RoadUpdate(first, 77, &pb.Road{})
	if u.GetRequestType() != pb.Request_UPDATE || u.GetIfReferenceTime() != 77 || u.GetRate() != 0 || u.GetRoadPending() || u.GetRoad() == nil || first.GetRate() != 5 {
		t.Errorf("got %v from %v", u, first)
	}
}
