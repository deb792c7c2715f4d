package stack

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/store"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

// An event's former places are kept exactly up to these limits. Past them the
// oldest are joined into tiles that hold them, so a cancellation still reaches all.
const maxFormer, maxFormerBytes, maxJoinedTiles = 64, 256 << 10, 256

// event is the latest revision of a warning. A change makes a new one, with a
// new record, so the record can be read without the leader's lock.
type event struct {
	*pb.Event
	management its.ManagementContainer
	// area is what the packet's header states.
	area geo.Area
	// packet is nil while it cannot be signed.
	packet  []byte
	builtAt time.Time

	stored    *commit
	published bus.Receipt
	// The timers of its end, of its next signature and of its repetition on tiles.
	expire, sign, repeat clock.Timer
}

func (e *event) key() store.Key { return store.KeyOf(e.Event) }

func (e *event) local() bool { return e.GetSource() == pb.Event_LOCAL }

func (e *event) expiry() time.Time { return time.UnixMilli(e.GetExpiry()) }

// position is the event's, or its area's where that is unavailable.
func (e *event) position() geo.Position {
	if latitude, longitude, ok := e.management.EventPosition.Degrees(); ok {
		return geo.Position{Latitude: min(max(latitude, -geo.MaxLatitude), geo.MaxLatitude), Longitude: longitude}
	}
	return e.area.Center
}

func (e *event) revision() *den.Revision {
	return &den.Revision{Reference: e.management.ReferenceTime, Detection: e.management.DetectionTime, Terminated: e.GetTerminated()}
}

func (e *event) stop() {
	for _, timer := range []clock.Timer{e.expire, e.sign, e.repeat} {
		if timer != nil {
			timer.Stop()
		}
	}
}

// name is what a sensor calls its event.
type name struct{ sensor, id string }

func nameOf(e *pb.Event) name { return name{e.GetRequest().GetSensor(), e.GetRequest().GetId()} }

// table holds every event until its validity ends, terminated ones too.
type table struct {
	byKey   map[store.Key]*event
	byName  map[name]*event
	relayed int
	// bySensor counts the local events of each sensor that has any.
	bySensor map[string]int
}

func newTable() table {
	return table{byKey: map[store.Key]*event{}, byName: map[name]*event{}, bySensor: map[string]int{}}
}

func (t *table) put(e *event) {
	if held := t.byKey[e.key()]; held != nil {
		t.remove(held)
	}
	t.byKey[e.key()] = e
	t.count(e, 1)
	if !e.local() {
		t.relayed++
	} else if other := t.byName[nameOf(e.Event)]; other == nil || other.GetTerminated() && !e.GetTerminated() ||
		other.GetTerminated() == e.GetTerminated() && other.GetReferenceTime() <= e.GetReferenceTime() {
		t.byName[nameOf(e.Event)] = e
	}
}

func (t *table) remove(e *event) {
	e.stop()
	delete(t.byKey, e.key())
	t.count(e, -1)
	if !e.local() {
		t.relayed--
	} else if t.byName[nameOf(e.Event)] == e {
		delete(t.byName, nameOf(e.Event))
	}
}

func (t *table) count(e *event, change int) {
	if sensor := e.GetRequest().GetSensor(); e.local() {
		if t.bySensor[sensor] += change; t.bySensor[sensor] == 0 {
			delete(t.bySensor, sensor)
		}
	}
}

// after runs f under the lock, if e is then still its event's latest revision.
func (l *leader) after(e *event, d time.Duration, f func()) clock.Timer {
	return l.Clock.AfterFunc(d, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.open && l.table.byKey[e.key()] == e {
			f()
		}
	})
}

// newEvent makes the revision that m is, in a place, after held if there is one.
func newEvent(m *its.DENM, where *pb.Place, held *event) (*event, error) {
	management := &m.Denm.Management
	record := &pb.Event{
		StationId: uint32(management.ActionId.OriginatingStationId), SequenceNumber: uint32(management.ActionId.SequenceNumber),
		ReferenceTime: uint64(management.ReferenceTime), Expiry: den.Expiry(m).UnixMilli(),
		Terminated: management.Termination.Present, Place: where,
	}
	var err error
	if record.Denm, err = m.AppendUPER(make([]byte, 0, 64)); err != nil {
		return nil, err
	}
	if held != nil {
		record.Former = extendFormer(held.GetFormer(), held.GetPlace(), where)
	}
	return eventOf(record, m)
}

// eventOf adds to a record what follows from it. m is its DENM.
func eventOf(record *pb.Event, m *its.DENM) (*event, error) {
	at, _ := den.Position(m)
	area, err := areaOf(record.GetPlace(), at)
	return &event{Event: record, management: m.Denm.Management, area: area, packet: record.GetGeonetworking()}, err
}

// areaOf returns a place's area or, for tiles, the circle around at that holds them.
func areaOf(where *pb.Place, at geo.Position) (geo.Area, error) {
	if where.GetArea() != nil {
		return place.Area(where.GetArea()), nil
	}
	tiles, err := place.Tiles(where)
	circle := geo.NewCircle(at, 1)
	for _, tile := range tiles {
		b := tile.Bound()
		for _, corner := range [][2]float64{b.Min, b.Max, b.LeftTop(), b.RightBottom()} {
			circle.A = max(circle.A, geo.Distance(at, geo.Position{Latitude: corner[1], Longitude: corner[0]}))
		}
	}
	return circle, err
}

// extendFormer returns the former places of an event that moves from last to next.
func extendFormer(former []*pb.Place, last, next *pb.Place) []*pb.Place {
	if proto.Equal(last, next) {
		return former
	}
	former = append(slices.DeleteFunc(slices.Clone(former), func(p *pb.Place) bool { return proto.Equal(p, next) }), last)
	for len(former) > maxFormer || proto.Size(&pb.Geocast{Former: former}) > maxFormerBytes {
		n := min(2, len(former))
		former = slices.Replace(former, 0, n, join(former[:n]))
	}
	return former
}

// join returns a few tiles that hold some places.
func join(places []*pb.Place) *pb.Place {
	var tiles []quadkey.Tile
	for _, p := range places {
		if listed, _ := place.Tiles(p); p.GetArea() == nil {
			tiles = append(tiles, listed...)
		} else if region, err := place.Region(p); err == nil {
			tiles = append(tiles, region.Bounds()...)
		}
	}
	for zoom := quadkey.MaxZoom; ; zoom-- {
		for i := range tiles {
			tiles[i] = tiles[i].Ancestor(zoom)
		}
		slices.SortFunc(tiles, quadkey.Compare)
		if tiles = slices.Compact(tiles); len(tiles) <= maxJoinedTiles {
			break
		}
	}
	joined := &pb.Place{}
	for _, tile := range tiles {
		joined.Tiles = append(joined.Tiles, tile.String())
	}
	return joined
}

// renumber gives a local event the first free sequence number from *next on.
func renumber(record *pb.Event, next *uint64, held map[store.Key]*pb.Event) (*pb.Event, error) {
	m, err := its.DecodeDENM(record.GetDenm())
	if err != nil {
		return nil, fmt.Errorf("its DENM: %w", err)
	}
	count, err := den.NextFree(*next, func(n its.SequenceNumber) bool {
		return held[store.Key{Station: record.GetStationId(), Sequence: uint16(n)}] != nil
	})
	if err != nil {
		return nil, err
	}
	*next, record = count+1, proto.CloneOf(record)
	m.Denm.Management.ActionId.SequenceNumber, record.SequenceNumber = its.SequenceNumber(count), uint32(uint16(count))
	record.Denm, err = m.AppendUPER(nil)
	return record, err
}
