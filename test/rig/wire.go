package rig

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/pkg/its"
)

// Wire is an MQTT 3.1.1 or 5 client without goroutines. It reads only when told
// to, sends what no library would, and is cheap enough to make by the thousand.
type Wire struct {
	net.Conn
	Connack packets.Packet
	// Received is the PUBLISH packets that came while it awaited something else.
	Received []packets.Packet

	version byte
	in      *bufio.Reader
	lastID  uint16
}

// Login sets a CONNECT's user and password.
func Login(user, password string) func(*packets.Packet) {
	return func(pk *packets.Packet) {
		c := &pk.Connect
		c.UsernameFlag, c.Username, c.PasswordFlag, c.Password = true, []byte(user), true, []byte(password)
	}
}

// TryDial connects with version 4 (3.1.1) or 5. After a refusal the Wire is
// closed, and still holds the CONNACK.
func TryDial(address string, version byte, options ...func(*packets.Packet)) (*Wire, error) {
	w := &Wire{version: version}
	var err error
	if w.Conn, err = net.DialTimeout("tcp", address, time.Minute); err != nil {
		return w, err
	}
	w.in = bufio.NewReaderSize(w.Conn, 512)
	connect := packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Connect},
		Connect:     packets.ConnectParams{ProtocolName: []byte("MQTT"), Clean: true, ClientIdentifier: rand.Text()[:16]},
	}
	for _, option := range options {
		option(&connect)
	}
	if w.Connack, err = w.Ask(connect, packets.Connack); err == nil && w.Connack.ReasonCode != 0 {
		err = fmt.Errorf("refused with code %#x %s", w.Connack.ReasonCode, w.Connack.Properties.ReasonString)
	}
	if err != nil {
		_ = w.Close()
	}
	return w, err
}

// Dial is TryDial for a connection that must succeed, and that ends with the test.
func Dial(t testing.TB, address string, version byte, options ...func(*packets.Packet)) *Wire {
	t.Helper()
	w, err := TryDial(address, version, options...)
	if err != nil {
		t.Fatalf("connecting to %s: %v", address, err)
	}
	t.Cleanup(func() { _ = w.Close() })
	return w
}

// Send writes a packet.
func (w *Wire) Send(pk packets.Packet) error {
	pk.ProtocolVersion, pk.Mods.AllowResponseInfo = w.version, true
	encode := map[byte]func(*bytes.Buffer) error{
		packets.Connect: pk.ConnectEncode, packets.Publish: pk.PublishEncode, packets.Puback: pk.PubackEncode,
		packets.Subscribe: pk.SubscribeEncode, packets.Unsubscribe: pk.UnsubscribeEncode,
		packets.Pingreq: pk.PingreqEncode, packets.Disconnect: pk.DisconnectEncode,
	}[pk.FixedHeader.Type]
	var b bytes.Buffer
	err := encode(&b)
	if err == nil {
		_, err = w.Write(b.Bytes())
	}
	return err
}

// Next reads a packet, and does not acknowledge it.
func (w *Wire) Next() (pk packets.Packet, err error) {
	_ = w.SetReadDeadline(time.Now().Add(time.Minute))
	first, err := w.in.ReadByte()
	if err == nil {
		err = pk.FixedHeader.Decode(first)
	}
	if err == nil {
		pk.FixedHeader.Remaining, _, err = packets.DecodeLength(w.in)
	}
	if err != nil {
		return pk, err
	}
	body := make([]byte, pk.FixedHeader.Remaining)
	if _, err = io.ReadFull(w.in, body); err != nil {
		return pk, err
	}
	pk.ProtocolVersion = w.version
	switch pk.FixedHeader.Type {
	case packets.Connack:
		err = pk.ConnackDecode(body)
	case packets.Publish:
		err = pk.PublishDecode(body)
	case packets.Puback:
		err = pk.PubackDecode(body)
	case packets.Suback:
		err = pk.SubackDecode(body)
	case packets.Disconnect:
		err = pk.DisconnectDecode(body)
	}
	return pk, err
}

