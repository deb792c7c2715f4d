// Package traci runs a traffic simulation in SUMO, step by step, through its
// TraCI protocol, and gives every vehicle's fix at each step.
package traci

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"time"

	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/pkg/geo"
)

// oldestAPI is TraCI's version in SUMO 1.0, since when times are in seconds.
const oldestAPI = 18

// Config says what to simulate.
type Config struct {
	// File is a .sumocfg.
	File string
	// Step is the length of a step. Zero keeps the file's.
	Step time.Duration
	// Origin is where the point 0,0 lies, if the network has no projection.
	Origin geo.Position
	// Start is the time of the fixes at the simulation's second 0.
	Start time.Time
	// Args are further options for sumo, such as --seed.
	Args []string
}

// Vehicle is the state of one vehicle after a step.
type Vehicle struct {
	ID string
	// Class is SUMO's vehicle class, such as "passenger" or "emergency".
	Class string
	// X and Y are the front bumper's place in the network, in metres.
	X, Y float64
	// Fix is not valid while SUMO moves a stuck vehicle ahead of a jam.
	Fix position.Fix
}

// Simulation is a running SUMO. It is for one goroutine.
type Simulation struct {
	ctx     context.Context
	config  Config
	sumo    *process
	queued  request
	buffer  bytes.Buffer
	stopped bool

	projected bool
	gridNorth float64 // the true bearing of the network's y axis
	end       float64 // in seconds; negative if there is none
	step      time.Duration
	stepped   bool
	state     state
}

// Run simulates until the last vehicle has arrived or the file's end time has
// come, as fast as each takes the steps: each sets the pace. The vehicles are
// valid until it returns, and an error from it ends the run.
func Run(ctx context.Context, c Config, each func(elapsed time.Duration, vehicles []Vehicle) error) error {
	s, err := Start(ctx, c)
	if err != nil {
		return err
	}
	defer s.Close()
	for !s.Done() {
		vehicles, err := s.Step()
		if err != nil {
			return err
		}
		if err := each(s.Elapsed(), vehicles); err != nil {
			return err
		}
	}
	return nil
}

