// Package sensor is `tilecast sensor`: it takes a roadside sensor's frames
// through the detector, and keeps an edge's events in step with the hazards.
package sensor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/input"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
)

// Config has the command's flags.
type Config struct {
	// Origin may be nil for a recording in latitudes and longitudes.
	Origin   *geo.Position
	Rotation float64
	// Lanes is a file, or empty.
	Lanes string
	// Objects is the source. ObjectsToken guards one that takes posts, and ObjectsTLS is for one that is called.
	Objects, ObjectsToken string
	ObjectsTLS            certs.Files
	// FrameRate, in Hz, times frames that carry no time.
	FrameRate float64
	// Speedup paces a file or a pipe. At 0 a file plays in real time, and a pipe as it comes.
	Speedup    float64
	Thresholds detect.Thresholds

	URL, Token string
	TLS        certs.Files
	DryRun     bool
	// ShareObjects also posts each frame, which the edge sends as CPMs.
	ShareObjects bool
	// Name begins each event's id. By default it is made from the origin.
	Name     string
	Validity time.Duration
	// Relevance, if set, replaces the distance that goes by the road and the hazard.
	Relevance *geo.RelevanceDistance
	// SilentAfter is how long without a frame makes the sensor unready, and stops the renewals.
	SilentAfter time.Duration
	// HTTP is the address of /readyz and /metrics, or empty.
	HTTP string
	// Metrics, where set, is the address of /metrics in place of HTTP.
	Metrics string

	// Out gets a JSON line for each change.
	Out io.Writer
	// OnStart, if set, gets the origin and the map, which is nil without lanes.
	OnStart func(geo.Position, *lanes.Map)
	// OnFrame, if set, gets each frame, in metres east and north of the origin, with the changes that it made.
	OnFrame func(frame.Frame, []detect.Change)
	Log     *slog.Logger
}

// Defaults returns a configuration that lacks only the objects, their origin and the edge.
func Defaults() Config {
	return Config{FrameRate: 10, Thresholds: detect.Defaults(), Validity: 30 * time.Second, SilentAfter: 3 * time.Second, Out: io.Discard}
}

var validName = regexp.MustCompile(`^[A-Za-z0-9_-]{0,64}$`)

func (cfg Config) validate() error {
	switch {
	case cfg.URL == "" && !cfg.DryRun:
		return errors.New("--url: want the edge's, such as http://127.0.0.1:8080, or --dry-run")
	case !(math.Abs(cfg.Rotation) <= 360):
		return fmt.Errorf("--rotation is %v: want degrees from -360 to 360", cfg.Rotation)
	case !(cfg.Speedup == 0 || cfg.Speedup >= 0.01 && cfg.Speedup <= 10000):
		return fmt.Errorf("--speedup is %v: want 0.01 to 10000", cfg.Speedup)
	case !(cfg.FrameRate >= 0.5 && cfg.FrameRate <= 100):
		return fmt.Errorf("--frame-rate is %v: want 0.5 to 100 a second", cfg.FrameRate)
	case cfg.Validity < 2*time.Second || cfg.Validity > time.Hour:
		return fmt.Errorf("--validity is %v: want 2s to 1h", cfg.Validity)
	case cfg.SilentAfter <= 0:
		return fmt.Errorf("--silent-after is %v: want more than 0", cfg.SilentAfter)
	case !validName.MatchString(cfg.Name):
		return fmt.Errorf("--name is %q: want up to 64 letters, digits, - and _", cfg.Name)
	}
	return cfg.Thresholds.Validate()
}

const (
	// surveyFrames are read ahead in a recording, to judge its alignment before any alarm.
	surveyFrames = 1200
	// backlog is how many frames wait for the detector.
	backlog = 256
)

type sensor struct {
	Config
	source   *input.Source
	health   *health
	site     site
	detector *detect.Detector
	// reporter is nil in a dry run.
	reporter *reporter
	// sharer is nil there too, and without ShareObjects.
	sharer *sharer
	pace   pace
}

