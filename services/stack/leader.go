package stack

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/mesh"
	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
	"github.com/tilecast/tilecast/services/stack/internal/interchange"
	"github.com/tilecast/tilecast/services/stack/internal/store"
)

// drainTimeout is how long a stack that is told to stop waits for its last answers.
const drainTimeout = 3 * time.Second

// errLeaseLost ends a term: another stack leads, or soon may.
var errLeaseLost = errors.New("deposed, or unable to renew the lease")

// leader is a stack for as long as it holds the store. It gives the machine its
// inputs and carries out what comes back, and decides nothing about events. Only
// a leader has a station and a connection to the broker, so a standby is silent.
type leader struct {
	*stack
	// ctx ends with the term, and end ends it.
	ctx context.Context
	end context.CancelCauseFunc

	id      uint32
	term    uint64
	store   store.Store
	writes  chan *events.Write
	station *station.Station
	// Requests and warnings have a connection of their own, so that they never
	// wait behind the traffic of vehicles.
	warnings, traffic *bus.Client
	interchange       *interchange.Client
	perception        *perception

	mu         sync.Mutex
	machine    *events.Machine
	publisher  publisher
	sentLog    *store.SentLog // nil where there is no folder for it
	federation *mesh.Member
	tick       alarm
	leaseEnd   alarm
}

// lead does the stack's work until ctx ends or the lease does, and closes the store.
func (s *stack) lead(ctx context.Context, st store.Store, state events.State) (err error) {
	defer func() { err = errors.Join(err, st.Close()) }()
	l := &leader{stack: s, store: st, term: state.Term, writes: make(chan *events.Write, 1), id: cmp.Or(s.StationID, state.StationID, 1+rand.Uint32N(math.MaxInt32))}
	l.ctx, l.end = context.WithCancelCause(context.WithoutCancel(ctx)) // a term outlives ctx until its last request is answered
	defer l.end(nil)
	if err := errors.Join(l.prepareClients(), l.preparePerception(), l.openInterchange()); err != nil {
		return err
	}
	if err := l.start(state); err != nil {
		return err
	}
	var running sync.WaitGroup
	defer l.finish(&running)
	leave, err := l.federate()
	if err != nil {
		return err
	}
	defer leave()
	for _, run := range []func(context.Context){l.writeStore, l.beat, l.warnings.Run, l.traffic.Run, l.perception.run, l.takeHandovers} {
		running.Go(func() { run(l.ctx) })
	}
	if l.interchange != nil {
		running.Go(func() { l.interchange.Run(l.ctx) })
	}
	s.leader.Store(l)
	s.Log.Info("station started", "stationId", l.id, "events", len(state.Events))
	select {
	case <-ctx.Done():
		l.step(func(events.Time) { l.machine.Stop() })
		l.await(drainTimeout, l.machine.Idle)
		return nil
	case <-l.ctx.Done():
		return context.Cause(l.ctx)
	}
}

// start makes the station and the machine, which takes up the store and all that this stack remembers.
func (l *leader) start(state events.State) (err error) {
	l.mu.Lock() // the radio may deliver before the machine is there
	defer l.mu.Unlock()
	l.station, err = station.New(station.Config{
		Clock: l.Clock, Log: l.Log, ID: l.id, Type: station.Roadside, Position: l.Position, CAMs: l.Radio != "",
		Link: l.link, MIB: l.MIB, DCC: l.DCC, OnPacket: l.onRadio, SkipDENMs: true,
		TakesCPM: l.perception.takes, OnObjects: l.perception.onForeign,
		Signer: l.security.Signer(), Verifier: l.security.Verifier(), Strict: l.security.Strict(),
	})
	if err != nil {
		return err
	}
	config := events.Config{
		StationID: l.id, DeadBand: *l.DeadBand, Region: l.region, Settings: l.eventSettings, Build: l.build,
		Vehicles: events.VehiclePolicy{Reach: l.VehicleReach, Validity: l.VehicleValidity, Negations: l.VehicleNegations},
		Radio:    l.link != nil, RelayRadio: l.relaysRadio(),
	}
	if l.Publish == "topics" {
		config.CheckPlace = l.checkTiles
	}
	if l.machine, err = events.New(config, state, l.now()); err != nil {
		l.end(err)
		l.station.Close()
		return err
	}
	l.openSentLog()
	l.machine.Recover(l.now(), l.remembered)
	l.machine.Heartbeat(l.now())
	l.carryOut(l.machine.Take())
	return nil
}

// finish silences the term, and keeps what it knew for the next leader.
func (l *leader) finish(running *sync.WaitGroup) {
	l.end(nil)
	l.station.Close()
	l.leader.Store(nil)
	running.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tick.stop()
	l.leaseEnd.stop()
	l.remembered = l.machine.Remembered()
	if l.sentLog != nil {
		_ = l.sentLog.Close()
	}
}

