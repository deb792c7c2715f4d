// Package v2xapp is the REST interface through which sensors and operators
// report, update, cancel and list hazards, and serves the live map. It keeps no
// state: the stack does.
package v2xapp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/gin-gonic/gin"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/services/v2xapp/internal/livemap"
)

// Config is what a V2X app needs.
type Config struct {
	// HTTP is the address to listen on. Without Tokens it must be loopback.
	HTTP string
	// Metrics, where set, is the address of /metrics in place of HTTP.
	Metrics string
	TLS     certs.Files
	// Tokens is the token file, if any.
	Tokens string
	// Broker is the broker's URL, and ServicePassword the password of its user "service".
	Broker, ServicePassword string
	// Geoservice is its URL. Without one the app computes every cover itself, and has no roads.
	Geoservice string
	// Basemap is the URL template of the live map's background tiles, if any,
	// and BasemapAttribution their credit, as plain text.
	Basemap, BasemapAttribution string
	// MQTTWebSocket is where the driver's view reaches the broker. Empty is /mqtt beside the page.
	MQTTWebSocket string
	// Peers is a HOST:PORT whose host has the address of every replica, for /trafficz.
	Peers string

	Settings *settings.Live
	Clock    clock.Clock
	Log      *slog.Logger
	// Shared, where set, serves in place of HTTP.
	Shared *web.Server
}

type app struct {
	stack      *stackClient
	frames     *stackClient
	frameTurns chan struct{}
	geoservice *geoservice // nil without one
	roads      *roads
	sources    *sourceMonitor
	inFlight   inFlight
	liveMap    *livemap.Map
	tokens     *token.Set
	settings   *settings.Live
	clock      clock.Clock
	metrics    *metrics
	log        *slog.Logger
	complain   rate.Sometimes
}

// Run serves until ctx ends.
func Run(ctx context.Context, cfg Config) error {
	a := &app{
		settings: cfg.Settings, clock: clock.OrSystem(cfg.Clock), metrics: newMetrics(), frameTurns: make(chan struct{}, framesAtOnce),
		log: web.Logger(cfg.Log).With("service", "v2xapp"), complain: rate.Sometimes{Interval: 10 * time.Second},
	}
	if cfg.Shared != nil {
		cfg.HTTP = cfg.Shared.Addr().String()
	}
	if cfg.Tokens == "" && !web.IsLoopback(cfg.HTTP) {
		return fmt.Errorf("--http %s would let anyone on the network report hazards: listen on 127.0.0.1, or give --tokens FILE (see `tilecast token add`)", cfg.HTTP)
	}
	var err error
	if a.tokens, err = token.Open(cfg.Tokens, a.log); err != nil {
		return err
	}
	gate, err := newTrafficGate(cfg, a.ready)
	if err != nil {
		return err
	}
	secure, err := cfg.TLS.Client(a.log)
	if err != nil {
		return err
	}
	if cfg.Geoservice != "" {
		if a.geoservice, err = newGeoservice(cfg.Geoservice, secure); err != nil {
			return err
		}
		defer a.geoservice.http.CloseIdleConnections()
	}
	broker := bus.Config{URL: cfg.Broker, Password: cfg.ServicePassword, TLS: cfg.TLS, Name: "v2xapp", Log: a.log}
	a.sources = &sourceMonitor{clock: a.clock, tokenFile: cfg.Tokens, since: a.clock.Now()}
	if a.stack, err = newStackClient(broker, a.sources.onSign); err != nil {
		return err
	}
	if a.frames, err = newFrameClient(broker); err != nil {
		return err
	}
	a.sources.bus = a.stack.bus
	a.roads = newRoads(a)
	a.liveMap, err = livemap.New(livemap.Config{
		Basemap: cfg.Basemap, BasemapAttribution: cfg.BasemapAttribution, MQTTWebSocket: cfg.MQTTWebSocket,
		Broker: broker, Tokens: a.tokens, Settings: a.settings, Clock: a.clock, Metrics: a.metrics.registry,
	})
	if err != nil {
		return err
	}
	defer a.liveMap.Close()

	// The connection outlives ctx, for the requests that are still being answered.
	connected, disconnect := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	defer running.Wait()
	defer disconnect()
	running.Go(func() { a.stack.bus.Run(connected) })
	running.Go(func() { a.frames.bus.Run(connected) })
	running.Go(func() { a.stack.followClock(connected) })
	if a.geoservice != nil {
		running.Go(func() { a.roads.watch(connected) })
		running.Go(func() { a.roads.update(connected) })
	}

	return web.Host(ctx, web.Config{Addr: cfg.HTTP, Metrics: cfg.Metrics, TLS: cfg.TLS, Log: a.log, Shared: cfg.Shared}, web.Service{
		Name: "v2xapp", Handler: a.routes(cfg.Shared == nil), Prefixes: []string{"/"}, Ready: gate.ready, WantsTraffic: gate.check,
		Metrics: a.metrics.registry,
	})
}

func (a *app) routes(standAlone bool) *gin.Engine {
	engine := web.NewEngine(a.log)
	reporters := web.Allow(a.tokens, token.Sensor, token.Operator)
	events := engine.Group("/v1/events", a.metrics.count, reporters, a.sources.noteRequest)
	events.POST("", a.report)
	events.GET("", a.list)
	events.GET("/:id", a.show)
	events.DELETE("/:id", a.cancel)
	engine.POST("/v1/objects", a.metrics.countFrame, reporters, a.shareObjects)
	engine.POST("/v1/preview", reporters, a.preview)
	engine.GET("/v1/history", reporters, a.history)
	engine.POST("/v1/heartbeat", reporters, a.sources.heartbeat)
	engine.GET("/v1/sources", web.Allow(a.tokens, token.Operator), a.sources.list)
	engine.GET("/v1/whoami", reporters, whoami)
	if standAlone { // on a shared server the geoservice has these routes itself
		engine.GET("/v1/roads", a.geoservice.forward)
		engine.GET("/v1/roads/:z/:x/:y", a.geoservice.forward)
		engine.POST("/v1/approaches", a.geoservice.forward)
		engine.POST("/v1/stretch", a.geoservice.forward)
	}
	a.liveMap.Mount(engine)
	return engine
}

// ready asks the stack through the broker, the way that a warning would go.
func (a *app) ready(ctx context.Context) error {
	answer, err := a.stack.probe(ctx)
	if err == nil && answer.GetFault() != "" {
		err = errors.New("the stack: " + answer.GetFault())
	}
	return cmp.Or(err, a.frames.bus.Err())
}
