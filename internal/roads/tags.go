package roads

import (
	"slices"
	"strconv"
	"strings"

	"github.com/paulmach/osm"
)

// Class ranks roads by the traffic that they carry, busiest first.
type Class uint8

// The classes, which take their names from OpenStreetMap's highway tag.
const (
	Motorway Class = iota
	Trunk
	Primary
	Secondary
	Tertiary
	Unclassified
	Residential
	Service
	classCount
)

var classes = [classCount]struct {
	name string
	// traffic is relative: only its ratio to that of another class counts.
	traffic float64
	// slowness is the time that a metre takes, against a motorway's.
	slowness float64
	// minZoom is the lowest zoom at which a map shows the class.
	minZoom int
}{
	Motorway:     {"motorway", 100, 1, 5},
	Trunk:        {"trunk", 60, 1.1, 7},
	Primary:      {"primary", 30, 1.3, 8},
	Secondary:    {"secondary", 15, 1.4, 10},
	Tertiary:     {"tertiary", 8, 1.5, 11},
	Unclassified: {"unclassified", 3, 1.8, 12},
	Residential:  {"residential", 2, 2, 13},
	Service:      {"service", 0.3, 3, 14},
}

func (c Class) String() string { return classes[c].name }

var highways = map[string]Class{
	"motorway": Motorway, "motorway_link": Motorway, "trunk": Trunk, "trunk_link": Trunk,
	"primary": Primary, "primary_link": Primary, "secondary": Secondary, "secondary_link": Secondary,
	"tertiary": Tertiary, "tertiary_link": Tertiary, "unclassified": Unclassified, "road": Unclassified,
	"residential": Residential, "living_street": Residential, "service": Service,
}

// Road is what a way's tags say to a car.
type Road struct {
	// Name is the road's name, and Ref its number, such as "A 9".
	Name, Ref string
	Class     Class
	// Forward and Backward say whether cars may drive in the order of the way's nodes, and against it.
	Forward, Backward bool
	// Lanes counts those of both directions. It is 0 where the map does not say.
	Lanes uint8
	// Layer orders roads that cross: above 0 on a bridge, below 0 in a tunnel.
	Layer                                   int8
	Link, Roundabout, Bridge, Tunnel, Urban bool
}

// OneWay reports whether cars may drive in one direction only.
func (r *Road) OneWay() bool { return r.Forward != r.Backward }

// ParseTags returns the road that a way is, or false if cars may not drive on it.
func ParseTags(tags osm.Tags) (Road, bool) {
	highway := value(tags, "highway")
	class, forCars := highways[highway]
	if highway == "track" || highway == "pedestrian" || highway == "busway" {
		class, forCars = Service, admitsCars(tags)
	}
	if !forCars || isYes(value(tags, "area")) || value(tags, "service") == "emergency_access" {
		return Road{}, false
	}
	junction := value(tags, "junction")
	r := Road{
		Name: tags.Find("name"), Ref: tags.Find("ref"), Class: class,
		Link: strings.HasSuffix(highway, "_link"), Roundabout: junction == "roundabout" || junction == "circular",
		Bridge: isSet(value(tags, "bridge")), Tunnel: isSet(value(tags, "tunnel")), Urban: isUrban(tags, class),
	}
	r.Forward, r.Backward = directions(tags, class == Motorway || r.Roundabout)
	r.Forward = r.Forward && !isClosed(access(tags, ":forward"))
	r.Backward = r.Backward && !isClosed(access(tags, ":backward"))
	if lanes, err := strconv.ParseUint(value(tags, "lanes"), 10, 4); err == nil {
		r.Lanes = uint8(lanes)
	}
	switch layer, err := strconv.ParseInt(value(tags, "layer"), 10, 8); {
	case err == nil:
		r.Layer = int8(layer)
	case r.Bridge:
		r.Layer = 1
	case r.Tunnel:
		r.Layer = -1
	}
	return r, r.Forward || r.Backward
}

// value returns the value of the first key that is there, in lower case.
func value(tags osm.Tags, keys ...string) string {
	for _, key := range keys {
		if v := tags.Find(key); v != "" {
			return strings.ToLower(strings.TrimSpace(v))
		}
	}
	return ""
}

