package stack

import (
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

func (l *leader) updateLDM(c events.MapChange) {
	if c.DENM == nil {
		l.station.LDM.RemoveEvent(c.Key.ActionID())
		return
	}
	origin := ldm.Origin{Own: c.GetSource() == pb.Event_LOCAL, Radio: c.GetSource() == pb.Event_RADIO, Trust: c.Trust}
	l.station.LDM.AddEvent(ldm.Event{DENM: c.DENM, Area: c.Area, Expires: time.UnixMilli(c.GetExpiry()), Origin: origin})
}

// serveLDM answers GET /v1/ldm, for everywhere or for a circle.
func (s *stack) serveLDM(c *gin.Context) {
	l := s.leader.Load()
	if l == nil {
		web.Problem(c, http.StatusServiceUnavailable, "this stack is a standby; the leader has the map")
		return
	}
	var within *geo.Area
	if query := c.Request.URL.Query(); len(query) > 0 {
		if len(query) != 3 || !query.Has("latitude") || !query.Has("longitude") || !query.Has("radius") {
			web.Problem(c, http.StatusBadRequest, "query: give latitude, longitude and radius (metres), or nothing")
			return
		}
		centre, err := geo.ParsePosition(query.Get("latitude"), query.Get("longitude"))
		if err != nil {
			web.Problem(c, http.StatusBadRequest, "%v", err)
			return
		}
		radius, err := textfile.ParseNumber(query.Get("radius"))
		if within = new(geo.NewCircle(centre, radius)); err != nil || within.Validate() != nil {
			web.Problem(c, http.StatusBadRequest, "radius: must be above 0 and at most %.0f metres", geo.MaxReach)
			return
		}
	}
	c.Header("Content-Type", web.GeoJSON)
	c.JSON(http.StatusOK, l.station.LDM.GeoJSON(within))
}
