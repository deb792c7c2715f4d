package events

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

// published returns the geocast of another stack's event.
func published(t *testing.T, id string, changes ...change) *pb.Geocast {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, id, changes...)
	return r.last()
}

func remembered(t *testing.T, stored bool, id string, changes ...change) *pb.Remembered {
	e, err := EventOf(published(t, id, changes...))
	if err != nil {
		t.Fatal(err)
	}
	return &pb.Remembered{Event: e, Stored: stored}
}

// unstored runs requests whose writes never land, and returns what the stack remembers.
func (r *rig) unstored(requests ...*pb.Request) []*pb.Remembered {
	r.holdStore = true
	for _, q := range requests {
		r.send(q)
	}
	r.history = nil
	return r.m.Remembered()
}

func (r *rig) recover(revisions ...*pb.Remembered) {
	r.clear()
	r.m.Recover(r.now, revisions)
	r.settle()
}

func TestWhatWasSentAndNeverStoredIsUndone(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "same")
	r.expect(pb.Ack_CREATED, "moved", valid(60))
	left := r.unstored(hazard("moved", at(modena)), hazard("new"), hazard("new", subCause(1)), hazard("planned", plan(time.Hour, 0)))
	r.restart()
	r.recover(left...)
	moved := r.sent()[0]
	r.wantSent("7/1 7/2x")
	equal(t, "back where it is stored", moved.GetArea().GetLatitude(), bologna.Latitude)
	equal(t, "also sent where it went", moved.GetFormer()[0].GetArea().GetLatitude(), modena.Latitude)
	equal(t, "outranks", moved.GetRevision() > left[1].GetEvent().GetReferenceTime(), true)
	equal(t, "outlasts", moved.GetKeepUntil(), after(10*time.Minute))
	r.wantLive("same", "moved")
	r.wantHistory("CANCELLED by edge", "CANCELLED by edge")
	r.expect(pb.Ack_NOT_FOUND, "new", terminate)
	revision := r.stored[Key{station, 1}].GetReferenceTime()
	r.recover(left...)
	equal(t, "after a second time", r.stored[Key{station, 1}].GetReferenceTime(), revision)
}

func TestAnUnstoredCancellationStandsUnlessAnotherLeaderMayHaveSaidOtherwise(t *testing.T) {
	cancelled := func(changes ...change) (*rig, []*pb.Remembered) {
		r := newRig(t, replicated)
		r.expect(pb.Ack_CREATED, "a", changes...)
		return r, r.unstored(hazard("a", terminate))
	}
	r, left := cancelled()
	r.restart(left...)
	r.wantLive()
	r.wantHistory("CANCELLED by edge")

	r, left = cancelled()
	r.restart()
	r.recover(left...) // once it serves
	r.wantLive("a")
	r.wantSent("7/0")

	r, left = cancelled()
	r.restart()
	r.restart(left...) // with a leader between
	r.wantLive("a")

	r, left = cancelled(zone(2)) // its parts must not go different ways
	r.restart(left...)
	r.wantLive("a")
	equal(t, "the second part", r.stored[Key{station, 1}].GetTerminated(), false)

	r = newRig(t, replicated) // an event that was put off was not cancelled
	r.expect(pb.Ack_CREATED, "a")
	r.unstored(hazard("a", plan(time.Hour, 0)))
	shown, _ := EventOf(r.last())
	r.restart(&pb.Remembered{Event: shown, Term: r.state.Term})
	r.wantLive("a")

	r = newRig(t, replicated)
	left = r.unstored(hazard("a"), hazard("a", terminate))
	r.restart()
	r.recover(left...)
	equal(t, "the same cancellation", r.last().GetRevision(), left[0].GetEvent().GetReferenceTime())
}

func TestALateWordOfAnUnstoredRevisionReachesWhereItWent(t *testing.T) {
	for name, c := range map[string]struct {
		lost, next *pb.Request
		wait       time.Duration
		want       string
		revises    bool
	}{
		"another place":           {hazard("a", valid(60), at(modena)), hazard("a", valid(60), subCause(1)), 0, "7/0", true},
		"a longer validity":       {hazard("a"), hazard("a", valid(60), subCause(1)), 0, "7/0", true},
		"covered":                 {hazard("a", valid(30)), hazard("a", valid(60), subCause(1)), 0, "7/0", false},
		"covered by a former one": {hazard("a", valid(30)), hazard("a", valid(60), at(modena)), 0, "7/0", false},
		"cancelled since":         {hazard("a", at(modena)), hazard("a", terminate), 0, "7/0x", true},
		"over":                    {hazard("a", valid(2), at(modena)), hazard("a", subCause(1)), time.Minute, "", false},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.expect(pb.Ack_CREATED, "a", valid(60))
			left := r.unstored(c.lost)
			r.pass(time.Second)
			r.restart()
			revision := r.send(c.next).GetReferenceTime()
			r.pass(c.wait)
			r.recover(left...)
			r.wantSent(c.want)
			equal(t, "a new revision", r.stored[Key{station, 0}].GetReferenceTime() > revision, c.revises)
			if c.next.GetRequestType() == pb.Request_TERMINATE {
				r.expect(pb.Ack_NOT_FOUND, "a", terminate)
			}
		})
	}
}

