package clock

import (
	"container/heap"
	"sync"
	"time"
)

// Virtual is a clock that moves only when told to. Timers run on the goroutine
// that advances it, in order, so a simulation on it is repeatable.
type Virtual struct {
	mu      sync.Mutex
	start   time.Time
	elapsed time.Duration
	made    uint64
	timers  timerHeap
}

// NewVirtual returns a clock that stands at start.
func NewVirtual(start time.Time) *Virtual { return &Virtual{start: start} }

// Now returns the virtual time.
func (v *Virtual) Now() time.Time {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.start.Add(v.elapsed)
}

// AfterFunc runs f within the call to Advance that passes d from now.
func (v *Virtual) AfterFunc(d time.Duration, f func()) Timer {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.made++
	t := &virtualTimer{clock: v, due: v.elapsed + max(d, 0), order: v.made, run: f}
	heap.Push(&v.timers, t)
	return t
}

// Advance lets d pass, and runs the timers that fall due.
func (v *Virtual) Advance(d time.Duration) {
	v.mu.Lock()
	defer v.mu.Unlock()
	end := v.elapsed + d
	for len(v.timers) > 0 && v.timers[0].due <= end {
		t := heap.Pop(&v.timers).(*virtualTimer)
		v.elapsed = max(v.elapsed, t.due)
		v.mu.Unlock()
		t.run()
		v.mu.Lock()
	}
	v.elapsed = max(v.elapsed, end)
}

// Step moves the wall time either way and leaves timers alone, as an operator
// or NTP does to the system's clock.
func (v *Virtual) Step(d time.Duration) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.start = v.start.Add(d)
}

type virtualTimer struct {
	clock *Virtual
	due   time.Duration
	order uint64
	index int // in the heap, or -1
	run   func()
}

func (t *virtualTimer) Stop() bool {
	t.clock.mu.Lock()
	defer t.clock.mu.Unlock()
	if t.index < 0 {
		return false
	}
	heap.Remove(&t.clock.timers, t.index)
	return true
}

type timerHeap []*virtualTimer

func (h timerHeap) Len() int { return len(h) }

func (h timerHeap) Less(i, j int) bool {
	return h[i].due < h[j].due || h[i].due == h[j].due && h[i].order < h[j].order
}

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *timerHeap) Push(x any) {
	t := x.(*virtualTimer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.index = nil, (*h)[:last], -1
	return t
}
