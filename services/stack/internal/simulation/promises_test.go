package simulation

import (
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/station/den"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// Each call of fail names a promise of docs/guarantees.md. Those that a sensor or a
// vehicle can judge for itself are in their own files.

type revisionOf struct {
	key      string
	revision uint64
}

type placed struct {
	key  string
	spot int
}

type confirmation struct {
	revisionOf
	at     time.Duration
	expiry time.Time
}

func keyOf(e *pb.Event) string { return den.Key(events.KeyOf(e).ActionID()) }

// checkOneLeader is called whenever a stack sends anything.
func (e *edge) checkOneLeader(s *stack) {
	if s.term < e.latestTerm && !e.storeLost { // a store that has forgotten its leader cannot wait for it
		e.fail("one leader at a time", "%s speaks after a later leader has", s.name)
	}
	e.latestTerm = max(e.latestTerm, s.term)
}

func (e *edge) checkAck(ack *pb.Ack) {
	if !ack.GetOk() || e.storeLost {
		return
	}
	key := events.Key{Station: ack.GetStationId(), Sequence: uint16(ack.GetSequenceNumber())}
	r, stored := revisionOf{den.Key(key.ActionID()), ack.GetReferenceTime()}, e.disk.events[key]
	switch outcome := ack.GetOutcome(); {
	case e.wall().After(time.UnixMilli(ack.GetExpiry()).Add(-slack)): // a copy of an old ack, or an event that is over
	case stored.GetReferenceTime() < r.revision:
		e.fail("confirmed means stored", "%s", r.key)
	case stored.GetReplaced(): // its event went on, and ended, under another action id
	case !e.disk.history[recorded{key, outcome == pb.Ack_CANCELLED}]:
		e.fail("the history has each confirmed change", "%s is %s", r.key, outcome)
	case stored.GetReferenceTime() > r.revision || stored.GetUnsent():
	case !e.taken[r]:
		e.fail("confirmed means that a broker took it", "%s", r.key)
	default:
		e.confirmed = append(e.confirmed, confirmation{r, e.now, time.UnixMilli(stored.GetExpiry())})
	}
}

// checkNotDeaf is called at each tick of a broker that serves vehicles.
func (b *broker) checkNotDeaf() {
	if leader := b.edge.leader(); leader == nil || leader.paused > 0 || leader.machine.Fault(leader.stackTime()) != nil {
		b.edge.lastFault = b.now // then it is the leader that is cut off
	}
	for _, c := range b.edge.confirmed {
		if c.at > b.since && b.now-max(c.at, b.resumed, b.edge.lastFault) > 5*time.Second && b.wall().Before(c.expiry) && b.has[c.key] < c.revision {
			b.fail("a replica that is cut off stops serving within 5 s", "%s lacks %s", b.name, c.key)
		}
	}
}

// listed returns an edge's live and planned events.
func (e *edge) listed(q *pb.Query) []*pb.Event {
	s := e.leader()
	if s == nil {
		e.fail("all is ready once the faults end", "edge %d has no leader", e.station)
		return nil
	}
	if err := s.machine.Fault(s.stackTime()); err != nil {
		e.fail("all is ready once the faults end", "%s: %v", s.name, err)
	}
	found, _ := s.machine.Match(s.stackTime(), q)
	return events.Page(q, found).GetEvents()
}

// check holds the edge's list to what the sensor was told.
func (s *sensor) check() {
	id := &s.id
	live, planned := s.edge.listed(&pb.Query{Id: id}), s.edge.listed(&pb.Query{Id: id, Planned: true})
	if len(planned) > 0 && s.wall().After(time.UnixMilli(planned[0].GetRequest().GetStartsAt()).Add(slack)) {
		s.fail("a planned event starts by itself", "%q", s.id)
	}
	all := slices.Concat(live, planned)
	if len(all) == 0 {
		if !s.mayBeGone(s.wall()) {
			s.fail("a confirmed event is not lost", "%q is not listed", s.id)
		}
		return
	}
	mark := int(all[0].GetRequest().GetSituationContainer().GetEventType().GetSubCauseCode())
	if !slices.ContainsFunc(s.possible, func(p state) bool { return p.mark == mark && s.wall().Before(p.until.Add(slack)) }) {
		s.fail("the last confirmed request stands", "%q is listed with mark %d, and may be %v", s.id, mark, s.possible)
	}
}

// checkVehicles holds every vehicle to the edges' lists.
func (w *world) checkVehicles() {
	live := map[string]*pb.Event{}
	for _, e := range slices.Concat(w.home.listed(new(pb.Query)), w.neighbour.listed(new(pb.Query))) {
		live[keyOf(e)] = e
	}
	for _, e := range w.home.listed(&pb.Query{Foreign: true}) {
		if e.GetStationId() == thiefID && e.GetSequenceNumber() == postdated {
			w.fail("a DENM that is dated ahead is refused", "%s is listed", keyOf(e))
		}
	}
	carsKey, soon := "501/1", w.wall().Add(slack)
	for _, v := range w.vehicles {
		if !v.end.isOpen() {
			w.fail("all is ready once the faults end", "%s has no broker", v.name)
		}
		for _, key := range slices.Sorted(maps.Keys(live)) {
			e, held := live[key], v.holds[key]
			switch {
			case spotOf(e.GetPlace()) != v.spot || e.GetExpiry() < soon.UnixMilli() || int64(e.GetReferenceTime()) > w.itsNow()-500:
			case !held.live(w.wall()) || uint64(held.Reference) != e.GetReferenceTime():
				w.fail("a connected vehicle has the latest revision", "%s has %+v of %s, not %d", v.name, held, key, e.GetReferenceTime())
			case w.signed && v.since > faultsEnd && w.wall().Sub(held.signed) > maxAge:
				w.fail("a warning verifies for a vehicle that comes late", "%s gets %s", v.name, key)
			}
		}
		for _, key := range slices.Sorted(maps.Keys(v.holds)) {
			if key != carsKey && live[key] == nil && v.holds[key].live(soon) && int64(v.holds[key].Reference) < w.itsNow()-500 {
				w.fail("no vehicle keeps a warning that the edge has not", "%s has %s", v.name, key)
			}
		}
		if own := w.car.own; own != nil && v.spot == w.car.spot {
			held := v.holds[carsKey]
			if ended := own.Denm.Management.Termination.Present; held.live(w.wall()) == ended {
				w.fail("a vehicle's report or cancellation reaches others", "%s has %+v", v.name, held)
			} else if !ended && w.signed && v.since > faultsEnd && w.wall().Sub(held.signed) > maxAge {
				w.fail("a warning verifies for a vehicle that comes late", "%s gets the car's", v.name)
			}
		}
	}
}

// play runs a history to its end, or to the first promise that is broken.
func play(seed uint64, telling bool) *world {
	w := newWorld(seed, telling)
	w.runUntil(settled - 1500*time.Millisecond)
	w.newVehicle("a late vehicle", w.home, 1, "")
	w.runUntil(settled)
	w.tell("all should agree now")
	for _, s := range w.sensors {
		s.check()
	}
	w.checkVehicles()

	// An event that nobody can cancel, or a second under one id, shows now.
	for _, s := range w.sensors {
		s.cancel(0, func(status int) {
			if status == http.StatusServiceUnavailable {
				w.fail("all is ready once the faults end", "%q gets 503", s.id)
			}
		})
	}
	w.runUntil(settled + 700*time.Millisecond)
	for _, s := range w.sensors {
		if s.check(); s.busy {
			w.fail("all is ready once the faults end", "%q gets no answer", s.id)
		}
	}
	w.checkVehicles()
	return w
}
