// Package hazard turns a feed's records into reports. It has no clock or socket of its own.
package hazard

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/clip"

	"github.com/tilecast/tilecast/internal/source/feed/record"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// Options are what the reports depend on, besides the records.
type Options struct {
	Now time.Time
	// Prefix begins each report's id.
	Prefix string
	// Lease is how long a warning lasts unless it is reported again.
	Lease time.Duration
	// Region, if not empty, holds the tiles that a place must touch.
	Region []quadkey.Tile
	// Stretch, if set, returns the road between two points, or nil.
	Stretch func(from, to geo.Position) []geo.Position
}

// Outcome is what became of a record: the reports that it is part of, or else why there are none.
type Outcome struct {
	Record  string
	Reports []*client.Report
	// Skipped begins with the kind of reason, up to a colon.
	Skipped string
}

const (
	// maxPlanned is how many of a warning's periods are planned at a time.
	maxPlanned = 32
	// maxRecordID leaves room in an event's id, of 128 bytes, for the prefix and suffixes.
	maxRecordID = 60
	maxNote     = 2000
	// maxReach is the radius of the largest area that the edge takes, with a margin.
	maxReach = 65_000
)

// Map returns an outcome for each record, in order, and each report once.
func Map(records []*record.Record, o Options) ([]Outcome, []*client.Report) {
	facts := make([]*fact, len(records))
	var situations [][]*fact
	index, newest := map[string]int{}, map[[2]string]int{}
	for _, r := range records {
		newest[[2]string{r.Situation, r.ID}] = max(newest[[2]string{r.Situation, r.ID}], r.Version)
	}
	for i, r := range records {
		facts[i] = classify(r)
		if version := newest[[2]string{r.Situation, r.ID}]; r.Version < version {
			facts[i].skipped = fmt.Sprintf("superseded: the feed also has version %d", version)
		}
		if _, ok := index[r.Situation]; !ok {
			index[r.Situation], situations = len(situations), append(situations, nil)
		}
		situations[index[r.Situation]] = append(situations[index[r.Situation]], facts[i])
	}
	m := mapping{Options: o, parts: map[*fact][]*client.Report{}, ids: map[string]int{}}
	for _, s := range situations {
		m.situation(s)
	}
	outcomes := make([]Outcome, len(facts))
	for i, f := range facts {
		if outcomes[i] = (Outcome{Record: f.ID, Reports: m.parts[f]}); len(m.parts[f]) == 0 {
			outcomes[i].Skipped = f.skipped
		}
	}
	return outcomes, m.reports
}

// Stem returns what the ids of the reports that a record leads begin with. A suffix starts with ~.
func Stem(prefix, recordID string) string {
	if len(recordID) > maxRecordID || strings.ContainsFunc(recordID, func(c rune) bool { return c <= ' ' || c >= '~' }) {
		recordID = fmt.Sprintf("%.12x", sha256.Sum256([]byte(recordID)))
	}
	return prefix + recordID
}

type mapping struct {
	Options
	reports []*client.Report
	parts   map[*fact][]*client.Report
	ids     map[string]int
}

func (m *mapping) situation(facts []*fact) {
	slices.SortStableFunc(facts, compareFacts)
	// A measure that states no location is at the foremost hazard.
	var foremost []record.Place
	var unplaced string
	works := false
	for _, f := range facts {
		if f.skipped = cmp.Or(f.Withheld, f.skipped); f.skipped == "" {
			works, unplaced = works || f.kind.cause == roadworks, cmp.Or(unplaced, f.Unplaced)
			if foremost == nil {
				foremost = f.Places
			}
		}
	}
	var legs []leg
	for _, f := range facts {
		places := f.Places
		if len(places) == 0 && f.Unplaced == "" && f.isMeasure {
			places = foremost
		}
		if f.kind.cause == 0 && works {
			f.kind = kind{roadworks, 0}
		}
		if f.skipped = cmp.Or(f.skipped, m.check(f, places, unplaced)); f.skipped == "" {
			f.skipped = "outside the region: none of it is in a tile of --region"
			legs = append(legs, m.legs(f, places)...)
		}
	}
	for _, g := range gather(legs) {
		m.group(g)
	}
}

// check finds a fact's windows, and says why it has no place or time.
func (m *mapping) check(f *fact, places []record.Place, unplaced string) string {
	switch {
	case len(places) == 0:
		return "no position: " + cmp.Or(f.Unplaced, unplaced, "it states no location")
	case slices.ContainsFunc(places, func(p record.Place) bool { return p.Area != nil && p.Area.Reach(p.Line[0]) > maxReach }):
		return fmt.Sprintf("no position: its area reaches over %d km from its middle", maxReach/1000)
	case f.Untimed != "":
		return "no usable time: " + f.Untimed
	}
	if f.windows = windows(f.Validity, m.Now); len(f.windows) == 0 {
		return whyNever(f.Validity, m.Now)
	}
	return ""
}

// group makes a report for each unbroken time in which any of a group's facts holds.
func (m *mapping) group(g *group) {
	var times []record.Window
	for _, l := range g.legs {
		if l.fact.skipped = notAHazard(l.fact.Record) + ", with no hazard at its place and time"; combine([]*fact{l.fact}).cause != 0 {
			times = append(times, l.fact.windows...)
			l.fact.skipped = fmt.Sprintf("later: %d periods at its place come first", maxPlanned)
		}
	}
	times = union(times)
	for _, w := range times[:min(len(times), maxPlanned)] {
		at := within(w, record.Window{Start: m.Now, End: never}).Start
		var id string
		var present []*fact
		for _, l := range g.legs {
			i := slices.IndexFunc(l.fact.windows, func(own record.Window) bool { return own.End.After(at) && own.Start.Before(w.End) })
			if i < 0 || slices.Contains(present, l.fact) {
				continue
			}
			own := l.fact.windows[i]
			if id == "" {
				id = m.id(l, own)
			}
			if own.Start.After(at.Add(seam)) {
				l.fact.skipped = fmt.Sprintf("later: it joins the warning %s at %s", id, stamp(own.Start))
			} else {
				present = append(present, l.fact)
			}
		}
		report := m.report(id, g.Place, w, present)
		m.reports = append(m.reports, report)
		for _, f := range present {
			m.parts[f] = append(m.parts[f], report)
		}
	}
}

