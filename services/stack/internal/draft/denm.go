package draft

import (
	"cmp"
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	maxParts = 256
	// maxLinks is how many other DENMs one can name.
	maxLinks = 8
	// maxDENM leaves room in the radio's largest SDU, 1,398 bytes, for the BTP
	// header and for a signature with its certificate.
	maxDENM = 1040
)

// Part is one DENM of an event, without its action id and reference time, and where it goes.
type Part struct {
	DENM  *its.DENM
	Place *pb.Place
}

// Parts returns the draft's DENMs: one, unless its zone has too many points for one.
func (d *Draft) Parts() ([]Part, error) {
	first, err := d.newDENM()
	if err != nil {
		return nil, err
	}
	zone := simplify(d.zone, zoneTolerance)
	count := max(1, (len(zone)-1+maxZonePoints-1)/maxZonePoints)
	if count > maxParts {
		return nil, fmt.Errorf("locationContainer.zone: it would take %d DENMs, and the limit is %d; report it in sections", count, maxParts)
	}
	parts := make([]Part, count)
	for i := range parts {
		start := i * maxZonePoints
		section := zone[start:min(len(zone), start+maxZonePoints+1)]
		parts[i] = Part{first, d.Place}
		if i > 0 {
			parts[i] = Part{laterPart(first, zone[:start+2]), d.placeOfSection(section, count)}
		}
		if len(section) > 1 {
			setZone(parts[i].DENM, section)
		}
	}
	Link(parts, make([]its.ActionId, count)) // the links count toward the size
	for i, p := range parts {
		if i == 0 {
			err = d.setApproaches(p.DENM)
		} else {
			upstream := slices.Clone(zone[:i*maxZonePoints+1])
			slices.Reverse(upstream)
			err = fitTraces(p.DENM, nil, [][]geo.Position{upstream})
		}
		if err != nil {
			return nil, err
		}
	}
	return parts, nil
}

// placeOfSection keeps a very long zone from bringing each vehicle all of its DENMs.
func (d *Draft) placeOfSection(section []geo.Position, parts int) *pb.Place {
	if whole := d.Place.GetArea(); parts > maxLinks && whole.GetShape() == pb.Area_SHAPE_ROAD {
		return &pb.Place{Area: place.FromArea(geo.Area{Shape: geo.Road, Center: section[0], Line: section, Width: whole.GetWidth()})}
	}
	return d.Place
}

// laterPart returns the first DENM as it would be at the last but one point of driven.
func laterPart(first *its.DENM, driven []geo.Position) *its.DENM {
	m, at, next := first.Clone(), driven[len(driven)-2], driven[len(driven)-1]
	m.Denm.Management.EventPosition = its.NewReferencePosition(at.Latitude, at.Longitude)
	if heading := &m.Denm.Location.Value.EventPositionHeading; heading.Present {
		heading.Set(its.NewWgs84Angle(geo.Bearing(at, next)))
	}
	return m
}

// Link makes each part name the nearest others. It uses the roadworks container
// whatever the cause, because release 1 receivers do not read linkedDenms.
func Link(parts []Part, actions []its.ActionId) {
	for i := 0; i < len(parts) && len(parts) > 1; i++ {
		from := max(0, min(i-maxLinks/2, len(parts)-maxLinks-1))
		others := slices.Concat(actions[from:i], actions[i+1:min(len(parts), from+maxLinks+1)])
		alacarte := &parts[i].DENM.Denm.Alacarte
		alacarte.Present, alacarte.Value.RoadWorks.Present = true, true
		alacarte.Value.RoadWorks.Value.ReferenceDenms.Set(others)
	}
}

// newDENM returns all that the draft says but its zone and traces.
func (d *Draft) newDENM() (*its.DENM, error) {
	var b bounds
	r := d.Request
	stated, location := r.GetManagementContainer(), cmp.Or(r.GetLocationContainer(), new(pb.Location))
	road := cmp.Or(d.Road, new(pb.Road))
	m := den.NewDENM(d.at, b.cause("situationContainer.eventType", r.GetSituationContainer().GetEventType()),
		geo.RelevanceDistance(stated.GetRelevanceDistance()), detected(r), its.DeltaTimeSecond(stated.GetValidityDuration()))

	b.optional("road.relevanceTrafficDirection", road.RelevanceTrafficDirection, 0, 3)
	if direction := cmp.Or(stated.RelevanceTrafficDirection, road.RelevanceTrafficDirection); direction != nil {
		m.Denm.Management.TrafficDirection.Set(its.TrafficDirection(*direction))
	}
	if stated.StationType != nil {
		m.Denm.Management.StationType = its.StationType(stated.GetStationType())
	}
	m.Denm.Situation.Value.InformationQuality = its.InformationQuality(r.GetSituationContainer().GetInformationQuality())
	if linked := r.GetSituationContainer().GetLinkedCause(); linked != nil {
		m.Denm.Situation.Value.LinkedCause.Set(b.cause("situationContainer.linkedCause", linked))
	}
	if b.optional("locationContainer.eventSpeed", location.EventSpeed, 0, 16382); location.EventSpeed != nil {
		m.Denm.Location.Value.EventSpeed.Set(its.NewSpeed(float64(location.GetEventSpeed()) / 100))
	}
	if b.optional("locationContainer.eventPositionHeading", location.EventPositionHeading, 0, 3599); location.EventPositionHeading != nil {
		m.Denm.Location.Value.EventPositionHeading.Set(its.NewWgs84Angle(float64(location.GetEventPositionHeading()) / 10))
	}
	if kind := cmp.Or(location.RoadType, road.RoadType); kind != nil {
		b.optional("locationContainer.roadType", kind, 0, 3)
		m.Denm.Location.Value.RoadType.Set(its.RoadType(*kind))
	}
	if b.err != nil || r.GetAlacarteContainer() == nil {
		return m, b.err
	}
	jer, err := protojson.Marshal(r.GetAlacarteContainer())
	if m.Denm.Alacarte.Present = true; err == nil {
		err = m.Denm.Alacarte.Value.UnmarshalJER(jer)
	}
	if err != nil {
		return nil, fmt.Errorf("alacarteContainer: %w", err)
	}
	return m, nil
}

