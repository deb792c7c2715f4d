package feed

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// Config has the flags of `tilecast feed`, which docs/feeds.md describes. A zero duration is its default.
type Config struct {
	// Source is a file, - for standard input, or a URL.
	Source string
	// SourceLogin is USER:PASSWORD, and each of SourceHeaders is NAME: VALUE.
	SourceLogin, SourceToken string
	SourceHeaders            []string
	SourceTLS                certs.Files

	// URL is the edge's. A dry run needs none, and asks one only for roads.
	URL, Token string
	TLS        certs.Files
	// Name begins the ids of the feed's events.
	Name   string
	Region []quadkey.Tile

	Every, Timeout, Lease time.Duration
	// MaxAge, if set, refuses a download that was published longer ago.
	MaxAge time.Duration
	// At, if set, is the time at the start.
	At           time.Time
	Once, DryRun bool

	// HTTP, if set, is the address of /healthz, /readyz and /metrics.
	HTTP string
	// Metrics, where set, is the address of /metrics in place of HTTP.
	Metrics string
	// Out takes a dry run's lines.
	Out   io.Writer
	Log   *slog.Logger
	Clock clock.Clock
}

const (
	maxName = 27
	// renewals is how often in a lease the reports are repeated. The edge extends a lease by no less than a quarter.
	renewals = 4
	maxLease = 24 * time.Hour
)

func (c Config) withDefaults() (Config, error) {
	c.Log, c.Clock = web.Logger(c.Log), clock.OrSystem(c.Clock)
	c.Every, c.Timeout = cmp.Or(c.Every, time.Minute), cmp.Or(c.Timeout, 5*time.Minute)
	c.Lease = cmp.Or(c.Lease, min(max(15*c.Every, time.Minute), maxLease))
	c.Once = c.Once || c.Source == "-"
	switch {
	case c.Every < 0 || c.Every > maxLease/renewals:
		return c, fmt.Errorf("--every: must be above 0, and at most %v", maxLease/renewals)
	case c.Lease < max(renewals*c.Every, time.Second) || c.Lease > maxLease:
		return c, fmt.Errorf("--lease: must be from %v, which is %d times --every, to %v", max(renewals*c.Every, time.Second), renewals, maxLease)
	case c.Timeout < 0 || c.MaxAge < 0:
		return c, errors.New("--timeout and --max-age must not be negative")
	case len(c.Name) > maxName || notInName.MatchString(c.Name):
		return c, fmt.Errorf("--name: use up to %d letters, digits, dots, hyphens and underscores", maxName)
	case c.SourceLogin != "" && (c.SourceToken != "" || !strings.Contains(c.SourceLogin, ":")):
		return c, errors.New("--source-login: give USER:PASSWORD, and no --source-token")
	case slices.ContainsFunc(c.SourceHeaders, func(h string) bool { return strings.Index(h, ":") < 1 }):
		return c, errors.New("--source-header: give NAME: VALUE")
	}
	return c, nil
}
