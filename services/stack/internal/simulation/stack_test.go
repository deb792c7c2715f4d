package simulation

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// stack does what package stack does around the machine.
type stack struct {
	*node
	*service
	edge *edge
	bus  natsClient
	// sentLog outlives the process, as the data folder does.
	sentLog, remembered []*pb.Remembered
	standby             events.Standby
	// toEdges and fromEdges are the federation's meshes, by the other stack.
	toEdges, fromEdges []*mesh

	machine        *events.Machine
	term, sequence uint64
	tickAt         time.Duration
}

func (s *stack) boot() {
	s.machine, s.remembered, s.standby = nil, slices.Clone(s.sentLog), events.Standby{}
	s.service = &service{owner: s.node, edge: s.edge, stack: s}
	s.bus.keepConnected(s.node)
	s.every(events.HeartbeatInterval, func() {
		if s.machine != nil {
			s.connect()
			s.step(s.machine.Heartbeat)
			for _, m := range s.toEdges {
				m.hello(func(bool) {})
			}
		} else {
			s.look()
		}
	})
	if !s.edge.replicated {
		s.lead(s.edge.disk.state(), 0)
	} else {
		s.look()
	}
}

func (s *stack) look() {
	asked, d := s.now, &s.edge.disk
	if !s.bus.end.isOpen() {
		s.standby.Blind()
	}
	s.bus.atServer(func() func() {
		seen := d.Sighting
		return func() {
			switch {
			case s.machine != nil:
			case s.now-asked > time.Second:
				s.standby.Blind()
			case s.standby.MayClaim(s.now, seen, true):
				s.claim(seen)
			default:
				s.handOver()
			}
		}
	})
}

func (s *stack) claim(seen events.Sighting) {
	asked, d := s.now, &s.edge.disk
	term := max(seen.Term+1, uint64(s.stackTime().Wall.UnixMilli()))
	s.bus.atServer(func() func() {
		if d.Sequence != seen.Sequence || s.edge.storeFails > 0 {
			return nil
		}
		d.Sighting, d.hasBroker = events.Sighting{Sequence: seen.Sequence + 1, Term: term}, false
		state := d.state()
		state.Term, state.PreviousTerm = term, seen.Term
		return func() {
			if s.machine == nil && s.now-asked <= time.Second {
				s.lead(state, seen.Sequence+1)
			}
		}
	})
}

// handOver gives the leader what this stack remembers, and forgets it once that is stored.
func (s *stack) handOver() {
	revisions := s.remembered
	for _, other := range s.edge.stacks {
		if other != s && len(revisions) > 0 {
			s.bus.publish(&other.bus, func() {
				other.step(func(now events.Time) { other.machine.Recover(now, revisions) })
				if other.machine != nil && other.machine.Saved() {
					other.bus.publish(&s.bus, func() {
						if len(s.remembered) > 0 && s.remembered[0] == revisions[0] {
							s.remembered = nil
						}
					})
				}
			})
		}
	}
}

func (s *stack) lead(state events.State, sequence uint64) {
	s.tell("%s leads, with %d stored events", s.name, len(state.Events))
	s.tally["terms"]++
	settings := events.Settings{Zoom: zoom, MaxEvents: 160, Over10km: 20_000}
	if s.edge.replicated {
		settings.MaxRecord = maxRecord
	}
	if s.signed {
		settings.ResignAfter = resignAfter
	}
	var err error
	s.machine, err = events.New(events.Config{
		StationID: s.edge.station, DeadBand: 2, Vehicles: events.VehiclePolicy{Reach: 10_000, Validity: time.Hour},
		Settings: func() events.Settings { return settings },
		Build:    func(r router.Request) ([]byte, error) { return s.packet(s.edge.station, r.Payload, r.Area), nil },
	}, state, s.stackTime())
	if err != nil {
		s.fail("a store can be read", "%v", err)
		return
	}
	s.term, s.sequence, s.tickAt = state.Term, sequence, -1
	for i := range s.toEdges {
		s.toEdges[i].epoch, s.fromEdges[i].heardEpoch = 0, 0
	}
	s.step(func(now events.Time) { s.machine.Recover(now, s.remembered) })
	s.connect()
}

func (s *stack) connect() {
	if s.machine != nil && s.service.connect(func() { s.step(func(now events.Time) { s.machine.Disconnected(now) }) }) {
		s.serial++
		s.step(func(now events.Time) { s.machine.Connected(now, fmt.Sprint(s.name, "/", s.serial)) })
	}
}

