package stack

import (
	"errors"
	"fmt"
	"math"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	maxTopics      = 100_000
	maxTracePoints = 40
	// maxAhead is how far a detection may lie in the future, for a sensor whose clock is fast.
	maxAhead = time.Minute
)

// draft is what a trigger or an update says, checked: a DENM without its
// action and reference time, and its place.
type draft struct {
	denm  *its.DENM
	where *pb.Place
	// request has its defaults filled in, and nothing that is only for one exchange.
	request *pb.Request
}

// bounds keeps the first value that is out of range.
type bounds struct{ err error }

func (b *bounds) check(field string, value, least, most int64) {
	if b.err == nil && (value < least || value > most) {
		b.err = fmt.Errorf("%s: %d is outside %d to %d", field, value, least, most)
	}
}

func (b *bounds) optional(field string, value *uint32, least, most int64) {
	if value != nil {
		b.check(field, int64(*value), least, most)
	}
}

func (b *bounds) position(field string, p *pb.EventPosition) geo.Position {
	if b.err == nil && (p == nil || p.Latitude == nil || p.Longitude == nil) {
		b.err = fmt.Errorf("%s: needs latitude and longitude, in tenths of a microdegree", field)
	}
	const maxLatitude = 850511288 // geo.MaxLatitude, rounded
	b.check(field+".latitude", int64(p.GetLatitude()), -maxLatitude, maxLatitude)
	b.check(field+".longitude", int64(p.GetLongitude()), -1800000000, 1800000000)
	return geo.Position{
		Latitude:  min(max(float64(p.GetLatitude())/1e7, -geo.MaxLatitude), geo.MaxLatitude),
		Longitude: float64(p.GetLongitude()) / 1e7,
	}
}

func (b *bounds) cause(field string, c *pb.Cause) its.CauseCodeV2 {
	b.check(field+".causeCode", int64(c.GetCauseCode()), 0, int64(its.MaxCause))
	b.check(field+".subCauseCode", int64(c.GetSubCauseCode()), 0, math.MaxUint8)
	return its.NewCause(its.CauseCodeType(c.GetCauseCode()), its.SubCauseCodeType(c.GetSubCauseCode()))
}

