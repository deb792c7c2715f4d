package simulation

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/services/broker/geocasttest"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

var epoch = time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)

// world is one history.
type world struct {
	random *rand.Rand
	now    time.Duration
	queue  queue
	serial int

	nats            *node
	home, neighbour *edge
	vehicles        []*vehicle
	sensors         []*sensor
	car, thief      *vehicle

	// cut counts the partitions from one node to another, and slow is the delay that some add.
	cut         map[[2]*node]int
	slow        map[*node]time.Duration
	connections []*connection

	// been says where each event has been reported.
	been map[placed]bool

	// The kind of history.
	signed, duplicates, storeLost bool

	// story is kept only when a history is played again to be told.
	telling bool
	story   []string
	failure string
	tally   map[string]int
}

func (w *world) tell(format string, args ...any) {
	if w.telling && w.failure == "" {
		w.story = append(w.story, fmt.Sprintf("%7.3f ", w.now.Seconds())+fmt.Sprintf(format, args...))
	}
}

func (w *world) fail(promise, format string, args ...any) {
	if w.failure == "" {
		w.tell("the promise is broken")
		w.failure = promise + ": " + fmt.Sprintf(format, args...)
	}
}

func (w *world) chance(percent int) bool { return w.random.IntN(100) < percent }

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.random.Int64N(int64(most-least)+1))
}

func pick[T any](w *world, from ...T) T { return from[w.random.IntN(len(from))] }

func (w *world) wall() time.Time { return epoch.Add(w.now) }

func (w *world) at(when time.Duration, f func()) {
	w.serial++
	heap.Push(&w.queue, &task{max(when, w.now), w.serial, f})
}

func (w *world) runUntil(end time.Duration) {
	for w.failure == "" && len(w.queue) > 0 && w.queue[0].at <= end {
		next := heap.Pop(&w.queue).(*task)
		w.now = next.at
		next.f()
	}
	w.now = end
}

type task struct {
	at     time.Duration
	serial int
	f      func()
}

type queue []*task

func (q queue) Len() int { return len(q) }
func (q queue) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].serial < q[j].serial
}
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(x any)   { *q = append(*q, x.(*task)) }
func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

// node is a process. It can be paused, and killed and started again.
type node struct {
	*world
	name string
	skew time.Duration
	// life counts its starts and ends, so that nothing of one life reaches the next.
	life     int
	up       bool
	paused   int
	deferred []func()
	// since is when it last started, and resumed when it last went on after a pause.
	since, resumed time.Duration
	boot           func()
}

func (w *world) newNode(name string, boot func()) *node {
	n := &node{world: w, name: name, boot: boot, skew: w.between(-100*time.Millisecond, 100*time.Millisecond)}
	w.at(w.between(0, 50*time.Millisecond), n.start)
	return n
}

func (n *node) start() {
	if !n.up {
		n.up, n.since = true, n.now
		n.boot()
	}
}

func (n *node) kill() {
	for _, c := range n.connections {
		for _, e := range c {
			if e.node == n {
				e.close()
			}
		}
	}
	n.life, n.up, n.deferred = n.life+1, false, nil
}

func (n *node) resume() {
	n.paused, n.resumed = n.paused-1, n.now
	for n.paused == 0 && len(n.deferred) > 0 {
		f := n.deferred[0]
		n.deferred = n.deferred[1:]
		f()
	}
}

func (n *node) run(f func()) {
	if n.paused > 0 {
		n.deferred = append(n.deferred, f)
	} else {
		f()
	}
}

func (n *node) after(d time.Duration, f func()) {
	life := n.life
	n.at(n.now+d, func() {
		if n.life == life {
			n.run(f)
		}
	})
}

func (n *node) every(d time.Duration, f func()) {
	var again func()
	again = func() { n.after(d, again); f() }
	n.after(d, again)
}

func (n *node) stackTime() events.Time { return events.Time{Wall: n.wall().Add(n.skew), Steady: n.now} }

func (n *node) brokerTime() geocasttest.Time { return geocasttest.Time(n.stackTime()) }

func (w *world) itsNow() int64 { return int64(its.NewTimestamp(w.wall())) }
