package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/source/feed"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

func init() {
	commands = append(commands, command{"feed", groupServices, "Keep an edge in step with a road operator's DATEX II or WZDx feed.", &feedCommand{}})
}

type feedCommand struct {
	Source  string        `arg:"" env:"TILECAST_SOURCE" help:"A file, a URL, or - for standard input."`
	URL     string        `help:"The edge; by default http://127.0.0.1:8080. A dry run asks it for roads only if it is given."`
	Token   string        `help:"A sensor's token. Prefer the environment."`
	Every   time.Duration `default:"60s" help:"Time between downloads."`
	Once    bool          `help:"Download once, bring the edge in step, and exit."`
	Region  []string      `placeholder:"QUADKEY" help:"Report only what touches these tiles."`
	DryRun  bool          `help:"Post nothing: print each record's report, or why it is skipped."`
	At      string        `placeholder:"TIME" help:"Take this as the time now, for an archived file."`
	Name    string        `help:"Begins each event's id; by default made from SOURCE. Each feed of an edge needs its own."`
	Lease   time.Duration `help:"How long warnings outlive the feed; by default 15 times --every."`
	HTTP    string        `placeholder:"ADDR" help:"Serve /healthz, /readyz and /metrics here."`
	Metrics string        `placeholder:"ADDR" help:"Serve /metrics here, and nothing else, in place of at --http."`

	Timeout      time.Duration `group:"Source" default:"5m" help:"Longest time for one download."`
	MaxAge       time.Duration `group:"Source" help:"Refuse a download that was published longer ago."`
	SourceLogin  string        `group:"Source" placeholder:"USER:PASSWORD" help:"Basic login. Prefer the environment."`
	SourceToken  string        `group:"Source" placeholder:"TOKEN" help:"Bearer token. Prefer the environment."`
	SourceHeader []string      `group:"Source" sep:"none" placeholder:"'NAME: VALUE'" help:"A further header, such as an API key."`
	SourceCert   string        `group:"Source" placeholder:"FILE" help:"PEM certificate to show the source."`
	SourceKey    string        `group:"Source" placeholder:"FILE" help:"Its PEM key."`
	SourceCA     string        `group:"Source" name:"source-ca" placeholder:"FILE" help:"Trust this CA, not the system's, in the source."`

	TLSCert string `group:"TLS" name:"tls-cert" placeholder:"FILE" help:"PEM certificate to show the edge, and for --http."`
	TLSKey  string `group:"TLS" name:"tls-key" placeholder:"FILE" help:"Its PEM key."`
	TLSCA   string `group:"TLS" name:"tls-ca" placeholder:"FILE" help:"Trust this CA, not the system's, in the edge."`
}

func (c *feedCommand) Validate() error { return checkMetrics(c.Metrics, c.HTTP) }

func (c *feedCommand) Run(ctx context.Context, log *slog.Logger) (err error) {
	cfg := feed.Config{
		Source: c.Source, SourceLogin: c.SourceLogin, SourceToken: c.SourceToken, SourceHeaders: c.SourceHeader,
		SourceTLS: certs.Files{Cert: c.SourceCert, Key: c.SourceKey, CA: c.SourceCA},
		URL:       c.URL, Token: c.Token, TLS: certs.Files{Cert: c.TLSCert, Key: c.TLSKey, CA: c.TLSCA}, Name: c.Name,
		Every: c.Every, Timeout: c.Timeout, Lease: c.Lease, MaxAge: c.MaxAge, Once: c.Once, DryRun: c.DryRun, HTTP: c.HTTP, Metrics: c.Metrics, Out: os.Stdout, Log: log,
	}
	if c.At != "" {
		if cfg.At, err = textfile.ParseTime(c.At); err != nil {
			return fmt.Errorf("--at: %w", err)
		}
	}
	for _, key := range c.Region {
		tile, err := quadkey.Parse(strings.TrimSpace(key))
		if err != nil {
			return fmt.Errorf("--region: %w", err)
		}
		cfg.Region = append(cfg.Region, tile)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(40) // at the default of 100, 100 MB of WZDx takes 215 MB
	}
	return feed.Run(ctx, cfg)
}
