package events

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/internal/wire/place"
	pb "github.com/tilecast/tilecast/proto"
)

func TestAnEventsLife(t *testing.T) {
	r := newRig(t)
	created := r.expect(pb.Ack_CREATED, "a", func(q *pb.Request) { q.ReportedAt = 42 })
	equal(t, "expiry", created.GetExpiry(), after(10*time.Minute))
	equal(t, "reported at", r.last().GetReportedAt(), 42)
	equal(t, "keep until", r.last().GetKeepUntil(), 0)
	equal(t, "noted before it is stored", len(r.out.Unstored), 1)
	updated := r.expect(pb.Ack_UPDATED, "a", at(modena), func(q *pb.Request) { q.Actor = "operator" })
	equal(t, "revision", updated.GetReferenceTime(), created.GetReferenceTime()+1)
	equal(t, "former places", len(r.last().GetFormer()), 1)
	r.wantLive("a")
	equal(t, "quotas", fmt.Sprint(r.m.table.used), "map[sensor lidar:1]")
	equal(t, "for a new neighbour", len(r.m.Shareable(r.now)), 1)
	r.expect(pb.Ack_CANCELLED, "a", terminate)
	r.wantLive()
	equal(t, "suppressed", len(r.m.table.suppressed), 0)
	r.expect(pb.Ack_NOT_FOUND, "a", terminate)
	r.expect(pb.Ack_NOT_FOUND, "a", update)
	r.expect(pb.Ack_CREATED, "a")
	r.wantSent("7/0 7/0 7/0x 7/1")
	r.wantHistory("CREATED by lidar", "UPDATED by operator", "CANCELLED by lidar", "CREATED by lidar")
	equal(t, "shared", len(r.out.Shared), 4)
	equal(t, "dropped", len(r.out.Counts), 0)
	equal(t, "on the air without a radio", len(r.out.Transmit)+len(r.out.Silence), 0)
	equal(t, "a cancellation on the map", r.out.Mapped[2].DENM, nil)
	equal(t, "an update on the map", r.out.Mapped[1].DENM != nil, true)

	r.pass(10 * time.Minute)
	r.wantSent("")
	r.wantHistory("EXPIRED by edge")
	equal(t, "left", r.m.Len()+len(r.stored)+len(r.m.table.used)+len(r.m.table.byName)+len(r.out.Silence), 0)
}

func TestBadRequestsAreRefusedByField(t *testing.T) {
	r := newRig(t)
	r.invalid("limited to 128 bytes", strings.Repeat("x", 129))
	r.invalid("requestType", "a", func(q *pb.Request) { q.RequestType = new(pb.Request_Type(3)) })
	r.invalid("requestType", "a", func(q *pb.Request) { q.RequestType = new(pb.Request_Type(-1)) })
	r.invalid("sequenceNumber: missing", "", terminate)
	r.invalid("sequenceNumber: missing", "", terminate, func(q *pb.Request) { q.ManagementContainer.ActionId = new(pb.ActionID) })
	r.invalid("outside 0 to 65535", "a", action(station, 65536))
	r.invalid("validityDuration", "a", valid(0))
	r.invalid("eventSpeed", "a", func(q *pb.Request) { q.LocationContainer.EventSpeed = new(uint32(20000)) })
	r.invalid("suppress", "a", terminate, suppress(86401))
	r.wantSent("")

	r.settings.MaxRecord = recordMargin + 50
	r.invalid("with --nats they are limited to 50 bytes", "a")
	r.settings.MaxRecord = recordMargin + 500
	r.config.CheckPlace = func(*pb.Place) error { return errors.New("too many tiles") }
	r.restart()
	r.invalid("too many tiles", "a")
	r.invalid("validityDuration", "a", valid(0))
}

