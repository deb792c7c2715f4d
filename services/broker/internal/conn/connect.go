package conn

import (
	"bytes"
	"io"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

const (
	// loginTimeout is how long a connection may take to send its CONNECT.
	loginTimeout = 10 * time.Second
	// maxConnectPacket is small, since a session keeps its CONNECT and anyone may open one.
	maxConnectPacket = 4 << 10
	// bridgeBit is how a Mosquitto bridge marks its protocol version.
	bridgeBit = 0x80
)

// ReadConnect reads the first packet within bounds of size and time, and says
// whether it is from a bridge. Read gives it again, unless SkipConnect is called.
func (c *Conn) ReadConnect() (connect *packets.Packet, bridge bool, refusal geocast.Reason) {
	_ = c.Conn.SetDeadline(time.Now().Add(loginTimeout))
	defer c.Conn.SetDeadline(time.Time{}) //nolint:errcheck // the next read meets the fault
	handshake(c.Conn)
	var raw bytes.Buffer
	in := byteReader{io.TeeReader(c.Conn, &raw)}
	pk := &packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Connect}}
	first, err := in.ReadByte()
	if err == nil && first != packets.Connect<<4 {
		return nil, false, "not_mqtt"
	}
	if err == nil {
		pk.FixedHeader.Remaining, _, err = packets.DecodeLength(in)
	}
	if pk.FixedHeader.Remaining > maxConnectPacket {
		return nil, false, "packet_size"
	}
	if err == nil {
		_, err = io.CopyN(io.Discard, in, int64(pk.FixedHeader.Remaining))
	}
	if isTimeout(err) {
		return nil, false, "login_timeout"
	} else if err != nil {
		return nil, false, "no_connect"
	}
	body := raw.Bytes()[raw.Len()-pk.FixedHeader.Remaining:]
	if len(body) > 2 && len(body) > 2+int(body[1]) { // the version follows the protocol's name
		version := &body[2+int(body[1])]
		bridge, *version = *version&bridgeBit != 0, *version&^bridgeBit
	}
	if pk.ConnectDecode(body) != nil {
		return nil, false, "not_mqtt"
	}
	c.connect = raw.Bytes()
	return pk, bridge, ""
}

// SkipConnect makes Read go on from the second packet.
func (c *Conn) SkipConnect() { c.connect = nil }

func (c *Conn) Read(b []byte) (int, error) {
	if c.connect == nil {
		return c.Conn.Read(b)
	}
	n := copy(b, c.connect)
	if c.connect = c.connect[n:]; len(c.connect) == 0 {
		c.connect = nil
	}
	return n, nil
}

type byteReader struct{ io.Reader }

func (r byteReader) ReadByte() (byte, error) {
	var b [1]byte
	_, err := io.ReadFull(r, b[:])
	return b[0], err
}
