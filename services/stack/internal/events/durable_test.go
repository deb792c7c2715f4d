package events

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
)

var errDisk = errors.New("no space left")

func TestTheAnswerWaitsForTheBrokerAndTheStore(t *testing.T) {
	for _, brokerFirst := range []bool{true, false} {
		r := newRig(t)
		r.holdBroker, r.holdStore = true, true
		r.send(hazard("a"))
		r.send(hazard("a"))
		r.wantSent("7/0")
		if brokerFirst {
			r.receipt(new(pb.Receipt))
		}
		for !brokerFirst && r.write != nil {
			r.written(nil)
		}
		equal(t, "acks", len(r.out.Acks), 0)
		equal(t, "idle", r.m.Idle(), false)
		r.release()
		equal(t, "acks", len(r.out.Acks), 2)
		equal(t, "idle", r.m.Idle(), true)
		equal(t, "revisions marked as stored", len(r.out.Geocasts[0].GetNowStored()), 1)
		r.expect(pb.Ack_UNCHANGED, "a")
		equal(t, "waiters", cap(r.m.table.byKey[Key{station, 0}].waiters), 0)
	}
}

func TestWhatTheBrokerRefusesIsNotConfirmed(t *testing.T) {
	r := newRig(t, replicated)
	r.holdBroker = true
	r.send(hazard("a", zone(2)))
	r.receipt(&pb.Receipt{Refusal: "max_events"})
	r.wantFault("")
	r.receipt(&pb.Receipt{Refusal: "max_events"})
	equal(t, "acks", len(r.out.Acks), 1)
	equal(t, "outcome", r.out.Acks[0].GetOutcome(), pb.Ack_UNAVAILABLE)
	equal(t, "counted", r.counted("refused_by_broker"), 2)

	r.heartbeat()
	r.receipt(&pb.Receipt{Refusal: "deposed_leader", Term: 999})
	r.wantFault("term 999")
	r.holdStore = true
	r.heartbeat()
	equal(t, "has a broker", r.write.HasBroker, false)
	r.written(nil)
	r.clear()
	r.receipt(new(pb.Receipt))
	r.wantFault("")
	r.wantSent("7/0 7/1")
	r.heartbeat()
	equal(t, "has a broker", r.write.HasBroker, true)
}

func TestABrokerWhoseClockIsAheadConfirmsOnlyACancellation(t *testing.T) {
	r := newRig(t)
	r.holdBroker = true
	for _, c := range []struct {
		request *pb.Request
		refusal string
		want    pb.Ack_Outcome
	}{
		{hazard("a"), "expired", pb.Ack_UNAVAILABLE},
		{hazard("a", terminate), "cut_off", pb.Ack_UNAVAILABLE},
		{hazard("a", terminate), "expired", pb.Ack_CANCELLED},
	} {
		r.clear()
		r.send(c.request)
		r.receipt(&pb.Receipt{Refusal: c.refusal})
		equal(t, "outcome", r.out.Acks[0].GetOutcome(), c.want)
	}
	r.heartbeat()
	r.receipt(&pb.Receipt{Refusal: "expired"})
	r.wantFault("expired")
	equal(t, "writes, with the first", r.writes, 3)
	r.clear()
	r.heartbeat()
	r.release()
	r.wantSent("")

	r.holdBroker = true
	r.connect()
	r.receipt(&pb.Receipt{Refusal: "cut_off"})
	r.heartbeat()
	r.receipt(new(pb.Receipt))
	r.wantFault("still giving")
}

func TestOnlyAHeartbeatsReceiptClearsAFault(t *testing.T) {
	r := newRig(t)
	r.holdBroker = true
	r.send(hazard("a"))
	for range silentBeats {
		r.heartbeat()
	}
	r.wantFault("")
	r.heartbeat()
	r.wantFault("does not answer")
	equal(t, "outcome", r.out.Acks[0].GetOutcome(), pb.Ack_UNAVAILABLE)
	r.receipt(new(pb.Receipt)) // of the geocast that was given up on
	r.receipt(new(pb.Receipt)) // of such a heartbeat
	r.unanswered = nil
	r.send(hazard("b"))
	r.receipt(new(pb.Receipt))
	r.wantFault("does not answer")
	r.heartbeat()
	r.release()
	r.wantFault("")
}

func TestAReceiptCountsForItsOwnGeocastOnly(t *testing.T) {
	r := newRig(t, signing)
	r.holdBroker = true
	r.send(hazard("a"))
	r.pass(5 * time.Minute) // it is signed anew, and published again
	r.receipt(&pb.Receipt{Refusal: "cut_off"})
	equal(t, "acks", len(r.out.Acks), 0)
	r.release()
	equal(t, "outcome", r.out.Acks[0].GetOutcome(), pb.Ack_CREATED)
}

