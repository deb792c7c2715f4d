package livemap

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/tilecast/tilecast/internal/service/web"
)

const (
	maxWatchers = 64
	// maxBacklog is how many frames may wait for one watcher. It holds all that a new one is given.
	maxBacklog   = 4 * maxHeld
	writeTimeout = 10 * time.Second
)

var errTooManyWatchers = errors.New("64 pages are watching already, which is the limit")

// eventStream sends what the live map shows. All watchers share one subscriber, which
// exists only while there is one: an unwatched edge pays nothing.
type eventStream struct {
	config  Config
	count   prometheus.Gauge
	dropped *prometheus.CounterVec
	running sync.WaitGroup

	mu         sync.Mutex
	watchers   map[chan frame]struct{}
	subscriber *mapSubscriber
	stop       context.CancelFunc
}

func newEventStream(cfg Config) *eventStream {
	with := promauto.With(prometheus.WrapRegistererWithPrefix("tilecast_v2xapp_live_", cfg.Metrics))
	return &eventStream{
		config: cfg, watchers: map[chan frame]struct{}{},
		count:   with.NewGauge(prometheus.GaugeOpts{Name: "watchers", Help: "Open streams of the live map."}),
		dropped: with.NewCounterVec(prometheus.CounterOpts{Name: "dropped_total", Help: "Watchers and messages that the live stream dropped."}, []string{"reason"}),
	}
}

// join returns a new watcher's frames. The channel is closed if it falls behind.
func (s *eventStream) join() (chan frame, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.watchers) >= maxWatchers {
		s.dropped.WithLabelValues("too_many_watchers").Inc()
		return nil, errTooManyWatchers
	}
	if s.subscriber == nil {
		l, err := newMapSubscriber(s)
		if err != nil {
			return nil, err
		}
		var ctx context.Context
		ctx, s.stop = context.WithCancel(context.Background())
		s.subscriber = l
		s.running.Go(func() { l.run(ctx) })
	}
	frames := make(chan frame, maxBacklog)
	frames <- s.subscriber.tick(nil)
	for _, w := range s.subscriber.held.live(s.config.Clock.Now()) {
		frames <- w.frame
	}
	s.watchers[frames] = struct{}{}
	s.count.Inc()
	return frames, nil
}

func (s *eventStream) leave(frames chan frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(frames)
}

// remove needs the lock.
func (s *eventStream) remove(frames chan frame) {
	if _, watching := s.watchers[frames]; !watching {
		return
	}
	delete(s.watchers, frames)
	close(frames)
	s.count.Dec()
	if len(s.watchers) == 0 {
		s.stop()
		s.subscriber = nil
	}
}

// send gives a frame to every watcher, and waits for none.
func (s *eventStream) send(from *mapSubscriber, next frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.subscriber != from {
		return
	}
	for frames := range s.watchers {
		select {
		case frames <- next:
		default:
			s.dropped.WithLabelValues("slow_watcher").Inc()
			s.remove(frames)
		}
	}
}

// close ends every stream, and waits for the broker's connection to end.
func (s *eventStream) close() {
	s.mu.Lock()
	for frames := range s.watchers {
		s.remove(frames)
	}
	s.mu.Unlock()
	s.running.Wait()
}

// serve answers GET /v1/live with server-sent events.
func (s *eventStream) serve(c *gin.Context) {
	frames, err := s.join()
	if err != nil {
		web.Problem(c, http.StatusServiceUnavailable, "%v", err)
		return
	}
	defer s.leave(frames)
	c.Header("Content-Type", "text/event-stream")
	c.Header("Cache-Control", "no-store")
	c.Header("X-Accel-Buffering", "no") // else nginx holds the stream back
	control := http.NewResponseController(c.Writer)
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }() // the connection may serve another request
	for {
		select {
		case next, open := <-frames:
			if !open || !s.stillAllowed(c) {
				return
			}
			_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
			if _, err := c.Writer.Write(next); err != nil {
				if errors.Is(err, os.ErrDeadlineExceeded) {
					s.dropped.WithLabelValues("slow_watcher").Inc()
				}
				return
			}
			if len(frames) == 0 {
				c.Writer.Flush()
			}
		case <-c.Request.Context().Done():
			return
		case <-web.Draining(c.Request):
			return
		}
	}
}

// stillAllowed ends the stream of a token that has been removed.
func (s *eventStream) stillAllowed(c *gin.Context) bool {
	if s.config.Tokens == nil {
		return true
	}
	_, secret, _ := strings.Cut(c.GetHeader("Authorization"), " ")
	holder, known := s.config.Tokens.Lookup(strings.TrimSpace(secret))
	return known && holder == web.Caller(c)
}
