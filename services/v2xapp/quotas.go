package v2xapp

import (
	"net/http"
	"sync"

	"github.com/gin-gonic/gin"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
)

// quotas holds a limiter for each sensor that has reported: no more than there are tokens.
type quotas struct{ bySensor sync.Map }

// limitRate keeps one sensor that has gone wrong from delaying the others.
func (a *app) limitRate(c *gin.Context) {
	caller, perSecond := web.Caller(c), a.settings.Get().SensorRate
	if caller.Role != token.Sensor || perSecond == 0 {
		return
	}
	held, _ := a.quotas.bySensor.Load(caller.Name)
	limiter, _ := held.(*rate.Limiter)
	if limiter == nil || limiter.Burst() != perSecond {
		limiter = rate.NewLimiter(rate.Limit(perSecond), perSecond)
		a.quotas.bySensor.Store(caller.Name, limiter)
	}
	if !limiter.AllowN(a.clock.Now(), 1) {
		web.Problem(c, http.StatusTooManyRequests, "sensor-rate: more than the limit of %d reports a second", perSecond)
	}
}
