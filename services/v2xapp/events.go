package v2xapp

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
)

// receipt answers a report or a cancellation.
type receipt struct {
	ID            string    `json:"id"`
	ActionID      actionID  `json:"actionId"`
	ReferenceTime uint64    `json:"referenceTime"`
	ExpiresAt     time.Time `json:"expiresAt"`
}

type actionID struct {
	StationID      uint32 `json:"stationId"`
	SequenceNumber uint32 `json:"sequenceNumber"`
}

func newReceipt(id string, ack *pb.Ack) receipt {
	return receipt{
		ID: id, ActionID: actionID{ack.GetStationId(), ack.GetSequenceNumber()},
		ReferenceTime: ack.GetReferenceTime(), ExpiresAt: time.UnixMilli(ack.GetExpiry()).UTC(),
	}
}

// scope returns the sensor whose events a request is about, and whether it
// is bound to that one. An operator who names none reaches all.
func scope(c *gin.Context) (sensor string, bound bool) {
	caller := web.Caller(c)
	named, given := c.GetQuery("sensor")
	switch {
	case !given:
		return caller.Name, caller.Role != token.Operator
	case caller.Role != token.Operator && named != caller.Name:
		web.Problem(c, http.StatusForbidden, "sensor: only an operator may name another sensor")
	case named != "" && checkID(named) != nil:
		web.Problem(c, http.StatusBadRequest, "sensor: must be a sensor's name")
	}
	return named, true
}

func (a *app) report(c *gin.Context) {
	now, settings := a.clock.Now(), a.settings.Get()
	sensor, _ := scope(c)
	if c.IsAborted() {
		return
	}
	values, ok := web.Fields(c)
	if !ok {
		return
	}
	r, err := parseReport(values, now, settings)
	if errors.Is(err, geo.ErrTooLarge) {
		web.Problem(c, http.StatusUnprocessableEntity, "%v", err)
		return
	} else if err != nil {
		web.Problem(c, http.StatusBadRequest, "%v", err)
		return
	}
	r.request.Sensor = sensor
	ack, ok := a.submit(c, r.request, r.areaJSON)
	if !ok {
		return
	}
	// The area took the warning to the vehicles. The topics are for the caller.
	answer, status := newReceipt(r.request.GetId(), ack), http.StatusOK
	scratch := scratches.Get().(*bytes.Buffer)
	defer scratches.Put(scratch)
	topics := a.covers.topics(r, settings.Zoom, scratch)
	if ack.GetOutcome() == pb.Ack_CREATED {
		status = http.StatusCreated
		c.Header("Location", "/v1/events/"+url.PathEscape(answer.ID))
	}
	answer.write(c, status, topics)
}

// write adds the topics as they are. encoding/json would check every byte again.
func (r receipt) write(c *gin.Context, status int, topics json.RawMessage) {
	head, _ := json.Marshal(r)
	head = append(head[:len(head)-1], `,"topics":`...)
	c.Header("Content-Length", strconv.Itoa(len(head)+len(topics)+1))
	c.Header("Content-Type", "application/json; charset=utf-8")
	c.Status(status)
	_, _ = c.Writer.Write(head)
	_, _ = c.Writer.Write(topics)
	_, _ = c.Writer.WriteString("}")
}

// restNames turns the names of stack/data, in the stack's refusals, into those of a report.
var restNames = strings.NewReplacer(
	"managementContainer.detectionTime", "detectedAt", "managementContainer.validityDuration", "validity",
	"locationContainer.trace", "trace", "situationContainer.eventType.causeCode", "cause",
)

// submit returns the stack's positive ack. Otherwise it has answered the request.
func (a *app) submit(c *gin.Context, r *pb.Request, area json.RawMessage) (*pb.Ack, bool) {
	ack, err := a.stack.request(c.Request.Context(), r, area)
	if err == nil && ack.GetOk() {
		a.log.Info("report", "event", r.GetId(), "sensor", r.GetSensor(), "outcome", ack.GetOutcome().String(), "sequenceNumber", ack.GetSequenceNumber())
		return ack, true
	}
	if err == nil {
		err = errors.New(restNames.Replace(ack.GetError()))
	}
	switch ack.GetOutcome() {
	case pb.Ack_INVALID:
		web.Problem(c, http.StatusUnprocessableEntity, "%v", err)
	case pb.Ack_NOT_FOUND:
		noSuchEvent(c, r.GetId())
	case pb.Ack_LIMIT:
		web.Problem(c, http.StatusTooManyRequests, "%v", err)
	default:
		a.log.Warn("report not confirmed", "event", r.GetId(), "sensor", r.GetSensor(), "error", err)
		web.Problem(c, http.StatusServiceUnavailable, "%v; it is safe to send this again with the id %q", err, r.GetId())
	}
	return nil, false
}