// Run works until ctx or a recording ends. It leaves the live hazards to expire
// at the edge, since the end of the frames is not an all-clear.
func Run(ctx context.Context, cfg Config) (err error) {
	if err := cfg.validate(); err != nil {
		return err
	}
	cfg.Log = web.Logger(cfg.Log)
	s := &sensor{Config: cfg, health: newHealth(cfg.SilentAfter, cfg.Log)}
	if err := s.open(); err != nil {
		return err
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	frames, ended := s.read(ctx)
	ahead, err := s.prepare(ctx, frames, ended)
	if err != nil || ctx.Err() != nil {
		return err
	}
	if cfg.HTTP != "" {
		server, err := web.Listen(web.Config{Addr: cfg.HTTP, Metrics: cfg.Metrics, TLS: cfg.TLS, Log: cfg.Log}, 1)
		if err != nil {
			return err
		}
		service := web.Service{Name: "sensor", Ready: func(context.Context) error { return s.health.err() }, Metrics: s.health.registry}
		running.Go(func() { _ = web.Host(ctx, web.Config{Shared: server}, service) })
		running.Go(func() { _ = server.Serve(ctx) })
	}
	running.Go(func() { s.health.watch(ctx) })
	if !cfg.DryRun {
		edge, err := s.client()
		if err != nil {
			return err
		}
		defer edge.Close()
		s.reporter = newReporter(edge, s.site, s.health)
		if err := s.reporter.start(ctx, &running); err != nil {
			return err
		}
		if cfg.ShareObjects {
			s.sharer = startSharer(ctx, edge, *s.Origin, s.health)
		}
	}
	err = s.play(ctx, ahead, frames, ended)
	if s.sharer != nil {
		err = errors.Join(err, s.sharer.finish())
	}
	if s.reporter != nil {
		err = errors.Join(err, s.reporter.finish(ctx))
	}
	s.health.summarize()
	return err
}

func (s *sensor) open() error {
	sourceTLS, err := s.ObjectsTLS.Client(s.Log)
	if err != nil {
		return err
	}
	s.source, err = input.Open(input.Config{
		Source: s.Objects, Period: time.Duration(float64(time.Second) / s.FrameRate), TLS: sourceTLS, Token: s.ObjectsToken,
		Skip: func(err error) { s.health.skip("malformed", err) }, Log: s.Log,
	})
	if err != nil {
		return fmt.Errorf("--objects: %w", err)
	}
	s.health.source = s.source.Err
	if !s.DryRun && !s.source.Live && (s.source.Recording || s.Speedup > 0) {
		s.pace.speedup = cmp.Or(s.Speedup, 1)
	}
	return nil
}

func (s *sensor) client() (*client.Client, error) {
	edgeTLS, err := s.TLS.Client(s.Log)
	if err != nil {
		return nil, err
	}
	cfg := client.Config{URL: s.URL, Token: s.Token, TLS: edgeTLS(), Timeout: requestTimeout, RetryFor: client.NoRetries}
	if s.Token == "" { // a token names its sensor
		cfg.Sensor = s.site.name
	}
	edge, err := client.New(cfg)
	if err != nil {
		return nil, fmt.Errorf("--url: %w", err)
	}
	return edge, nil
}

// read runs the source. Once the channel is closed, ended says why.
func (s *sensor) read(ctx context.Context) (_ <-chan frame.Frame, ended func() error) {
	frames, result := make(chan frame.Frame, backlog), make(chan error, 1)
	go func() { // not waited for, since a read of a pipe cannot be interrupted
		result <- s.source.Run(ctx, func(f frame.Frame) bool {
			select {
			case frames <- f:
			case <-ctx.Done():
			}
			return ctx.Err() == nil
		})
		if !s.source.Live { // a live one's handlers may still be sending
			close(frames)
		}
	}()
	return frames, sync.OnceValue(func() error {
		if err := <-result; err != nil {
			return fmt.Errorf("--objects %s: %w", s.Objects, err)
		}
		return nil
	})
}

// prepare makes the detector, and returns the frames of a recording that it has read and placed.
func (s *sensor) prepare(ctx context.Context, frames <-chan frame.Frame, ended func() error) (ahead []frame.Frame, err error) {
	for s.source.Recording && len(ahead) < surveyFrames && ctx.Err() == nil {
		f, ok := <-frames
		if !ok && len(ahead) == 0 {
			return nil, ended()
		} else if !ok {
			break
		}
		ahead = append(ahead, f)
	}
	if s.Origin == nil {
		i := slices.IndexFunc(ahead, func(f frame.Frame) bool { return len(f.Objects) > 0 })
		if i < 0 || !ahead[i].Objects[0].Geographic {
			return nil, errors.New("--origin: want the latitude and longitude of the sensor's 0,0, such as 44.4942,11.3467")
		}
		first := ahead[i].Objects[0]
		s.Origin = &geo.Position{Latitude: math.Round(first.Y*1e3) / 1e3, Longitude: math.Round(first.X*1e3) / 1e3}
	}
	s.site = newSite(s.Config)
	var m *lanes.Map
	if s.Lanes == "" {
		s.Log.Warn("without --lanes, only vehicles that others drive around and queues on fast roads are reported")
	} else if m, err = lanes.Load(s.Lanes, *s.Origin, func(err error) { s.Log.Warn("a part of --lanes is skipped", "error", err) }); err != nil {
		return nil, fmt.Errorf("--lanes: %w", err)
	}
	if s.OnStart != nil {
		s.OnStart(*s.Origin, m)
	}
	for _, f := range ahead {
		s.site.Place(f)
	}
	s.detector = detect.New(m, s.Thresholds)
	s.detector.Survey(ahead)
	return ahead, nil
}

func (s *sensor) play(ctx context.Context, ahead []frame.Frame, frames <-chan frame.Frame, ended func() error) error {
	for i, f := range ahead {
		if err := s.step(ctx, f); err != nil {
			return err
		}
		ahead[i] = frame.Frame{}
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case f, ok := <-frames:
			if !ok {
				return ended()
			}
			s.site.Place(f)
			if err := s.step(ctx, f); err != nil {
				return err
			}
		}
	}
}

