package station

import (
	"fmt"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// Expired is the outcome of an event whose validity has ended.
const Expired den.Outcome = "expired"

// Warning is a change of an event.
type Warning struct {
	// Outcome is den.New, den.Updated, den.Cancelled, den.Negated or Expired.
	Outcome den.Outcome
	Action  its.ActionId
	// DENM is the news, or the last that an expired event had, unless the LDM has
	// lost that. It may be kept, but not changed.
	DENM *its.DENM
	// Area is that of the packet, or else the DENM's awareness distance. It is not
	// valid if neither gives one.
	Area geo.Area
	// Expires is when the DENM's validity ends, by this station's clock.
	Expires time.Time
	// Packet brought the DENM: it says by which path, and how it was signed. It is
	// zero for Expired.
	Packet router.Indication
}

// warnings keeps the receiving table, the LDM and OnWarning in one order, while
// DENMs come in by the radio and by Accept at once.
type warnings struct {
	table *den.Receiver

	mu      sync.Mutex
	untold  []Warning
	telling bool
}

// denms are decoded into again and again: most that arrive are repetitions.
var denms = sync.Pool{New: func() any { return new(its.DENM) }}

func (s *Station) readDENM(in *router.Indication) error {
	m := denms.Get().(*its.DENM)
	defer denms.Put(m)
	if err := m.Decode(in.Payload); err != nil {
		s.badDENMs.Add(1)
		return fmt.Errorf("DENM: %w", err)
	}
	s.warnings.mu.Lock()
	defer s.warnings.mu.Unlock()
	outcome, until := s.warnings.table.Receive(m, den.SignerOf(m, in.Verification))
	if !outcome.IsNews() {
		return nil
	}
	w := Warning{Outcome: outcome, Action: m.Denm.Management.ActionId, DENM: m.Clone(), Expires: until, Packet: *in}
	var stated bool
	if w.Area, stated = in.Area(); !stated {
		w.Area, _ = den.Area(m) // a warning without a place is still a warning
	}
	if m.Denm.Management.Termination.Present {
		s.LDM.RemoveEvent(w.Action)
	} else {
		s.LDM.AddEvent(ldm.Event{DENM: w.DENM, Area: w.Area, Expires: until, Origin: originOf(in)})
	}
	s.tell(w)
	return nil
}

// lockedClock runs the receiving table's timers under the lock. Otherwise an update
// could slip in between an expiry and its report, and be reported as expired.
type lockedClock struct {
	clock.Clock
	mu *sync.Mutex
}

func (c lockedClock) AfterFunc(d time.Duration, f func()) clock.Timer {
	return c.Clock.AfterFunc(d, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		f()
	})
}

func (s *Station) expire(action its.ActionId) {
	last, _ := s.LDM.RemoveEvent(action)
	s.tell(Warning{Outcome: Expired, Action: action, DENM: last.DENM, Area: last.Area, Expires: last.Expires})
}

// tell is called with the lock held, and lets go of it around the callback. A call
// that comes meanwhile leaves its warning to this one.
func (s *Station) tell(w Warning) {
	q := &s.warnings
	if s.config.OnWarning == nil {
		return
	}
	if q.untold = append(q.untold, w); q.telling {
		return
	}
	q.telling = true
	for len(q.untold) > 0 {
		batch := q.untold
		q.untold = nil
		q.mu.Unlock()
		for _, w := range batch {
			s.config.OnWarning(w)
		}
		q.mu.Lock()
	}
	q.telling = false
}
