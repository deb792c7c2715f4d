// Package draft checks a request to the stack, and turns it into the DENMs that
// say the same. It knows nothing of an event's life.
package draft

import (
	"errors"
	"fmt"
	"math"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// MaxTopics is the most tiles that a request may list.
	MaxTopics = 100_000
	// MaxAhead is how far a detection may lie in the future, for a sender whose clock is fast.
	MaxAhead = time.Minute

	maxNote = 4096
	// maxPlan is how far ahead an event may end.
	maxPlan = 10 * 365 * 24 * time.Hour
)

// Draft is a trigger or an update that has been checked.
type Draft struct {
	// Request has its defaults filled in, and none of the fields that concern one exchange only.
	Request *pb.Request
	Place   *pb.Place
	// Road is what the map adds to the request, if anything.
	Road *pb.Road

	at   geo.Position
	zone []geo.Position
}

// New checks a request. The draft shares the request's containers, and fills in their defaults.
func New(r *pb.Request, now time.Time, over10km float64) (*Draft, error) {
	management, situation := r.GetManagementContainer(), r.GetSituationContainer()
	switch {
	case management == nil:
		return nil, errors.New("managementContainer: missing")
	case situation.GetEventType() == nil:
		return nil, errors.New("situationContainer.eventType: missing")
	case len(r.GetNote()) > maxNote:
		return nil, fmt.Errorf("note: longer than the limit of %d bytes", maxNote)
	}
	if management.ValidityDuration == nil {
		management.ValidityDuration = new(uint32(its.DefaultValidity))
	}
	if management.DetectionTime == nil {
		management.DetectionTime = new(uint64(its.NewTimestamp(now)))
	}
	d := &Draft{Road: r.GetRoad(), Request: &pb.Request{
		Id: r.GetId(), Sensor: r.GetSensor(), DenmRepetition: r.GetDenmRepetition(),
		ManagementContainer: management, SituationContainer: situation,
		LocationContainer: unpack(r.GetLocationContainer()), AlacarteContainer: r.GetAlacarteContainer(),
		StartsAt: r.GetStartsAt(), EndsAt: r.GetEndsAt(), Lease: r.GetLease(), Note: r.GetNote(),
	}}
	if err := d.checkRanges(); err != nil {
		return nil, err
	}
	reach, err := d.findPlace(r, over10km)
	if err != nil {
		return nil, err
	}
	if management.RelevanceDistance == nil {
		management.RelevanceDistance = new(uint32(geo.RelevanceDistanceFor(reach)))
	}
	return d, d.checkTimes(now)
}

func (d *Draft) checkRanges() error {
	management, situation := d.Request.GetManagementContainer(), d.Request.GetSituationContainer()
	var b bounds
	d.at = b.position("managementContainer.eventPosition", management.GetEventPosition())
	b.optional("managementContainer.relevanceDistance", management.RelevanceDistance, 0, 7)
	b.optional("managementContainer.relevanceTrafficDirection", management.RelevanceTrafficDirection, 0, 3)
	b.optional("managementContainer.validityDuration", management.ValidityDuration, 1, int64(den.MaxValidity))
	b.optional("managementContainer.stationType", management.StationType, 0, math.MaxUint8)
	b.check("managementContainer.detectionTime", int64(management.GetDetectionTime()), 0, 1<<42-1)
	b.check("situationContainer.informationQuality", int64(situation.GetInformationQuality()), 0, 7)
	b.cause("situationContainer.eventType", situation.GetEventType())
	if repetition := d.Request.GetDenmRepetition(); repetition != nil && (repetition.RepetitionDuration == nil || repetition.GetRepetitionDuration() > 0) {
		b.optional("denmRepetition.repetitionInterval", repetition.RepetitionInterval, 100, 86_400_000)
	}
	if zone := d.Request.GetLocationContainer().GetZone(); zone != nil {
		d.zone = startingAt(d.at, b.line("locationContainer.zone", zone.GetPoints(), maxLinePoints))
	}
	return b.err
}

// Scheduled reports whether the stack starts, renews and ends a request's event by itself.
func Scheduled(r *pb.Request) bool { return r.GetStartsAt() != 0 || r.GetEndsAt() != 0 }

// Validity returns the validity of a request that was checked.
func Validity(r *pb.Request) time.Duration {
	return time.Duration(r.GetManagementContainer().GetValidityDuration()) * time.Second
}

