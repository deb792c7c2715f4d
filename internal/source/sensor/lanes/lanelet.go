package lanes

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/paulmach/osm"
)

func isLanelet(e element) bool { return e.Tags.Find("type") == "lanelet" }

func (d *draft) addLanelets(doc document) {
	ways := map[int64][]Point{}
	for _, way := range doc.ways {
		var path []Point
		for _, ref := range way.Nodes {
			if n, ok := doc.nodes[ref]; ok {
				path = append(path, n.Point)
			}
		}
		if len(path) < max(len(way.Nodes), 2) {
			continue // a lanelet that needs it says so
		}
		ways[way.ID] = path
		switch way.Tags.Find("type") {
		case "stop_line":
			d.addStopLine(path)
		case "zebra_marking", "pedestrian_marking":
			d.lanes = append(d.lanes, Lane{Kind: Crossing, Center: path, Widths: []float64{1}})
		}
	}
	signals := map[int64]bool{}
	for _, r := range doc.relations {
		signals[r.ID] = slices.Contains([]string{"traffic_light", "all_way_stop"}, r.Tags.Find("subtype"))
	}
	for _, r := range doc.relations {
		if !isLanelet(r) {
			continue
		}
		left, right := bound(r, "left", ways), bound(r, "right", ways)
		if left == nil || right == nil {
			d.skip(fmt.Errorf("lanelet %d: its left or right way, or a node of one, is missing", r.ID))
			continue
		}
		lane := between(left, right)
		lane.Kind, lane.TwoWay = laneletKind(r, slices.Max(lane.Widths)), isNo(cmp.Or(r.Tags.Find("one_way"), r.Tags.Find("oneway")))
		d.lanes = append(d.lanes, lane)
		if slices.ContainsFunc(r.Parts, func(m osm.Member) bool { return m.Role == "regulatory_element" && signals[m.Ref] }) {
			d.stops = append(d.stops, lane.Center[len(lane.Center)-1])
		}
	}
}

// bound joins a lanelet's ways of one role, whichever way round they are stored.
func bound(lanelet element, role string, ways map[int64][]Point) (path []Point) {
	for _, m := range lanelet.Parts {
		if m.Role != role {
			continue
		}
		more := ways[m.Ref]
		if more == nil {
			return nil
		}
		if path != nil {
			gap := func(p Point) float64 { return min(p.Distance(more[0]), p.Distance(more[len(more)-1])) }
			if gap(path[0]) < gap(path[len(path)-1]) {
				path = reversed(path)
			}
			if end := path[len(path)-1]; end.Distance(more[0]) > gap(end) {
				more = reversed(more)
			}
		}
		path = slices.Concat(path, more)
	}
	return path
}

// between returns the lane that has left on the driver's left.
func between(left, right []Point) Lane {
	l, r := len(left)-1, len(right)-1
	if left[0].Distance(right[0])+left[l].Distance(right[r]) > left[0].Distance(right[r])+left[l].Distance(right[0]) {
		right = reversed(right)
	}
	n := int(min(math.Ceil(pathLength(left)/2), 10_000)) + 1
	left, right = resample(left, n), resample(right, n)
	var lane Lane
	for i := range left {
		lane.Center = append(lane.Center, left[i].Add(right[i]).Scale(0.5))
	}
	var side float64
	for i := range left {
		width := lane.Center[min(i+1, n)].Sub(lane.Center[max(i-1, 0)]).Unit().Cross(left[i].Sub(right[i]))
		lane.Widths, side = append(lane.Widths, math.Abs(width)), side+width
	}
	if side < 0 {
		lane.Center, lane.Widths = reversed(lane.Center), reversed(lane.Widths)
	}
	return lane
}

func laneletKind(r element, width float64) Kind {
	var listed, vehicles bool
	for _, tag := range r.Tags {
		if who, ok := strings.CutPrefix(tag.Key, "participant:"); ok && !isNo(tag.Value) {
			listed, vehicles = true, vehicles || strings.HasPrefix(who, "vehicle")
		}
	}
	const narrowestLane = 2.0
	kind, known := kindNamed(cmp.Or(r.Tags.Find("subtype"), r.Tags.Find("footway"), r.Tags.Find("highway")))
	if kind == Road && (listed && !vehicles || !known && width < narrowestLane) {
		return Path
	}
	return kind
}
