package read

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tilecast/tilecast/internal/source/feed/record"
	"github.com/tilecast/tilecast/pkg/geo"
)

// places returns where a location, a group or an itinerary is. The directions
// are those that the record states beside it. It is no error if some of a
// group cannot be placed, since publishers give one place in several ways.
func (c country) places(e *element, directions []string) ([]record.Place, error) {
	members, itinerary := e.all("locationContainedInGroup"), false
	if steps := e.all("locationContainedInItinerary"); len(steps) > 0 {
		members, itinerary = byIndex(steps), true
	} else if len(members) == 0 && e != nil {
		members = []*element{e}
	}
	var found []record.Place
	var failure error
	for _, member := range members {
		places, err := c.location(member)
		failure = cmp.Or(failure, err)
		for _, p := range places {
			// The steps of an itinerary share their direction.
			p.BothWays = p.BothWays || itinerary && bothWays(e)
			found = append(found, direct(p, member, directions))
		}
	}
	if len(found) == 0 {
		return nil, cmp.Or(failure, whyUnplaced(e))
	}
	if itinerary {
		found = route(found)
	}
	return chain(found), nil
}

func byIndex(elements []*element) []*element {
	index := func(e *element) int { n, _ := strconv.Atoi(e.attribute("index")); return n }
	slices.SortStableFunc(elements, func(a, b *element) int { return cmp.Compare(index(a), index(b)) })
	return elements
}

func whyUnplaced(e *element) error {
	switch {
	case e.find("alertCPoint", "alertCLinear", "alertCArea") != nil:
		return errors.New("located by ALERT-C alone, which takes the national location table; ask the publisher for coordinates")
	case e.find("pointAlongLinearElement", "linearWithinLinearElement") != nil:
		return errors.New("located by road and distance alone; ask the publisher for coordinates")
	case strings.HasSuffix(e.kind(), "ByReference"):
		return errors.New("located by reference to another publication; ask the publisher for coordinates")
	case e != nil && len(e.children) > 0:
		return errors.New("its location has no coordinates of a point, a line or an area's outline")
	}
	return nil
}

// location takes the most exact of the ways in which one location is given.
func (c country) location(e *element) ([]record.Place, error) {
	var failure error
	for _, method := range []func(*element) ([]record.Place, error){c.area, c.gmlLines, byCoordinates, tpegLine, point, openLR, alongElement, displayPoint} {
		places, err := method(e)
		if err == nil && len(places) > 0 {
			for _, p := range places {
				c.unswap(p)
			}
			return places, nil
		}
		failure = cmp.Or(failure, err)
	}
	return nil, failure
}

func bothWays(e *element) bool {
	return e.find("bothDirections").isTrue() || slices.ContainsFunc(
		e.values("tpegDirection", "tpegDirectionRoad", "alertCDirectionCoded", "alertCAffectedDirection", "openlrOrientation",
			"directionRelativeOnLinearSection", "directionBoundOnLinearSection", "directionOnLinearSection",
			"directionRelativeAtPoint", "directionBoundAtPoint", "directionAtPoint"), isBoth)
}

func isBoth(direction string) bool {
	return direction == "both" || direction == "bothWays" || direction == "allDirections"
}

var sideRoads = strings.Fields(`connectingCarriageway entrySlipRoad exitSlipRoad slipRoads serviceRoad leftHandFeederRoad
	rightHandFeederRoad parallelCarriageway leftHandParallelCarriageway rightHandParallelCarriageway cycleTrack footpath`)

// direct gives a place the direction and carriageway that its location e and its record state.
func direct(p record.Place, e *element, applicable []string) record.Place {
	carriageways := e.values("carriageway")
	opposite := slices.Contains(carriageways, "oppositeCarriageway")
	p.Ramp = len(carriageways) > 0 && !slices.ContainsFunc(carriageways, func(name string) bool { return !slices.Contains(sideRoads, name) })
	p.BothWays = p.BothWays || bothWays(e) || slices.ContainsFunc(applicable, isBoth) || opposite && slices.Contains(carriageways, "mainCarriageway")

	stated := e.values("tpegDirection", "directionBoundAtPoint", "directionAtPoint")
	if own := bearings(stated); len(p.Line) == 1 && p.Heading == nil && len(own) > 0 {
		p.Heading = &own[0]
	}
	if opposite || slices.Contains(applicable, "opposite") || e.find("tpegDirection").value() == "opposite" {
		p = p.Reversed()
	}
	// A measure may apply to one direction of a location that has two.
	switch only := bearings(applicable); {
	case len(only) > 1:
		p.BothWays = p.BothWays || record.Turn(only[0], only[1]) > 90
	case len(only) == 0:
	case len(p.Line) == 1 && (p.Heading == nil || p.BothWays):
		p.Heading, p.BothWays = &only[0], false
	case p.BothWays:
		if p.BothWays = false; record.Turn(record.Course(p.Line), only[0]) > 90 {
			p = p.Reversed()
		}
	}
	return p
}

func bearings(directions []string) (found []float64) {
	for _, name := range directions {
		if bearing, ok := compass[strings.ToLower(name)]; ok {
			found = append(found, bearing)
		}
	}
	return found
}

// route makes a line of an itinerary that has only points.
func route(steps []record.Place) []record.Place {
	if len(steps) < 2 || slices.ContainsFunc(steps, func(p record.Place) bool { return len(p.Line) > 1 || p.Area != nil }) {
		return steps
	}
	whole := record.Place{Sparse: true, BothWays: steps[0].BothWays, Ramp: steps[0].Ramp}
	for _, p := range steps {
		whole.Line = append(whole.Line, p.Line...)
	}
	return []record.Place{whole}
}

