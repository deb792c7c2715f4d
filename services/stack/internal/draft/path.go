package draft

import (
	"fmt"
	"math"
	"slices"

	"github.com/paulmach/orb"
	orbsimplify "github.com/paulmach/orb/simplify"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

const (
	// What a DENM holds. A step is in tenths of a microdegree.
	maxTraces, maxTracePoints, maxZonePoints, maxStep = 7, 40, 23, 131071

	maxLinePoints = 20_000
	// zoneTolerance is how far, in metres, a zone in a DENM may stray from the one reported.
	zoneTolerance = 2.5
)

// traceTolerances are tried in turn until a DENM fits the radio.
var traceTolerances = []float64{1, 2, 3}

// startingAt returns line with at as its first point.
func startingAt(at geo.Position, line []geo.Position) []geo.Position {
	return slices.Compact(append([]geo.Position{at}, line...))
}

// simplify returns a line that stays within tolerance metres of line, and whose
// steps a DENM can state.
func simplify(line []geo.Position, tolerance float64) []geo.Position {
	if len(line) < 2 {
		return line
	}
	east, north := geo.MetresPerDegree(line[0].Latitude)
	flat := make(orb.LineString, len(line))
	for i, p := range line {
		flat[i] = orb.Point{math.Remainder(p.Longitude-line[0].Longitude, 360) * east, (p.Latitude - line[0].Latitude) * north}
	}
	flat = orbsimplify.DouglasPeucker(tolerance).LineString(flat)
	simple := []geo.Position{line[0]}
	for i := 1; i < len(flat); i++ {
		from, dx, dy := flat[i-1], flat[i].X()-flat[i-1].X(), flat[i].Y()-flat[i-1].Y()
		steps := math.Ceil(max(math.Abs(dx/east), math.Abs(dy/north)) * 1e7 / (maxStep - 1))
		for step := 1.0; step <= steps; step++ {
			simple = append(simple, geo.Position{
				Latitude:  line[0].Latitude + (from.Y()+dy*step/steps)/north,
				Longitude: math.Remainder(line[0].Longitude+(from.X()+dx*step/steps)/east, 360),
			})
		}
	}
	return simple
}

// offset states to relative to from, and reports whether a DENM can hold that step.
func offset(from, to geo.Position) (its.DeltaReferencePosition, bool) {
	const turn = 3_600_000_000
	north := int64(its.NewLatitude(to.Latitude)) - int64(its.NewLatitude(from.Latitude))
	east := (int64(its.NewLongitude(to.Longitude))-int64(its.NewLongitude(from.Longitude))+turn+turn/2)%turn - turn/2
	return its.DeltaReferencePosition{
		DeltaLatitude: its.DeltaLatitude(north), DeltaLongitude: its.DeltaLongitude(east), DeltaAltitude: its.DeltaAltitudeUnavailable,
	}, max(north, -north, east, -east) <= maxStep
}

// exactPath states a trace point for point.
func exactPath(from geo.Position, trace []geo.Position) (its.Path, error) {
	const field = "locationContainer.trace"
	if len(trace) > maxTracePoints {
		return nil, fmt.Errorf("%s: %d points; a DENM holds %d", field, len(trace), maxTracePoints)
	}
	path := make(its.Path, len(trace))
	for i, to := range trace {
		step, ok := offset(from, to)
		if !ok {
			return nil, fmt.Errorf("%s: point %d is more than 0.0131° from the one before it, or from the event", field, i+1)
		}
		path[i], from = its.PathPoint{PathPosition: step}, to
	}
	return path, nil
}

func setZone(m *its.DENM, section []geo.Position) {
	situation := &m.Denm.Situation.Value
	zone := make(its.EventZone, len(section)-1)
	for i := range zone {
		step, _ := offset(section[i], section[i+1]) // simplify has made it short enough
		zone[i] = its.EventPoint{EventPosition: step, InformationQuality: situation.InformationQuality}
	}
	situation.EventZone.Set(zone)
}

// fitTraces gives m the exact traces, and as much of the lines as fits the
// radio. Each line starts at m's position. They are first made coarser, and
// then the ones with the most points lose their far ends.
func fitTraces(m *its.DENM, exact its.Traces, lines [][]geo.Position) error {
	traces := &m.Denm.Location.Value.DetectionZonesToEventPosition
	if len(lines) == 0 {
		if len(exact) > 0 {
			*traces = exact
		}
		return nil
	}
	var excess int
	for _, tolerance := range traceTolerances {
		*traces = slices.Clone(exact)
		for _, line := range lines {
			simple := simplify(line, tolerance)
			path, err := exactPath(simple[0], simple[1:min(len(simple), maxTracePoints+1)])
			if err != nil {
				return err
			}
			*traces = append(*traces, path)
		}
		uper, err := m.AppendUPER(nil)
		if excess = len(uper) - maxDENM; err != nil || excess <= 0 {
			return err
		}
	}
	const pointBytes = 6 // a point without a time takes 52 bits
	for own := (*traces)[len(exact):]; excess > 0; excess -= pointBytes {
		longest := 0
		for i := range own {
			if len(own[i]) >= len(own[longest]) {
				longest = i
			}
		}
		own[longest] = own[longest][:max(0, len(own[longest])-1)]
	}
	return nil
}
