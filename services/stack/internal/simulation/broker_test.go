package simulation

import (
	"slices"
	"time"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/broker/geocasttest"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// broker does what package broker does around the replica.
type broker struct {
	*node
	edge    *edge
	replica *geocasttest.Replica
	bus     natsClient
	// other is the other replica, if there is one.
	other   *broker
	toOther *mesh

	services []*session
	vehicles []*end
	// has is the latest revision of each key that this life has taken.
	has       map[string]uint64
	lastWrite uint64
	cutSince  time.Duration
}

// session is a service's connection, at the broker's end.
type session struct {
	*service
	far *end
}

func (b *broker) boot() {
	b.replica = geocasttest.New(geocasttest.Limits{Zoom: zoom, Warnings: 1000, Filters: 10}, b.other != nil)
	b.services, b.vehicles, b.has = nil, nil, map[string]uint64{}
	b.every(geocasttest.TickInterval, b.tick)
	if b.other != nil {
		b.toOther.epoch, b.other.toOther.heardEpoch = 0, 0
		b.bus.keepConnected(b.node)
		b.every(500*time.Millisecond, b.look)
	}
}

func (b *broker) tick() {
	b.carryOut(b.replica.Tick(b.brokerTime()))
	if b.other != nil {
		b.toOther.hello(func(caughtUp bool) { b.other.replica.ReplicaHeard(b.name, caughtUp, b.other.brokerTime()) })
	}
	if b.replica.CutOff() == "" {
		b.cutSince = b.now
		b.checkNotDeaf()
		return
	}
	if len(b.vehicles) > 0 {
		b.tell("%s sends its vehicles away: %s", b.name, b.replica.CutOff())
		b.tally["cut off"]++
	}
	for _, v := range b.vehicles {
		v.drop()
	}
	if b.vehicles = nil; b.now-b.cutSince >= 3*time.Second { // so that they find a replica that is not cut off
		for _, s := range b.services {
			s.far.drop()
		}
		b.cutSince = b.now
	}
}

func (b *broker) look() {
	asked, d := b.now, &b.edge.disk
	b.bus.atServer(func() func() {
		sequence, hasBroker := d.Sequence, d.hasBroker
		return func() {
			if b.now-asked > time.Second {
				return
			}
			found := geocasttest.StoreIdle
			if hasBroker && sequence != b.lastWrite {
				found = geocasttest.StoreLed
			}
			b.lastWrite = sequence
			b.replica.LinkAnswered(b.brokerTime())
			b.replica.StoreAnswered(found, b.brokerTime())
		}
	})
}

func (b *broker) fromStack(from *service, g *pb.Geocast) {
	out := b.replica.FromStack(g, b.brokerTime())
	b.note(g, out)
	b.carryOut(out)
	if out.Receipt != nil {
		s := from.stack
		b.deliver(func(*service) { s.step(func(now events.Time) { s.machine.Receipt(now, out.Receipt) }) }, func(to *service) bool { return to == from })
	}
}

func (b *broker) fromReplica(g *pb.Geocast) {
	out := b.replica.FromReplica(g, b.brokerTime())
	b.note(g, out)
	b.carryOut(out)
}

func (b *broker) note(g *pb.Geocast, out geocasttest.Output) {
	if g.GetKey() != "" && out.Refusal == "" {
		b.has[g.GetKey()] = max(b.has[g.GetKey()], g.GetRevision())
		b.edge.taken[revisionOf{g.GetKey(), g.GetRevision()}] = true
	} else if g.GetKey() != "" {
		b.tell("%s refuses %s, revision %d: %s", b.name, g.GetKey(), g.GetRevision()%100_000, out.Refusal)
	}
}

func (b *broker) carryOut(out geocasttest.Output) {
	for i := range out.Deliveries {
		d := &out.Deliveries[i]
		d.To.Owner.(func(*geocasttest.Delivery))(d)
	}
	if out.Share != nil && b.other != nil {
		b.share(out.Share)
	}
	for _, u := range out.Uplinks {
		b.deliver(func(to *service) { to.stack.onUplink(u) }, isStack)
		b.toOtherReplica(func(other *broker) {
			other.replica.UplinkFromReplica(u, other.brokerTime())
			other.deliver(func(to *service) { to.stack.onUplink(u) }, isStack)
		})
	}
}

func (b *broker) share(g *pb.Geocast) { b.toOther.send(func() { b.other.fromReplica(g) }) }

func (b *broker) acknowledge(ack *pb.UplinkAck) {
	b.replica.Acknowledge(ack)
	b.toOtherReplica(func(other *broker) { other.replica.Acknowledge(ack) })
}

func (b *broker) toOtherReplica(f func(*broker)) {
	if b.other != nil {
		b.bus.publish(&b.other.bus, func() { f(b.other) })
	}
}

// deliver runs f at each service of this replica that subscribes.
func (b *broker) deliver(f func(*service), subscribes func(*service) bool) {
	for _, s := range b.services {
		if !subscribes(s.service) {
			continue
		}
		s.far.send(func() { f(s.service) })
		if b.duplicates && b.chance(10) {
			b.after(b.between(0, 3*time.Second), func() { s.far.send(func() { f(s.service) }) })
		}
	}
}

// service is the connection of a stack or a V2X app to one of the brokers.
type service struct {
	owner  *node
	edge   *edge
	stack  *stack
	app    *app
	end    *end
	broker *broker
}

func isStack(s *service) bool { return s.stack != nil }

func isApp(s *service) bool { return s.app != nil }

// connect reports whether it has made a new connection.
func (s *service) connect(closed func()) bool {
	if s.end.isOpen() {
		return false
	}
	s.broker = pick(s.owner.world, s.edge.brokers...)
	var far *end
	if s.end, far = s.owner.dial(s.owner, s.broker.node); far == nil {
		return false
	}
	s.end.closed = closed
	s.broker.services = append(slices.DeleteFunc(s.broker.services, func(o *session) bool { return !o.far.open }), &session{s, far})
	return true
}

func (s *service) toBroker(f func(*broker, *service)) {
	b := s.broker
	s.end.send(func() { f(b, s) })
}

// publish runs f at each service that subscribes, at either replica.
func (s *service) publish(f func(*service), subscribes func(*service) bool) {
	s.toBroker(func(b *broker, _ *service) {
		b.deliver(f, subscribes)
		b.toOtherReplica(func(other *broker) { other.deliver(f, subscribes) })
	})
}