// Await reads up to a packet of one kind, and acknowledges the messages on the
// way. A DISCONNECT is returned with an error that gives its reason.
func (w *Wire) Await(kind byte) (packets.Packet, error) {
	for {
		pk, err := w.Next()
		if err == nil && pk.FixedHeader.Type == packets.Publish && pk.FixedHeader.Qos > 0 {
			err = w.Send(packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Puback}, PacketID: pk.PacketID})
		}
		switch {
		case err != nil || pk.FixedHeader.Type == kind:
			return pk, err
		case pk.FixedHeader.Type == packets.Disconnect:
			return pk, fmt.Errorf("disconnected with code %#x %s", pk.ReasonCode, pk.Properties.ReasonString)
		case pk.FixedHeader.Type == packets.Publish:
			w.Received = append(w.Received, pk)
		}
	}
}

// Ask sends a packet and awaits its answer.
func (w *Wire) Ask(pk packets.Packet, answer byte) (packets.Packet, error) {
	if pk.FixedHeader.Qos > 0 {
		w.lastID = max(w.lastID+1, 1)
		pk.PacketID = w.lastID
	}
	if err := w.Send(pk); err != nil {
		return packets.Packet{}, err
	}
	return w.Await(answer)
}

func withFilters(kind, qos byte, filters []string) packets.Packet {
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: kind, Qos: 1}}
	for _, filter := range filters {
		pk.Filters = append(pk.Filters, packets.Subscription{Filter: filter, Qos: qos})
	}
	return pk
}

// Subscribe returns the SUBACK's codes.
func (w *Wire) Subscribe(qos byte, filters ...string) ([]byte, error) {
	ack, err := w.Ask(withFilters(packets.Subscribe, qos, filters), packets.Suback)
	return ack.ReasonCodes, err
}

// Unsubscribe waits for the UNSUBACK.
func (w *Wire) Unsubscribe(filters ...string) error {
	_, err := w.Ask(withFilters(packets.Unsubscribe, 0, filters), packets.Unsuback)
	return err
}

// Publish sends a message at QoS 1, and returns the PUBACK's code.
func (w *Wire) Publish(name string, payload []byte, options ...func(*packets.Packet)) (byte, error) {
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish, Qos: 1}, TopicName: name, Payload: payload}
	for _, option := range options {
		option(&pk)
	}
	ack, err := w.Ask(pk, packets.Puback)
	return ack.ReasonCode, err
}

// Take returns, and forgets, all that has come. The broker answers a ping
// behind the warnings that it has queued, so those are among them.
func (w *Wire) Take() ([]packets.Packet, error) {
	_, err := w.Ask(packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Pingreq}}, packets.Pingresp)
	received := w.Received
	w.Received = nil
	return received, err
}

// Revision is what tells one DENM from another.
type Revision struct {
	Sequence  int
	Reference uint64
	Cancelled bool
}

// RevisionOf reads a payload of the uper/denm tree.
func RevisionOf(uper []byte) (Revision, error) {
	m, err := its.DecodeDENM(uper)
	if err != nil {
		return Revision{}, err
	}
	management := &m.Denm.Management
	return Revision{int(management.ActionId.SequenceNumber), uint64(management.ReferenceTime), management.Termination.Present}, nil
}

// Revision returns the revision that an answer of the event routes states.
func (r Response) Revision() Revision {
	object := r.JSON()
	action, _ := object["actionId"].(map[string]any)
	sequence, _ := action["sequenceNumber"].(float64)
	reference, _ := object["referenceTime"].(float64)
	return Revision{Sequence: int(sequence), Reference: uint64(reference)}
}

// Live returns the warnings in force as a vehicle that subscribes now learns
// them, by sequence number.
func Live(t testing.TB, broker string) map[int]Revision {
	t.Helper()
	w := Dial(t, broker, 4)
	defer w.Close()
	if _, err := w.Subscribe(0, "uper/denm/#"); err != nil {
		t.Fatal(err)
	}
	live := map[int]Revision{}
	for { // a long replay is written in parts, and a ping is answered between them
		received, err := w.Take()
		if err != nil {
			t.Fatal(err)
		}
		if len(received) == 0 {
			return live
		}
		for _, pk := range received {
			r, err := RevisionOf(pk.Payload)
			if err != nil {
				t.Fatal(err)
			}
			if live[r.Sequence] = r; r.Cancelled {
				delete(live, r.Sequence)
			}
		}
	}
}
