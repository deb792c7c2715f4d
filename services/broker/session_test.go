package broker_test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// transcript sends packets on a new connection, and returns all that the broker sends until it hangs up.
func transcript(t *testing.T, address string, packets ...string) string {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	if _, err := io.WriteString(conn, strings.Join(packets, "")); err != nil {
		t.Fatal(err)
	}
	answer, err := io.ReadAll(conn)
	if err != nil {
		t.Fatalf("after %x: %v", answer, err)
	}
	return string(answer)
}

func packet(kind byte, body string) string { return string([]byte{kind, byte(len(body))}) + body }

// connectPacket has an id of three bytes.
func connectPacket(version byte, clean bool, keepAlive byte, id string) string {
	head := []byte{0, 4, 'M', 'Q', 'T', 'T', version, 0, 0, keepAlive}
	if clean {
		head[7] = 2
	}
	if version == 5 {
		head = append(head, 0)
	}
	return packet(0x10, string(head)+"\x00\x03"+id)
}

// withWill makes mochi run the connection. An anonymous client's will is never published.
func withWill(connect string) string {
	body, will := []byte(connect[2:]), "\x00\x01w\x00\x01w"
	if body[7] |= 4; body[6] == 5 {
		will = "\x00" + will
	}
	return packet(0x10, string(body)+will)
}

const ping, goodbye = "\xc0\x00", "\xe0\x00"

func TestAVehicleIsAnsweredAsMochiWould(t *testing.T) {
	f := start(t)
	id := 0
	for version, properties := range map[byte]string{4: "", 5: "\x00"} {
		filter := "\x00\x01" + properties + "\x00\x06denm/1"
		for name, packets := range map[string]string{
			"the usual":        ping + packet(0x82, filter+"\x01") + packet(0xA2, filter) + "\x40\x02\x00\x09" + goodbye,
			"a second CONNECT": connectPacket(version, true, 0, "two"),
			"no filter":        packet(0x82, "\x00\x01"+properties),
			"cut short":        packet(0x82, filter),
			"a publish":        packet(0x32, "\x00\x06denm/1\x00\x01"+properties) + ping + goodbye,
			"too large":        "\x30\xff\xff\x7f",
		} {
			id++
			for _, clean := range []bool{false, false, true} {
				want := transcript(t, f.mqtt, withWill(connectPacket(version, clean, 0, fmt.Sprintf("m%02d", id))), packets)
				got := transcript(t, f.mqtt, connectPacket(version, clean, 0, fmt.Sprintf("p%02d", id)), packets)
				if got != want || !strings.HasPrefix(got, "\x20") {
					t.Errorf("version %d, clean %v, %s: got %x, want %x", version, clean, name, got, want)
				}
			}
		}
	}
}

func TestACleanSessionEndsWhenItIsSilent(t *testing.T) {
	if got := transcript(t, start(t).mqtt, connectPacket(4, true, 1, "car")); got != "\x20\x02\x00\x00" {
		t.Errorf("got %x", got)
	}
}

func TestACleanStartDiscardsTheSessionBefore(t *testing.T) {
	f := start(t)
	var present []byte
	for _, clean := range []bool{false, false, true, false} {
		present = append(present, transcript(t, f.mqtt, connectPacket(4, clean, 0, "car"), goodbye)[2])
	}
	if string(present) != "\x00\x01\x00\x00" {
		t.Errorf("a session was present: %v", present)
	}
}

func TestASessionLastsWhetherOrNotItHasAWill(t *testing.T) {
	f := start(t)
	f.cast("a", 1, bologna, "live")
	connect := connectPacket(4, false, 0, "car")
	transcript(t, f.mqtt, connect, packet(0x82, "\x00\x01\x00\x06denm/#\x00"), goodbye)
	for i, again := range []string{connect, withWill(connect), connect} {
		if got := transcript(t, f.mqtt, again, goodbye); !strings.HasPrefix(got, "\x20\x02\x01\x00") || strings.Count(got, "live") != 1 {
			t.Errorf("connection %d got %q", i, got)
		}
	}
}

func TestADisconnectCanEndALastingSession(t *testing.T) {
	f := start(t)
	connect := packet(0x10, "\x00\x04MQTT\x05\x00\x00\x00\x05\x11\x00\x00\x00\x3c\x00\x03car")
	var present []byte
	for _, last := range []string{goodbye, packet(0xE0, "\x00\x05\x11\x00\x00\x00\x00"), goodbye} {
		present = append(present, transcript(t, f.mqtt, connect, last)[2])
	}
	if string(present) != "\x00\x01\x00" {
		t.Errorf("a session was present: %v", present)
	}
}

func TestALastingSessionKeepsAPublishThatIsHalfDone(t *testing.T) {
	tokens, logins := vehicleTokens(t, "car")
	f := start(t, tokens)
	lasting := func(pk *packets.Packet) { pk.Connect.ClientIdentifier, pk.Connect.Clean = "car", false }
	publish := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish, Qos: 2}, TopicName: "uplink", Payload: report(1)}
	_, err := rig.Dial(t, f.mqtt, 4, logins["car"], lasting).Ask(publish, packets.Pubrec)
	must(t, err)
	if pk, err := rig.Dial(t, f.mqtt, 4, logins["car"], lasting).Next(); err != nil || pk.FixedHeader.Type != packets.Pubrec {
		t.Errorf("the next connection got %+v, %v", pk.FixedHeader, err)
	}
}

func TestResumingASessionCallsOffItsDelayedWill(t *testing.T) {
	tokens, logins := vehicleTokens(t, "car")
	f := start(t, tokens)
	watcher := rig.Connect(t, f.mqtt, rig.AsService)
	watcher.Subscribe("uplink", 0)
	// mochi times wills by the system's clock, in whole seconds.
	connect := func(id string, delay uint32) *rig.Wire {
		return rig.Dial(t, f.mqtt, 5, logins["car"], func(pk *packets.Packet) {
			c := &pk.Connect
			c.ClientIdentifier, c.Clean = id, false
			pk.Properties.SessionExpiryInterval, pk.Properties.SessionExpiryIntervalFlag = 60, true
			c.WillFlag, c.WillTopic, c.WillPayload, c.WillProperties.WillDelayInterval = delay > 0, "uplink", report(int(delay)), delay
		})
	}
	clients := f.Metric("tilecast_broker_clients")
	must(t, connect("back", 4).Close())
	testenv.Eventually(t, "it is gone", func() bool { return f.Metric("tilecast_broker_clients") == clients })
	connect("back", 0)
	must(t, connect("gone", 6).Close())
	if first := watcher.Await(1)[0]; string(first.Payload) != string(report(6)) {
		t.Errorf("the first will is %x", first.Payload)
	}
}
