package obu

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/tilecast/tilecast/internal/station/cp"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// Object is a road user or obstacle that another station perceives. NaN means unavailable.
type Object struct {
	// StationID sent it, and ID is that station's number for it, for a minute or so.
	StationID uint32
	ID        uint16
	Class     its.TrafficParticipantType
	// Position is where its centre was at Time.
	Time     time.Time
	Position geo.Position
	// Speed is in m/s. Heading, in degrees clockwise from north, is the way that it
	// moves, or at a standstill the way that it points.
	Speed, Heading float64
	Length, Width  float64
	// Link brought the latest news of it first. Trust is as a Warning's.
	Link  Link
	Trust string
	// Distance, in metres, and Bearing lead to it from the vehicle's fix.
	Distance, Bearing float64
}

// MarshalJSON writes one object, with null for what is unknown.
func (o Object) MarshalJSON() ([]byte, error) {
	type objectID struct {
		StationID uint32 `json:"stationId"`
		ObjectID  uint16 `json:"objectId"`
	}
	rounded := func(value, per float64) *float64 { return known(math.Round(value*per)/per, !math.IsNaN(value)) }
	return json.Marshal(struct {
		Object    objectID  `json:"object"`
		Class     string    `json:"class"`
		Time      time.Time `json:"time"`
		Latitude  *float64  `json:"latitude"`
		Longitude *float64  `json:"longitude"`
		Speed     *float64  `json:"speed"`
		Heading   *float64  `json:"heading"`
		Length    *float64  `json:"length"`
		Width     *float64  `json:"width"`
		Distance  *float64  `json:"distance"`
		Bearing   *float64  `json:"bearing"`
		Link      Link      `json:"link"`
		Trust     string    `json:"trust"`
	}{
		objectID{o.StationID, o.ID}, cp.ClassName(o.Class), o.Time.UTC(), rounded(o.Position.Latitude, 1e8), rounded(o.Position.Longitude, 1e8),
		rounded(o.Speed, 100), rounded(o.Heading, 10), rounded(o.Length, 10), rounded(o.Width, 10), rounded(o.Distance, 10), rounded(o.Bearing, 10),
		o.Link, o.Trust,
	})
}

// Objects returns what other stations have perceived in the last 1.5 s, the nearest
// first, without the vehicle itself.
func (v *Vehicle) Objects() []Object {
	all := v.station.LDM.Objects.Within(nil)
	return v.objectsSeen(all, all)
}

// objectsSeen returns some of the objects as they are for the vehicle.
func (v *Vehicle) objectsSeen(some, all []ldm.Object) []Object {
	v.mu.Lock()
	fix := v.fix
	v.mu.Unlock()
	own := cp.Perceived{Class: v.config.StationType, Position: fix.Position, Speed: fix.Speed, Heading: fix.Heading, Measured: fix.Time}
	self := cp.NewSelf(own, func(yield func(cp.Perceived) bool) {
		for _, o := range all {
			if !yield(o.Perceived) {
				return
			}
		}
	})
	objects := make([]Object, 0, len(some))
	for _, o := range some {
		if fix.Valid && self.Is(o.Perceived) {
			continue
		}
		out := Object{
			StationID: o.Station, ID: o.ID, Class: o.Class, Time: o.Measured, Position: o.Position, Speed: o.Speed, Heading: o.Heading,
			Length: o.Length, Width: o.Width, Link: LinkMQTT, Trust: o.Trust.String(), Distance: math.NaN(), Bearing: math.NaN(),
		}
		if o.Radio {
			out.Link = LinkRadio
		}
		if fix.Valid {
			out.Distance, out.Bearing = geo.Distance(fix.Position, o.Position), geo.Bearing(fix.Position, o.Position)
		}
		objects = append(objects, out)
	}
	slices.SortFunc(objects, func(a, b Object) int { return cmp.Compare(a.Distance, b.Distance) })
	return objects
}

// untoldObjects is the latest news of each object that OnObjects has yet to get.
type untoldObjects struct {
	wake chan struct{}

	mu     sync.Mutex
	latest map[[2]uint32]ldm.Object
}

func (u *untoldObjects) add(news []ldm.Object, _ router.Indication) {
	u.mu.Lock()
	if u.latest == nil || len(u.latest) >= ldm.MaxObjects { // so many are long stale
		u.latest = map[[2]uint32]ldm.Object{}
	}
	for _, o := range news {
		u.latest[[2]uint32{o.Station, uint32(o.ID)}] = o
	}
	u.mu.Unlock()
	select {
	case u.wake <- struct{}{}:
	default:
	}
}

// take leaves out what has expired while it waited.
func (u *untoldObjects) take() []ldm.Object {
	u.mu.Lock()
	latest := u.latest
	u.latest = nil
	u.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(latest)), func(o ldm.Object) bool {
		return time.Since(o.Measured) > cp.MaxAge+ldm.ObjectLifetime
	})
}

// tellObjects calls OnObjects until stop is called.
func (v *Vehicle) tellObjects() (stop func()) {
	if v.config.OnObjects == nil {
		return func() {}
	}
	var telling sync.WaitGroup
	ctx, cancel := context.WithCancel(context.Background())
	telling.Go(func() {
		for {
			select {
			case <-v.untold.wake:
				if news := v.objectsSeen(v.untold.take(), v.station.LDM.Objects.Within(nil)); len(news) > 0 {
					v.config.OnObjects(news)
				}
			case <-ctx.Done():
				return
			}
		}
	})
	return func() { cancel(); telling.Wait() }
}

func (s *session) objectTopics(tiles []quadkey.Tile) (topics []string) {
	for i := 0; s.objects && i < len(tiles); i++ {
		topics = append(topics, string(tiles[i].AppendPath([]byte(topic.CPMRoot))))
	}
	return topics
}

// subscribeToObjects is a request of its own, so that a refusal costs no warning.
func (c *connection) subscribeToObjects(ctx context.Context, tiles []quadkey.Tile) error {
	filters := map[string]byte{}
	for _, name := range c.objectTopics(tiles) {
		filters[name] = 0
	}
	if len(filters) == 0 {
		return nil
	}
	token := c.client.SubscribeMultiple(filters, nil).(*mqtt.SubscribeToken)
	if err := await(ctx, token); err != nil {
		return fmt.Errorf("subscribing to objects: %w", err)
	}
	for _, qos := range token.Result() {
		if qos > 2 && c.counters.add("object_subscriptions_refused") == 1 {
			c.log.Warn("the broker refused perceived objects, which need a token where it has tokens")
		}
	}
	return nil
}
