package feed

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/tilecast/tilecast/internal/source/feed/hazard"
	"github.com/tilecast/tilecast/pkg/client"
)

// missedPolls is how many polls' time may pass without a good one before the feed is unready.
const missedPolls = 3

var errStarting = errors.New("the feed has not been read yet")

// status is what /readyz, the heartbeat and the metrics say.
type status struct {
	cfg                 Config
	registry            *prometheus.Registry
	downloads, requests *prometheus.CounterVec
	records             *prometheus.GaugeVec
	published, success  prometheus.Gauge

	mu       sync.Mutex
	lastGood time.Time
	lastErr  error
}

func newStatus(cfg Config) *status {
	s := &status{cfg: cfg, registry: prometheus.NewRegistry(), lastErr: errStarting}
	with := promauto.With(s.registry)
	options := func(name, help string) prometheus.GaugeOpts {
		return prometheus.GaugeOpts{Name: "tilecast_feed_" + name, Help: help}
	}
	s.downloads = with.NewCounterVec(prometheus.CounterOpts(options("downloads_total", "Downloads, by result.")), []string{"result"})
	s.requests = with.NewCounterVec(prometheus.CounterOpts(options("reports_total", "Reports and cancellations, by result.")), []string{"result"})
	s.records = with.NewGaugeVec(options("records", "Records of the last good download: reported, or why they were skipped."), []string{"outcome"})
	s.published = with.NewGauge(options("published_timestamp_seconds", "When the last good download says that it was published."))
	s.success = with.NewGauge(options("last_success_timestamp_seconds", "When the edge was last brought in step with the feed."))
	with.NewGaugeFunc(options("up", "1 while /readyz says that the edge is in step with the feed."), func() float64 {
		if s.fault() != nil {
			return 0
		}
		return 1
	})
	for _, result := range []string{"read", "unchanged", "outdated", "failed"} {
		s.downloads.WithLabelValues(result)
	}
	return s
}

// downloaded counts a download that was taken, and returns how many records were skipped for each kind of reason.
func (s *status) downloaded(d download, unchanged bool, outcomes []hazard.Outcome) map[string]int {
	if unchanged {
		s.downloads.WithLabelValues("unchanged").Inc()
	} else {
		s.downloads.WithLabelValues("read").Inc()
	}
	if !d.Published.IsZero() {
		s.published.Set(float64(d.Published.Unix()))
	}
	counts := map[string]int{}
	for _, o := range outcomes {
		reason, _, _ := strings.Cut(cmp.Or(o.Skipped, "reported"), ":")
		counts[reason]++
	}
	s.records.Reset()
	for reason, n := range counts {
		s.records.WithLabelValues(strings.ReplaceAll(reason, " ", "_")).Set(float64(n))
	}
	delete(counts, "reported")
	return counts
}

// polled notes a poll's result. Single reports that the edge refuses show in the log and the metrics only.
func (s *status) polled(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lastErr = err; err == nil || errors.Is(err, errRefused) && !errors.Is(err, client.ErrLimited) {
		s.lastGood, s.lastErr = s.cfg.Clock.Now(), nil
		s.success.Set(float64(s.lastGood.Unix()))
	}
}

func (s *status) fault() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	age := s.cfg.Clock.Now().Sub(s.lastGood)
	switch {
	case s.lastGood.IsZero():
		return s.lastErr
	case age < missedPolls*s.cfg.Every:
		return nil
	}
	return fmt.Errorf("not in step for %v: %w", age.Round(time.Second), cmp.Or(s.lastErr, errors.New("the download has not ended")))
}