func TestAnEventIsNamedByItsActionIDOrItsSensorAndID(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "")
	r.expect(pb.Ack_CREATED, "")
	r.expect(pb.Ack_CREATED, "a", action(99, 2))
	r.expect(pb.Ack_CREATED, "a", func(q *pb.Request) { q.Sensor = "other" })
	r.wantLive("7-0", "7-1", "a", "a")
	r.invalid("another actionID", "a", action(station, 50))
	r.expect(pb.Ack_UPDATED, "", update, action(99, 2), at(modena))
	r.expect(pb.Ack_CANCELLED, "", terminate, func(q *pb.Request) { q.ManagementContainer.ActionId = &pb.ActionID{SequenceNumber: new(uint32(1))} })
	r.expect(pb.Ack_CANCELLED, "a", terminate)
	equal(t, "the sender in the header", r.decode(r.last()).Header.StationId, 99)
	r.wantSent("7/0 7/1 99/2 7/2 99/2 7/1x 99/2x")
}

func TestACancellationIsConfirmedAgainAfterARestart(t *testing.T) {
	r := newRig(t)
	var last *pb.Ack
	for range 3 {
		r.pass(time.Second)
		r.expect(pb.Ack_CREATED, "a")
		last = r.expect(pb.Ack_CANCELLED, "a", terminate)
	}
	for range 20 { // in any order of loading
		r.restart()
		equal(t, "revision", r.expect(pb.Ack_CANCELLED, "a", terminate).GetReferenceTime(), last.GetReferenceTime())
	}
}

func TestARevisionThatCannotBeEncodedIsNotSent(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a", plan(0, time.Hour))
	r.stored[Key{station, 0}].ReferenceTime = 1 << 42
	r.restart()
	r.clear()
	r.invalid("referenceTime", "a", subCause(1))
	r.jump(5 * time.Minute)
	r.m.Tick(r.now)
	r.settle()
	equal(t, "counted", r.counted("not_encoded"), 1)
	r.wantSent("")
}

func TestARequestIsNeverCarriedOutLate(t *testing.T) {
	r := newRig(t)
	between := func(sent, deadline time.Duration) change {
		return func(q *pb.Request) { q.SentAt, q.Deadline = noon.Add(sent).UnixMicro(), noon.Add(deadline).UnixMicro() }
	}
	r.pass(3 * time.Second)
	r.expect(pb.Ack_LATE, "a", between(0, 2*time.Second))
	r.expect(pb.Ack_LATE, "a", between(-time.Second, 4*time.Second)) // the leader before may have carried it out
	r.wantSent("")
	equal(t, "the stack's time", r.expect(pb.Ack_CREATED, "a", between(0, 3*time.Second)).GetTime(), r.now.Wall.UnixMicro())
}

func TestASecondCopyOfARequestChangesNothing(t *testing.T) {
	r := newRig(t)
	named := func(id string) change {
		return func(q *pb.Request) { q.RequestId, q.Deadline = id, r.now.Wall.Add(2*time.Second).UnixMicro() }
	}
	r.expect(pb.Ack_NOT_FOUND, "a", terminate, named("1"))
	r.expect(pb.Ack_CREATED, "a", named("2"))
	r.expect(pb.Ack_NOT_FOUND, "a", terminate, named("1"))
	r.expect(pb.Ack_CANCELLED, "a", terminate, named("3"))
	r.expect(pb.Ack_CREATED, "a", named("2"))
	r.wantSent("7/0 7/0x")

	r.holdStore = true
	r.clear()
	r.send(hazard("b", named("4")))
	r.send(hazard("b", named("4")))
	r.release()
	equal(t, "acks", len(r.out.Acks), 1)

	// Only a request with an id and a deadline can be told from a new one.
	r.pass(3 * time.Second)
	for i, c := range []change{named(""), func(q *pb.Request) { q.RequestId = "5" }} {
		r.expect(pb.Ack_CREATED, fmt.Sprint(i), c)
		r.expect(pb.Ack_UNCHANGED, fmt.Sprint(i), c)
	}
	equal(t, "remembered", len(r.m.handled.acks), 0)
}

