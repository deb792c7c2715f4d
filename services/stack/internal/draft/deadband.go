package draft

import (
	"cmp"
	"math"
	"slices"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
)

// The dead band of a heading, in tenths of a degree, and of a speed, in cm/s.
const headingBand, speedBand = 100, 100

// Repeats reports whether the draft says what an event does, apart from its
// detection time and its road. Positions may differ by band metres, and unless
// that is 0, the heading by 10° and the speed by 1 m/s.
func (d *Draft) Repeats(e *pb.Event, band float64) bool {
	return SameFacts(d.Request, e.GetRequest()) && d.Unmoved(e, band) && deadBand(band).places(d.Place, e.GetPlace()) &&
		deadBand(band).numbers(location(d.Request).EventSpeed, location(e.GetRequest()).EventSpeed, speedBand, math.MaxUint32)
}

// Unmoved reports whether the draft's position, heading and lines are an event's, within the band.
func (d *Draft) Unmoved(e *pb.Event, band float64) bool {
	b, mine, theirs := deadBand(band), unpack(location(d.Request)), unpack(location(e.GetRequest()))
	paths := func(x, y *pb.Path) bool { return b.lines(positions(x.GetPoints()...), positions(y.GetPoints()...)) }
	return b.lines(positions(d.Request.GetManagementContainer().GetEventPosition()), positions(e.GetRequest().GetManagementContainer().GetEventPosition())) &&
		b.numbers(mine.EventPositionHeading, theirs.EventPositionHeading, headingBand, 3600) &&
		b.lines(positions(mine.GetTrace()...), positions(theirs.GetTrace()...)) &&
		paths(mine.GetZone(), theirs.GetZone()) && slices.EqualFunc(mine.GetTraces(), theirs.GetTraces(), paths)
}

// SameFacts reports whether two requests differ in nothing but where the hazard
// is, how it moves, and when that was seen.
func SameFacts(a, b *pb.Request) bool {
	facts := func(r *pb.Request) *pb.Request {
		m := cmp.Or(r.GetManagementContainer(), new(pb.Management))
		return &pb.Request{
			DenmRepetition: r.GetDenmRepetition(), SituationContainer: r.GetSituationContainer(), AlacarteContainer: r.GetAlacarteContainer(),
			StartsAt: r.GetStartsAt(), EndsAt: r.GetEndsAt(), Lease: r.GetLease(), Note: r.GetNote(),
			LocationContainer: &pb.Location{RoadType: location(r).RoadType},
			ManagementContainer: &pb.Management{
				RelevanceDistance: m.RelevanceDistance, RelevanceTrafficDirection: m.RelevanceTrafficDirection,
				ValidityDuration: m.ValidityDuration, StationType: m.StationType,
			},
		}
	}
	return proto.Equal(facts(a), facts(b))
}

func location(r *pb.Request) *pb.Location { return cmp.Or(r.GetLocationContainer(), new(pb.Location)) }

func positions(points ...*pb.EventPosition) []geo.Position {
	line := make([]geo.Position, len(points))
	for i, p := range points {
		line[i] = geo.Position{Latitude: float64(p.GetLatitude()) / 1e7, Longitude: float64(p.GetLongitude()) / 1e7}
	}
	return line
}

// deadBand is how many metres a position may move and still count as the same.
type deadBand float64

// numbers compares two optional values that wrap at turn.
func (b deadBand) numbers(x, y *uint32, band, turn float64) bool {
	if x == nil || y == nil {
		return x == y
	}
	return *x == *y || b > 0 && math.Abs(math.Remainder(float64(*x)-float64(*y), turn)) <= band
}

func (b deadBand) points(x, y geo.Position) bool { return x == y || geo.Distance(x, y) <= float64(b) }

// lines compares point for point or, where the counts differ, by distance.
func (b deadBand) lines(x, y []geo.Position) bool {
	const maxCompared = 256 // the comparison by distance takes quadratic time
	if len(x) == len(y) || min(len(x), len(y)) < 2 || max(len(x), len(y)) > maxCompared {
		return slices.EqualFunc(x, y, b.points)
	}
	return b.points(x[0], y[0]) && b.points(x[len(x)-1], y[len(y)-1]) && b.follows(x, y) && b.follows(y, x)
}

// follows reports whether each point of x lies within the band of the line y.
func (b deadBand) follows(x, y []geo.Position) bool {
	flat := func(p geo.Position) orb.Point {
		east, north := geo.Offset(y[0], p)
		return orb.Point{east, north}
	}
	line := make(orb.LineString, len(y))
	for i, p := range y {
		line[i] = flat(p)
	}
	return !slices.ContainsFunc(x, func(p geo.Position) bool { return planar.DistanceFrom(line, flat(p)) >= float64(b) })
}

func (b deadBand) places(p, q *pb.Place) bool {
	x, y := place.Area(p.GetArea()), place.Area(q.GetArea())
	turned := math.Abs(math.Remainder(x.Azimuth-y.Azimuth, 360))
	return slices.Equal(p.GetTiles(), q.GetTiles()) && x.Shape == y.Shape && b.points(x.Center, y.Center) &&
		max(math.Abs(x.A-y.A), math.Abs(x.B-y.B), math.Abs(x.Width-y.Width)/2) <= float64(b) &&
		(turned == 0 || b > 0 && turned <= headingBand/10) &&
		b.lines(x.Line, y.Line) && slices.EqualFunc(x.Rings, y.Rings, b.lines)
}
