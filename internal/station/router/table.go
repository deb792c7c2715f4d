package router

import (
	"iter"
	"math"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/recent"
	"github.com/tilecast/tilecast/pkg/geonet"
)

const (
	maxNeighbours = 1024
	// A source with many live events sends more packets in one round of
	// forwarding than the standard's list holds, and their copies would pass for
	// new. So the list grows while its oldest entry is younger than burstWindow.
	burstWindow          = 2 * time.Second
	longestDuplicateList = 256
	// mobileSilence is when a moving neighbour is taken to be out of range: after
	// one beacon interval of the standard, where the entry would live for 20 s.
	mobileSilence = 4 * time.Second
)

// locationTable is clause 8.1.
type locationTable struct {
	mib        MIB
	sources    *recent.Table[geonet.MID, source]
	neighbours *recent.Table[link.Address, neighbour]
}

// source is a station whose packets were received, over any number of hops.
type source struct {
	vector   geonet.LongPositionVector
	placedAt time.Duration // when vector was taken
	placed   bool
	seen     []sighting // oldest first
	// recentBytes decays with a time constant of a second, so it is the data rate.
	recentBytes float64
	ratedAt     time.Duration
}

// sighting identifies a packet of a source. The timestamp tells apart the equal
// sequence numbers of a source that has restarted.
type sighting struct {
	sequence  uint16
	hopsLeft  uint8 // on the first copy
	timestamp geonet.Timestamp
	at        time.Duration
}

// neighbour is a station that was heard directly.
type neighbour struct {
	vector  geonet.LongPositionVector
	address link.Address // Broadcast where the link has no addresses
	mobile  bool
	heardAt time.Duration
}

func newLocationTable(mib MIB) locationTable {
	return locationTable{
		mib:        mib,
		sources:    recent.New[geonet.MID, source](mib.MaxEntries, mib.EntryLifetime),
		neighbours: recent.New[link.Address, neighbour](min(maxNeighbours, mib.MaxEntries), mib.EntryLifetime),
	}
}

// update keeps the newer position (annex C.2). An older one is taken once the
// entry would have expired, for the source's clock may have been set back.
func (t *locationTable) update(v geonet.LongPositionVector, now time.Duration) *source {
	s, _ := t.sources.Touch(v.Address.MID, now)
	if v.Valid() && (!s.placed || !s.vector.Timestamp.After(v.Timestamp) || now-s.placedAt >= t.mib.EntryLifetime) {
		s.vector, s.placedAt, s.placed = v, now, true
	}
	return s
}

func (t *locationTable) locate(mid geonet.MID, now time.Duration) (geonet.ShortPositionVector, bool) {
	if s := t.sources.Get(mid, now); s != nil && s.placed {
		return s.vector.Short(), true
	}
	return geonet.ShortPositionVector{}, false
}

// duplicate reports whether a packet was seen before, and remembers it (annex A.2).
// A copy is further if it has made more hops than the first that was seen.
func (t *locationTable) duplicate(s *source, p *geonet.Packet, now time.Duration) (duplicate, further bool) {
	sequence, hopsLeft, timestamp := sequenceOf(p), p.Basic.RemainingHopLimit, p.Source.Timestamp
	for _, seen := range s.seen {
		if seen.sequence == sequence && seen.timestamp == timestamp {
			return true, hopsLeft < seen.hopsLeft
		}
	}
	old := 0
	for left := len(s.seen); left >= longestDuplicateList || left >= t.mib.DuplicateList && now-s.seen[old].at > burstWindow; left-- {
		old++
	}
	s.seen = append(slices.Delete(s.seen, 0, old), sighting{sequence, hopsLeft, timestamp, now})
	return false, false
}

// withinRate adds a packet to the source's data rate (annex B.2).
func (t *locationTable) withinRate(s *source, bytes int, now time.Duration) bool {
	s.recentBytes = s.recentBytes*math.Exp((s.ratedAt-now).Seconds()) + float64(bytes)
	s.ratedAt = now
	return s.recentBytes <= 1000*float64(t.mib.MaxDataRateKB)
}

// hear notes the sender of a single-hop packet.
func (t *locationTable) hear(from link.Address, v geonet.LongPositionVector, mobile bool, now time.Duration) {
	key := from
	if from == (link.Address{}) || from[0]&1 != 0 {
		key, from = link.Address(v.Address.MID), link.Broadcast
	}
	n, _ := t.neighbours.Touch(key, now)
	// A station that puts another's packet on the air is still where it was.
	if relayed := n.vector.Address.MID == geonet.MID(key) && v.Address.MID != geonet.MID(key); !relayed {
		*n = neighbour{v, from, mobile, now}
	}
}

// inRange yields the neighbours that can be expected to hear a frame.
func (t *locationTable) inRange(now time.Duration) iter.Seq[*neighbour] {
	return func(yield func(*neighbour) bool) {
		for _, n := range t.neighbours.All(now) {
			if (!n.mobile || now-n.heardAt < mobileSilence) && !yield(n) {
				return
			}
		}
	}
}

func (t *locationTable) alone(now time.Duration) bool {
	for range t.inRange(now) {
		return false
	}
	return true
}
