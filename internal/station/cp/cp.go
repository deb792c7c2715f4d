// Package cp is the collective perception service (ETSI TS 103 324): it turns
// sensors' frames into CPMs, and reads the objects of other stations' CPMs.
//
// It has no clock, socket or lock. Its times are durations on the caller's
// stopwatch, which must never decrease.
package cp

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/tilecast/tilecast/internal/station/recent"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
)

const (
	// MaxSources is how many sensors, each at one origin, may send at a time.
	MaxSources = 256
	// MaxOrigins is how many of them one named sensor may take.
	MaxOrigins = 32
	// MaxAge is how far a frame's time may be from the present, either way.
	MaxAge = 2 * time.Second

	// silence is how long a source, or an object that it has lost, is remembered.
	silence = 3 * time.Second
	// idLifetime is how long an object keeps its id on the air.
	idLifetime = time.Minute
	// idHoldOff keeps an id unused until every receiver has forgotten its object.
	idHoldOff = 5 * time.Second
	// maxIDs leaves half of the 16 bits free, so that a random draw soon succeeds.
	maxIDs = 1 << 15
)

// The refusals of Put.
var (
	ErrOrder   = errors.New("time: not later than that of the sensor's last frame")
	ErrSources = errors.New("too many sensors")
)

// Path is a way to the vehicles. Each has its own pace, and so its own record of
// what was last sent; an object has the same id on both.
type Path int

// The paths.
const (
	Network Path = iota
	Radio
)

// Service is one station's. It is not safe for concurrent use.
type Service struct {
	station    its.StationId
	perMessage int
	random     *rand.Rand
	sources    *recent.Table[sourceKey, source]
	ids        *recent.Table[its.Identifier2B, struct{}]
	counts     map[string]uint64
	scratch    []its.PerceivedObject
}

type sourceKey struct {
	sensor string
	origin geo.Position
}

// source is a sensor's latest frame, and what has been sent of its objects.
type source struct {
	name       string
	number     its.Identifier1B // its sensorId
	origin     geo.Position
	measured   its.TimestampIts
	arrived    time.Duration
	sensorTime its.Optional[time.Duration]
	tracks     *recent.Table[string, track]
	seen       []*track // those of the latest frame
	paths      [2]pace
}

// track is an object over the frames that have it.
type track struct {
	Object
	id           its.Identifier2B
	first, named time.Duration // when it was first seen, and when it got its id
	sent         [2]inclusion
}

// New returns a service whose CPMs fit in an SDU of maxSDU bytes, and with their
// signature in an Ethernet frame. Ids are drawn from random.
func New(station its.StationId, maxSDU int, random *rand.Rand) *Service {
	return &Service{
		station: station, perMessage: objectsPerMessage(maxSDU), random: random, counts: map[string]uint64{},
		sources: recent.New[sourceKey, source](MaxSources, silence), ids: recent.New[its.Identifier2B, struct{}](maxIDs, idHoldOff),
	}
}

// Put takes a valid frame in place of its source's last. Generate makes the CPMs.
func (s *Service) Put(f *Frame, now time.Duration) error {
	src, err := s.admit(f, now)
	if err != nil {
		return err
	}
	s.counts["frames"]++
	if src.paths[Network].waiting {
		s.counts["drop_frame_superseded"]++
	}
	// Receivers tell the newer of two by its time, even after a step of the clock.
	measured := its.NewTimestamp(f.Measured)
	if measured <= src.measured && src.measured-measured < 1000 {
		measured = src.measured + 1
	}
	src.measured, src.arrived, src.seen = measured, now, src.seen[:0]
	if f.SensorTime.Present {
		src.sensorTime = f.SensorTime
	}
	src.paths[Network].waiting, src.paths[Radio].waiting = true, true
	for _, o := range f.Objects {
		if t := s.follow(src, o, now); t != nil {
			src.seen = append(src.seen, t)
		}
	}
	return nil
}

func (s *Service) admit(f *Frame, now time.Duration) (*source, error) {
	key := sourceKey{f.Sensor, f.Origin}
	if src := s.sources.Get(key, now); src != nil {
		if behind := src.sensorTime.Value - f.SensorTime.Value; f.SensorTime.Present && src.sensorTime.Present && behind >= 0 {
			s.counts["drop_out_of_order"]++
			return nil, fmt.Errorf("%w, which is %v ahead of it", ErrOrder, behind)
		}
		src, _ = s.sources.Touch(key, now)
		return src, nil
	}
	var taken [MaxSources]bool
	origins := 0
	for other, src := range s.sources.All(now) {
		taken[src.number] = true
		if other.sensor == f.Sensor {
			origins++
		}
	}
	switch {
	case s.sources.Len(now) == MaxSources:
		s.counts["drop_too_many_sensors"]++
		return nil, fmt.Errorf("%w: %d have sent objects in the last %v", ErrSources, MaxSources, silence)
	case origins >= MaxOrigins && f.Sensor != "":
		s.counts["drop_too_many_sensors"]++
		return nil, fmt.Errorf("%w: this one has used %d origins in the last %v; latitude and longitude must stay the same", ErrSources, MaxOrigins, silence)
	}
	src, _ := s.sources.Touch(key, now)
	for taken[src.number] {
		src.number++
	}
	src.name, src.origin = fmt.Sprintf("%d/%d", s.station, src.number), f.Origin
	// Twice a frame's limit: making room never takes an object of the same frame.
	src.tracks = recent.New[string, track](2*MaxObjects, silence)
	return src, nil
}

// follow updates an object's track. It returns nil if no id is free.
func (s *Service) follow(src *source, o Object, now time.Duration) *track {
	known := src.tracks.Get(o.ID, now)
	needsID := known == nil || now-known.named >= idLifetime
	if needsID && s.ids.Len(now) == maxIDs {
		s.counts["drop_no_object_id"]++
		return nil
	}
	t, isNew := src.tracks.Touch(o.ID, now)
	if isNew {
		t.first, t.Heading = now, math.NaN()
	}
	if needsID {
		t.id, t.named, t.sent = s.freeID(now), now, [2]inclusion{}
	}
	s.ids.Touch(t.id, now)
	if math.IsNaN(o.Heading) { // it points the way that it last moved
		if o.Heading = course(o.VX, o.VY); math.IsNaN(o.Heading) {
			o.Heading = t.Heading
		}
	}
	t.Object = o
	return t
}

func (s *Service) freeID(now time.Duration) its.Identifier2B {
	for {
		if id := its.Identifier2B(s.random.Uint32()); s.ids.Get(id, now) == nil {
			return id
		}
	}
}

// AreaAround returns where the objects of another station's CPM matter, of which
// there is at least one.
func AreaAround(positions []geo.Position) geo.Area {
	farthest := 0.0
	for _, p := range positions {
		farthest = max(farthest, geo.Distance(positions[0], p))
	}
	return geo.NewCircle(positions[0], farthest+reach)
}

// Counters returns the service's counts by name. The caller must not change them.
func (s *Service) Counters() map[string]uint64 { return s.counts }

// Broadcast returns the request that sends an encoded CPM to the stations in range.
// It ranks with CAMs, below every DENM.
func Broadcast(uper []byte) router.Request {
	return router.Request{
		Type: geonet.SHB, BTP: btp.Header{Type: btp.B, DestinationPort: btp.PortCPM}, Payload: uper,
		TrafficClass: 2, Lifetime: time.Second,
	}
}