// End returns when a request says that its event ends.
func End(r *pb.Request) time.Time {
	switch {
	case r.GetEndsAt() != 0:
		return time.UnixMilli(r.GetEndsAt())
	case r.GetStartsAt() != 0:
		return time.UnixMilli(r.GetStartsAt()).Add(Validity(r))
	}
	return detected(r).Add(Validity(r))
}

func detected(r *pb.Request) time.Time {
	return its.TimestampIts(r.GetManagementContainer().GetDetectionTime()).Time()
}

func (d *Draft) checkTimes(now time.Time) error {
	r, end := d.Request, End(d.Request)
	switch {
	case detected(r).After(now.Add(MaxAhead)):
		return fmt.Errorf("managementContainer.detectionTime: %s is in the future; it is now %s", stamp(detected(r)), stamp(now))
	case !Scheduled(r) && r.GetLease() != 0:
		return errors.New("lease: needs startsAt or endsAt; any other event ends with its validity")
	case !Scheduled(r) && !end.After(now):
		return fmt.Errorf("managementContainer.detectionTime: with managementContainer.validityDuration, the event ended at %s; it is now %s", stamp(end), stamp(now))
	case !end.After(now):
		return fmt.Errorf("endsAt: the event ended at %s; it is now %s", stamp(end), stamp(now))
	case end.UnixMilli() <= r.GetStartsAt():
		return fmt.Errorf("endsAt: %s is not after startsAt", stamp(end))
	case end.After(now.Add(maxPlan)):
		return fmt.Errorf("endsAt: %s is more than ten years ahead", stamp(end))
	}
	return nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// findPlace sets where a request applies, and returns how far that reaches from the event.
func (d *Draft) findPlace(r *pb.Request, over10km float64) (reach float64, err error) {
	var area geo.Area
	field := "area"
	switch management := r.GetManagementContainer(); {
	case r.GetArea() != nil:
		var text []byte
		if text, err = protojson.Marshal(r.GetArea()); err == nil {
			area, err = geo.ParseArea(d.at, text)
		}
	case len(r.GetTopics()) > MaxTopics:
		err = fmt.Errorf("topics: more than the limit of %d; give an area", MaxTopics)
	case len(r.GetTopics()) > 0:
		field = "topics"
		if d.Place, err = listedTiles(r.GetTopics()); err == nil {
			area, err = place.Enclosing(d.Place, d.at)
		}
	case management.RelevanceDistance != nil:
		radius := geo.RelevanceDistance(management.GetRelevanceDistance()).Radius(over10km)
		if area = geo.NewCircle(d.at, radius); len(d.zone) > 1 {
			area = geo.Area{Shape: geo.Road, Center: d.at, Line: d.zone, Width: 2 * radius}
			err = area.Validate()
		}
	default:
		err = errors.New("area: missing; give it, topics or managementContainer.relevanceDistance")
	}
	if err != nil {
		return 0, err
	}
	if header := area.Enclosing(); max(header.A, header.B) > geo.MaxHeaderAxis {
		return 0, fmt.Errorf("%s: reaches %.0f m from its middle; the limit of a GeoNetworking header is %d m", field, max(header.A, header.B), geo.MaxHeaderAxis)
	}
	if d.Place == nil {
		d.Place = &pb.Place{Area: place.FromArea(area)}
	}
	return area.Reach(d.at), nil
}

func listedTiles(topics []string) (*pb.Place, error) {
	where := new(pb.Place)
	for i, name := range topics {
		tile, err := quadkey.ParseTopic(name)
		if err != nil || tile.Z == 0 {
			return nil, fmt.Errorf("topics[%d]: %.60q is not a tile's topic, such as denm/1/2/0", i, name)
		}
		where.Tiles = append(where.Tiles, tile.String())
	}
	return where, nil
}

// StatePlace returns a place as a request states it: by an area, or else by topics.
func StatePlace(where *pb.Place) (*structpb.Struct, []string, error) {
	if where.GetArea() == nil {
		tiles, err := place.Tiles(where)
		return nil, quadkey.Topics(tiles), err
	}
	area := new(structpb.Struct)
	text, err := place.Area(where.GetArea()).MarshalJSON()
	if err == nil {
		err = protojson.Unmarshal(text, area)
	}
	return area, nil, err
}
