package guarantees

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var asService = rig.Login("service", rig.Password)

func TestUnusualConnects(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	for name, option := range map[string]func(*packets.Packet){
		"an empty password":    rig.Login("someone", ""),
		"an empty will":        will("a", ""),
		"no client id":         func(pk *packets.Packet) { pk.Connect.ClientIdentifier = "" },
		"a keep-alive of 12 h": func(pk *packets.Packet) { pk.Connect.Keepalive = 43691 },
		"properties": func(pk *packets.Packet) {
			pk.Properties = packets.Properties{ReceiveMaximum: 20, MaximumPacketSize: 4096, User: []packets.UserProperty{{Key: "k", Val: "v"}}}
		},
	} {
		for version := byte(4); version <= 5; version++ {
			w, err := rig.TryDial(e.MQTT, version, option)
			if err == nil {
				_, err = w.Take()
				_ = w.Close()
			}
			if err != nil {
				t.Errorf("%s in version %d: %v", name, version, err)
			}
		}
	}
	if w, _ := rig.TryDial(e.MQTT, 6); w.Connack.ReasonCode != 1 {
		t.Errorf("an unknown version: code %#x, want 1", w.Connack.ReasonCode)
	}
	if w, _ := rig.TryDial(e.MQTT, 4, lasting("")); w.Connack.ReasonCode != 2 {
		t.Errorf("a session without an id: code %#x, want 2", w.Connack.ReasonCode)
	}

	// An empty will arrives empty, and one that is delayed beyond its session when that ends.
	watcher := rig.Dial(t, e.MQTT, 5, asService)
	subscribe(t, watcher, 0, "gone")
	check(t, rig.Dial(t, e.MQTT, 5, asService, will("gone", ""), func(pk *packets.Packet) { pk.Connect.WillProperties.WillDelayInterval = 1 << 30 }).Close())
	if pk, err := watcher.Await(packets.Publish); err != nil || len(pk.Payload) != 0 {
		t.Errorf("the will: %q, %v", pk.Payload, err)
	}
}

func TestBrokenPacketsEndOneConnectionOnly(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	bystander := rig.Dial(t, e.MQTT, 5)
	subscribe(t, bystander, 1, "uper/denm/#")

	// send returns once the broker has ended the connection.
	send := func(packet []byte) {
		w := rig.Dial(t, e.MQTT, 5)
		defer w.Close()
		subscribe(t, w, 0, "denm/1")
		_, _ = w.Write(packet)
		_ = w.Conn.(*net.TCPConn).CloseWrite()
		_, err := w.Await(packets.Reserved)
		if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
			t.Fatalf("% x: the connection stayed open", packet)
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	for _, whole := range []string{
		"\x82\x00\x01\x02\x0b\x05\x00\x06denm/1\x01",                 // SUBSCRIBE
		"\xa2\x00\x01\x00\x00\x06denm/1",                             // UNSUBSCRIBE
		"\x32\x00\x01a\x00\x01\x08\x23\x00\x01\x02\x00\x00\x00\x09p", // PUBLISH
		"\x40\x00\x01\x10\x04\x1f\x00\x01r",                          // PUBACK
		"\xe0\x04\x05\x11\x00\x00\x00\x09",                           // DISCONNECT
		"\xf0\x18\x04\x15\x00\x01m",                                  // AUTH
	} {
		for n := 1; n <= len(whole); n++ {
			send(slices.Concat([]byte{whole[0], byte(n - 1)}, []byte(whole[1:n])))
			changed := slices.Concat([]byte{whole[0], byte(len(whole) - 1)}, []byte(whole[1:]))
			changed[n] = byte(random.Uint32())
			send(changed)
		}
	}
	testenv.Eventually(t, "nothing is left of those clients", func() bool {
		return e.Metric("tilecast_broker_clients") == 1 && e.Metric("tilecast_broker_subscriptions") == 1
	})
	e.Expect(t, http.StatusCreated, "POST", "/v1/events", hazard("a"))
	if got := take(t, bystander); len(got) != 1 {
		t.Errorf("the bystander got %d warnings", len(got))
	}

	conn, err := net.Dial("tcp", e.MQTT)
	check(t, err)
	defer conn.Close()
	_, _ = conn.Write([]byte("GET / HTTP/1.1\r\n\r\n"))
	if answer, _ := io.ReadAll(conn); len(answer) > 0 || e.Metric(`tilecast_broker_refused_total{reason="not_mqtt"}`) != 1 {
		t.Errorf("HTTP on the MQTT port got %q", answer)
	}
}

// A stack that is killed between publishing a move and storing it does not know of that place.
func TestACancellationReachesAPlaceThatTheStackForgot(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	at := func(kilometres float64) *pb.Area {
		return place.FromArea(geo.NewCircle(geo.Destination(junction, 90, 1000*kilometres), 100))
	}
	w, stack := rig.Dial(t, e.MQTT, 5), rig.Dial(t, e.MQTT, 5, asService)
	subscribe(t, w, 0, "denm/"+strings.Join(levelsAt(junction, 15), "/"))
	for i, g := range []*pb.Geocast{
		{Area: at(0), Former: []*pb.Place{{Area: at(10)}, {Area: at(20)}}},
		{Area: at(20), Former: []*pb.Place{{Area: at(10)}}, Termination: true},
	} {
		g.Key, g.Revision, g.Expiry, g.Payloads = "k", uint64(i+1), 1<<50, &pb.Payloads{Geonetworking: []byte{byte(i)}}
		wire, err := proto.Marshal(g)
		check(t, err)
		_, err = stack.Publish("geocast", wire)
		check(t, err)
		if got := take(t, w); len(got) != 1 || !bytes.Equal(got[0].Payload, []byte{byte(i)}) {
			t.Fatalf("revision %d: %d messages", i+1, len(got))
		}
	}
}
