// Package logbuffer writes a service's log behind its back, so that a full pipe or a
// slow disk delays no warning.
package logbuffer

import (
	"io"
	"sync"
	"time"
)

const (
	// maxWaiting is how many bytes may wait, besides those being written.
	maxWaiting = 4 << 20
	// In a rush, the lines of this long share a write.
	gather = 2 * time.Millisecond
)

// Writer takes whole lines and never waits. It is safe for concurrent use.
type Writer struct {
	out  io.Writer
	lost func(lines int)

	mu             sync.Mutex
	waiting, spare []byte
	dropped        int
	// drained is closed when all is written, and nil from then on.
	drained chan struct{}
}

// New returns a Writer to out. Once out takes lines again, lost is told how many found no room.
func New(out io.Writer, lost func(lines int)) *Writer { return &Writer{out: out, lost: lost} }

func (w *Writer) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.waiting) >= maxWaiting {
		w.dropped++
		return len(line), nil
	}
	if w.waiting = append(w.waiting, line...); w.drained == nil {
		w.drained = make(chan struct{})
		go w.drain()
	}
	return len(line), nil
}

func (w *Writer) drain() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.waiting) > 0 {
		batch, dropped := w.waiting, w.dropped
		w.waiting, w.spare, w.dropped = w.spare, nil, 0
		w.mu.Unlock()
		if dropped > 0 {
			w.lost(dropped)
		}
		_, _ = w.out.Write(batch) // there is nowhere to report a failure
		time.Sleep(gather)
		w.mu.Lock()
		if cap(batch) <= maxWaiting/64 {
			w.spare = batch[:0]
		}
	}
	close(w.drained)
	w.drained = nil
}

// Flush waits until all is written, or its patience ends.
func (w *Writer) Flush(patience time.Duration) {
	w.mu.Lock()
	drained := w.drained
	w.mu.Unlock()
	if drained == nil {
		return
	}
	select {
	case <-drained:
	case <-time.After(patience):
	}
}
