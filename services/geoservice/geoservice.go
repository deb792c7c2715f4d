// Package geoservice tells over REST which tiles, and so which MQTT topics, an
// area touches, and which roads lead to a position. It keeps no state.
package geoservice

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// maxTopics is the longest list that is answered.
const maxTopics = 100000

// Config says how the geoservice runs.
type Config struct {
	// HTTP is the address to listen on.
	HTTP string
	// Metrics, where set, is the address of /metrics in place of HTTP.
	Metrics string
	TLS     certs.Files
	// Settings give the default zoom and the radius of relevance distance 7.
	Settings *settings.Live
	// Roads names an OpenStreetMap file, and RoadsRegion the part of it to keep,
	// as "SOUTH,WEST,NORTH,EAST". Either may be empty.
	Roads, RoadsRegion string
	Log                *slog.Logger
	// Shared, where set, is the server to answer on in place of HTTP and TLS.
	Shared *web.Server
	// Local, where set, is answered on too, without TLS.
	Local net.Listener
}

// Run answers until ctx ends, or until the roads prove unreadable. On a Shared
// server, a fault far into a large file only leaves it without roads, and not ready.
func Run(ctx context.Context, cfg Config) error {
	roads, err := openRoadMap(cfg)
	if err != nil {
		return err
	}
	registry := prometheus.NewRegistry()
	handler := newHandler(cfg, roads, registry)
	group, ctx := errgroup.WithContext(ctx)
	if roads != nil {
		group.Go(func() error {
			return roads.load(ctx, web.Logger(cfg.Log).With("service", "geoservice"), cfg.Shared != nil)
		})
	}
	if cfg.Local != nil {
		local := &http.Server{Handler: handler, ReadTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
		defer local.Close()
		go func() { _ = local.Serve(cfg.Local) }()
	}
	group.Go(func() error {
		return web.Host(ctx, web.Config{Addr: cfg.HTTP, Metrics: cfg.Metrics, TLS: cfg.TLS, Log: cfg.Log, Shared: cfg.Shared}, web.Service{
			Name:     "geoservice",
			Handler:  handler,
			Prefixes: []string{"/geoservice", "/v1/cover", "/v1/approaches", "/v1/stretch", "/v1/roads"},
			Ready:    roads.ready,
			Metrics:  registry,
		})
	})
	return group.Wait()
}

type service struct {
	settings                           *settings.Live
	covered, invalid, tooLarge, topics prometheus.Counter
}

func newHandler(cfg Config, roads *roadMap, registry prometheus.Registerer) http.Handler {
	requests := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "tilecast_geoservice_requests_total", Help: "Requests for a cover, by outcome.",
	}, []string{"outcome"})
	s := &service{
		settings: cfg.Settings,
		covered:  requests.WithLabelValues("covered"),
		invalid:  requests.WithLabelValues("invalid"),
		tooLarge: requests.WithLabelValues("too_large"),
		topics:   prometheus.NewCounter(prometheus.CounterOpts{Name: "tilecast_geoservice_topics_total", Help: "Topics listed."}),
	}
	registry.MustRegister(requests, s.topics)

	engine := web.NewEngine(cfg.Log)
	log := web.Logger(cfg.Log).With("service", "geoservice")
	r := newRoadRoutes(roads, registry)
	engine.POST("/v1/approaches", web.LogEvent(log, "approaches"), r.withGraph(r.postApproaches))
	engine.POST("/v1/stretch", r.withGraph(r.postStretch))
	engine.GET("/v1/roads", r.withGraph(getRoads))
	engine.GET("/v1/roads/:z/:x/:y", r.withGraph(getRoadTile))
	engine.Use(web.LogEvent(log, "cover"))
	engine.GET("/geoservice/:latitude/:longitude/:relevanceDistance", func(c *gin.Context) {
		q, err := fromPath(c, s.settings.Get())
		s.answer(c, q, err)
	})
	engine.POST("/v1/cover", func(c *gin.Context) {
		fields, ok := web.Fields(c)
		if !ok {
			s.invalid.Inc()
			return
		}
		q, err := fromBody(fields, s.settings.Get())
		s.answer(c, q, err)
	})
	return engine
}

// answer lists the cover, or refuses a query that was read with an error.
func (s *service) answer(c *gin.Context, q query, err error) {
	var tiles []quadkey.Tile
	if err == nil {
		tiles, err = q.tiles()
	}
	switch {
	case errors.Is(err, geo.ErrTooLarge):
		s.tooLarge.Inc()
		web.Problem(c, http.StatusUnprocessableEntity, "%v", err)
	case err != nil:
		s.invalid.Inc()
		web.Problem(c, http.StatusBadRequest, "%v", err)
	default:
		s.covered.Inc()
		s.topics.Add(float64(len(tiles)))
		if web.WantsGeoJSON(c) {
			geoJSON.write(c.Writer, tiles)
		} else {
			topicList.write(c.Writer, tiles)
		}
	}
}
