package broker

import (
	"encoding/json"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// maxStatusTiles keeps a status within what NATS carries between replicas.
const maxStatusTiles = 20_000

// status is what the live map shows of one broker.
type status struct {
	Replica string `json:"replica"`
	Clients int    `json:"clients"`
	// Tiles counts the vehicles' subscriptions by quadkey.
	Tiles map[string]int `json:"tiles"`
}

func (b *broker) publishStatus() {
	s := status{Replica: b.name, Clients: b.sessions.vehicles(), Tiles: map[string]int{}}
	b.hub.mu.Lock()
	b.hub.root.census(quadkey.Tile{}, s.Tiles)
	b.hub.mu.Unlock()
	payload, _ := json.Marshal(s)
	b.replicas.sharePublish(&packets.Packet{TopicName: topic.StatusBroker, Payload: payload})
	_ = b.forServices.Publish(topic.StatusBroker, payload, false, 0)
}

func (n *node) census(t quadkey.Tile, tiles map[string]int) {
	vehicles := 0
	for _, s := range n.subscriptions {
		if s.rest == "" {
			vehicles++
		}
	}
	if vehicles > 0 && t.Z > 0 {
		tiles[t.String()] = vehicles
	}
	for digit, child := range n.children {
		if child != nil && child.subscriptionsBelow > 0 && len(tiles) < maxStatusTiles {
			child.census(t.Child(digit), tiles)
		}
	}
}