// setApproaches gives m the request's traces or, if it has none, the road's.
func (d *Draft) setApproaches(m *its.DENM) error {
	var b bounds
	location := d.Request.GetLocationContainer()
	var exact its.Traces
	if trace := location.GetTrace(); len(trace) > 0 {
		path, err := exactPath(d.at, b.line("locationContainer.trace", trace, maxLinePoints))
		exact, b.err = its.Traces{path}, cmp.Or(b.err, err)
	}
	field, paths := "locationContainer.traces", location.GetTraces()
	if len(exact)+len(paths) == 0 {
		var err error
		field = "road.traces"
		if paths, err = place.Traces(d.Road); err != nil {
			return fmt.Errorf("%s: %w", field, err)
		}
	}
	if n := len(exact) + len(paths); n > maxTraces {
		return fmt.Errorf("%s: %d traces; a DENM holds %d", field, n, maxTraces)
	}
	lines := make([][]geo.Position, len(paths))
	for i, path := range paths {
		lines[i] = startingAt(d.at, b.line(fmt.Sprintf("%s[%d]", field, i), path.GetPoints(), maxLinePoints))
	}
	if b.err != nil {
		return b.err
	}
	return fitTraces(m, exact, lines)
}

// Stored returns the request as its event keeps it, after which the draft has no
// more Parts. The road's traces are left out, since the DENM has them: see RoadOf.
func (d *Draft) Stored() *pb.Request {
	d.Request.ManagementContainer.ActionId, d.Request.Road = nil, nil
	Pack(d.Request)
	if d.Road != nil {
		d.Request.Road = &pb.Road{RoadType: d.Road.RoadType, RelevanceTrafficDirection: d.Road.RelevanceTrafficDirection}
	}
	return d.Request
}

// RoadOf returns the road that an event was made with, or nil if it had none.
func RoadOf(e *pb.Event) *pb.Road {
	kept := e.GetRequest().GetRoad()
	m, err := its.DecodeDENM(e.GetDenm())
	if kept == nil || err != nil {
		return nil
	}
	var paths []*pb.Path
	for _, trace := range den.Traces(m) {
		path := new(pb.Path)
		for _, p := range trace[1:] {
			path.Points = append(path.Points, pointOf(p))
		}
		paths = append(paths, path)
	}
	return &pb.Road{Traces: place.PackTraces(paths), RoadType: kept.RoadType, RelevanceTrafficDirection: kept.RelevanceTrafficDirection}
}

// RequestOf describes another station's DENM as the request that would make it.
func RequestOf(m *its.DENM, at geo.Position) *pb.Request {
	management := &m.Denm.Management
	cause, subCause := m.Denm.Situation.Value.EventType.Codes()
	r := &pb.Request{
		ManagementContainer: &pb.Management{
			DetectionTime: new(uint64(management.DetectionTime)), EventPosition: pointOf(at),
			RelevanceDistance: new(uint32(management.AwarenessDistance.Value)),
			ValidityDuration:  new(uint32(management.ValidityDuration)), StationType: new(uint32(management.StationType)),
		},
		SituationContainer: &pb.Situation{
			InformationQuality: uint32(m.Denm.Situation.Value.InformationQuality),
			EventType:          &pb.Cause{CauseCode: uint32(cause), SubCauseCode: uint32(subCause)},
		},
	}
	if heading, ok := m.Denm.Location.Value.EventPositionHeading.Get(); ok && heading.Value < 3600 {
		r.LocationContainer = &pb.Location{EventPositionHeading: new(uint32(heading.Value))}
	}
	return r
}

func pointOf(p geo.Position) *pb.EventPosition {
	return &pb.EventPosition{Latitude: new(int32(its.NewLatitude(p.Latitude))), Longitude: new(int32(its.NewLongitude(p.Longitude)))}
}
