package report

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/encoding/wkt"
	"github.com/paulmach/orb/geojson"

	"github.com/tilecast/tilecast/internal/host/textfile"
	pb "github.com/tilecast/tilecast/proto"
)

// MaxPage is the most entries in a page of the history.
const MaxPage = 1000

// lostPlus matches a time whose "+01:00" was not escaped in the URL, and so came as a space.
var lostPlus = regexp.MustCompile(`^(\S+T[\d:.]+) (\d\d(:?\d\d)?)$`)

// ReadHistoryQuery reads the parameters of GET /v1/history, but for id and sensor.
// An empty one is left out. The limit is 0 if none is given.
func ReadHistoryQuery(parameters url.Values) (*pb.HistoryQuery, error) {
	q := new(pb.HistoryQuery)
	for _, bound := range []struct {
		name string
		into *int64
	}{{"since", &q.Since}, {"until", &q.Until}} {
		if text := parameters.Get(bound.name); text != "" {
			t, err := textfile.ParseTime(lostPlus.ReplaceAllString(text, "$1+$2"))
			if err != nil {
				return nil, fmt.Errorf("%s: %w", bound.name, err)
			}
			*bound.into = max(t.UnixMilli(), 1) // 0 would be no limit
		}
	}
	if q.GetUntil() != 0 && q.GetUntil() < q.GetSince() {
		return nil, errors.New("until: it is before since")
	}
	if text := parameters.Get("limit"); text != "" {
		limit, err := strconv.ParseUint(text, 10, 32)
		if err != nil || limit == 0 {
			return nil, fmt.Errorf("limit: must be a whole number from 1; a page has at most %d entries", MaxPage)
		}
		q.Limit = uint32(min(limit, MaxPage))
	}
	if text := parameters.Get("next"); text != "" {
		from, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			return nil, errors.New(`next: must be the "next" of the page before`)
		}
		q.From = &from
	}
	order := parameters.Get("order")
	if q.NewestFirst = order == "newest"; order != "" && order != "oldest" && order != "newest" {
		return nil, errors.New("order: must be oldest or newest")
	}
	return q, nil
}

// Entry is one change in the history.
type Entry struct {
	Time     time.Time `json:"time"`
	Actor    string    `json:"actor"`
	Change   string    `json:"change"`
	ID       string    `json:"id"`
	Sensor   string    `json:"sensor"`
	ActionID ActionID  `json:"actionId"`
	// View is nil after the removal of another station's event, whose place is not kept.
	*View
	SuppressedUntil time.Time `json:"suppressedUntil,omitzero"`
	// DENM is in UPER, as hex.
	DENM string `json:"denm,omitempty"`
}

// NewEntry shows an entry of the stack's history.
func NewEntry(h *pb.HistoryEntry) *Entry {
	e := h.GetEvent()
	entry := &Entry{
		Time: time.UnixMilli(h.GetTime()).UTC(), Actor: h.GetActor(), Change: strings.ToLower(h.GetChange().String()),
		ID: e.GetRequest().GetId(), Sensor: e.GetRequest().GetSensor(), ActionID: ActionID{e.GetStationId(), e.GetSequenceNumber()},
		SuppressedUntil: optionalTime(e.GetSuppressedUntil()), DENM: hex.EncodeToString(e.GetDenm()),
	}
	if e.GetRequest().GetManagementContainer().GetEventPosition() != nil {
		entry.View = contentOf(e)
	}
	return entry
}

// Feature returns the entry as GeoJSON: the event's position, with the rest as properties.
func (e *Entry) Feature() any {
	var geometry *geojson.Geometry
	if e.View != nil {
		geometry = geojson.NewGeometry(orb.Point{e.Longitude, e.Latitude})
	}
	return map[string]any{"type": "Feature", "geometry": geometry, "properties": e}
}

// Columns are the header of the history as CSV.
var Columns = []string{
	"time", "actor", "change", "id", "sensor", "stationId", "sequenceNumber", "denm",
	"cause", "subCause", "latitude", "longitude", "heading", "speedLimit", "closedLanes", "startsAt", "endsAt", "expiresAt", "note", "zone",
}

// Row returns the entry's cells under Columns. The zone is well-known text.
func (e *Entry) Row() []string {
	row := []string{
		timeCell(e.Time), textCell(e.Actor), e.Change, textCell(e.ID), textCell(e.Sensor),
		fmt.Sprint(e.ActionID.StationID), fmt.Sprint(e.ActionID.SequenceNumber), e.DENM,
	}
	if e.View == nil {
		return append(row, make([]string, len(Columns)-len(row))...)
	}
	var heading, speedLimit, closed, zone string
	if e.Heading != nil {
		heading = numberCell(*e.Heading)
	}
	if e.SpeedLimit != 0 {
		speedLimit = numberCell(e.SpeedLimit)
	}
	if e.Lanes != nil {
		closed = strings.Trim(fmt.Sprint(e.Lanes.Closed), "[]")
	}
	if e.Zone != nil {
		zone = wkt.MarshalString(e.Zone.Coordinates)
	}
	return append(row, e.Cause, fmt.Sprint(e.SubCause), numberCell(e.Latitude), numberCell(e.Longitude), heading, speedLimit, closed,
		timeCell(e.StartsAt), timeCell(e.EndsAt), timeCell(e.ExpiresAt), textCell(e.Note), zone)
}

func numberCell(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

func timeCell(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return textfile.FormatTime(t)
}

// formulaStart matches where a spreadsheet could begin a formula: at the start of
// the cell and, as it may split at those too, after a semicolon, tab or line break.
var formulaStart = regexp.MustCompile(`(^|[;\t\r\n])([ "]*[=+\-@＝＋－＠])`)

// textCell puts an apostrophe before what a spreadsheet would run.
func textCell(text string) string { return formulaStart.ReplaceAllString(text, "$1'$2") }