func TestANewBrokerGetsEveryEventAFewAtATime(t *testing.T) {
	r := newRig(t)
	for i := range republishWindow + 10 {
		r.expect(pb.Ack_CREATED, fmt.Sprint(i))
	}
	r.holdBroker = true
	r.send(hazard("awaited"))
	r.m.Disconnected(r.now)
	r.clear()
	r.unanswered = nil
	r.heartbeat()
	r.wantFault("not connected")
	equal(t, "the waiting request", r.out.Acks[0].GetOutcome(), pb.Ack_UNAVAILABLE)
	r.expect(pb.Ack_UNAVAILABLE, "away")
	r.m.Receipt(r.now, &pb.Receipt{Held: []*pb.Geocast{published(t, "late")}}) // from the old connection
	r.settle()
	equal(t, "geocasts without a connection", len(r.out.Geocasts), 0)

	r.connect()
	r.wantFault("still giving")
	r.receipt(new(pb.Receipt))
	equal(t, "sent at first", len(r.sent()), republishWindow)
	r.send(hazard("away", terminate)) // the revision in the backlog is outdated
	r.send(hazard("awaited"))         // this one is published for the request
	r.wantFault("still giving")
	for len(r.unanswered) > 1 {
		r.receipt(new(pb.Receipt))
	}
	r.wantFault("still giving")
	r.release()
	r.wantFault("")
	equal(t, "sent", len(r.sent()), republishWindow+12)
	r.clear()
	r.heartbeat()
	r.wantSent("")
	r.holdBroker = true
	r.heartbeat()
	r.wantFault("")
}

func TestAStoreThatFailsHoldsUpNoWarning(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "ending", valid(1))
	r.history, r.holdStore = nil, true
	r.clear()
	r.send(hazard("a"))
	r.send(hazard("a", subCause(1)))
	r.pass(time.Second)
	r.written(errDisk)
	r.written(errDisk)
	r.wantFault("no space left")
	r.wantSent("7/1 7/1")
	equal(t, "outcome", r.out.Acks[1].GetOutcome(), pb.Ack_UNAVAILABLE)
	equal(t, "kept for the next write", len(r.m.store.entries), 1)
	equal(t, "saved", r.m.Saved(), false)
	equal(t, "a write that nobody waits for", r.write, nil)
	r.send(hazard("a", subCause(1)))
	equal(t, "saved", r.m.Saved(), false)
	r.written(errDisk)
	r.heartbeat()
	r.written(nil)
	r.wantFault("")
	equal(t, "saved", r.m.Saved(), true)
	equal(t, "stored", len(r.stored), 1)
	r.wantHistory("CREATED by lidar", "UPDATED by lidar", "EXPIRED by edge")
	r.heartbeat()
	equal(t, "a file's write for a heartbeat", r.write, nil)

	r.send(hazard("b"))
	equal(t, "idle", r.m.Idle(), false)
	r.jump(hungWrite)
	r.wantFault("")
	r.jump(time.Millisecond)
	r.wantFault("has not returned")
}

func TestAnEventThatEndsBeforeItsWriteIsNotStored(t *testing.T) {
	r := newRig(t)
	r.holdStore = true
	r.send(hazard("a"))
	r.send(hazard("b", valid(1)))
	r.pass(time.Second)
	r.release()
	equal(t, "stored", len(r.stored), 1)
}

func TestTheHistoryThatWaitsForTheStoreIsBounded(t *testing.T) {
	r := newRig(t)
	r.holdStore = true
	r.send(hazard("a"))
	r.m.store.history = make([]*pb.HistoryEntry, maxUnstoredHistory+1)
	r.written(errDisk)
	equal(t, "dropped", r.counted("history_not_stored"), 2)
}

func TestNoSequenceNumberIsSentBeforeItIsReserved(t *testing.T) {
	r := newRig(t)
	r.holdStore = true
	for i := range reserveAhead + 2 {
		r.send(hazard(fmt.Sprint(i)))
	}
	equal(t, "sent", len(r.sent()), reserveAhead)
	r.send(hazard("plan", plan(time.Hour, 0)))
	r.send(hazard("0", subCause(1)))          // needs no number
	r.send(hazard("257", terminate))          // waits behind its report
	r.send(hazard("", action(station, 1000))) // nor does this
	equal(t, "sent", len(r.sent()), reserveAhead+2)
	r.clear()
	r.release()
	r.wantSent("7/257 7/258 7/258x")

	r.restart() // after a crash
	equal(t, "the next number", r.expect(pb.Ack_CREATED, "a").GetSequenceNumber(), 259+reserveAhead)
	r.holdStore = true
	r.m.Stop()
	equal(t, "idle", r.m.Idle(), false)
	r.settle()
	equal(t, "idle", r.m.Idle(), false)
	r.release()
	equal(t, "an answer after the stop", r.send(hazard("b")), nil)
	r.hear("not_leading", FromUplink(r.indication(r.carsDENM(501, 1)), "car", ""))
	r.restart()
	equal(t, "the next number", r.expect(pb.Ack_CREATED, "b").GetSequenceNumber(), 260+reserveAhead)

	r.holdStore = true
	r.m.store.counts.Next = r.m.store.counts.Reserved
	r.send(hazard("c"))
	r.written(errDisk)
	equal(t, "with a store that fails", strings.Contains(r.out.Acks[len(r.out.Acks)-1].GetError(), "no sequence number can be reserved"), true)
}

