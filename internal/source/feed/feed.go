// Package feed keeps an edge in step with a road operator's feed. It polls and
// posts; read, hazard and reconcile hold the rules.
package feed

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/internal/source/feed/hazard"
	"github.com/tilecast/tilecast/internal/source/feed/reconcile"
	"github.com/tilecast/tilecast/pkg/client"
)

const heartbeatEvery = 10 * time.Second

// follower is the state of one feed. All but status belongs to the goroutine that polls.
type follower struct {
	cfg    Config
	source *source
	// edge is nil in a dry run without one.
	edge   *client.Client
	roads  roads
	status *status
	prefix string
	// shift is how far the clock is ahead of the time that --at has set.
	shift time.Duration

	// last is the newest download that was taken, and taken is when it last came.
	last  download
	taken time.Time
	// held is what the edge has, as of listed and what was sent since.
	held            reconcile.Held
	listed, renewed time.Time
	// failures counts the downloads that have failed in a row.
	failures int
}

// Run follows the feed until ctx ends or, with Once or DryRun, reads it once.
func Run(ctx context.Context, cfg Config) error {
	f, err := newFollower(cfg)
	if err != nil {
		return err
	}
	if f.edge != nil {
		defer f.edge.Close()
	}
	switch {
	case f.cfg.DryRun:
		return f.dryRun(ctx)
	case f.cfg.Once:
		return f.poll(ctx)
	}
	group, ctx := errgroup.WithContext(ctx)
	if f.cfg.HTTP != "" {
		group.Go(func() error {
			return web.Host(ctx, web.Config{Addr: f.cfg.HTTP, Metrics: f.cfg.Metrics, TLS: f.cfg.TLS, Log: f.cfg.Log}, web.Service{
				Name: "feed", Handler: http.NotFoundHandler(), Metrics: f.status.registry, Ready: func(context.Context) error { return f.status.fault() },
			})
		})
	}
	group.Go(func() error {
		for clock.SleepOn(ctx, f.cfg.Clock, heartbeatEvery) {
			f.heartbeat(ctx)
		}
		return nil
	})
	group.Go(func() error {
		for wait := time.Duration(0); clock.SleepOn(ctx, f.cfg.Clock, wait); {
			err := f.poll(ctx)
			if wait = f.pause(err); err != nil && ctx.Err() == nil {
				f.cfg.Log.Warn("the edge is not in step with the feed", "error", err, "retryIn", wait.Round(time.Millisecond).String())
			}
			f.heartbeat(ctx)
		}
		return nil
	})
	return group.Wait()
}

func newFollower(cfg Config) (*follower, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	f := &follower{cfg: cfg, status: newStatus(cfg)}
	if f.source, err = newSource(cfg); err != nil {
		return nil, err
	}
	name := cmp.Or(cfg.Name, f.source.name())
	if f.prefix = name + ":"; !cfg.At.IsZero() {
		f.shift = cfg.Clock.Now().Sub(cfg.At).Truncate(time.Second)
	}
	if cfg.URL == "" && cfg.DryRun {
		return f, nil
	}
	secure, err := cfg.TLS.Client(cfg.Log)
	if err != nil {
		return nil, err
	}
	edge := client.Config{URL: cmp.Or(cfg.URL, "http://127.0.0.1:8080"), Token: cfg.Token, TLS: secure(), RetryFor: 5 * time.Second}
	if cfg.Token == "" {
		edge.Sensor = name
	}
	if f.edge, err = client.New(edge); err != nil {
		return nil, fmt.Errorf("--url: %w", err)
	}
	return f, nil
}

// pause is the wait after a poll. After failed downloads it doubles, up to a quarter of the lease, unless the server asks for more.
func (f *follower) pause(err error) time.Duration {
	wait := f.cfg.Every
	if f.failures > 1 {
		wait = min(wait<<min(f.failures-1, 10), f.cfg.Lease/renewals)
		wait += rand.N(wait/10 + 1)
	}
	if busy, ok := errors.AsType[busyError](err); ok {
		wait = max(wait, min(busy.wait, maxLease))
	}
	return wait
}

func (f *follower) heartbeat(ctx context.Context) {
	beat := client.Heartbeat{Kind: "feed", Every: heartbeatEvery}
	if err := f.status.fault(); errors.Is(err, errStarting) {
		return
	} else if err != nil {
		beat.Fault = err.Error()
	}
	_ = f.edge.Heartbeat(ctx, beat) // a missed one shows on the map, which is its purpose
}

// now is the time by which the feed is judged.
func (f *follower) now() time.Time { return f.cfg.Clock.Now().Add(-f.shift) }

