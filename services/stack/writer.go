package stack

import (
	"context"
	"errors"
	"io/fs"
	"time"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
	"github.com/tilecast/tilecast/services/stack/internal/store"
)

// openSentLog leaves the stack without the log if it must: with --nats it needs no folder.
func (l *leader) openSentLog() {
	if l.Data == "" {
		return
	}
	var err error
	if l.sentLog, err = store.OpenSentLog(l.Data); err != nil && !errors.Is(err, fs.ErrNotExist) {
		l.Log.Warn("no log of unstored warnings: if this stack and its broker die together, one may stay until its validity ends", "error", err)
	}
}

func (l *leader) logSent(revisions []*pb.Remembered) {
	if l.sentLog == nil || len(revisions) == 0 {
		return
	}
	if err := l.sentLog.Append(revisions); err != nil {
		l.metrics.drop("not_in_sent_log")
		l.warn("a warning is sent without a note in the data folder", "error", err)
	}
}

func (l *leader) startWrite(w *events.Write) {
	if l.sentLog != nil {
		l.sentLog.Writing()
	}
	l.writes <- w // never full, since the machine has one write under way at most
}

// writeStore commits the machine's writes, and tells it their results.
func (l *leader) writeStore(ctx context.Context) {
	var before error
	for {
		select {
		case <-ctx.Done():
			return
		case w := <-l.writes:
			start := time.Now()
			err := l.store.Commit(w)
			l.metrics.commits.Observe(time.Since(start).Seconds())
			l.written(err)
			if err != nil {
				l.metrics.storeErrors.Inc()
			}
			if err != nil && before == nil && !errors.Is(err, events.ErrDeposed) {
				l.Log.Error("the store cannot be written; warnings go out, but are not acknowledged", "error", err)
			} else if err == nil && before != nil {
				l.Log.Info("the store is written again")
			}
			before = err
		}
	}
}

// written is a step that also counts after the term, whose memory must say what was stored.
func (l *leader) written(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil && l.sentLog != nil {
		_ = l.sentLog.Stored() // what stays in it is only compared with the store once more
	}
	if l.machine.Written(l.now(), err); l.ctx.Err() == nil {
		l.carryOut(l.machine.Take())
	}
}
