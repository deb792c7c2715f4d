package broker

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/mesh"
	"github.com/tilecast/tilecast/internal/service/payload"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// How often a replica checks its NATS server and the stacks' store, and how long it waits for each.
const probeInterval, probeTimeout = 500 * time.Millisecond, time.Second

// makesJSON is the mesh version from which a broker makes JSON payloads by itself.
const makesJSON = 1

// replicas is a broker's tie to the others of its edge. Nil is a broker alone.
//
// Geocasts travel in a mesh, which makes up for any loss. Other topics are passed
// on as they come: the services acknowledge those end to end.
type replicas struct {
	broker  *broker
	conn    *nats.Conn
	mesh    *mesh.Member
	subject string
	// The stacks' store, and its subject that a leader writes a few times a second.
	stream, head string
	lastWrite    uint64

	stopProbes func()
	probing    sync.WaitGroup
}

func (b *broker) joinReplicas(cfg Config) error {
	if cfg.NATS == "" {
		return nil
	}
	edge, err := mesh.EdgeName(cfg.Edge)
	if err != nil {
		return err
	}
	prefix, _ := mesh.EdgePrefix(edge)
	conn, err := mesh.Dial(cfg.NATS, "broker", cfg.TLS, b.log)
	if err != nil {
		return fmt.Errorf("--nats: %w", err)
	}
	r := &replicas{broker: b, conn: conn, subject: prefix + ".mqtt", stream: "TILECAST_" + edge, head: prefix + ".state.head"}
	b.replicas = r
	js, err := jetstream.New(conn)
	if err == nil {
		_, err = conn.Subscribe(r.subject, r.onPublish)
	}
	if err == nil {
		r.mesh, err = mesh.Join(conn, mesh.Config{
			Subject: prefix + ".brokers", Log: b.log, Version: makesJSON, Live: r.snapshot, Receive: r.onGeocast, Heard: r.onHello, Split: true,
			Dropped: func(why string) { b.metrics.drop(geocast.Reason(why)) },
		})
	}
	if err != nil {
		conn.Close()
		return fmt.Errorf("--nats: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	r.stopProbes = stop
	r.probing.Go(func() { every(ctx, probeInterval, r.probeLink) })
	r.probing.Go(func() { every(ctx, probeInterval, func() { r.probeStore(ctx, js) }) })
	return nil
}

func (r *replicas) leave() {
	if r != nil {
		r.stopProbes()
		r.mesh.Leave()
		r.conn.Close()
		r.probing.Wait()
	}
}

// note tells the rules of a sign of life.
func (r *replicas) note(sign func(*geocast.Replica, geocast.Time)) {
	r.broker.withRules(func(rules *geocast.Replica) { sign(rules, r.broker.now()) })
}

func (r *replicas) onHello(member string, caughtUp bool) {
	r.note(func(rules *geocast.Replica, now geocast.Time) { rules.ReplicaHeard(member, caughtUp, now) })
}

func (r *replicas) probeLink() {
	if r.conn.IsConnected() && r.conn.FlushTimeout(probeTimeout) == nil {
		r.note((*geocast.Replica).LinkAnswered)
	}
}

// probeStore reads the store's head, which only a stream with a majority gives out.
func (r *replicas) probeStore(ctx context.Context, js jetstream.JetStream) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var last *jetstream.RawStreamMsg
	stream, err := js.Stream(ctx, r.stream)
	if err == nil {
		last, err = stream.GetLastMsgForSubject(ctx, r.head)
	}
	found := geocast.StoreIdle
	switch {
	case err == nil:
		var head pb.StoreHead
		if r.lastWrite != 0 && last.Sequence != r.lastWrite && proto.Unmarshal(last.Data, &head) == nil && head.GetHasBroker() {
			found = geocast.StoreLed
		}
		r.lastWrite = last.Sequence
	case errors.Is(err, jetstream.ErrMsgNotFound):
	case errors.Is(r.conn.LastError(), nats.ErrPermissionViolation): // logged; only its own link can be judged then
	case errors.Is(err, jetstream.ErrStreamNotFound), errors.Is(err, nats.ErrNoResponders),
		errors.Is(err, jetstream.ErrJetStreamNotEnabled), errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount):
		found = geocast.StoreMissing
	default:
		return
	}
	r.note(func(rules *geocast.Replica, now geocast.Time) { rules.StoreAnswered(found, now) })
}

func (r *replicas) snapshot(version uint32) []mesh.Item {
	var geocasts []*pb.Geocast
	r.note(func(rules *geocast.Replica, now geocast.Time) { geocasts = rules.Snapshot(now) })
	items := make([]mesh.Item, len(geocasts))
	for i, g := range geocasts {
		if version < makesJSON {
			restoreJSON(g)
		}
		items[i].Body, _ = proto.Marshal(g)
	}
	return items
}

func (r *replicas) shareGeocast(wire []byte) {
	if r != nil {
		r.mesh.Send(mesh.Item{Body: wire})
	}
}

func (r *replicas) onGeocast(wire []byte) {
	_, out := r.broker.takeGeocast(wire, (*geocast.Replica).FromReplica)
	if watchers := r.broker.forServices.Topics.Subscribers(topic.Geocast); out.Refusal != "" || len(watchers.Subscriptions)+len(watchers.Shared) == 0 {
		return
	}
	// Those who watch the topic get a snapshot's geocasts as the stack sent them.
	if g := new(pb.Geocast); proto.Unmarshal(wire, g) == nil && restoreJSON(g) {
		wire, _ = proto.Marshal(g)
	}
	r.broker.publishHere(topic.Geocast, wire)
}

// restoreJSON reports whether g was without its JSON payloads, and has them now.
func restoreJSON(g *pb.Geocast) bool {
	p := g.GetPayloads()
	return p.GetJsonFromUper() && p.GetJson() == nil && payload.AddJSON(g) == nil
}

func sharedForm(pk *packets.Packet) *pb.SharedPublish {
	return &pb.SharedPublish{Topic: pk.TopicName, Payload: pk.Payload, Qos: uint32(pk.FixedHeader.Qos), Retain: pk.FixedHeader.Retain}
}

func (r *replicas) share(p *pb.SharedPublish) {
	if r == nil {
		return
	}
	body, err := proto.Marshal(p)
	if err == nil {
		err = r.conn.Publish(r.subject, body)
	}
	if errors.Is(err, nats.ErrMaxPayload) {
		r.broker.metrics.drop("nats_max_payload")
	} else if err != nil {
		r.broker.metrics.drop("not_shared")
	}
}

func (r *replicas) onPublish(m *nats.Msg) {
	var p pb.SharedPublish
	var u pb.Uplink
	err := proto.Unmarshal(m.Data, &p)
	switch {
	case err != nil:
	case p.GetTopic() == topic.Uplink && !r.broker.takeUplink(&p):
		return
	case p.GetTopic() == topic.StackUplink && proto.Unmarshal(p.GetPayload(), &u) == nil:
		r.broker.apply(func(rules *geocast.Replica, now geocast.Time) geocast.Output { return rules.UplinkFromReplica(&u, now) })
	}
	if err != nil || r.broker.forServices.Publish(p.GetTopic(), p.GetPayload(), p.GetRetain(), byte(min(p.GetQos(), 2))) != nil {
		r.broker.metrics.drop("invalid_shared_publish")
	}
}
