package broker

import (
	"errors"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// cleanSession is the session of a vehicle that leaves nothing behind, as nearly
// all do. mochi still decodes and answers its packets, but does not run its
// connection: that would hold two goroutines with their stacks while the vehicle
// says nothing, and cost 26 KB for each vehicle in place of 6. Here each packet
// is awaited on a fresh, small stack.
type cleanSession struct {
	broker *broker
	client *client
	mochi  *mqtt.Client
}

// isCleanSession reports whether a CONNECT is valid, and neither finds nor leaves a session or a will.
func isCleanSession(connect *packets.Packet, who login) bool {
	connect.FixedHeader.Type = packets.Connect
	conformPacket(connect)
	return !who.readsAll() && connect.Connect.Clean && connect.Properties.SessionExpiryInterval == 0 &&
		!connect.Connect.WillFlag && connect.ConnectValidate() == packets.CodeSuccess
}

// beginCleanSession answers the CONNECT. The session ends the connection itself.
func (b *broker) beginCleanSession(c *client, connect *packets.Packet) {
	server := b.forVehicles
	cl := server.NewClient(c, "mqtt", "", false)
	cl.ParseConnect("mqtt", *connect)
	c.SkipConnect()
	cl.ID = c.login.sessionID(cl.ID)
	conformSession(cl)
	b.sessions.Claim(c.Conn, cl.ID)
	if kept, ok := server.Clients.Get(cl.ID); ok { // a clean start discards it (MQTT 5, 3.1.2.4)
		kept.ClearInflights()
		server.Clients.Delete(cl.ID)
	}
	s := &cleanSession{b, c, cl}
	s.next(server.SendConnack(cl, packets.CodeSuccess, false, nil))
}

func (s *cleanSession) next(err error) {
	if err == nil && !s.mochi.Closed() {
		go s.await()
		return
	}
	s.mochi.Stop(err)
	s.broker.detach(s.client)
	s.broker.end(s.client, err)
}

func (s *cleanSession) await() {
	if keepAlive := time.Duration(s.mochi.State.Keepalive) * time.Second; keepAlive > 0 {
		_ = s.client.SetReadDeadline(time.Now().Add(keepAlive * 3 / 2)) // MQTT 5, 3.1.2.10
	}
	var header packets.FixedHeader
	err := s.mochi.ReadFixedHeader(&header)
	if err == nil {
		err = s.receive(&header)
	}
	s.next(err)
}

func (s *cleanSession) receive(header *packets.FixedHeader) (err error) {
	defer func() { err = malformed(recover(), err) }()
	pk, err := s.mochi.ReadPacket(header)
	if err != nil || pk.FixedHeader.Type == packets.Puback { // the hooks have dealt with it
		return err
	}
	return s.answer(&pk)
}

func (s *cleanSession) answer(pk *packets.Packet) error {
	server := s.broker.forVehicles
	err := server.InjectPacket(s.mochi, *pk)
	if code, ok := errors.AsType[packets.Code](err); ok && s.client.Version() == 5 && code.Code >= packets.ErrUnspecifiedError.Code {
		_ = server.DisconnectClient(s.mochi, code)
	}
	return err
}
