// Package livemap serves the operator's and the driver's page, and the stream
// of warnings and status that the operator's page shows.
package livemap

import (
	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
)

// Config is what the live map needs. The V2X app's Config describes the first three fields.
type Config struct {
	Basemap, BasemapAttribution, MQTTWebSocket string

	Broker   bus.Config
	Tokens   *token.Set
	Settings *settings.Live
	Clock    clock.Clock
	Metrics  prometheus.Registerer
}

// Map is the pages and their stream.
type Map struct {
	pages  *pages
	stream *eventStream
}

// New checks the configuration. The map connects to the broker only while a page watches.
func New(cfg Config) (*Map, error) {
	pages, err := newPages(cfg, staticFiles())
	if err != nil {
		return nil, err
	}
	return &Map{pages, newEventStream(cfg)}, nil
}

// Mount adds the map's routes.
func (m *Map) Mount(engine *gin.Engine) {
	engine.GET("/v1/live", web.Allow(m.stream.config.Tokens, token.Operator), m.stream.serve)
	m.pages.mount(engine)
}

// Close ends every stream.
func (m *Map) Close() { m.stream.close() }
