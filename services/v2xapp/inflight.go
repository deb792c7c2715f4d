package v2xapp

import (
	"net/http"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
)

const (
	// maxInFlight is how many requests of one sensor can be ahead of another sensor's at the stack.
	maxInFlight = 16
	// maxQueueTime keeps a report from being carried out long after it was made.
	maxQueueTime = 5 * time.Second
)

// inFlight keeps one sensor's flood from delaying the others. Only the stack
// can tell a repeat from news, so the excess is not refused: it waits in order.
type inFlight struct {
	// bySensor holds a semaphore for each token that has been used.
	bySensor sync.Map
}

// admit waits for the caller's turn. On failure it has answered the request.
func (f *inFlight) admit(c *gin.Context) (done func(), ok bool) {
	caller := web.Caller(c)
	if caller.Role != token.Sensor {
		return func() {}, true
	}
	held, _ := f.bySensor.LoadOrStore(caller.Name, make(chan struct{}, maxInFlight))
	slots := held.(chan struct{})
	select {
	case slots <- struct{}{}:
		return sync.OnceFunc(func() { <-slots }), true
	case <-c.Request.Context().Done():
	case <-time.After(maxQueueTime):
	}
	web.Problem(c, http.StatusServiceUnavailable, "sensor: the limit of %d requests in flight held this one back, and it changed nothing", maxInFlight)
	return nil, false
}
