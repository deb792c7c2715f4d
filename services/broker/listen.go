package broker

import (
	"bytes"
	"errors"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/services/broker/internal/conn"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// client is one connection, as mochi sees it.
type client struct {
	*conn.Conn
	login  login
	uplink *rate.Limiter
	// service tells the services' own connections from others with their login, such as a demo's vehicles.
	service bool
	// local is set on the edge's own listener, which is for its services alone.
	local  bool
	bridge bool

	subscriber geocast.Subscriber
	// kept is the filters of its session, while they are not subscribed.
	kept []geocast.Filter
}

func (c *client) IsService() bool { return c.service }

// accept serves a listener until it is closed.
func (b *broker) accept(listener net.Listener, local bool) {
	for {
		socket, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of files, usually: those connected must go on
			b.metrics.refuse("accept_failed")
			b.complain.Do(func() { b.log.Error("cannot accept a connection", "error", err) })
			time.Sleep(50 * time.Millisecond)
			continue
		}
		go b.serve(socket, local)
	}
}

func (b *broker) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	if socket, err := conn.Upgrade(w, r); err == nil {
		go b.serve(socket, false)
	}
}

// serve takes up one connection, and sees to its end.
func (b *broker) serve(socket net.Conn, local bool) {
	c := &client{Conn: b.conns.New(socket), local: local}
	c.subscriber.Owner = c.Conn
	if !b.sessions.Open(c.Conn, c, b.settings.Get().MaxConnections) {
		b.end(c, nil)
		return
	}
	switch connect, why := b.admit(c); {
	case why != "":
		b.metrics.refuse(why)
		b.log.Debug("connection refused", "reason", why, "address", socket.RemoteAddr().String())
		b.end(c, nil)
	case isVehicleSession(connect, c.login):
		b.beginVehicleSession(c, connect)
	case c.login.readsAll():
		b.end(c, b.establish(b.forServices, c))
	default:
		b.end(c, b.establish(b.forVehicles, c))
	}
}

// end closes a connection, and counts it if err is a fault in its MQTT.
func (b *broker) end(c *client, err error) {
	if code, ok := errors.AsType[packets.Code](err); ok && code.Code >= packets.ErrUnspecifiedError.Code {
		why := geocast.Reason("protocol_error")
		if code == packets.ErrPacketTooLarge {
			why = "packet_size"
		}
		b.disconnected(c.Conn, why)
	}
	b.sessions.Close(c.Conn)
}

// admit reads the CONNECT ahead of mochi, so that size and time are bounded
// before a login, and queues are sized by the role.
func (b *broker) admit(c *client) (*packets.Packet, geocast.Reason) {
	connect, bridge, why := c.ReadConnect()
	if why != "" {
		return nil, why
	}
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
	trusted := c.login.Role == roleService
	c.bridge, c.service = bridge, trusted && strings.HasPrefix(connect.Connect.ClientIdentifier, topic.ServiceClientPrefix)
	if !c.service && b.cutOff() != "" {
		return nil, c.refuse(connect, geocast.CutOff, packets.ErrServerUnavailable, 3)
	}
	if !b.sessions.Admit(c.Conn, c.login.Name, trusted, b.settings.Get().MaxConnections) {
		return nil, c.refuse(connect, "max_connections", packets.ErrQuotaExceeded, 3)
	}
	c.Configure(connect, c.login.readsAll())
	if c.login.Role == token.Vehicle {
		c.uplink = rate.NewLimiter(uplinkRate, uplinkBurst)
	}
	return connect, ""
}

// refuse answers a CONNECT with an MQTT 5 code or, for an older client, its own.
func (c *client) refuse(connect *packets.Packet, why geocast.Reason, code packets.Code, olderCode byte) geocast.Reason {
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
