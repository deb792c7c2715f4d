// Package reload keeps a value in step with the files that it is read from.
package reload

import (
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// interval is how often, at most, the files are looked at. Polling, unlike a
// watch, also sees the symlink swap by which Kubernetes updates a Secret.
const interval = 250 * time.Millisecond

// Value is what was last read without error from a set of files.
type Value[T any] struct {
	paths []string
	read  func() (*T, error)
	log   *slog.Logger

	current atomic.Pointer[T]
	mu      sync.Mutex
	checked time.Time
	seen    []os.FileInfo
}

// New reads the value, and fails if that does. A later failure is logged, and
// the old value stays.
func New[T any](log *slog.Logger, read func() (*T, error), paths ...string) (*Value[T], error) {
	v := &Value[T]{paths: paths, read: read, log: log}
	v.seen = v.stat()
	first, err := read()
	if err != nil {
		return nil, err
	}
	v.current.Store(first)
	return v, nil
}

// Get returns the value, read anew if a file has changed.
func (v *Value[T]) Get() *T {
	if v.mu.TryLock() {
		if time.Since(v.checked) >= interval {
			v.checked = time.Now()
			v.refresh()
		}
		v.mu.Unlock()
	}
	return v.current.Load()
}

func (v *Value[T]) refresh() {
	now := v.stat()
	if slices.EqualFunc(now, v.seen, unchanged) {
		return
	}
	v.seen = now
	next, err := v.read()
	if err != nil {
		v.log.Error("changed file refused; keeping what was read before", "files", v.paths, "error", err)
		return
	}
	v.current.Store(next)
	v.log.Info("reloaded", "files", v.paths)
}

func (v *Value[T]) stat() []os.FileInfo {
	infos := make([]os.FileInfo, len(v.paths))
	for i, path := range v.paths {
		infos[i], _ = os.Stat(path) // nil stands for a missing file, which read reports
	}
	return infos
}

func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}