func isYes(v string) bool { return v == "yes" || v == "true" || v == "1" }
func isNo(v string) bool  { return v == "no" || v == "false" || v == "0" }
func isSet(v string) bool { return v != "" && !isNo(v) }

func directions(tags osm.Tags, impliedOneWay bool) (forward, backward bool) {
	switch v := value(tags, "oneway:motorcar", "oneway:motor_vehicle", "oneway:vehicle", "oneway"); {
	case isYes(v):
		return true, false
	case v == "-1", v == "reverse":
		return false, true
	case isNo(v), v == "reversible", v == "alternating":
		return true, true
	}
	return true, !impliedOneWay
}

// access returns the most specific access tag that applies to a car, in the direction that suffix names.
func access(tags osm.Tags, suffix string) string {
	var found string
	best := -1
	for _, tag := range tags {
		key, directed := strings.CutSuffix(tag.Key, suffix)
		rank := 2 * slices.Index([]string{"access", "vehicle", "motor_vehicle", "motorcar"}, key)
		if directed {
			rank++
		}
		if rank > best {
			found, best = tag.Value, rank
		}
	}
	return strings.ToLower(found)
}

var closedToCars = []string{"no", "private", "agricultural", "forestry", "emergency", "military", "psv", "bus", "taxi"}

// isClosed reports whether each of an access tag's values keeps the public's cars out.
func isClosed(access string) bool {
	for v := range strings.SplitSeq(access, ";") {
		if !slices.Contains(closedToCars, strings.TrimSpace(v)) {
			return false
		}
	}
	return true
}

// admitsCars reports whether the tags let cars go where by default they may not.
func admitsCars(tags osm.Tags) bool {
	return slices.Contains([]string{"yes", "designated", "permissive", "destination"}, value(tags, "motorcar", "motor_vehicle"))
}

var fixedBarriers = []string{"bollard", "block", "jersey_barrier", "cycle_barrier", "bus_trap", "sump_buster", "debris"}

// stopsCars reports whether a node is a barrier that no car passes. A gate may be open.
func stopsCars(tags osm.Tags) bool {
	return slices.Contains(fixedBarriers, value(tags, "barrier")) && !admitsCars(tags) && value(tags, "bollard") != "rising"
}

// isUrban goes by the speed limit, and without one by what streets in towns have.
func isUrban(tags osm.Tags, class Class) bool {
	const maxUrbanKmh, kmPerMile = 60, 1.609
	if class == Motorway {
		return false
	}
	for _, key := range []string{"zone:traffic", "maxspeed:type", "source:maxspeed", "maxspeed"} {
		if _, zone, _ := strings.Cut(value(tags, key), ":"); zone == "urban" || zone == "rural" {
			return zone == "urban"
		}
	}
	number, mph := strings.CutSuffix(value(tags, "maxspeed"), "mph")
	if limit, err := strconv.Atoi(strings.TrimSpace(number)); err == nil {
		return limit <= maxUrbanKmh && (!mph || float64(limit)*kmPerMile <= maxUrbanKmh)
	}
	return class >= Residential || isYes(value(tags, "lit"))
}

// traffic estimates how many cars drive on the road in one direction, relative to other roads.
func (r *Road) traffic() float64 {
	if r.Link {
		return classes[r.Class].traffic / 4
	}
	return classes[r.Class].traffic
}

// halfWidth is the metres from the road's centre line to its edge.
func (r *Road) halfWidth() float64 {
	const laneWidth = 3.5
	return laneWidth * float64(max(r.Lanes, 2)) / 2
}

// isCarriageway reports whether the road could be one half of a dual carriageway.
func (r *Road) isCarriageway() bool { return r.OneWay() && !r.Link && !r.Roundabout }

// pairsWith reports whether two roads could be the halves of one dual carriageway.
func (r *Road) pairsWith(other *Road) bool {
	return r.isCarriageway() && other.isCarriageway() && r.Class == other.Class &&
		(r.Ref != "" && r.Ref == other.Ref || r.Name == other.Name && (r.Name != "" || r.Class <= Tertiary))
}
