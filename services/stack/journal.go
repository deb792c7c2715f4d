package stack

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/store"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// reserveAhead is how many sequence numbers may be published before the
	// store knows of them. A crash skips that many.
	reserveAhead = 256
	// headStart lets a warning through the broker before its commit takes a core.
	// In a rush, one commit follows another without it.
	headStart  = 300 * time.Microsecond
	retryWrite = 250 * time.Millisecond
	// hungWrite is how long a commit may take before the store counts as failed.
	// The V2X app has given up on the request by then.
	hungWrite = 2 * time.Second
)

// journal writes changes to the store behind the warnings' backs, as many in
// one commit as arrived during the last.
type journal struct {
	store   store.Store
	metrics *metrics
	log     *slog.Logger

	wake          chan struct{}
	stop, stopped chan struct{}
	deposed       chan struct{}

	mu sync.Mutex
	// counts.Reserved is what is durable, and counts.Next what is about to be.
	counts  store.Counts
	changes map[store.Key]*pb.Event
	pending *commit
	failure error
	// writing is when the commit in progress began.
	writing time.Time
	// doubt, until it is cleared, is stored in place of counts.Next: see leader.reconcile.
	doubt *uint64
}

// commit is a write that callers can wait for.
type commit struct {
	done chan struct{}
	err  error
}

func (c *commit) wait() error {
	<-c.done
	return c.err
}

// openJournal skips what an earlier run may have used, and reserves the next
// numbers. With beat it also writes when idle, to show that it leads.
func openJournal(st store.Store, counts store.Counts, beat bool, m *metrics, log *slog.Logger) (*journal, error) {
	j := &journal{
		store: st, metrics: m, log: log, counts: counts, doubt: new(counts.Next),
		wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}), deposed: make(chan struct{}),
		changes: map[store.Key]*pb.Event{}, pending: &commit{done: make(chan struct{})},
	}
	j.counts.Next = counts.Reserved
	// With a full disk the stored events must still be served, so only the loss of the store is fatal.
	if err := j.write(reserveAhead); errors.Is(err, store.ErrDeposed) {
		return nil, err
	}
	go j.run(beat)
	return j, nil
}

func (j *journal) run(beat bool) {
	defer close(j.stopped)
	var beats <-chan time.Time
	if beat {
		beats = time.Tick(heartbeat)
	}
	for {
		var retry <-chan time.Time
		if j.fault() != nil {
			retry = time.After(retryWrite)
		}
		idle := len(j.wake) == 0
		select {
		case <-j.stop:
			_ = j.write(0) // the next start skips nothing
			return
		case <-j.wake:
			if idle {
				time.Sleep(headStart)
			}
		case <-beats:
		case <-retry:
		}
		_ = j.write(reserveAhead)
	}
}

// write commits the changes. Those that fail stay for the next try: vehicles have them already.
func (j *journal) write(reserve uint64) error {
	j.mu.Lock()
	counts, changes, c, before := j.counts, j.changes, j.pending, j.failure
	j.changes, j.pending = map[store.Key]*pb.Event{}, &commit{done: make(chan struct{})}
	counts.Reserved, j.writing = counts.Next+reserve, time.Now()
	if j.doubt != nil {
		counts.Next = *j.doubt
	}
	j.mu.Unlock()
	defer close(c.done)
	if errors.Is(before, store.ErrDeposed) {
		c.err = before
		return c.err
	}

	start := time.Now()
	c.err = j.store.Commit(counts, changes)
	j.metrics.commits.Observe(time.Since(start).Seconds())

	j.mu.Lock()
	defer j.mu.Unlock()
	if j.failure, j.writing = c.err, (time.Time{}); c.err == nil {
		if j.counts.Reserved = counts.Reserved; before != nil {
			j.log.Info("the store is written again")
		}
		return nil
	}
	j.metrics.storeErrors.Inc()
	if errors.Is(c.err, store.ErrDeposed) {
		close(j.deposed)
	} else if before == nil {
		j.log.Error("the store cannot be written; warnings go out, but are not acknowledged", "error", c.err)
	}
	for key, e := range j.changes {
		changes[key] = e
	}
	j.changes = changes
	return c.err
}

// put notes a change, or with a nil event a deletion, and returns the commit that will hold it.
func (j *journal) put(key store.Key, e *pb.Event) *commit {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.changes[key] = e
	return j.nudge()
}

func (j *journal) nudge() *commit {
	select {
	case j.wake <- struct{}{}:
	default:
	}
	return j.pending
}

// next returns the first count that is not spent.
func (j *journal) next() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.counts.Next
}

// reserve returns once a count may be published: at once, unless a burst has outrun the disk.
func (j *journal) reserve(count uint64) error {
	j.mu.Lock()
	if count < j.counts.Reserved {
		j.mu.Unlock()
		return nil
	}
	j.counts.Next = count
	err, c := j.failure, j.nudge()
	j.mu.Unlock()
	if err == nil {
		err = c.wait()
	}
	if err != nil {
		return fmt.Errorf("no sequence number can be reserved: %w", err)
	}
	return nil
}

// spend notes that the event with a count has been put.
func (j *journal) spend(count uint64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.counts.Next = count + 1
}

// settle clears the doubt about what the last run published.
func (j *journal) settle() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.doubt = nil
}

func (j *journal) fault() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.failure == nil && !j.writing.IsZero() && time.Since(j.writing) > hungWrite {
		return fmt.Errorf("a write has not returned in %v", hungWrite)
	}
	return j.failure
}

func (j *journal) close() {
	close(j.stop)
	<-j.stopped
}
