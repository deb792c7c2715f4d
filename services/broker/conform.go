package broker

import (
	"bytes"
	"math"
	"runtime/debug"
	"strings"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// This file makes up for where mochi departs from MQTT, or leaves a limit open.

// emptyWill stands in for an empty will, which MQTT allows and mochi refuses.
var emptyWill = []byte{0}

// conformPacket corrects a packet before mochi acts on it.
func conformPacket(pk *packets.Packet) {
	switch connect := &pk.Connect; pk.FixedHeader.Type {
	case packets.Connect:
		connect.PasswordFlag = len(connect.Password) > 0 // an empty one is legal too
		if connect.WillFlag && len(connect.WillPayload) == 0 {
			connect.WillPayload = emptyWill
		}
	case packets.Disconnect: // mochi bounds the interval of a CONNECT only
		pk.Properties.SessionExpiryInterval = min(pk.Properties.SessionExpiryInterval, uint32(sessionLifetime.Seconds()))
	}
}

// conformSession corrects what mochi has made of a CONNECT.
func conformSession(cl *mqtt.Client) {
	will := &cl.Properties.Will
	if len(will.Payload) == 1 && &will.Payload[0] == &emptyWill[0] {
		will.Payload = nil
	}
	// A will is due when its session ends, at the latest (MQTT 5, 3.1.3.2.2).
	will.WillDelayInterval = min(will.WillDelayInterval, cl.Properties.Props.SessionExpiryInterval, uint32(sessionLifetime.Seconds()))

	// mochi works out one and a half keep-alives in whole seconds and in 16 bits.
	switch keepAlive := &cl.State.Keepalive; {
	case *keepAlive == 1:
		*keepAlive = 2
	case *keepAlive > math.MaxUint16/3*2:
		*keepAlive = 0 // half a day and more; TCP's own keep-alive finds a dead peer first
	}
}

// isSystemTopic reports whether mochi would drop a publish without an answer.
func isSystemTopic(name string) bool {
	return len(name) >= len(mqtt.SysPrefix) && strings.EqualFold(name[:len(mqtt.SysPrefix)], mqtt.SysPrefix)
}

// isLasting reports whether a session outlives its connection.
func isLasting(cl *mqtt.Client) bool {
	if cl.Properties.ProtocolVersion == 5 {
		return cl.Properties.Props.SessionExpiryInterval > 0
	}
	return !cl.Properties.Clean
}

// establish runs a connection in mochi, whose decoder panics on an MQTT 5
// SUBSCRIBE that is cut short. That, or a CONNACK that cannot be written, also
// makes mochi skip its clean-up.
func (b *broker) establish(server *mqtt.Server, c *client) (err error) {
	defer func() {
		err = malformed(recover(), err)
		b.leave(c)
	}()
	return server.EstablishConnection("mqtt", c)
}

// leave ends a connection's subscriptions, and its session unless that lasts.
func (b *broker) leave(c *client) {
	b.detach(c)
	if cl, ok := b.forVehicles.Clients.Get(c.ID()); ok && clientOf(cl) == c && !isLasting(cl) {
		b.forVehicles.UnsubscribeClient(cl)
		b.forVehicles.Clients.Delete(cl.ID)
	}
}

// malformed turns a panic of mochi's decoder into an error. Without a panic it returns err.
func malformed(cause any, err error) error {
	if cause == nil {
		return err
	}
	if !bytes.Contains(debug.Stack(), []byte("Decode(")) {
		panic(cause) // anywhere else, a lock may be held
	}
	return packets.ErrMalformedPacket
}
