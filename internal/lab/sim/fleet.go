package sim

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
)

// vehicle is one member of the fleet.
type vehicle struct {
	name    string
	unit    *obu.Vehicle
	antenna *antenna
	stop    context.CancelFunc
	seen    int       // the last step that had it
	gone    bool      // from the run
	left    time.Time // under the judge's lock
}

// located is a vehicle as it was at the last step.
type located struct {
	vehicle *vehicle
	at      geo.Position
	heading float64
	// slack is how deep in an area it must be to be owed a warning, in metres.
	slack float64
}

// fleet runs an on-board unit for each vehicle of the movement. Only located is
// safe for concurrent use.
type fleet struct {
	*run
	air      *air
	log      *slog.Logger
	vehicles map[string]*vehicle
	steps    int
	joined   int
	firstID  uint32
	latest   atomic.Pointer[[]located]

	running sync.WaitGroup
	failed  context.Context // ends with the first error of a vehicle
	fail    context.CancelCauseFunc

	subscriptions atomic.Int64
	mu            sync.Mutex
	counters      map[string]uint64
}

func newFleet(r *run) (f *fleet, err error) {
	f = &fleet{
		run: r, vehicles: map[string]*vehicle{}, counters: map[string]uint64{},
		log:     slog.New(sparing{r.Log.Handler(), rate.NewLimiter(1, 5)}),
		firstID: 1000 * (1000 + rand.Uint32N(1e6)), // not seeded: two runs may share an edge
	}
	f.latest.Store(new([]located))
	f.failed, f.fail = context.WithCancelCause(context.Background())
	if r.Vehicle.Radio != "" {
		f.air, err = openAir(r.Vehicle.Radio, r.Log)
	}
	return f, err
}

func (f *fleet) located() []located { return *f.latest.Load() }

// move takes the fleet to the next step.
func (f *fleet) move(places []place) error {
	f.steps++
	now, next, fixes := time.Now(), make([]located, 0, len(places)), make([]obu.Fix, 0, len(places))
	for _, p := range places {
		fix := obu.Fix(p.fix)
		fix.Time = now
		v := f.vehicles[p.name]
		if v == nil {
			var err error
			if v, err = f.join(p.name, fix); err != nil {
				return err
			}
		}
		v.seen = f.steps
		l := located{vehicle: v, at: fix.Position}
		if !math.IsNaN(fix.Heading) {
			l.heading = fix.Heading
		}
		if f.Vehicle.Broker == "" && fix.Speed > 0 {
			// The radio repeats a warning each second, to those who are inside just then.
			l.slack = 1.5 * fix.Speed * f.Speedup
		}
		next, fixes = append(next, l), append(fixes, fix)
	}
	for name, v := range f.vehicles {
		if v.seen != f.steps {
			f.judge.left(v, now)
			v.gone = true
			v.stop()
			delete(f.vehicles, name)
		}
	}
	f.alerts.observe(next)
	for i, l := range next {
		if l.vehicle.antenna != nil {
			l.vehicle.antenna.move(l.at)
		}
		l.vehicle.unit.Move(fixes[i])
	}
	f.latest.Store(&next)
	return context.Cause(f.failed)
}

func (f *fleet) join(name string, first obu.Fix) (v *vehicle, err error) {
	f.joined++
	v = &vehicle{name: name}
	cfg := f.Vehicle
	cfg.StationID, cfg.Log = f.firstID+uint32(f.joined), f.log.With("vehicle", name)
	cfg.Linger = time.Duration(float64(cfg.Linger) / f.Speedup)
	cfg.OnWarning = func(w obu.Warning) {
		f.judge.heard(v, w)
		f.trace.Warning(name, w)
		if w.Status == obu.StatusNew && w.Fix.Valid {
			f.drawing.warned(w.Fix.Position)
		}
	}
	cfg.OnAlert = func(a obu.Alert) { f.alerts.heard(v, a) }
	cfg.OnTile = func(change obu.TileChange) {
		f.trace.Tile(name, change)
		if change.Subscribed {
			initial := change.Fix.Time.Equal(first.Time)
			if f.drawing.subscribed(change.Tile, change.Fix.Position, initial); !initial {
				f.subscriptions.Add(1)
			}
		}
	}
	if f.air != nil {
		v.antenna = f.air.attach(first.Position)
		cfg.Radio, cfg.Modem = "", v.antenna
	}
	if v.unit, err = obu.New(cfg); err != nil {
		return nil, err
	}
	var ctx context.Context
	ctx, v.stop = context.WithCancel(context.Background())
	f.vehicles[name] = v
	v.unit.Move(first) // before it can subscribe, or send
	f.running.Go(func() {
		if err := v.unit.Run(ctx); err != nil {
			f.fail(fmt.Errorf("vehicle %s: %w", name, err))
		}
		if v.antenna != nil {
			v.antenna.detach()
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		for counter, n := range v.unit.Counters() {
			f.counters[counter] += n
		}
	})
	return v, nil
}

// settle waits until the broker has confirmed the tiles of every vehicle.
func (f *fleet) settle(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	defer context.AfterFunc(f.failed, cancel)()
	for name, v := range f.vehicles {
		if v.unit.Settle(ctx) != nil {
			if f.failed.Err() != nil {
				return context.Cause(f.failed)
			}
			return fmt.Errorf("vehicle %s has not subscribed after %v: check --broker, and the limit on open files", name, connectTimeout)
		}
	}
	return nil
}

// close stops every vehicle, and adds the fleet's figures to a result.
func (f *fleet) close(result *Result) {
	for _, v := range f.vehicles {
		v.stop()
	}
	f.running.Wait()
	f.fail(nil)
	if f.air != nil {
		f.air.close(f.counters)
	}
	result.Vehicles, result.Subscriptions, result.Counters = f.joined, int(f.subscriptions.Load()), f.counters
}

// sparing passes on a sample of the vehicles' warnings and errors, since
// thousands of them meet each fault at once. Their counters have the totals.
type sparing struct {
	slog.Handler
	allowance *rate.Limiter
}

func (h sparing) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.Handler.Enabled(ctx, level) && h.allowance.Allow()
}

func (h sparing) WithAttrs(attrs []slog.Attr) slog.Handler {
	return sparing{h.Handler.WithAttrs(attrs), h.allowance}
}

func (h sparing) WithGroup(name string) slog.Handler {
	return sparing{h.Handler.WithGroup(name), h.allowance}
}
