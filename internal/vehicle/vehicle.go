// Package vehicle runs one vehicle from a source of positions, and writes down
// what it hears.
package vehicle

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/position/obd"
	"github.com/tilecast/tilecast/internal/position/serialport"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
)

// brokerTimeout is how long a recorded track waits for the broker, before its
// first fix and after its last.
const brokerTimeout = 30 * time.Second

// withdrawTimeout is how long a vehicle that stops waits for a broker that is restarting to take its cancellation.
const withdrawTimeout = 10 * time.Second

// Config says where a vehicle's positions come from, and where its warnings go.
type Config struct {
	Vehicle obu.Config
	// One of At, Track (a file or a receiver's port) and GPSD is the source.
	At          *geo.Position
	Track, GPSD string
	// OBD is the port of an ELM327 adapter, whose speed replaces the source's.
	OBD string
	// Speedup plays a recorded track faster, and shortens the linger to match.
	Speedup float64
	// Drain is how long to listen on after a track's last tile is confirmed.
	Drain time.Duration
	// Report, if set, is raised at the first fix, and cancelled at the end.
	Report *obu.Hazard
	// Trace is a CSV file to write. Name is the vehicle's in it, by default that
	// of the track's file or the station id.
	Trace, Name string
	// Out gets a line of JSON for each warning or, with Alerts, for each change of an alert.
	Out    io.Writer
	Alerts bool
	// Objects adds a line each time that there is news of a perceived object.
	Objects bool
}

