package obu

import (
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/test/testenv"
)

// vehicleTickets returns folders that each hold a vehicle's ticket from one lab.
func vehicleTickets(t *testing.T, n int) (dirs []string) {
	t.Helper()
	lab, issued := t.TempDir(), time.Now().Add(-time.Hour)
	_, err := security.InitLab(lab, security.TicketRequest{}, issued)
	for i := 0; i < n && err == nil; i++ {
		dirs = append(dirs, t.TempDir())
		_, err = security.IssueTicket(lab, dirs[i], security.TicketRequest{}, issued)
	}
	if err != nil {
		t.Fatal(err)
	}
	return dirs
}

func signingWith(t *testing.T, dir string) *roadside {
	t.Helper()
	keys, err := security.Load(t.Context(), security.Config{Dir: dir})
	if err != nil {
		t.Fatal(err)
	}
	return newRoadside(t, station.Config{Signer: keys.Signer()})
}

func TestAnotherTicketCannotChangeAWarning(t *testing.T) {
	dirs := vehicleTickets(t, 3)
	for _, link := range []Link{LinkMQTT, LinkRadio} {
		for _, policy := range []bool{false, true} {
			addr, radio := testenv.FreeAddr(t), new(wire)
			broker := startBroker(t, tcp(addr))
			v, warnings := run(t, func(c *Config) { c.Broker, c.Modem, c.PKI.Dir, c.VehiclesNegate = addr, radio, dirs[0], policy })
			moveTo(t, v, At(middle))
			victim, thief := signingWith(t, dirs[1]), signingWith(t, dirs[2])
			send := func(from *roadside, m *its.DENM, counter string, want uint64) {
				t.Helper()
				if link == LinkMQTT {
					broker.publish(t, middle, from.packet(m))
				} else {
					radio.hear(from.packet(m))
				}
				testenv.Eventually(t, counter, func() bool { return v.Counters()[counter] == want })
			}
			for range 9 { // or its packets would be taken for copies of the victim's
				thief.trigger(accidentAt(middle, 600))
			}
			m, forged := accidentAt(middle, 600), accidentAt(middle, 1)
			action, _ := victim.trigger(m)
			den.Stamp(forged, 7, action, time.Now(), m.Denm.Management.ReferenceTime)
			send(victim, m, "den_new", 1)
			send(thief, forged, "den_not_owner", 1)
			send(thief, den.Terminate(m.Denm.Management, 7, time.Now(), den.Expiry(m)), "den_not_owner", 2)
			if len(v.Warnings()) != 1 || v.station.State().Events != 1 {
				t.Fatalf("on %s, the forgeries left %v, and %d in the LDM", link, v.Warnings(), v.station.State().Events)
			}
			negation := den.Terminate(m.Denm.Management, 8, time.Now(), den.Expiry(m)) // it claims to be from the roadside
			if policy {
				send(thief, negation, "den_negated", 1)
			} else {
				send(thief, negation, "den_not_owner", 3)
				send(victim, den.Terminate(m.Denm.Management, 7, time.Now(), den.Expiry(m)), "den_cancelled", 1)
			}
			if got := warnings.await(t, 2); len(got) != 2 || got[1].Status != StatusCancelled {
				t.Errorf("on %s: %v", link, got)
			}
		}
	}
}

// heardFrom returns what a station learns from the packets on a broker's uplink.
func heardFrom(t *testing.T, packets [][]byte) (heard []station.Warning) {
	rsu := newRoadside(t, station.Config{OnWarning: func(w station.Warning) { heard = append(heard, w) }})
	for _, packet := range packets {
		_, err := rsu.station.Accept(packet)
		rsu.must(err)
	}
	return slices.Clone(heard)
}

func TestAReportAndACancellationReachABrokerThatLostThem(t *testing.T) {
	addr := testenv.FreeAddr(t)
	broker := startBroker(t, tcp(addr))
	v, _ := run(t, func(c *Config) { c.Broker, c.Token, c.NoCAMs = addr, "secret", true })
	moveTo(t, v, At(middle))
	stands, _ := v.Report(Hazard{Cause: 2})
	ended, _ := v.Report(Hazard{Cause: 94})
	before := broker.uplink.await(t, 2)[:2]
	if err := v.Cancel(ended); err != nil {
		t.Fatal(err)
	}
	moveTo(t, v, At(middle))
	broker.stop()
	after := startBroker(t, tcp(addr)).uplink.await(t, 2)
	if got := heardFrom(t, after); len(got) != 1 || got[0].Action != stands.action() {
		t.Errorf("an edge that lost all has %+v", got)
	}
	if got := heardFrom(t, slices.Concat(before, after)); len(got) != 3 || got[2].Action != ended.action() || got[2].Outcome != den.Cancelled {
		t.Errorf("an edge that lost the cancellation has %+v", got)
	}
}

func TestALongReportIsSignedAnew(t *testing.T) {
	addr := testenv.FreeAddr(t)
	broker := startBroker(t, tcp(addr))
	v, _ := run(t, func(c *Config) {
		c.Broker, c.Token, c.NoCAMs, c.PKI.Dir = addr, "secret", true, vehicleTickets(t, 1)[0]
	})
	if _, err := v.Report(Hazard{Cause: 2, Position: &middle}); err != nil {
		t.Fatal(err)
	}
	packets := broker.uplink.await(t, 2)
	first, second := heardFrom(t, packets[:1])[0].Packet, heardFrom(t, packets[1:])[0].Packet
	if later := second.Verification.Generated.Sub(first.Verification.Generated); later < firstResend || !slices.Equal(first.Payload, second.Payload) {
		t.Errorf("the second signature is %v later, or signs another DENM", later)
	}
}
