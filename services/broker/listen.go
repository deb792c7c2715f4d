package broker

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/service/token"
)

// serviceReserve is how many connections past the limit are still heard, so
// that a full broker lets the services in and tells the others why not.
const serviceReserve = 256

// accept serves a listener until it is closed.
func (b *broker) accept(listener net.Listener, secure *tls.Config, local bool) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of files, usually: those connected must go on
			b.metrics.refuse("accept_failed")
			b.complain.Do(func() { b.log.Error("cannot accept a connection", "error", err) })
			time.Sleep(50 * time.Millisecond)
			continue
		}
		if secure != nil {
			conn = tls.Server(conn, secure)
		}
		go b.serve(conn, local)
	}
}

// serve takes up one connection, and sees to its end.
func (b *broker) serve(conn net.Conn, local bool) {
	c := &client{Conn: conn, broker: b, local: local, window: defaultWindow, done: make(chan struct{})}
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			c.direct = raw.Control(func(fd uintptr) { c.socket = fd }) == nil
		}
	}
	open, ok := b.sessions.open(c)
	if !ok {
		b.end(c, nil)
		return
	}
	switch connect, why := b.admit(c, open); {
	case why != "":
		b.metrics.refuse(why)
		b.log.Debug("connection refused", "reason", why, "address", conn.RemoteAddr().String())
		b.end(c, nil)
	case isPassing(connect, c.login):
		b.beginPassing(c, connect)
	case c.login.readsAll():
		b.end(c, b.establish(b.forServices, c))
	default:
		b.end(c, b.establish(b.forVehicles, c))
	}
}

// end closes a connection, and counts it if err is a fault in its MQTT.
func (b *broker) end(c *client, err error) {
	if code, ok := errors.AsType[packets.Code](err); ok && code.Code >= packets.ErrUnspecifiedError.Code {
		why := reason("protocol_error")
		if code == packets.ErrPacketTooLarge {
			why = "packet_size"
		}
		b.disconnected(c, why)
	}
	b.sessions.close(c)
	_ = c.Close()
	close(c.done)
}

// admit reads the CONNECT ahead of mochi, so that size and time are bounded
// before a login, and queues are sized by the role. open counts the connections.
func (b *broker) admit(c *client, open int) (*packets.Packet, reason) {
	most := b.settings.Get().MaxConnections
	if open > most+serviceReserve {
		return nil, "max_connections"
	}
	_ = c.Conn.SetDeadline(time.Now().Add(loginTimeout))
	connect, why := c.readConnect()
	if why != "" {
		return nil, why
	}
	_ = c.Conn.SetDeadline(time.Time{})

	switch version := connect.ProtocolVersion; { // mochi would answer both with a code that 3.1.1 lacks
	case version < 3 || version > 5:
		connect.ProtocolVersion = 4
		return nil, c.refuse(connect, "protocol_version", packets.ErrUnsupportedProtocolVersion, 1)
	case version < 5 && !connect.Connect.Clean && connect.Connect.ClientIdentifier == "":
		return nil, c.refuse(connect, "no_client_id", packets.ErrClientIdentifierNotValid, 2)
	}
	var known bool
	if c.login, known = b.authenticate(&connect.Connect); !known || c.local && c.login.Role != roleService {
		return nil, c.refuse(connect, "bad_password", packets.ErrBadUsernameOrPassword, 4)
	}
	if c.login.Role != roleService && b.sessions.vehicles() >= most {
		return nil, c.refuse(connect, "max_connections", packets.ErrQuotaExceeded, 3)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.version, c.maxPacket = connect.ProtocolVersion, int(connect.Properties.MaximumPacketSize)
	if window := int(connect.Properties.ReceiveMaximum); window > 0 {
		c.window = min(window, defaultWindow)
	}
	if c.login.Role == token.Vehicle {
		c.uplink = rate.NewLimiter(uplinkRate, uplinkBurst)
	}
	if !c.login.readsAll() {
		capSendBuffer(c.Conn)
	}
	return connect, ""
}

func (c *client) readConnect() (*packets.Packet, reason) {
	var raw bytes.Buffer
	in := byteReader{io.TeeReader(c.Conn, &raw)}
	pk := &packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Connect}}
	first, err := in.ReadByte()
	if err == nil && first != packets.Connect<<4 {
		return nil, "not_mqtt"
	}
	if err == nil {
		pk.FixedHeader.Remaining, _, err = packets.DecodeLength(in)
	}
	if pk.FixedHeader.Remaining > maxConnectPacket {
		return nil, "packet_size"
	}
	if err == nil {
		_, err = io.CopyN(io.Discard, in, int64(pk.FixedHeader.Remaining))
	}
	switch {
	case isTimeout(err):
		return nil, "login_timeout"
	case err != nil:
		return nil, "no_connect"
	case pk.ConnectDecode(raw.Bytes()[raw.Len()-pk.FixedHeader.Remaining:]) != nil:
		return nil, "not_mqtt"
	}
	c.connect = raw.Bytes()
	return pk, ""
}

// refuse answers a CONNECT with an MQTT 5 code or, for an older client, its own.
func (c *client) refuse(connect *packets.Packet, why reason, code packets.Code, olderCode byte) reason {
	ack := packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Connack}, ProtocolVersion: connect.ProtocolVersion,
		ReasonCode: code.Code, Properties: packets.Properties{ReasonString: string(why)},
	}
	if connect.ProtocolVersion < 5 {
		ack.ReasonCode = olderCode
	}
	var packet bytes.Buffer
	if ack.ConnackEncode(&packet) == nil {
		_, _ = c.Write(packet.Bytes())
	}
	return why
}

type byteReader struct{ io.Reader }

func (r byteReader) ReadByte() (byte, error) {
	var b [1]byte
	_, err := io.ReadFull(r, b[:])
	return b[0], err
}

// capSendBuffer finds the socket under TLS and WebSocket.
func capSendBuffer(conn net.Conn) {
	switch conn := conn.(type) {
	case *net.TCPConn:
		_ = conn.SetWriteBuffer(sendBuffer)
	case interface{ NetConn() net.Conn }:
		capSendBuffer(conn.NetConn())
	}
}

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}
