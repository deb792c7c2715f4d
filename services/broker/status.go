package broker

import (
	"encoding/json"

	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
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
	s := status{Replica: b.name, Clients: b.sessions.Vehicles()}
	b.withRules(func(r *geocast.Replica) { s.Tiles = r.Census(maxStatusTiles) })
	payload, _ := json.Marshal(s)
	b.publishEverywhere(topic.StatusBroker, payload)
}