func TestRequestsWaitUntilTheBrokerHasShownWhatItHolds(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "ended", valid(1))
	r.jump(time.Minute)
	r.load()
	r.holdBroker, r.holdStore = true, true
	r.connect()
	equal(t, "has a broker", r.write.HasBroker, false)
	r.holdStore = false
	r.m.Tick(r.now)
	_, wantsTick := r.m.NextTick()
	_, knows := r.m.Match(r.now, new(pb.Query))
	equal(t, "acts before it knows", wantsTick || knows || r.m.Len() == 0, false)
	equal(t, "an early answer", r.send(hazard("a", terminate)), nil)
	r.receipt(&pb.Receipt{More: true})
	equal(t, "acks", len(r.out.Acks), 0)
	held := published(t, "a", action(station, 40))
	held.Stored = true
	r.receipt(&pb.Receipt{Held: []*pb.Geocast{held}})
	r.release()
	equal(t, "outcome", r.out.Acks[0].GetOutcome(), pb.Ack_CANCELLED)

	r.m.store.counts.Next, r.holdStore = r.m.store.counts.Reserved, true
	r.clear()
	r.send(hazard("")) // it waits for a number, and holds up no other without an id
	r.send(hazard("", action(station, 1000)))
	r.wantSent("7/1000")

	r.load()
	r.m.waiting = make([]*pb.Request, maxWaiting)
	r.expect(pb.Ack_UNAVAILABLE, "b")
}

func TestALeaderThatCannotRenewIsSilent(t *testing.T) {
	r := newRig(t, replicated, withRadio)
	r.expect(pb.Ack_CREATED, "a", valid(2))
	r.uplink("new", "car", r.carsDENM(501, 2))
	r.jump(Lease - time.Millisecond)
	r.heartbeat()
	r.holdStore, r.holdBroker = true, true
	r.send(hazard("b"))
	r.jump(Lease - time.Millisecond)
	r.wantFault("")
	r.clear()

	r.jump(time.Millisecond)
	before := r.m.Remembered()
	r.m.Tick(r.now)
	r.m.Heartbeat(r.now)
	r.m.Request(r.now, hazard("c"))
	r.m.Foreign(r.now, FromUplink(r.indication(r.carsDENM(501, 1)), "car", "1"))
	r.m.Recover(r.now, []*pb.Remembered{remembered(t, true, "d", action(station, 40))})
	r.m.Receipt(r.now, &pb.Receipt{Held: []*pb.Geocast{published(t, "e", action(station, 41))}})
	r.m.Revoke(r.now, nil)
	r.m.Connected(r.now, "another")
	r.m.waiting = []*pb.Request{hazard("f")}
	r.release()
	r.wantFault("lease")
	_, knows := r.m.Match(r.now, new(pb.Query))
	equal(t, "answers queries", knows, false)
	equal(t, "outputs", len(r.out.Geocasts)+len(r.out.Acks)+len(r.out.Transmit)+len(r.out.Shared), 0)
	equal(t, "events", r.m.Len(), len(before))
	equal(t, "the car's is ended", r.m.Remembered()[2].GetEvent().GetTerminated(), false)
	equal(t, "remembers the write that returned late", !before[1].GetStored() && r.m.Remembered()[1].GetStored(), true)
}

func TestALeaseRunsFromTheStartOfItsWrite(t *testing.T) {
	r := newRig(t, replicated)
	r.holdStore = true
	r.heartbeat()
	equal(t, "saved, with a write that has no events", r.m.Saved(), true)
	started := r.now.Steady
	r.jump(time.Second)
	r.written(nil)
	end, _ := r.m.LeaseEnd()
	equal(t, "end", end, started+Lease)
	r.heartbeat()
	r.written(errDisk)
	equal(t, "leads after a failure", r.m.Leading(r.now), true)
	r.send(hazard("a"))
	r.written(ErrDeposed)
	equal(t, "leads once deposed", r.m.Leading(r.now), false)
	equal(t, "remembers as stored", r.m.Remembered()[0].GetStored(), false)
}

