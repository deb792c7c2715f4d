package guarantees

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// The clock stands still here, so that no limit on time is reached first.
// test/platform/faults has the other limits.
func TestLimitsOnWhatTheBrokerHolds(t *testing.T) {
	values := settings.Defaults()
	values.MaxEvents = 2
	live, err := settings.New(values)
	check(t, err)
	e := rig.RunEdge(t, edge.Config{Clock: clock.NewVirtual(morning), Settings: live})
	service := rig.Dial(t, e.MQTT, 5, asService)
	publish := func(name, payload string, options ...func(*packets.Packet)) {
		_, err := service.Publish(name, []byte(payload), options...)
		check(t, err)
	}
	disconnected := func(w *rig.Wire, reason string) {
		t.Helper()
		for {
			if pk, err := w.Next(); err != nil || pk.FixedHeader.Type == packets.Disconnect {
				if pk.Properties.ReasonString != reason || e.Metric(fmt.Sprintf("tilecast_broker_disconnected_total{reason=%q}", reason)) != 1 {
					t.Errorf("told %q (%v), want %s, and counted", pk.Properties.ReasonString, err, reason)
				}
				return
			}
		}
	}

	small := rig.Dial(t, e.MQTT, 5, func(pk *packets.Packet) { pk.Properties.MaximumPacketSize = 100 })
	subscribe(t, small, 0, "denm/0")
	publish("denm/0", strings.Repeat("x", 100))
	disconnected(small, "client_packet_size")

	mute := rig.Dial(t, e.MQTT, 5, func(pk *packets.Packet) { pk.Properties.ReceiveMaximum = 1 })
	subscribe(t, mute, 1, "denm/1")
	for range 1 + 4096 {
		publish("denm/1", "x")
	}
	if e.Metric("tilecast_broker_disconnected_total") != 1 {
		t.Error("disconnected within the limit")
	}
	publish("denm/1", "x")
	disconnected(mute, "slow_backlog")

	for zoom := range 5 {
		publish("denm/2"+strings.Repeat("/0", zoom), "x", retain)
	}
	if held := e.Metric("tilecast_broker_warnings"); held != 4 || e.Metric(`tilecast_broker_dropped_total{reason="max_events"}`) != 1 {
		t.Errorf("%v of five retained messages are held, want four and one counted", held)
	}

	subscribe(t, service, 0, "stack/ack")
	publish("stack/data", `{"topics":[`+strings.Repeat(`"denm/1",`, 100_000)+`"denm/1"],"situationContainer":{"eventType":{"causeCode":94}},`+
		`"managementContainer":{"eventPosition":{"latitude":0,"longitude":0}}}`)
	if ack, err := service.Await(packets.Publish); err != nil || !strings.Contains(string(ack.Payload), "limit of 100000") {
		t.Errorf("100,001 topics: %s, %v", ack.Payload, err)
	}
}

func TestOtherStationsFillHalfTheTableAtMost(t *testing.T) {
	values := settings.Defaults()
	values.MaxEvents = 4
	live, err := settings.New(values)
	check(t, err)
	e := rig.RunEdge(t, edge.Config{Settings: live})
	service := rig.Dial(t, e.MQTT, 5, asService)
	for car := range uint32(3) {
		_, err := service.Publish("uplink", rig.CarsWarning(t, 90+car, geo.Position{Latitude: 44.5, Longitude: 11.32}, geonet.GBC))
		check(t, err)
	}
	testenv.Eventually(t, "the third car's is refused", func() bool {
		return e.Metric(`tilecast_stack_relayed_total{outcome="max_events",source="uplink"}`) == 1
	})
	e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard("a"))
	e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard("b"))
	e.Expect(t, http.StatusTooManyRequests, http.MethodPost, "/v1/events", hazard("c"))
}

// A client that asks and never reads piles up answers, which no limit on warnings bounds.
func TestLimitOnTheBytesThatWaitForAClient(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	deaf := rig.Dial(t, e.MQTT, 5)
	check(t, deaf.Conn.(*net.TCPConn).SetReadBuffer(4096))
	request := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Unsubscribe, Qos: 1}, PacketID: 1}
	for range 16000 { // each is answered with one byte
		request.Filters = append(request.Filters, packets.Subscription{Filter: "a"})
	}
	testenv.Eventually(t, "it is disconnected", func() bool {
		for range 20 {
			_ = deaf.Send(request)
		}
		return e.Metric("tilecast_broker_disconnected_total") > 0
	})
	if e.Metric(`tilecast_broker_disconnected_total{reason="slow_backlog"}`) != 1 {
		t.Error("it was disconnected for another reason than its backlog")
	}
}

// A name that the stack would refuse must not get a token.
func TestLimitsOfATokensName(t *testing.T) {
	for name, good := range map[string]bool{
		strings.Repeat("a", 64): true, strings.Repeat("a", 65): false, strings.Repeat("感", 42): true, strings.Repeat("感", 43): false,
		"Mu\u0308ller@a1.example": true, "": false, "-a": false, "a b": false, "a\x00": false,
	} {
		if _, err := token.Add(t.TempDir()+"/tokens", token.Holder{Name: name, Role: token.Sensor}); good != (err == nil) {
			t.Errorf("%q: %v", name, err)
		}
	}
}
