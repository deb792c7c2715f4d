package kube

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/tilecast/tilecast/internal/host/clock"
)

const (
	// maxQueuedEvents wait for the API server; beyond them the oldest is dropped.
	maxQueuedEvents = 64
	// A flapping radio gets eventBurst Events, and then one each eventInterval.
	eventBurst    = 25
	eventInterval = 5 * time.Second
	eventTimeout  = 5 * time.Second
	// flushTimeout is how long the last Events may delay the exit.
	flushTimeout    = time.Second
	maxEventMessage = 1024
)

// Recorder reports Events on a pod. A nil Recorder reports nothing.
type Recorder struct {
	cluster  *Cluster
	pod, uid string
	queue    chan event
	dropped  atomic.Uint64
	closing  context.CancelFunc
	abort    context.CancelFunc
	done     chan struct{}
}

type event struct {
	fault           bool
	reason, message string
	at              time.Time
}

// Record starts a Recorder for a pod. `kubectl describe` finds its Events by the uid.
func (c *Cluster) Record(pod, uid string) *Recorder {
	r := &Recorder{cluster: c, pod: pod, uid: uid, queue: make(chan event, maxQueuedEvents), done: make(chan struct{})}
	alive, abort := context.WithCancel(context.Background())
	open, closing := context.WithCancel(alive)
	r.abort, r.closing = abort, closing
	go r.run(alive, open, c.log.With("pod", pod))
	return r
}

// Notify queues an Event, a Warning if it is a fault. It never blocks.
func (r *Recorder) Notify(fault bool, reason, message string) {
	if r == nil {
		return
	}
	if len(message) > maxEventMessage {
		message = strings.ToValidUTF8(message[:maxEventMessage], "")
	}
	for e := (event{fault, reason, message, r.cluster.clock.Now()}); ; {
		select {
		case r.queue <- e:
			return
		default:
		}
		select {
		case <-r.queue:
			r.dropped.Add(1)
		default:
		}
	}
}

// Close gives the queued Events a moment to be sent: the last may say why the program ends.
func (r *Recorder) Close() {
	if r == nil {
		return
	}
	r.closing()
	defer time.AfterFunc(flushTimeout, r.abort).Stop()
	<-r.done
	r.abort()
}

// run sends until open has ended and the queue is empty, or alive ends.
func (r *Recorder) run(alive, open context.Context, log *slog.Logger) {
	defer close(r.done)
	trouble := outage{log: log, what: "report Events"}
	limit := rate.NewLimiter(rate.Every(eventInterval), eventBurst)
	for serial := time.Now().UnixNano(); ; serial++ {
		var e event
		select {
		case e = <-r.queue:
		case <-open.Done():
			select {
			case e = <-r.queue:
			default:
				return
			}
		}
		_ = limit.Wait(open) // once closing, there is no time to be polite
		for {
			err := r.send(alive, e, serial)
			if trouble.note(alive, err); err == nil {
				break
			}
			if apierrors.IsInvalid(err) || apierrors.IsBadRequest(err) {
				log.Warn("Event dropped", "reason", "invalid", "error", err)
				break
			}
			if open.Err() != nil {
				log.Warn("Events dropped", "reason", "exiting", "count", 1+len(r.queue))
				return
			}
			clock.Sleep(open, time.Second)
		}
		if count := r.dropped.Swap(0); count > 0 {
			log.Warn("Events dropped", "reason", "queue_full", "count", count)
		}
	}
}

func (r *Recorder) send(ctx context.Context, e event, serial int64) error {
	ctx, cancel := context.WithTimeout(ctx, eventTimeout)
	defer cancel()
	kind, at := "Normal", e.at.UTC().Format(time.RFC3339)
	if e.fault {
		kind = "Warning"
	}
	_, err := r.cluster.resource("", "events").Create(ctx, &unstructured.Unstructured{Object: map[string]any{
		"apiVersion": "v1", "kind": "Event", "metadata": map[string]any{"name": fmt.Sprintf("%s.%x", r.pod, serial)},
		"involvedObject": map[string]any{"apiVersion": "v1", "kind": "Pod", "namespace": r.cluster.namespace, "name": r.pod, "uid": r.uid},
		"type":           kind, "reason": e.reason, "message": e.message,
		"firstTimestamp": at, "lastTimestamp": at, "count": int64(1), "source": map[string]any{"component": "tilecast"},
	}}, metav1.CreateOptions{})
	if apierrors.IsAlreadyExists(err) { // an earlier try arrived, though its answer did not
		return nil
	}
	return err
}
