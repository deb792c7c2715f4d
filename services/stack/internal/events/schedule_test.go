package events

import (
	"testing"
	"time"

	pb "github.com/tilecast/tilecast/proto"
)

func lease(seconds uint32) change { return func(q *pb.Request) { q.Lease = seconds } }

func TestAPlannedEventStartsRenewsAndEndsByItself(t *testing.T) {
	r := newRig(t, withRadio)
	works := plan(90*time.Minute+time.Second, 2*time.Hour)
	equal(t, "end", r.expect(pb.Ack_CREATED, "a", works).GetExpiry(), after(2*time.Hour))
	equal(t, "on the air, or said to the broker", len(r.out.Transmit)+len(r.out.Geocasts), 1) // the first heartbeat
	r.pass(90 * time.Minute)
	r.restart()
	r.wantLive()
	same(t, "planned", r.list(&pb.Query{Planned: true}), []string{"a"})
	r.wantSent("")
	equal(t, "on the air or shared", len(r.out.Transmit)+len(r.out.Shared)+len(r.m.Shareable(r.now)), 0)

	r.pass(time.Second)
	equal(t, "expiry", r.last().GetExpiry(), after(100*time.Minute+time.Second))
	r.wantSent("7/0")
	r.wantLive("a")
	r.pass(5*time.Minute - time.Second)
	r.expect(pb.Ack_UNCHANGED, "a", works)
	r.wantSent("")
	r.pass(time.Second)
	r.wantSent("7/0")
	r.pass(24 * time.Minute)
	equal(t, "the last DENM's expiry", r.last().GetExpiry(), after(2*time.Hour))
	r.wantSent("7/0 7/0 7/0")
	r.expect(pb.Ack_UNCHANGED, "a", works)
	r.pass(time.Minute)
	r.wantSent("")
	r.wantHistory("PLANNED by lidar", "STARTED by edge", "EXPIRED by edge")
	equal(t, "left", r.m.Len(), 0)
}

func TestAPlanOutlivesALongOutage(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "months", plan(0, 100*24*time.Hour))
	r.expect(pb.Ack_CREATED, "missed", plan(time.Hour, 2*time.Hour))
	r.expect(pb.Ack_CREATED, "started", plan(time.Hour, 100*24*time.Hour))
	r.history = nil
	r.jump(50 * 24 * time.Hour)
	r.restart()
	r.wantSent("7/0 7/2")
	r.wantLive("months", "started")
	r.wantHistory("EXPIRED by edge", "STARTED by edge")
}

func TestAPlanFollowsTheWallClock(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a", plan(10*time.Hour, 11*time.Hour))
	r.expect(pb.Ack_CREATED, "b", plan(0, 5*time.Minute))
	r.clear()
	r.now.Wall = r.now.Wall.Add(-time.Hour)
	r.pass(6 * time.Minute)
	r.wantLive("b")
	r.clear()
	r.now.Wall = r.now.Wall.Add(11 * time.Hour)
	r.pass(planCheck)
	r.wantLive("a")
	r.now.Wall = r.now.Wall.Add(-time.Hour) // once it has started, it stays
	r.pass(10 * time.Minute)
	r.wantLive("a")
}

func TestAPlanIsChangedOrCancelledBeforeItStarts(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a", plan(time.Hour, 0))
	equal(t, "number", r.expect(pb.Ack_UPDATED, "a", plan(2*time.Hour, 0)).GetSequenceNumber(), 0)
	equal(t, "expiry", r.expect(pb.Ack_CANCELLED, "a", terminate).GetExpiry(), after(time.Second))
	r.expect(pb.Ack_CREATED, "b", plan(time.Hour, 0), at(modena))
	r.wantSent("")
	equal(t, "noted as sent", len(r.out.Unstored), 0)

	r.expect(pb.Ack_UPDATED, "b")
	equal(t, "former places", len(r.last().GetFormer()), 0)
	r.wantSent("7/1")
	r.expect(pb.Ack_UPDATED, "b", plan(time.Hour, 0)) // put off: vehicles must drop it
	r.wantSent("7/1x")
	r.restart()
	same(t, "planned", r.list(&pb.Query{Planned: true}), []string{"b"})
	r.pass(time.Hour)
	r.wantSent("7/1x 7/2")
}

func TestALeaseEndsAnEventWhoseSenderStaysAway(t *testing.T) {
	r := newRig(t)
	works := []change{plan(0, 24*time.Hour), lease(400), valid(3600)}
	equal(t, "end", r.expect(pb.Ack_CREATED, "a", works...).GetExpiry(), after(400*time.Second))
	r.pass(99 * time.Second)
	writes := r.writes
	r.expect(pb.Ack_UNCHANGED, "a", works...)
	equal(t, "writes", r.writes, writes)
	r.pass(time.Second)
	first := r.last()
	equal(t, "end", r.expect(pb.Ack_UNCHANGED, "a", works...).GetExpiry(), after(500*time.Second))
	equal(t, "revision", r.last().GetRevision(), first.GetRevision())
	r.restart()
	r.pass(399 * time.Second)
	r.wantLive("a")
	equal(t, "the DENM's expiry", r.last().GetExpiry(), after(500*time.Second))
	r.pass(time.Second)
	r.wantLive()

	// The last extension counts however short it is, and none follows it.
	short := []change{plan(0, 910*time.Second), lease(400)}
	r.expect(pb.Ack_CREATED, "b", short...)
	r.pass(20 * time.Second)
	equal(t, "end", r.expect(pb.Ack_UNCHANGED, "b", short...).GetExpiry(), after(910*time.Second))
	writes = r.writes
	r.expect(pb.Ack_UNCHANGED, "b", short...)
	equal(t, "writes", r.writes, writes)
}
