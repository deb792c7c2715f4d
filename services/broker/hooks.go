package broker

import (
	"errors"
	"slices"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/services/broker/internal/conn"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// hooks joins mochi, which speaks MQTT and routes ordinary topics, to package
// geocast, which routes the tiles' topics.
type hooks struct {
	mqtt.HookBase
	*broker
}

var provided = []byte{
	mqtt.OnConnect, mqtt.OnConnectAuthenticate, mqtt.OnSessionEstablished, mqtt.OnDisconnect, mqtt.OnClientExpired,
	mqtt.OnACLCheck, mqtt.OnPacketRead, mqtt.OnPacketEncode, mqtt.OnSubscribed, mqtt.OnUnsubscribed,
	mqtt.OnPacketProcessed, mqtt.OnPublish, mqtt.OnPublishDropped, mqtt.OnWillSent,
}

func (*hooks) ID() string { return "tilecast" }

func (*hooks) Provides(hook byte) bool { return slices.Contains(provided, hook) }

// clientOf returns nil for mochi's inline client, which stands for other replicas.
func clientOf(cl *mqtt.Client) *client {
	c, _ := cl.Net.Conn.(*client)
	return c
}

// OnConnectAuthenticate has nothing left to check after admit.
func (*hooks) OnConnectAuthenticate(*mqtt.Client, packets.Packet) bool { return true }

func (h *hooks) OnConnect(cl *mqtt.Client, pk packets.Packet) error {
	c := clientOf(cl)
	cl.ID = c.login.sessionID(cl.ID)
	conformSession(cl)
	// mochi publishes wills unchecked. One that is not allowed is dropped, not
	// refused, so that a client library's habit costs no vehicle its warnings.
	if will := &cl.Properties.Will; will.Flag != 0 && !c.login.mayPublish(will.TopicName) {
		*will = mqtt.Will{}
		h.metrics.refuse("will_not_allowed")
	} else if isCommand(will.TopicName) {
		will.Retain = false
	}
	h.sessions.Claim(c.Conn, cl.ID)

	if kept, ok := h.forVehicles.Clients.Get(cl.ID); ok {
		if last := clientOf(kept); !pk.Connect.Clean {
			c.kept = last.kept
			c.Resume(last.Conn)
		}
	} else if h.forVehicles.Clients.Len() >= 2*h.settings.Get().MaxConnections+conn.LoginReserve && isLasting(cl) {
		cl.Properties.Clean, cl.Properties.Props.SessionExpiryInterval = true, 0
		h.metrics.refuse("max_sessions")
	}
	return nil
}

// OnSessionEstablished gives a resumed session its filters. What it missed
// comes as live warnings, not as a backlog that may be stale.
func (h *hooks) OnSessionEstablished(cl *mqtt.Client, _ packets.Packet) {
	c := clientOf(cl)
	if len(c.kept) == 0 {
		return
	}
	c.Hold()
	out := h.apply(func(r *geocast.Replica, now geocast.Time) geocast.Output { return r.Resume(&c.subscriber, c.kept, now) })
	makeJSON(out.Deliveries)
	c.kept = nil
	c.Release(nil)
}

func (h *hooks) OnDisconnect(cl *mqtt.Client, _ error, _ bool) { h.detach(clientOf(cl)) }

// OnClientExpired removes the subscriptions that mochi would leave behind.
func (h *hooks) OnClientExpired(cl *mqtt.Client) { h.forVehicles.UnsubscribeClient(cl) }

func (h *hooks) OnACLCheck(cl *mqtt.Client, name string, write bool) bool {
	c := clientOf(cl)
	switch {
	case c == nil:
		return true
	case !write:
		return c.login.maySubscribe(name)
	case name == "" || c.login.mayPublish(name): // an alias is checked once OnPublish knows its topic
		return true
	}
	h.metrics.refuse("publish_not_allowed")
	return false
}

// handled stands in for a packet that needs nothing from mochi: it ignores a
// PUBACK whose id it does not know, and no packet has the id 0.
var handled = packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Puback}}

