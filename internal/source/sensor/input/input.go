// Package input brings a sensor's frames from a file, a pipe, an MQTT broker,
// a TCP stream or HTTP posts.
package input

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
)

// Config says where frames come from.
type Config struct {
	// Source is a file, "-" for standard input, or a URL.
	Source string
	// Period is the time between frames that carry no time.
	Period time.Duration
	// TLS is for a source's server. Token, if set, must come with each HTTP post.
	TLS   func() *tls.Config
	Token string
	// Skip is told of each line, message or object that is left out, and why.
	Skip func(error)
	Log  *slog.Logger
}

// Source is an open source of frames.
type Source struct {
	Config
	// Recording says that the frames lie in a file, and come as fast as they are taken.
	Recording bool
	// Live says that the sensor does not wait: frames that are not taken at once are lost.
	Live bool
	run  func(ctx context.Context, yield func(frame.Frame) bool) error

	mu    sync.Mutex
	fault error
	// last is the time given to the last frame, which came at arrived.
	last, arrived time.Time
}

// Open checks a source, and opens a file or a listener. It does not connect.
func Open(cfg Config) (*Source, error) {
	s := &Source{Config: cfg}
	if !strings.Contains(cfg.Source, "://") {
		return s, s.openFile()
	}
	// A topic's wildcard is no fragment.
	u, err := url.Parse(strings.ReplaceAll(cfg.Source, "#", "%23"))
	if err != nil {
		return nil, errors.New("this is no URL, such as mqtt://HOST:1883/TOPIC")
	}
	s.Live = true
	switch u.Scheme {
	case "mqtt", "mqtts", "ws", "wss":
		return s, s.openMQTT(u)
	case "tcp", "tls":
		return s, s.openStream(u)
	case "http":
		return s, s.listen(u)
	}
	return nil, fmt.Errorf("%s:// is unknown: want a file, -, mqtt://, mqtts://, ws://, wss://, tcp://, tls:// or http://", u.Scheme)
}

func (s *Source) openFile() error {
	file := os.Stdin
	if s.Source != "-" {
		var err error
		if file, err = os.Open(s.Source); err != nil {
			return err
		}
	}
	info, err := file.Stat()
	s.Recording = err == nil && info.Mode().IsRegular()
	s.run = func(_ context.Context, yield func(frame.Frame) bool) error {
		defer file.Close()
		return frame.Reader{Period: s.Period, Skip: s.Skip}.Read(file, yield)
	}
	return err
}

// Run calls yield for each frame, one at a time, until it returns false, a
// file ends, or ctx does. Each frame has a time. A read of a pipe outlasts ctx.
func (s *Source) Run(ctx context.Context, yield func(frame.Frame) bool) error {
	var one sync.Mutex
	return s.run(ctx, func(f frame.Frame) bool {
		one.Lock()
		defer one.Unlock()
		if f.Time.IsZero() {
			f.Time = s.stamp(time.Now())
		}
		s.last = f.Time
		return yield(f)
	})
}

// stamp times a frame by its arrival. Frames that come in a burst, as from a file, are a period apart.
func (s *Source) stamp(now time.Time) time.Time {
	const burst = 10 * time.Millisecond
	since := now.Sub(s.arrived)
	switch s.arrived = now; {
	case s.last.IsZero() && s.Recording:
		return time.Unix(0, 0).UTC()
	case s.last.IsZero():
		return now.UTC()
	case s.Recording || since < burst:
		return s.last.Add(s.Period)
	}
	return s.last.Add(since)
}

// Err says why a live source is not connected, if so.
func (s *Source) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fault
}

func (s *Source) setFault(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && s.fault == nil {
		s.Log.Warn("the source of objects is away; reconnecting", "error", err)
	} else if err == nil {
		s.Log.Info("connected to the source of objects")
	}
	s.fault = err
}

// connectTimeout also ends a connection that has been silent for so long.
const connectTimeout = 10 * time.Second

// reconnect runs sessions until ctx ends, with backoff from 0.1 s to 2 s.
func (s *Source) reconnect(ctx context.Context, session func() error) error {
	const first, last = 100 * time.Millisecond, 2 * time.Second
	for wait := first; ; wait = min(2*wait, last) {
		began := time.Now()
		if err := session(); ctx.Err() == nil {
			s.setFault(err)
		}
		if time.Since(began) > last {
			wait = first
		}
		if !clock.Sleep(ctx, wait) {
			return nil
		}
	}
}

// take passes on the frames of a message, and returns its first fault.
func (s *Source) take(from string, message []byte, yield func(frame.Frame) bool) error {
	frames, err := frame.Parse(message)
	if err != nil {
		s.Skip(fmt.Errorf("%s: %w", from, err))
	}
	for _, f := range frames {
		yield(f)
	}
	return err
}
