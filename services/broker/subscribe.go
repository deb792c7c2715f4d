package broker

import (
	"encoding/binary"
	"strings"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

// costlySubscribe is the time in the hub past which a client is made to rest
// four times as long, so that wide filters cannot keep warnings waiting.
const costlySubscribe = time.Millisecond

// subscribeVehicle answers the SUBSCRIBE of a client that may read the three trees alone.
func (b *broker) subscribeVehicle(c *client, packetID uint16, filters packets.Subscriptions) {
	codes := make([]byte, len(filters))
	c.hold()
	var rest time.Duration
	for i, s := range filters {
		patterns := parseFilter(s.Filter)
		if len(patterns) == 0 {
			codes[i] = c.failure(packets.ErrNotAuthorized)
			b.metrics.refuse("subscribe_not_allowed")
			continue
		}
		time.Sleep(rest)
		start := time.Now()
		codes[i], rest = b.subscribe(c, s, patterns), 0
		if cost := time.Since(start); cost > costlySubscribe && (patterns[0].tile.Z < wideZoom || searches(patterns)) {
			rest = 4 * cost
		}
	}
	c.release(c.ack(packets.Suback, packetID, codes))
	time.Sleep(rest)
}

// wideZoom is the zoom of a city; a filter above it may bring very many warnings.
const wideZoom = 12

// subscribe returns the SUBACK's code for one filter.
func (b *broker) subscribe(c *client, s packets.Subscription, patterns []pattern) byte {
	f := &filter{
		name:       strings.Clone(s.Filter), // mochi's string would keep the whole packet
		identifier: s.Identifier, qos: min(s.Qos, 1),
		noLocal: s.NoLocal, retainAsPublished: s.RetainAsPublished, skipRetained: s.RetainHandling == 2,
	}
	granted := f.qos
	if why := b.hub.subscribe(c, f, patterns, b.settings.Get().MaxFilters); why != "" {
		b.metrics.refuse(why)
		return c.failure(packets.ErrQuotaExceeded)
	}
	return granted
}

func (b *broker) unsubscribeVehicle(c *client, packetID uint16, filters packets.Subscriptions) {
	var codes []byte
	for _, s := range filters {
		code := packets.CodeSuccess
		if !b.hub.unsubscribe(c, s.Filter) {
			code = packets.CodeNoSubscriptionExisted
		}
		if c.version == 5 {
			codes = append(codes, code.Code)
		}
	}
	_, _ = c.Write(c.ack(packets.Unsuback, packetID, codes))
}

// failure returns a code that the client's version of MQTT knows.
func (c *client) failure(code packets.Code) byte {
	if c.version < 5 {
		return packets.ErrUnspecifiedError.Code
	}
	return code.Code
}

// ack returns a SUBACK or UNSUBACK.
func (c *client) ack(kind byte, packetID uint16, codes []byte) []byte {
	var properties []byte
	if c.version == 5 {
		properties = []byte{0}
	}
	b := append(make([]byte, 0, 8+len(codes)), kind<<4)
	b = binary.AppendUvarint(b, uint64(2+len(properties)+len(codes)))
	b = binary.BigEndian.AppendUint16(b, packetID)
	return append(append(b, properties...), codes...)
}
