package v2xapp

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/v2xapp/internal/report"
)

// foreignID is the form of another station's event's id: "<stationId>-<sequenceNumber>".
var foreignID = regexp.MustCompile(`^\d{1,10}-\d{1,5}$`)

// find returns the live and planned events with an id. It asks for the planned
// ones first, so that one that starts between the two questions is not missed.
func (a *app) find(ctx context.Context, id string, sensor *string) ([]*pb.Event, error) {
	planned, err := a.stack.events(ctx, &pb.Query{Id: &id, Sensor: sensor, Planned: true})
	if err != nil {
		return nil, err
	}
	live, err := a.stack.events(ctx, &pb.Query{Id: &id, Sensor: sensor})
	planned = slices.DeleteFunc(planned, func(p *pb.Event) bool {
		return slices.ContainsFunc(live, func(e *pb.Event) bool { return e.GetRequest().GetSensor() == p.GetRequest().GetSensor() })
	})
	return append(live, planned...), err
}

// named returns the event that the path's id means, or nil: the sensor's,
// or for an operator the only one with that id, or else another station's. On
// failure it has answered the request.
func (a *app) named(c *gin.Context, sensor string, bound bool) (*pb.Event, bool) {
	id := strings.ToValidUTF8(c.Param("id"), "\x00")
	var only *string
	if bound {
		only = &sensor
	}
	events, err := a.find(c.Request.Context(), id, only)
	if err == nil && len(events) == 0 && !bound && foreignID.MatchString(id) {
		events, err = a.stack.events(c.Request.Context(), &pb.Query{Id: &id, Foreign: true})
	}
	switch own := slices.IndexFunc(events, func(e *pb.Event) bool { return e.GetRequest().GetSensor() == sensor }); {
	case err != nil && !errors.Is(err, report.ErrOldStack):
		web.Problem(c, http.StatusServiceUnavailable, "%v", err)
		return nil, false
	case len(events) == 0:
		return nil, true
	case own < 0 && len(events) > 1:
		web.Problem(c, http.StatusConflict, "sensor: %d sensors have an event with this id; name one with ?sensor=", len(events))
		return nil, false
	default:
		return events[max(own, 0)], true
	}
}

// show answers GET /v1/events/{id}.
func (a *app) show(c *gin.Context) {
	sensor, bound := scope(c)
	if c.IsAborted() {
		return
	}
	switch e, ok := a.named(c, sensor, bound); {
	case !ok:
	case e == nil:
		refuse(c, report.NotFound(c.Param("id")))
	case web.WantsGeoJSON(c):
		c.Header("Content-Type", web.GeoJSON)
		c.JSON(http.StatusOK, report.NewView(e, a.settings.Get().Zoom, maxTopics).Feature())
	default:
		c.JSON(http.StatusOK, report.NewView(e, a.settings.Get().Zoom, maxTopics))
	}
}

// listQuery reads the parameters of GET /v1/events. On failure it has answered the request.
func listQuery(c *gin.Context) *pb.Query {
	sensor, bound := scope(c)
	origin, state := c.DefaultQuery("origin", "local"), c.DefaultQuery("state", "live")
	q := &pb.Query{Foreign: origin == "foreign", Planned: state == "planned"}
	switch {
	case c.IsAborted():
	case origin != "local" && origin != "foreign":
		web.Problem(c, http.StatusBadRequest, "origin: must be local or foreign")
	case state != "live" && state != "planned":
		web.Problem(c, http.StatusBadRequest, "state: must be live or planned; past events are in /v1/history")
	case q.GetForeign() && web.Caller(c).Role != token.Operator:
		web.Problem(c, http.StatusForbidden, "origin: only an operator may list other stations' events")
	case bound:
		q.Sensor = &sensor
	}
	return q
}

// list answers GET /v1/events. It writes one event at a time, so that its memory does not grow with their topics.
func (a *app) list(c *gin.Context) {
	q, mostTopics := listQuery(c), maxListedTopics
	if !c.IsAborted() && !flag(c, "topics", true) {
		mostTopics = 0
	}
	if c.IsAborted() {
		return
	}
	events, err := a.stack.events(c.Request.Context(), q)
	if err != nil {
		web.Problem(c, http.StatusServiceUnavailable, "%v", err)
		return
	}
	zoom := a.settings.Get().Zoom
	writeList(c, "events", func(yield func(*report.View) bool) {
		for _, e := range events {
			if !yield(report.NewView(e, zoom, mostTopics)) {
				return
			}
		}
	}, "]}")
}

// writeList writes items as a member of a JSON object, or as a FeatureCollection,
// one at a time. closing ends the list and the object.
func writeList[Item interface{ Feature() any }](c *gin.Context, member string, items iter.Seq[Item], closing string) {
	geoJSON := web.WantsGeoJSON(c)
	opening, media := `{"`+member+`":[`, "application/json; charset=utf-8"
	if geoJSON {
		opening, media = `{"type":"FeatureCollection","features":[`, web.GeoJSON
	}
	c.Header("Content-Type", media)
	_, _ = c.Writer.WriteString(opening)
	out, separator := json.NewEncoder(c.Writer), ""
	for item := range items {
		var value any = item
		if geoJSON {
			value = item.Feature()
		}
		if _, _ = c.Writer.WriteString(separator); out.Encode(value) != nil {
			return // the caller has gone
		}
		separator = ","
	}
	_, _ = c.Writer.WriteString(closing + "\n")
}