// newDraft checks a request, which it then owns.
func newDraft(r *pb.Request, now time.Time, over10km float64) (*draft, error) {
	management, situation := r.GetManagementContainer(), r.GetSituationContainer()
	switch {
	case management == nil:
		return nil, errors.New("managementContainer: missing")
	case situation.GetEventType() == nil:
		return nil, errors.New("situationContainer.eventType: missing")
	}
	if management.ValidityDuration == nil {
		management.ValidityDuration = new(uint32(its.DefaultValidity))
	}
	if management.DetectionTime == nil {
		management.DetectionTime = new(uint64(its.NewTimestamp(now)))
	}
	var b bounds
	at := b.position("managementContainer.eventPosition", management.GetEventPosition())
	b.optional("managementContainer.relevanceDistance", management.RelevanceDistance, 0, 7)
	b.optional("managementContainer.relevanceTrafficDirection", management.RelevanceTrafficDirection, 0, 3)
	b.optional("managementContainer.validityDuration", management.ValidityDuration, 1, int64(den.MaxValidity))
	b.optional("managementContainer.stationType", management.StationType, 0, math.MaxUint8)
	b.check("managementContainer.detectionTime", int64(management.GetDetectionTime()), 0, 1<<42-1)
	b.check("situationContainer.informationQuality", int64(situation.GetInformationQuality()), 0, 7)
	cause := b.cause("situationContainer.eventType", situation.GetEventType())
	if repetition := r.GetDenmRepetition(); repetition != nil && (repetition.RepetitionDuration == nil || repetition.GetRepetitionDuration() > 0) {
		b.optional("denmRepetition.repetitionInterval", repetition.RepetitionInterval, 100, 86_400_000)
	}
	if b.err != nil {
		return nil, b.err
	}
	where, reach, err := placeOf(r, at, over10km)
	if err != nil {
		return nil, err
	}
	if management.RelevanceDistance == nil {
		management.RelevanceDistance = new(uint32(geo.RelevanceDistanceFor(reach)))
	}

	detected := its.TimestampIts(management.GetDetectionTime()).Time()
	m := den.NewDENM(at, cause, geo.RelevanceDistance(management.GetRelevanceDistance()), detected, its.DeltaTimeSecond(management.GetValidityDuration()))
	switch expiry := den.Expiry(m); {
	case detected.After(now.Add(maxAhead)):
		return nil, fmt.Errorf("managementContainer.detectionTime: %s is in the future; it is now %s", stamp(detected), stamp(now))
	case !expiry.After(now):
		return nil, fmt.Errorf("managementContainer.detectionTime: with managementContainer.validityDuration, the event ended at %s; it is now %s", stamp(expiry), stamp(now))
	}
	if err := fill(m, r); err != nil {
		return nil, err
	}
	management.ActionId, r.RequestId, r.RequestType, r.ReportedAt, r.Area, r.Topics = nil, "", nil, 0, nil, nil
	return &draft{m, where, r}, nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// placeOf returns where a request applies, and how far that reaches from the event.
func placeOf(r *pb.Request, at geo.Position, over10km float64) (where *pb.Place, reach float64, err error) {
	var area geo.Area
	field := "area"
	switch management := r.GetManagementContainer(); {
	case r.GetArea() != nil:
		area, err = parseArea(at, r.GetArea())
		where = &pb.Place{Area: place.FromArea(area)}
	case len(r.GetTopics()) > maxTopics:
		err = fmt.Errorf("topics: more than the limit of %d; give an area", maxTopics)
	case len(r.GetTopics()) > 0:
		field, where = "topics", &pb.Place{}
		for i, name := range r.GetTopics() {
			tile, err := quadkey.ParseTopic(name)
			if err != nil || tile.Z == 0 {
				return nil, 0, fmt.Errorf("topics[%d]: %.60q is not a tile's topic, such as denm/1/2/0", i, name)
			}
			where.Tiles = append(where.Tiles, tile.String())
		}
		area, err = areaOf(where, at)
	case management.RelevanceDistance != nil:
		area = geo.NewCircle(at, geo.RelevanceDistance(management.GetRelevanceDistance()).Radius(over10km))
		where = &pb.Place{Area: place.FromArea(area)}
	default:
		err = errors.New("area: missing; give it, topics or managementContainer.relevanceDistance")
	}
	if err != nil {
		return nil, 0, err
	}
	if header := area.Enclosing(); max(header.A, header.B) > geo.MaxHeaderAxis {
		return nil, 0, fmt.Errorf("%s: reaches %.0f m from its middle; the limit of a GeoNetworking header is %d m", field, max(header.A, header.B), geo.MaxHeaderAxis)
	}
	return where, area.Reach(at), nil
}

// parseArea spares a plain circle, which most areas are, a second way through JSON.
func parseArea(at geo.Position, given *structpb.Struct) (geo.Area, error) {
	if fields := given.GetFields(); len(fields) == 2 && fields["shape"].GetStringValue() == "circle" {
		if circle := geo.NewCircle(at, fields["radius"].GetNumberValue()); circle.A > 0 && circle.Validate() == nil {
			return circle, nil
		}
	}
	text, err := protojson.Marshal(given)
	if err != nil {
		return geo.Area{}, err
	}
	return geo.ParseArea(at, text)
}

// fill adds a request's optional parts to its DENM.
func fill(m *its.DENM, r *pb.Request) error {
	var b bounds
	management, situation, location := &m.Denm.Management, &m.Denm.Situation.Value, &m.Denm.Location.Value
	if direction := r.GetManagementContainer().RelevanceTrafficDirection; direction != nil {
		management.TrafficDirection.Set(its.TrafficDirection(*direction))
	}
	if kind := r.GetManagementContainer().StationType; kind != nil {
		management.StationType = its.StationType(*kind)
	}
	situation.InformationQuality = its.InformationQuality(r.GetSituationContainer().GetInformationQuality())
	if linked := r.GetSituationContainer().GetLinkedCause(); linked != nil {
		situation.LinkedCause.Set(b.cause("situationContainer.linkedCause", linked))
	}
	if given := r.GetLocationContainer(); given != nil {
		b.optional("locationContainer.eventSpeed", given.EventSpeed, 0, 16382)
		b.optional("locationContainer.eventPositionHeading", given.EventPositionHeading, 0, 3599)
		b.optional("locationContainer.roadType", given.RoadType, 0, 3)
		if given.EventSpeed != nil {
			location.EventSpeed.Set(its.NewSpeed(float64(given.GetEventSpeed()) / 100))
		}
		if given.EventPositionHeading != nil {
			location.EventPositionHeading.Set(its.NewWgs84Angle(float64(given.GetEventPositionHeading()) / 10))
		}
		if given.RoadType != nil {
			location.RoadType.Set(its.RoadType(given.GetRoadType()))
		}
		location.DetectionZonesToEventPosition[0] = b.path(r.GetManagementContainer().GetEventPosition(), given.GetTrace())
	}
	if b.err != nil || r.GetAlacarteContainer() == nil {
		return b.err
	}
	jer, err := protojson.Marshal(r.GetAlacarteContainer())
	if m.Denm.Alacarte.Present = true; err == nil {
		err = m.Denm.Alacarte.Value.UnmarshalJER(jer)
	}
	if err != nil {
		return fmt.Errorf("alacarteContainer: %w", err)
	}
	return nil
}

// path states each point of a trace relative to the one before.
func (b *bounds) path(from *pb.EventPosition, trace []*pb.EventPosition) its.Path {
	const field, maxStep, turn = "locationContainer.trace", 131071, 3_600_000_000
	if len(trace) > maxTracePoints && b.err == nil {
		b.err = fmt.Errorf("%s: %d points; a DENM holds %d", field, len(trace), maxTracePoints)
	}
	var path its.Path
	for i := 0; i < len(trace) && b.err == nil; from, i = trace[i], i+1 {
		b.position(fmt.Sprintf("%s[%d]", field, i), trace[i])
		north := int64(trace[i].GetLatitude()) - int64(from.GetLatitude())
		east := (int64(trace[i].GetLongitude())-int64(from.GetLongitude())+turn+turn/2)%turn - turn/2
		if b.err == nil && max(north, -north, east, -east) > maxStep {
			b.err = fmt.Errorf("%s: point %d is more than 0.0131° from the one before it, or from the event", field, i+1)
		}
		path = append(path, its.PathPoint{PathPosition: its.DeltaReferencePosition{
			DeltaLatitude: its.DeltaLatitude(north), DeltaLongitude: its.DeltaLongitude(east), DeltaAltitude: its.DeltaAltitudeUnavailable,
		}})
	}
	return path
}

// repeats reports whether a draft says what an event already does, and vehicles
// need not hear it again yet: they do once half the validity has passed.
func (d *draft) repeats(e *event, now time.Time) bool {
	detection := d.request.ManagementContainer.DetectionTime
	half := e.management.ValidityDuration.Duration() / 2
	if *detection > uint64(e.management.DetectionTime) && !now.Before(e.expiry().Add(-half)) {
		return false
	}
	if *detection < uint64(e.management.DetectionTime) && now.Before(e.management.DetectionTime.Time()) {
		return false // the clock was set back, so by it half the validity would pass too late
	}
	d.request.ManagementContainer.DetectionTime = e.GetRequest().GetManagementContainer().DetectionTime
	same := proto.Equal(d.request, e.GetRequest()) && proto.Equal(d.where, e.GetPlace())
	d.request.ManagementContainer.DetectionTime = detection
	return same
}