func (s *sensor) step(ctx context.Context, f frame.Frame) error {
	if err := s.detector.Outdated(f); err != nil {
		s.health.skip("outdated", err)
		return nil
	}
	if !s.pace.wait(ctx, f.Time) {
		return nil
	}
	if s.reporter != nil {
		s.detector.Resume(s.reporter.inherited())
	}
	began := time.Now()
	changes := s.detector.Step(f)
	s.health.stepped(f, changes, time.Since(began), s.detector.Misplaced())
	if s.reporter != nil {
		s.reporter.apply(changes)
	}
	if s.sharer != nil {
		s.sharer.share(f, s.detector.Misplaced() != nil)
	}
	for _, change := range changes {
		if err := s.site.print(s.Out, change); err != nil {
			return err
		}
	}
	if s.OnFrame != nil {
		s.OnFrame(f, changes)
	}
	return nil
}

// pace plays frames by their times. With no speedup it never waits.
type pace struct {
	speedup   float64
	last, due time.Time
}

// wait reports whether a frame's time came before ctx ended.
func (p *pace) wait(ctx context.Context, at time.Time) bool {
	const longestPause = time.Minute // a recording may join several days
	if p.speedup > 0 {
		if p.due.IsZero() {
			p.last, p.due = at, time.Now()
		}
		p.due = p.due.Add(time.Duration(float64(min(max(at.Sub(p.last), 0), longestPause)) / p.speedup))
		p.last = at
		clock.Sleep(ctx, time.Until(p.due))
	}
	return ctx.Err() == nil
}
