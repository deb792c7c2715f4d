package conn

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// fanOutBatch is how many clients a writer takes at a time. A warning for no
// more than that is written by the goroutine that received it.
const fanOutBatch = 32

// batchesPerYield is how often a writer makes way for the next warning: about every 0.4 ms.
const batchesPerYield = 2

// writer is the scratch space of whoever is writing to clients.
type writer struct{ buf []byte }

var writers = sync.Pool{New: func() any { return new(writer) }}

// FanOut writes one message's deliveries, which Queue has taken, and then calls
// done. A crowd is spread over the cores and not waited for, so that the next
// warning does not queue behind it.
func (s *Server) FanOut(deliveries []geocast.Delivery, done func()) {
	switch {
	case len(deliveries) > 0 && deliveries[0].Message.Source != "":
		s.writing.Go(func() { s.flushObjects(deliveries); done() })
	case len(deliveries) <= fanOutBatch:
		s.flush(deliveries)
		done()
	default:
		s.spread(deliveries, done)
	}
}

func (s *Server) spread(deliveries []geocast.Delivery, done func()) {
	workers := min(runtime.GOMAXPROCS(0), runtime.NumCPU(), len(deliveries)/fanOutBatch)
	var taken, finished atomic.Int64
	for range workers {
		s.writing.Go(func() {
			var others netYield
			defer others.close()
			for batches := 1; ; batches++ {
				end := int(taken.Add(fanOutBatch))
				if end-fanOutBatch >= len(deliveries) {
					break
				}
				if batches%batchesPerYield == 0 {
					others.yield()
				}
				s.flush(deliveries[end-fanOutBatch : min(end, len(deliveries))])
			}
			if int(finished.Add(1)) == workers {
				done()
			}
		})
	}
}

func (s *Server) flush(deliveries []geocast.Delivery) {
	w := writers.Get().(*writer)
	defer writers.Put(w)
	now := s.Clock.Now()
	for i := range deliveries {
		deliveries[i].To.Owner.(*Conn).flush(w, now)
	}
}

func (s *Server) flushObjects(deliveries []geocast.Delivery) {
	s.writingObjects.Lock()
	defer s.writingObjects.Unlock()
	for i := range deliveries {
		deliveries[i].To.Owner.(*Conn).flushObjects()
	}
}

// Wait returns when every FanOut is done.
func (s *Server) Wait() { s.writing.Wait() }
