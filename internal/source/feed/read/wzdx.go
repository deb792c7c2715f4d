package read

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/source/feed/record"
	"github.com/tilecast/tilecast/pkg/geo"
)

// workZones is a WZDx document as far as it has been read.
type workZones struct {
	record.Snapshot
	hasInfo, hasFeatures, hasEvents bool
	drawn                           []drawnLine
}

func wzdx(r io.Reader, nextItem func()) (*record.Snapshot, error) {
	var w workZones
	d := json.NewDecoder(r)
	err := w.read(d, nextItem)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errCutShort
	case err != nil:
		return nil, fmt.Errorf("after byte %d: %w", d.InputOffset(), err)
	case !w.hasFeatures, !w.hasInfo && !w.hasEvents:
		return nil, errors.New("not WZDx: the JSON lacks feed_info or features")
	case len(w.Records) > 0 && !w.hasEvents:
		return nil, errors.New("not a work zone feed of WZDx 4: no feature has core_details.event_type")
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) { // gzip's checksum comes last
		return nil, cmp.Or(err, fmt.Errorf("after byte %d: more JSON follows the feed", d.InputOffset()))
	}
	orient(w.drawn)
	return &w.Snapshot, nil
}

func (w *workZones) read(d *json.Decoder, nextItem func()) error {
	if _, err := d.Token(); err != nil {
		return err
	}
	for d.More() {
		nextItem()
		name, err := d.Token()
		if err != nil {
			return err
		}
		if name == "features" {
			err = w.features(d, nextItem)
		} else {
			err = w.member(d, name)
		}
		if err != nil {
			return err
		}
	}
	_, err := d.Token()
	return err
}

func (w *workZones) member(d *json.Decoder, name json.Token) error {
	var value json.RawMessage
	if err := d.Decode(&value); err != nil {
		return err
	}
	switch name {
	case "crs":
		return geo.CheckCRS(value)
	case "feed_info", "road_event_feed_info":
		var info struct {
			Updated scalar `json:"update_date"`
		}
		w.hasInfo = json.Unmarshal(value, &info) == nil
		w.Published, _ = parseTime("", string(info.Updated), time.UTC) // without it, downloads have no order
	}
	return nil
}

func (w *workZones) features(d *json.Decoder, nextItem func()) error {
	if open, err := d.Token(); err != nil || open != json.Delim('[') {
		return cmp.Or(err, errors.New("features: not a list"))
	}
	for w.hasFeatures = true; d.More(); {
		nextItem()
		var f feature
		err := d.Decode(&f)
		wrong, isWrong := errors.AsType[*json.UnmarshalTypeError](err)
		if err != nil && !isWrong {
			return err
		}
		r := f.record()
		if isWrong {
			r.Withheld = fmt.Sprintf("unreadable: %s must not be a JSON %s", cmp.Or(wrong.Field, "a feature"), wrong.Value)
		}
		if err := add(&w.Snapshot, r); err != nil {
			return err
		}
		r.Situation, w.hasEvents = r.ID, w.hasEvents || r.Type != ""
		w.drawn = append(w.drawn, f.drawnLines(r)...)
	}
	_, err := d.Token()
	return err
}

// scalar is a JSON string or number as text, since publishers mix the two.
type scalar string

func (s *scalar) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) != nil {
		text = string(data)
	}
	*s = scalar(strings.TrimSpace(text))
	return nil
}

func (s scalar) number() float64 {
	n, _ := textfile.ParseDecimal(string(s)) // each of these numbers is optional, and 0 is none
	return n
}

func (s scalar) name() string { return intern(strings.ToLower(string(s))) }

type feature struct {
	ID         scalar
	CRS        json.RawMessage
	Geometry   geometry
	Properties struct {
		Core struct {
			Type                   scalar   `json:"event_type"`
			Roads                  []string `json:"road_names"`
			Direction, Description scalar
			Related                []relatedEvent `json:"related_road_events"`
		} `json:"core_details"`
		Start         scalar `json:"start_date"`
		End           scalar `json:"end_date"`
		Status        scalar `json:"event_status"`
		Kind          scalar `json:"work_zone_type"`
		Impact        scalar `json:"vehicle_impact"`
		SpeedLimit    scalar `json:"reduced_speed_limit_kph"`
		FirstMilepost scalar `json:"beginning_milepost"`
		LastMilepost  scalar `json:"ending_milepost"`
		Lanes         []lane
	}
}

