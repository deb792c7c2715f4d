// Package obu is a vehicle's on-board unit. Told where the vehicle is, it
// subscribes to the tiles around and ahead of it, listens to its radio, and
// reports each hazard warning once, whichever link brings it first. It alerts
// the driver only to the hazards on the road ahead.
package obu

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/obu/internal/alert"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// ErrClosed means that the vehicle's Run has returned.
var ErrClosed = errors.New("the vehicle has stopped")

// Vehicle is an on-board unit. It is safe for concurrent use.
type Vehicle struct {
	config       Config
	counters     counters
	link         link.Link // nil without a radio
	session      *session  // nil without a broker
	station      *station.Station
	security     *security.Entity   // nil without a PKI
	stopWatching context.CancelFunc // the PKI's folder
	originator   *den.Originator
	started      time.Time
	done         chan struct{}
	telling      sync.Mutex // held while OnWarning runs

	mu       sync.Mutex
	running  bool
	fix      Fix
	odometer odometer
	tiles    tileHolder
	lingers  *time.Timer
	live     map[ActionID]Warning // as large as the station's receiving table
	alerts   alerts
	reported map[its.SequenceNumber]struct{}
	arrivals [8]arrival

	untold untoldObjects
}

// New checks a configuration and opens the radio, which Run closes.
func New(cfg Config) (_ *Vehicle, err error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	if cfg.StationID == 0 {
		cfg.StationID = 1 + rand.Uint32N(math.MaxUint32)
	}
	watching, stopWatching := context.WithCancel(context.Background())
	v := &Vehicle{
		stopWatching: stopWatching,
		config:       cfg, started: time.Now(), done: make(chan struct{}), fix: Lost(),
		live: map[ActionID]Warning{}, reported: map[its.SequenceNumber]struct{}{},
		tiles: tileHolder{cfg.Zoom, cfg.Margin, cfg.Lookahead, cfg.Linger, map[quadkey.Tile]time.Duration{}},
		// Nothing is kept across restarts, so a fixed start would meet the last run's events.
		originator: den.NewOriginator(its.StationId(cfg.StationID), its.SequenceNumber(rand.Uint32()), nil),
	}
	own := station.Config{Log: cfg.Log, ID: cfg.StationID, Type: cfg.StationType, OnWarning: v.warn, VehiclesNegate: cfg.VehiclesNegate}
	if v.untold.wake = make(chan struct{}, 1); cfg.OnObjects != nil {
		own.OnObjects = v.untold.add
	}
	defer func() {
		if err != nil {
			_ = v.release()
		}
	}()
	if cfg.Broker != "" {
		if v.session, err = newSession(cfg, &v.counters, v.tileChanged, v.receive); err != nil {
			return nil, err
		}
	}
	if v.hasUplink() {
		own.Uplink = v.uplink
	}
	own.CAMs = !cfg.NoCAMs && (cfg.Radio != "" || cfg.Modem != nil || v.hasUplink())
	v.security, err = security.Load(watching, security.Config{
		Dir: cfg.PKI.Dir, Policy: security.Policy(cfg.PKI.Policy), Signs: own.CAMs,
		MaxCAMAge: cfg.PKI.MaxCAMAge, MaxDENMAge: cfg.PKI.MaxDENMAge, Countries: cfg.PKI.Countries, Log: cfg.Log,
	})
	if err != nil {
		return nil, err
	}
	if v.session != nil {
		v.session.resignAfter = v.security.ResignAfter
	}
	own.Signer, own.Verifier, own.Strict = v.security.Signer(), v.security.Verifier(), v.security.Strict()
	if cfg.Modem != nil {
		v.link = modemLink{cfg.Modem}
	} else if cfg.Radio != "" {
		radio, err := link.Open(cfg.Radio, link.Options{Log: cfg.Log})
		if err != nil {
			return nil, err
		}
		v.link = radio
	}
	own.Link = v.link

	v.telling.Lock() // a warning may come at once, and its receiver may call the vehicle
	defer v.telling.Unlock()
	if v.station, err = station.New(own); err != nil {
		return nil, err
	}
	return v, nil
}

// release gives back what New has taken.
func (v *Vehicle) release() error {
	v.stopWatching()
	if v.link == nil {
		return nil
	}
	return v.link.Close()
}

func (v *Vehicle) hasUplink() bool { return v.session != nil && v.config.Token != "" }