// poll downloads the feed and, if that is whole and not out of date, brings the edge in step.
func (f *follower) poll(ctx context.Context) (err error) {
	defer func() { f.status.polled(err) }()
	d, err := f.source.fetch(ctx, f.last)
	if err != nil {
		f.failures++
		f.status.downloads.WithLabelValues("failed").Inc()
		return err
	}
	f.failures = 0
	if err := f.list(ctx); err != nil {
		return err
	}
	if err := f.checkAge(d.Published); err != nil {
		f.status.downloads.WithLabelValues("outdated").Inc()
		return fmt.Errorf("%s: %w", f.source, err)
	}
	unchanged := d.Snapshot == f.last.Snapshot
	f.last, f.taken = d, f.cfg.Clock.Now()
	outcomes, reports := f.mapped(ctx, d)
	skipped := f.status.downloaded(d, unchanged, outcomes)

	wanted := reconcile.Download{Reports: reports, Published: d.Published}
	if d.Partial {
		stems := map[string]bool{}
		for _, r := range d.Records {
			stems[hazard.Stem(f.prefix, r.ID)] = true
		}
		wanted.Covers = func(id string) bool { stem, _, _ := strings.Cut(id, "~"); return stems[stem] }
	}
	renew := f.renewed != f.listed
	plan := f.held.Plan(wanted, renew)
	if err = f.send(ctx, plan); err != nil && !errors.Is(err, errRefused) {
		f.listed = time.Time{} // what the edge holds is in doubt
		return err
	}
	if renew {
		f.renewed = f.listed
	}
	if f.cfg.Once || len(plan.Create)+len(plan.Update)+len(plan.Cancel) > 0 {
		f.cfg.Log.Info("read the feed", "source", f.source.String(), "records", len(outcomes), "skipped", skipped, "warnings", len(reports),
			"new", len(plan.Create), "changed", len(plan.Update), "cancelled", len(plan.Cancel))
	}
	return err
}

// list asks the edge what it holds, at the start and whenever the leases are due for renewal.
func (f *follower) list(ctx context.Context) error {
	now := f.cfg.Clock.Now()
	if !f.listed.IsZero() && now.Sub(f.listed) < f.cfg.Lease/renewals {
		return nil
	}
	// Planned ones come first, so that an event that starts meanwhile is in one of the lists.
	planned, err := f.edge.List(ctx, client.Planned(), client.WithoutTopics())
	var live []client.Event
	if err == nil {
		live, err = f.edge.List(ctx, client.WithoutTopics())
	}
	if err != nil {
		return fmt.Errorf("the edge: %w", err)
	}
	f.held, f.listed = reconcile.NewHeld(f.prefix, append(planned, live...)), now
	return nil
}

// checkAge refuses a download that is older than one before it. That memory ends
// with the warnings, so that one wrong date does not stop the feed for good.
func (f *follower) checkAge(published time.Time) error {
	if published.IsZero() {
		return nil
	}
	newest := f.held.Published()
	if f.last.Snapshot != nil && f.cfg.Clock.Now().Sub(f.taken) < f.cfg.Lease && f.last.Published.After(newest) {
		newest = f.last.Published
	}
	const clockError = time.Hour
	switch stamp := published.UTC().Format(time.RFC3339); {
	case published.Before(newest) && (newest.Before(f.cfg.Clock.Now().Add(clockError)) || published.After(f.cfg.Clock.Now().Add(clockError))):
		return fmt.Errorf("this download was published at %s, and is older than one of %s", stamp, newest.UTC().Format(time.RFC3339))
	case f.cfg.MaxAge > 0 && f.now().Sub(published) > f.cfg.MaxAge:
		return fmt.Errorf("this download was published at %s, more than --max-age ago", stamp)
	}
	return nil
}

func (f *follower) mapped(ctx context.Context, d download) ([]hazard.Outcome, []*client.Report) {
	options := hazard.Options{Now: f.now(), Prefix: f.prefix, Lease: f.cfg.Lease, Region: f.cfg.Region}
	if f.edge != nil {
		options.Stretch = f.roads.begin(ctx, f.edge, f.renewed != f.listed)
	}
	return hazard.Map(d.Records, options)
}

func (f *follower) dryRun(ctx context.Context) error {
	d, err := f.source.fetch(ctx, download{})
	if err == nil {
		err = f.checkAge(d.Published)
	}
	if err != nil {
		return err
	}
	type line struct {
		Record  string         `json:"record"`
		Report  *client.Report `json:"report,omitempty"`
		Skipped string         `json:"skipped,omitempty"`
	}
	out := bufio.NewWriter(f.cfg.Out)
	lines := json.NewEncoder(out)
	lines.SetEscapeHTML(false)
	outcomes, _ := f.mapped(ctx, d)
	for _, o := range outcomes {
		if o.Skipped != "" {
			err = cmp.Or(err, lines.Encode(line{Record: o.Record, Skipped: o.Skipped}))
		}
		for _, r := range o.Reports {
			stamped, _ := f.held.Stamp(*r, d.Published)
			err = cmp.Or(err, lines.Encode(line{Record: o.Record, Report: &stamped}))
		}
	}
	return cmp.Or(err, out.Flush())
}
