package broker

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

// route acts on an allowed publish, and reports whether mochi should pass it on
// to ordinary subscribers too. from is nil for one from another replica.
func (b *broker) route(from *client, pk *packets.Packet) bool {
	if pk.TopicName == topic.Geocast {
		if from != nil && b.geocast(pk.Payload) {
			b.replicas.shareGeocast(pk.Payload)
		}
		return true
	}
	if from != nil {
		b.replicas.sharePublish(pk)
	}
	if pk.TopicName == topic.StatusAsk {
		go b.publishStatus()
	}
	if !inTrees(pk.TopicName) {
		return true
	}
	b.publishOnTile(from, pk)
	return false
}

// geocast delivers a geocast, and reports whether the broker took it.
func (b *broker) geocast(wire []byte) bool {
	var g pb.Geocast
	var w *warning
	settings := b.settings.Get()
	err := proto.Unmarshal(wire, &g)
	switch {
	case err != nil:
	case g.GetKey() != "":
		w, err = newWarning(&g, wire, settings.Zoom)
	case g.GetTerm() == 0:
		err = errors.New("key: missing")
	default:
		b.hub.announce(g.GetTerm())
		return true
	}
	if err != nil {
		b.metrics.drop("invalid_geocast")
		b.complain.Do(func() { b.log.Warn("geocast refused", "key", g.GetKey(), "event", g.GetId(), "error", err) })
		return false
	}
	// The stack holds to the limit itself. The room above it is for warnings
	// that the stack has just let go and the broker has not.
	clients, why := b.hub.geocast(w, g.GetTerm(), 2*settings.MaxEvents)
	if why != "" {
		b.metrics.drop(why)
		b.log.Debug("geocast ignored", "key", g.GetKey(), "event", g.GetId(), "reason", why)
		return false
	}
	b.fanOut(clients, func() {
		b.metrics.geocasts.Inc()
		if g.GetReportedAt() == 0 {
			return
		}
		latency := b.clock.Now().Sub(time.UnixMicro(g.GetReportedAt()))
		b.metrics.latency.Observe(max(latency, 0).Seconds())
		b.log.Info("geocast", "event", g.GetId(), "key", g.GetKey(), "revision", g.GetRevision(), "clients", len(clients))
	})
	return true
}

// publishOnTile delivers a plain publish to the subscribers of every tile that overlaps its own.
func (b *broker) publishOnTile(from *client, pk *packets.Packet) {
	p, ok := parseTopic(pk.TopicName)
	if !ok {
		b.metrics.drop("not_a_tile")
		return
	}
	where := footprint{quadkey.RegionOfTiles([]quadkey.Tile{p.tile})}
	m := &message{
		sent: where, replayed: where, home: p.tile, qos: min(pk.FixedHeader.Qos, 1),
		plain: true, retained: pk.FixedHeader.Retain, properties: forwardedProperties(pk),
	}
	m.payloads[p.tree] = append([]byte{}, pk.Payload...)
	if seconds := pk.Properties.MessageExpiryInterval; seconds > 0 {
		m.expiry = b.clock.Now().Add(time.Duration(seconds) * time.Second)
	}
	clients, why := b.hub.publish(pk.TopicName, m, from, len(pk.Payload) == 0, 2*b.settings.Get().MaxEvents)
	if why != "" {
		b.metrics.drop(why)
	}
	b.fanOut(clients, func() {})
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
