// Package recent keeps what was heard lately: a bounded table whose entries
// expire a fixed time after they were last touched.
package recent

import (
	"iter"
	"time"
)

// Table is not safe for concurrent use. Its times must never decrease.
type Table[K comparable, V any] struct {
	limit    int
	lifetime time.Duration
	entries  map[K]*entry[K, V]
	ring     entry[K, V] // next is the oldest, previous the newest
	evicted  uint64
}

type entry[K comparable, V any] struct {
	previous, next *entry[K, V]
	touched        time.Duration
	key            K
	value          V
}

// New returns a table of at most limit entries.
func New[K comparable, V any](limit int, lifetime time.Duration) *Table[K, V] {
	t := &Table[K, V]{limit: limit, lifetime: lifetime, entries: map[K]*entry[K, V]{}}
	t.ring.previous, t.ring.next = &t.ring, &t.ring
	return t
}

// Get returns the value of a live entry, or nil. It is valid until the next Touch.
func (t *Table[K, V]) Get(key K, now time.Duration) *V {
	if e := t.entries[key]; e != nil && now-e.touched < t.lifetime {
		return &e.value
	}
	return nil
}

// Touch renews an entry, or makes one with a zero value. In a full table, that
// takes the place of the entry that has been silent the longest.
func (t *Table[K, V]) Touch(key K, now time.Duration) (value *V, isNew bool) {
	t.expire(now)
	e := t.entries[key]
	if isNew = e == nil; isNew {
		if len(t.entries) < t.limit {
			e = new(entry[K, V])
		} else {
			e = t.ring.next
			t.remove(e)
			t.evicted++
		}
		*e = entry[K, V]{key: key}
		t.entries[key] = e
	} else {
		e.previous.next, e.next.previous = e.next, e.previous
	}
	e.touched, e.previous, e.next = now, t.ring.previous, &t.ring
	e.previous.next, t.ring.previous = e, e
	return &e.value, isNew
}

func (t *Table[K, V]) remove(e *entry[K, V]) {
	e.previous.next, e.next.previous = e.next, e.previous
	delete(t.entries, e.key)
}

func (t *Table[K, V]) expire(now time.Duration) {
	for e := t.ring.next; e != &t.ring && now-e.touched >= t.lifetime; e = t.ring.next {
		t.remove(e)
	}
}

// All yields the live entries, the most recently touched first.
func (t *Table[K, V]) All(now time.Duration) iter.Seq2[K, *V] {
	return func(yield func(K, *V) bool) {
		t.expire(now)
		for e := t.ring.previous; e != &t.ring && yield(e.key, &e.value); {
			e = e.previous
		}
	}
}

// Len returns the number of live entries.
func (t *Table[K, V]) Len(now time.Duration) int {
	t.expire(now)
	return len(t.entries)
}

// Evicted returns how many live entries had to make room.
func (t *Table[K, V]) Evicted() uint64 { return t.evicted }
