package broker

import (
	"encoding/binary"
	"strings"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// costlySubscribe is the time for one filter past which its client must wait
// four times as long, so that wide filters cannot keep warnings waiting.
const costlySubscribe = time.Millisecond

// tokenRequired is the reason for an anonymous client's filter on perceived objects.
const tokenRequired geocast.Reason = "token_required"

// subscribeVehicle answers the SUBSCRIBE of a client that may read the tiles' topics alone.
func (b *broker) subscribeVehicle(c *client, packetID uint16, filters packets.Subscriptions) {
	codes := make([]byte, len(filters))
	c.Hold()
	var wait time.Duration
	for i, s := range filters {
		time.Sleep(wait)
		start := time.Now()
		codes[i], wait = min(s.Qos, 1), 0
		out := b.subscribe(c, s)
		if out.Refusal != "" {
			codes[i] = b.refuseFilter(c, out.Refusal)
		}
		if cost := time.Since(start); cost > costlySubscribe && geocast.IsWide(s.Filter) {
			wait = 4 * cost
		}
		makeJSON(out.Deliveries)
	}
	c.Release(c.ack(packets.Suback, packetID, codes))
	time.Sleep(wait)
}

// subscribe adds a filter and queues the live warnings that it brings, or says why not.
func (b *broker) subscribe(c *client, s packets.Subscription) geocast.Output {
	if !b.mayPerceive(c.login) && geocast.NamesObjects(s.Filter) {
		return geocast.Output{Refusal: tokenRequired}
	}
	f := geocast.Filter{
		Name:       strings.Clone(s.Filter), // mochi's string would keep the whole packet
		Identifier: s.Identifier, QoS: min(s.Qos, 1),
		NoLocal: s.NoLocal, RetainAsPublished: s.RetainAsPublished, RetainHandling: s.RetainHandling,
	}
	return b.apply(func(r *geocast.Replica, now geocast.Time) geocast.Output { return r.Subscribe(&c.subscriber, f, now) })
}

// makeJSON makes the JSON of the live warnings that are queued for a held client.
// Otherwise their writer would, under a lock that the next warning needs.
func makeJSON(deliveries []geocast.Delivery) {
	for i := range deliveries {
		deliveries[i].Payload()
	}
}

// refuseFilter counts a refusal, and returns a code for it that the client's version of MQTT knows.
func (b *broker) refuseFilter(c *client, why geocast.Reason) byte {
	b.metrics.refuse(why)
	switch {
	case c.Version() < 5:
		return packets.ErrUnspecifiedError.Code
	case why == geocast.NoTile || why == tokenRequired:
		return packets.ErrNotAuthorized.Code
	}
	return packets.ErrQuotaExceeded.Code
}

// unsubscribe reports whether the client held the filter.
func (b *broker) unsubscribe(c *client, filter string) (held bool) {
	b.withRules(func(r *geocast.Replica) { held = r.Unsubscribe(&c.subscriber, filter) })
	return held
}

// detach ends a client's subscriptions, and keeps its filters for a session that is resumed.
func (b *broker) detach(c *client) {
	b.withRules(func(r *geocast.Replica) { c.kept = append(c.kept, r.Detach(&c.subscriber)...) })
}

func (b *broker) unsubscribeVehicle(c *client, packetID uint16, filters packets.Subscriptions) {
	var codes []byte
	for _, s := range filters {
		code := packets.CodeSuccess
		if !b.unsubscribe(c, s.Filter) {
			code = packets.CodeNoSubscriptionExisted
		}
		if c.Version() == 5 {
			codes = append(codes, code.Code)
		}
	}
	_, _ = c.Write(c.ack(packets.Unsuback, packetID, codes))
}

// ack returns a SUBACK or UNSUBACK.
func (c *client) ack(kind byte, packetID uint16, codes []byte) []byte {
	var properties []byte
	if c.Version() == 5 {
		properties = []byte{0}
	}
	b := append(make([]byte, 0, 8+len(codes)), kind<<4)
	b = binary.AppendUvarint(b, uint64(2+len(properties)+len(codes)))
	b = binary.BigEndian.AppendUint16(b, packetID)
	return append(append(b, properties...), codes...)
}