type geometry struct {
	Type             string
	Coordinates, CRS json.RawMessage
	Geometries       []geometry
}

type (
	relatedEvent struct{ Type scalar }
	lane         struct{ Order, Type, Status scalar }
)

func (f *feature) record() *record.Record {
	p := &f.Properties
	r := &record.Record{
		ID: string(f.ID), Type: p.Core.Type.name(), Terms: []record.Term{{Element: "event_type", Value: p.Core.Type.name()}},
	}
	var doubt string
	r.Impact, doubt = f.impact()
	r.Note = note(strings.Join(p.Core.Roads, ", ")+" "+string(p.Core.Direction), doubt, string(p.Core.Description))
	switch status := p.Status.name(); {
	case status == "completed", status == "cancelled":
		r.Withheld = "ended: event_status is " + status
	case slices.Contains(p.Core.Related, relatedEvent{"active-moving-operation"}):
		r.Withheld = "superseded: this is the planned area of moving works, whose present place the feed gives too"
	}
	start, err := parseTime("start_date", string(p.Start), time.UTC)
	end, endErr := parseTime("end_date", string(p.End), time.UTC)
	r.Validity.Window = record.Window{Start: start, End: end}
	if err := cmp.Or(err, endErr); err != nil {
		r.Untimed = err.Error()
	}
	if r.Places, err = f.places(); err != nil {
		r.Unplaced = "geometry: " + err.Error()
	}
	return r
}

var laneStatuses = []string{"open", "closed", "shift-left", "shift-right", "merge-left", "merge-right", "alternating-flow"}

// impact names no lanes if one's type or status is unknown, since drivers might be sent to the wrong one. doubt then says so.
func (f *feature) impact() (_ record.Impact, doubt string) {
	p := &f.Properties
	impact := record.Impact{
		Closed: p.Impact.name() == "all-lanes-closed", Moving: strings.Contains(p.Kind.name(), "moving"), SpeedLimit: kilometresPerHour(string(p.SpeedLimit)),
		Narrowed: strings.HasPrefix(p.Impact.name(), "some-lanes-closed") || p.Impact.name() == "alternating-one-way",
	}
	slices.SortStableFunc(p.Lanes, func(a, b lane) int { return cmp.Compare(a.Order.number(), b.Order.number()) })
	var ramps, shoulders bool
	for _, l := range p.Lanes {
		switch l.Type.name() {
		case "general", "exit-lane", "entrance-lane":
			if impact.Lanes++; l.Status.name() == "closed" || strings.HasPrefix(l.Status.name(), "merge") {
				impact.NamedLanes = append(impact.NamedLanes, impact.Lanes)
			} else if !slices.Contains(laneStatuses, l.Status.name()) {
				doubt = "lanes left out: unknown lane status " + textfile.Quote(string(l.Status))
			}
		case "exit-ramp", "entrance-ramp":
			ramps = true
		case "shoulder", "parking", "sidewalk", "bike-lane":
			shoulders = shoulders || l.Status.name() == "closed"
		case "median", "two-way-center-turn-lane", "center-left-turn-lane":
		default:
			doubt = "lanes left out: unknown lane type " + textfile.Quote(string(l.Type))
		}
	}
	switch {
	case doubt != "":
		impact.Narrowed, impact.Lanes, impact.NamedLanes = impact.Narrowed || len(impact.NamedLanes) > 0, 0, nil
	case impact.Lanes == 0 && ramps: // the line is often the main road's, which stays open
		impact.Closed, impact.Narrowed = false, false
	case len(impact.NamedLanes) > 0:
		impact.Narrowed = true
	case shoulders: // they alone narrow nothing
		impact.Narrowed = p.Impact.name() == "alternating-one-way"
	}
	if impact.Lanes > maxLanes || !impact.Closed && len(impact.NamedLanes) == impact.Lanes {
		impact.Lanes, impact.NamedLanes = 0, nil // the list has only the closed lanes
	}
	return impact, doubt
}

