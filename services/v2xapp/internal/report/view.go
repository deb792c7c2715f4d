package report

import (
	"cmp"
	"strings"
	"time"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geojson"

	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

// View is an event, in the words and units of a report.
type View struct {
	ID            string   `json:"id"`
	Sensor        string   `json:"sensor"`
	ActionID      ActionID `json:"actionId"`
	ReferenceTime uint64   `json:"referenceTime"`
	Point
	Cause             string            `json:"cause"`
	CauseCode         uint32            `json:"causeCode"`
	SubCause          uint32            `json:"subCause"`
	RelevanceDistance uint32            `json:"relevanceDistance"`
	Area              *geo.Area         `json:"area,omitempty"`
	Validity          uint32            `json:"validity"`
	DetectedAt        time.Time         `json:"detectedAt"`
	ExpiresAt         time.Time         `json:"expiresAt"`
	Quality           uint32            `json:"quality"`
	Heading           *float64          `json:"heading,omitempty"`
	Speed             *float64          `json:"speed,omitempty"`
	SpeedLimit        float64           `json:"speedLimit,omitempty"`
	TrafficDirection  string            `json:"trafficDirection,omitempty"`
	Trace             []Point           `json:"trace,omitempty"`
	Traces            [][]Point         `json:"traces,omitempty"`
	Zone              *geojson.Geometry `json:"zone,omitempty"`
	Lanes             *lanes            `json:"lanes,omitempty"`
	RoadType          string            `json:"roadType,omitempty"`
	StartsAt          time.Time         `json:"startsAt,omitzero"`
	EndsAt            time.Time         `json:"endsAt,omitzero"`
	Lease             uint32            `json:"lease,omitempty"`
	Note              string            `json:"note,omitempty"`
	// Parts are the sequence numbers of the further DENMs of a long zone.
	Parts []uint32 `json:"parts,omitempty"`
	// State is "planned" or "live".
	State string `json:"state,omitempty"`
	// Source says how another station's event came here.
	Source string   `json:"source,omitempty"`
	Topics []string `json:"topics,omitzero"`
}

// Point is a position in degrees.
type Point struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

func newPoint(p *pb.EventPosition) Point {
	return Point{float64(p.GetLatitude()) / 1e7, float64(p.GetLongitude()) / 1e7}
}

// NewView shows a live or planned event, with up to most topics at zoom. With most 0 it works out none.
func NewView(e *pb.Event, zoom, most int) *View {
	v := contentOf(e)
	if v.State = "live"; e.GetUnsent() {
		v.State = "planned"
	}
	if most == 0 {
		return v
	}
	// The stack has checked the place.
	if e.GetPlace().GetArea() == nil {
		tiles, _ := place.Tiles(e.GetPlace())
		v.Topics = quadkey.Topics(tiles)
	} else if region, err := place.Region(e.GetPlace()); err == nil {
		v.Topics = Topics(region, zoom, most)
	}
	return v
}

// contentOf returns what an event says, without its state and topics.
func contentOf(e *pb.Event) *View {
	r := e.GetRequest()
	management, situation, location := r.GetManagementContainer(), r.GetSituationContainer(), r.GetLocationContainer()
	v := &View{
		ID: r.GetId(), Sensor: r.GetSensor(), ActionID: ActionID{e.GetStationId(), e.GetSequenceNumber()},
		ReferenceTime:     e.GetReferenceTime(),
		Point:             newPoint(management.GetEventPosition()),
		Cause:             its.CauseCodeType(situation.GetEventType().GetCauseCode()).Name(),
		CauseCode:         situation.GetEventType().GetCauseCode(),
		SubCause:          situation.GetEventType().GetSubCauseCode(),
		RelevanceDistance: management.GetRelevanceDistance(),
		Validity:          management.GetValidityDuration(),
		DetectedAt:        its.TimestampIts(management.GetDetectionTime()).Time(),
		ExpiresAt:         time.UnixMilli(cmp.Or(e.GetEndsAt(), e.GetExpiry())).UTC(),
		Quality:           situation.GetInformationQuality(),
		SpeedLimit:        r.GetAlacarteContainer().GetFields()["roadWorks"].GetStructValue().GetFields()["speedLimit"].GetNumberValue(),
		StartsAt:          optionalTime(r.GetStartsAt()), EndsAt: optionalTime(r.GetEndsAt()), Lease: r.GetLease(), Note: r.GetNote(),
		Parts: e.GetOtherParts(),
	}
	if location != nil && location.EventPositionHeading != nil {
		v.Heading = new(float64(location.GetEventPositionHeading()) / 10)
	}
	if location != nil && location.EventSpeed != nil {
		v.Speed = new(float64(location.GetEventSpeed()) / 100)
	}
	if e.GetSource() != pb.Event_LOCAL {
		v.Source = strings.ToLower(e.GetSource().String())
	}
	v.showRoad(r)
	if area := e.GetPlace().GetArea(); area != nil {
		v.Area = new(place.Area(area))
	}
	return v
}

func optionalTime(unixMilli int64) time.Time {
	if unixMilli == 0 {
		return time.Time{}
	}
	return time.UnixMilli(unixMilli).UTC()
}

// showRoad shows what the report says of the road, and otherwise what the road map added.
func (v *View) showRoad(r *pb.Request) {
	management, location := cmp.Or(r.GetManagementContainer(), &pb.Management{}), cmp.Or(r.GetLocationContainer(), &pb.Location{})
	road := cmp.Or(r.GetRoad(), &pb.Road{})
	if direction := cmp.Or(management.RelevanceTrafficDirection, road.RelevanceTrafficDirection); direction != nil {
		v.TrafficDirection = place.TrafficDirections[*direction%4]
	}
	if kind := cmp.Or(location.RoadType, road.RoadType); kind != nil {
		v.RoadType = roadTypes[*kind%4]
	}
	v.Lanes, v.Trace = lanesOf(r.GetAlacarteContainer()), newPoints(location.GetTrace())
	traces := location.GetTraces()
	if len(traces) == 0 && len(v.Trace) == 0 {
		traces, _ = place.Traces(road) // the stack has packed them
	}
	for _, trace := range traces {
		v.Traces = append(v.Traces, newPoints(trace.GetPoints()))
	}
	var zone orb.LineString
	for _, p := range newPoints(location.GetZone().GetPoints()) {
		zone = append(zone, orb.Point{p.Longitude, p.Latitude})
	}
	if len(zone) > 1 {
		v.Zone = geojson.NewGeometry(zone)
	}
}

func newPoints(path []*pb.EventPosition) []Point {
	points := make([]Point, len(path))
	for i, p := range path {
		points[i] = newPoint(p)
	}
	return points
}

// Topics returns a region's topics at a zoom. Past limit it returns the
// compact cover, of as deep a zoom as fits.
func Topics(region *quadkey.Region, zoom, limit int) []string {
	if cover, ok := region.CoverAtMost(zoom, limit); ok {
		return cover.Topics()
	}
	for ; ; zoom-- {
		if tiles, ok := region.CompactAtMost(zoom, limit); ok || zoom == quadkey.MinZoom {
			return quadkey.Topics(tiles)
		}
	}
}

// Feature returns the event as GeoJSON: its position, with the rest as properties.
func (v *View) Feature() any {
	return struct {
		Type       string            `json:"type"`
		ID         string            `json:"id"`
		Geometry   *geojson.Geometry `json:"geometry"`
		Properties *View             `json:"properties"`
	}{"Feature", v.ID, geojson.NewGeometry(orb.Point{v.Longitude, v.Latitude}), v}
}

// Preview says whom a report would reach and alert.
type Preview struct {
	Area             geo.Area  `json:"area"`
	Traces           [][]Point `json:"traces,omitempty"`
	TrafficDirection string    `json:"trafficDirection,omitempty"`
	// Road is what came of asking the road map.
	Road string `json:"road"`
}

// Preview shows a report whose request has had its road added.
func (r *Report) Preview(road string) Preview {
	var v View
	if v.showRoad(r.Request); len(v.Trace) > 0 {
		v.Traces = append([][]Point{v.Trace}, v.Traces...)
	}
	return Preview{r.Area, v.Traces, v.TrafficDirection, road}
}
