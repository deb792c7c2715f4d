package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/tilecast/tilecast/internal/lab/plot"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/source/sensor"
	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/pkg/geo"
)

func init() {
	commands = append(commands, command{"sensor", groupServices, "Find hazards in a roadside LIDAR's object lists, and report them to an edge.", &sensorCommand{}})
}

type sensorCommand struct {
	Objects  string        `required:"" placeholder:"SOURCE" help:"A file of CSV tracks or JSON lines, - for standard input, mqtt://HOST/TOPIC, tcp:// or tls://HOST:PORT, or http://ADDRESS:PORT to listen on."`
	Origin   *geo.Position `placeholder:"LAT,LON" help:"Where the sensor's 0,0 is. A file in latitudes and longitudes needs none."`
	Rotation float64       `placeholder:"DEGREES" help:"Bearing of the sensor's y axis: positions are turned clockwise by it."`
	Lanes    string        `placeholder:"FILE" help:"Lanelet2, OpenStreetMap, or GeoJSON lines in driving order."`
	URL      string        `default:"http://127.0.0.1:8080" help:"The edge."`
	Token    string        `help:"A sensor's token. Prefer the environment."`
	Speedup  float64       `placeholder:"N" help:"Play a file or a pipe N times as fast as its times say. By default a file plays in real time, and a pipe as it comes."`
	DryRun   bool          `help:"Post nothing, and read a file as fast as possible."`
	Plot     string        `placeholder:"FILE" help:"At the end, draw the lanes, tracks and alarms in a .png, .svg or .pdf."`
	HTTP     string        `placeholder:"ADDR" help:"Serve /healthz, /readyz and /metrics here."`
	Metrics  string        `placeholder:"ADDR" help:"Serve /metrics here, and nothing else, in place of at --http."`

	FrameRate    float64       `group:"Source" default:"10" help:"Frames a second, where they carry no time."`
	SilentAfter  time.Duration `group:"Source" default:"3s" help:"After so long without a frame, be unready and renew no warning."`
	ObjectsToken string        `group:"Source" placeholder:"TOKEN" help:"Require this bearer token of posted frames."`
	ObjectsCA    string        `group:"Source" name:"objects-ca" placeholder:"FILE" help:"Trust this CA, or self-signed certificate, in the source."`

	ShareObjects      bool                   `group:"Reports" help:"Also post each frame's objects, which vehicles nearby get as CPMs."`
	Name              string                 `group:"Reports" help:"Begins each event's id; by default made from the origin. Sensors that share an origin need one each."`
	Validity          time.Duration          `group:"Reports" default:"30s" help:"How long a warning outlives the sensor."`
	RelevanceDistance *geo.RelevanceDistance `group:"Reports" placeholder:"CLASS" help:"Such as lessThan200m. By default 500 m, on a fast road 1 km, and 5 km for a wrong-way driver there."`
	TLSCA             string                 `group:"Reports" name:"tls-ca" placeholder:"FILE" help:"Trust this CA, not the system's, in the edge."`
	TLSCert           string                 `group:"Reports" name:"tls-cert" placeholder:"FILE" help:"PEM certificate for --http, and to show an edge or a source that asks for one."`
	TLSKey            string                 `group:"Reports" name:"tls-key" placeholder:"FILE" help:"Its PEM key."`

	Thresholds detect.Thresholds `embed:"" group:"Thresholds"`
}

func (c *sensorCommand) Validate() error { return checkMetrics(c.Metrics, c.HTTP) }

func (c *sensorCommand) Run(ctx context.Context, log *slog.Logger) error {
	cfg := sensor.Config{
		Origin: c.Origin, Rotation: c.Rotation, Lanes: c.Lanes, Objects: c.Objects, ObjectsToken: c.ObjectsToken,
		ObjectsTLS: certs.Files{CA: c.ObjectsCA, Cert: c.TLSCert, Key: c.TLSKey}, FrameRate: c.FrameRate, Speedup: c.Speedup, Thresholds: c.Thresholds,
		URL: c.URL, Token: c.Token, TLS: certs.Files{CA: c.TLSCA, Cert: c.TLSCert, Key: c.TLSKey}, DryRun: c.DryRun, ShareObjects: c.ShareObjects,
		Name: c.Name, Validity: c.Validity, Relevance: c.RelevanceDistance, SilentAfter: c.SilentAfter, HTTP: c.HTTP, Metrics: c.Metrics, Out: os.Stdout, Log: log,
	}
	if c.Plot == "" {
		return sensor.Run(ctx, cfg)
	}
	if err := plot.CheckPath(c.Plot); err != nil {
		return fmt.Errorf("--plot: %w", err)
	}
	var site plot.Site
	cfg.OnStart, cfg.OnFrame = site.Start, site.Add
	err := sensor.Run(ctx, cfg)
	if site.Started() {
		if failed := site.Save(c.Plot); failed != nil {
			err = errors.Join(err, fmt.Errorf("--plot: %w", failed))
		}
	}
	return err
}
