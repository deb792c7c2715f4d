package broker_test

import (
	"net"
	"path/filepath"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/token"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/broker"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func maxConnections(n int) func(*broker.Config) {
	values := settings.Defaults()
	values.MaxConnections = n
	return func(cfg *broker.Config) { cfg.Settings, _ = settings.New(values) }
}

// vehicleTokens returns the option that turns tokens on, and a login for each name.
func vehicleTokens(t *testing.T, names ...string) (func(*broker.Config), map[string]func(*packets.Packet)) {
	path, logins := filepath.Join(t.TempDir(), "tokens"), map[string]func(*packets.Packet){}
	for _, name := range names {
		secret, err := token.Add(path, token.Holder{Name: name, Role: token.Vehicle})
		must(t, err)
		logins[name] = rig.Login("any", secret)
	}
	return func(cfg *broker.Config) { cfg.Tokens = path }, logins
}

// from opens a socket from another loopback address.
func (f *fixture) from(last byte) net.Conn {
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, last)}}).Dial("tcp", f.mqtt)
	if err != nil {
		testenv.Missing(f.t, "a second loopback address: %v", err)
	}
	f.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// accepted sends a CONNECT.
func accepted(conn net.Conn, id string) bool {
	_, _ = conn.Write([]byte(connectPacket(4, true, 0, id)))
	var ack [4]byte
	n, _ := conn.Read(ack[:])
	return n == 4 && ack[3] == 0
}

func TestSilentSocketsLockNobodyOut(t *testing.T) {
	f := start(t, maxConnections(2))
	slow := f.from(2)
	for range 400 {
		f.from(1)
	}
	testenv.Eventually(t, "the oldest are closed", func() bool {
		return f.Metric(`tilecast_broker_disconnected_total{reason="max_logins"}`) == 401-2-256
	})
	rig.Connect(t, f.mqtt, rig.AsService, asStack)
	if !accepted(slow, "car") || !accepted(f.from(1), "van") {
		t.Error("a vehicle is locked out")
	}
}

func TestAFullBrokerTakesFromWhoeverHoldsMost(t *testing.T) {
	tokens, logins := vehicleTokens(t, "car")
	f := start(t, maxConnections(16), tokens)
	first := rig.Dial(t, f.mqtt, 5)
	for range 15 { // one address may have them all while nobody else asks
		rig.Dial(t, f.mqtt, 5)
	}
	if _, err := rig.TryDial(f.mqtt, 5); err == nil {
		t.Error("a 17th is admitted")
	}
	if !accepted(f.from(2), "van") {
		t.Error("another address is locked out")
	}
	cars := 0
	for w, err := rig.TryDial(f.mqtt, 5, logins["car"]); err == nil; w, err = rig.TryDial(f.mqtt, 5, logins["car"]) {
		defer w.Close()
		cars++
	}
	if payloads(t, first); cars != 7 || f.Metric("tilecast_broker_clients") != 16 {
		t.Errorf("a token got %d of %v connections, want 7 of 16", cars, f.Metric("tilecast_broker_clients"))
	}
}

func TestAnAddressWithinItsShareLosesNothing(t *testing.T) {
	f := start(t, maxConnections(16))
	for i := range byte(16) { // two share an address
		if !accepted(f.from(max(i, 1)), "ca"+string('a'+rune(i))) {
			t.Fatalf("vehicle %d is refused", i)
		}
	}
	if accepted(f.from(99), "van") {
		t.Error("a newcomer took an honest vehicle's place")
	}
}

// report returns a single-hop broadcast to the DENM's port.
func report(n int) []byte {
	headers := append([]byte{0x11, 0, 0x1a, 1, 0x20, 0x50, 0, 0, 0, 6, 1, 0}, make([]byte, 28)...)
	return append(headers, 0x07, 0xD2, 0, 0, byte(n>>8), byte(n))
}

func TestNewConnectionsGiveATokenNoNewQuota(t *testing.T) {
	tokens, logins := vehicleTokens(t, "flood", "honest")
	f := start(t, tokens)
	send := func(name string, from, to int) (taken int) {
		w := rig.Dial(t, f.mqtt, 5, logins[name])
		for n := from; n < to; n++ {
			code, err := w.Publish("uplink", report(n))
			if must(t, err); code < packets.ErrUnspecifiedError.Code {
				taken++
			}
		}
		return taken
	}
	taken := 0
	for n := 0; n < 1200; n += 200 {
		taken += send("flood", n, n+200)
	}
	if taken != 1000 || send("honest", 0, 1) != 1 || f.Metric("tilecast_broker_uplinks_waiting") != 1001 {
		t.Errorf("%d are taken, and %v wait", taken, f.Metric("tilecast_broker_uplinks_waiting"))
	}
}

func uplinkOf(t *testing.T, m rig.Message) *pb.Uplink {
	u := new(pb.Uplink)
	must(t, proto.Unmarshal(m.Payload, u))
	return u
}
