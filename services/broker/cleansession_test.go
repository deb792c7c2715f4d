package broker_test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"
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

// connectPacket has an id of three bytes. Without clean, mochi runs the connection.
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

const ping, goodbye = "\xc0\x00", "\xe0\x00"

func TestACleanSessionIsAnsweredAsMochiWould(t *testing.T) {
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
			want := transcript(t, f.mqtt, connectPacket(version, false, 0, fmt.Sprintf("m%02d", id)), packets)
			got := transcript(t, f.mqtt, connectPacket(version, true, 0, fmt.Sprintf("p%02d", id)), packets)
			if got != want || !strings.HasPrefix(got, "\x20") {
				t.Errorf("version %d, %s: got %x, want %x", version, name, got, want)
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