func TestAnUnstoredUpdateInTheSamePlaceIsUndoneToo(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a")
	left := r.unstored(hazard("a", subCause(1)))
	r.restart(left...)
	equal(t, "outranks", r.last().GetRevision() > left[0].GetEvent().GetReferenceTime(), true)
}

func TestAnOlderPlanChangesNothing(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a", plan(time.Hour, 0), at(modena))
	left := r.m.Remembered()
	started := r.expect(pb.Ack_UPDATED, "a")
	r.recover(left...)
	equal(t, "revision", r.last().GetRevision(), started.GetReferenceTime())
}

func TestAnUnstoredRevisionDoesNotOutliveTheStoredOne(t *testing.T) {
	for _, served := range []bool{false, true} {
		r := newRig(t)
		r.expect(pb.Ack_CREATED, "a", valid(5))
		left := r.unstored(hazard("a", subCause(1)))
		r.jump(time.Minute)
		if served { // the stored one is forgotten by then
			r.restart()
			r.recover(left...)
		} else {
			r.restart(left...)
		}
		r.wantSent("7/0x")
		equal(t, "history", r.history[0].GetChange(), pb.HistoryEntry_EXPIRED)
	}

	r := newRig(t) // but a scheduled event lives beyond its DENM
	r.expect(pb.Ack_CREATED, "a", valid(5), plan(0, time.Hour))
	left := r.unstored(hazard("a", subCause(1)))
	r.jump(time.Minute)
	r.restart(left...)
	r.wantLive("a")
}

func TestAPlanThatWasStartedEarlyAndNeverStoredIsAPlanAgain(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a", plan(time.Hour, 0))
	r.expect(pb.Ack_CREATED, "b", plan(time.Hour, 0))
	left := r.unstored(hazard("a", at(modena)), hazard("b", plan(2*time.Hour, 0)))
	r.restart(left...)
	equal(t, "cancelled where it was sent", r.last().GetArea().GetLatitude(), modena.Latitude)
	equal(t, "former places", len(r.last().GetFormer()), 0)
	r.wantSent("7/0x")
	same(t, "planned", r.list(&pb.Query{Planned: true}), []string{"b", "a"})

	r = newRig(t) // its parts may come in any order
	r.expect(pb.Ack_CREATED, "a", plan(time.Hour, 0), zone(3))
	left = r.unstored(hazard("a", zone(3)))
	r.restart(left[1], left[0], left[2])
	r.wantSent("7/0x 7/1x 7/2x")
	equal(t, "failures", r.counted("not_planned_anew"), 0)
	equal(t, "held", r.m.Len(), 6)
	again := proto.CloneOf(left[0])
	again.Event.Place.Area.Width++
	r.recover(again)
	equal(t, "held", r.m.Len(), 6)

	for _, limit := range []Settings{{MaxEvents: 1}, {MaxEvents: 9, MaxRecord: recordMargin + 1}} { // with no room for another, it is not lost
		r = newRig(t)
		r.expect(pb.Ack_CREATED, "a", plan(time.Hour, 0))
		left = r.unstored(hazard("a"))
		r.settings = limit
		r.restart(left...)
		same(t, "planned", r.list(&pb.Query{Planned: true}), []string{"a"})
		equal(t, "counted", r.counted("not_planned_anew"), 1)
		if limit.MaxRecord == 0 {
			r.expect(pb.Ack_UNCHANGED, "a", plan(time.Hour, 0))
		}
	}
}