func (s *stack) step(input func(events.Time)) {
	m := s.machine
	if m == nil {
		return
	}
	input(s.stackTime())
	out := m.Take()
	if !m.Leading(s.stackTime()) {
		s.tell("%s has lost its lease", s.name)
		s.machine, s.remembered, s.standby = nil, m.Remembered(), events.Standby{LastTerm: s.term}
		s.end.close()
		return
	}
	s.carryOut(out)
	if at, ok := m.NextTick(); ok && at != s.tickAt {
		s.tickAt = at
		s.after(at-s.now, func() {
			if s.machine == m && s.tickAt == at {
				s.step(m.Tick)
			}
		})
	}
}

func (s *stack) carryOut(out events.Output) {
	if len(out.Geocasts)+len(out.Acks)+len(out.Shared) > 0 {
		s.edge.checkOneLeader(s)
	}
	s.sentLog = append(s.sentLog, out.Unstored...)
	for _, g := range out.Geocasts {
		if g.GetKey() != "" {
			s.been[placed{g.GetKey(), spotOf(&pb.Place{Area: g.GetArea(), Tiles: g.GetTiles()})}] = true
			s.tell("%s sends %s %q, revision %d, ended: %v, former places: %d", s.name, g.GetKey(), g.GetId(), g.GetRevision()%100_000, g.GetTermination(), len(g.GetFormer()))
		}
		s.toBroker(func(b *broker, from *service) { b.fromStack(from, g) })
	}
	if out.Write != nil {
		s.write(out.Write)
	}
	for _, ack := range out.Acks {
		s.edge.checkAck(ack)
		s.publish(func(to *service) { to.app.onAck(ack) }, isApp)
	}
	if len(out.UplinkAcks) > 0 {
		s.toBroker(func(b *broker, _ *service) { b.acknowledge(&pb.UplinkAck{Ids: out.UplinkAcks}) })
	}
	for _, r := range out.Shared {
		s.been[placed{den.Key(events.KeyOf(r.Event).ActionID()), spotOf(r.GetPlace())}] = true
		for i := range s.toEdges {
			s.share(i, r)
		}
	}
	for _, c := range out.Counts {
		s.tally[c.Reason]++
	}
}

// share sends a revision to a stack of the other edge, if the event has been at the border.
func (s *stack) share(i int, r events.Revision) {
	record := events.ForNeighbours(r, s.edge.station)
	if spotOf(r.GetPlace()) != border && !slices.ContainsFunc(r.GetFormer(), func(p *pb.Place) bool { return spotOf(p) == border }) {
		return
	}
	to := s.edge.other().stacks[i]
	s.toEdges[i].send(func() {
		to.step(func(now events.Time) { to.machine.Foreign(now, events.FromNeighbour(s.accept(r.Packet), record)) })
	})
}

func (s *stack) write(w *events.Write) {
	m, logged, done := s.machine, len(s.sentLog), false
	written := func(err error, sequence uint64) {
		if done || s.machine != m {
			return
		}
		if done = true; err == nil {
			s.sentLog, s.sequence = s.sentLog[logged:], sequence
		}
		s.step(func(now events.Time) { m.Written(now, err) })
	}
	if !s.edge.replicated {
		s.after(s.between(time.Millisecond, 40*time.Millisecond), func() {
			err := s.edge.commit(w, 0, 0)
			s.after(time.Millisecond, func() { written(err, 0) })
		})
		return
	}
	term, sequence := s.term, s.sequence
	s.bus.atServer(func() func() {
		err, sequence := s.edge.commit(w, term, sequence), s.edge.disk.Sequence
		return func() { written(err, sequence) }
	})
	s.after(time.Second, func() { written(errors.New("timeout"), 0) })
}

func (s *stack) onRequest(r *pb.Request) { s.step(func(now events.Time) { s.machine.Request(now, r) }) }

func (s *stack) onUplink(u *pb.Uplink) {
	s.step(func(now events.Time) {
		s.machine.Foreign(now, events.FromUplink(s.accept(u.GetPacket()), u.GetToken(), u.GetId()))
	})
}

func (s *stack) onProbe(from *app) {
	if s.machine != nil {
		stated := s.stackTime().Wall.UnixMicro()
		s.publish(func(*service) { from.clock.Observe(stated, s.now) }, func(to *service) bool { return to.app == from })
	}
}
