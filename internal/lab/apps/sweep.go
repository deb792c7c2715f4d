package apps

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// warmUp is not measured. It and the default duration are whole cycles of
	// every fixed plan.
	warmUp          = 80 * time.Second
	defaultDuration = 240 * time.Second
	maxDuration     = time.Hour
	maxVehicles     = 200
	topSpeed        = 75 / kmh
)

var defaultSweep = []int{15, 26, 37, 48, 59, 70}

// plan is a way to time the lights.
type plan int

const (
	managed    plan = iota // by the controller, from CAMs
	fixed                  // 40 s for each axis
	fixedShort             // 20 s for each: the controller's cycle without its counts
	actuated               // by SUMO, from induction loops
	plans
)

// The scenario's crossings, each with its neighbours clockwise from north.
var crossings = []struct {
	name string
	x, y float64
	arms [4]string
}{
	{"A", 300, 300, [4]string{"NA", "B", "SA", "W"}},
	{"B", 600, 300, [4]string{"NB", "E", "SB", "A"}},
}

// program writes a plan for SUMO, which runs all but the managed one itself.
func (p plan) program() string {
	kind, green := "static", fmt.Sprintf(`duration="%v"`, (cycle/2-amber).Seconds())
	switch p {
	case fixed:
		green = fmt.Sprintf(`duration="%v"`, (cycle - amber).Seconds())
	case actuated: // netconvert's default limits
		kind, green = "actuated", green+` minDur="5" maxDur="50"`
	}
	var b strings.Builder
	for _, c := range crossings {
		fmt.Fprintf(&b, `<tlLogic id="%s" type="%s" programID="plan">`, c.name, kind)
		for a := range greenFor {
			fmt.Fprintf(&b, `<phase %s state="%s"/><phase duration="%v" state="%s"/>`, green, greenFor[a], amber.Seconds(), amberFor[a])
		}
		b.WriteString("</tlLogic>\n")
	}
	return "<additional>\n" + b.String() + "</additional>\n"
}

// wander writes routes that outlast the run. At a crossing, half the vehicles
// go ahead and a quarter turn each way.
func wander(vehicles, seed int, length time.Duration) string {
	const edgeMetres = 250 // at least
	random := rand.New(rand.NewPCG(uint64(seed), uint64(vehicles)))
	var b strings.Builder
	fmt.Fprintf(&b, "<routes>\n<vType id=\"car\" maxSpeed=\"%.2f\"/>\n", topSpeed)
	for i := range vehicles {
		first := crossings[random.IntN(len(crossings))]
		from, to := first.name, first.arms[random.IntN(4)]
		if random.IntN(2) == 0 {
			from, to = to, from
		}
		var edges []string
		for range 2 + int(length.Seconds()*topSpeed/edgeMetres) {
			edges = append(edges, from+"-"+to)
			next := from
			for _, c := range crossings {
				if c.name == to {
					next = c.arms[(slices.Index(c.arms[:], from)+[]int{1, 2, 2, 3}[random.IntN(4)])%4]
				}
			}
			from, to = to, next
		}
		fmt.Fprintf(&b, `<vehicle id="%d" type="car" depart="0" departPos="random_free" departLane="best"><route edges="%s"/></vehicle>`+"\n",
			i, strings.Join(edges, " "))
	}
	return b.String() + "</routes>\n"
}

type signalsRun struct {
	speed         average
	earlySwitches int
	frames        Frames
}

func runSignals(ctx context.Context, s scenario, t trial, length time.Duration) (signalsRun, error) {
	var r signalsRun
	w, err := s.start(ctx, t)
	if err != nil {
		return r, err
	}
	var lights []*managedCrossing
	for _, c := range crossings {
		if t.equipped {
			at := geo.Shift(origin, c.x, c.y)
			lights = append(lights, &managedCrossing{name: c.name, at: at, roadside: w.addRoadsideUnit(at, listener{})})
		}
	}
	for w.now() < length && w.advance() {
		for _, light := range lights {
			light.update(w)
		}
		if w.now() > warmUp {
			for _, v := range w.vehicles {
				r.speed.add(v.Fix.Speed)
			}
		}
	}
	for _, light := range lights {
		r.earlySwitches += light.earlySwitches
	}
	r.frames, err = w.close()
	return r, err
}

// managedCrossing joins a controller to its roadside unit and its lights.
type managedCrossing struct {
	controller
	name     string
	at       geo.Position
	roadside *unit
	showing  string
}

func (c *managedCrossing) update(w *world) {
	var counts [2]int
	for _, other := range c.roadside.LDM.Stations(nil) {
		if a, ok := approach(c.at, other.Position, other.Heading); ok {
			counts[a]++
		}
	}
	if lights := c.lights(w.now(), counts); lights != c.showing {
		c.showing = lights
		w.sumo.SetSignals(c.name, lights)
	}
}

func measureSignals(ctx context.Context, s scenario, c Config) (Result, error) {
	sweep, duration := slices.Compact(slices.Sorted(slices.Values(c.Vehicles))), cmp.Or(c.Duration, defaultDuration)
	if len(sweep) == 0 {
		sweep = defaultSweep
	}
	if sweep[0] < 1 || sweep[len(sweep)-1] > maxVehicles {
		return nil, fmt.Errorf("the sweep is %v: want 1 to %d vehicles", sweep, maxVehicles)
	}
	if duration < time.Second || duration > maxDuration {
		return nil, fmt.Errorf("the duration is %v: want 1s to %v", duration, maxDuration)
	}
	var programs [plans]string
	for p := range plans {
		var err error
		if programs[p], err = s.write(fmt.Sprintf("plan-%d.xml", p), p.program()); err != nil {
			return nil, err
		}
	}

	// All plans of one size and seed get the same vehicles on the same routes.
	runs := make([][plans]signalsRun, len(sweep)*c.Seeds)
	err := c.inParallel(ctx, len(runs)*int(plans), func(ctx context.Context, i int) error {
		traffic, p := i/int(plans), plan(i)%plans
		seed := traffic%c.Seeds + 1
		routes, err := s.write(fmt.Sprintf("routes-%d.xml", i), wander(sweep[traffic/c.Seeds], seed, warmUp+duration))
		if err != nil {
			return err
		}
		runs[traffic][p], err = runSignals(ctx, s, trial{
			seed: seed, step: 200 * time.Millisecond, routes: routes, args: []string{"--additional-files", programs[p]},
			equipped: p == managed, loss: c.Loss,
		}, warmUp+duration)
		return err
	})
	if err != nil {
		return nil, err
	}
	result := &SignalsResult{Application: TrafficManager, Seeds: c.Seeds, Seconds: duration.Seconds()}
	for i, vehicles := range sweep {
		result.add(vehicles, runs[i*c.Seeds:][:c.Seeds])
	}
	return result, nil
}