func TestTheDeadBandCountsFromTheRevisionLastSent(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a")
	r.clear()
	writes := r.writes
	r.expect(pb.Ack_UNCHANGED, "a", east(0.03))
	r.expect(pb.Ack_UNCHANGED, "a", east(1.5))
	r.wantSent("")
	equal(t, "writes", r.writes, writes)
	r.expect(pb.Ack_UPDATED, "a", east(2.5))
	r.expect(pb.Ack_UPDATED, "a", east(2.5), subCause(1))
}

func TestARepeatRenewsOnceHalfTheValidityHasPassed(t *testing.T) {
	r := newRig(t)
	first := r.expect(pb.Ack_CREATED, "a", valid(60))
	detected := func(d time.Duration) change {
		return func(q *pb.Request) {
			q.ManagementContainer.DetectionTime = new(first.GetReferenceTime() + uint64(d.Milliseconds()))
		}
	}
	r.pass(29 * time.Second)
	r.expect(pb.Ack_UNCHANGED, "a", valid(60))
	r.pass(time.Second)
	r.expect(pb.Ack_UNCHANGED, "a", valid(60), detected(0))
	r.expect(pb.Ack_UNCHANGED, "a", valid(60), detected(-time.Second))
	equal(t, "expiry", r.expect(pb.Ack_UPDATED, "a", valid(60)).GetExpiry(), after(90*time.Second))
	r.wantHistory("CREATED by lidar")

	r.now.Wall = r.now.Wall.Add(-time.Hour)
	equal(t, "expiry after the clock is set back", r.expect(pb.Ack_UPDATED, "a", valid(60)).GetExpiry(), after(90*time.Second-time.Hour))
	equal(t, "validity", r.decode(r.last()).Denm.Management.ValidityDuration, 60)
	r.pass(59 * time.Second)
	r.wantLive("a")
	r.pass(time.Second)
	equal(t, "left", r.m.Len(), 0)
}

func TestTheDetectionTimeNeverGoesBack(t *testing.T) {
	r := newRig(t)
	first := r.expect(pb.Ack_CREATED, "a")
	r.expect(pb.Ack_UPDATED, "a", subCause(1), func(q *pb.Request) { q.ManagementContainer.DetectionTime = new(first.GetReferenceTime() - 5000) })
	equal(t, "detection", uint64(r.decode(r.last()).Denm.Management.DetectionTime), first.GetReferenceTime())
}

func TestOnlyNewAndChangedEventsUseTheRate(t *testing.T) {
	r := newRig(t)
	rate := func(n uint32) change { return func(q *pb.Request) { q.Rate = n } }
	r.expect(pb.Ack_CREATED, "a", rate(2), valid(2))
	for range 10 {
		r.expect(pb.Ack_UNCHANGED, "a", rate(2), valid(2))
	}
	r.expect(pb.Ack_CREATED, "b", rate(2))
	r.expect(pb.Ack_LIMIT, "c", rate(2))
	r.expect(pb.Ack_LIMIT, "b", rate(2), subCause(1))
	r.expect(pb.Ack_CANCELLED, "b", rate(2), terminate)
	r.expect(pb.Ack_CREATED, "c", rate(2), func(q *pb.Request) { q.Sensor = "other" })
	for i := range 10 {
		r.expect(pb.Ack_CREATED, fmt.Sprint("bulk", i), rate(2), func(q *pb.Request) { q.Bulk = true })
	}
	r.pass(time.Second)
	r.expect(pb.Ack_CREATED, "d", rate(2))
	r.expect(pb.Ack_CREATED, "e", rate(2))
	r.expect(pb.Ack_UPDATED, "a", rate(2), valid(2)) // a renewal
	r.expect(pb.Ack_CREATED, "f", rate(5))           // the limit was raised
}

