package broker_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gorilla/websocket"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func payloads(t *testing.T, w *rig.Wire) (all []string) {
	t.Helper()
	got, err := w.Take()
	must(t, err)
	for _, pk := range got {
		all = append(all, string(pk.Payload))
	}
	return all
}

func subscribeWith(t *testing.T, w *rig.Wire, s packets.Subscription) {
	t.Helper()
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Subscribe, Qos: 1}, PacketID: 1, Filters: packets.Subscriptions{s}}
	if s.Identifier != 0 {
		pk.Properties.SubscriptionIdentifier = []int{s.Identifier}
	}
	_, err := w.Ask(pk, packets.Suback)
	must(t, err)
}

func TestEachWebSocketFrameHoldsOnePacket(t *testing.T) {
	f := start(t)
	const live = 20
	for i := range live { // some are longer than a write
		f.cast(fmt.Sprint(i), 1, bologna, strings.Repeat("x", 1+i*i*i*10))
	}
	socket, answer, err := (&websocket.Dialer{Subprotocols: []string{"mqtt"}}).Dial("ws://"+string(f.Site)+"/mqtt", nil)
	must(t, err)
	defer answer.Body.Close()
	defer socket.Close()
	must(t, socket.WriteMessage(websocket.BinaryMessage, []byte(connectPacket(4, true, 0, "car")+packet(0x82, "\x00\x01\x00\x06denm/#\x00"))))
	for range 2 + live {
		_, frame, err := socket.ReadMessage()
		must(t, err)
		if length, n := binary.Uvarint(frame[1:]); len(frame) != 1+n+int(length) {
			t.Fatalf("a frame of %d bytes begins with a packet of %d", len(frame), 1+n+int(length))
		}
	}
}

func TestASecondSubscribeReplaysAsRetainHandlingSays(t *testing.T) {
	f := start(t)
	f.cast("a", 1, bologna, "a1")
	for _, login := range []func(*packets.Packet){func(*packets.Packet) {}, rig.Login("service", rig.Password)} {
		for handling, want := range []int{2, 1, 0} {
			w := rig.Dial(t, f.mqtt, 5, login)
			for range 2 {
				subscribeWith(t, w, packets.Subscription{Filter: "denm/#", RetainHandling: byte(handling)})
			}
			if got := payloads(t, w); len(got) != want {
				t.Errorf("Retain Handling %d: got %q", handling, got)
			}
		}
	}
}

func TestAResumedSessionGetsDuplicatesAndEveryIdentifier(t *testing.T) {
	f := start(t)
	lasting := func(pk *packets.Packet) {
		pk.Connect.ClientIdentifier, pk.Connect.Clean = "car", false
		pk.Properties.SessionExpiryInterval, pk.Properties.SessionExpiryIntervalFlag = 60, true
	}
	next := func(w *rig.Wire) packets.Packet {
		pk, err := w.Next()
		must(t, err)
		return pk
	}
	w := rig.Dial(t, f.mqtt, 5, lasting)
	subscribeWith(t, w, packets.Subscription{Filter: tile(bologna, 15), Qos: 1, Identifier: 7})
	subscribeWith(t, w, packets.Subscription{Filter: tile(bologna, 12), Identifier: 8})
	f.cast("a", 1, bologna, "acknowledged")
	payloads(t, w)
	f.cast("b", 1, bologna, "unacknowledged")
	first := next(w)
	for range 2 {
		w = rig.Dial(t, f.mqtt, 5, lasting)
		a, b := next(w), next(w)
		if a.FixedHeader.Dup && a.PacketID == first.PacketID || !b.FixedHeader.Dup || b.PacketID != first.PacketID || first.FixedHeader.Dup {
			t.Errorf("got %+v %d and %+v %d after %d", a.FixedHeader, a.PacketID, b.FixedHeader, b.PacketID, first.PacketID)
		}
		if ids := slices.Sorted(slices.Values(b.Properties.SubscriptionIdentifier)); !slices.Equal(ids, []int{7, 8}) {
			t.Errorf("identifiers %v", ids)
		}
	}
}

func TestAMosquittoBridgeStaysUp(t *testing.T) {
	f := start(t)
	for name, more := range map[string]string{
		"anonymous": "topic json/denm/# in",
		"both ways": "topic json/denm/# both 1\nremote_username service\nremote_password " + rig.Password,
		"MQTT 5":    "topic json/denm/# in 1\nbridge_protocol_version mqttv50",
	} {
		local, config := testenv.FreeAddr(t), filepath.Join(t.TempDir(), "mosquitto.conf")
		host, port, _ := strings.Cut(local, ":")
		must(t, os.WriteFile(config, fmt.Appendf(nil, "listener %s %s\nallow_anonymous true\nconnection edge%s\naddress %s\n%s\n", port, host, port, f.mqtt, more), 0o644))
		before := f.Metric("tilecast_broker_subscriptions")
		rig.Start(t, testenv.Program(t, "mosquitto"), "-c", config)
		testenv.Eventually(t, name+" has subscribed", func() bool { return f.Metric("tilecast_broker_subscriptions") > before })
		c := rig.Connect(t, local)
		c.Subscribe("json/denm/#", 0)
		f.cast(name, 1, bologna, name)
		testenv.Eventually(t, name+" carries a warning", func() bool {
			return slices.ContainsFunc(c.Received(), func(m rig.Message) bool { return string(m.Payload) == name })
		})
	}
	if f.Metric("tilecast_broker_disconnected_total") > 0 || f.Metric(`tilecast_broker_refused_total{reason="protocol_version"}`) > 0 ||
		f.Metric(`tilecast_broker_refused_total{reason="system_topic"}`) != 3 {
		t.Error(f.Do("GET", "/metrics", "").Body)
	}
}
