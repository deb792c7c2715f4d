package broker

import (
	"errors"
	"runtime"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// passing is the session of a vehicle that leaves nothing behind, as nearly all
// do. mochi still decodes and answers its packets, but does not run its
// connection: that would hold two goroutines with 20 KB of stack while the
// vehicle says nothing. Here each packet is awaited on a fresh, small stack.
type passing struct {
	client *client
	mochi  *mqtt.Client
}

// isPassing reports whether a CONNECT is valid, and neither finds nor leaves a session or a will.
func isPassing(connect *packets.Packet, who login) bool {
	connect.FixedHeader.Type = packets.Connect
	conformPacket(connect)
	return !who.readsAll() && connect.Connect.Clean && connect.Properties.SessionExpiryInterval == 0 &&
		!connect.Connect.WillFlag && connect.ConnectValidate() == packets.CodeSuccess
}

// beginPassing answers the CONNECT. The session ends the connection itself.
func (b *broker) beginPassing(c *client, connect *packets.Packet) {
	server := b.forVehicles
	cl := server.NewClient(c, "mqtt", "", false)
	cl.ParseConnect("mqtt", *connect)
	c.connect, cl.ID = nil, c.login.sessionID(cl.ID)
	conformSession(cl)
	b.sessions.claim(c, cl.ID)
	if kept, ok := server.Clients.Get(cl.ID); ok { // a clean start discards it (MQTT 5, 3.1.2.4)
		kept.ClearInflights()
		server.Clients.Delete(cl.ID)
	}
	p := &passing{c, cl}
	p.next(server.SendConnack(cl, packets.CodeSuccess, false, nil))
}

func (p *passing) next(err error) {
	if err == nil && !p.mochi.Closed() {
		go p.await()
		return
	}
	p.mochi.Stop(err)
	p.client.broker.hub.detach(p.client)
	p.client.broker.end(p.client, err)
}

func (p *passing) await() {
	if keepAlive := time.Duration(p.mochi.State.Keepalive) * time.Second; keepAlive > 0 {
		_ = p.client.SetReadDeadline(time.Now().Add(keepAlive * 3 / 2)) // MQTT 5, 3.1.2.10
	}
	var header packets.FixedHeader
	err := p.mochi.ReadFixedHeader(&header)
	if err == nil {
		growStack()
		err = p.receive(&header)
	}
	p.next(err)
}

// growStack makes room for a packet in one step, while there is little to copy.
// mochi passes packets by value, so the stack would otherwise double three
// times deep in its calls, for a quarter of the cost of a subscription.
//
//go:noinline
func growStack() {
	var room [8 << 10]byte
	runtime.KeepAlive(&room)
}

func (p *passing) receive(header *packets.FixedHeader) (err error) {
	defer func() { err = malformed(recover(), err) }()
	pk, err := p.mochi.ReadPacket(header)
	if err != nil || pk.FixedHeader.Type == packets.Puback { // the hooks have dealt with it
		return err
	}
	return p.answer(&pk)
}

func (p *passing) answer(pk *packets.Packet) error {
	server := p.client.broker.forVehicles
	err := server.InjectPacket(p.mochi, *pk)
	if code, ok := errors.AsType[packets.Code](err); ok && p.client.version == 5 && code.Code >= packets.ErrUnspecifiedError.Code {
		_ = server.DisconnectClient(p.mochi, code)
	}
	return err
}