func noSuchEvent(c *gin.Context, id string) {
	web.Problem(c, http.StatusNotFound, "id: no live event %s", textfile.Quote(id))
}

func (a *app) cancel(c *gin.Context) {
	sensor, bound := scope(c)
	id := c.Param("id")
	if c.IsAborted() {
		return
	}
	if checkID(id) != nil {
		noSuchEvent(c, id)
		return
	}
	if !bound {
		events, ok := a.named(c, sensor, false)
		if !ok {
			return
		}
		if len(events) == 1 {
			sensor = events[0].GetRequest().GetSensor()
		}
	}
	request := &pb.Request{RequestType: pb.Request_TERMINATE.Enum(), Id: id, Sensor: sensor, ReportedAt: a.clock.Now().UnixMicro()}
	if ack, ok := a.submit(c, request, nil); ok {
		c.JSON(http.StatusOK, newReceipt(id, ack))
	}
}

// named returns the live event, if any, that the path's id means: the sensor's,
// or for an operator the only one with that id. On failure it has answered the request.
func (a *app) named(c *gin.Context, sensor string, bound bool) ([]*pb.Event, bool) {
	events, ok := a.find(c, &pb.Query{Id: new(strings.ToValidUTF8(c.Param("id"), "\x00"))}, sensor, bound)
	if own := slices.IndexFunc(events, func(e *pb.Event) bool { return e.GetRequest().GetSensor() == sensor }); own >= 0 {
		return events[own : own+1], true
	}
	if len(events) > 1 {
		web.Problem(c, http.StatusConflict, "sensor: %d sensors have an event with this id; name one with ?sensor=", len(events))
		return nil, false
	}
	return events, ok
}

func (a *app) find(c *gin.Context, q *pb.Query, sensor string, bound bool) ([]*pb.Event, bool) {
	if bound {
		q.Sensor = &sensor
	}
	events, err := a.stack.events(c.Request.Context(), q)
	if err != nil {
		web.Problem(c, http.StatusServiceUnavailable, "%v", err)
	}
	return events, err == nil
}

func (a *app) show(c *gin.Context) {
	sensor, bound := scope(c)
	if c.IsAborted() {
		return
	}
	events, ok := a.named(c, sensor, bound)
	switch {
	case !ok:
	case len(events) == 0:
		noSuchEvent(c, c.Param("id"))
	case web.WantsGeoJSON(c):
		c.Header("Content-Type", web.GeoJSON)
		c.JSON(http.StatusOK, newView(events[0], a.settings.Get().Zoom, maxTopics).feature())
	default:
		c.JSON(http.StatusOK, newView(events[0], a.settings.Get().Zoom, maxTopics))
	}
}

// list writes one event at a time, so that its memory does not grow with their topics.
func (a *app) list(c *gin.Context) {
	sensor, bound := scope(c)
	if c.IsAborted() {
		return
	}
	events, ok := a.find(c, &pb.Query{}, sensor, bound)
	if !ok {
		return
	}
	geoJSON, zoom := web.WantsGeoJSON(c), a.settings.Get().Zoom
	opening, media := `{"events":[`, "application/json; charset=utf-8"
	if geoJSON {
		opening, media = `{"type":"FeatureCollection","features":[`, web.GeoJSON
	}
	c.Header("Content-Type", media)
	_, _ = c.Writer.WriteString(opening)
	out := json.NewEncoder(c.Writer)
	for i, e := range events {
		if i > 0 {
			_, _ = c.Writer.WriteString(",")
		}
		v := newView(e, zoom, maxListedTopics)
		var item any = v
		if geoJSON {
			item = v.feature()
		}
		if out.Encode(item) != nil {
			return // the caller has gone
		}
	}
	_, _ = c.Writer.WriteString("]}\n")
}
