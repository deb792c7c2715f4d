package alert

import (
	"math"
	"slices"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

const (
	// A sector's half angle, in degrees, where the DENM has no trace at all, and
	// where it continues a line that the DENM has.
	wideSector, narrowSector = 45, 25
	// Traces that are all shorter than this many metres would alert too late, and are continued by sectors.
	shortTrace = 150
	// Two bearings that differ by more than this are opposite.
	opposite = 120
)

var (
	// weather fills its whole area, unless the DENM names a road or a heading.
	weather = []its.CauseCodeType{
		its.CauseCodeTypeAdverseWeatherConditionExtremeWeatherCondition,
		its.CauseCodeTypeAdverseWeatherConditionVisibility, its.CauseCodeTypeAdverseWeatherConditionPrecipitation,
	}
	// onFoot are the hazards whose heading need not be the traffic's.
	onFoot = []its.CauseCodeType{its.CauseCodeTypeHumanPresenceOnTheRoad, its.CauseCodeTypeHazardousLocationAnimalOnTheRoad}
)

// hazard is the ways on which a vehicle can meet the event of one DENM.
type hazard struct {
	plane   plane
	paths   []path
	sectors []sector
	// circle is the radius of an event that lies on every road around it, or else 0.
	circle float64
	// reach is how far from the event, in metres, any of them leads.
	reach float64
}

// path is a road in driving order. The hazard occupies it from start metres to its end.
type path struct {
	line       line
	start, end float64
}

// sector stands for a road that the DENM does not describe. It holds the
// vehicles that drive toward its apex.
type sector struct {
	apex vector
	// heading is that of the traffic at the apex, or NaN for any.
	heading, halfAngle float64
	// beyond is the metres from the apex on to the hazard, and radius the farthest from the hazard that counts.
	beyond, radius float64
	// departing turns it round: it holds the vehicles that drive away.
	departing bool
}

func newHazard(m *its.DENM) hazard {
	origin, located := den.Position(m)
	if !located {
		return hazard{}
	}
	h := hazard{plane: plane{origin: origin}}
	h.plane.east, h.plane.north = geo.MetresPerDegree(origin.Latitude)
	var traces []line // each from the event upstream
	for _, trace := range den.Traces(m) {
		traces = append(traces, h.plane.line(trace))
	}
	zone, radius := h.plane.line(den.Zone(m)), den.Radius(m)
	cause, _ := m.Denm.Situation.Value.EventType.Codes()
	heading, stated := headingOf(m, cause, traces, zone)
	if math.IsNaN(heading) && slices.Contains(weather, cause) {
		h.circle, h.reach = radius, radius
		return h
	}

	direction := m.Denm.Management.TrafficDirection.Or(its.TrafficDirectionSameAsReferenceDirectionUpstreamOfReferencePosition)
	bothWays := direction == its.TrafficDirectionAllTrafficDirections
	// A vehicle's zone is where it has driven, so it may end at the event.
	mayEndHere := m.Denm.Management.StationType != den.RoadsideUnit
	switch {
	case cause == its.CauseCodeTypeWrongWayDriving && stated, direction == its.TrafficDirectionOppositeToReferenceDirection:
		heading, bothWays, mayEndHere = heading+180, false, true
		traces = slices.DeleteFunc(traces, func(trace line) bool { return turn(trace.bearing()+180, heading) > 90 })
	case direction == its.TrafficDirectionSameAsReferenceDirectionDownstreamOfReferencePosition && len(zone) == 0 && !math.IsNaN(heading):
		h.sectors, h.reach = []sector{{heading: heading, halfAngle: wideSector, radius: radius, departing: true}}, radius
		return h
	}

	switch {
	case len(zone) > 0:
		endsHere := mayEndHere && turn(zone.bearing(), heading) > opposite
		if bothWays || !endsHere {
			oncoming := func(trace line) bool { return bothWays && turn(trace.bearing()+180, zone.bearing()) > opposite }
			h.addZone(zone, slices.DeleteFunc(slices.Clone(traces), oncoming), radius)
		}
		if bothWays || endsHere {
			h.addZone(zone.reversed(), upstreamOf(zone[len(zone)-1], traces), radius)
		}
	case len(traces) > 0:
		h.addTraces(traces, nil, radius)
		ahead := traces[0].bearing()
		if bothWays && !slices.ContainsFunc(traces, func(trace line) bool { return turn(trace.bearing(), ahead) > opposite }) {
			h.sectors = append(h.sectors, sector{heading: ahead, halfAngle: narrowSector, radius: radius})
		}
	case bothWays:
		h.sectors = []sector{{heading: math.NaN(), halfAngle: wideSector, radius: radius}}
	default:
		h.sectors = []sector{{heading: heading, halfAngle: wideSector, radius: radius}}
	}
	for _, p := range h.paths {
		h.reach = max(h.reach, p.end)
	}
	h.reach += radius
	return h
}

// headingOf returns the event's heading and true, or else the direction that its lines give, or else NaN.
func headingOf(m *its.DENM, cause its.CauseCodeType, traces []line, zone line) (degrees float64, stated bool) {
	ofTraffic := m.Denm.Management.TrafficDirection.Present || !slices.Contains(onFoot, cause)
	if heading, ok := m.Denm.Location.Value.EventPositionHeading.Get(); ok && ofTraffic {
		if degrees, ok := heading.Value.Degrees(); ok {
			return degrees, true
		}
	}
	switch {
	case len(traces) > 0:
		return traces[0].bearing() + 180, false
	case len(zone) > 0:
		return zone.bearing(), false
	}
	return math.NaN(), false
}

// addZone adds a zone in driving order, with the traces that run upstream from its start.
func (h *hazard) addZone(zone line, traces []line, radius float64) {
	if len(traces) > 0 {
		h.addTraces(traces, zone[1:], radius)
		return
	}
	h.paths = append(h.paths, path{line: zone, end: zone.length()})
	h.sectors = append(h.sectors, sector{apex: zone[0], heading: zone.bearing(), halfAngle: wideSector, radius: radius})
}

// addTraces adds a path for each trace, which goes on through the points of onward.
func (h *hazard) addTraces(traces []line, onward []vector, radius float64) {
	short := !slices.ContainsFunc(traces, func(trace line) bool { return trace.length() >= shortTrace })
	for _, trace := range traces {
		whole := append(trace.reversed(), onward...)
		start := whole[:len(trace)].length()
		h.paths = append(h.paths, path{whole, start, whole.length()})
		if short {
			h.sectors = append(h.sectors, sector{apex: whole[0], heading: whole.bearing(), halfAngle: narrowSector, beyond: start, radius: radius})
		}
	}
}

// upstreamOf returns what lies upstream of a point, of the traces that pass it.
func upstreamOf(point vector, traces []line) (rest []line) {
	for _, trace := range traces {
		foot := trace.nearest(pose{at: point, course: math.NaN()})
		for i := 1; i < len(trace) && foot.off <= enterOff; i++ {
			if trace[:i+1].length() > foot.along+leastStep {
				rest = append(rest, append(line{point}, trace[i:]...))
				break
			}
		}
	}
	return rest
}
