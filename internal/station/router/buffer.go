package router

import (
	"container/list"
	"encoding/binary"
	"hash/maphash"
	"iter"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/geonet"
)

// transit is a packet on its way out, whether this station's or another's.
type transit struct {
	bytes   []byte    // the router's own copy
	request *prepared // in their place, while the destination is looked up

	kind        geonet.Type
	class       geonet.TrafficClass
	area        geonet.Area                // GAC and GBC
	destination geonet.ShortPositionVector // GUC and LSReply

	since, lifetime time.Duration
	key             uint64
	urgent          bool
	forwarded       bool

	place *list.Element // in the buffer that holds it
	timer clock.Timer   // while it contends
}

func newTransit(p *geonet.Packet, bytes []byte, key uint64, now time.Duration) *transit {
	return &transit{
		bytes: bytes, kind: p.Common.Type, class: p.Common.TrafficClass, area: p.Area, destination: p.Destination,
		since: now, lifetime: p.Basic.Lifetime.Duration(), key: key,
	}
}

// shortestLifetime is the least that a header can state.
const shortestLifetime = 50 * time.Millisecond

func (t *transit) left(now time.Duration) time.Duration { return t.since + t.lifetime - now }

// size is never under what the bookkeeping takes, so that tiny packets cannot
// make a buffer much larger than its limit.
func (t *transit) size() int {
	if t.request != nil {
		return 512 + len(t.request.Payload)
	}
	return max(len(t.bytes), 256)
}

// Keys name packets in the buffers and in the queues of congestion control.
const beaconKey = 1

var keySeed = maphash.MakeSeed()

func requestKey(name string) uint64 { return maphash.String(keySeed, name) }

func packetKey(p *geonet.Packet) uint64 {
	var b [12]byte
	copy(b[:], p.Source.Address.MID[:])
	binary.BigEndian.PutUint16(b[6:], sequenceOf(p))
	binary.BigEndian.PutUint32(b[8:], uint32(p.Source.Timestamp))
	return maphash.Bytes(keySeed, b[:])
}

// sequenceOf lets the payload stand in for the number that an SHB lacks.
func sequenceOf(p *geonet.Packet) uint16 {
	if p.Common.Type.MultiHop() {
		return p.SequenceNumber
	}
	return uint16(maphash.Bytes(keySeed, p.Payload))
}

// buffer is a queue of packets, bounded in bytes, that drops from its head
// (clauses 8.4 to 8.6).
type buffer struct {
	limit, size int
	overflow    Drop
	counts      *counts
	packets     list.List
	byKey       map[uint64]*transit
}

func (b *buffer) init(kilobytes int, overflow Drop, c *counts) {
	b.limit, b.overflow, b.counts, b.byKey = 1024*kilobytes, overflow, c, map[uint64]*transit{}
}

func (b *buffer) push(t *transit) {
	b.dropKey(t.key, ErrSuperseded)
	t.place, b.byKey[t.key] = b.packets.PushBack(t), t
	for b.size += t.size(); b.size > b.limit; {
		b.drop(b.packets.Front().Value.(*transit), b.overflow)
	}
}

func (b *buffer) take(t *transit) {
	b.packets.Remove(t.place)
	delete(b.byKey, t.key)
	b.size -= t.size()
	stop(t.timer)
	t.place, t.timer = nil, nil
}

func (b *buffer) drop(t *transit, reason Drop) {
	b.take(t)
	b.counts.drops[reason]++
}

func (b *buffer) dropKey(key uint64, reason Drop) bool {
	t := b.byKey[key]
	if t != nil {
		b.drop(t, reason)
	}
	return t != nil
}

// all yields the packets, oldest first. The one in hand may be taken out.
func (b *buffer) all() iter.Seq[*transit] {
	return func(yield func(*transit) bool) {
		for e := b.packets.Front(); e != nil; {
			next := e.Next()
			if !yield(e.Value.(*transit)) {
				return
			}
			e = next
		}
	}
}
