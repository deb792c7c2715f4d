package sensor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
)

// health is what /readyz, the metrics and the log say. It is safe for concurrent use.
type health struct {
	silentAfter time.Duration
	log         *slog.Logger
	// source says why a live source is not connected.
	source func() error
	// A stream of faults is logged in part, and counted in full.
	skipLog, answerLog *rate.Limiter

	registry                  *prometheus.Registry
	skipped, changes, answers *prometheus.CounterVec
	objects, hazards, pending prometheus.Gauge
	stepSeconds               prometheus.Histogram

	mu sync.Mutex
	// lastFrame is when the last frame came, or when the sensor started. Its own time was lastTime.
	lastFrame, lastTime time.Time
	// sparse counts the frames in a row that lay too far apart.
	sparse                       int
	frames, skips, raised, taken int
	live                         map[string]bool
	misplaced, edge, refused     error
}

func newHealth(silentAfter time.Duration, log *slog.Logger) *health {
	h := &health{
		silentAfter: silentAfter, log: log, registry: prometheus.NewRegistry(), lastFrame: time.Now(), live: map[string]bool{},
		skipLog: rate.NewLimiter(0.1, 20), answerLog: rate.NewLimiter(0.1, 5),
	}
	add := promauto.With(prometheus.WrapRegistererWithPrefix("tilecast_sensor_", h.registry))
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return add.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	gauge := func(name, help string) prometheus.Gauge {
		return add.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	locked := func(read func() float64) func() float64 {
		return func() float64 { h.mu.Lock(); defer h.mu.Unlock(); return read() }
	}
	h.skipped = counter("skipped_total", "Lines, messages and frames left out in whole or in part, by reason.", "reason")
	h.changes = counter("changes_total", "Changes to hazards, by cause and status.", "cause", "status")
	h.answers = counter("requests_total", "Reports and cancellations, by the edge's answer.", "result")
	h.skipped.WithLabelValues("malformed")
	h.skipped.WithLabelValues("outdated")
	h.objects, h.hazards = gauge("objects", "Objects in the last frame."), gauge("hazards", "Live hazards.")
	h.pending = gauge("pending_changes", "Hazards whose latest state the edge has not taken.")
	h.stepSeconds = add.NewHistogram(prometheus.HistogramOpts{Name: "frame_seconds", Help: "The detector's time for a frame.", Buckets: prometheus.ExponentialBuckets(1e-5, 4, 8)})
	add.NewCounterFunc(prometheus.CounterOpts{Name: "frames_total", Help: "Frames taken."}, locked(func() float64 { return float64(h.frames) }))
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "last_frame_age_seconds", Help: "Time since the last frame, or since the start."},
		locked(func() float64 { return time.Since(h.lastFrame).Seconds() }))
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "misplaced", Help: "1 while most vehicles are off the lanes or against them."}, locked(func() float64 {
		if h.misplaced != nil {
			return 1
		}
		return 0
	}))
	return h
}

func (h *health) skip(reason string, err error) {
	h.skipped.WithLabelValues(reason).Inc()
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.skips++; h.skipLog.Allow() {
		h.log.Warn("skipped", "reason", reason, "error", err, "skipped_so_far", h.skips)
	}
}

func (h *health) stepped(f frame.Frame, changes []detect.Change, took time.Duration, misplaced error) {
	h.objects.Set(float64(len(f.Objects)))
	h.stepSeconds.Observe(took.Seconds())
	h.mu.Lock()
	defer h.mu.Unlock()
	if misplaced != nil && h.misplaced == nil {
		h.log.Error("no alarms are raised; --plot shows the tracks on the lanes", "error", misplaced)
	} else if misplaced == nil && h.misplaced != nil {
		h.log.Info("most vehicles follow the lanes again")
	}
	if h.sparse++; f.Time.Sub(h.lastTime) < 5*time.Second {
		h.sparse = 0
	} else if h.sparse == 10 {
		h.log.Warn("frames are too far apart to follow objects: are milliseconds given as seconds? Name them timestamp_ms", "apart", f.Time.Sub(h.lastTime))
	}
	h.frames++
	h.lastFrame, h.lastTime, h.misplaced = time.Now(), f.Time, misplaced
	for _, c := range changes {
		h.changes.WithLabelValues(c.Kind.Cause(), string(c.Status)).Inc()
		if h.live[c.ID] = true; c.Status == detect.Cancelled {
			delete(h.live, c.ID)
		} else if c.Status == detect.Raised {
			h.raised++
		}
	}
	h.hazards.Set(float64(len(h.live)))
}

func (h *health) answered(id, result string, err error) {
	h.answers.WithLabelValues(result).Inc()
	if result == "unavailable" || result == "denied" {
		h.setEdge(err)
		return
	}
	h.setEdge(nil)
	h.mu.Lock()
	defer h.mu.Unlock()
	switch result {
	case "taken":
		h.taken++
	case "suppressed":
		if h.answerLog.Allow() {
			h.log.Info("an operator has called this hazard a false alarm", "id", id)
		}
	default:
		if result == "invalid" {
			h.refused = err
		}
		if h.answerLog.Allow() {
			h.log.Warn("the edge refused a report", "id", id, "error", err)
		}
	}
}

func (h *health) setEdge(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err != nil && h.edge == nil {
		h.log.Warn("the edge takes no reports; each hazard's latest state is kept for it", "error", err)
	} else if err == nil && h.edge != nil {
		h.log.Info("the edge is back")
	}
	h.edge = err
}

func (h *health) edgeErr() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.edge
}

// undelivered says why a run's hazards did not all reach the edge, if so.
func (h *health) undelivered() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.taken == 0 {
		return cmp.Or(h.refused, h.edge)
	}
	return h.refused
}

// silence returns the time since the last frame once that is too long, and else 0.
func (h *health) silence() time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	if age := time.Since(h.lastFrame); age > h.silentAfter {
		return age
	}
	return 0
}

// sensorErr says why a hazard would not be found.
func (h *health) sensorErr() error {
	silence := h.silence()
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.frames == 0:
		return errors.Join(errors.New("no frame has come yet"), h.source())
	case silence > 0:
		return errors.Join(fmt.Errorf("no frames for %.0f s", silence.Seconds()), h.source())
	}
	return h.misplaced
}

// err says why a hazard would not be found, or not be reported.
func (h *health) err() error {
	if err := h.edgeErr(); err != nil {
		return errors.Join(h.sensorErr(), fmt.Errorf("the edge: %w", err))
	}
	return h.sensorErr()
}

// watch logs when the frames stop and when they come again.
func (h *health) watch(ctx context.Context) {
	for silent := false; clock.Sleep(ctx, time.Second); {
		switch now := h.silence() > 0; {
		case now && !silent:
			h.log.Warn("the sensor is silent; its warnings are neither renewed nor cancelled", "error", h.sensorErr())
			silent = true
		case !now && silent:
			h.log.Info("frames arrive again")
			silent = false
		}
	}
}

func (h *health) summarize() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.log.Info("finished", "frames", h.frames, "skipped", h.skips, "hazards", h.raised, "still_live", len(h.live))
}