// Run drives until a recorded track is over or ctx ends.
func Run(ctx context.Context, cfg Config) (err error) {
	if cfg.Vehicle.Log == nil {
		cfg.Vehicle.Log = slog.New(slog.DiscardHandler)
	}
	source, err := cfg.source()
	if err != nil {
		return err
	}
	if cfg.recorded() {
		cfg.Vehicle.Linger = time.Duration(float64(cfg.Vehicle.Linger) / cfg.Speedup)
		cfg.Name = cmp.Or(cfg.Name, strings.TrimSuffix(filepath.Base(strings.TrimPrefix(cfg.Track, "-")), filepath.Ext(cfg.Track)))
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	d := &driver{Config: cfg}
	cfg.Vehicle.OnTile = func(change obu.TileChange) { d.trace.Tile(d.Name, change) }
	var writing sync.Mutex
	write := func(line any) {
		writing.Lock()
		defer writing.Unlock()
		if err := json.NewEncoder(cfg.Out).Encode(line); err != nil {
			d.unwritten.Store(&err)
			fail(err)
		}
	}
	cfg.Vehicle.OnWarning = func(w obu.Warning) {
		if d.trace.Warning(d.Name, w); !cfg.Alerts {
			write(w)
		}
	}
	if cfg.Alerts {
		cfg.Vehicle.OnAlert = func(a obu.Alert) { write(a) }
	}
	if cfg.Objects {
		cfg.Vehicle.OnObjects = func(objects []obu.Object) {
			for _, o := range objects {
				write(o)
			}
		}
	}
	if d.vehicle, err = obu.New(cfg.Vehicle); err != nil {
		return err
	}
	if d.Name == "" || d.Name == "." {
		d.Name = strconv.FormatUint(uint64(d.vehicle.StationID()), 10)
	}
	if d.trace, err = CreateTrace(cfg.Trace, cfg.Track); err != nil {
		return err
	}

	// The vehicle outlives ctx, so that it can take its report back.
	alive, stop := context.WithCancel(context.WithoutCancel(ctx))
	var group errgroup.Group
	group.Go(func() error {
		defer fail(nil)
		return d.vehicle.Run(alive)
	})
	err = d.follow(ctx, source)
	d.withdraw(alive)
	stop()
	err = errors.Join(group.Wait(), err, d.trace.Close())
	if unwritten := d.unwritten.Load(); unwritten != nil {
		err = errors.Join(err, fmt.Errorf("writing a warning: %w", *unwritten))
	}
	cfg.Vehicle.Log.Info("stopped", "counters", d.vehicle.Counters())
	return err
}

func (cfg Config) recorded() bool { return cfg.Track != "" && !serialport.IsAddress(cfg.Track) }

func (cfg Config) source() (source position.Source, err error) {
	options := position.Options{Log: cfg.Vehicle.Log, Speedup: cfg.Speedup}
	switch at, track, gpsd := cfg.At != nil, cfg.Track != "", cfg.GPSD != ""; {
	case !(cfg.Speedup > 0 && cfg.Speedup <= 1e9):
		return nil, fmt.Errorf("--speedup is %v: want a factor above 0", cfg.Speedup)
	case at && !track && !gpsd:
		source, err = standing(*cfg.At), cfg.At.Validate()
	case gpsd && !at && !track:
		source, err = position.GPSD(cfg.GPSD, options)
	case !track || at || gpsd:
		return nil, errors.New("the vehicle needs exactly one of --at LAT,LON, --track FILE and --gpsd HOST:PORT")
	case cfg.recorded():
		var fixes []position.Fix
		fixes, err = position.LoadTrack(cfg.Track)
		position.DeriveMotion(fixes) // from the recorded times, which a speed-up would distort
		source = position.Play(fixes, options)
	default:
		source, err = position.Open(cfg.Track, options)
	}
	if err != nil || cfg.OBD == "" {
		return source, err
	}
	adapter, err := obd.New(cfg.OBD, nil, cfg.Vehicle.Log)
	if err != nil {
		return nil, fmt.Errorf("--obd: %w", err)
	}
	return position.WithSpeed(source, adapter.Run), nil
}

// standing repeats one position, as a receiver in a parked car does.
func standing(at geo.Position) position.Source {
	return func(ctx context.Context, push func(position.Fix)) error {
		for ok := true; ok; ok = clock.Sleep(ctx, 500*time.Millisecond) {
			fix := position.At(time.Now(), at)
			fix.Speed = 0
			push(fix)
		}
		return nil
	}
}

type driver struct {
	Config
	vehicle   *obu.Vehicle
	trace     *Trace
	reported  *obu.ActionID
	unwritten atomic.Pointer[error]
}

// follow feeds the vehicle until the source or ctx ends.
func (d *driver) follow(ctx context.Context, source position.Source) error {
	// A recording can wait for the broker, and would lose warnings if it did not.
	if d.recorded() {
		if err := d.settle(ctx); err != nil {
			return err
		}
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var refused error
	err := source(ctx, func(fix position.Fix) {
		d.vehicle.Move(obu.Fix(fix))
		if d.Report != nil && d.reported == nil && fix.Valid && refused == nil {
			var id obu.ActionID
			if id, refused = d.vehicle.Report(*d.Report); refused != nil {
				stop()
			} else {
				d.reported = &id
			}
		}
	})
	if refused != nil {
		return fmt.Errorf("--report: %w", refused)
	}
	if err == nil {
		err = d.settle(ctx)
	}
	if err == nil {
		clock.Sleep(ctx, d.Drain)
	}
	return err
}

// settle waits for the broker to confirm the tiles. The end of ctx is no error.
func (d *driver) settle(ctx context.Context) error {
	limit := brokerTimeout
	if d.Vehicle.Radio != "" {
		limit = time.Second // the radio works without it
	}
	waiting, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if d.vehicle.Settle(waiting) != nil && ctx.Err() == nil && d.Vehicle.Radio == "" {
		return fmt.Errorf("--broker has not confirmed the vehicle's tiles in %v; the log has the cause", limit)
	}
	return nil
}

// withdraw cancels the vehicle's own report, and gives that a moment to get out.
func (d *driver) withdraw(ctx context.Context) {
	if d.reported == nil {
		return
	}
	if err := d.vehicle.Cancel(*d.reported); err != nil {
		d.Vehicle.Log.Info("the report is not cancelled", "reason", err)
		return
	}
	ctx, cancel := context.WithTimeout(ctx, withdrawTimeout)
	defer cancel()
	if d.Vehicle.Radio != "" {
		clock.Sleep(ctx, 1200*time.Millisecond) // for one repetition
	}
	if d.vehicle.Settle(ctx) != nil {
		d.Vehicle.Log.Warn("the broker has not taken the cancellation; the report stands until it expires")
	}
}
