package roads

import (
	"slices"
	"strings"

	"github.com/paulmach/osm"
)

// restriction forbids a turn from a way, or every turn but one.
type restriction struct {
	only bool
	// viaNode is where the turn is, and via its position. It is 0 for a turn through ways.
	viaNode osm.NodeID
	via     point
	// ways are those that the turn goes through, and last the one that it leads to.
	ways []osm.WayID
}

// restrictionKind returns the value, such as no_left_turn, of a restriction that binds cars at all times.
func restrictionKind(tags osm.Tags) string {
	if !strings.HasPrefix(value(tags, "type"), "restriction") {
		return ""
	}
	for exempt := range strings.SplitSeq(value(tags, "except"), ";") {
		if exempt = strings.TrimSpace(exempt); exempt == "motorcar" || exempt == "motor_vehicle" {
			return ""
		}
	}
	keys := []string{"restriction:motorcar", "restriction:motor_vehicle"}
	if of := value(tags, "type"); of == "restriction" || slices.Contains(keys, of) {
		keys = append(keys, "restriction")
	}
	if kind := value(tags, keys...); !strings.HasSuffix(kind, "_on_red") {
		return kind
	}
	return ""
}

// addRestriction keeps a relation if it is a turn restriction for cars.
func (b *builder) addRestriction(relation *osm.Relation) {
	kind := restrictionKind(relation.Tags)
	if kind == "" {
		return
	}
	r := restriction{only: strings.HasPrefix(kind, "only_")}
	ways := map[string][]osm.WayID{}
	for _, m := range relation.Members {
		if m.Type == osm.TypeWay {
			ways[m.Role] = append(ways[m.Role], osm.WayID(m.Ref))
		} else if m.Type == osm.TypeNode && m.Role == "via" {
			r.viaNode = osm.NodeID(m.Ref)
		}
	}
	known := strings.HasPrefix(kind, "no_") || r.only && len(ways["to"]) == 1
	if !known || len(ways["from"]) == 0 || len(ways["to"]) == 0 || (r.viaNode == 0) == (len(ways["via"]) == 0) {
		b.summary.IgnoredRestrictions++
		return
	}
	b.summary.Restrictions++
	for _, from := range ways["from"] {
		for _, to := range ways["to"] {
			// No route turns back along its way, and the way may well go straight on through the node.
			if r.ways = append(slices.Clone(ways["via"]), to); r.ways[0] != from {
				b.restrictions[from] = append(b.restrictions[from], r)
			}
		}
	}
}

// restricted reports whether a restriction forbids driving along from and then s.
func (g *Graph) restricted(from arc, s *step) bool {
	if g.sameNode[from.head()] == from.head() {
		return false
	}
	for _, r := range g.restrictions[g.way(from).id] {
		if r.viaNode != 0 && r.via != g.points[from.head()] || !g.meets(from.head(), r.ways[0]) {
			continue
		}
		if follows, leaves := g.follows(s, r.ways); r.only && leaves || !r.only && follows {
			return true
		}
	}
	return false
}

// meets reports whether cars may leave a vertex's node along a way.
func (g *Graph) meets(v int32, id osm.WayID) bool {
	for a := range g.arcsInto(v) {
		if g.way(a).id == id && g.drivable(a.reverse()) {
			return true
		}
	}
	return false
}

// follows reports whether a route takes all the ways in order, or leaves them. One that ends on them does neither.
func (g *Graph) follows(s *step, ways []osm.WayID) (follows, leaves bool) {
	for _, id := range ways {
		if s == nil || g.way(s.arc).id != id {
			return false, s != nil
		}
		for s != nil && g.way(s.arc).id == id {
			s = s.next
		}
	}
	return true, false
}
