package ldm

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/paulmach/orb/geojson"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/station/cp"
	"github.com/tilecast/tilecast/internal/station/recent"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

const (
	// MaxObjects is how many perceived objects a map holds.
	MaxObjects = 1 << 15
	// ObjectLifetime is half as long again as an object may go unsent.
	ObjectLifetime = 1500 * time.Millisecond
	// leapTolerance allows for the stacks that leave the leap seconds out.
	leapTolerance = 5 * time.Second
)

// Object is what CPMs have said of a perceived object. Where the sender's clock
// is off, its Measured is the time of arrival.
type Object struct {
	cp.Perceived
	Origin
	stated time.Time // Measured as the sender gave it
}

type objectKey struct {
	station uint32
	id      uint16
}

// Objects are the perceived objects of a map. They have a lock of their own, so
// that thousands a second never hold up an event.
type Objects struct {
	clock clock.Clock

	mu     sync.Mutex
	watch  clock.Stopwatch
	table  *recent.Table[objectKey, Object]
	counts struct{ taken, outdated, stale, unplaced uint64 }
}

func newObjects(c clock.Clock) *Objects {
	return &Objects{clock: c, watch: clock.NewStopwatch(c), table: recent.New[objectKey, Object](MaxObjects, ObjectLifetime)}
}

// Add takes in a CPM, and returns the objects that it has news of: none if it came
// by the other path before. It does not keep the message.
func (m *Objects) Add(message *cpm.Message, origin Origin) (news []Object) {
	// VaN3Twin, for one, sends the reference time modulo 65,536, which tells no age.
	dated := message.Payload.ManagementContainer.ReferenceTime > math.MaxUint16
	m.mu.Lock()
	defer m.mu.Unlock()
	now, elapsed := m.clock.Now(), m.watch.Elapsed()
	for perceived, placed := range cp.Objects(message) {
		o, key := Object{perceived, origin, perceived.Measured}, objectKey{perceived.Station, perceived.ID}
		age := now.Sub(o.stated)
		switch old := m.table.Get(key, elapsed); {
		case !placed:
			m.counts.unplaced++
		case dated && age > cp.MaxAge+leapTolerance:
			m.counts.stale++
		case old != nil && !o.stated.After(old.stated) && old.stated.Sub(o.stated) < leapTolerance: // further back is a clock that wrapped
			m.counts.outdated++
		default:
			if age.Abs() > cp.MaxAge {
				o.Measured = now
			}
			held, _ := m.table.Touch(key, elapsed)
			*held, news = o, append(news, o)
			m.counts.taken++
		}
	}
	return news
}

// Within returns the objects in an area, by station and id. Nil is everywhere.
func (m *Objects) Within(area *geo.Area) []Object {
	m.mu.Lock()
	now := m.watch.Elapsed()
	objects := make([]Object, 0, m.table.Len(now))
	for _, o := range m.table.All(now) {
		objects = append(objects, *o)
	}
	m.mu.Unlock()
	objects = slices.DeleteFunc(objects, func(o Object) bool { return area != nil && !area.Contains(o.Position) })
	slices.SortFunc(objects, func(a, b Object) int { return cmp.Or(cmp.Compare(a.Station, b.Station), cmp.Compare(a.ID, b.ID)) })
	return objects
}

// Counters returns the counts of objects by name.
func (m *Objects) Counters() map[string]uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return map[string]uint64{
		"objects": m.counts.taken, "objects_evicted": m.table.Evicted(),
		"drop_outdated_object": m.counts.outdated, "drop_stale_object": m.counts.stale, "drop_unplaced_object": m.counts.unplaced,
	}
}

func (o Object) feature() *geojson.Feature {
	f := o.Origin.feature("object", fmt.Sprintf("%d/%d", o.Station, o.ID), o.Position)
	p := f.Properties
	p["stationId"], p["objectId"], p["class"], p["measuredAt"] = o.Station, o.ID, cp.ClassName(o.Class), textfile.FormatTime(o.Measured)
	for name, value := range map[string]float64{"speed": o.Speed, "heading": o.Heading, "length": o.Length, "width": o.Width} {
		if !math.IsNaN(value) {
			p[name] = math.Round(value*100) / 100
		}
	}
	return f
}
