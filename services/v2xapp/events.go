package v2xapp

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/v2xapp/internal/report"
)

// anonymous is the actor on an edge without tokens.
const anonymous = "anonymous"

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
	case named != "" && report.CheckID(named) != nil:
		web.Problem(c, http.StatusBadRequest, "sensor: must be a sensor's name")
	}
	return named, true
}

// flag reads a query parameter that is true or false. On failure it has answered the request.
func flag(c *gin.Context, name string, otherwise bool) bool {
	value, err := strconv.ParseBool(c.DefaultQuery(name, strconv.FormatBool(otherwise)))
	if err != nil {
		web.Problem(c, http.StatusBadRequest, "%s: must be true or false", name)
	}
	return value
}

// report answers POST /v1/events.
func (a *app) report(c *gin.Context) {
	now, settings := a.clock.Now(), a.settings.Get()
	sensor, _ := scope(c)
	if c.IsAborted() {
		return
	}
	bulk := flag(c, "bulk", false)
	if c.IsAborted() {
		return
	}
	values, ok := web.Fields(c)
	if !ok {
		return
	}
	done, ok := a.inFlight.admit(c)
	if !ok {
		return
	}
	defer done()
	r, err := report.Read(values, now, settings)
	if err != nil {
		web.Problem(c, report.StatusOf(err), "%v", err)
		return
	}
	r.Request.Sensor, r.Request.Bulk = sensor, bulk
	if r.Request.GetId() == "" {
		r.Request.Id = strings.ToLower(rand.Text()[:16])
	}
	if web.Caller(c).Role == token.Sensor {
		r.Request.Rate = uint32(settings.SensorRate)
	}
	acked := a.roads.add(c.Request.Context(), r)
	ack, status := a.submit(c, r.Request)
	if !ack.GetOk() {
		return
	}
	acked(ack)
	// The area took the warning to the vehicles. The topics are for the caller.
	receipt := report.NewReceipt(r.Request.GetId(), ack)
	receipt.Topics = a.topics(c.Request.Context(), r, settings.Zoom)
	done() // a caller that reads slowly holds no place
	if status == http.StatusCreated {
		c.Header("Location", "/v1/events/"+url.PathEscape(receipt.ID))
	}
	c.JSON(status, receipt)
}

// preview answers POST /v1/preview. It sends nothing.
func (a *app) preview(c *gin.Context) {
	values, ok := web.Fields(c)
	if !ok {
		return
	}
	r, err := report.Read(values, a.clock.Now(), a.settings.Get())
	if err != nil {
		web.Problem(c, report.StatusOf(err), "%v", err)
		return
	}
	outcome := "not_needed"
	if query, wanted := r.RoadQuery(); wanted && a.roads.absent.Load() {
		outcome = noMap
	} else if wanted {
		r.Request.Road, outcome = a.roads.lookUp(c.Request.Context(), roadRetryTimeout, r.Request.GetId(), query)
	}
	c.JSON(http.StatusOK, r.Preview(outcome))
}

// submit sends a request to the stack. Unless the ack is positive, it has answered the caller.
func (a *app) submit(c *gin.Context, r *pb.Request) (ack *pb.Ack, status int) {
	r.Actor = cmp.Or(web.Caller(c).Name, anonymous)
	ack, err := a.stack.request(c.Request.Context(), r)
	outcome := report.OutcomeOf(r, ack)
	if err != nil {
		outcome = report.Unconfirmed(r, err)
	}
	if ack.GetOk() {
		a.log.Info("report", "event", r.GetId(), "sensor", r.GetSensor(), "actor", r.GetActor(),
			"outcome", ack.GetOutcome().String(), "sequenceNumber", ack.GetSequenceNumber())
		return ack, outcome.Status
	}
	if outcome.Status == http.StatusServiceUnavailable {
		a.log.Warn("report not confirmed", "event", r.GetId(), "sensor", r.GetSensor(), "actor", r.GetActor(), "error", outcome.Detail)
	}
	refuse(c, outcome)
	return ack, outcome.Status
}

func refuse(c *gin.Context, o report.Outcome) {
	if o.RetryAfter > 0 {
		c.Header("Retry-After", strconv.Itoa(int(o.RetryAfter/time.Second)))
	}
	web.Problem(c, o.Status, "%s", o.Detail)
}

// cancel answers DELETE /v1/events/{id}. No rate limits it: a refused cancellation leaves a stale warning.
func (a *app) cancel(c *gin.Context) {
	sensor, bound := scope(c)
	id := c.Param("id")
	if c.IsAborted() {
		return
	}
	suppress, err := report.ParseSuppress(c.DefaultQuery("suppress", "0"))
	if err != nil {
		web.Problem(c, http.StatusBadRequest, "%v", err)
		return
	}
	if report.CheckID(id) != nil {
		refuse(c, report.NotFound(id))
		return
	}
	done, ok := a.inFlight.admit(c)
	if !ok {
		return
	}
	defer done()
	request := report.Cancellation(sensor, id, suppress, a.clock.Now())
	if !bound {
		switch e, ok := a.named(c, sensor, false); {
		case !ok:
			return
		case e.GetSource() != pb.Event_LOCAL:
			request.ManagementContainer = &pb.Management{ActionId: &pb.ActionID{StationId: new(e.GetStationId()), SequenceNumber: new(e.GetSequenceNumber())}}
		case e != nil:
			request.Sensor = e.GetRequest().GetSensor()
		}
	}
	if ack, status := a.submit(c, request); ack.GetOk() {
		c.JSON(status, report.NewReceipt(id, ack))
	}
}
