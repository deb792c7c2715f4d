package livemap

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

// mapSubscriber turns what passes the broker into frames. It has its own connection,
// so that a large status never stands before a report's acknowledgement.
type mapSubscriber struct {
	stream *eventStream
	bus    *bus.Client
	held   heldWarnings
}

func newMapSubscriber(s *eventStream) (m *mapSubscriber, err error) {
	m = &mapSubscriber{stream: s}
	config := s.config.Broker
	config.Name, config.Connected = "map", m.connected
	config.Topics = map[string]func([]byte){
		topic.StatusStack:  m.forward("stack"),
		topic.StatusBroker: m.forward("broker"),
		topic.Geocast:      m.announce(updateOfGeocast),
	}
	m.bus, err = bus.New(config)
	return m, err
}

func (m *mapSubscriber) run(ctx context.Context) {
	var connection sync.WaitGroup
	defer connection.Wait()
	connection.Go(func() { m.bus.Run(ctx) })
	// This paces a person's screen, so it is real time whatever the app's clock.
	ticker := time.NewTicker(statusInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			m.stream.send(m, m.tick(m.bus.Publish(topic.StatusAsk, nil)))
		}
	}
}

// connected catches up with the warnings that are live already, for the log of messages.
func (m *mapSubscriber) connected(ctx context.Context) error {
	if err := m.bus.Publish(topic.StatusAsk, nil); err != nil {
		return err
	}
	announce, count := m.announce(updateOfPacket), 0
	return m.bus.Replay(ctx, "denm/#", func(packet []byte) {
		if count++; count <= maxHeld { // more would overrun a page, which has them from the list
			announce(packet)
		}
	})
}

// tick tells a page that the stream is alive, and why no status will come, if so.
func (m *mapSubscriber) tick(fault error) frame {
	var t struct {
		Now   int64  `json:"now"`
		Zoom  int    `json:"zoom"`
		Fault string `json:"fault,omitempty"`
	}
	t.Now, t.Zoom = m.stream.config.Clock.Now().UnixMilli(), m.stream.config.Settings.Get().Zoom
	if fault != nil {
		t.Fault = fault.Error()
	}
	next, _ := newFrame("tick", t)
	return next
}

func (m *mapSubscriber) forward(event string) func([]byte) {
	return func(payload []byte) {
		next, err := newFrame(event, json.RawMessage(payload))
		if err != nil {
			m.stream.dropped.WithLabelValues("invalid_status").Inc()
			return
		}
		m.stream.send(m, next)
	}
}

func (m *mapSubscriber) announce(read func(payload []byte, zoom int) (*mapUpdate, error)) func([]byte) {
	return func(payload []byte) {
		n, err := read(payload, m.stream.config.Settings.Get().Zoom)
		var next frame
		if n != nil {
			next, err = newFrame("warning", n)
		}
		if err != nil {
			m.stream.dropped.WithLabelValues("invalid_warning").Inc()
		} else if n != nil && m.held.put(heldWarning{n.Key, n.Revision, n.ExpiresAt, next}) {
			m.stream.send(m, next)
		}
	}
}
