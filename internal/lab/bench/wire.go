package bench

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
)

// The load speaks just enough MQTT 3.1.1 itself: a client library would cost
// more than the brokers that it measures. These are the packets' first bytes.
const (
	connect     = 0x10
	connack     = 0x20
	publish     = 0x30
	puback      = 0x40
	subscribe   = 0x82
	suback      = 0x90
	unsubscribe = 0xA2
	unsuback    = 0xB0
	pingreq     = 0xC0
	pingresp    = 0xD0
)

// The flags of a PUBLISH.
const retainFlag, qos1Flag = 1, 2

// patience ends a wait for something that will not come.
const patience = time.Minute

func appendPacket(b []byte, kind byte, body []byte) []byte {
	return append(binary.AppendUvarint(append(b, kind), uint64(len(body))), body...)
}

func appendString(b []byte, s string) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(s))), s...)
}

// connectPacket asks for no keep-alive.
func connectPacket(id string, lasting bool) []byte {
	header := []byte("\x00\x04MQTT\x04\x02\x00\x00")
	if lasting {
		header[7] = 0
	}
	return appendPacket(nil, connect, appendString(header, id))
}

func subscribePacket(topic string, qos byte) []byte {
	return appendPacket(nil, subscribe, append(appendString([]byte{0, 1}, topic), qos))
}

func unsubscribePacket(topic string) []byte {
	return appendPacket(nil, unsubscribe, appendString([]byte{0, 2}, topic))
}

func appendPublish(b []byte, topic string, payload []byte) []byte {
	return appendPacket(b, publish, append(appendString(nil, topic), payload...))
}

// splitPublish takes apart b, which must be exactly one PUBLISH at QoS 0.
func splitPublish(b []byte) (topic, payload []byte, err error) {
	topic, _, payload, err = splitPublishAt(0, b)
	return topic, payload, err
}

// splitPublishAt does the same at any QoS. At 0 the packet id is empty.
func splitPublishAt(qos byte, b []byte) (topic, id, payload []byte, err error) {
	if len(b) > 1 && b[0] == publish|qos*qos1Flag {
		length, n := binary.Uvarint(b[1:])
		if body := b[1+max(n, 0):]; n > 0 && uint64(len(body)) == length && length >= 2 {
			end := 2 + int(binary.BigEndian.Uint16(body))
			if start := end + 2*int(qos); start <= len(body) {
				return body[2:end], body[end:start], body[start:], nil
			}
		}
	}
	return nil, nil, nil, fmt.Errorf("%d bytes that are not one PUBLISH at QoS %d: %.32x", len(b), qos, b)
}

// link is a connection that waits for each answer.
type link struct {
	net.Conn
	in     *bufio.Reader
	socket *socket
	// early counts the warnings that came ahead of the first SUBACK.
	early int
}

func newLink(conn net.Conn) *link { return &link{Conn: conn, in: bufio.NewReaderSize(conn, 1024)} }

func (l *link) readPacket() (kind byte, body []byte, err error) {
	if kind, err = l.in.ReadByte(); err != nil {
		return 0, nil, err
	}
	length, err := binary.ReadUvarint(l.in)
	if err != nil {
		return 0, nil, err
	}
	if length > 1<<16 {
		return 0, nil, fmt.Errorf("a packet of %d bytes", length)
	}
	body = make([]byte, length)
	_, err = io.ReadFull(l.in, body)
	return kind, body, err
}

// ask sends a packet and waits for its answer. It counts the warnings that come first.
func (l *link) ask(packet []byte, answer byte) (warnings int, err error) {
	_ = l.SetDeadline(time.Now().Add(patience))
	if _, err := l.Write(packet); err != nil {
		return 0, err
	}
	for {
		kind, body, err := l.readPacket()
		switch {
		case err != nil:
			return warnings, err
		case kind == publish:
			warnings++
		case kind == puback:
		case kind != answer, kind == connack && (len(body) != 2 || body[1] != 0), kind == suback && (len(body) != 3 || body[2] != packet[len(packet)-1]):
			return warnings, fmt.Errorf("packet %#x was answered with %#x %x", packet[0], kind, body)
		default:
			return warnings, nil
		}
	}
}

// hazard is what a sensor reports.
type hazard struct {
	At geo.Position
	// Class is the relevance distance.
	Class geo.RelevanceDistance
}

func (h hazard) report(id string) client.Report {
	return client.Report{
		ID: id, Latitude: h.At.Latitude, Longitude: h.At.Longitude,
		RelevanceDistance: &h.Class, Cause: "stationaryVehicle", Validity: 3600,
	}
}

// request returns a report as bytes for the socket. A timed warning starts with
// one write, as it does for the brokers that tilecast is compared with.
func (h hazard) request(id string) []byte {
	body, _ := json.Marshal(h.report(id)) // its numbers are finite
	return fmt.Appendf(nil, "POST /v1/events HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}

// created reads the answer to a report, which must be 201.
func (l *link) created() ([]byte, error) {
	_ = l.SetDeadline(time.Now().Add(patience))
	response, err := http.ReadResponse(l.in, nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusCreated {
		err = fmt.Errorf("a report was answered with %s: %.300s", response.Status, body)
	}
	return body, err
}

// receipt is the part of that answer which names the DENM.
type receipt struct {
	ActionID      struct{ StationID, SequenceNumber uint32 }
	ReferenceTime uint64
}

func parseReceipt(body []byte) (receipt, error) {
	var r receipt
	err := json.Unmarshal(body, &r)
	return r, err
}
