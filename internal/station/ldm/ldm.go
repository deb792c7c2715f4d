// Package ldm is the local dynamic map (ETSI EN 302 895): the stations, events and
// perceived objects that a station knows of, until they expire.
package ldm

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/recent"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// The limits of a map.
const (
	MaxStations = 1 << 15
	MaxEvents   = 1 << 15
	// StationLifetime outlasts a few lost CAMs at their slowest rate.
	StationLifetime = 5 * time.Second
)

// Origin is how a message arrived.
type Origin struct {
	Radio bool // else over MQTT
	Own   bool // it did not arrive: this station is its source
	Trust router.Trust
}

// Station is what a station's CAMs have said. NaN is unavailable.
type Station struct {
	ID       uint32
	Type     its.TrafficParticipantType
	Position geo.Position
	// In metres, m/s and degrees.
	Speed, Heading, Length, Width float64
	// These come with every few CAMs, and are kept in between.
	Role            its.VehicleRole
	LightBar, Siren bool

	Generated its.GenerationDeltaTime
	Heard     time.Time
	Origin
}

func (s *Station) located() bool { return s.Position.Validate() == nil }

// Map is safe for concurrent use. It has no timer: what has expired is never
// returned, and makes room when that is needed.
type Map struct {
	Objects *Objects

	clock clock.Clock

	mu       sync.Mutex
	watch    clock.Stopwatch
	stations *recent.Table[uint32, Station]
	events   map[its.ActionId]heldEvent
	sweptAt  time.Duration
	counts   struct{ cams, outdated, events, full, invalid uint64 }
}

// New returns an empty map. A nil clock is the system's.
func New(c clock.Clock) *Map {
	c = clock.OrSystem(c)
	return &Map{
		Objects: newObjects(c), clock: c, watch: clock.NewStopwatch(c),
		stations: recent.New[uint32, Station](MaxStations, StationLifetime), events: map[its.ActionId]heldEvent{},
	}
}

// AddCAM updates a station, and returns it. It reports false for a CAM that is no
// newer than the last, as one is that came by both paths. It does not keep cam.
func (m *Map) AddCAM(cam *its.CAM, origin Origin) (Station, bool) {
	id, generated := uint32(cam.Header.StationId), cam.Cam.GenerationDeltaTime
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.watch.Elapsed()
	if old := m.stations.Get(id, now); old != nil && int16(generated-old.Generated) <= 0 {
		m.counts.outdated++
		return *old, false
	}
	m.counts.cams++
	s, _ := m.stations.Touch(id, now)
	s.ID, s.Generated, s.Heard, s.Origin = id, generated, m.clock.Now(), origin
	s.read(&cam.Cam.CamParameters)
	return *s, true
}

func (s *Station) read(p *its.CamParameters) {
	s.Type = p.BasicContainer.StationType
	s.Position.Latitude, s.Position.Longitude, _ = p.BasicContainer.ReferencePosition.Degrees()
	s.Speed, s.Heading, s.Length, s.Width = math.NaN(), math.NaN(), math.NaN(), math.NaN()
	if p.HighFrequencyContainer.Choice == its.HighFrequencyContainerBasicVehicleContainerHighFrequency {
		v := &p.HighFrequencyContainer.BasicVehicleContainerHighFrequency
		s.Speed, _ = v.Speed.SpeedValue.MetresPerSecond()
		s.Heading, _ = v.Heading.HeadingValue.Degrees()
		if length := v.VehicleLength.VehicleLengthValue; length != its.VehicleLengthValueUnavailable {
			s.Length = float64(length) / 10
		}
		if v.VehicleWidth != its.VehicleWidthUnavailable {
			s.Width = float64(v.VehicleWidth) / 10
		}
	}
	if low := &p.LowFrequencyContainer; low.Present && low.Value.Choice == its.LowFrequencyContainerBasicVehicleContainerLowFrequency {
		// A special vehicle may send its container with other CAMs than these.
		if role := low.Value.BasicVehicleContainerLowFrequency.VehicleRole; role != s.Role {
			s.Role, s.LightBar, s.Siren = role, false, false
		}
	}
	if p.SpecialVehicleContainer.Present {
		signals := signalsOf(&p.SpecialVehicleContainer.Value)
		s.LightBar, s.Siren = signals&its.LightBarSirenInUseLightBarActivated != 0, signals&its.LightBarSirenInUseSirenActivated != 0
	}
}

func signalsOf(c *its.SpecialVehicleContainer) its.LightBarSirenInUse {
	switch c.Choice {
	case its.SpecialVehicleContainerSpecialTransportContainer:
		return c.SpecialTransportContainer.LightBarSirenInUse
	case its.SpecialVehicleContainerRoadWorksContainerBasic:
		return c.RoadWorksContainerBasic.LightBarSirenInUse
	case its.SpecialVehicleContainerRescueContainer:
		return c.RescueContainer.LightBarSirenInUse
	case its.SpecialVehicleContainerEmergencyContainer:
		return c.EmergencyContainer.LightBarSirenInUse
	case its.SpecialVehicleContainerSafetyCarContainer:
		return c.SafetyCarContainer.LightBarSirenInUse
	}
	return 0
}

// Station returns one station. Its position is NaN if its last CAM had none.
func (m *Map) Station(id uint32) (Station, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s := m.stations.Get(id, m.watch.Elapsed()); s != nil {
		return *s, true
	}
	return Station{}, false
}

// Stations returns those in an area, by their id. Nil is everywhere. A station
// whose last CAM had no position is nowhere.
func (m *Map) Stations(within *geo.Area) []Station {
	m.mu.Lock()
	now := m.watch.Elapsed()
	stations := make([]Station, 0, m.stations.Len(now))
	for _, s := range m.stations.All(now) {
		stations = append(stations, *s)
	}
	m.mu.Unlock() // a large polygon must not hold up reception
	stations = slices.DeleteFunc(stations, func(s Station) bool { return !s.located() || within != nil && !within.Contains(s.Position) })
	slices.SortFunc(stations, func(a, b Station) int { return cmp.Compare(a.ID, b.ID) })
	return stations
}

// Len returns how many stations and events the map holds.
func (m *Map) Len() (stations, events int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for range m.liveEvents {
		events++
	}
	return m.stations.Len(m.watch.Elapsed()), events
}

// Counters returns the map's counts by name.
func (m *Map) Counters() map[string]uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return map[string]uint64{
		"cams": m.counts.cams, "events": m.counts.events, "stations_evicted": m.stations.Evicted(),
		"drop_outdated_cam": m.counts.outdated, "drop_events_full": m.counts.full, "drop_invalid_event": m.counts.invalid,
	}
}
