package v2xapp

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

const maxID = 128

var reportFields = []string{
	"id", "latitude", "longitude", "cause", "subCause", "relevanceDistance", "area", "validity",
	"detectedAt", "heading", "speed", "speedLimit", "trafficDirection", "quality", "trace",
}

// trafficDirections are the names of release 1, and trafficDirections2 those of release 2.
var (
	trafficDirections  = []string{"allTrafficDirections", "upstreamTraffic", "downstreamTraffic", "oppositeTraffic"}
	trafficDirections2 = []string{
		"allTrafficDirections", "sameAsReferenceDirection-upstreamOfReferencePosition",
		"sameAsReferenceDirection-downstreamOfReferencePosition", "oppositeToReferenceDirection",
	}
)

// report is the body of POST /v1/events, as a request to the stack.
type report struct {
	request  *pb.Request
	area     geo.Area
	areaJSON json.RawMessage
	region   *quadkey.Region
}

func parseReport(values map[string]json.RawMessage, now time.Time, s settings.Values) (*report, error) {
	f := &fields{values: values}
	f.refuseUnknown()
	for _, name := range []string{"latitude", "longitude", "cause"} {
		if values[name] == nil {
			f.fail(name, "missing; a report needs latitude, longitude, cause, and relevanceDistance or area")
		}
	}
	latitude, _ := f.number("latitude", -geo.MaxLatitude, geo.MaxLatitude, " degrees")
	longitude, _ := f.number("longitude", -180, 180, " degrees")
	at := geo.Position{Latitude: latitude, Longitude: longitude}

	r := &report{request: &pb.Request{
		RequestType: pb.Request_TRIGGER.Enum(), Id: f.id(), ReportedAt: now.UnixMicro(),
		DenmRepetition:      &pb.Repetition{RepetitionInterval: new(uint32(1000))},
		ManagementContainer: f.management(at, now), SituationContainer: f.situation(), LocationContainer: f.location(),
	}}
	management := r.request.ManagementContainer
	r.request.DenmRepetition.RepetitionDuration = new(1000 * management.GetValidityDuration())
	if limit, ok := f.whole("speedLimit", 1, 255, " km/h"); ok {
		r.request.AlacarteContainer, _ = structpb.NewStruct(map[string]any{"roadWorks": map[string]any{"speedLimit": limit}})
	}

	var err error
	if area := values["area"]; area != nil {
		r.area, err = geo.ParseArea(at, area)
		f.check("area", err)
	} else if management.RelevanceDistance != nil {
		r.area = geo.NewCircle(at, geo.RelevanceDistance(management.GetRelevanceDistance()).Radius(float64(s.Over10km)))
	} else {
		f.fail("relevanceDistance", "missing; give it (0 to 7) or an area")
	}
	if f.err != nil {
		return nil, f.err
	}
	if r.region, err = quadkey.NewRegion(r.area); err != nil {
		return nil, err
	}
	if cover, ok := r.region.CoverAtMost(s.Zoom, maxRequestTopics); ok {
		r.request.Topics = cover.Topics()
	}
	r.areaJSON, err = r.area.MarshalJSON()
	return r, err
}

func (f *fields) refuseUnknown() {
	var unknown []string
	for name := range maps.Keys(f.values) {
		if !slices.Contains(reportFields, name) {
			unknown = append(unknown, name)
		}
	}
	if unknown == nil {
		return
	}
	name := slices.Min(unknown)
	if i := slices.IndexFunc(reportFields, func(known string) bool { return fold(known) == fold(name) }); i >= 0 {
		f.fail(textfile.Quote(name), "unknown field; it is spelt %s", reportFields[i])
	}
	f.fail(textfile.Quote(name), "unknown field; the fields are %s", strings.Join(reportFields, ", "))
}

func (f *fields) id() string {
	id, ok := f.text("id")
	if !ok {
		return strings.ToLower(rand.Text()[:16])
	}
	if first := f.values["id"][0]; first != '"' && (first < '0' || first > '9') {
		f.fail("id", "must be a string or a whole number")
	}
	f.check("id", checkID(id))
	return id
}

func checkID(id string) error {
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

func (f *fields) management(at geo.Position, detected time.Time) *pb.Management {
	m := &pb.Management{EventPosition: eventPosition(at), ValidityDuration: new(uint32(its.DefaultValidity))}
	var err error
	if text, ok := f.text("detectedAt"); ok {
		detected, err = textfile.ParseTime(text)
		f.check("detectedAt", err)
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
	if text, ok := f.text("trafficDirection"); ok {
		named := func(name string) bool { return fold(name) == fold(text) }
		if i := max(slices.IndexFunc(trafficDirections, named), slices.IndexFunc(trafficDirections2, named)); i >= 0 {
			m.RelevanceTrafficDirection = new(uint32(i))
		} else if n, ok := f.whole("trafficDirection", 0, 3, ", or one of "+strings.Join(trafficDirections, ", ")); ok {
			m.RelevanceTrafficDirection = &n
		}
	}
	return m
}

func (f *fields) situation() *pb.Situation {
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

func (f *fields) location() *pb.Location {
	l := &pb.Location{Trace: f.trace()}
	if degrees, ok := f.number("heading", 0, 360, " degrees"); ok {
		l.EventPositionHeading = new(uint32(math.Round(10*degrees)) % 3600)
	}
	if speed, ok := f.number("speed", 0, 163.81, " m/s"); ok {
		l.EventSpeed = new(uint32(math.Round(100 * speed)))
	}
	return l
}

// trace reads a list of {latitude, longitude}, a list of [longitude, latitude]
// as in GeoJSON, or a GeoJSON LineString.
func (f *fields) trace() []*pb.EventPosition {
	const form = `give a list of {"latitude":…,"longitude":…}, nearest to the event first`
	raw := f.values["trace"]
	if raw == nil {
		return nil
	}
	var line struct{ Coordinates json.RawMessage }
	if json.Unmarshal(raw, &line) == nil {
		raw = line.Coordinates
	}
	var points []json.RawMessage
	if json.Unmarshal(raw, &points) != nil {
		f.fail("trace", form)
	}
	var trace []*pb.EventPosition
	for i, point := range points {
		var named map[string]json.RawMessage
		var pair []json.RawMessage
		if json.Unmarshal(point, &named) == nil && len(named) == 2 && named["latitude"] != nil && named["longitude"] != nil {
			pair = []json.RawMessage{named["longitude"], named["latitude"]}
		} else if json.Unmarshal(point, &pair) != nil || len(pair) < 2 || len(pair) > 3 {
			f.fail("trace", "point %d is no position; "+form, i+1)
			break
		}
		at, err := geo.ParsePosition(web.Text(pair[1]), web.Text(pair[0]))
		if err != nil {
			f.fail("trace", "point %d: %v", i+1, err)
			break
		}
		trace = append(trace, eventPosition(at))
	}
	return trace
}
