package simulation

import (
	"fmt"
	"math/rand/v2"
	"time"

	pb "github.com/tilecast/tilecast/proto"
)

// A history has faults and requests until faultsEnd, and must have settled by settled.
const (
	faultsBegin = 2 * time.Second
	faultsEnd   = 14 * time.Second
	settled     = faultsEnd + 12*time.Second
)

type edge struct {
	*world
	station    uint32
	replicated bool
	spots      []int
	stacks     []*stack
	brokers    []*broker
	apps       []*app

	disk       disk
	storeFails int

	// What the checks have seen.
	latestTerm uint64
	taken      map[revisionOf]bool
	confirmed  []confirmation
	// lastFault is when the edge last had no leader that could publish.
	lastFault time.Duration
}

func (e *edge) other() *edge {
	if e == e.home {
		return e.neighbour
	}
	return e.home
}

func (w *world) newEdge(name string, station uint32, replicas int, spots ...int) *edge {
	e := &edge{world: w, station: station, replicated: replicas > 1, spots: spots, disk: newDisk(), taken: map[revisionOf]bool{}}
	for i := range replicas {
		s, b, a := &stack{edge: e}, &broker{edge: e}, &app{edge: e}
		s.node, b.node, a.node = w.newNode(fmt.Sprint(name, "stack", i), s.boot), w.newNode(fmt.Sprint(name, "broker", i), b.boot), w.newNode(fmt.Sprint(name, "app", i), a.boot)
		e.stacks, e.brokers, e.apps = append(e.stacks, s), append(e.brokers, b), append(e.apps, a)
	}
	for i := 0; i < replicas && e.replicated; i++ {
		b := e.brokers[i]
		b.other = e.brokers[1-i]
		b.toOther = &mesh{from: &b.bus, to: &b.other.bus, live: func() {
			for _, g := range b.replica.Snapshot(b.brokerTime()) {
				b.share(g)
			}
		}}
	}
	return e
}

func federate(from, to *stack) {
	i := len(from.toEdges)
	m := &mesh{from: &from.bus, to: &to.bus, live: func() {
		if from.machine != nil {
			for _, r := range from.machine.Shareable(from.stackTime()) {
				from.share(i, r)
			}
		}
	}}
	from.toEdges, to.fromEdges = append(from.toEdges, m), append(to.fromEdges, m)
}

func (w *world) newVehicle(name string, e *edge, spot int, token string) *vehicle {
	v := &vehicle{edge: e, spot: spot, token: token}
	v.node = w.newNode(name, v.boot)
	w.vehicles = append(w.vehicles, v)
	return v
}

func newWorld(seed uint64, telling bool) *world {
	w := &world{
		random: rand.New(rand.NewPCG(seed, 0)), telling: telling, tally: map[string]int{},
		cut: map[[2]*node]int{}, slow: map[*node]time.Duration{}, been: map[placed]bool{},
	}
	w.signed, w.duplicates, w.storeLost = w.chance(20), w.chance(30), w.chance(10)
	w.tell("signed: %v, duplicates: %v", w.signed, w.duplicates)
	w.nats = w.newNode("nats", func() {})
	w.nats.start()
	w.home, w.neighbour = w.newEdge("", 7, 2, 0, 1, border), w.newEdge("neighbour's ", 8, 1, border, 3)
	for _, s := range w.home.stacks {
		federate(s, w.neighbour.stacks[0])
		federate(w.neighbour.stacks[0], s)
	}
	w.car, w.thief = w.newVehicle("the car", w.home, 1, "car"), w.newVehicle("the thief", w.home, 0, "thief")
	w.newVehicle("vehicle 1", w.home, 1, "")
	w.newVehicle("vehicle 2", w.home, border, "")
	w.newVehicle("neighbour's vehicle", w.neighbour, border, "")
	for i, e := range []*edge{w.home, w.home, w.neighbour} {
		s := &sensor{world: w, edge: e, id: string(rune('a' + i)), possible: []state{{}}}
		w.sensors = append(w.sensors, s)
		w.at(w.between(faultsBegin, 2*faultsBegin), s.work)
	}
	if w.chance(50) {
		w.at(w.between(faultsBegin, faultsEnd), w.car.breakDown)
	}
	if w.chance(30) {
		w.at(w.between(faultsBegin, faultsEnd), w.thief.attack)
	}
	for range 1 + w.random.IntN(5) {
		w.at(w.between(faultsBegin, faultsEnd), w.fault)
	}
	if w.storeLost {
		w.loseStore()
	}
	return w
}