func (l *leader) eventSettings() events.Settings {
	live := l.Settings.Get()
	settings := events.Settings{Zoom: live.Zoom, MaxEvents: live.MaxEvents, Over10km: float64(live.Over10km), MaxRecord: l.store.MaxRecord()}
	if l.security != nil {
		settings.ResignAfter = max(l.security.ResignAfter(), time.Second)
	}
	return settings
}

func (l *leader) build(request router.Request) ([]byte, error) {
	return l.station.Build(l.withSource(request))
}

// withSource lets a stack that has no position send from the event's.
func (l *leader) withSource(request router.Request) router.Request {
	if l.Position == nil {
		request.Source = request.Event
	}
	return request
}

// step gives the machine one input, and carries out what follows.
func (l *leader) step(input func(now events.Time)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return
	}
	input(l.now())
	l.carryOut(l.machine.Take())
}

// carryOut does what the machine wants done, the way to the vehicles first.
func (l *leader) carryOut(out events.Output) {
	if !l.machine.Leading(l.now()) {
		l.end(errLeaseLost)
		return
	}
	l.logSent(out.Unstored)
	for _, g := range out.Geocasts {
		l.publisher.publish(g)
	}
	l.transmit(out)
	if out.Write != nil {
		l.startWrite(out.Write)
	}
	l.answer(out)
	for _, r := range out.Shared {
		l.share(r)
	}
	for _, change := range out.Mapped {
		l.updateLDM(change)
	}
	l.report(out)

	if at, ok := l.machine.NextTick(); ok {
		l.tick.set(l.Clock, at, func() { l.step(l.machine.Tick) })
	}
	// This one needs no lock, so the radio falls silent even while a step is held up.
	if at, ok := l.machine.LeaseEnd(); ok {
		l.leaseEnd.set(l.Clock, at, func() { l.end(errLeaseLost); l.station.Close() })
	}
}

func (l *leader) answer(out events.Output) {
	for _, ack := range out.Acks {
		l.acknowledge(ack)
	}
	if len(out.UplinkAcks) > 0 {
		payload, _ := proto.Marshal(&pb.UplinkAck{Ids: out.UplinkAcks}) // the ids came in protobuf
		l.tell(l.traffic, topic.UplinkAck, payload)
	}
}

func (l *leader) acknowledge(ack *pb.Ack) {
	if !ack.GetOk() {
		l.warn("request refused", "request", ack.GetRequestId(), "outcome", ack.GetOutcome().String(), "error", ack.GetError())
	}
	l.metrics.requests.WithLabelValues(strings.ToLower(ack.GetOutcome().String())).Inc()
	if payload, err := protojson.Marshal(ack); err == nil {
		l.tell(l.warnings, topic.Ack, payload)
	}
}

// report counts and logs what has happened.
func (l *leader) report(out events.Output) {
	for _, c := range out.Counts {
		if c.Foreign {
			l.metrics.relay(c.Source, c.Reason)
		} else {
			l.metrics.drop(c.Reason)
		}
		if c.Err != nil {
			l.warn("dropped", "reason", c.Reason, "error", c.Err)
		}
	}
	for _, c := range out.Changes {
		e := c.GetEvent()
		l.Log.Info("event", "event", e.GetRequest().GetId(), "sensor", e.GetRequest().GetSensor(), "actor", c.GetActor(),
			"key", den.Key(events.KeyOf(e).ActionID()), "outcome", c.GetChange().String())
	}
}

// beat gives the machine its heartbeats. They are in real time, whatever the clock, as the broker's answers are.
func (l *leader) beat(ctx context.Context) {
	for clock.Sleep(ctx, events.HeartbeatInterval) {
		var vehicles map[string]bool
		if l.tokens != nil {
			vehicles = l.tokens.Names()
		}
		l.step(func(now events.Time) {
			if l.machine.Heartbeat(now); vehicles != nil {
				l.machine.Revoke(now, vehicles)
			}
		})
	}
}

// await reports whether something becomes true of the machine within a time.
func (l *leader) await(limit time.Duration, done func() bool) (ok bool) {
	ctx, cancel := context.WithTimeout(l.ctx, limit)
	defer cancel()
	for {
		if l.step(func(events.Time) { ok = done() }); ok || !clock.Sleep(ctx, 5*time.Millisecond) {
			return ok
		}
	}
}

// fault says why a warning would not get through.
func (l *leader) fault() error {
	if err := cmp.Or(l.warnings.Err(), l.traffic.Err(), l.perception.bus.Err()); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return cmp.Or(l.machine.Fault(l.now()), l.security.Health())
}
