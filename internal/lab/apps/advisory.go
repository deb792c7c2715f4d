package apps

import (
	"context"
	"math"
	"time"

	"gonum.org/v1/plot/plotter"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/lab/traci"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	advisedKmh  = 25
	adviseEvery = time.Second
	// adviseFor is how long after the last CAM the roadside unit goes on.
	adviseFor = 5 * time.Second
	// resumeAfter is how long after the last DENM a vehicle obeys it.
	resumeAfter = 1500 * time.Millisecond

	zoneCentre, zoneRadius = 700.0, 150.0 // metres along the road
	braking                = 2.5          // m/s²
	carTopSpeed            = 20           // m/s, as in the scenario
)

// advisor is the roadside half: it sends the limit while it hears vehicles.
type advisor struct {
	clock   clock.Clock
	send    func()
	sending bool
	lastCAM time.Time
}

func (a *advisor) hearVehicle() {
	if a.lastCAM = a.clock.Now(); !a.sending {
		a.sending = true
		a.clock.AfterFunc(0, a.tick)
	}
}

func (a *advisor) tick() {
	if a.sending = a.clock.Now().Sub(a.lastCAM) < adviseFor; a.sending {
		a.send()
		a.clock.AfterFunc(adviseEvery, a.tick)
	}
}

// advisedCar is the vehicle's half. GeoNetworking hands it the DENM only while
// it is in the zone.
type advisedCar struct {
	heard, obeyed float64 // limits in m/s; 0 is none
	lastDENM      time.Duration
}

// limit returns the limit to keep from now on, and whether that is a change.
func (c *advisedCar) limit(now time.Duration) (limit float64, changed bool) {
	if now-c.lastDENM >= resumeAfter {
		c.heard = 0
	}
	changed, c.obeyed = c.heard != c.obeyed, c.heard
	return c.obeyed, changed
}

// Broadcast is one stretch of time in which the roadside unit sent its limit,
// in seconds from the start.
type Broadcast struct {
	FirstDENM float64 `json:"firstDenm"`
	LastCAM   float64 `json:"lastCam"`
	LastDENM  float64 `json:"lastDenm"`
	DENMs     int     `json:"denms"`
}

type advisoryRun struct {
	inZone, withinLimit average
	broadcasts          []Broadcast
	slowed              map[string]bool
	resumeDelays        []float64
	frames              Frames
	// Each vehicle's speed over its place, and its place over time.
	speeds, places map[string]plotter.XYs
}

func runAdvisory(ctx context.Context, s scenario, t trial) (advisoryRun, error) {
	r := advisoryRun{slowed: map[string]bool{}, speeds: map[string]plotter.XYs{}, places: map[string]plotter.XYs{}}
	w, err := s.start(ctx, t)
	if err != nil {
		return r, err
	}
	cars := map[string]*advisedCar{}
	w.join = func(v traci.Vehicle) listener {
		car := new(advisedCar)
		cars[v.ID] = car
		return listener{speedLimit: func(limit float64) { car.heard, car.lastDENM = limit, w.now() }}
	}
	if t.equipped {
		r.placeAdvisor(w)
	}
	for w.advance() {
		for _, v := range w.vehicles {
			r.observe(w.now(), v)
			car := cars[v.ID]
			if car == nil {
				continue
			}
			if limit, changed := car.limit(w.now()); limit > 0 {
				w.sumo.SetMaxSpeed(v.ID, max(limit, v.Fix.Speed-braking*w.step.Seconds()))
				r.slowed[v.ID] = true
			} else if changed {
				w.sumo.SetMaxSpeed(v.ID, carTopSpeed)
				r.resumeDelays = append(r.resumeDelays, (w.now() - car.lastDENM).Seconds())
			}
		}
	}
	r.frames, err = w.close()
	return r, err
}

func (r *advisoryRun) placeAdvisor(w *world) {
	zone := geo.NewCircle(geo.Shift(origin, zoneCentre, 0), zoneRadius)
	a := &advisor{clock: w.clock}
	roadside := w.addRoadsideUnit(zone.Center, listener{vehicle: func(ldm.Station) {
		if !a.sending {
			r.broadcasts = append(r.broadcasts, Broadcast{FirstDENM: round(w.now().Seconds())})
		}
		r.broadcasts[len(r.broadcasts)-1].LastCAM = round(w.now().Seconds())
		a.hearVehicle()
	}})
	send := w.speedLimitSender(roadside, zone, advisedKmh)
	a.send = func() {
		w.fail(send())
		b := &r.broadcasts[len(r.broadcasts)-1]
		b.LastDENM, b.DENMs = round(w.now().Seconds()), b.DENMs+1
	}
}

func (r *advisoryRun) observe(now time.Duration, v traci.Vehicle) {
	if math.Abs(v.X-zoneCentre) <= zoneRadius {
		r.inZone.add(v.Fix.Speed)
		if v.Fix.Speed*kmh <= advisedKmh+0.01 {
			r.withinLimit.add(1)
		} else {
			r.withinLimit.add(0)
		}
	}
	if now%(500*time.Millisecond) == 0 {
		r.speeds[v.ID] = append(r.speeds[v.ID], plotter.XY{X: v.X, Y: v.Fix.Speed * kmh})
		r.places[v.ID] = append(r.places[v.ID], plotter.XY{X: now.Seconds(), Y: v.X})
	}
}