// OnPacketRead keeps vehicles' subscriptions out of mochi's index, where each
// would cost a locked map at every level.
func (h *hooks) OnPacketRead(cl *mqtt.Client, pk packets.Packet) (packets.Packet, error) {
	c := clientOf(cl)
	conformPacket(&pk)
	for i := 0; c.bridge && i < len(pk.Filters); i++ { // what a bridge asks for by its protocol version
		pk.Filters[i].NoLocal, pk.Filters[i].RetainAsPublished = true, true
	}
	switch kind := pk.FixedHeader.Type; {
	case kind == packets.Publish && isSystemTopic(pk.TopicName):
		h.discardSystemPublish(c, &pk)
	case kind == packets.Puback && c.Acknowledge(pk.PacketID):
	case c.login.readsAll():
		return pk, nil
	case kind == packets.Subscribe && pk.SubscribeValidate() == packets.CodeSuccess:
		h.subscribeVehicle(c, pk.PacketID, pk.Filters)
	case kind == packets.Unsubscribe && pk.UnsubscribeValidate() == packets.CodeSuccess:
		h.unsubscribeVehicle(c, pk.PacketID, pk.Filters)
	default:
		return pk, nil
	}
	return handled, nil
}

// discardSystemPublish answers a publish under $SYS, which mochi would not. It
// is no reason to disconnect: a Mosquitto bridge publishes its state there.
func (b *broker) discardSystemPublish(c *client, pk *packets.Packet) {
	b.metrics.refuse("system_topic")
	if pk.FixedHeader.Qos == 0 {
		return
	}
	ack := []byte{packets.Puback << 4, 2, byte(pk.PacketID >> 8), byte(pk.PacketID)}
	if pk.FixedHeader.Qos == 2 {
		ack[0] = packets.Pubrec << 4
	}
	if c.Version() == 5 {
		ack[1]++
		ack = append(ack, packets.ErrNotAuthorized.Code)
	}
	_, _ = c.Write(ack)
}

// OnPacketEncode states the limits that mochi enforces but does not announce.
func (*hooks) OnPacketEncode(cl *mqtt.Client, pk packets.Packet) packets.Packet {
	if pk.FixedHeader.Type == packets.Connack {
		pk.Properties.TopicAliasMaximum, pk.Properties.MaximumPacketSize = maxTopicAliases, maxVehiclePacket
		if clientOf(cl).login.readsAll() {
			pk.Properties.MaximumPacketSize = maxServicePacket
		}
	}
	return pk
}

// OnSubscribed adds the filters of a login that reads all, which mochi has
// granted, to package geocast as well. mochi sends codes in the SUBACK.
func (h *hooks) OnSubscribed(cl *mqtt.Client, pk packets.Packet, codes []byte) {
	c := clientOf(cl)
	c.Hold()
	for i, s := range pk.Filters {
		if codes[i] >= packets.ErrUnspecifiedError.Code {
			continue
		}
		out := h.subscribe(c, s)
		if why := out.Refusal; why != "" && why != geocast.NoTile {
			codes[i] = h.refuseFilter(c, why)
		}
		makeJSON(out.Deliveries)
	}
}

func (*hooks) OnPacketProcessed(cl *mqtt.Client, pk packets.Packet, _ error) {
	if pk.FixedHeader.Type == packets.Subscribe {
		clientOf(cl).Release(nil)
	}
}

func (h *hooks) OnUnsubscribed(cl *mqtt.Client, pk packets.Packet) {
	if pk.PacketID == 0 {
		return // mochi's own clean-up of a client that is detached already
	}
	for _, s := range pk.Filters {
		h.unsubscribe(clientOf(cl), s.Filter)
	}
}

func (h *hooks) OnPublish(cl *mqtt.Client, pk packets.Packet) (packets.Packet, error) {
	c := clientOf(cl)
	switch {
	case c == nil:
	case pk.TopicName == "" || !c.login.mayPublish(pk.TopicName):
		h.metrics.refuse("publish_not_allowed")
		c.Disconnect("unknown_topic_alias", packets.ErrTopicAliasInvalid)
		return pk, packets.ErrRejectPacket
	}
	if isCommand(pk.TopicName) {
		pk.FixedHeader.Retain = false
	}
	switch err := h.route(c, &pk); {
	case err == nil:
		return pk, nil
	case errors.Is(err, packets.ErrQuotaExceeded) && c != nil && c.Version() == 5 && pk.FixedHeader.Qos == 1:
		return pk, err // mochi tells it in the PUBACK
	}
	return pk, packets.CodeSuccessIgnore
}

// OnWillSent routes a will as OnPublish does a message.
func (h *hooks) OnWillSent(cl *mqtt.Client, pk packets.Packet) { _ = h.route(clientOf(cl), &pk) }

// OnPublishDropped turns mochi's silent loss into a disconnection.
func (*hooks) OnPublishDropped(cl *mqtt.Client, _ packets.Packet) {
	clientOf(cl).Disconnect("slow_backlog", packets.ErrQuotaExceeded)
}
