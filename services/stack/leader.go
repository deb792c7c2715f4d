package stack

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/mesh"
	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/gndata"
	"github.com/tilecast/tilecast/internal/store"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/services/stack/internal/interchange"
)

// leader is a stack for as long as it holds the store. Only a leader has a
// station and a connection to the broker, so a standby cannot but be silent.
type leader struct {
	*stack
	ctx     context.Context
	id      its.StationId
	term    uint64
	station *station.Station
	journal *journal
	// Requests and warnings have a connection of their own, so that they never
	// wait behind the traffic of vehicles.
	warnings, traffic *bus.Client
	outlet            outlet
	interchange       *interchange.Client
	// supplied is set while the broker has been given every live event.
	supplied atomic.Bool
	// acking counts the requests that still wait for their answer.
	acking sync.WaitGroup

	mu         sync.Mutex
	table      table
	federation *mesh.Member
	// decoded is scratch space.
	decoded its.DENM
	// unsure is the counts that the last leader may have published without storing.
	unsure store.Counts
	// open is set between loading the events and closing.
	open bool
}

// lead does the stack's work until ctx ends or the store is lost, and closes the store.
func (s *stack) lead(ctx context.Context, st store.Store, state store.State) (err error) {
	defer func() { err = errors.Join(err, st.Close()) }()
	// What a leader starts outlives ctx until the last request is answered.
	alive, end := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	defer running.Wait()
	defer end()

	id := cmp.Or(s.StationID, state.StationID, 1+rand.Uint32N(math.MaxInt32))
	l := &leader{stack: s, ctx: alive, id: its.StationId(id), term: state.Term, table: newTable(), unsure: state.Counts}
	if err := l.connect(); err != nil {
		return err
	}
	if l.journal, err = openJournal(st, store.Counts{StationID: id, Next: state.Next, Reserved: state.Reserved}, state.Term != 0, s.metrics, s.Log); err != nil {
		return err
	}
	defer l.journal.close()
	l.station, err = station.New(station.Config{
		Clock: s.Clock, Log: s.Log, ID: id, Type: station.Roadside, Position: s.Position, CAMs: s.Radio != "",
		Link: s.link, MIB: s.MIB, DCC: s.DCC, OnPacket: l.onRadio,
		Signer: s.security.Signer(), Verifier: s.security.Verifier(), Strict: s.security.Strict(),
	})
	if err != nil {
		return err
	}
	defer l.station.Close()
	if err := l.load(state.Events); err != nil {
		return err
	}
	defer l.close()
	leave, err := l.federate()
	if err != nil {
		return err
	}
	defer leave()

	running.Go(func() { l.warnings.Run(alive) })
	running.Go(func() { l.traffic.Run(alive) })
	if l.interchange != nil {
		running.Go(func() { l.interchange.Run(alive) })
	}
	s.leader.Store(l)
	defer s.leader.Store(nil)
	s.Log.Info("station started", "stationId", id, "events", len(state.Events))
	select {
	case <-ctx.Done():
		return nil
	case <-l.journal.deposed:
		return store.ErrDeposed
	}
}

// connect prepares the leader's clients.
func (l *leader) connect() (err error) {
	config := bus.Config{URL: l.Broker, Password: l.ServicePassword, TLS: l.TLS, Log: l.Log}
	config.Name, config.Topics = "station", map[string]func([]byte){
		topic.Uplink: l.onUplink, topic.StatusAsk: l.onStatusAsk,
		topic.GNRequest: func(request []byte) { l.tell(l.traffic, topic.GNConfirm, gndata.Serve(l.station.Router, request)) },
	}
	if l.traffic, err = bus.New(config); err != nil {
		return err
	}
	config.Name, config.Connected = "stack", l.supply
	config.Topics = map[string]func([]byte){topic.Data: l.onRequest, topic.Query: l.onQuery}
	if l.warnings, err = bus.New(config); err != nil {
		return err
	}
	if l.outlet = (geocaster{l}); l.Publish == "topics" {
		l.outlet = tilePublisher{l}
	}
	return l.openInterchange()
}

// tell publishes a message that nobody acknowledges.
func (l *leader) tell(client *bus.Client, name string, payload []byte) {
	if client.Publish(name, payload) != nil {
		l.metrics.drop("broker_unreachable")
	}
}

// close takes no more requests, and answers those that it has.
func (l *leader) close() {
	l.mu.Lock()
	l.open = false
	for _, e := range l.table.byKey {
		e.stop()
	}
	l.mu.Unlock()
	l.acking.Wait()
}

// fault says why a warning would not get through.
func (l *leader) fault() error {
	if err := cmp.Or(l.warnings.Err(), l.traffic.Err()); err != nil {
		return err
	}
	if err := l.journal.fault(); err != nil {
		return fmt.Errorf("the store cannot be written: %w", err)
	}
	if !l.supplied.Load() {
		return errors.New("still giving the live events to the broker")
	}
	return l.security.Health()
}
