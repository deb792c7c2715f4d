package geocast

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/tilecast/tilecast/proto"
)

// packet returns a single-hop broadcast to a BTP port.
func packet(port uint16, payload string) []byte {
	b := binary.BigEndian.AppendUint16([]byte{0x11, 0, 0x1a, 1, 0x20, 0x50, 0, 0}, uint16(4+len(payload)))
	b = append(append(b, 1, 0), make([]byte, 28)...)
	return append(append(binary.BigEndian.AppendUint16(b, port), 0, 0), payload...)
}

func report(n int) []byte { return packet(2002, fmt.Sprint(n)) }

// enveloped puts a packet in an IEEE 1609.2 envelope of unsecured data.
func enveloped(p []byte) []byte {
	return append([]byte{0x12, 0, 0x1a, 1, 3, 0x80, byte(len(p) - 4)}, p[4:]...)
}

func TestOnlyADENMIsHeld(t *testing.T) {
	for name, c := range map[string]struct {
		packet []byte
		held   bool
	}{
		"a DENM": {report(1), true}, "in an envelope": {enveloped(report(1)), true},
		"a CAM": {packet(2001, "x"), false}, "rubbish": {[]byte("rubbish"), false}, "a broken envelope": {enveloped(report(1))[:9], false},
		"padded": {packet(2002, strings.Repeat("x", maxUplinkPacket)), false},
	} {
		w, other := newWorld(t), newWorld(t)
		u := w.FromVehicle("car", c.packet, w.now).Uplinks[0]
		other.UplinkFromReplica(u, w.now)
		if u.Token != "car" || (u.Id != "") != c.held || (w.Sizes().Uplinks == 1) != c.held || other.Sizes() != w.Sizes() {
			t.Errorf("%s: passed on as %q of %q, with %+v", name, u.Id, u.Token, w.Sizes())
		}
	}
}

func TestAReportIsOfferedUntilTheStackHasIt(t *testing.T) {
	w := newWorld(t)
	offered := func(after time.Duration, want int) {
		t.Helper()
		w.pass(after)
		if got := w.Tick(w.now).Uplinks; len(got) != want {
			t.Errorf("%d are offered, want %d", len(got), want)
		}
	}
	id := w.FromVehicle("car", report(1), w.now).Uplinks[0].Id
	w.FromVehicle("car", report(1), w.now)
	w.FromVehicle("van", report(1), w.now)
	offered(time.Minute, 0) // nobody would hear it
	w.FromStack(&pb.Geocast{Term: 1}, w.now)
	w.FromReplica(&pb.Geocast{Term: 1}, w.now)
	offered(0, 0) // nor acknowledge it
	w.FromVehicle("car", report(2), w.now)
	w.heartbeat("s", 0)
	offered(0, 2)
	offered(offerInterval-1, 0)
	w.Acknowledge(&pb.UplinkAck{Ids: []string{"unknown", id}})
	offered(1, 2)
	w.pass(uplinkLifetime - 2*time.Second)
	same(t, "dropped", w.Tick(w.now).Dropped, []Reason{uplinkExpired})
	w.holds(Sizes{Uplinks: 1})
	if len(w.uplinks.byToken) != 1 {
		t.Errorf("%d tokens are kept", len(w.uplinks.byToken))
	}
}

func TestATokenFillsOnlyItsOwnBacklog(t *testing.T) {
	w := newWorld(t)
	send := func(token string, n int) []Reason {
		return w.UplinkFromReplica(&pb.Uplink{Id: fmt.Sprint(token, "/", n), Token: token}, w.now).Dropped
	}
	for token := range maxUplinks / maxUplinksOfToken {
		for n := range maxUplinksOfToken {
			if send(fmt.Sprint(token), n) != nil {
				t.Fatalf("report %d of token %d is dropped", n, token)
			}
		}
		same(t, "dropped", send(fmt.Sprint(token), -1), []Reason{uplinkBacklog})
	}
	same(t, "a first report, in a full backlog", send("honest", 1), nil)
	same(t, "a second", send("honest", 2), []Reason{uplinkBacklog})
	w.pass(offerInterval)
	w.heartbeat("s", 0)
	if offered := w.Tick(w.now).Uplinks; len(offered) != offerBatch || offered[0].Id != "0/1" {
		t.Errorf("%d are offered", len(offered))
	}
}

func TestTheQuotaGoesByToken(t *testing.T) {
	w := newWorld(t)
	taken := func(token string, packet []byte, tries int) (n int) {
		for _, p := range slices.Repeat([][]byte{packet}, tries) {
			if out := w.FromVehicle(token, p, w.now); out.Refusal != UplinkRate {
				n += len(out.Uplinks)
			}
		}
		return n
	}
	got := []int{taken("car", packet(2001, "x"), 3000), taken("car", report(1), 3000), taken("van", report(1), 1), taken("", report(1), 3000)}
	w.pass(time.Second)
	same(t, "taken", append(got, taken("car", report(1), 100)), []int{otherBurst, denmBurst, 1, 3000, denmRate})
}
