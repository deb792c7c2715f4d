package report

import (
	"math"
	"slices"

	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// maxGap is how many metres may lie between a hazard and its area, zone or trace.
	maxGap = 100e3
	// maxSwappedGap takes its place where swapped axes would close most of the gap.
	maxSwappedGap = 5e3
	// zoneMargin is the metres around a zone that a widened area takes in.
	zoneMargin = 50
)

// area returns where the warning is delivered, and how many metres before the
// hazard it matters. at is the position that the report gives.
func (f *fields) area(at geo.Position, zone []geo.Position, m *pb.Management, s settings.Values) (area geo.Area, reach float64) {
	if zone != nil && f.err == nil {
		f.checkNear("zone", [][]geo.Position{zone}, at)
		if length := zoneLength(zone); length > geo.MaxReach {
			f.fail("zone", "%w: it is %.0f km long, and the limit is %.0f km", geo.ErrTooLarge, length/1000, geo.MaxReach/1000)
		}
	}
	switch raw := f.values["area"]; {
	case f.err != nil:
		return area, 0
	case raw != nil:
		var err error
		if area, err = geo.ParseArea(at, raw); err != nil {
			f.check("area", err)
			return area, 0
		}
		if !area.Contains(at) {
			f.checkNear("area", outline(area), at)
		}
		if zone != nil && f.err == nil {
			area = covering(area, zone)
		}
		return area, area.Reach(area.Center)
	case m.RelevanceDistance == nil:
		f.fail("relevanceDistance", "missing; give it (0 to 7) or an area")
		return area, 0
	}
	radius := geo.RelevanceDistance(m.GetRelevanceDistance()).Radius(float64(s.Over10km))
	switch {
	case zone == nil:
		return geo.NewCircle(at, radius), radius
	case 2*radius <= geo.MaxWidth:
		return geo.Area{Shape: geo.Road, Center: zone[0], Line: zone, Width: 2 * radius}, radius
	}
	return polygonAround(zone, radius), radius
}

// checkNear refuses paths that lie so far from the hazard that one of the two must be wrong.
func (f *fields) checkNear(name string, paths [][]geo.Position, at geo.Position) {
	gap, swapped := math.Inf(1), math.Inf(1)
	for _, p := range slices.Concat(paths...) {
		if gap = min(gap, geo.Distance(at, p)); gap <= maxSwappedGap {
			return
		}
		if math.Abs(p.Longitude) <= 90 {
			swapped = min(swapped, geo.Distance(at, geo.Position{Latitude: p.Longitude, Longitude: p.Latitude}))
		}
	}
	const fault = "%w: it lies %.0f km from the hazard at latitude %v, longitude %v; "
	if swapped < gap/10 {
		f.fail(name, fault+"the axes seem to be swapped: GeoJSON has [longitude, latitude]", errImplausible, gap/1000, at.Latitude, at.Longitude)
	} else if gap > maxGap {
		f.fail(name, fault+"the limit is %.0f km", errImplausible, gap/1000, at.Latitude, at.Longitude, maxGap/1000)
	}
}

// covering returns the given area if it holds the whole zone, and otherwise a
// polygon around both. Its centre is the zone's start, as the DENM's position is.
func covering(area geo.Area, zone []geo.Position) geo.Area {
	hasCentre := area.Shape != geo.Polygon && area.Shape != geo.Road
	switch {
	case !holds(area, zone):
		return polygonAround(slices.Concat(zone, slices.Concat(outline(area)...)), max(zoneMargin, area.Width/2))
	case hasCentre && area.Center != zone[0]: // a request's shapes have no centre but the event's position
		area = geo.Area{Shape: geo.Polygon, Rings: outline(area)}
	}
	area.Center = zone[0]
	return area
}

// holds tries the zone's points, and positions between them every 10 m or 2,000th of its length.
func holds(area geo.Area, zone []geo.Position) bool {
	step := max(10, zoneLength(zone)/2000)
	for i, to := range zone[1:] {
		length, bearing := geo.Distance(zone[i], to), geo.Bearing(zone[i], to)
		for along := 0.0; along < length; along += step {
			if !area.Contains(geo.Destination(zone[i], bearing, along)) {
				return false
			}
		}
	}
	return area.Contains(zone[len(zone)-1])
}

func zoneLength(zone []geo.Position) (metres float64) {
	for i := 1; i < len(zone); i++ {
		metres += geo.Distance(zone[i-1], zone[i])
	}
	return metres
}

// polygonAround returns a polygon that holds all within margin metres of a line.
func polygonAround(line []geo.Position, margin float64) geo.Area {
	shape := geo.Area{Shape: geo.Road, Center: line[0], Line: line, Width: 2 * margin}.Enclosing()
	return geo.Area{Shape: geo.Polygon, Center: line[0], Rings: outline(shape)}
}

// outline returns an area's vertices. Those of a circle, rectangle or ellipse
// lie 0.5% outside it, so that the sides between them do not cut it.
func outline(area geo.Area) [][]geo.Position {
	switch area.Shape {
	case geo.Polygon:
		return area.Rings
	case geo.Road:
		return [][]geo.Position{area.Line}
	}
	area.A, area.B = 1.005*area.A, 1.005*area.B
	ring := make([]geo.Position, 64)
	for i := range ring {
		ring[i] = area.Border(float64(i) / float64(len(ring)))
	}
	return [][]geo.Position{ring}
}