func (e *edge) nodes() (all []*node) {
	for i := range e.stacks {
		all = append(all, e.stacks[i].node, e.brokers[i].node, e.apps[i].node)
	}
	return all
}

// fault begins one fault, which ends by faultsEnd. Most hit the leader or a broker.
func (w *world) fault() {
	d := min(pick(w, w.between(0, time.Second), w.between(time.Second, 10*time.Second)), faultsEnd-w.now)
	e := pick(w, w.home, w.home, w.home, w.neighbour)
	n := pick(w, e.nodes()...)
	if leader := e.leader(); leader != nil && w.chance(40) {
		n = leader.node
	}
	switch kind := w.random.IntN(100); {
	case kind < 40:
		other := pick(w, w.nats, w.nats, pick(w, e.brokers...).node)
		if w.chance(15) {
			n, other = pick(w, w.vehicles...).node, pick(w, e.brokers...).node
		}
		there, back := w.chance(80), w.chance(80)
		w.tell("for %v, %s to %s is cut: %v, and back: %v", d, n.name, other.name, there, back)
		if there {
			w.partition(n, other, d)
		}
		if back {
			w.partition(other, n, d)
		}
	case kind < 55:
		n = pick(w, n, n, n, w.nats)
		w.tell("%s is paused for %v", n.name, d)
		n.paused++
		w.at(w.now+d, n.resume)
	case kind < 65:
		w.tell("%s is slow for %v", n.name, d)
		w.slow[n] = w.between(0, 1500*time.Millisecond)
		w.at(w.now+d, func() { delete(w.slow, n) })
	case kind < 83:
		w.restart(d, pick(w, n, n, n, n, w.nats))
	case kind < 89:
		i := w.random.IntN(len(e.stacks))
		w.restart(d, e.stacks[i].node, e.brokers[i].node, e.apps[i].node)
	case kind < 98:
		w.tell("the store of %d fails for %v", e.station, d)
		e.storeFails++
		w.at(w.now+d, func() { e.storeFails-- })
	default:
		b := pick(w, w.home.brokers...)
		w.tell("%s hears of a wrong term", b.name)
		if b.up {
			b.run(func() { b.fromReplica(&pb.Geocast{Term: 1 << 60}) })
		}
	}
}

func (w *world) restart(d time.Duration, nodes ...*node) {
	for _, n := range nodes {
		// With the store lost, what the brokers hold is all that is left.
		if w.storeLost && (n == w.home.brokers[0].node || n == w.home.brokers[1].node) {
			continue
		}
		w.tell("%s is killed for %v", n.name, d)
		n.kill()
		w.at(w.now+d, n.start)
	}
}

// loseStore makes the replicated store come back empty, or as it was some time before.
func (w *world) loseStore() {
	older, lostAt := newDisk(), w.between(faultsBegin, faultsEnd)
	if w.chance(50) {
		w.at(w.between(0, lostAt), func() { older = w.home.disk.clone() })
	}
	w.at(lostAt+1, func() {
		w.tell("the store comes back with %d events", len(older.events))
		w.restart(0, w.nats)
		w.home.disk = older
	})
}

// leader returns the stack of the latest term that is at work.
func (e *edge) leader() (leader *stack) {
	for _, s := range e.stacks {
		if s.up && s.machine != nil && (leader == nil || s.term > leader.term) {
			leader = s
		}
	}
	return leader
}
