package stack

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	pb "github.com/tilecast/tilecast/proto"
)

type metrics struct {
	registry                   *prometheus.Registry
	requests, dropped, relayed *prometheus.CounterVec
	commits                    prometheus.Histogram
	storeErrors                prometheus.Counter
}

func newMetrics(s *stack) *metrics {
	m := &metrics{registry: prometheus.NewRegistry()}
	named := prometheus.WrapRegistererWithPrefix("tilecast_stack_", m.registry)
	with := promauto.With(named)
	m.requests = with.NewCounterVec(prometheus.CounterOpts{Name: "requests_total", Help: "Messages of stack/data, by outcome."}, []string{"outcome"})
	m.dropped = with.NewCounterVec(prometheus.CounterOpts{Name: "dropped_total", Help: "What the stack could not send or use, by reason."}, []string{"reason"})
	m.relayed = with.NewCounterVec(prometheus.CounterOpts{Name: "relayed_total", Help: "Other stations' DENMs, by source and outcome."}, []string{"source", "outcome"})
	m.storeErrors = with.NewCounter(prometheus.CounterOpts{Name: "store_errors_total", Help: "Commits that failed."})
	m.commits = with.NewHistogram(prometheus.HistogramOpts{
		Name: "commit_seconds", Help: "The time of each commit to the store.", Buckets: prometheus.ExponentialBuckets(0.00025, 2, 14),
	})
	named.MustRegister(readings{s})
	return m
}

func (m *metrics) drop(reason string) { m.dropped.WithLabelValues(reason).Inc() }

func (m *metrics) relay(source pb.Event_Source, outcome string) {
	m.relayed.WithLabelValues(strings.ToLower(source.String()), outcome).Inc()
}

// readings are the figures that other parts keep, read at each scrape.
type readings struct{ *stack }

func (readings) Describe(chan<- *prometheus.Desc) {}

func (r readings) Collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.GaugeValue, value)
	}
	counters := func(name, help, label string, counts map[string]uint64) {
		desc := prometheus.NewDesc(name, help, []string{label}, nil)
		for key, count := range counts {
			out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(count), key)
		}
	}
	counters("security_total", "Signatures made and checked, and each reason to refuse one.", "outcome", r.security.Counters())
	if left, ok := r.security.ExpiresIn(); ok {
		gauge("ticket_expiry_seconds", "Time until no ticket is left to sign with.", left.Seconds())
	}
	l := r.leader.Load()
	gauge("leader", "1 on the stack that holds the store and transmits.", oneIf(l != nil))
	if l == nil {
		return
	}
	l.mu.Lock()
	events, federation := l.machine.Len(), l.federation
	l.mu.Unlock()
	gauge("events", "Events held, relayed and terminated ones included.", float64(events))
	if federation != nil {
		gauge("neighbours", "Federated edges that are heard.", float64(federation.Peers()))
	}
	counters("station_total", "The counts of the router, congestion control, the link, the facilities and the LDM.", "counter", l.station.Counters())
	counters("perception_total", "Frames of objects, the CPMs made of them, and each reason to drop one.", "counter", l.perception.counters())
	state := l.station.State()
	gauge("ldm_stations", "Stations in the local dynamic map.", float64(state.Stations))
	if r.Radio != "" {
		gauge("radio_up", "1 while the radio works.", oneIf(state.Radio.Up))
		gauge("channel_busy_ratio", "The share of time that the channel is busy.", state.Congestion.BusyRatio)
	}
	if l.interchange != nil {
		gauge("interchange_connected", "1 while the interchange is connected.", oneIf(l.interchange.State().Connected))
		counters("interchange_total", "Messages to and from the interchange, by outcome.", "outcome", l.interchange.Counters())
	}
}