func TestAStoreThatComesBackEmptyOrOlderLosesNothing(t *testing.T) {
	for _, empty := range []bool{true, false} {
		r := newRig(t)
		for _, id := range []string{"moved", "cancelled", "moved again"} {
			r.expect(pb.Ack_CREATED, id)
		}
		older := maps.Clone(r.stored)
		r.expect(pb.Ack_UPDATED, "moved", at(modena))
		r.expect(pb.Ack_CANCELLED, "cancelled", terminate)
		r.expect(pb.Ack_UPDATED, "moved again", east(500))
		r.expect(pb.Ack_CREATED, "later")
		r.expect(pb.Ack_CREATED, "over", valid(1))
		r.uplink("new", "car", r.carsDENM(501, 1))
		left := r.unstored(hazard("moved again", at(modena)), hazard("moved again", at(modena), subCause(1)))
		want := maps.Clone(r.stored)
		if r.stored = older; empty {
			clear(r.stored)
		}
		r.jump(2 * time.Second)
		r.restart(left...)
		r.wantLive("moved", "moved again", "later")
		r.wantHistory()
		equal(t, "stored", len(r.stored), 5)
		equal(t, "the revision", r.stored[Key{station, 0}].GetReferenceTime(), want[Key{station, 0}].GetReferenceTime())
		equal(t, "all that is left of a confirmed move", r.stored[Key{station, 2}].GetPlace().GetArea().GetLatitude(), modena.Latitude)
	}
}

func TestARecoveredRevisionCoversTheOneThatWasStored(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a", at(modena), valid(3600))
	found := remembered(t, true, "a") // with the same reference time
	r.recover(found)
	equal(t, "former places", len(r.last().GetFormer()), 1)
	equal(t, "kept until", r.last().GetKeepUntil(), after(time.Hour))
	equal(t, "the caller's record", len(found.GetEvent().GetFormer()), 0)

	// A newer one counts even when it is over.
	other := newRig(t)
	other.jump(time.Second)
	other.expect(pb.Ack_CREATED, "a", valid(1))
	r.pass(time.Minute)
	r.recover(other.m.Remembered()...)
	r.pass(time.Second)
	r.wantLive()
}

func TestALongerLeaseIsRecovered(t *testing.T) {
	r := newRig(t)
	works := []change{plan(0, time.Hour), lease(400)}
	r.expect(pb.Ack_CREATED, "a", works...)
	older := maps.Clone(r.stored)
	r.pass(100 * time.Second)
	r.expect(pb.Ack_UNCHANGED, "a", works...)
	left := r.m.Remembered()
	r.stored = older
	r.restart(left...)
	equal(t, "end", r.stored[Key{station, 0}].GetEndsAt(), after(500*time.Second))
}

func TestOneIDNeverHasTwoLiveEvents(t *testing.T) {
	for _, foundIsLater := range []bool{false, true} {
		r, other := newRig(t), newRig(t)
		if r.jump(time.Second); foundIsLater {
			other.jump(2 * time.Second)
		}
		r.expect(pb.Ack_CREATED, "a", zone(2))
		other.expect(pb.Ack_CREATED, "a", action(station, 40), zone(2), func(*pb.Request) { other.m.store.counts.Next = 41 })
		r.recover(other.m.Remembered()[0])
		r.wantSent(map[bool]string{false: "7/40 7/40x", true: "7/40 7/0x 7/1x"}[foundIsLater])
		r.wantLive("a")
	}

	// Neither a cancelled event nor a later part displaces the live one.
	r, other := newRig(t), newRig(t)
	r.expect(pb.Ack_CREATED, "a")
	other.jump(time.Second)
	other.m.store.counts.Next = 40
	other.expect(pb.Ack_CREATED, "a", zone(2))
	part := other.m.Remembered()[1]
	other.expect(pb.Ack_CANCELLED, "a", terminate)
	r.recover(other.m.Remembered()[0], part)
	r.wantSent("7/40x 7/41")
	equal(t, "the live one", r.expect(pb.Ack_UNCHANGED, "a").GetSequenceNumber(), 0)

	// A live one takes the name from one that is cancelled, though it is older.
	r.pass(time.Minute)
	r.expect(pb.Ack_CANCELLED, "a", terminate)
	r.recover(remembered(t, true, "a", action(station, 50)))
	r.wantSent("7/50")
	r.wantLive("a")
}

func TestAnEventWhoseNumberWasGivenOutAgainGetsAnother(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "new")
	r.recover(remembered(t, false, "unconfirmed", at(modena)))
	r.wantSent("7/0")
	r.wantLive("new")
	old := remembered(t, true, "old", at(modena))
	r.recover(old)
	equal(t, "place", r.last().GetArea().GetLatitude(), modena.Latitude)
	r.wantSent("7/0 7/1")
	r.wantLive("new", "old")
	r.expect(pb.Ack_CANCELLED, "old", terminate)
	r.recover(old)
	r.wantLive("new")

	other := newRig(t)
	other.expect(pb.Ack_CREATED, "cancelled")
	other.expect(pb.Ack_CANCELLED, "cancelled", terminate)
	r.recover(other.m.Remembered()...)
	other = newRig(t)
	other.expect(pb.Ack_CREATED, "long", action(station, 40), zone(2))
	r.recover(other.m.Remembered()[0]) // its second part, which is 7/0
	r.wantLive("new")
	equal(t, "requests made", len(r.out.Acks)+r.counted("not_renumbered"), 0)
}

