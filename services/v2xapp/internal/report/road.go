package report

import (
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

// maxApproach is the most metres of approach that the geoservice gives.
const maxApproach = 10_000

// The values of place.TrafficDirections that the rules below name.
const allTraffic, upstreamTraffic = 0, 1

// RoadQuery is the body of the geoservice's POST /v1/approaches.
type RoadQuery struct {
	Point
	// Heading is that of the traffic concerned. Without it, both directions of a two-way road are.
	Heading  *float64 `json:"heading,omitempty"`
	Distance float64  `json:"distance"`
	// direction is the traffic that the report says it concerns.
	direction uint32
}

// RoadAnswer is the geoservice's answer to a RoadQuery.
type RoadAnswer struct {
	Match            string
	RoadType         *uint32
	TrafficDirection string
	Traces           [][]Point
}

// RoadQuery returns what to ask the road map, or false if the report needs nothing from it.
func (r *Report) RoadQuery() (RoadQuery, bool) {
	management, location := r.Request.GetManagementContainer(), r.Request.GetLocationContainer()
	if len(location.GetTrace())+len(location.GetTraces()) > 0 {
		return RoadQuery{}, false
	}
	q := RoadQuery{Point: newPoint(management.GetEventPosition()), Distance: r.reach, direction: upstreamTraffic}
	if management.RelevanceTrafficDirection != nil {
		q.direction = management.GetRelevanceTrafficDirection()
	}
	if location.EventPositionHeading != nil {
		q.Heading = new(float64(location.GetEventPositionHeading()) / 10)
	}
	switch cause := its.CauseCodeType(r.Request.GetSituationContainer().GetEventType().GetCauseCode()); {
	case r.zone != nil && q.direction == allTraffic: // the other direction comes through the zone
		q.Heading, q.Distance = nil, q.Distance+zoneLength(r.zone)
	case r.zone != nil:
		q.Heading = new(firstHeading(r.zone))
	case cause == its.CauseCodeTypeWrongWayDriving: // it concerns those who drive towards it
		if q.direction = upstreamTraffic; q.Heading != nil {
			q.Heading = new(math.Mod(*q.Heading+180, 360))
		}
	case q.Heading == nil && slices.Contains(weather, cause): // it concerns every road in its area
		return RoadQuery{}, false
	case q.Heading == nil && q.direction == allTraffic && r.Area.Shape == geo.Polygon: // so does this
		return RoadQuery{}, false
	case q.direction == allTraffic, slices.Contains(onFoot, cause):
		q.Heading = nil
	}
	q.Distance = min(math.Ceil(q.Distance), maxApproach)
	return q, true
}

var (
	weather = []its.CauseCodeType{
		its.CauseCodeTypeAdverseWeatherConditionExtremeWeatherCondition,
		its.CauseCodeTypeAdverseWeatherConditionVisibility, its.CauseCodeTypeAdverseWeatherConditionPrecipitation,
	}
	// onFoot are the hazards whose heading says nothing of the traffic's.
	onFoot = []its.CauseCodeType{its.CauseCodeTypeHumanPresenceOnTheRoad, its.CauseCodeTypeHazardousLocationAnimalOnTheRoad}
)

// firstHeading looks 10 m along the zone, past any jitter between its first points.
func firstHeading(zone []geo.Position) float64 {
	i := 1
	for i < len(zone)-1 && geo.Distance(zone[0], zone[i]) < 10 {
		i++
	}
	return geo.Bearing(zone[0], zone[i])
}

// Road returns what an answer adds to the request, or nil if the map matched no
// road. Traces tell vehicles elsewhere that the warning is not for them, so they
// are left out where they would miss traffic that the report names.
func (q RoadQuery) Road(a RoadAnswer) *pb.Road {
	direction := slices.Index(place.TrafficDirections, a.TrafficDirection)
	if a.Match != "road" || direction < 0 {
		return nil
	}
	road := &pb.Road{RoadType: a.RoadType}
	dualCarriageway := road.GetRoadType()%2 == 1
	if q.direction != upstreamTraffic && (q.direction != allTraffic || dualCarriageway) {
		return road
	}
	road.RelevanceTrafficDirection = new(uint32(direction))
	var paths []*pb.Path
	for _, trace := range a.Traces[:min(len(a.Traces), maxTraces)] {
		path := new(pb.Path)
		for _, p := range trace {
			path.Points = append(path.Points, eventPosition(geo.Position(p)))
		}
		paths = append(paths, path)
	}
	road.Traces = place.PackTraces(paths)
	return road
}

// RoadUpdate returns the request that adds a road to the revision that r made.
// The stack refuses it once the event has been changed or cancelled. It does not
// count against the sensor's rate.
func RoadUpdate(r *pb.Request, referenceTime uint64, road *pb.Road) *pb.Request {
	r = proto.CloneOf(r)
	r.RequestType, r.IfReferenceTime = pb.Request_UPDATE.Enum(), referenceTime
	r.Road, r.RoadPending, r.Rate, r.ReportedAt, r.Actor = road, false, 0, 0, "edge"
	return r
}
