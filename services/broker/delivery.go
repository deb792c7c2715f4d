package broker

import (
	"encoding/binary"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

// delivery is a message that waits for one client. It becomes a PUBLISH only
// when it is written.
type delivery struct {
	message     *message
	identifiers *[]int
	tile        quadkey.Tile
	tree        tree
	qos         byte
	deeper      bool
	retain      bool
}

func newDelivery(m *message, s *subscription, t quadkey.Tile, retain bool) delivery {
	d := delivery{message: m, tile: t, tree: s.tree, deeper: s.deeper, retain: retain}
	d.add(s.filter)
	return d
}

// add takes in a further filter that matches: the highest QoS counts, and every
// subscription identifier is named (MQTT 5, 3.3.4).
func (d *delivery) add(f *filter) {
	d.qos = max(d.qos, min(f.qos, d.message.qos))
	if f.identifier != 0 {
		if d.identifiers == nil {
			d.identifiers = new([]int)
		}
		*d.identifiers = append(*d.identifiers, f.identifier)
	}
}

// appendPublish appends the PUBLISH packet (MQTT 5, 3.3):
//
//	type and flags · length · topic · [packet id] · [properties] · payload
func (d *delivery) appendPublish(b []byte, version byte, packetID uint16, now time.Time) []byte {
	m, tile := d.message, d.tile
	if d.deeper {
		tile = m.topicTile(tile)
	}
	payload, root := m.payloads[d.tree], treeRoots[d.tree]
	topicLength := len(root) + 2*int(tile.Z)
	length := 2 + topicLength + 2*int(d.qos) + len(payload)

	var properties []byte
	if version == 5 {
		var room [64]byte
		properties = d.appendProperties(room[:0], now)
		var prefix [binary.MaxVarintLen32]byte
		length += binary.PutUvarint(prefix[:], uint64(len(properties))) + len(properties)
	}
	flags := packets.Publish<<4 | d.qos<<1
	if d.retain {
		flags |= 1
	}
	b = binary.AppendUvarint(append(b, flags), uint64(length))
	b = binary.BigEndian.AppendUint16(b, uint16(topicLength))
	b = tile.AppendPath(append(b, root...))
	if d.qos > 0 {
		b = binary.BigEndian.AppendUint16(b, packetID)
	}
	if version == 5 {
		b = append(binary.AppendUvarint(b, uint64(len(properties))), properties...)
	}
	return append(b, payload...)
}

func (d *delivery) appendProperties(b []byte, now time.Time) []byte {
	b = append(b, d.message.properties...)
	if expiry := d.message.expiry; !expiry.IsZero() {
		seconds := (expiry.Sub(now) + time.Second - 1) / time.Second
		b = binary.BigEndian.AppendUint32(append(b, packets.PropMessageExpiryInterval), uint32(seconds))
	}
	if d.identifiers != nil {
		for _, id := range *d.identifiers {
			b = binary.AppendUvarint(append(b, packets.PropSubscriptionIdentifier), uint64(id))
		}
	}
	return b
}
