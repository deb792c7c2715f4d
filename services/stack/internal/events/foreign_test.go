package events

import (
	"fmt"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

type (
	management     = its.ManagementContainer
	sequenceNumber = its.SequenceNumber
)

func roadside(m *management) { m.StationType = 15 }

func validFor(seconds its.DeltaTimeSecond) func(*management) {
	return func(m *management) { m.ValidityDuration = seconds }
}

func relaysRadio(r *rig) { r.config.Radio, r.config.RelayRadio = true, true }

func inCircle(in router.Indication, centre geo.Position, radius uint16) router.Indication {
	in.Packet.Common.Type, in.Packet.Area = geonet.GBC, geonet.Area{Center: geonet.PointOf(centre), A: radius}
	return in
}

func (r *rig) signed(m *its.DENM, certificate byte) router.Indication {
	in := r.indication(m)
	in.Verification = router.Verification{Trust: router.Verified, Certificate: [8]byte{certificate}, Generated: r.now.Wall, Expires: noon.Add(time.Hour)}
	return in
}

// fromEdge is a DENM of the neighbour with station id 8.
func (r *rig) fromEdge(m *its.DENM, radius float64) Packet {
	record := &pb.Event{Place: &pb.Place{Area: place.FromArea(geo.NewCircle(bologna, radius))}}
	return FromNeighbour(r.indication(m), ForNeighbours(Revision{Event: record}, 8))
}

func TestAVehiclesReportIsAcknowledgedOnceItIsSafe(t *testing.T) {
	r := newRig(t, withRadio)
	m := r.carsDENM(501, 1)
	r.holdStore = true
	r.hear("new", FromUplink(r.indication(m), "car", "first"))
	r.written(errDisk)
	same(t, "acknowledged", r.out.UplinkAcks, nil)
	r.hear("repeated", FromUplink(r.indication(m), "car", "again"))
	r.hear("own_event", FromUplink(r.indication(r.carsDENM(station, 1)), "car", "refused"))
	r.release()
	same(t, "acknowledged", r.out.UplinkAcks, []string{"refused", "again"})
	equal(t, "marked as stored", r.out.Geocasts[len(r.out.Geocasts)-1].GetKey(), "501/1")
	equal(t, "relayed on the air", len(r.out.Relay), 2)
	equal(t, "repeated on the air, or noted as our own", len(r.out.Transmit)+len(r.out.Unstored), 0)
	equal(t, "for neighbours", ForNeighbours(r.out.Shared[0], station).GetAccount(), "vehicles of edge 7")
	r.wantLive()
	same(t, "listed", r.list(&pb.Query{Foreign: true}), []string{"501-1"})

	r.pass(time.Second)
	r.uplink("cancelled", "car", r.ending(m, 501))
	r.uplink("outdated", "car", m)
	r.wantSent("501/1 501/1x")
	r.expect(pb.Ack_NOT_FOUND, "", terminate, action(501, 1))
	r.pass(time.Hour)
	equal(t, "left", r.m.Len()+len(r.out.Silence)+len(r.history), 0)
	equal(t, "acknowledged without an id", len(r.out.UplinkAcks), 2)
}

func TestWhatIsNoGoodDENMIsRefused(t *testing.T) {
	r := newRig(t)
	with := func(change func(*router.Indication)) Packet {
		in := r.indication(r.carsDENM(501, 1))
		change(&in)
		return FromUplink(in, "car", "")
	}
	r.hear("invalid", with(func(in *router.Indication) { in.Payload = in.Payload[:20] }))
	r.hear("padded", with(func(in *router.Indication) { in.Payload = append(in.Payload, make([]byte, maxPadding+1)...) }))
	r.hear("too_large", with(func(in *router.Indication) { in.Raw = make([]byte, 2000) }))
	r.hear("too_large", with(func(in *router.Indication) { in.Payload = append(in.Payload, make([]byte, maxVehicleDENM)...) }))
	r.hear("padded", FromInterchange(with(func(in *router.Indication) { in.Payload = append(in.Payload, make([]byte, maxVehicleDENM)...) }).Indication, "NO00001"))
	nowhere := r.carsDENM(501, 1, func(m *management) { m.EventPosition.Latitude = its.LatitudeUnavailable })
	r.uplink("invalid", "car", nowhere)
	r.uplink("from_the_future", "car", r.carsDENM(501, 1, func(m *management) { m.ReferenceTime += 3_600_000 }))
	r.uplink("from_the_future", "car", r.carsDENM(501, 1, func(m *management) { m.DetectionTime += 3_600_000 }))
	r.uplink("stale", "car", r.carsDENM(501, 1, func(m *management) { m.DetectionTime -= 3_600_000 }))
	r.wantSent("")
	r.hear("new", FromUplink(inCircle(r.indication(nowhere), modena, 100), "car", "")) // its header says where
	equal(t, "position", r.out.Shared[0].Position, modena)
	equal(t, "signed at", r.stored[Key{501, 1}].GetSignedAt(), 0)
	equal(t, "relayed without a radio", len(r.out.Relay), 0)
}

func TestNobodyElseSpeaksForThisEdge(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a", action(99, 1))
	r.pass(time.Second)
	r.uplink("own_event", "car", r.carsDENM(station, 50))
	r.uplink("own_event", "car", r.carsDENM(99, 1))
	r.hear("own_event", r.fromEdge(r.carsDENM(99, 1, roadside), 200))
	same(t, "foreign", r.list(&pb.Query{Foreign: true}), nil)
}

func TestAnEventBelongsToTheTokenThatFirstReportedIt(t *testing.T) {
	r := newRig(t)
	m := r.carsDENM(501, 1)
	r.uplink("new", "car", m)
	r.pass(time.Second)
	r.restart()
	r.uplink("not_owner", "thief", r.carsDENM(501, 1))
	r.uplink("not_owner", "thief", r.carsDENM(501, 1, roadside))
	r.uplink("not_owner", "thief", m)
	r.uplink("not_owner", "thief", r.ending(m, 501))
	r.uplink("not_owner", "thief", r.ending(m, 666))
	r.hear("not_owner", FromRadio(r.indication(r.carsDENM(501, 1))))
	r.uplink("updated", "car", r.carsDENM(501, 1))

	r.config.Vehicles.Negations = true
	r.restart()
	r.pass(time.Second)
	r.uplink("negated", "witness", r.ending(r.carsDENM(501, 1), 666))
	equal(t, "owner", r.stored[Key{501, 1}].GetOwner(), "token car")
	r.uplink("outdated", "car", m)
}

func TestAnEventBelongsToTheCertificateThatFirstReportedIt(t *testing.T) {
	r := newRig(t)
	m := r.carsDENM(501, 1)
	r.hear("new", FromUplink(r.signed(m, 1), "fleet", ""))
	r.pass(time.Second)
	r.restart()
	equal(t, "trust", r.out.Mapped[0].Trust, router.Verified)
	r.hear("not_owner", FromUplink(r.signed(r.ending(m, 501), 2), "fleet", ""))
	r.hear("cancelled", FromRadio(r.signed(r.ending(m, 501), 1)))
}

func TestAnEventOfFormat1HasNoOwner(t *testing.T) {
	r := newRig(t)
	r.uplink("new", "car", r.carsDENM(501, 1))
	e := r.stored[Key{501, 1}]
	e.Owner, e.Account, e.KeepUntil, e.ValidUntil = "", "", 0, 0
	r.pass(time.Second)
	r.restart()
	r.wantSent("501/1")
	equal(t, "trust", r.out.Mapped[0].Trust == router.Verified, false)
	r.uplink("updated", "car", r.carsDENM(501, 1))
}

func TestANeighboursEventIsItsOwn(t *testing.T) {
	r := newRig(t, withRadio)
	r.uplink("new", "thief", r.carsDENM(8, 1, func(m *management) { m.ReferenceTime += 20_000 })) // it takes the action id first
	m := r.carsDENM(8, 1, roadside)
	r.hear("new", r.fromEdge(m, 5000))
	equal(t, "radius", r.last().GetArea().GetA(), 5000)
	restarted := newRig(t, func(next *rig) { next.stored[Key{8, 1}] = r.stored[Key{8, 1}] })
	restarted.uplink("not_owner", "thief", r.carsDENM(8, 2))
	r.hear("repeated", FromInterchange(r.indication(m), "NO00001"))
	r.pass(time.Second)
	r.hear("updated", FromInterchange(r.indication(r.carsDENM(8, 1, roadside)), "NO00001"))
	r.hear("outdated", r.fromEdge(m, 5000))
	r.uplink("not_owner", "thief", r.carsDENM(8, 2))
	r.hear("not_owner", FromRadio(r.indication(r.carsDENM(8, 1, roadside, validFor(5)))))
	equal(t, "shared or relayed", len(r.out.Shared)+len(r.out.Relay), 2) // the thief's first

	// An edge that passes on other stations' events does not make those stations edges.
	r.hear("new", r.fromEdge(r.carsDENM(9, 1), 200))
	r.uplink("new", "car", r.carsDENM(9, 2))
	r.hear("repeated", r.fromEdge(r.carsDENM(9, 2), 200))
	equal(t, "owner", r.stored[Key{9, 2}].GetOwner(), "token car")

	// The neighbour's vehicle is a vehicle here too.
	theirs := func(token string, m *its.DENM) Packet {
		record := &pb.Event{Source: pb.Event_UPLINK, Owner: tokenPrefix + token, Place: r.stored[Key{9, 1}].GetPlace()}
		return FromNeighbour(r.indication(m), ForNeighbours(Revision{Event: record}, 8))
	}
	r.pass(time.Second)
	r.hear("not_owner", theirs("thief", r.carsDENM(9, 2, roadside)))
	r.hear("updated", theirs("car", r.carsDENM(9, 2)))
}

func TestANeighbourSaysWhenItsEventEnds(t *testing.T) {
	r := newRig(t)
	m := r.carsDENM(8, 1, roadside, validFor(12))
	stating := func(m *its.DENM, expiry time.Duration) Packet {
		p := r.fromEdge(m, 200)
		p.Stated.Expiry = after(expiry)
		return p
	}
	r.pass(5 * time.Second) // as old as one without leap seconds would seem
	r.hear("new", stating(m, 12*time.Second))
	equal(t, "expiry", r.last().GetExpiry(), after(12*time.Second))
	r.hear("new", stating(r.carsDENM(8, 2, roadside, validFor(12)), time.Hour))
	equal(t, "expiry", r.last().GetExpiry(), after(17*time.Second))
	r.clear()
	r.pass(8 * time.Second)
	equal(t, "taken off the map", len(r.out.Mapped) == 1 && r.out.Mapped[0].DENM == nil, true)
	r.hear("repeated", stating(m, 12*time.Second))
	r.wantSent("")
	r.uplink("new", "car", r.carsDENM(501, 1, validFor(1)))
	r.pass(time.Second)
	equal(t, "for the neighbours", len(r.m.Shareable(r.now)), 0)
}

func TestTheRadiosDENMsAreOnlyMappedUnlessTheyAreRelayed(t *testing.T) {
	r := newRig(t, withRadio)
	m := r.carsDENM(501, 1, validFor(7200))
	writes := r.writes
	r.hear("relay_off", FromRadio(r.indication(m)))
	r.hear("relay_off", FromRadio(r.indication(m)))
	r.pass(time.Second)
	r.hear("relay_off", FromRadio(r.indication(r.carsDENM(501, 1))))
	equal(t, "mapped", len(r.out.Mapped), 2)
	equal(t, "remembered or relayed", len(r.m.Remembered())+len(r.out.Relay), 0)
	r.pass(3 * time.Hour)
	r.wantSent("")
	equal(t, "writes", r.writes, writes)

	// A vehicle with both links, whose radio was quicker.
	m = r.carsDENM(501, 2)
	r.hear("relay_off", FromRadio(r.indication(m)))
	r.uplink("not_owner", "thief", r.carsDENM(501, 2, validFor(5)))
	r.uplink("repeated", "car", m)
	r.wantSent("501/2")
	r.uplink("not_owner", "thief", m)

	// An operator can negate what was only heard.
	r.hear("relay_off", FromRadio(r.indication(r.carsDENM(501, 3, roadside))))
	r.uplink("not_owner", "thief", r.carsDENM(501, 3, roadside))
	r.expect(pb.Ack_NEGATED, "", terminate, action(501, 3))
}

func TestABetterCopyReplacesOneFromTheRadio(t *testing.T) {
	r := newRig(t, relaysRadio)
	m := r.carsDENM(8, 1, roadside, validFor(30))
	r.hear("new", FromRadio(inCircle(r.indication(m), bologna, 5000)))
	r.hear("repeated", FromRadio(inCircle(r.indication(m), bologna, 4000)))
	r.wantSent("8/1")
	r.pass(5 * time.Second)
	r.hear("repeated", r.fromEdge(m, 9000))
	equal(t, "radius", r.last().GetArea().GetA(), 9000)
	equal(t, "expiry", r.last().GetExpiry(), after(30*time.Second))
	r.hear("repeated", r.fromEdge(m, 8000))
	r.wantSent("8/1")

	// With the same area, a copy is better only if it tells the owner.
	m = r.carsDENM(501, 1)
	r.hear("new", FromRadio(r.indication(m)))
	equal(t, "account", r.stored[Key{501, 1}].GetAccount(), "radio")
	r.uplink("repeated", "car", m)
	r.wantSent("501/1 501/1")
	m = r.carsDENM(501, 2)
	r.hear("new", FromRadio(r.signed(m, 1)))
	r.hear("repeated", FromUplink(r.signed(m, 1), "car", ""))
	r.wantSent("501/2")
	r.hear("repeated", FromUplink(inCircle(r.signed(m, 1), bologna, 900), "car", ""))
	r.wantSent("501/2")

	r = newRig(t, withRadio)
	r.hear("relay_off", FromRadio(r.signed(m, 1)))
	r.hear("repeated", FromUplink(r.signed(m, 1), "car", ""))
	r.wantSent("501/2")
}

func TestANewerSignatureReplacesTheOneHeld(t *testing.T) {
	for resign, least := range map[time.Duration]time.Duration{0: refresh, 4 * time.Second: 2 * time.Second} {
		r := newRig(t)
		r.settings.ResignAfter = resign
		m := r.carsDENM(501, 1)
		r.hear("new", FromUplink(r.signed(m, 1), "car", ""))
		first := r.last()
		r.pass(least - time.Millisecond)
		r.hear("repeated", FromUplink(r.signed(m, 1), "car", ""))
		r.pass(time.Millisecond)
		other := m.Clone()
		other.Denm.Situation.Value.InformationQuality = 7
		r.hear("repeated", FromUplink(r.signed(other, 1), "car", ""))
		r.wantSent("501/1")
		r.hear("repeated", FromUplink(r.signed(m, 1), "car", ""))
		equal(t, "revision", r.last().GetRevision(), first.GetRevision())
		equal(t, "stored packet", string(r.stored[Key{501, 1}].GetGeonetworking()), string(r.signed(m, 1).Raw))
		equal(t, "shared", len(r.out.Shared), 2)
	}
}

func TestAVehiclesWarningHasLimits(t *testing.T) {
	r := newRig(t, relaysRadio, func(r *rig) { r.config.Region = []quadkey.Tile{quadkey.At(bologna, 12)} })
	far := func(m *its.DENM) router.Indication { return inCircle(r.indication(m), bologna, 1002) }
	r.hear("too_far", FromUplink(far(r.carsDENM(501, 1)), "car", ""))
	r.hear("too_far", FromUplink(inCircle(r.indication(r.carsDENM(501, 1)), modena, 100), "car", ""))
	r.hear("too_far", FromRadio(far(r.carsDENM(501, 1))))
	r.uplink("too_long", "car", r.carsDENM(501, 1, validFor(3601), roadside))
	r.uplink("outside_region", "car", r.carsDENM(501, 1, func(m *management) { m.EventPosition = its.NewReferencePosition(modena.Latitude, modena.Longitude) }))
	r.wantSent("")
	r.hear("new", FromRadio(far(r.carsDENM(9, 1, roadside))))
	r.hear("new", FromInterchange(far(r.carsDENM(10, 1)), "NO00001"))

	m := r.carsDENM(501, 1, validFor(3600))
	r.hear("new", FromUplink(inCircle(r.indication(m), bologna, 1000), "car", ""))
	r.pass(time.Second)
	r.uplink("too_long", "car", r.carsDENM(501, 1, validFor(3601)))
	end := r.ending(m, 501)
	end.Denm.Management.ValidityDuration = 86400
	r.hear("cancelled", FromUplink(inCircle(r.indication(end), modena, 60000), "car", ""))
	equal(t, "the cancellation's reach", r.last().GetArea().GetA(), 1000)
	equal(t, "the cancellation's expiry", r.last().GetExpiry(), after(time.Hour))

	// One that comes before its event is kept.
	m = r.carsDENM(501, 2)
	r.uplink("unknown_termination", "car", r.ending(m, 501))
	r.uplink("outdated", "car", m)
	equal(t, "sent", r.last().GetKey(), "501/2")
	r.restart()
	equal(t, "given to the next broker", r.last().GetKey(), "501/2")
}

func TestNoOneSenderFillsTheTable(t *testing.T) {
	r := newRig(t, relaysRadio)
	r.settings.MaxEvents = 2000 // 1,000 foreign, of which 500 from vehicles
	sequence := 0
	fill := func(n int, refusal string, from func(*its.DENM) Packet) {
		t.Helper()
		for i := range n + 1 {
			sequence++
			m := r.carsDENM(501, sequenceNumber(sequence))
			if i < n {
				r.hear("new", from(m))
			} else {
				r.hear(refusal, from(m))
			}
		}
	}
	token := func(name string) func(*its.DENM) Packet {
		return func(m *its.DENM) Packet { return FromUplink(r.indication(m), name, "") }
	}
	fill(20, "sender_quota", token("thief"))
	fill(20, "sender_quota", func(m *its.DENM) Packet { return FromRadio(r.signed(m, 1)) })
	fill(20, "sender_quota", func(m *its.DENM) Packet { return FromRadio(r.signed(m, 2)) })
	fill(250, "sender_quota", token(""))
	fill(190, "vehicles_quota", func(m *its.DENM) Packet { return FromRadio(r.indication(m)) })
	for i := range 2 {
		fill(250, []string{"sender_quota", "max_events"}[i], func(m *its.DENM) Packet { return FromInterchange(r.signed(m, 3), fmt.Sprint("NO0000", i)) })
	}
	r.expect(pb.Ack_CREATED, "a")
	r.pass(time.Second)
	r.uplink("updated", "thief", r.carsDENM(501, 1))
}

func TestAnOperatorRemovesAnotherStationsEvent(t *testing.T) {
	r := newRig(t)
	r.uplink("new", "car", r.carsDENM(501, 1))
	r.expect(pb.Ack_NOT_FOUND, "", update, action(501, 1))
	r.expect(pb.Ack_NEGATED, "", terminate, action(501, 1))
	m := r.decode(r.last())
	equal(t, "negation", m.Denm.Management.Termination.Value, its.TerminationIsNegation)
	equal(t, "sender", m.Header.StationId, station)
	equal(t, "id", r.history[0].GetEvent().GetRequest().GetId(), "501-1")
	r.wantHistory("REMOVED by lidar")
	r.pass(time.Second)
	r.restart()
	r.uplink("removed", "car", r.carsDENM(501, 1))
}

func TestARemovedTokensEventsGoWithIt(t *testing.T) {
	r := newRig(t)
	r.expect(pb.Ack_CREATED, "a")
	for i, token := range []string{"car", "thief", "", "thief"} {
		r.uplink("new", token, r.carsDENM(501, sequenceNumber(i)))
	}
	r.pass(time.Second)
	r.uplink("cancelled", "thief", r.ending(r.carsDENM(501, 3), 501))
	r.hear("new", FromInterchange(r.indication(r.carsDENM(9, 1)), "NO00001"))
	known := map[string]bool{"car": true}
	r.load()
	r.m.Revoke(r.now, known) // the broker may hold later revisions
	r.connect()
	r.wantHistory("CREATED by lidar")
	r.clear()
	r.m.Revoke(r.now, known)
	r.settle()
	r.wantSent("501/1x")
	r.wantHistory("REMOVED by edge")
}
