package broker

import (
	"errors"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// vehicleSession is the connection of a vehicle without a will, as nearly all
// are. mochi still decodes and answers its packets, and keeps a lasting session
// until it expires, but does not run its connection: that would hold two
// goroutines with their stacks while the vehicle says nothing, and cost 26 KB for
// each vehicle in place of 7. Here each packet is awaited on a fresh, small stack.
type vehicleSession struct {
	broker *broker
	client *client
	mochi  *mqtt.Client
}

// isVehicleSession reports whether a CONNECT is valid, and needs neither a will nor ordinary topics.
func isVehicleSession(connect *packets.Packet, who login) bool {
	connect.FixedHeader.Type = packets.Connect
	conformPacket(connect)
	return !who.readsAll() && !connect.Connect.WillFlag && connect.ConnectValidate() == packets.CodeSuccess
}

// beginVehicleSession answers the CONNECT. The session ends the connection itself.
func (b *broker) beginVehicleSession(c *client, connect *packets.Packet) {
	server, hooks := b.forVehicles, hooks{broker: b}
	cl := server.NewClient(c, "mqtt", "", false)
	cl.ParseConnect("mqtt", *connect)
	c.SkipConnect()
	_ = hooks.OnConnect(cl, *connect)
	kept, found := server.Clients.Get(cl.ID)
	resumed := found && !connect.Connect.Clean // a clean start discards it (MQTT 5, 3.1.2.4)
	if resumed {
		cl.State.Inflight = kept.State.Inflight // its QoS 2 publishes that are half done
		// This is mochi's one way to call off a delayed will (MQTT 5, 3.1.3.2.2).
		_ = server.InjectPacket(kept, packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Disconnect}})
	} else if found {
		kept.ClearInflights()
	}
	if isLasting(cl) {
		server.Clients.Add(cl)
	} else if found {
		server.Clients.Delete(cl.ID)
	}
	err := server.SendConnack(cl, packets.CodeSuccess, resumed, nil)
	if err == nil && resumed {
		err = cl.ResendInflightMessages(true)
		hooks.OnSessionEstablished(cl, *connect)
	}
	(&vehicleSession{b, c, cl}).next(err)
}

func (s *vehicleSession) next(err error) {
	if err == nil && !s.mochi.Closed() {
		go s.await()
		return
	}
	s.mochi.Stop(err)
	s.broker.leave(s.client)
	s.broker.end(s.client, err)
}

func (s *vehicleSession) await() {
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

func (s *vehicleSession) receive(header *packets.FixedHeader) (err error) {
	defer func() { err = malformed(recover(), err) }()
	pk, err := s.mochi.ReadPacket(header)
	if err != nil || pk.FixedHeader.Type == packets.Puback { // the hooks have dealt with it
		return err
	}
	return s.answer(&pk)
}

func (s *vehicleSession) answer(pk *packets.Packet) error {
	server := s.broker.forVehicles
	err := server.InjectPacket(s.mochi, *pk)
	if code, ok := errors.AsType[packets.Code](err); ok && s.client.Version() == 5 && code.Code >= packets.ErrUnspecifiedError.Code {
		_ = server.DisconnectClient(s.mochi, code)
	}
	return err
}