// chain joins each line to the one before, if it carries that one on.
func chain(places []record.Place) []record.Place {
	const gap, uTurn = 30, 150 // metres, degrees
	plain := func(p record.Place) bool { return len(p.Line) > 1 && p.SkipStart+p.SkipEnd == 0 }
	joined := places[:1]
	for _, p := range places[1:] {
		last := &joined[len(joined)-1]
		if end := len(last.Line) - 1; plain(*last) && plain(p) && last.Sparse == p.Sparse && last.BothWays == p.BothWays && last.Ramp == p.Ramp &&
			geo.Distance(last.Line[end], p.Line[0]) < gap && record.Turn(record.Course(last.Line[end-1:]), record.Course(p.Line[:2])) < uTurn {
			last.Line = slices.Compact(append(last.Line, p.Line...))
		} else {
			joined = append(joined, p)
		}
	}
	return joined
}

func point(e *element) ([]record.Place, error) {
	at := cmp.Or(e.find("pointByCoordinates"), e.find("tpegPointLocation").child("point", "framedPoint"))
	places, err := through(at)
	if bearing, ok := at.child("bearing").number(); ok && len(places) > 0 && bearing >= 0 && bearing <= 360 {
		places[0].Heading = new(math.Mod(bearing, 360))
	}
	return places, err
}

// displayPoint is the last resort. That of an area is only where its label goes.
func displayPoint(e *element) ([]record.Place, error) {
	if strings.HasPrefix(e.kind(), "Area") {
		return nil, nil
	}
	return through(e.find("locationForDisplay", "coordinatesForDisplay"))
}

func tpegLine(e *element) ([]record.Place, error) {
	line := e.find("tpegLinearLocation")
	return through(line.child("from"), line.child("to"))
}

// byCoordinates reads the extension of version 2 that several countries use.
func byCoordinates(e *element) ([]record.Place, error) {
	line := e.find("linearByCoordinates")
	places, err := through(slices.Concat(line.all("start"), byIndex(line.all("intermediate")), line.all("end"))...)
	if len(places) > 0 {
		places[0].Sparse = len(places[0].Line) == 2
		places[0].BothWays = line.child("directed") != nil && !line.child("directed").isTrue()
	}
	return places, err
}

func openLR(e *element) ([]record.Place, error) {
	if at := e.find("openlrPointLocationReference"); at != nil {
		return openLRPoint(at)
	}
	var all []record.Place
	for _, line := range e.all("firstDirection", "oppositeDirection", "openlrLineLocationReference") {
		places, err := openLRLine(line)
		if err != nil {
			return nil, err
		}
		all = append(all, places...)
	}
	return all, nil
}

func openLRLine(e *element) ([]record.Place, error) {
	places, err := through(e.all("openlrLocationReferencePoint", "openlrLastLocationReferencePoint")...)
	if len(places) == 0 {
		return nil, err
	}
	var length float64
	for _, leg := range e.all("openlrDistanceToNextLRPoint") {
		metres, _ := leg.number()
		length += metres
	}
	length = max(length, record.Length(places[0].Line), 1)
	start, _ := e.find("openlrPositiveOffset").number()
	end, _ := e.find("openlrNegativeOffset").number()
	places[0].SkipStart, places[0].SkipEnd = share(start, length), share(end, length)
	return places, nil
}

func share(part, whole float64) float64 { return min(max(part/max(whole, 1), 0), 1) }

func openLRPoint(e *element) ([]record.Place, error) {
	if e.find("openlrLocationReferencePoint") == nil {
		return through(e)
	}
	places, err := openLRLine(e)
	if len(places) > 0 {
		p, orientation := &places[0], e.find("openlrOrientation").value()
		p.SkipEnd, p.BothWays = 1-p.SkipStart, orientation == "noOrientationOrUnknown"
		if orientation == "againstLineDirection" {
			*p = p.Reversed()
		}
	}
	return places, err
}

// alongElement reads distances along a road whose own course is given.
func alongElement(e *element) ([]record.Place, error) {
	within := e.find("linearWithinLinearElement", "pointAlongLinearElement")
	road := within.child("linearElement")
	places, err := through(slices.Concat(road.all("startPointOfLinearElement"), byIndex(road.all("intermediatePointOnLinearElement")), road.all("endPointOfLinearElement"))...)
	if gml := road.child("gmlLineString"); gml != nil {
		places = make([]record.Place, 1)
		places[0].Line, err = gmlLine(gml, road)
	}
	if len(places) == 0 || err != nil {
		return nil, err
	}
	p := places[0]
	along := func(names ...string) (float64, bool) {
		distance := within.child(names...)
		if percent, ok := distance.child("percentageDistanceAlong").number(); ok {
			return share(percent, 100), true
		}
		metres, ok := distance.child("distanceAlong").number()
		return share(metres, record.Length(p.Line)), ok && distance.child("fromReferent") == nil
	}
	from, hasFrom := along("fromPoint", "distanceAlongLinearElement")
	to, hasTo := along("toPoint", "distanceAlongLinearElement")
	if !hasFrom || !hasTo {
		return nil, nil
	}
	p.SkipStart, p.SkipEnd = min(from, to), 1-max(from, to)
	if direction := within.child("directionRelativeOnLinearSection", "directionRelativeAtPoint").value(); direction == "opposite" || from > to {
		p = p.Reversed()
	}
	return []record.Place{p}, nil
}
