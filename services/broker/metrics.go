package broker

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

type metrics struct {
	registry                       *prometheus.Registry
	geocasts                       prometheus.Counter
	latency                        prometheus.Histogram
	dropped, refused, disconnected *prometheus.CounterVec
}

func newMetrics(b *broker) *metrics {
	m := &metrics{registry: prometheus.NewRegistry()}
	with := promauto.With(prometheus.WrapRegistererWithPrefix("tilecast_broker_", m.registry))
	byReason := func(name, help string, known ...string) *prometheus.CounterVec {
		counters := with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{"reason"})
		for _, why := range known { // an alert on a rate misses a series' first step otherwise
			counters.WithLabelValues(why)
		}
		return counters
	}
	gauge := func(name, help string, read func() int) {
		with.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(read()) })
	}
	m.dropped = byReason("dropped_total", "Messages not passed on, by reason.",
		"expired", "invalid_geocast", "older_revision", "deposed_leader", "max_events", "not_a_tile", "uplink_rate",
		"uplink_backlog", "uplink_expired", "cut_off", "stale_objects")
	m.refused = byReason("refused_total", "Connections, filters, wills and publishes refused, by reason.",
		"bad_password", "max_connections", "max_filters", "publish_not_allowed", "subscribe_not_allowed", "cut_off")
	m.disconnected = byReason("disconnected_total", "Clients that the broker disconnected, by reason.",
		"slow_reader", "slow_ack", "slow_backlog", "cut_off", "connection_share", "max_logins")
	m.geocasts = with.NewCounter(prometheus.CounterOpts{Name: "geocasts_total", Help: "Geocasts taken."})
	m.latency = with.NewHistogram(prometheus.HistogramOpts{
		Name: "report_to_delivery_seconds", Help: "From a report's arrival until it was handed to the last client's socket.",
		Buckets: prometheus.ExponentialBuckets(0.000125, 2, 16),
	})
	with.NewCounterFunc(prometheus.CounterOpts{Name: "delivered_total", Help: "Warnings written to clients."},
		func() float64 { return float64(b.conns.Warnings.Load()) })
	with.NewCounterFunc(prometheus.CounterOpts{Name: "objects_delivered_total", Help: "Collective perception messages written to clients."},
		func() float64 { return float64(b.conns.Objects.Load()) })
	with.NewCounterFunc(prometheus.CounterOpts{Name: "inflight_dropped_total", Help: "Messages outside the tiles' topics that a subscriber lost by not acknowledging."},
		func() float64 { return float64(atomic.LoadInt64(&b.forVehicles.Info.InflightDropped)) })
	gauge("clients", "Connected clients, the services aside.", b.sessions.Vehicles)
	gauge("warnings", "Warnings held for replay.", func() int { return b.sizes().Warnings })
	gauge("subscriptions", "Subscriptions to tiles.", func() int { return b.sizes().Subscriptions })
	gauge("uplinks_waiting", "Vehicles' DENMs that the stack has not acknowledged.", func() int { return b.sizes().Uplinks })
	return m
}

func (m *metrics) drop(why geocast.Reason) { m.dropped.WithLabelValues(string(why)).Inc() }

func (m *metrics) refuse(why geocast.Reason) { m.refused.WithLabelValues(string(why)).Inc() }