func TestAnEventIsKeptWhileItWaitsForAnotherNumber(t *testing.T) {
	r, old := newRig(t), remembered(t, true, "old", at(modena))
	r.expect(pb.Ack_CREATED, "new")
	r.load()
	r.recover(old, old)
	equal(t, "saved, before the broker has answered", r.m.Saved(), false)
	equal(t, "remembered", len(r.m.Remembered()), 2)
	r.restart(r.m.Remembered()...)
	equal(t, "saved", r.m.Saved(), true)
	r.wantLive("new", "old")

	r.m.store.counts.Next, r.holdStore = r.m.store.counts.Reserved, true
	r.recover(remembered(t, true, "older", at(modena)))
	equal(t, "the answer to a cancellation that would overtake it", r.send(hazard("older", terminate)), nil)
	r.written(errDisk)
	r.release()
	r.heartbeat()
	equal(t, "the cancellation", r.out.Acks[0].GetOutcome(), pb.Ack_CANCELLED)
	r.wantLive("new", "old")

	r.settings.MaxEvents = 1
	r.recover(remembered(t, true, "oldest", at(modena)))
	equal(t, "counted", r.counted("not_renumbered"), 1)
}

func TestEachEventThatLostItsNumberGetsAnother(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "first")
	r.load()
	r.recover(remembered(t, true, "a", at(modena)), remembered(t, true, "b", at(modena)))
	r.connect()
	r.wantLive("first", "a", "b")
	equal(t, "refused", r.counted("not_renumbered"), 0)
	r.holdStore = true
	r.recover(remembered(t, true, "c", at(modena)))
	equal(t, "remembered, each once", len(r.m.Remembered()), 4)
}

func TestWhatTheBrokerShowsIsRecovered(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a")
	show := func(held ...*pb.Geocast) {
		r.clear()
		r.m.Receipt(r.now, &pb.Receipt{Held: held})
		r.settle()
	}
	// An earlier release, or another program, sends no record.
	bare := func(g *pb.Geocast) *pb.Geocast { g.Record = nil; g.Revision++; return g }
	show(bare(published(t, "b", action(99, 1))), &pb.Geocast{Key: "x", Record: []byte{1}})
	r.wantSent("")
	equal(t, "counted", len(r.out.Counts), 0)
	show(bare(published(t, "a", at(modena))))
	equal(t, "back where it is stored", r.last().GetArea().GetLatitude(), bologna.Latitude)
	r.wantLive("a")

	revision := r.last().GetRevision()
	show(bare(published(t, "a")))
	equal(t, "after an older one", r.last().GetRevision(), revision)

	other := newRig(t)
	m := other.carsDENM(501, 1)
	other.uplink("new", "car", m)
	first := other.last()
	other.jump(time.Second)
	other.uplink("updated", "car", other.carsDENM(501, 1, validFor(5)))
	show(other.last())
	equal(t, "a vehicle's packet", string(r.last().GetPayloads().GetGeonetworking()), string(other.last().GetPayloads().GetGeonetworking()))
	r.uplink("not_owner", "thief", m)
	show(first)
	equal(t, "the broker gets the later one", r.last().GetRevision(), other.last().GetRevision())
	equal(t, "our own packet is made anew", remembered(t, true, "a").GetEvent().GetGeonetworking() == nil, true)

	// A local revision cannot outrank the event of another station.
	r.recover(remembered(t, false, "c", action(501, 1), valid(3600)))
	r.wantSent("")
}

func TestAnotherStationsEventIsRecoveredWhetherOrNotItWasStored(t *testing.T) {
	r, other := newRig(t), newRig(t, relaysRadio)
	other.holdStore = true
	m := other.carsDENM(8, 1, roadside)
	for _, c := range []struct {
		step func()
		want string
	}{
		{func() { other.hear("new", FromRadio(other.indication(m))) }, "8/1"},
		{func() { other.hear("repeated", other.fromEdge(m, 9000)) }, "8/1"}, // the same DENM, with its whole area
		{func() { other.send(hazard("", terminate, action(8, 1))) }, "8/1x"},
	} {
		c.step()
		r.recover(other.m.Remembered()...)
		equal(t, "revision", r.last().GetRevision(), other.last().GetRevision())
		r.wantSent(c.want)
	}
	r.wantHistory()
}

