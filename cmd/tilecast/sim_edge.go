package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"

	"github.com/tilecast/tilecast/internal/lab/sim"
	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/services/v2xapp"
)

const anyPort = "127.0.0.1:0"

// ownEdge is an edge that lasts for one simulation, with its data in a temporary folder.
type ownEdge struct {
	http, mqtt string
	app        v2xapp.Config
	// roads names a map. Without one, the route "town" has its own.
	roads string
	// The links that the vehicles get.
	viaMQTT, viaRadio, uplink bool
}

// serve runs the edge, points cfg at it and calls use, with a context that
// also ends if the edge fails. The edge itself outlives ctx until use returns.
func (o ownEdge) serve(ctx context.Context, cfg sim.Config, use func(context.Context, sim.Config) error) error {
	dir, err := os.MkdirTemp("", "tilecast-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	own, err := o.config(dir, &cfg)
	if err != nil {
		return err
	}
	listening := make(chan struct{})
	own.Listening = func(http, mqtt net.Addr) {
		if cfg.Edge = "http://" + http.String(); o.viaMQTT {
			cfg.Vehicle.Broker = "mqtt://" + mqtt.String()
		}
		close(listening)
	}
	alive, stop := context.WithCancel(context.WithoutCancel(ctx))
	ctx, failed := context.WithCancel(ctx)
	ended := make(chan error, 1)
	go func() {
		defer failed()
		ended <- edge.Run(alive, own)
	}()
	select {
	case <-listening:
		err = use(ctx, cfg)
	case <-ctx.Done():
	}
	stop()
	return errors.Join(<-ended, err)
}

func (o ownEdge) config(dir string, cfg *sim.Config) (own edge.Config, err error) {
	values := settings.Defaults()
	values.Zoom = cfg.Vehicle.Zoom
	own = edge.Config{HTTP: o.http, MQTT: o.mqtt, Data: dir, App: o.app, Log: slog.New(quiet{cfg.Log.Handler()})}
	if own.Roads = o.roads; o.roads == "" && cfg.Route == "town" {
		own.Roads = filepath.Join(dir, "town.osm")
		if err := os.WriteFile(own.Roads, sketch.Town(cfg.Center).XML(), 0o600); err != nil {
			return own, err
		}
	}
	own.Stack.Position = &cfg.Center
	own.Stack.PKI.Dir, own.Stack.PKI.Policy = cfg.Vehicle.PKI.Dir, security.Policy(cfg.Vehicle.PKI.Policy)
	if own.Settings, err = settings.New(values); err != nil {
		return own, err
	}
	if cfg.Vehicle.Token = ""; o.uplink {
		// Vehicles' tokens would make the map and REST ask for tokens too.
		own.ServicePassword = rand.Text()
		cfg.Vehicle.User, cfg.Vehicle.Token = topic.ServiceUser, own.ServicePassword
	}
	if o.viaRadio {
		var ends [2]net.Addr
		for i := range ends {
			socket, err := net.ListenPacket("udp", anyPort)
			if err != nil {
				return own, err
			}
			defer socket.Close()
			ends[i] = socket.LocalAddr()
		}
		own.Stack.Radio = fmt.Sprintf("udp://%v?listen=%v", ends[0], ends[1])
		cfg.Vehicle.Radio = fmt.Sprintf("udp://%v?listen=%v", ends[1], ends[0])
	}
	return own, nil
}

// quiet leaves out an edge's routine log, unless the level is debug.
type quiet struct{ slog.Handler }

func (q quiet) Enabled(ctx context.Context, level slog.Level) bool {
	return q.Handler.Enabled(ctx, slog.LevelDebug) || level >= slog.LevelWarn && q.Handler.Enabled(ctx, level)
}

func (q quiet) WithAttrs(attrs []slog.Attr) slog.Handler { return quiet{q.Handler.WithAttrs(attrs)} }

func (q quiet) WithGroup(name string) slog.Handler { return quiet{q.Handler.WithGroup(name)} }
