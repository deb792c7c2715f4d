package broker

import (
	"context"
	"errors"
	"fmt"

	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/mesh"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
)

// replicas is a broker's tie to the others of its edge. Nil is a broker alone.
//
// Geocasts travel in a mesh, which mends any loss. Other topics are passed on
// as they come: the services acknowledge those end to end.
type replicas struct {
	broker  *broker
	conn    *nats.Conn
	mesh    *mesh.Member
	subject string
}

func joinReplicas(b *broker, cfg Config) (*replicas, error) {
	if cfg.NATS == "" {
		return nil, nil
	}
	prefix, err := mesh.EdgePrefix(cfg.Edge)
	if err != nil {
		return nil, err
	}
	conn, err := mesh.Dial(cfg.NATS, "broker", cfg.TLS, b.log)
	if err != nil {
		return nil, fmt.Errorf("--nats: %w", err)
	}
	r := &replicas{broker: b, conn: conn, subject: prefix + ".mqtt"}
	if _, err = conn.Subscribe(r.subject, r.onPublish); err == nil {
		r.mesh, err = mesh.Join(conn, mesh.Config{
			Subject: prefix + ".brokers", Log: b.log, Live: r.live, Receive: r.onGeocast,
			Dropped: func(why string) { b.metrics.drop(reason(why)) },
		})
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("--nats: %w", err)
	}
	return r, nil
}

func (r *replicas) leave() {
	if r != nil {
		r.mesh.Leave()
		r.conn.Close()
	}
}

func (r *replicas) ready(context.Context) error {
	switch {
	case r == nil:
		return nil
	case !r.mesh.CaughtUp():
		return errors.New("still fetching the live warnings from the other replicas")
	case !r.conn.IsConnected() && len(r.broker.forServices.Topics.Subscribers(topic.Data).Subscriptions) == 0:
		return errors.New("cut off from NATS, and the stack is not connected to this replica")
	}
	return nil
}

func (r *replicas) live() []mesh.Item {
	term, geocasts := r.broker.hub.live()
	items := make([]mesh.Item, 0, len(geocasts)+1)
	for _, wire := range geocasts {
		// What is held was taken from a leader of its time, and must not be
		// fenced off now: in protobuf, a later field 12 sets the term to 0.
		items = append(items, mesh.Item{Body: append(wire[:len(wire):len(wire)], 12<<3, 0)})
	}
	if term != 0 {
		announcement, _ := proto.Marshal(&pb.Geocast{Term: term})
		items = append(items, mesh.Item{Body: announcement})
	}
	return items
}

func (r *replicas) shareGeocast(wire []byte) {
	if r != nil {
		r.mesh.Send(mesh.Item{Body: wire})
	}
}

func (r *replicas) onGeocast(wire []byte) {
	if r.broker.geocast(wire) {
		_ = r.broker.forServices.Publish(topic.Geocast, wire, false, 0) // for those who watch the topic
	}
}

func (r *replicas) sharePublish(pk *packets.Packet) {
	if r == nil {
		return
	}
	body, err := proto.Marshal(&pb.SharedPublish{
		Topic: pk.TopicName, Payload: pk.Payload, Qos: uint32(pk.FixedHeader.Qos), Retain: pk.FixedHeader.Retain,
	})
	if err != nil || r.conn.Publish(r.subject, body) != nil {
		r.broker.metrics.drop("not_shared")
	}
}

func (r *replicas) onPublish(m *nats.Msg) {
	var p pb.SharedPublish
	if proto.Unmarshal(m.Data, &p) != nil ||
		r.broker.forServices.Publish(p.GetTopic(), p.GetPayload(), p.GetRetain(), byte(min(p.GetQos(), 2))) != nil {
		r.broker.metrics.drop("invalid_shared_publish")
	}
}
