package ldm

import (
	"fmt"
	"math"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geojson"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/pkg/geo"
)

// GeoJSON returns the stations, the events and the objects of an area as points. Nil
// is everywhere. A property that is unavailable is left out.
func (m *Map) GeoJSON(within *geo.Area) *geojson.FeatureCollection {
	collection := geojson.NewFeatureCollection()
	for _, s := range m.Stations(within) {
		collection.Append(s.feature())
	}
	for _, e := range m.Events(within) {
		collection.Append(e.feature())
	}
	for _, o := range m.Objects.Within(within) {
		collection.Append(o.feature())
	}
	return collection
}

func (o Origin) feature(kind, id string, at geo.Position) *geojson.Feature {
	f := geojson.NewFeature(orb.Point{at.Longitude, at.Latitude})
	f.ID = kind + "/" + id
	f.Properties = geojson.Properties{"kind": kind, "via": "mqtt", "signature": o.Trust.String()}
	if o.Own {
		f.Properties["via"] = "own"
		delete(f.Properties, "signature")
	} else if o.Radio {
		f.Properties["via"] = "radio"
	}
	return f
}

func (s Station) feature() *geojson.Feature {
	f := s.Origin.feature("station", fmt.Sprint(s.ID), s.Position)
	p := f.Properties
	p["stationId"], p["stationType"], p["heardAt"] = s.ID, s.Type, textfile.FormatTime(s.Heard)
	for name, value := range map[string]float64{"speed": s.Speed, "heading": s.Heading, "length": s.Length, "width": s.Width} {
		if !math.IsNaN(value) {
			p[name] = value
		}
	}
	if s.Role != 0 {
		p["role"], p["lightBar"], p["siren"] = s.Role.String(), s.LightBar, s.Siren
	}
	return f
}

func (e Event) feature() *geojson.Feature {
	management := &e.DENM.Denm.Management
	id := management.ActionId
	f := e.Origin.feature("event", fmt.Sprintf("%d/%d", id.OriginatingStationId, id.SequenceNumber), e.Position())
	p := f.Properties
	p["actionId"] = map[string]any{"stationId": id.OriginatingStationId, "sequenceNumber": id.SequenceNumber}
	p["detectedAt"], p["expiresAt"] = textfile.FormatTime(management.DetectionTime.Time()), textfile.FormatTime(e.Expires)
	if e.Area.Validate() == nil {
		p["area"], p["areaCenter"] = e.Area, orb.Point{e.Area.Center.Longitude, e.Area.Center.Latitude}
	}
	if situation, ok := e.DENM.Denm.Situation.Get(); ok {
		cause, subCause := situation.EventType.Codes()
		p["cause"], p["subCause"] = cause.Name(), subCause
	}
	return f
}
