// Package sources decides which sensors and feeds have gone quiet. It has no
// sockets, goroutines or clock.
package sources

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

const (
	// missedHeartbeats is how many of its intervals a source may let pass.
	missedHeartbeats = 3
	// silence is how long a source that sends no heartbeats may make no request.
	silence = 15 * time.Minute
	// shareInterval is how often a source's requests are told to the other replicas.
	shareInterval = 5 * time.Second
	// A source without a token is forgotten after keep, or sooner past maxSources.
	keep       = 24 * time.Hour
	maxSources = 10_000
)

// Sign is a heartbeat, or with no Every any other request of a source.
type Sign struct {
	Name string `json:"name"`
	// Kind is the source's own word, such as "sensor" or "feed".
	Kind string `json:"kind,omitempty"`
	// Every is how many seconds may pass until the next heartbeat.
	Every float64 `json:"every,omitempty"`
	// Fault is why the source cannot do its work, if so.
	Fault string `json:"fault,omitempty"`
	// HasToken says that the request came with the source's own token.
	HasToken bool `json:"hasToken,omitempty"`
}

// Source is what is known of one sensor or feed.
type Source struct {
	Sign
	LastHeard time.Time `json:"lastHeard,omitzero"`
	// State is "ok", "failing" while it states a fault, "quiet" once it is
	// overdue, and "unheard" for a token that has not been used.
	State string `json:"state"`
}

// key tells an unnamed sensor from an unnamed feed, as an edge without tokens has them.
type key struct{ name, kind string }

func (s Sign) key() key {
	if s.Name == "" {
		return key{kind: s.Kind}
	}
	return key{name: s.Name}
}

// Table holds the last sign of each source. Its zero value is empty.
type Table struct{ byKey map[key]Source }

// Hear notes a sign, and reports whether it is news.
func (t *Table) Hear(sign Sign, now time.Time) bool {
	held, known := t.byKey[sign.key()]
	switch {
	case known && sign.Every == 0 && now.Sub(held.LastHeard).Abs() < shareInterval:
		return false
	case known && sign.Every == 0: // only a heartbeat takes back what a heartbeat said
		sign = held.Sign
	case t.byKey == nil:
		t.byKey = map[key]Source{}
	case !known && len(t.byKey) >= maxSources:
		oldest := slices.MinFunc(slices.Collect(maps.Values(t.byKey)), func(a, b Source) int { return a.LastHeard.Compare(b.LastHeard) })
		delete(t.byKey, oldest.key())
	}
	t.byKey[sign.key()] = Source{Sign: sign, LastHeard: now}
	return true
}

// List returns the sources by name. tokens are the names of the sensors' tokens:
// each is listed even if it was never heard, and a removed one no longer is.
func (t *Table) List(tokens []string, now time.Time) []Source {
	hasToken := map[string]bool{}
	list := []Source{}
	for _, name := range tokens {
		if _, heard := t.byKey[key{name: name}]; !heard && !hasToken[name] {
			list = append(list, Source{Sign: Sign{Name: name, HasToken: true}, State: "unheard"})
		}
		hasToken[name] = true
	}
	for k, s := range t.byKey {
		if !hasToken[s.Name] && (s.HasToken || now.Sub(s.LastHeard) > keep) {
			delete(t.byKey, k)
			continue
		}
		s.State = s.stateAt(now)
		list = append(list, s)
	}
	slices.SortFunc(list, func(a, b Source) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Kind, b.Kind)) })
	return list
}

func (s Source) stateAt(now time.Time) string {
	allowed := silence
	if s.Every > 0 {
		allowed = time.Duration(missedHeartbeats * s.Every * float64(time.Second))
	}
	switch {
	case now.Sub(s.LastHeard) > allowed:
		return "quiet"
	case s.Fault != "":
		return "failing"
	}
	return "ok"
}
