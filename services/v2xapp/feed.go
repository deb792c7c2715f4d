package v2xapp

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

	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/web"
)

const (
	maxWatchers = 64
	// maxBacklog is how many frames may wait for one watcher. It holds all that a new one is given.
	maxBacklog   = 4 * maxHeld
	writeTimeout = 10 * time.Second
)

var errTooManyWatchers = errors.New("64 pages are watching already, which is the limit")

// feed streams what the live map shows. All watchers share one lookout, which
// exists only while there is one: an unwatched edge pays nothing.
type feed struct {
	app     *app
	broker  bus.Config
	count   prometheus.Gauge
	dropped *prometheus.CounterVec
	running sync.WaitGroup

	mu       sync.Mutex
	watchers map[chan frame]struct{}
	lookout  *lookout
	stop     context.CancelFunc
}

func newFeed(a *app, broker bus.Config) *feed {
	with := promauto.With(prometheus.WrapRegistererWithPrefix("tilecast_v2xapp_live_", a.metrics.registry))
	return &feed{
		app: a, broker: broker, watchers: map[chan frame]struct{}{},
		count:   with.NewGauge(prometheus.GaugeOpts{Name: "watchers", Help: "Open streams of the live map."}),
		dropped: with.NewCounterVec(prometheus.CounterOpts{Name: "dropped_total", Help: "Watchers and messages that the live feed dropped."}, []string{"reason"}),
	}
}

// join returns a new watcher's frames. The channel is closed if it falls behind.
func (f *feed) join() (chan frame, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.watchers) >= maxWatchers {
		f.dropped.WithLabelValues("too_many_watchers").Inc()
		return nil, errTooManyWatchers
	}
	if f.lookout == nil {
		l, err := newLookout(f)
		if err != nil {
			return nil, err
		}
		var ctx context.Context
		ctx, f.stop = context.WithCancel(context.Background())
		f.lookout = l
		f.running.Go(func() { l.run(ctx) })
	}
	frames := make(chan frame, maxBacklog)
	frames <- f.lookout.tick(nil)
	for _, w := range f.lookout.held.live(f.app.clock.Now()) {
		frames <- w.frame
	}
	f.watchers[frames] = struct{}{}
	f.count.Inc()
	return frames, nil
}

func (f *feed) leave(frames chan frame) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.remove(frames)
}

// remove needs the lock.
func (f *feed) remove(frames chan frame) {
	if _, watching := f.watchers[frames]; !watching {
		return
	}
	delete(f.watchers, frames)
	close(frames)
	f.count.Dec()
	if len(f.watchers) == 0 {
		f.stop()
		f.lookout = nil
	}
}

// send gives a frame to every watcher, and waits for none.
func (f *feed) send(from *lookout, next frame) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.lookout != from {
		return
	}
	for frames := range f.watchers {
		select {
		case frames <- next:
		default:
			f.dropped.WithLabelValues("slow_watcher").Inc()
			f.remove(frames)
		}
	}
}

// close ends every stream, and waits for the broker's connection to end.
func (f *feed) close() {
	f.mu.Lock()
	for frames := range f.watchers {
		f.remove(frames)
	}
	f.mu.Unlock()
	f.running.Wait()
}

// serve answers GET /v1/live with server-sent events.
func (f *feed) serve(c *gin.Context) {
	frames, err := f.join()
	if err != nil {
		web.Problem(c, http.StatusServiceUnavailable, "%v", err)
		return
	}
	defer f.leave(frames)
	c.Header("Content-Type", "text/event-stream")
	c.Header("Cache-Control", "no-store")
	c.Header("X-Accel-Buffering", "no") // else nginx holds the stream back
	control := http.NewResponseController(c.Writer)
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }() // the connection may serve another request
	for {
		select {
		case next, open := <-frames:
			if !open || !f.stillAllowed(c) {
				return
			}
			_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
			if _, err := c.Writer.Write(next); err != nil {
				if errors.Is(err, os.ErrDeadlineExceeded) {
					f.dropped.WithLabelValues("slow_watcher").Inc()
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
func (f *feed) stillAllowed(c *gin.Context) bool {
	if f.app.tokens == nil {
		return true
	}
	_, secret, _ := strings.Cut(c.GetHeader("Authorization"), " ")
	holder, known := f.app.tokens.Lookup(strings.TrimSpace(secret))
	return known && holder == web.Caller(c)
}