func TestADamagedRecordIsRefusedByName(t *testing.T) {
	for _, damage := range []func(*pb.Event){
		func(e *pb.Event) { e.Denm = e.Denm[:10] },
		func(e *pb.Event) { e.Place = &pb.Place{Tiles: []string{"9"}} },
	} {
		bad := remembered(t, true, "a")
		damage(bad.GetEvent())
		r := newRig(t)
		r.recover(bad)
		equal(t, "counted", r.counted("invalid_remembered"), 1)
		if _, err := New(r.config, State{Events: []*pb.Event{bad.GetEvent()}}, r.now); err == nil || !strings.Contains(err.Error(), "7-0 is damaged") {
			t.Errorf("from a file: %v", err)
		}
		r = newRig(t, replicated, func(r *rig) { r.stored[Key{station, 0}] = bad.GetEvent() })
		equal(t, "counted", r.counted("damaged_in_store"), 1)
	}
}

func TestAClockThatIsFarBehindKeepsNoEventForEver(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a")
	r.now.Wall = r.now.Wall.AddDate(-1, 0, 0)
	r.restart()
	r.pass(24 * time.Hour)
	equal(t, "held", r.m.Len(), 1)
	r.pass(time.Hour)
	equal(t, "held", r.m.Len(), 0)
}

func TestQueries(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a")
	r.expect(pb.Ack_CREATED, "b", valid(10))
	r.expect(pb.Ack_CREATED, "a", func(q *pb.Request) { q.Sensor = "other" })
	same(t, "by sensor", r.list(&pb.Query{Sensor: new("lidar")}), []string{"a", "b"})
	same(t, "by id", r.list(&pb.Query{Id: new("a")}), []string{"a", "a"})
	same(t, "by both", r.list(&pb.Query{Id: new("a"), Sensor: new("other")}), []string{"a"})
	same(t, "from", r.list(&pb.Query{From: 1}), []string{"b", "a"})
	r.now.Wall = r.now.Wall.Add(10 * time.Second)
	r.wantLive("a", "a")
	found, _ := r.m.Match(r.now, &pb.Query{Id: new("a")})
	equal(t, "a road that it never had", Page(&pb.Query{Id: new("a")}, found).GetEvents()[0].GetRequest().GetRoad(), nil)
}

func TestPagesEndBetweenSequenceNumbers(t *testing.T) {
	large := func(station, sequence uint32) *pb.Event {
		return &pb.Event{StationId: station, SequenceNumber: sequence, Request: &pb.Request{Note: strings.Repeat("x", pageBytes)}}
	}
	for foreign, want := range map[bool]string{false: "2 2 0", true: "1 1 8"} {
		page := Page(&pb.Query{Foreign: foreign}, []*pb.Event{large(7, 2), large(8, 1), large(7, 1)})
		equal(t, "events, next and its station", fmt.Sprint(len(page.GetEvents()), page.GetNext(), page.GetNextStation()), want)
	}
	equal(t, "a short page", proto.Equal(Page(new(pb.Query), nil), new(pb.Answer)), true)
}

func TestWhatWasRestoredSurvivesACrashBeforeItIsStoredAgain(t *testing.T) {
	for _, storeHasOlder := range []bool{false, true} {
		source, r := newRig(t), newRig(t)
		source.expect(pb.Ack_CREATED, "a")
		if storeHasOlder {
			r.recover(source.m.Remembered()...)
			source.expect(pb.Ack_UPDATED, "a", at(modena))
		}
		left := source.m.Remembered()
		for range 3 {
			r.holdStore = true
			r.recover(left...)
			if sent := r.last(); sent.GetTermination() || sent.GetRevision() != source.last().GetRevision() {
				t.Fatalf("with an older revision %v: it sent %v", storeHasOlder, sent)
			}
			left = r.m.Remembered()
			r.restart()
		}
	}
}

func TestAnUnconfirmedCancellationIsNotPassedOnAsStored(t *testing.T) {
	source, r := newRig(t), newRig(t)
	source.expect(pb.Ack_CREATED, "a")
	source.holdStore, r.holdStore = true, true
	source.send(hazard("a", terminate))
	r.recover(source.m.Remembered()...)
	if e := r.m.Remembered()[0].GetEvent(); !e.GetTerminated() || e.GetStoredRevision() >= e.GetReferenceTime() {
		t.Errorf("it remembers %v", e)
	}
}
