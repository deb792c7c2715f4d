package broker

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/payload"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
)

// route acts on an allowed publish. With nil, mochi passes it on to ordinary
// subscribers too. from is nil for one from another replica, or from this one itself.
func (b *broker) route(from *client, pk *packets.Packet) error {
	switch name := pk.TopicName; {
	case name == topic.Geocast && from != nil:
		b.onGeocast(pk.Payload)
		return nil
	case name == topic.Uplink && from != nil:
		return b.onUplink(from, pk)
	case name == topic.Perception:
		b.onPerception(pk.Payload)
	case name == topic.UplinkAck:
		b.onUplinkAck(pk.Payload)
	case name == topic.StatusAsk:
		go b.publishStatus()
	}
	if from != nil {
		b.replicas.share(sharedForm(pk))
	}
	if !geocast.HasPrefix(pk.TopicName) {
		return nil
	}
	b.publishOnTile(from, pk)
	return packets.CodeSuccessIgnore
}

// publishHere sends a message of the broker's own to this replica's subscribers.
func (b *broker) publishHere(name string, body []byte) {
	if err := b.forServices.Publish(name, body, false, 0); err != nil {
		b.metrics.drop("invalid_topic")
	}
}

func (b *broker) publishEverywhere(name string, body []byte) {
	b.replicas.share(&pb.SharedPublish{Topic: name, Payload: body})
	b.publishHere(name, body)
}

// onGeocast takes what a stack has published, and answers it.
func (b *broker) onGeocast(wire []byte) {
	g, out := b.takeGeocast(wire, (*geocast.Replica).FromStack)
	if out.Share != nil {
		b.replicas.shareGeocast(wire)
	}
	if out.Receipt != nil {
		receipt, _ := proto.Marshal(out.Receipt)
		b.publishHere(topic.ReceiptPrefix+g.GetSender(), receipt)
	}
}

// takeGeocast gives a geocast to the rules, by the call that says where it is from, and delivers it.
func (b *broker) takeGeocast(wire []byte, from func(*geocast.Replica, *pb.Geocast, geocast.Time) geocast.Output) (*pb.Geocast, geocast.Output) {
	g := new(pb.Geocast)
	out := geocast.Output{Refusal: geocast.InvalidGeocast, Err: proto.Unmarshal(wire, g)}
	if out.Err == nil {
		payload.DropJSON(g)
		out = b.apply(func(r *geocast.Replica, now geocast.Time) geocast.Output { return from(r, g, now) })
	}
	if b.refused(out, "key", g.GetKey(), "event", g.GetId()) || g.GetKey() == "" {
		return g, out
	}
	deliveries := len(out.Deliveries)
	b.conns.FanOut(out.Deliveries, func() {
		b.metrics.geocasts.Inc()
		if g.GetReportedAt() == 0 {
			return
		}
		latency := b.clock.Now().Sub(time.UnixMicro(g.GetReportedAt()))
		b.metrics.latency.Observe(max(latency, 0).Seconds())
		b.log.Info("geocast", "event", g.GetId(), "key", g.GetKey(), "revision", g.GetRevision(), "clients", deliveries)
	})
	return g, out
}

// refused counts and logs a message that the rules did not take, and reports whether it is one.
func (b *broker) refused(out geocast.Output, about ...any) bool {
	if out.Refusal == "" {
		return false
	}
	b.metrics.drop(out.Refusal)
	if about = append(about, "reason", out.Refusal); out.Err != nil {
		b.complain.Do(func() { b.log.Warn("message refused", append(about, "error", out.Err)...) })
	} else {
		b.log.Debug("message ignored", about...)
	}
	return true
}

func (b *broker) onPerception(wire []byte) {
	var p pb.Perception
	out := geocast.Output{Refusal: geocast.InvalidPerception, Err: proto.Unmarshal(wire, &p)}
	if out.Err == nil {
		out = b.apply(func(r *geocast.Replica, now geocast.Time) geocast.Output { return r.Perceive(&p, now) })
	}
	b.refused(out, "source", p.GetSource())
	b.conns.FanOut(out.Deliveries, func() {})
}

// onUplink passes a vehicle's packet on twice: with its token's name to the
// stack, and as it is to the subscribers of "uplink", as older stacks are.
func (b *broker) onUplink(from *client, pk *packets.Packet) error {
	if from.uplink != nil && !from.uplink.AllowN(b.clock.Now(), 1) {
		b.metrics.drop(geocast.UplinkRate)
		return packets.ErrQuotaExceeded
	}
	shared := sharedForm(pk)
	if shared.Token = from.login.Name; !b.takeUplink(shared) {
		return packets.ErrQuotaExceeded
	}
	b.replicas.share(shared)
	return nil
}

// takeUplink reports whether a packet is within its token's quota. Every replica
// takes each packet, so the quota holds for the edge, and each holds the DENMs.
func (b *broker) takeUplink(p *pb.SharedPublish) bool {
	out := b.apply(func(r *geocast.Replica, now geocast.Time) geocast.Output {
		return r.FromVehicle(p.GetToken(), p.GetPayload(), now)
	})
	for _, u := range out.Uplinks {
		wire, _ := proto.Marshal(u)
		b.publishHere(topic.StackUplink, wire)
	}
	return !b.refused(out, "token", p.GetToken())
}

func (b *broker) onUplinkAck(wire []byte) {
	var ack pb.UplinkAck
	if err := proto.Unmarshal(wire, &ack); err != nil {
		b.refused(geocast.Output{Refusal: "invalid_uplink_ack", Err: err})
		return
	}
	b.withRules(func(r *geocast.Replica) { r.Acknowledge(&ack) })
}

// publishOnTile delivers a plain publish to the subscribers of every tile that overlaps its own.
func (b *broker) publishOnTile(from *client, pk *packets.Packet) {
	p := geocast.Plain{
		Topic: pk.TopicName, Payload: pk.Payload, Properties: forwardedProperties(pk), QoS: pk.FixedHeader.Qos, Retain: pk.FixedHeader.Retain,
		Lifetime: time.Duration(pk.Properties.MessageExpiryInterval) * time.Second,
	}
	if from != nil {
		p.From = &from.subscriber
	}
	out := b.apply(func(r *geocast.Replica, now geocast.Time) geocast.Output { return r.Publish(p, now) })
	b.refused(out, "topic", pk.TopicName)
	b.conns.FanOut(out.Deliveries, func() {})
}

// forwardedProperties encodes those that a broker passes on unchanged (MQTT 5, 3.3.2.3).
func forwardedProperties(pk *packets.Packet) []byte {
	p := &pk.Properties
	kept := packets.Properties{
		PayloadFormat: p.PayloadFormat, PayloadFormatFlag: p.PayloadFormatFlag, ContentType: p.ContentType,
		ResponseTopic: p.ResponseTopic, CorrelationData: p.CorrelationData, User: p.User,
	}
	var encoded bytes.Buffer
	kept.Encode(packets.Publish, packets.Mods{AllowResponseInfo: true}, &encoded, 0)
	_, prefix := binary.Uvarint(encoded.Bytes())
	return encoded.Bytes()[prefix:]
}
