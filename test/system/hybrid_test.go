package system_test

import (
	"bytes"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/services/stack"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// inRange starts two edges that hear each other over UDP.
func inRange(t *testing.T, a, b edge.Config) (*rig.Edge, *rig.Edge) {
	here, there := testenv.FreeAddr(t), testenv.FreeAddr(t)
	a.Stack.StationID, a.Stack.Position, a.Stack.Radio = 1, &bologna, "udp://"+there+"?listen="+here
	b.Stack.StationID, b.Stack.Position, b.Stack.Radio = 2, new(geo.Destination(bologna, 0, 100)), "udp://"+here+"?listen="+there
	return rig.RunEdge(t, a), rig.RunEdge(t, b)
}

var relaying = edge.Config{Stack: stack.Config{RelayRadio: new(true)}}

func relayed(e *rig.Edge, source, outcome string) float64 {
	return e.Metric(fmt.Sprintf(`tilecast_stack_relayed_total{outcome=%q,source=%q}`, outcome, source))
}

func TestTwoEdgesInRangeRelayOnceAndNeverLoop(t *testing.T) {
	t.Parallel()
	a, b := inRange(t, relaying, relaying)
	atA, atB := subscriber(t, a.MQTT, "uper/"+tile(bologna, 15)), subscriber(t, b.MQTT, "uper/"+tile(bologna, 15))
	post(t, a.Site, http.StatusCreated, hazard("a", bologna, ""))
	testenv.Eventually(t, "the radio has repeated it twice", func() bool { return relayed(b, "radio", "repeated") >= 2 })
	a.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/a", "")
	atB.Await(2)
	if own, heard := atA.Settled(), atB.Settled(); len(own) != 2 || len(heard) != 2 || !bytes.Equal(own[0].Payload, heard[0].Payload) {
		t.Errorf("the first edge's vehicle has %d messages and the second's %d, want the same two", len(own), len(heard))
	}
}

func TestRelayingFromTheRadioIsOptInAndAHeardEventCanBeNegated(t *testing.T) {
	t.Parallel()
	a, b := inRange(t, edge.Config{}, edge.Config{})
	atB := subscriber(t, b.MQTT, "uper/denm/#")
	post(t, a.Site, http.StatusCreated, hazard("a", bologna, ""))
	testenv.Eventually(t, "the second edge has heard it, and the first one's CAM", func() bool {
		ldm := b.Do(http.MethodGet, "/v1/ldm?latitude=44.5&longitude=11.32&radius=500", "").Body
		return relayed(b, "radio", "relay_off") > 0 && strings.Contains(ldm, `"event/1/0"`) && strings.Contains(ldm, `"station/1"`)
	})
	if far := b.Expect(t, http.StatusOK, http.MethodGet, "/v1/ldm?latitude=40&longitude=11&radius=500", "").Body; len(atB.Settled()) != 0 || strings.Contains(far, "Point") {
		t.Errorf("relayed without being asked to, or shown far away: %s", far)
	}
	if ack := newStackUser(t, b.MQTT).ask(`{"requestType":2,"managementContainer":{"actionID":{"stationID":1,"sequenceNumber":0}}}`); ack["outcome"] != "NEGATED" {
		t.Fatalf("negation: %v", ack)
	}
	if got := denms(t, atB); len(got) != 1 || got[0].Header.StationId != 2 || got[0].Denm.Management.ActionId.OriginatingStationId != 1 ||
		got[0].Denm.Management.Termination != its.Some(its.TerminationIsNegation) {
		t.Errorf("got %+v", got)
	}
}

func TestAnUplinkDENMGoesToTheBrokerAndOnTheAirUnchanged(t *testing.T) {
	t.Parallel()
	for _, kind := range []geonet.Type{geonet.GBC, geonet.TSB} {
		first := relaying
		first.Tokens = filepath.Join(t.TempDir(), "tokens")
		secret, _ := token.Add(first.Tokens, token.Holder{Name: "car", Role: token.Vehicle})
		a, b := inRange(t, first, relaying)
		car, packet := rig.Connect(t, a.MQTT, rig.WithToken(secret)), rig.CarsWarning(t, 99, bologna, kind)
		atA, atB, far := subscriber(t, a.MQTT, tile(bologna, 15)), subscriber(t, b.MQTT, tile(bologna, 15)), subscriber(t, a.MQTT, tile(modena, 15))
		for _, payload := range [][]byte{packet, []byte("garbage"), packet} {
			car.Publish("uplink", payload)
		}
		testenv.Eventually(t, "the second copy is counted", func() bool { return relayed(a, "uplink", "repeated") == 1 })
		atB.Await(1)
		atA.Await(1)
		for _, c := range []*rig.Client{atA, atB} {
			if got := c.Settled(); len(got) != 1 || !bytes.Equal(got[0].Payload, packet) {
				t.Errorf("%v: got %x, want %x once", kind, got, packet)
			}
		}
		if len(far.Settled()) != 0 || relayed(a, "uplink", "refused") != 1 {
			t.Errorf("%v: sent too far, or the garbage was not counted", kind)
		}
	}
}

func TestAnotherProgramSendsThroughTheRouter(t *testing.T) {
	t.Parallel()
	a, b := inRange(t, edge.Config{}, edge.Config{})
	sender, receiver := rig.Connect(t, a.MQTT, rig.AsService), rig.Connect(t, b.MQTT, rig.AsService)
	sender.Subscribe("gn/confirm", 0)
	receiver.Subscribe("gn/indication", 0)
	request, _ := proto.Marshal(&pb.GnRequest{Id: "1", Transport: pb.GnTransport_GN_TRANSPORT_SHB, Btp: &pb.Btp{DestinationPort: 2004}, Payload: []byte("a SPATEM")})
	sender.Publish("gn/request", request)
	var confirm pb.GnConfirm
	if err := proto.Unmarshal(sender.Await(1)[0].Payload, &confirm); err != nil || !confirm.GetOk() {
		t.Fatalf("%v, %v", err, &confirm)
	}
	testenv.Eventually(t, "the payload is indicated", func() bool {
		for _, m := range receiver.Received() {
			var in pb.GnIndication
			if proto.Unmarshal(m.Payload, &in) == nil && string(in.GetPayload()) == "a SPATEM" {
				return true
			}
		}
		return false
	})
}

func labPKI(t *testing.T) string {
	dir := filepath.Join(t.TempDir(), "pki")
	if p := rig.Tilecast(t, "pki", "init", dir); p.Wait() != 0 {
		t.Fatal("pki init failed")
	}
	return dir
}

func TestUnderStrictOnlyWhatVerifiesIsRelayed(t *testing.T) {
	t.Parallel()
	trusted, foreign := edge.Config{Stack: stack.Config{PKI: security.Config{Dir: labPKI(t)}}}, edge.Config{Stack: stack.Config{PKI: security.Config{Dir: labPKI(t)}}}
	for name, sender := range map[string]edge.Config{"trusted": trusted, "foreign": foreign, "unsigned": {}} {
		a, b := inRange(t, sender, trusted)
		atB, listener := subscriber(t, b.MQTT, "denm/#"), rig.Connect(t, b.MQTT, rig.AsService)
		post(t, a.Site, http.StatusCreated, hazard("a", bologna, ""))
		listener.Publish("uplink", subscriber(t, a.MQTT, "denm/#").Await(1)[0].Payload)
		if name == "trusted" {
			testenv.Eventually(t, "both ways have passed", func() bool {
				return relayed(b, "radio", "new")+relayed(b, "radio", "repeated") > 0 && relayed(b, "uplink", "new")+relayed(b, "uplink", "repeated") > 0
			})
			atB.Await(1)
		} else {
			testenv.Eventually(t, "both ways have been refused", func() bool {
				return relayed(b, "uplink", "refused") == 1 && b.Metric(`tilecast_stack_station_total{counter="gn_drop_`) > 3
			})
		}
		if got := len(atB.Settled()); (got == 1) != (name == "trusted") || got > 1 {
			t.Errorf("%s: %d messages", name, got)
		}
	}
}

func TestALongEventIsSignedAnewAndNotDeliveredAgain(t *testing.T) {
	dir, now := labPKI(t), virtualClock()
	now.Step(time.Since(now.Now()))
	e := rig.RunEdge(t, edge.Config{Clock: now, Stack: stack.Config{PKI: security.Config{Dir: dir}}})
	early := subscriber(t, e.MQTT, "denm/#")
	post(t, e.Site, http.StatusCreated, hazard("a", bologna, `,"validity":3600`))
	now.Advance(9 * time.Minute)
	post(t, e.Site, http.StatusCreated, hazard("behind the new signature", modena, ""))
	first, late := early.Settled(), subscriber(t, e.MQTT, tile(bologna, 15)).Settled()
	if len(first) != 2 || len(late) != 1 || bytes.Equal(first[0].Payload, late[0].Payload) {
		t.Errorf("%d messages early and %d late; a newcomer must get a newer signature", len(first), len(late))
	}

	now.Step(100 * 365 * 24 * time.Hour)
	if r := e.Do(http.MethodPost, "/v1/events", hazard("b", bologna, "")); r.Status != http.StatusServiceUnavailable || !strings.Contains(r.Body, "expired") || e.Ready() {
		t.Errorf("with an expired ticket: %d %s, ready %v", r.Status, r.Body, e.Ready())
	}
}
