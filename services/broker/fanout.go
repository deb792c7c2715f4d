package broker

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// fanOutShare is how many clients a writer takes at a time. A warning for no
// more than that is written by the goroutine that received it.
const fanOutShare = 32

// sharesPerBreath is how often a writer makes way for the next warning: about every 0.4 ms.
const sharesPerBreath = 2

// writer is the scratch space of whoever is writing to clients.
type writer struct{ buf []byte }

var writers = sync.Pool{New: func() any { return new(writer) }}

// fanOut writes to clients and then calls done. A crowd is spread over the
// cores and not waited for, so that the next warning does not queue behind it.
func (b *broker) fanOut(clients []*client, done func()) {
	if len(clients) <= fanOutShare {
		b.flush(clients)
		done()
		return
	}
	workers := min(runtime.GOMAXPROCS(0), runtime.NumCPU(), len(clients)/fanOutShare)
	var taken, finished atomic.Int64
	for range workers {
		b.writing.Go(func() {
			var pause breather
			defer pause.close()
			for shares := 1; ; shares++ {
				end := int(taken.Add(fanOutShare))
				if end-fanOutShare >= len(clients) {
					break
				}
				if shares%sharesPerBreath == 0 {
					pause.breathe()
				}
				b.flush(clients[end-fanOutShare : min(end, len(clients))])
			}
			if int(finished.Add(1)) == workers {
				done()
			}
		})
	}
}

func (b *broker) flush(clients []*client) {
	w := writers.Get().(*writer)
	defer writers.Put(w)
	now := b.clock.Now()
	for _, c := range clients {
		c.flush(w, now)
	}
}