// id names a report after its leading record, so that a change of that record's place or times is an update.
func (m *mapping) id(l leg, w record.Window) string {
	id := Stem(m.Prefix, l.fact.ID) + l.name
	if v := l.fact.Validity; len(v.Periods) > 1 || len(v.Exceptions) > 0 || slices.ContainsFunc(v.Periods, recurs) {
		id += w.Start.UTC().Format("~060102T1504")
	}
	if m.ids[id]++; m.ids[id] > 1 {
		id += fmt.Sprintf("~again%d", m.ids[id])
	}
	return id
}

// quality is ETSI's information quality for DATEX II's probability.
var quality = map[string]int{"certain": 6, "probable": 4, "riskOf": 2}

func (m *mapping) report(id string, p record.Place, w record.Window, facts []*fact) *client.Report {
	k := combine(facts)
	r := &client.Report{
		ID: id, Latitude: p.Line[0].Latitude, Longitude: p.Line[0].Longitude, Cause: k.cause.Name(), SubCause: k.sub,
		RelevanceDistance: new(geo.LessThan1000m), Quality: quality[facts[0].Probability], Lanes: lanes(facts), Note: describe(p, facts),
	}
	if k.cause == wrongWay {
		r.RelevanceDistance = new(geo.LessThan5km)
	}
	for _, f := range facts {
		// Some publishers put 1 or 999 for "none".
		if limit := f.Impact.SpeedLimit; limit >= 5 && limit <= 255 && !f.Impact.SomeVehicles && (r.SpeedLimit == 0 || limit < float64(r.SpeedLimit)) {
			r.SpeedLimit = int(math.Round(limit))
		}
	}
	setPlace(r, p, k)

	// An event without an end lives by its validity, and one with an end by its lease.
	seconds := int(m.Lease / time.Second)
	switch {
	case w.End.Before(m.Now.Add(farFuture)):
		r.StartsAt, r.EndsAt, r.Lease = w.Start.UTC(), w.End.UTC(), seconds
	case w.Start.After(m.Now):
		r.StartsAt, r.Validity, r.Lease = w.Start.UTC(), seconds, seconds
	default:
		r.Validity = seconds
	}
	if r.StartsAt.Year() < 2005 { // "since always", before ETSI's clock began
		r.StartsAt = time.Time{}
	}
	return r
}

func setPlace(r *client.Report, p record.Place, k kind) {
	heading := p.Heading
	if len(p.Line) > 1 {
		r.Zone, heading = p.Line, new(record.Course(record.Cut(p.Line, 0, 4*shortest)))
	}
	switch {
	case p.Area != nil:
		r.Area, r.RelevanceDistance, r.TrafficDirection = p.Area, nil, "allTrafficDirections"
	case heading != nil:
		r.Heading, r.TrafficDirection = new(math.Mod(math.Round(*heading)+360, 360)), "upstreamTraffic"
	case p.BothWays:
		r.TrafficDirection = "allTrafficDirections"
	}
	if k.cause == wrongWay {
		// A feed gives the carriageway's direction, and a report the driver's, who may be anywhere on it by now.
		r.Heading, r.TrafficDirection = nil, "allTrafficDirections"
	}
}

// lanes names closed lanes only where the feed says both which they are and how many the road has.
func lanes(facts []*fact) *client.Lanes {
	var l client.Lanes
	for _, f := range facts {
		l.Count = cmp.Or(l.Count, f.Impact.Lanes)
	}
	for n := 1; n <= l.Count; n++ {
		if slices.ContainsFunc(facts, func(f *fact) bool {
			return f.closed || f.narrowed && f.Impact.Lanes == l.Count && slices.Contains(f.Impact.NamedLanes, n)
		}) {
			l.Closed = append(l.Closed, n)
		}
	}
	if len(l.Closed) == 0 {
		return nil
	}
	return &l
}

func describe(p record.Place, facts []*fact) string {
	var lines []string
	for _, f := range facts {
		if f.Note != "" && !slices.ContainsFunc(lines, func(line string) bool { return strings.Contains(line, f.Note) }) {
			lines = append(lines, f.Note)
		}
	}
	if p.Sparse && len(p.Line) > 1 {
		lines = append(lines, "The line is straight between the feed's points, and may leave the road.")
	}
	text := strings.Join(lines, "\n")
	return strings.ToValidUTF8(text[:min(len(text), maxNote)], "")
}

func (o Options) inRegion(p record.Place) bool {
	return len(o.Region) == 0 || slices.ContainsFunc(o.Region, func(t quadkey.Tile) bool {
		line := make(orb.LineString, 0, len(p.Line)+1)
		for _, at := range p.Line {
			line = append(line, orb.Point{at.Longitude, at.Latitude})
		}
		if p.Area != nil {
			return t.Bound().Intersects(p.Area.Geometry().Bound())
		}
		return t.Bound().Contains(line[0]) || len(clip.LineString(t.Bound(), line)) > 0
	})
}
