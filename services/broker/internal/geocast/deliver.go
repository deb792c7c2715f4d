package geocast

import (
	"time"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

// notATile is counted for a publish under one of the prefixes whose topic names no tile.
const notATile Reason = "not_a_tile"

// Delivery is one message for one subscriber, under one topic prefix.
type Delivery struct {
	To      *Subscriber
	Message *Message
	// identifiers is a pointer because few deliveries have any, and many may wait.
	identifiers *[]int
	tile        quadkey.Tile
	prefix      prefix
	deeper      bool
	QoS         byte
	Retain      bool
}

func newDelivery(m *Message, s *subscription, t quadkey.Tile, retain bool) Delivery {
	d := Delivery{To: s.subscriber, Message: m, tile: t, prefix: s.prefix, deeper: s.deeper, Retain: retain}
	d.add(s.filter)
	return d
}

// add takes in a further filter that matches: the highest QoS counts, and every
// subscription identifier is named (MQTT 5, 3.3.4).
func (d *Delivery) add(f *filter) {
	d.QoS = max(d.QoS, min(f.QoS, d.Message.qos))
	if f.Identifier != 0 {
		if d.identifiers == nil {
			d.identifiers = new([]int)
		}
		*d.identifiers = append(*d.identifiers, f.Identifier)
	}
}

// Topic returns the two parts of the topic: its prefix, such as "json/denm", and its tile.
func (d *Delivery) Topic() (string, quadkey.Tile) {
	if d.deeper {
		return prefixNames[d.prefix], d.Message.topicTile(d.tile)
	}
	return prefixNames[d.prefix], d.tile
}

// Payload returns the form of the message that the topic carries, or nil if
// that cannot be made. The first call for a JSON form makes it.
func (d *Delivery) Payload() []byte { return d.Message.payload(d.prefix) }

// Identifiers returns the subscription identifiers of the filters that match.
func (d *Delivery) Identifiers() []int {
	if d.identifiers == nil {
		return nil
	}
	return *d.identifiers
}

// Replaces reports whether d is a later frame of the same sensor, under the same prefix.
func (d *Delivery) Replaces(other *Delivery) bool {
	return d.Message.Source == other.Message.Source && d.prefix == other.prefix
}

// Form is one message under one prefix. It can be compared.
type Form struct {
	message *Message
	prefix  prefix
}

// Form returns what the delivery is of.
func (d *Delivery) Form() Form { return Form{d.Message, d.prefix} }

// deliver gives m to every subscriber that it touches, once for each prefix.
func (r *Replica) deliver(m *Message, from *Subscriber) []Delivery {
	r.step++
	var all []Delivery
	r.root.subscribers(quadkey.Tile{}, m.sent, false, func(s *subscription, t quadkey.Tile) {
		to := s.subscriber
		if m.payloads[s.prefix] == nil || s.filter.NoLocal && to == from {
			return
		}
		if to.met != r.step {
			to.met, to.given = r.step, [prefixes]int32{}
		}
		if given := to.given[s.prefix]; given != 0 {
			all[given-1].add(s.filter)
			return
		}
		all = append(all, newDelivery(m, s, t, m.retained && s.filter.RetainAsPublished))
		to.given[s.prefix] = int32(len(all))
	})
	return all
}

// Plain is an ordinary MQTT publish under one of the prefixes.
type Plain struct {
	Topic      string
	Payload    []byte
	Properties []byte
	QoS        byte
	Retain     bool
	// Lifetime is its message expiry interval, or 0.
	Lifetime time.Duration
	// From is the publisher, if it is a client of this replica.
	From *Subscriber
}

// Publish delivers a plain publish to the subscribers of every tile that
// overlaps its own, and keeps it under its topic if it is retained.
func (r *Replica) Publish(p Plain, now Time) Output {
	at, ok := parseTopic(p.Topic)
	if !ok {
		return Output{Refusal: notATile}
	}
	where := footprint{quadkey.RegionOfTiles([]quadkey.Tile{at.tile})}
	m := &Message{sent: where, replayed: where, home: at.tile, qos: min(p.QoS, 1), retained: p.Retain, Properties: p.Properties}
	m.payloads[at.prefix] = append([]byte{}, p.Payload...) // never nil, so that an empty one is sent
	if p.Lifetime > 0 {
		m.Expiry = now.Wall.Add(p.Lifetime)
	}
	if at.prefix >= prefixCPM {
		m.Source, m.Expiry, m.qos, m.retained = p.Topic, now.Wall.Add(maxFrameAge), 0, false
	}
	out := Output{Deliveries: r.deliver(m, p.From)}
	if !m.retained {
		return out
	}
	key := "\xff" + p.Topic // a geocast's key is valid UTF-8, so it is never this
	if held := r.held[key]; held != nil {
		r.forget(held)
	}
	switch {
	case len(p.Payload) == 0:
	case len(r.held) >= r.Limits.Warnings:
		out.Refusal = MaxEvents
	default:
		r.hold(&warning{Message: m, key: key, sentAt: r.step, forgetAt: steadyAt(m.Expiry, now)})
	}
	return out
}
