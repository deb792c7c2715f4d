// Package payload writes the JSON forms of a warning: ETSI's JER, and a GeoJSON
// Feature in plain units.
package payload

import (
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

// JER returns a DENM in UPER as JER.
func JER(uper []byte) ([]byte, error) {
	m, err := its.DecodeDENM(uper)
	if err != nil {
		return nil, err
	}
	return m.AppendJER(nil)
}

// GeoJSON returns a geocast's DENM as a Feature.
func GeoJSON(g *pb.Geocast) ([]byte, error) {
	m, err := its.DecodeDENM(g.GetPayloads().GetUper())
	if err != nil {
		return nil, err
	}
	return json.Marshal(newFeature(m, g))
}

// AddJSON gives a geocast its JSON payloads, if it has a DENM. It does not change the Payloads that g had.
func AddJSON(g *pb.Geocast) error {
	if g.GetPayloads() == nil {
		return nil
	}
	p := &pb.Payloads{Geonetworking: g.GetPayloads().GetGeonetworking(), Uper: g.GetPayloads().GetUper(), JsonFromUper: true}
	m, err := its.DecodeDENM(p.GetUper())
	if err != nil {
		return err
	}
	if p.Json, err = m.AppendJER(make([]byte, 0, 1024)); err != nil {
		return err
	}
	if p.Geojson, err = json.Marshal(newFeature(m, g)); err == nil {
		g.Payloads = p
	}
	return err
}

// DropJSON takes from a geocast the payloads that JER and GeoJSON can make again.
func DropJSON(g *pb.Geocast) {
	if p := g.GetPayloads(); p.GetJsonFromUper() {
		p.Json, p.Geojson = nil, nil
	}
}

type feature struct {
	Type       string     `json:"type"`
	ID         string     `json:"id"`
	Geometry   *geometry  `json:"geometry"`
	Properties properties `json:"properties"`
}

type geometry struct {
	Type        string `json:"type"`
	Coordinates any    `json:"coordinates"`
}

// point is longitude and latitude.
type point [2]float64

type actionID struct {
	StationID      its.StationId      `json:"stationId"`
	SequenceNumber its.SequenceNumber `json:"sequenceNumber"`
}

type properties struct {
	ActionID   actionID `json:"actionId"`
	Status     string   `json:"status"`
	Revision   uint64   `json:"revision"`
	UpdatedAt  string   `json:"updatedAt"`
	DetectedAt string   `json:"detectedAt"`
	ExpiresAt  string   `json:"expiresAt"`
	Latitude   *float64 `json:"latitude,omitempty"`
	Longitude  *float64 `json:"longitude,omitempty"`

	Cause     string                  `json:"cause,omitempty"`
	CauseCode *its.CauseCodeType      `json:"causeCode,omitempty"`
	SubCause  *its.SubCauseCodeType   `json:"subCause,omitempty"`
	Quality   *its.InformationQuality `json:"quality,omitempty"`

	RelevanceDistance float64    `json:"relevanceDistance,omitempty"`
	TrafficDirection  string     `json:"trafficDirection,omitempty"`
	RoadType          string     `json:"roadType,omitempty"`
	Heading           *float64   `json:"heading,omitempty"`
	Speed             *float64   `json:"speed,omitempty"`
	SpeedLimit        int        `json:"speedLimit,omitempty"`
	Lanes             lanes      `json:"lanes,omitzero"`
	Traces            [][]point  `json:"traces,omitempty"`
	Linked            []actionID `json:"linked,omitempty"`
}

// lanes is as in a report.
type lanes struct {
	Count  int               `json:"count,omitempty"`
	Closed []int             `json:"closed,omitempty"`
	Hazard *its.LanePosition `json:"hazard,omitempty"`
}

func points(line []geo.Position) []point {
	all := make([]point, len(line))
	for i, p := range line {
		all[i] = point{p.Longitude, p.Latitude}
	}
	return all
}

func available(value float64, ok bool) *float64 {
	if !ok {
		return nil
	}
	return &value
}

func newFeature(m *its.DENM, g *pb.Geocast) feature {
	management := &m.Denm.Management
	id := actionID{management.ActionId.OriginatingStationId, management.ActionId.SequenceNumber}
	f := feature{Type: "Feature", ID: fmt.Sprintf("%d-%d", id.StationID, id.SequenceNumber), Properties: properties{
		ActionID: id, Status: "active", Revision: g.GetRevision(), UpdatedAt: textfile.FormatTime(management.ReferenceTime.Time()),
		DetectedAt: textfile.FormatTime(management.DetectionTime.Time()), ExpiresAt: textfile.FormatTime(time.UnixMilli(g.GetExpiry())),
	}}
	p := &f.Properties
	if at, ok := den.Position(m); ok {
		f.Geometry, p.Latitude, p.Longitude = &geometry{"Point", point{at.Longitude, at.Latitude}}, &at.Latitude, &at.Longitude
	}
	if zone := den.Zone(m); zone != nil {
		f.Geometry = &geometry{"LineString", points(zone)}
	}
	if termination, ok := management.Termination.Get(); ok {
		if p.Status = "cancelled"; termination == its.TerminationIsNegation {
			p.Status = "negated"
		}
		return f
	}
	if distance, ok := management.AwarenessDistance.Get(); ok {
		if metres := geo.RelevanceDistance(distance).Radius(math.Inf(1)); !math.IsInf(metres, 0) {
			p.RelevanceDistance = metres
		}
	}
	if direction, ok := management.TrafficDirection.Get(); ok {
		p.TrafficDirection = place.TrafficDirections[direction%4]
	}
	if situation, ok := m.Denm.Situation.Get(); ok {
		cause, subCause := situation.EventType.Codes()
		p.Cause, p.CauseCode, p.SubCause, p.Quality = cause.Name(), &cause, &subCause, &situation.InformationQuality
	}
	p.addLocation(m)
	p.addAlacarte(&m.Denm.Alacarte.Value)
	return f
}

func (p *properties) addLocation(m *its.DENM) {
	location := &m.Denm.Location.Value
	if heading, ok := location.EventPositionHeading.Get(); ok {
		p.Heading = available(heading.Value.Degrees())
	}
	if speed, ok := location.EventSpeed.Get(); ok {
		p.Speed = available(speed.SpeedValue.MetresPerSecond())
	}
	if kind, ok := location.RoadType.Get(); ok {
		p.RoadType = kind.String()
	}
	for _, trace := range den.Traces(m) {
		p.Traces = append(p.Traces, points(trace))
	}
}

func (p *properties) addAlacarte(alacarte *its.AlacarteContainer) {
	works := &alacarte.RoadWorks.Value
	status := works.ClosedLanes.Value.DrivingLaneStatus.Value
	p.SpeedLimit, p.Lanes.Count = int(works.SpeedLimit.Value), int(status.Len)
	for i := range int(status.Len) {
		if status.Bits&(1<<i) != 0 {
			p.Lanes.Closed = append(p.Lanes.Closed, i+1)
		}
	}
	if lane, ok := alacarte.LanePosition.Get(); ok {
		p.Lanes.Hazard = &lane
	}
	for _, other := range works.ReferenceDenms.Value {
		p.Linked = append(p.Linked, actionID{other.OriginatingStationId, other.SequenceNumber})
	}
}