func TestAFalseAlarmStaysAwayAcrossARestart(t *testing.T) {
	r := newRig(t, signing)
	r.expect(pb.Ack_CREATED, "a", valid(10))
	r.expect(pb.Ack_CANCELLED, "a", terminate, suppress(600))
	r.wantHistory("CREATED by lidar", "SUPPRESSED by lidar")
	r.pass(time.Minute)
	r.restart()
	equal(t, "until", r.expect(pb.Ack_SUPPRESSED, "a").GetExpiry(), after(10*time.Minute))
	r.expect(pb.Ack_CANCELLED, "a", terminate)              // again, since the first answer may have been lost
	r.expect(pb.Ack_CANCELLED, "a", terminate, suppress(1)) // a shorter one does not lift it
	r.pass(time.Minute)
	r.expect(pb.Ack_SUPPRESSED, "a")
	r.wantSent("")
	r.pass(8 * time.Minute)
	r.expect(pb.Ack_CREATED, "a")

	// An alarm that its sensor has cancelled can be suppressed, and the suppression ends before the record.
	r.expect(pb.Ack_CANCELLED, "a", terminate)
	r.expect(pb.Ack_CANCELLED, "a", terminate, suppress(10))
	r.expect(pb.Ack_SUPPRESSED, "a")
	r.pass(10 * time.Second)
	r.expect(pb.Ack_CREATED, "a")
	r.expect(pb.Ack_CANCELLED, "a", terminate, suppress(20))
	for range 20 { // in any order of loading, the later one counts
		r.restart()
		r.expect(pb.Ack_SUPPRESSED, "a")
	}
}

func TestACancellationLastsAsLongAsAnyRevision(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a")
	r.expect(pb.Ack_UPDATED, "a", valid(3))
	equal(t, "the broker's memory", r.last().GetKeepUntil(), after(10*time.Minute))
	r.expect(pb.Ack_CANCELLED, "a", terminate)
	equal(t, "expiry", r.last().GetExpiry(), after(10*time.Minute))
	equal(t, "validity", r.decode(r.last()).Denm.Management.ValidityDuration, 600)

	r.expect(pb.Ack_CREATED, "b")
	r.expect(pb.Ack_UPDATED, "b", valid(3))
	r.clear()
	r.pass(3500 * time.Millisecond) // it ends by itself, while somebody may hold the first revision
	equal(t, "expiry", r.last().GetExpiry(), after(10*time.Minute))
	r.wantSent("7/1x")
	r.expect(pb.Ack_NOT_FOUND, "b", terminate)
	r.expect(pb.Ack_CREATED, "c")
	r.pass(1500 * time.Millisecond)
	equal(t, "expiry, though validity is in whole seconds", r.expect(pb.Ack_CANCELLED, "c", terminate).GetExpiry(), after(603500*time.Millisecond))
}

func TestAnEventThatEndedWhileTheStackWasAwayIsCancelled(t *testing.T) {
	r := newRig(t, withRadio)
	r.expect(pb.Ack_CREATED, "a")
	r.expect(pb.Ack_UPDATED, "a", valid(3))
	r.jump(time.Minute)
	r.restart()
	r.wantSent("7/0x")
	equal(t, "on the air", len(r.out.Transmit), 1)
}

func TestOnlyAnEventsOwnPartsEndWithIt(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "other", zone(2))
	r.expect(pb.Ack_CREATED, "a")
	r.stored[Key{station, 2}].OtherParts = []uint32{1, 2, 9} // as after a lost store, when numbers are given out again
	r.restart()
	r.clear()
	r.expect(pb.Ack_CANCELLED, "a", terminate)
	r.wantSent("7/2x")
}

func TestLimitsOnEvents(t *testing.T) {
	r := newRig(t)
	r.settings.MaxEvents = 2
	r.expect(pb.Ack_CREATED, "a")
	r.expect(pb.Ack_LIMIT, "b", zone(2))
	r.expect(pb.Ack_CREATED, "b")
	r.expect(pb.Ack_LIMIT, "c", action(station, 9))
	r.settings.MaxEvents = 1
	r.expect(pb.Ack_UPDATED, "b", subCause(1))

	r.settings.MaxEvents = 1 << 20
	r.m.table.used[sensorAccount("lidar")], r.m.table.used[sensorAccount("")] = maxSensorEvents, maxSensorEvents
	r.expect(pb.Ack_LIMIT, "c")
	r.expect(pb.Ack_CREATED, "c", func(q *pb.Request) { q.Sensor = "" })

	for n := range 1 << 16 {
		r.m.table.byKey[Key{station, uint16(n)}] = new(entry)
	}
	r.expect(pb.Ack_LIMIT, "d", func(q *pb.Request) { q.Sensor = "" })
}

