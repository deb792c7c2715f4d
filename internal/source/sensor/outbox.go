package sensor

import (
	"errors"
	"slices"
	"time"

	"github.com/tilecast/tilecast/pkg/client"
)

const (
	// retryAfter is the wait after a failure that names none.
	retryAfter = 250 * time.Millisecond
	// renewals is how often a report is repeated within its validity. The edge sends one in three on.
	renewals = 6
	// recheckSuppression lets an id through again soon after an edge has lost or lifted its suppression.
	recheckSuppression = time.Minute
)

// outbox holds each hazard's latest state, and decides what to send next. It has no clock.
type outbox struct {
	validity time.Duration
	entries  []*entry
	// paused holds all requests back while the edge is away.
	paused time.Time
}

type entry struct {
	request
	// sent is the last version that the edge answered.
	sent int
	// tried is when a report last went out. If zero, the edge cannot know the hazard.
	tried time.Time
	// notBefore follows a refusal.
	notBefore time.Time
}

// request is one state of a hazard.
type request struct {
	report  client.Report
	cancel  bool
	version int
}

func (o *outbox) find(id string) *entry {
	if i := slices.IndexFunc(o.entries, func(e *entry) bool { return e.report.ID == id }); i >= 0 {
		return o.entries[i]
	}
	return nil
}

func (o *outbox) put(report client.Report, cancel bool) {
	e := o.find(report.ID)
	if e == nil {
		e = &entry{}
		o.entries = append(o.entries, e)
	}
	if e.request = (request{report, cancel, e.version + 1}); cancel {
		e.notBefore = time.Time{}
	}
}

// inherit notes an event from before a restart. It is not renewed until the detector finds it again.
func (o *outbox) inherit(id string, now time.Time) {
	if o.find(id) == nil {
		o.entries = append(o.entries, &entry{request: request{report: client.Report{ID: id}}, tried: now})
	}
}

// pending counts the changes that the edge has not answered.
func (o *outbox) pending() (n int) {
	for _, e := range o.entries {
		if e.sent != e.version {
			n++
		}
	}
	return n
}

// next returns the most urgent request that is due: a new hazard, a
// cancellation, an update, and then a renewal. Silence is the time since the
// sensor fell silent, or 0. Nothing is renewed then, and no report outlasts the last frame by more than the validity.
func (o *outbox) next(now time.Time, silence time.Duration) (request, bool) {
	o.entries = slices.DeleteFunc(o.entries, func(e *entry) bool {
		return e.cancel && (e.sent == e.version || now.Sub(e.tried) > o.validity+requestTimeout)
	})
	var best *entry
	urgency := 0
	for _, e := range o.entries {
		u := 0
		switch {
		case now.Before(e.notBefore) || now.Before(o.paused):
		case e.cancel:
			u = 3
		case e.version == 0 || silence+time.Second > o.validity:
		case e.sent == 0:
			u = 4
		case e.sent != e.version:
			u = 2
		case silence == 0 && now.Sub(e.tried) >= o.validity/renewals:
			u = 1
		}
		if u > urgency || u == urgency && u > 0 && e.tried.Before(best.tried) {
			best, urgency = e, u
		}
	}
	if best == nil {
		return request{}, false
	}
	r := best.request
	if !r.cancel {
		best.tried = now
		r.report.Validity -= int(silence.Seconds())
	}
	return r, true
}

// answered takes the edge's answer, and returns its name in the metrics.
func (o *outbox) answered(r request, err error, now time.Time) (result string) {
	e, wait := o.find(r.report.ID), max(client.RetryAfter(err), retryAfter)
	switch {
	case err == nil, r.cancel && errors.Is(err, client.ErrNotFound):
		e.sent = r.version
		return "taken"
	case errors.Is(err, client.ErrSuppressed):
		if e.sent = r.version; !e.cancel {
			e.notBefore = now.Add(min(wait, recheckSuppression))
		}
		return "suppressed"
	case errors.Is(err, client.ErrInvalid):
		e.sent = r.version
		return "invalid"
	case errors.Is(err, client.ErrLimited):
		e.notBefore = now.Add(wait)
		return "limited"
	}
	// A renewal that failed is owed as a change is. It may also be this one report that the edge cannot take.
	e.sent, e.notBefore, o.paused = min(e.sent, r.version-1), now.Add(wait+retryAfter), now.Add(wait)
	if errors.Is(err, client.ErrDenied) {
		return "denied"
	}
	return "unavailable"
}
