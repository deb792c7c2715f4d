package v2xapp

import (
	"strconv"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	registry                 *prometheus.Registry
	requests, frames         *prometheus.CounterVec
	fallbacks                prometheus.Counter
	roadLookups, roadUpdates *prometheus.CounterVec
}

func newMetrics() *metrics {
	m := &metrics{registry: prometheus.NewRegistry()}
	with := promauto.With(prometheus.WrapRegistererWithPrefix("tilecast_v2xapp_", m.registry))
	m.requests = with.NewCounterVec(prometheus.CounterOpts{Name: "requests_total", Help: "Requests on the event routes."}, []string{"method", "code"})
	m.frames = with.NewCounterVec(prometheus.CounterOpts{Name: "frames_total", Help: "Requests to POST /v1/objects."}, []string{"code"})
	m.fallbacks = with.NewCounter(prometheus.CounterOpts{Name: "geoservice_fallbacks_total", Help: "Covers computed here because the geoservice was slow or failed."})
	m.roadLookups = with.NewCounterVec(prometheus.CounterOpts{Name: "road_lookups_total", Help: "Reports for which the road map was asked before the warning left."}, []string{"outcome"})
	m.roadUpdates = with.NewCounterVec(prometheus.CounterOpts{Name: "road_updates_total", Help: "Warnings that left without their road, by what became of the update."}, []string{"outcome"})
	for _, code := range []string{"201", "429", "503"} { // an alert on a rate misses a series' first step otherwise
		m.requests.WithLabelValues("POST", code)
	}
	return m
}

func (m *metrics) count(c *gin.Context) {
	c.Next()
	m.requests.WithLabelValues(c.Request.Method, strconv.Itoa(c.Writer.Status())).Inc()
}

func (m *metrics) countFrame(c *gin.Context) {
	c.Next()
	m.frames.WithLabelValues(strconv.Itoa(c.Writer.Status())).Inc()
}