func (f *feature) places() (places []record.Place, err error) {
	g, crs := f.Geometry, cmp.Or(geo.CheckCRS(f.CRS), geo.CheckCRS(f.Geometry.CRS))
	if len(g.Geometries) == 1 {
		g = g.Geometries[0]
	}
	if err := cmp.Or(crs, geo.CheckCRS(g.CRS)); err != nil {
		return nil, err
	}
	lines, kind := [][][]json.Number{{nil}}, strings.ToLower(g.Type) // the numbers may be in quotes
	switch kind {
	case "point":
		err = json.Unmarshal(g.Coordinates, &lines[0][0])
	case "linestring", "multipoint":
		err = json.Unmarshal(g.Coordinates, &lines[0])
	case "multilinestring":
		err = json.Unmarshal(g.Coordinates, &lines)
	default:
		return nil, fmt.Errorf("type %s is not LineString or MultiPoint", textfile.Quote(g.Type))
	}
	unusable := errors.New("the coordinates are not pairs of longitude and latitude")
	if err != nil || len(lines) == 0 {
		return nil, unusable
	}
	for _, pairs := range lines {
		if len(pairs) == 0 || slices.ContainsFunc(pairs, func(pair []json.Number) bool { return len(pair) < 2 }) {
			return nil, unusable
		}
		line := make([]geo.Position, len(pairs))
		for i, pair := range pairs {
			longitude, eastErr := pair[0].Float64()
			latitude, northErr := pair[1].Float64()
			if eastErr != nil || northErr != nil {
				return nil, unusable
			}
			if line[i], err = position(latitude, longitude); err != nil {
				return nil, err
			}
		}
		p := record.Place{Line: slices.Compact(line), Sparse: kind == "multipoint" || len(line) == 2}
		if bearing, ok := compass[f.Properties.Core.Direction.name()]; ok && len(p.Line) == 1 {
			p.Heading = &bearing
		}
		places = append(places, p)
	}
	if len(places) > 1 { // parts that make one line may come in any order
		if line, err := geo.ParseLine("", fmt.Appendf(nil, `{"type":"MultiLineString","coordinates":%s}`, g.Coordinates)); err == nil && len(line) > 2 {
			return []record.Place{{Line: slices.Compact(line)}}, nil
		}
	}
	return chain(places), nil
}

// drawnLine compares the order of a line's points with its event's direction.
type drawnLine struct {
	place *record.Place
	// turn is the angle between the two.
	turn float64
	// againstMileposts says that the mileposts, which rise to the north and east, run the other way.
	againstMileposts bool
}

func (f *feature) drawnLines(r *record.Record) (lines []drawnLine) {
	p := &f.Properties
	bearing, ok := compass[p.Core.Direction.name()]
	rise := p.LastMilepost.number() - p.FirstMilepost.number()
	for i, place := range r.Places {
		if ok && len(place.Line) > 1 {
			against := p.FirstMilepost != "" && p.LastMilepost != "" && rise != 0 && (rise > 0) != (bearing <= 90)
			lines = append(lines, drawnLine{&r.Places[i], record.Turn(record.Course(place.Line), bearing), against})
		}
	}
	return lines
}

// orient puts lines in driving order. WZDx demands that order, and its directions
// are only those on the signs: a northbound road may run south for a while. So
// the order stands, unless so many lines contradict their direction that the
// publisher cannot be keeping to it.
func orient(lines []drawnLine) {
	const opposed, across = 135, 22.5 // degrees
	var contradictions int
	for _, l := range lines {
		if l.turn > opposed {
			contradictions++
		}
	}
	if contradictions*10 < len(lines) || contradictions == 0 {
		return
	}
	for _, l := range lines {
		if l.turn > 90+across || l.turn > 90-across && l.againstMileposts {
			*l.place = l.place.Reversed()
		}
	}
}