func TestNothingLeavesBeforeTheFirstWrite(t *testing.T) {
	for _, result := range []error{nil, errDisk} {
		for _, options := range [][]func(*rig){{withRadio}, {withRadio, replicated}} {
			r := newRig(t, options...)
			r.expect(pb.Ack_CREATED, "a")
			r.load()
			r.holdStore = true
			r.jump(time.Minute) // loading may take long
			r.m.Heartbeat(r.now)
			r.settle()
			file := r.state.Term == 0
			equal(t, "on the air at first", len(r.out.Transmit) > 0, file)
			r.written(result)
			equal(t, "on the air", len(r.out.Transmit) > 0, file || result == nil)
			equal(t, "leads", r.m.Leading(r.now), file || result == nil)
		}
	}
}

func TestOneLargeEventFailsNoWrite(t *testing.T) {
	ring := func(centre geo.Position, points int) *pb.Place {
		line := new(pb.Line)
		for i := range points + 1 {
			p := geo.Destination(centre, 360*float64(i%points)/float64(points), 30)
			line.Degrees = append(line.Degrees, p.Latitude, p.Longitude)
		}
		return &pb.Place{Area: &pb.Area{Shape: pb.Area_SHAPE_POLYGON, Latitude: centre.Latitude, Longitude: centre.Longitude, Lines: []*pb.Line{line}}}
	}
	r := newRig(t)
	r.settings.MaxRecord = 12 << 10
	neighbours := func(sequence int, stated *pb.Event) *pb.Event {
		r.hear("new", FromNeighbour(r.indication(r.carsDENM(8, 0, func(m *management) { m.ActionId.SequenceNumber += sequenceNumber(sequence) })), stated))
		return r.stored[Key{8, uint16(sequence)}]
	}
	small, large := ring(bologna, 10), ring(modena, 1000)
	equal(t, "a small one is whole", proto.Equal(neighbours(0, &pb.Event{Place: small, Former: []*pb.Place{ring(modena, 10)}}).GetFormer()[0], ring(modena, 10)), true)
	joined := neighbours(1, &pb.Event{Place: small, Former: []*pb.Place{large}})
	equal(t, "only the former places are coarser", proto.Equal(joined.GetPlace(), small) && len(joined.GetFormer()[0].GetTiles()) > 0, true)
	joined = neighbours(2, &pb.Event{Place: large})
	equal(t, "the place is coarser", len(joined.GetPlace().GetTiles()) > 0 && joined.GetFormer() == nil, true)
	equal(t, "vehicles get the exact one", proto.Equal(r.last().GetArea(), large.GetArea()), true)

	r.settings.MaxRecord = 10
	r.expect(pb.Ack_NEGATED, "", terminate, action(8, 0))
	neighbours(3, &pb.Event{Place: small})
	_, stored := r.stored[Key{8, 3}]
	equal(t, "stored", stored || len(r.history) > 0 || r.stored[Key{8, 0}] == nil, false)
	equal(t, "counted", r.counted("too_large_to_store"), 3)
}

func TestAStandbyWaitsLongerThanALease(t *testing.T) {
	claims := func(s Standby, preferred bool, sightings ...Sighting) (waited time.Duration) {
		for i := 0; !s.MayClaim(time.Hour+waited, sightings[min(i, len(sightings)-1)], preferred); i++ {
			waited += time.Second
		}
		return waited
	}
	led := Sighting{Sequence: 5, Term: 9}
	equal(t, "a new store", claims(Standby{}, true, Sighting{}), 0)
	equal(t, "a leader that has resigned", claims(Standby{}, true, Sighting{5, 9, true}), 0)
	equal(t, "its own term", claims(Standby{LastTerm: 9}, true, led), 0)
	equal(t, "a silent leader", claims(Standby{}, true, led), takeover)
	equal(t, "one that writes", claims(Standby{LastTerm: 8}, true, led, Sighting{6, 9, false}), time.Second+takeover)
	equal(t, "after a lost election", claims(Standby{}, false, Sighting{}), overrule)
	equal(t, "a store that comes back empty", claims(Standby{}, true, led, Sighting{}), time.Second+takeover)
	equal(t, "the same, seen by the last leader", claims(Standby{LastTerm: 9}, true, Sighting{}), takeover)
	equal(t, "the lease is shorter", Lease < takeover, true)

	var s Standby
	s.MayClaim(0, led, true)
	s.Blind()
	equal(t, "after the store was away", s.MayClaim(time.Minute, led, true), false)
}