func TestARoadIsNoChangeByItself(t *testing.T) {
	r := newRig(t)
	road := func(q *pb.Request) {
		q.Road = &pb.Road{Traces: place.PackTraces([]*pb.Path{{Points: []*pb.EventPosition{point(bologna), hazard("", east(-100)).GetManagementContainer().GetEventPosition()}}})}
	}
	pending := func(q *pb.Request) { q.RoadPending = true }
	unless := func(reference uint64) change { return func(q *pb.Request) { update(q); q.IfReferenceTime = reference } }
	points := func() int { return len(r.decode(r.last()).Denm.Location.Value.DetectionZonesToEventPosition[0]) }

	first := r.expect(pb.Ack_CREATED, "a", pending)
	r.expect(pb.Ack_NOT_FOUND, "a", road, unless(first.GetReferenceTime()-1))
	r.expect(pb.Ack_UPDATED, "a", road, unless(first.GetReferenceTime()))
	r.expect(pb.Ack_UNCHANGED, "a", road)
	r.expect(pb.Ack_UNCHANGED, "a")
	r.wantHistory("CREATED by lidar")
	r.expect(pb.Ack_UPDATED, "a", pending, subCause(1))
	equal(t, "trace while the map's answer is awaited", points(), 1)
	for id, traces := range map[*string]int{new("a"): 1, nil: 0} {
		q := &pb.Query{Id: id}
		found, _ := r.m.Match(r.now, q)
		listed, _ := place.Traces(Page(q, found).GetEvents()[0].GetRequest().GetRoad())
		equal(t, "traces listed", len(listed), traces)
	}
	r.expect(pb.Ack_UPDATED, "a", pending, at(modena))
	equal(t, "trace after a move", points(), 0)
	r.expect(pb.Ack_UPDATED, "a", road)
	r.expect(pb.Ack_UPDATED, "a", subCause(2))
	equal(t, "trace where the map has no road", points(), 0)
	ended := r.expect(pb.Ack_CANCELLED, "a", terminate)
	r.expect(pb.Ack_NOT_FOUND, "a", road, func(q *pb.Request) { q.IfReferenceTime = ended.GetReferenceTime() })
}

func TestTheHistoryHoldsNoTrack(t *testing.T) {
	r := newRig(t)
	moving := func(q *pb.Request) { q.LocationContainer.EventSpeed = new(uint32(2500)) }
	for i := range 5 {
		r.send(hazard("a", moving, east(25*float64(i))))
	}
	r.wantHistory("CREATED by lidar")
	r.expect(pb.Ack_UPDATED, "a", moving, east(200), subCause(1))
	r.wantHistory("UPDATED by lidar")
}

func TestALongZoneIsSeveralDENMsAndOneEvent(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "other")
	r.expect(pb.Ack_CREATED, "a", zone(3))
	equal(t, "links", len(r.decode(r.last()).Denm.Alacarte.Value.RoadWorks.Value.ReferenceDenms.Value), 2)
	r.wantSent("7/0 7/1 7/2 7/3")
	equal(t, "a later part's copy of the zone", r.stored[Key{station, 2}].GetRequest().GetLocationContainer(), nil)
	r.wantLive("other", "a")
	r.expect(pb.Ack_UPDATED, "", update, action(station, 3), zone(2))
	r.wantSent("7/1 7/2 7/3x")
	r.expect(pb.Ack_NOT_FOUND, "", terminate, action(station, 3), func(*pb.Request) { r.m.table.byKey[Key{station, 3}].answered = true })
	r.expect(pb.Ack_UPDATED, "a", zone(3))
	r.wantSent("7/1 7/2 7/4")
	r.expect(pb.Ack_CANCELLED, "a", terminate)
	r.wantSent("7/1x 7/2x 7/4x")
	r.wantHistory("CREATED by lidar", "CREATED by lidar", "UPDATED by lidar", "UPDATED by lidar", "CANCELLED by lidar")

	r.expect(pb.Ack_CREATED, "b", zone(2), action(99, 5)) // the next free number is its own
	r.wantSent("99/5 99/6")
	r.pass(10 * time.Minute)
	r.wantHistory("CREATED by lidar", "EXPIRED by edge", "EXPIRED by edge")
}

