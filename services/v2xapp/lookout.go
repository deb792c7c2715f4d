package v2xapp

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/wire/topic"
)

const statusInterval = time.Second

// frame is one server-sent event, as it is written.
type frame []byte

func newFrame(event string, data any) (frame, error) {
	line, err := json.Marshal(data) // it also puts a RawMessage on one line
	return fmt.Appendf(nil, "event: %s\ndata: %s\n\n", event, line), err
}

// lookout turns what passes the broker into frames. It has its own connection,
// so that a large status never stands before a report's acknowledgement.
type lookout struct {
	feed *feed
	bus  *bus.Client
	held heldWarnings
}

func newLookout(f *feed) (l *lookout, err error) {
	l = &lookout{feed: f}
	config := f.broker
	config.Name, config.Connected = "map", l.connected
	config.Topics = map[string]func([]byte){
		topic.StatusStack:  l.forward("stack"),
		topic.StatusBroker: l.forward("broker"),
		topic.Geocast:      l.announce(noticeOfGeocast),
	}
	l.bus, err = bus.New(config)
	return l, err
}

func (l *lookout) run(ctx context.Context) {
	var connection sync.WaitGroup
	defer connection.Wait()
	connection.Go(func() { l.bus.Run(ctx) })
	// This paces a person's screen, so it is real time whatever the app's clock.
	ticker := time.NewTicker(statusInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			l.feed.send(l, l.tick(l.bus.Publish(topic.StatusAsk, nil)))
		}
	}
}

// connected catches up with the warnings that are live already. Those of other
// stations are on no route, and would otherwise be missing from the map.
func (l *lookout) connected(ctx context.Context) error {
	if err := l.bus.Publish(topic.StatusAsk, nil); err != nil {
		return err
	}
	return l.bus.Replay(ctx, "denm/#", l.announce(noticeOfPacket))
}

// tick tells a page that the stream is alive, and why no status will come, if so.
func (l *lookout) tick(fault error) frame {
	var t struct {
		Now   int64  `json:"now"`
		Zoom  int    `json:"zoom"`
		Fault string `json:"fault,omitempty"`
	}
	t.Now, t.Zoom = l.feed.app.clock.Now().UnixMilli(), l.feed.app.settings.Get().Zoom
	if fault != nil {
		t.Fault = fault.Error()
	}
	next, _ := newFrame("tick", t)
	return next
}

func (l *lookout) forward(event string) func([]byte) {
	return func(payload []byte) {
		next, err := newFrame(event, json.RawMessage(payload))
		if err != nil {
			l.feed.dropped.WithLabelValues("invalid_status").Inc()
			return
		}
		l.feed.send(l, next)
	}
}

func (l *lookout) announce(read func(payload []byte, zoom int) (*notice, error)) func([]byte) {
	return func(payload []byte) {
		n, err := read(payload, l.feed.app.settings.Get().Zoom)
		var next frame
		if n != nil {
			next, err = newFrame("warning", n)
		}
		if err != nil {
			l.feed.dropped.WithLabelValues("invalid_warning").Inc()
		} else if n != nil && l.held.put(heldWarning{n.Key, n.Revision, n.ExpiresAt, next}) {
			l.feed.send(l, next)
		}
	}
}
