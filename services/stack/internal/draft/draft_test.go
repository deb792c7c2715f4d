package draft

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

var (
	now     = time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)
	bologna = geo.Position{Latitude: 44.5, Longitude: 11.32}
)

func request(change func(*pb.Request)) *pb.Request {
	r := &pb.Request{
		ManagementContainer: &pb.Management{EventPosition: pointOf(bologna), RelevanceDistance: new(uint32(2))},
		SituationContainer:  &pb.Situation{EventType: &pb.Cause{CauseCode: 3}},
		LocationContainer:   &pb.Location{EventSpeed: new(uint32(500)), EventPositionHeading: new(uint32(3550))},
	}
	change(r)
	return r
}

func newDraft(t *testing.T, change func(*pb.Request)) *Draft {
	t.Helper()
	d, err := New(request(change), now, 20_000)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// winding is a road from Bologna with a point every 5 m, and bends of 40 m to each side.
func winding(bearing, metres float64) (line []geo.Position, path *pb.Path) {
	path = new(pb.Path)
	for along := 0.0; along <= metres; along += 5 {
		p := geo.Destination(geo.Destination(bologna, bearing, along), bearing+90, 40*math.Sin(along/50))
		line, path.Points = append(line, p), append(path.Points, pointOf(p))
	}
	return line, path
}

// strays returns how far the points get from a line.
func strays(points, from []geo.Position) (most float64) {
	flat := func(p geo.Position) orb.Point { east, north := geo.Offset(bologna, p); return orb.Point{east, north} }
	var line orb.LineString
	for _, p := range from {
		line = append(line, flat(p))
	}
	for _, p := range points {
		most = max(most, planar.DistanceFrom(line, flat(p)))
	}
	return most
}

func TestTheDeadBand(t *testing.T) {
	held := newDraft(t, func(*pb.Request) {})
	e := &pb.Event{Request: held.Stored(), Place: held.Place}
	moved := func(metres float64) func(*pb.Request) {
		return func(r *pb.Request) {
			r.ManagementContainer.EventPosition = pointOf(geo.Destination(bologna, 45, metres))
		}
	}
	for name, c := range map[string]struct {
		change func(*pb.Request)
		repeat bool
	}{
		"1.9 m":             {moved(1.9), true},
		"2.1 m":             {moved(2.1), false},
		"10° across north":  {func(r *pb.Request) { r.LocationContainer.EventPositionHeading = new(uint32(50)) }, true},
		"10.1°":             {func(r *pb.Request) { r.LocationContainer.EventPositionHeading = new(uint32(51)) }, false},
		"no heading":        {func(r *pb.Request) { r.LocationContainer.EventPositionHeading = nil }, false},
		"1 m/s":             {func(r *pb.Request) { r.LocationContainer.EventSpeed = new(uint32(400)) }, true},
		"1.01 m/s":          {func(r *pb.Request) { r.LocationContainer.EventSpeed = new(uint32(601)) }, false},
		"another cause":     {func(r *pb.Request) { r.SituationContainer.EventType.CauseCode = 2 }, false},
		"another reach":     {func(r *pb.Request) { r.ManagementContainer.RelevanceDistance = new(uint32(3)) }, false},
		"another validity":  {func(r *pb.Request) { r.ManagementContainer.ValidityDuration = new(uint32(5)) }, false},
		"a note":            {func(r *pb.Request) { r.Note = "new" }, false},
		"a zone":            {func(r *pb.Request) { _, r.LocationContainer.Zone = winding(0, 100) }, false},
		"tiles for an area": {func(r *pb.Request) { r.Topics = []string{quadkey.At(bologna, 15).Topic()} }, false},
	} {
		d := newDraft(t, c.change)
		if d.Repeats(e, 2) != c.repeat || d.Repeats(e, 0) {
			t.Errorf("%s: a repeat: %v, and with no band: %v", name, d.Repeats(e, 2), d.Repeats(e, 0))
		}
	}
	if !held.Repeats(e, 0) {
		t.Error("with no band, the same report is no repeat")
	}
}

func TestSevenTracesAndALongZoneFitTheRadioAndStayOnTheRoad(t *testing.T) {
	var roads [][]geo.Position
	zone, path := winding(0, 5000)
	d := newDraft(t, func(r *pb.Request) {
		var paths []*pb.Path
		for i := range 7 {
			line, path := winding(90+30*float64(i), 2000)
			roads, paths = append(roads, line), append(paths, path)
		}
		r.LocationContainer.Zone, r.Road = path, &pb.Road{Traces: place.PackTraces(paths)}
	})
	parts, err := d.Parts()
	if err != nil || len(parts) < 3 {
		t.Fatal(len(parts), err)
	}
	var joined []geo.Position
	for i, p := range parts {
		uper, err := p.DENM.AppendUPER(nil)
		section := den.Zone(p.DENM)
		if err != nil || len(uper) > maxDENM || i > 0 && geo.Distance(section[0], joined[len(joined)-1]) > 0.05 || len(den.Traces(p.DENM)) == 0 {
			t.Errorf("part %d: %d bytes, %v", i, len(uper), err)
		}
		joined = append(joined, section...)
	}
	if off := strays(zone, joined); off > zoneTolerance+0.1 {
		t.Errorf("the zone strays by %.1f m", off)
	}
	traces := den.Traces(parts[0].DENM)
	for i, trace := range traces {
		covered := roads[i][:60] // the first 300 m
		if off := strays(covered, trace); off > 3.1 || len(traces) != 7 {
			t.Errorf("trace %d of %d strays by %.1f m", i, len(traces), off)
		}
	}
}

func TestAStraightZoneIsCutIntoStepsThatADENMHolds(t *testing.T) {
	end := geo.Destination(bologna, 90, 10_000)
	parts, err := newDraft(t, func(r *pb.Request) { r.LocationContainer.Zone = &pb.Path{Points: []*pb.EventPosition{pointOf(end)}} }).Parts()
	if err != nil || len(parts) != 1 {
		t.Fatal(len(parts), err)
	}
	if zone := den.Zone(parts[0].DENM); geo.Distance(zone[len(zone)-1], end) > 0.05 || parts[0].Place.GetArea().GetWidth() != 400 {
		t.Errorf("the zone is %v, in %v", zone, parts[0].Place)
	}
}

func TestTimesAreRefusedByField(t *testing.T) {
	at := func(d time.Duration) int64 { return now.Add(d).UnixMilli() }
	for want, change := range map[string]func(*pb.Request){
		"is in the future": func(r *pb.Request) {
			r.ManagementContainer.DetectionTime = new(uint64(its.NewTimestamp(now.Add(time.Hour))))
		},
		"validityDuration, the": func(r *pb.Request) {
			r.ManagementContainer.DetectionTime = new(uint64(its.NewTimestamp(now.Add(-time.Hour))))
		},
		"lease: needs":            func(r *pb.Request) { r.Lease = 60 },
		"endsAt: the event ended": func(r *pb.Request) { r.EndsAt = at(-time.Second) },
		"is not after startsAt":   func(r *pb.Request) { r.StartsAt, r.EndsAt = at(2*time.Hour), at(time.Hour) },
		"more than ten years":     func(r *pb.Request) { r.EndsAt = at(11 * 365 * 24 * time.Hour) },
		"note: longer":            func(r *pb.Request) { r.Note = strings.Repeat("x", maxNote+1) },
		"zone[0].latitude: 900000": func(r *pb.Request) {
			r.LocationContainer.Zone = &pb.Path{Points: []*pb.EventPosition{pointOf(geo.Position{Latitude: 90})}}
		},
	} {
		if _, err := New(request(change), now, 20_000); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
