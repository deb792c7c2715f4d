package conn

import (
	"encoding/binary"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// publish is a delivery as one packet. It is made only when it is written.
type publish struct {
	*geocast.Delivery
	payload   []byte
	id        uint16
	duplicate bool
}

// append appends the PUBLISH packet (MQTT 5, 3.3):
//
//	type and flags · length · topic · [packet id] · [properties] · payload
func (p publish) append(b []byte, version byte, now time.Time) []byte {
	prefix, tile := p.Topic()
	topicLength := len(prefix) + 2*int(tile.Z)
	length := 2 + topicLength + 2*int(p.QoS) + len(p.payload)

	var properties []byte
	if version == 5 {
		var room [64]byte
		properties = p.appendProperties(room[:0], now)
		var size [binary.MaxVarintLen32]byte
		length += binary.PutUvarint(size[:], uint64(len(properties))) + len(properties)
	}
	flags := packets.Publish<<4 | p.QoS<<1
	if p.Retain {
		flags |= 1
	}
	if p.duplicate {
		flags |= 8
	}
	b = binary.AppendUvarint(append(b, flags), uint64(length))
	b = binary.BigEndian.AppendUint16(b, uint16(topicLength))
	b = tile.AppendPath(append(b, prefix...))
	if p.QoS > 0 {
		b = binary.BigEndian.AppendUint16(b, p.id)
	}
	if version == 5 {
		b = append(binary.AppendUvarint(b, uint64(len(properties))), properties...)
	}
	return append(b, p.payload...)
}

func (p publish) appendProperties(b []byte, now time.Time) []byte {
	b = append(b, p.Message.Properties...)
	if expiry := p.Message.Expiry; !expiry.IsZero() {
		seconds := (expiry.Sub(now) + time.Second - 1) / time.Second
		b = binary.BigEndian.AppendUint32(append(b, packets.PropMessageExpiryInterval), uint32(seconds))
	}
	for _, id := range p.Identifiers() {
		b = binary.AppendUvarint(append(b, packets.PropSubscriptionIdentifier), uint64(id))
	}
	return b
}
