package stack

import (
	"encoding/json"
	"math"

	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/services/stack/internal/interchange"
)

// These keep a status within what NATS carries between broker replicas.
const maxStatusStations, maxStatusObjects = 10_000, 3000

// status is what the live map shows of the station.
type status struct {
	StationID uint32 `json:"stationId"`
	// Position is [latitude, longitude].
	Position    []float64          `json:"position,omitempty"`
	Radio       *radioStatus       `json:"radio,omitempty"`
	DCC         dcc.State          `json:"dcc"`
	Signing     bool               `json:"signing"`
	Interchange *interchange.State `json:"interchange,omitempty"`
	Fault       string             `json:"fault,omitempty"`
	// Stations are rows of id, type, latitude, longitude, heading, speed and 1
	// if heard by radio. Heading and speed are -1 where unavailable.
	Stations     [][7]float64 `json:"stations"`
	StationCount int          `json:"stationCount"`
	// Objects are rows of station, class, latitude, longitude, heading, speed, length,
	// width and age in milliseconds, with -1 where unavailable.
	Objects [][9]float64 `json:"objects,omitempty"`
}

type radioStatus struct {
	Up         bool   `json:"up"`
	Fault      string `json:"fault,omitempty"`
	Neighbours int    `json:"neighbours"`
}

func (l *leader) onStatusAsk([]byte) {
	state, stations := l.station.State(), l.station.LDM.Stations(nil)
	s := status{StationID: l.id, DCC: state.Congestion, Signing: l.security != nil, Fault: text(l.fault()), StationCount: len(stations)}
	if l.Position != nil {
		s.Position = []float64{l.Position.Latitude, l.Position.Longitude}
	}
	if l.Radio != "" {
		s.Radio = &radioStatus{state.Radio.Up, text(state.Radio.Err), state.Neighbours}
	}
	if l.interchange != nil {
		s.Interchange = new(l.interchange.State())
	}
	known := func(value float64) float64 {
		if math.IsNaN(value) {
			return -1
		}
		return value
	}
	s.Stations = make([][7]float64, min(len(stations), maxStatusStations))
	for i := range s.Stations {
		v := &stations[i]
		s.Stations[i] = [7]float64{float64(v.ID), float64(v.Type), v.Position.Latitude, v.Position.Longitude, known(v.Heading), known(v.Speed), oneIf(v.Radio)}
	}
	objects, rounded := l.station.LDM.Objects.Within(nil), func(value, per float64) float64 { return known(math.Round(value*per) / per) }
	for _, o := range objects[:min(len(objects), maxStatusObjects)] {
		s.Objects = append(s.Objects, [9]float64{
			float64(o.Station), float64(o.Class), math.Round(o.Position.Latitude*1e7) / 1e7, math.Round(o.Position.Longitude*1e7) / 1e7,
			rounded(o.Heading, 1), rounded(o.Speed, 10), known(o.Length), known(o.Width), float64(l.Clock.Now().Sub(o.Measured).Milliseconds()),
		})
	}
	payload, err := json.Marshal(s)
	if err != nil {
		l.warn("no status", "error", err)
		return
	}
	l.tell(l.traffic, topic.StatusStack, payload)
}

func text(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
