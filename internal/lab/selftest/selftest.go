// Package selftest tries a running edge from outside, as a sensor and a vehicle.
package selftest

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/dissect"
	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// validity, in seconds, ends the hazard soon if the test dies before it cancels.
const validity = 30

// Config says which edge to try, and where.
type Config struct {
	// URL is the V2X app's, and Token a sensor's or an operator's.
	URL, Token string
	// Broker is subscribed to anonymously, as by a vehicle, unless ServicePassword is set.
	Broker, ServicePassword string
	TLS                     certs.Files
	At                      geo.Position
	Zoom                    int
	Log                     *slog.Logger
}

type trial struct {
	Config
	heard chan its.ManagementContainer
}

// Run waits for the edge to be ready, posts a hazard, and cancels it. It returns
// how long the warning took, or why it or its cancellation did not arrive before ctx ended.
func Run(ctx context.Context, cfg Config) (time.Duration, error) {
	if cfg.Zoom < 1 || cfg.Zoom > quadkey.MaxZoom {
		return 0, fmt.Errorf("--zoom: %d is outside 1 to %d", cfg.Zoom, quadkey.MaxZoom)
	}
	secure, err := cfg.TLS.Client(cfg.Log)
	if err != nil {
		return 0, err
	}
	edge, err := client.New(client.Config{URL: cfg.URL, Token: cfg.Token, TLS: secure(), RetryFor: client.NoRetries})
	if err != nil {
		return 0, fmt.Errorf("--url %q: %w", cfg.URL, err)
	}
	defer edge.Close()
	t := &trial{cfg, make(chan its.ManagementContainer, 1024)}
	filter := quadkey.At(cfg.At, cfg.Zoom).Topic() + "/#"
	vehicle, err := bus.New(bus.Config{
		URL: cfg.Broker, Password: cfg.ServicePassword, TLS: cfg.TLS, Name: "check", Log: cfg.Log,
		Topics: map[string]func([]byte){filter: t.hear},
	})
	if err != nil {
		return 0, err
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	running.Go(func() { vehicle.Run(ctx) })

	if err := retry(ctx, func() error { return cmp.Or(edge.Ready(ctx), vehicle.Err()) }); err != nil {
		return 0, fmt.Errorf("the edge is not ready: %w", err)
	}
	id := "check-" + strings.ToLower(rand.Text()[:8])
	began := time.Now()
	event, err := edge.Report(ctx, client.Report{
		ID: id, Latitude: cfg.At.Latitude, Longitude: cfg.At.Longitude,
		Cause: "stationaryVehicle", RelevanceDistance: new(geo.LessThan50m), Validity: validity,
	})
	if err != nil {
		return 0, err
	}
	if !t.await(ctx, event.ActionID, false) {
		return 0, fmt.Errorf("the hazard was accepted, but no warning came on %s: is --broker the edge's, and --zoom its zoom?", filter)
	}
	took := time.Since(began)
	if _, err := edge.Cancel(ctx, id); err != nil {
		return 0, err
	}
	if !t.await(ctx, event.ActionID, true) {
		return 0, fmt.Errorf("the warning came on %s, but its cancellation did not", filter)
	}
	return took, nil
}

// retry returns the last failure that was not ctx's own end.
func retry(ctx context.Context, try func() error) error {
	for last := try(); last != nil; {
		if !clock.Sleep(ctx, 50*time.Millisecond) {
			return last
		}
		if err := try(); err == nil || ctx.Err() == nil {
			last = err
		}
	}
	return nil
}

func (t *trial) hear(packet []byte) {
	var m its.DENM
	if d := dissect.Packet(packet, nil); d.Error != "" || m.UnmarshalJER(d.Message) != nil {
		t.Log.Warn("a message on the tile is no DENM", "type", d.Type, "error", d.Error)
		return
	}
	select {
	case t.heard <- m.Denm.Management:
	default:
		t.Log.Warn("too many other warnings on the tile; one is ignored")
	}
}

func (t *trial) await(ctx context.Context, want client.ActionID, terminated bool) bool {
	for {
		select {
		case <-ctx.Done():
			return false
		case m := <-t.heard:
			if uint32(m.ActionId.OriginatingStationId) == want.StationID && uint16(m.ActionId.SequenceNumber) == want.SequenceNumber && m.Termination.Present == terminated {
				return true
			}
		}
	}
}
