package client

import (
	"encoding/json"
	"errors"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
)

// Report describes a hazard. It needs a position, a Cause, and a
// RelevanceDistance or an Area. Its JSON is the body of POST /v1/events.
type Report struct {
	// ID is the sensor's name for the event. The same ID again is an update.
	ID        string  `json:"id,omitempty"`
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
	// Cause is an ETSI name, such as "stationaryVehicle", or its number.
	Cause    string `json:"cause"`
	SubCause int    `json:"subCause,omitempty"`
	// RelevanceDistance or Area decides who is warned.
	RelevanceDistance *geo.RelevanceDistance `json:"relevanceDistance,omitempty"`
	Area              *geo.Area              `json:"area,omitempty"`
	// Validity is in seconds from the detection. The edge's default is 600.
	Validity   int       `json:"validity,omitempty"`
	DetectedAt time.Time `json:"detectedAt,omitzero"`
	// Heading is in degrees from north, and Speed in m/s.
	Heading *float64 `json:"heading,omitempty"`
	Speed   *float64 `json:"speed,omitempty"`
	// SpeedLimit is in km/h.
	SpeedLimit int `json:"speedLimit,omitempty"`
	// TrafficDirection is an ETSI name, such as "upstreamTraffic".
	TrafficDirection string `json:"trafficDirection,omitempty"`
	// Quality runs from 1, the lowest, to 7.
	Quality int `json:"quality,omitempty"`
	// Trace is the road that leads to the event, nearest point first. Traces holds up to seven.
	Trace  Path   `json:"trace,omitempty"`
	Traces []Path `json:"traces,omitempty"`
	// Zone is the stretch that the hazard occupies, in driving order.
	Zone  Line   `json:"zone,omitempty"`
	Lanes *Lanes `json:"lanes,omitempty"`
	// RoadType is an ETSI name, such as "urban-NoStructuralSeparationToOppositeLanes", or its number.
	RoadType string `json:"roadType,omitempty"`
	// StartsAt and EndsAt make a planned or long event, which the edge starts, renews and ends.
	StartsAt time.Time `json:"startsAt,omitzero"`
	EndsAt   time.Time `json:"endsAt,omitzero"`
	// Lease ends such an event early unless it is reported again within so many seconds.
	Lease int `json:"lease,omitempty"`
	// Note is for operators. Vehicles never get it.
	Note string `json:"note,omitempty"`
}

// Lanes says which lanes a hazard concerns. They are counted from 1 at the
// innermost, and each field is optional.
type Lanes struct {
	Count  int   `json:"count,omitempty"`
	Closed []int `json:"closed,omitempty"`
	Hazard int   `json:"hazard,omitempty"`
}

// Path is a list of positions. Its JSON is a list of {"latitude","longitude"}.
type Path []geo.Position

// MarshalJSON writes the positions by name.
func (p Path) MarshalJSON() ([]byte, error) {
	type point struct {
		Latitude  float64 `json:"latitude"`
		Longitude float64 `json:"longitude"`
	}
	points := make([]point, len(p))
	for i, at := range p {
		points[i] = point(at)
	}
	return json.Marshal(points)
}

// UnmarshalJSON reads a list of named positions or of GeoJSON pairs, or a LineString.
func (p *Path) UnmarshalJSON(data []byte) error {
	var line struct{ Coordinates json.RawMessage }
	if json.Unmarshal(data, &line) == nil && line.Coordinates != nil {
		data = line.Coordinates
	}
	var points []json.RawMessage
	if err := json.Unmarshal(data, &points); err != nil {
		return err
	}
	*p = nil
	for _, point := range points {
		var named struct{ Latitude, Longitude *float64 }
		var pair []float64
		switch {
		case json.Unmarshal(point, &named) == nil && named.Latitude != nil && named.Longitude != nil:
			*p = append(*p, geo.Position{Latitude: *named.Latitude, Longitude: *named.Longitude})
		case json.Unmarshal(point, &pair) == nil && len(pair) >= 2:
			*p = append(*p, geo.Position{Latitude: pair[1], Longitude: pair[0]})
		default:
			return errors.New(`a point is neither {"latitude","longitude"} nor [longitude, latitude]`)
		}
	}
	return nil
}

// Line is a list of positions. Its JSON is a GeoJSON LineString.
type Line []geo.Position

// MarshalJSON writes a LineString.
func (l Line) MarshalJSON() ([]byte, error) {
	pairs := make([][2]float64, len(l))
	for i, at := range l {
		pairs[i] = [2]float64{at.Longitude, at.Latitude}
	}
	return json.Marshal(struct {
		Type        string       `json:"type"`
		Coordinates [][2]float64 `json:"coordinates"`
	}{"LineString", pairs})
}

// UnmarshalJSON reads what a Path does.
func (l *Line) UnmarshalJSON(data []byte) error { return (*Path)(l).UnmarshalJSON(data) }
