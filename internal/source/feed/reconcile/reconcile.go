// Package reconcile decides what to send so that an edge holds what a feed says.
// It has no clock or socket of its own.
//
// All that must outlast a restart is kept on the edge: the last line of each
// event's note has a digest of the report, and when the feed published it.
package reconcile

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/pkg/client"
)

// Held is the last line of the note of each of a feed's events, by id.
type Held map[string]string

// NewHeld picks a feed's events from those that an edge lists.
func NewHeld(prefix string, events []client.Event) Held {
	held := Held{}
	for _, e := range events {
		if strings.HasPrefix(e.ID, prefix) {
			held[e.ID] = lastLine(e.Note)
		}
	}
	return held
}

func lastLine(note string) string { return note[strings.LastIndexByte(note, '\n')+1:] }

var revisionLine = regexp.MustCompile(`^Feed revision (\w+)(?: of (\S+))?$`)

func parse(line string) (digest string, published time.Time) {
	if match := revisionLine.FindStringSubmatch(line); match != nil {
		published, _ = time.Parse(time.RFC3339, match[2]) // it is optional
		return match[1], published
	}
	return "", published
}

// Published returns the time of the newest download that changed any event. An older one is out of date.
func (h Held) Published() (newest time.Time) {
	for _, line := range h {
		if _, t := parse(line); t.After(newest) {
			newest = t
		}
	}
	return newest
}

// Sent notes that the edge has answered a report of a Plan.
func (h Held) Sent(r client.Report) { h[r.ID] = lastLine(r.Note) }

// Stamp returns a report with its revision in the note, and whether that differs from the one held.
func (h Held) Stamp(r client.Report, published time.Time) (stamped client.Report, changed bool) {
	body, _ := json.Marshal(r) // what cannot be encoded fails when it is sent
	digest, line := fmt.Sprintf("%.5x", sha256.Sum256(body)), h[r.ID]
	if before, _ := parse(line); before != digest {
		if line, changed = "Feed revision "+digest, true; !published.IsZero() {
			line += " of " + published.UTC().Format(time.RFC3339)
		}
	}
	r.Note = strings.TrimPrefix(r.Note+"\n"+line, "\n")
	return r, changed
}

// Plan is what to send, in the order of its fields.
type Plan struct {
	Cancel []string
	// Update and Create have the earliest starts first. Renew repeats what the edge holds.
	Update, Create, Renew []client.Report
}

// Download is what a feed wants the edge to hold.
type Download struct {
	Reports   []*client.Report
	Published time.Time
	// Covers, if set, says which ids the download speaks of. The others are left alone.
	Covers func(id string) bool
}

// Plan compares a download with what is held. With renew, unchanged reports are repeated to keep their lease.
func (h Held) Plan(d Download, renew bool) Plan {
	var p Plan
	gone := maps.Clone(h)
	for _, wanted := range d.Reports {
		delete(gone, wanted.ID)
		r, changed := h.Stamp(*wanted, d.Published)
		switch _, held := h[r.ID]; {
		case !held:
			p.Create = append(p.Create, r)
		case changed:
			p.Update = append(p.Update, r)
		case renew:
			p.Renew = append(p.Renew, r)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(gone)) {
		if d.Covers == nil || d.Covers(id) {
			p.Cancel = append(p.Cancel, id)
		}
	}
	byStart := func(a, b client.Report) int { return cmp.Or(a.StartsAt.Compare(b.StartsAt), cmp.Compare(a.ID, b.ID)) }
	slices.SortFunc(p.Update, byStart)
	slices.SortFunc(p.Create, byStart)
	return p
}