// Start starts sumo, which runs until Close or the end of ctx.
func Start(ctx context.Context, c Config) (*Simulation, error) {
	if _, err := os.Stat(c.File); err != nil {
		return nil, err
	}
	args := append([]string{"--configuration-file", c.File, "--no-step-log", "--xml-validation.routes", "never"}, c.Args...)
	if c.Step != 0 {
		args = append(args, "--step-length", strconv.FormatFloat(c.Step.Seconds(), 'f', -1, 64))
	}
	sumo, err := launch(ctx, args)
	if err != nil {
		return nil, err
	}
	s := &Simulation{ctx: ctx, config: c, sumo: sumo}
	if err := s.greet(); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// greet learns the version, the step, the end and the projection.
func (s *Simulation) greet() error {
	s.queued.add(cmdVersion, nil)
	r := s.exchange().status(cmdVersion).command().expect("command", cmdVersion)
	if api, name := r.integer(), r.text(); r.err != nil {
		return r.err
	} else if api < oldestAPI {
		return fmt.Errorf("%s is too old: SUMO 1.0 or later is needed", name)
	}

	s.queued.add(cmdGetSimulation, variable(varStepLength, ""))
	s.queued.add(cmdGetSimulation, variable(varBoundary, ""))
	s.subscribe(cmdSubscribeSim, "", simulationVariables)
	r = s.exchange()
	s.step = seconds(r.value(cmdGetSimulation, varStepLength).typed(typeDouble).double())
	r.value(cmdGetSimulation, varBoundary).typed(typePolygon).expect("corner count", 2)
	left, bottom, right, top := r.double(), r.double(), r.double(), r.double()
	s.state.readResult(r.status(cmdSubscribeSim))
	if r.err != nil {
		return r.err
	}

	// Without a projection SUMO hands metres back as if they were degrees.
	const probe = 100
	x, y := (left+right)/2, (bottom+top)/2
	s.convert(x, y)
	s.convert(x, y+probe)
	r = s.exchange()
	centre, north := r.converted(), r.converted()
	if r.err != nil {
		return r.err
	}
	if s.projected = math.Abs(north.Latitude-centre.Latitude) < 1; s.projected {
		s.gridNorth = geo.Bearing(centre, north)
	} else if s.config.Origin == (geo.Position{}) {
		return fmt.Errorf("%s: the network has no projection, so it needs an origin on the map", s.config.File)
	}

	s.queued.add(cmdGetSimulation, variable(varEnd, ""))
	r = s.exchange()
	if s.end = r.value(cmdGetSimulation, varEnd).typed(typeDouble).double(); r.err != nil {
		s.end = -1 // Older versions do not tell.
	}
	return nil
}

// StepLength returns the time that each step simulates.
func (s *Simulation) StepLength() time.Duration { return s.step }

// Elapsed returns the simulation's time.
func (s *Simulation) Elapsed() time.Duration { return seconds(s.state.time) }

// Done reports whether the last vehicle has arrived or the end time has come.
func (s *Simulation) Done() bool {
	return s.stepped && s.state.expected == 0 || s.end >= 0 && s.state.time >= s.end
}

// Step carries out the orders given since the last step, simulates one more,
// and returns the vehicles on the road, which are valid until the next.
func (s *Simulation) Step() ([]Vehicle, error) {
	orders := s.queued.ids
	s.queued.add(cmdStep, content{}.double(0))
	r := s.exchange()
	for _, id := range orders {
		r.status(id)
	}
	s.state.readStep(r)
	if r.err != nil {
		return nil, r.err
	}
	if err := errors.Join(s.followNewVehicles(), s.locate()); err != nil {
		return nil, err
	}
	return s.state.vehicles, nil
}

func (s *Simulation) followNewVehicles() error {
	ids := s.state.departed
	if !s.stepped { // A saved state starts with vehicles that never depart.
		s.stepped = true
		s.queued.add(cmdGetVehicle, variable(varIDList, ""))
		r := s.exchange()
		if ids = r.value(cmdGetVehicle, varIDList).texts(); r.err != nil {
			return r.err
		}
	}
	if len(ids) == 0 {
		return nil
	}
	for _, id := range ids {
		s.subscribe(cmdSubscribeVehicle, id, vehicleVariables)
	}
	r := s.exchange()
	for range ids {
		s.state.readResult(r.status(cmdSubscribeVehicle))
	}
	return r.err
}

// locate puts the vehicles on the map. SUMO alone knows the projection, and
// converts them all in one exchange.
func (s *Simulation) locate() error {
	r := new(reply)
	if s.projected {
		for _, v := range s.state.vehicles {
			if v.Fix.Valid {
				s.convert(v.X, v.Y)
			}
		}
		if len(s.queued.ids) > 0 {
			r = s.exchange()
		}
	}
	now := s.config.Start.Add(s.Elapsed())
	for i := range s.state.vehicles {
		v := &s.state.vehicles[i]
		switch v.Fix.Time = now; {
		case !v.Fix.Valid:
		case s.projected:
			v.Fix.Position, v.Fix.Heading = r.converted(), math.Mod(v.Fix.Heading+s.gridNorth, 360)
		default:
			v.Fix.Position = geo.Shift(s.config.Origin, v.X, v.Y)
		}
	}
	return r.err
}

// SetMaxSpeed limits a vehicle to a speed in metres a second, from the next
// step on. One that is faster brakes as in an emergency.
func (s *Simulation) SetMaxSpeed(vehicle string, speed float64) {
	s.queued.add(cmdSetVehicle, variable(varMaxSpeed, vehicle).byte(typeDouble).double(speed))
}

// ChangeLane makes a vehicle move to a lane (0 is the rightmost) when there is
// room, and keep to it until d has passed.
func (s *Simulation) ChangeLane(vehicle string, lane uint8, d time.Duration) {
	s.queued.add(cmdSetVehicle, variable(varChangeLane, vehicle).
		byte(typeCompound).integer(2).byte(typeByte, lane).byte(typeDouble).double(d.Seconds()))
}

// SetSignals shows state at a traffic light until it is set again: one of
// SUMO's letters, such as G, y or r, for each of its links.
func (s *Simulation) SetSignals(light, state string) {
	s.queued.add(cmdSetSignals, variable(varSignalState, light).byte(typeString).text(state))
}

// Close ends the simulation and waits for sumo to exit.
func (s *Simulation) Close() {
	if !s.stopped {
		s.queued = request{}
		s.queued.add(cmdClose, nil)
		_ = s.sumo.conn.SetDeadline(time.Now().Add(10 * time.Second)) // stop follows either way.
		s.exchange()
		s.stopped = true
		s.sumo.stop()
	}
}

func (s *Simulation) subscribe(id byte, object string, variables []byte) {
	s.queued.add(id, content{}.double(invalid).double(invalid).text(object).byte(byte(len(variables))).byte(variables...))
}

func (s *Simulation) convert(x, y float64) {
	s.queued.add(cmdGetSimulation, variable(varConvert, "").
		byte(typeCompound).integer(2).byte(typePoint).double(x).double(y).byte(typeUnsigned, typeLonLat))
}

// exchange sends the queued commands. The reply is valid until the next one.
func (s *Simulation) exchange() *reply {
	message := content{}.integer(4 + len(s.queued.commands)).byte(s.queued.commands...)
	s.queued = request{commands: s.queued.commands[:0]}
	_, err := s.sumo.conn.Write(message)
	if err == nil {
		var r *reply
		if r, err = readMessage(s.sumo.conn, &s.buffer); err == nil {
			return r
		}
	}
	s.stopped = true
	s.sumo.stop()
	if s.ctx.Err() != nil {
		return &reply{err: s.ctx.Err()}
	}
	return &reply{err: s.sumo.said.explain("sumo", err)}
}

func seconds(s float64) time.Duration { return time.Duration(math.Round(s*1e3)) * time.Millisecond }
