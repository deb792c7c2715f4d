package v2xapp

import (
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/services/v2xapp/internal/report"
	"github.com/tilecast/tilecast/services/v2xapp/internal/sources"
)

// sourceMonitor knows when each sensor and feed was last heard. A source talks
// to any one replica, so the replicas tell each other through the broker.
type sourceMonitor struct {
	bus       *bus.Client
	clock     clock.Clock
	tokenFile string
	since     time.Time

	mu    sync.Mutex
	table sources.Table
}

func (m *sourceMonitor) hear(sign sources.Sign) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.table.Hear(sign, m.clock.Now())
}

func (m *sourceMonitor) share(sign sources.Sign) {
	if m.hear(sign) {
		payload, _ := json.Marshal(sign)
		_ = m.bus.Publish(topic.StatusSource, payload) // /readyz reports a lost broker, and the next sign makes up for this one
	}
}

func (m *sourceMonitor) onSign(payload []byte) {
	var sign sources.Sign
	if json.Unmarshal(payload, &sign) == nil {
		m.hear(sign)
	}
}

// noteRequest takes any request with a sensor's token as a sign of life, once it is answered.
func (m *sourceMonitor) noteRequest(c *gin.Context) {
	c.Next()
	if caller := web.Caller(c); caller.Role == token.Sensor {
		m.share(sources.Sign{Name: caller.Name, HasToken: true})
	}
}

// heartbeat answers POST /v1/heartbeat.
func (m *sourceMonitor) heartbeat(c *gin.Context) {
	name, _ := scope(c)
	if c.IsAborted() {
		return
	}
	values, ok := web.Fields(c)
	if !ok {
		return
	}
	sign, err := report.ReadHeartbeat(values)
	if err != nil {
		web.Problem(c, http.StatusBadRequest, "%v", err)
		return
	}
	sign.Name, sign.HasToken = name, web.Caller(c).Role == token.Sensor
	m.share(sign)
	c.Status(http.StatusNoContent)
}

// list answers GET /v1/sources.
func (m *sourceMonitor) list(c *gin.Context) {
	var names []string
	if m.tokenFile != "" {
		holders, err := token.List(m.tokenFile)
		if err != nil {
			web.Problem(c, http.StatusServiceUnavailable, "the token file cannot be read")
			return
		}
		for _, holder := range holders {
			if holder.Role == token.Sensor {
				names = append(names, holder.Name)
			}
		}
	}
	m.mu.Lock()
	list := m.table.List(names, m.clock.Now())
	m.mu.Unlock()
	c.JSON(http.StatusOK, gin.H{"sources": list, "since": m.since.UTC()})
}

// whoami answers GET /v1/whoami.
func whoami(c *gin.Context) { c.JSON(http.StatusOK, web.Caller(c)) }