func TestAWarningThatCannotBeSignedIsRefusedOrRetried(t *testing.T) {
	r := newRig(t, signing)
	r.expect(pb.Ack_CREATED, "a")
	r.buildErr = router.ErrInvalidRequest
	r.expect(pb.Ack_INVALID, "b")
	r.buildErr = security.ErrNotPermitted
	r.invalid("causeCode", "b")
	r.buildErr = errors.New("no ticket")
	r.expect(pb.Ack_UNAVAILABLE, "b")
	r.expect(pb.Ack_UNAVAILABLE, "a", terminate)
	r.wantLive()
	r.pass(signRetry)
	r.wantSent("7/0")
	equal(t, "shared", len(r.out.Shared), 1)
	r.buildErr = nil
	r.pass(signRetry)
	r.wantSent("7/0x")
	r.expect(pb.Ack_CANCELLED, "a", terminate)
}

func TestASignatureIsRenewedWithoutANewRevision(t *testing.T) {
	r := newRig(t, signing)
	r.expect(pb.Ack_CREATED, "a", valid(660))
	r.expect(pb.Ack_CREATED, "planned", plan(time.Hour, 0))
	first := r.last()
	r.clear()
	r.pass(5 * time.Minute)
	equal(t, "revision", r.last().GetRevision(), first.GetRevision())
	equal(t, "same packet", string(r.last().GetPayloads().GetGeonetworking()) == string(first.GetPayloads().GetGeonetworking()), false)
	equal(t, "shared", len(r.out.Shared), 1)
	r.pass(20 * time.Minute)
	r.wantSent("7/0 7/0")
	r.expect(pb.Ack_CREATED, "long", plan(0, 24*time.Hour), valid(3600))
	r.pass(4 * time.Minute)
	r.wantSent("7/2")

	r.expect(pb.Ack_CREATED, "false", valid(10))
	r.expect(pb.Ack_CANCELLED, "false", terminate, suppress(600))
	r.expect(pb.Ack_CANCELLED, "long", terminate)
	r.clear()
	r.pass(9 * time.Minute) // its record outlives its DENM, which needs no signature then
	r.wantSent("7/2x")
}

func TestTheRadioRepeatsForWhatIsLeft(t *testing.T) {
	r := newRig(t, withRadio)
	repeat := func(duration *uint32, interval uint32) change {
		return func(q *pb.Request) {
			q.DenmRepetition = &pb.Repetition{RepetitionDuration: duration, RepetitionInterval: &interval}
		}
	}
	onAir := func() (all []string) {
		for _, q := range r.out.Transmit {
			all = append(all, fmt.Sprint(q.RepeatInterval, " for ", q.RepeatFor))
		}
		return all
	}
	r.expect(pb.Ack_CREATED, "a")
	r.expect(pb.Ack_CREATED, "b", repeat(nil, 500))
	r.expect(pb.Ack_CREATED, "once", repeat(new(uint32(0)), 0))
	r.expect(pb.Ack_CREATED, "c", repeat(new(uint32(30_000)), 500))
	same(t, "on the air", onAir(), []string{"1s for 10m0s", "500ms for 10m0s", "1s for 0s", "500ms for 30s"})
	r.expect(pb.Ack_CANCELLED, "a", terminate)
	r.expect(pb.Ack_CANCELLED, "b", terminate)
	r.pass(10 * time.Second)
	delete(r.stored, Key{station, 0})
	delete(r.stored, Key{station, 1})
	r.restart()
	same(t, "on the air after a restart", onAir(), []string{"500ms for 20s"})
	r.pass(10 * time.Minute)
	equal(t, "silenced", len(r.out.Silence), 2)
}