// Run keeps the vehicle connected until ctx ends, and then closes it for good.
// It waits for a broker that is away, and fails only where the first login is
// refused. No callback runs after it has returned.
func (v *Vehicle) Run(ctx context.Context) (err error) {
	v.mu.Lock()
	again := v.running
	v.running = true
	v.mu.Unlock()
	if again {
		return errors.New("a vehicle runs only once")
	}
	defer v.tellObjects()()
	if v.session != nil {
		err = v.session.run(ctx)
	} else {
		<-ctx.Done()
	}
	v.station.Close()
	err = errors.Join(err, v.release())
	v.telling.Lock()
	v.mu.Lock()
	close(v.done)
	v.mu.Unlock()
	v.telling.Unlock()
	v.alerts.told.Wait()
	return err
}

// Move gives the vehicle its latest fix, and never waits for the network. A
// speed or heading that the fix lacks is worked out from the fixes before it.
// While the fix is lost, the vehicle keeps its tiles and alerts, and sends no CAM.
func (v *Vehicle) Move(fix Fix) {
	v.mu.Lock()
	fix = v.odometer.complete(fix)
	if v.fix = fix; fix.Valid {
		v.queueAlerts(v.alerts.table.Move(alert.Fix{Position: fix.Position, Speed: fix.Speed, Heading: fix.Heading}))
	}
	if v.session != nil && fix.Valid {
		wanted := v.tiles.wanted(fix)
		if int(wanted[0].Z) != v.config.Zoom && v.counters.add("zoom_lowered") == 1 {
			v.config.Log.Warn("the margin and look-ahead take too many tiles, so the zoom is lowered", "limit", maxWanted, "zoom", wanted[0].Z)
		}
		v.changeTiles(v.tiles.want(wanted, time.Since(v.started)))
	}
	v.mu.Unlock()
	v.station.Move(position.Fix(fix))
	v.tellAlerts()
}

// changeTiles subscribes to tiles, and lets go of those that have lingered. The caller holds mu.
func (v *Vehicle) changeTiles(taken []quadkey.Tile) {
	now := time.Since(v.started)
	released, next := v.tiles.release(now)
	v.session.change(step{taken, released, v.fix})
	switch {
	case next == whileWanted || isClosed(v.done):
	case v.lingers != nil:
		v.lingers.Reset(next - now)
	default:
		v.lingers = time.AfterFunc(next-now, func() {
			v.mu.Lock()
			defer v.mu.Unlock()
			v.changeTiles(nil)
		})
	}
}

func (v *Vehicle) tileChanged(change TileChange) {
	if v.config.OnTile != nil {
		v.config.OnTile(change)
	}
}

// Settle waits until the broker has confirmed the vehicle's tiles and its own
// DENMs. The live warnings of a new tile follow its confirmation closely.
func (v *Vehicle) Settle(ctx context.Context) error {
	if v.session == nil {
		return nil
	}
	v.session.mu.Lock()
	settled := v.session.settled
	v.session.mu.Unlock()
	select {
	case <-settled:
		return nil
	case <-v.done:
		return ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Connected reports whether the vehicle is logged in to its broker.
func (v *Vehicle) Connected() bool {
	if v.session == nil {
		return false
	}
	v.session.mu.Lock()
	defer v.session.mu.Unlock()
	return v.session.up
}

// StationID returns the id that the vehicle's messages carry.
func (v *Vehicle) StationID() uint32 { return v.config.StationID }

// Warnings returns the live warnings as seen from the latest fix, the nearest first.
func (v *Vehicle) Warnings() []Warning {
	v.mu.Lock()
	var warnings []Warning
	for _, w := range v.live {
		warnings = append(warnings, v.seen(w))
	}
	v.mu.Unlock()
	slices.SortFunc(warnings, func(a, b Warning) int { return cmp.Or(cmp.Compare(a.Distance, b.Distance), a.Time.Compare(b.Time)) })
	return warnings
}

// Counters returns what the vehicle has counted, by name, leaving out what is
// zero. The names of the MQTT link's counts begin with "mqtt_".
func (v *Vehicle) Counters() map[string]uint64 {
	all := v.station.Counters()
	for name, n := range v.security.Counters() {
		all["pki_"+name] = n
	}
	maps.DeleteFunc(all, func(_ string, n uint64) bool { return n == 0 })
	v.counters.mu.Lock()
	defer v.counters.mu.Unlock()
	for name, n := range v.counters.counts {
		all["mqtt_"+name] = n
	}
	return all
}

type counters struct {
	mu     sync.Mutex
	counts map[string]uint64
}

// add counts one more, and returns the sum.
func (c *counters) add(name string) uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.counts == nil {
		c.counts = map[string]uint64{}
	}
	c.counts[name]++
	return c.counts[name]
}
