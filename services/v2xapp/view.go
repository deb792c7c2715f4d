package v2xapp

import (
	"time"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geojson"

	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

// view is a live event, in the words and units of a report.
type view struct {
	ID            string   `json:"id"`
	Sensor        string   `json:"sensor"`
	ActionID      actionID `json:"actionId"`
	ReferenceTime uint64   `json:"referenceTime"`
	point
	Cause             string    `json:"cause"`
	CauseCode         uint32    `json:"causeCode"`
	SubCause          uint32    `json:"subCause"`
	RelevanceDistance uint32    `json:"relevanceDistance"`
	Area              *geo.Area `json:"area,omitempty"`
	Validity          uint32    `json:"validity"`
	DetectedAt        time.Time `json:"detectedAt"`
	ExpiresAt         time.Time `json:"expiresAt"`
	Quality           uint32    `json:"quality"`
	Heading           *float64  `json:"heading,omitempty"`
	Speed             *float64  `json:"speed,omitempty"`
	SpeedLimit        float64   `json:"speedLimit,omitempty"`
	TrafficDirection  string    `json:"trafficDirection,omitempty"`
	Trace             []point   `json:"trace,omitempty"`
	Topics            []string  `json:"topics"`
}

type point struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

func newPoint(p *pb.EventPosition) point {
	return point{float64(p.GetLatitude()) / 1e7, float64(p.GetLongitude()) / 1e7}
}

// newView lists up to most topics at zoom.
func newView(e *pb.Event, zoom, most int) *view {
	r := e.GetRequest()
	management, situation, location := r.GetManagementContainer(), r.GetSituationContainer(), r.GetLocationContainer()
	v := &view{
		ID: r.GetId(), Sensor: r.GetSensor(), ActionID: actionID{e.GetStationId(), e.GetSequenceNumber()},
		ReferenceTime:     e.GetReferenceTime(),
		point:             newPoint(management.GetEventPosition()),
		Cause:             its.CauseCodeType(situation.GetEventType().GetCauseCode()).Name(),
		CauseCode:         situation.GetEventType().GetCauseCode(),
		SubCause:          situation.GetEventType().GetSubCauseCode(),
		RelevanceDistance: management.GetRelevanceDistance(),
		Validity:          management.GetValidityDuration(),
		DetectedAt:        its.TimestampIts(management.GetDetectionTime()).Time(),
		ExpiresAt:         time.UnixMilli(e.GetExpiry()).UTC(),
		Quality:           situation.GetInformationQuality(),
		SpeedLimit:        r.GetAlacarteContainer().GetFields()["roadWorks"].GetStructValue().GetFields()["speedLimit"].GetNumberValue(),
	}
	if location != nil && location.EventPositionHeading != nil {
		v.Heading = new(float64(location.GetEventPositionHeading()) / 10)
	}
	if location != nil && location.EventSpeed != nil {
		v.Speed = new(float64(location.GetEventSpeed()) / 100)
	}
	if management != nil && management.RelevanceTrafficDirection != nil {
		v.TrafficDirection = trafficDirections[management.GetRelevanceTrafficDirection()%4]
	}
	for _, p := range location.GetTrace() {
		v.Trace = append(v.Trace, newPoint(p))
	}
	// The stack has checked the place.
	if area := e.GetPlace().GetArea(); area == nil {
		tiles, _ := place.Tiles(e.GetPlace())
		v.Topics = quadkey.Topics(tiles)
	} else if region, err := place.Region(e.GetPlace()); err == nil {
		v.Area, v.Topics = new(place.Area(area)), listTopics(region, zoom, most)
	}
	return v
}

// feature returns the event as GeoJSON: its position, with the rest as properties.
func (v *view) feature() any {
	return struct {
		Type       string            `json:"type"`
		ID         string            `json:"id"`
		Geometry   *geojson.Geometry `json:"geometry"`
		Properties *view             `json:"properties"`
	}{"Feature", v.ID, geojson.NewGeometry(orb.Point{v.Longitude, v.Latitude}), v}
}
