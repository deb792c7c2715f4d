package apps

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/lab/traci"
	"github.com/tilecast/tilecast/internal/station/link"
)

// radioMetres is the range of every radio: a modest one, for a town.
const radioMetres = 300

// epoch is fixed because a station's timestamps are among its random inputs.
var epoch = time.Date(2026, time.January, 1, 12, 0, 0, 0, time.UTC)

// trial is one run of a scenario.
type trial struct {
	seed   int
	step   time.Duration
	routes string
	args   []string
	// equipped gives every vehicle a station. A baseline runs without.
	equipped bool
	loss     float64
}

// world keeps SUMO's vehicles and their stations in step, on one goroutine.
type world struct {
	trial
	sumo   *traci.Simulation
	clock  *clock.Virtual
	medium *link.Medium

	// vehicles are those on the road after the last step.
	vehicles []traci.Vehicle
	// join returns what a vehicle does with the messages that it hears.
	join     func(v traci.Vehicle) listener
	onBoard  map[string]*unit
	stations uint32
	roadside []*unit
	fault    error
}

func (s scenario) start(ctx context.Context, t trial) (*world, error) {
	sumo, err := traci.Start(ctx, traci.Config{
		File: s.path("run.sumocfg"), Step: t.step, Origin: origin, Start: epoch,
		Args: append([]string{"--seed", strconv.Itoa(t.seed), "--route-files", t.routes}, t.args...),
	})
	if err != nil {
		return nil, err
	}
	w := &world{trial: t, sumo: sumo, clock: clock.NewVirtual(epoch), onBoard: map[string]*unit{}}
	w.join = func(traci.Vehicle) listener { return listener{} }
	w.medium = link.NewMedium(link.MediumConfig{Clock: w.clock, Range: radioMetres, Loss: t.loss, Collisions: true, Seed: uint64(t.seed)})
	return w, nil
}

// now is the time since the start, also within a step.
func (w *world) now() time.Duration { return w.clock.Now().Sub(epoch) }

// advance lets a step pass on the air and then on the road. It reports false
// at the end of the scenario or after a fault, which close returns.
func (w *world) advance() bool {
	if w.fault != nil || w.sumo.Done() {
		return false
	}
	w.clock.Advance(w.step)
	var err error
	if w.vehicles, err = w.sumo.Step(); err != nil {
		w.fail(err)
	} else if w.equipped {
		w.moveStations()
	}
	return w.fault == nil
}

func (w *world) moveStations() {
	for _, v := range w.vehicles {
		if u := w.onBoard[v.ID]; u != nil {
			u.move(v.Fix)
		} else if u, err := w.newVehicleUnit(v, w.join(v)); err != nil {
			w.fail(err)
		} else {
			w.onBoard[v.ID] = u
		}
	}
	if len(w.onBoard) == len(w.vehicles) {
		return
	}
	present := make(map[string]bool, len(w.vehicles))
	for _, v := range w.vehicles {
		present[v.ID] = true
	}
	for _, id := range slices.Sorted(maps.Keys(w.onBoard)) { // in order, to be repeatable
		if !present[id] {
			w.onBoard[id].close()
			delete(w.onBoard, id)
		}
	}
}

func (w *world) fail(err error) { w.fault = errors.Join(w.fault, err) }

// close ends the run, and returns its frames and its fault.
func (w *world) close() (Frames, error) {
	w.sumo.Close()
	for _, u := range append(slices.Collect(maps.Values(w.onBoard)), w.roadside...) {
		u.close()
	}
	n := w.medium.Counters()
	return Frames{Sent: n["transmitted"], Received: n["received"], Missed: n["lost"] + n["collided"]}, w.fault
}

// Frames counts the traffic on the radio. One frame has many receivers.
type Frames struct {
	Sent     uint64 `json:"sent"`
	Received uint64 `json:"received"`
	Missed   uint64 `json:"missed"`
}

func (f *Frames) add(more Frames) {
	f.Sent, f.Received, f.Missed = f.Sent+more.Sent, f.Received+more.Received, f.Missed+more.Missed
}

func (f Frames) String() string {
	return fmt.Sprintf("%d frames sent, %d receptions, %d missed", f.Sent, f.Received, f.Missed)
}
