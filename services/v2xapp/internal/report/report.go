// Package report holds the V2X app's rules: how a report becomes a request to
// the stack, how the request gets its deadline and its road, which HTTP status
// an ack means, and how an event is shown. It has no sockets, goroutines or clock.
package report

import (
	"encoding/json"
	"errors"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	maxID = 128
	// maxRequestTopics is the most topics that a request lists. Its area says the same.
	maxRequestTopics = 64
)

var reportFields = []string{
	"id", "latitude", "longitude", "cause", "subCause", "relevanceDistance", "area", "validity",
	"detectedAt", "heading", "speed", "speedLimit", "trafficDirection", "quality", "trace",
	"traces", "zone", "lanes", "roadType", "startsAt", "endsAt", "lease", "note",
}

// trafficDirections2 are release 2's names for place.TrafficDirections.
var trafficDirections2 = []string{
	"allTrafficDirections", "sameAsReferenceDirection-upstreamOfReferencePosition",
	"sameAsReferenceDirection-downstreamOfReferencePosition", "oppositeToReferenceDirection",
}

var roadTypes = []string{
	"urban-NoStructuralSeparationToOppositeLanes", "urban-WithStructuralSeparationToOppositeLanes",
	"nonUrban-NoStructuralSeparationToOppositeLanes", "nonUrban-WithStructuralSeparationToOppositeLanes",
}

// Report is the body of POST /v1/events, read and checked.
type Report struct {
	// Request has no id if the report has none.
	Request *pb.Request
	// Area is where the warning is delivered, and Region the same as tiles.
	Area   geo.Area
	Region *quadkey.Region
	// zone is empty for a hazard at one point.
	zone []geo.Position
	// reach is how many metres before the hazard the warning matters.
	reach float64
}

// Read turns the members of a report into a request to the stack. StatusOf
// gives the HTTP status of its errors.
func Read(values map[string]json.RawMessage, now time.Time, s settings.Values) (*Report, error) {
	f := &fields{values: values}
	f.refuseUnknown(reportFields)
	r := &Report{zone: f.zone()}
	given := f.position(r.zone)
	at := given
	if r.zone != nil {
		at = r.zone[0]
	}
	management := f.management(at, now)
	r.Request = &pb.Request{
		RequestType: pb.Request_TRIGGER.Enum(), Id: f.id(), ReportedAt: now.UnixMicro(),
		DenmRepetition: &pb.Repetition{
			RepetitionInterval: new(uint32(1000)), RepetitionDuration: new(1000 * management.GetValidityDuration()),
		},
		ManagementContainer: management, SituationContainer: f.situation(),
		LocationContainer: f.location(at, r.zone), AlacarteContainer: f.alacarte(), Note: f.note(),
	}
	f.plan(r.Request)
	r.Area, r.reach = f.area(given, r.zone, management, s)
	if f.err != nil {
		return nil, f.err
	}
	var err error
	if r.Region, err = quadkey.NewRegion(r.Area); err != nil {
		return nil, err
	}
	if cover, ok := r.Region.CoverAtMost(s.Zoom, maxRequestTopics); ok {
		r.Request.Topics = cover.Topics()
	}
	area, err := r.Area.MarshalJSON()
	if err != nil {
		return nil, err
	}
	r.Request.Area = new(structpb.Struct)
	return r, r.Request.Area.UnmarshalJSON(area)
}

// position reads latitude and longitude, for which a zone's start can stand.
func (f *fields) position(zone []geo.Position) geo.Position {
	if zone != nil && f.values["latitude"] == nil && f.values["longitude"] == nil {
		return zone[0]
	}
	f.require("latitude")
	f.require("longitude")
	latitude, _ := f.number("latitude", -geo.MaxLatitude, geo.MaxLatitude, " degrees")
	longitude, _ := f.number("longitude", -180, 180, " degrees")
	return geo.Position{Latitude: latitude, Longitude: longitude}
}

func (f *fields) require(name string) {
	if f.values[name] == nil {
		f.fail(name, "missing; a report needs latitude and longitude or a zone, cause, and relevanceDistance or area")
	}
}

func (f *fields) id() string {
	id, ok := f.text("id")
	if !ok {
		return ""
	}
	if first := f.values["id"][0]; first != '"' && (first < '0' || first > '9') {
		f.fail("id", "must be a string or a whole number")
	}
	f.check("id", CheckID(id))
	return id
}

// CheckID says why a text cannot be the id of an event or the name of a sensor.
func CheckID(id string) error {
	switch {
	case id == "" || len(id) > maxID:
		return errors.New("id: must be 1 to 128 bytes long")
	case strings.ContainsFunc(id, unicode.IsControl) || strings.ContainsRune(id, unicode.ReplacementChar):
		return errors.New("id: must be text, without control characters")
	case id == "." || id == "..":
		return errors.New("id: a URL cannot name . or .., so the event could not be cancelled")
	}
	return nil
}

func eventPosition(at geo.Position) *pb.EventPosition {
	return &pb.EventPosition{Latitude: new(int32(its.NewLatitude(at.Latitude))), Longitude: new(int32(its.NewLongitude(at.Longitude)))}
}

func (f *fields) management(at geo.Position, now time.Time) *pb.Management {
	m := &pb.Management{EventPosition: eventPosition(at), ValidityDuration: new(uint32(its.DefaultValidity))}
	detected, given := f.time("detectedAt")
	if !given {
		detected = now
	}
	m.DetectionTime = new(uint64(its.NewTimestamp(detected)))
	if seconds, ok := f.whole("validity", 1, 86400, " seconds"); ok {
		m.ValidityDuration = &seconds
	}
	if text, ok := f.text("relevanceDistance"); ok {
		distance, err := geo.ParseRelevanceDistance(text)
		f.check("relevanceDistance", err)
		m.RelevanceDistance = new(uint32(distance))
	}
	m.RelevanceTrafficDirection = f.choice("trafficDirection", place.TrafficDirections, trafficDirections2)
	return m
}

func (f *fields) situation() *pb.Situation {
	f.require("cause")
	text, _ := f.text("cause")
	if n, err := textfile.ParseNumber(text); err == nil {
		text = strconv.FormatFloat(n, 'f', -1, 64) // 94.0 is 94
	}
	cause, err := its.ParseCause(text)
	f.check("cause", err)
	subCause, _ := f.whole("subCause", 0, 255, "")
	quality, _ := f.whole("quality", 0, 7, "")
	return &pb.Situation{InformationQuality: quality, EventType: &pb.Cause{CauseCode: uint32(cause), SubCauseCode: subCause}}
}

func (f *fields) location(at geo.Position, zone []geo.Position) *pb.Location {
	l := &pb.Location{RoadType: f.choice("roadType", roadTypes)}
	l.Trace, l.Traces = f.traces(at)
	if zone != nil {
		l.Zone = &pb.Path{Points: eventPositions(zone)}
	}
	if degrees, ok := f.number("heading", 0, 360, " degrees"); ok {
		l.EventPositionHeading = new(uint32(math.Round(10*degrees)) % 3600)
	}
	if speed, ok := f.number("speed", 0, 163.81, " m/s"); ok {
		l.EventSpeed = new(uint32(math.Round(100 * speed)))
	}
	return l
}
