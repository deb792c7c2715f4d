package den

import (
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// Traces returns those of a DENM's traces that have any points. Each starts at
// the event's position and runs upstream.
func Traces(m *its.DENM) (traces [][]geo.Position) {
	for _, path := range m.Denm.Location.Value.DetectionZonesToEventPosition {
		if line := follow(m, len(path), func(i int) its.DeltaReferencePosition { return path[i].PathPosition }); line != nil {
			traces = append(traces, line)
		}
	}
	return traces
}

// Zone returns a DENM's event zone from the event's position on, or nil if it has none.
func Zone(m *its.DENM) []geo.Position {
	zone := m.Denm.Situation.Value.EventZone.Value
	return follow(m, len(zone), func(i int) its.DeltaReferencePosition { return zone[i].EventPosition })
}

// follow returns m's position and where its steps lead, up to one that is
// unavailable. It returns nil if they lead nowhere.
func follow(m *its.DENM, steps int, step func(int) its.DeltaReferencePosition) []geo.Position {
	at, located := Position(m)
	if !located || steps == 0 {
		return nil
	}
	line := append(make([]geo.Position, 0, steps+1), at)
	for i := range steps {
		delta := step(i)
		if delta.DeltaLatitude == its.DeltaLatitudeUnavailable || delta.DeltaLongitude == its.DeltaLongitudeUnavailable {
			break
		}
		if delta.DeltaLatitude != 0 || delta.DeltaLongitude != 0 {
			at.Latitude = math.Round(at.Latitude*1e7+float64(delta.DeltaLatitude)) / 1e7
			at.Longitude = math.Remainder(math.Round(at.Longitude*1e7+float64(delta.DeltaLongitude))/1e7, 360)
			line = append(line, at)
		}
	}
	if len(line) == 1 {
		return nil
	}
	return line
}
