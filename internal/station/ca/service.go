// Package ca is the cooperative awareness service (ETSI EN 302 637-2 V1.4.1,
// TS 103 900): it decides when a station sends a CAM, and what is in it.
package ca

import (
	"context"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// The generation rules of clause 6.1.3.
const (
	checkInterval        = 100 * time.Millisecond // T_CheckCamGen, and T_GenCamMin
	longestInterval      = time.Second            // T_GenCamMax
	lowFrequencyInterval = 500 * time.Millisecond
	quickRepeats         = 3 // N_GenCam

	headingChange  = 4.0 // degrees
	positionChange = 4.0 // metres
	speedChange    = 0.5 // m/s
)

// trigger is why a CAM was generated.
type trigger uint8

const (
	none trigger = iota
	first
	byHeading
	byPosition
	bySpeed
	byTime
)

var triggerNames = [...]string{first: "first", byHeading: "heading", byPosition: "position", bySpeed: "speed", byTime: "time"}

// Config describes a service.
type Config struct {
	Clock       clock.Clock
	Log         *slog.Logger // gets the trigger of each CAM, at debug level
	StationID   uint32
	StationType its.TrafficParticipantType // Infrastructure sends as a roadside unit
	Vehicle     Vehicle
	// Interval is the least time between CAMs that congestion control allows. It may be nil.
	Interval func() time.Duration
	// Send gets each CAM in UPER, with no lock held. It may keep the bytes.
	Send func(cam []byte) error
}

// Service is safe for concurrent use, and has no goroutine of its own.
type Service struct {
	config Config

	mu      sync.Mutex
	watch   clock.Stopwatch
	timer   clock.Timer
	closed  bool
	vehicle Vehicle
	fix     position.Fix
	path    path
	// due is the time of the present check. The rules go by it, not by when the
	// timer happened to run, so that a late timer does not stretch an interval.
	due time.Duration

	sent             position.Fix // not Valid until the first CAM
	sentAt, detailAt time.Duration
	interval         time.Duration // T_GenCam
	repeats          int

	triggered [len(triggerNames)]uint64
	failed    uint64
}

// New starts a service, which sends while it has a position.
func New(config Config) *Service {
	config.Clock = clock.OrSystem(config.Clock)
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	s := &Service{config: config, vehicle: config.Vehicle, watch: clock.NewStopwatch(config.Clock)}
	s.mu.Lock()
	defer s.mu.Unlock()
	// Stations that start together must not all send in the same instant.
	const goldenRatio = 0x9e3779b9
	s.due = checkInterval * time.Duration(config.StationID*goldenRatio) >> 32
	s.timer = config.Clock.AfterFunc(s.due, s.check)
	return s
}

// Move gives the service the station's latest fix. One that is not valid stops
// the CAMs: no receiver can use a CAM without a position.
func (s *Service) Move(fix position.Fix) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fix = fix; !fix.Valid {
		s.sent, s.path = position.Fix{}, nil
	}
}

// SetVehicle changes what the next CAMs say of the vehicle.
func (s *Service) SetVehicle(v Vehicle) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.vehicle = v
}

func (s *Service) check() {
	allowed := checkInterval
	if s.config.Interval != nil {
		allowed = min(max(s.config.Interval(), checkInterval), longestInterval) // T_GenCam_Dcc
	}
	why, cam, err := s.generate(allowed)
	if why == none {
		return
	}
	if err == nil {
		err = s.config.Send(cam)
	}
	s.mu.Lock()
	if err == nil {
		s.triggered[why]++
	} else {
		s.failed++
	}
	s.mu.Unlock()
	if log := s.config.Log; log.Enabled(context.Background(), slog.LevelDebug) {
		attributes := []any{"station", s.config.StationID, "trigger", triggerNames[why]}
		if err != nil {
			attributes = append(attributes, "error", err)
		}
		log.Debug("CAM generated", attributes...)
	}
}

func (s *Service) generate(allowed time.Duration) (why trigger, cam []byte, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return none, nil, nil
	}
	now := s.watch.Reached(s.due)
	s.due += (now - s.due) / checkInterval * checkInterval // checks that were missed
	if why = s.decide(allowed); why != none {
		detailed := why == first || s.due-s.detailAt >= lowFrequencyInterval
		if detailed {
			s.detailAt = s.due
		}
		s.sent, s.sentAt = s.fix, s.due
		message := s.message(detailed)
		cam, err = message.AppendUPER(make([]byte, 0, 64))
	}
	if s.fix.Valid {
		s.path.extend(s.fix, s.due)
	}
	s.due += checkInterval
	s.timer = s.config.Clock.AfterFunc(s.due-now, s.check)
	return why, cam, err
}

func (s *Service) roadside() bool {
	return s.config.StationType == its.TrafficParticipantTypeInfrastructure
}

// decide applies the two conditions of clause 6.1.3, and keeps T_GenCam.
func (s *Service) decide(allowed time.Duration) trigger {
	elapsed := s.due - s.sentAt
	switch {
	case !s.fix.Valid:
		return none
	case !s.sent.Valid:
		s.interval, s.repeats = longestInterval, 0
		return first
	case elapsed < allowed:
		return none
	}
	if why := change(s.sent, s.fix); why != none && !s.roadside() {
		s.interval, s.repeats = min(elapsed, longestInterval), 0
		return why
	}
	if elapsed < s.interval {
		return none
	}
	if s.repeats++; s.repeats >= quickRepeats {
		s.interval = longestInterval
	}
	return byTime
}

// change compares with NaN as false, so an unavailable value triggers nothing.
func change(from, to position.Fix) trigger {
	switch {
	case turn(from.Heading, to.Heading) > headingChange:
		return byHeading
	case geo.Distance(from.Position, to.Position) > positionChange:
		return byPosition
	case math.Abs(to.Speed-from.Speed) > speedChange:
		return bySpeed
	}
	return none
}

// turn returns the angle between two headings, from 0 to 180.
func turn(from, to float64) float64 { return math.Abs(math.Remainder(to-from, 360)) }

// Counters returns how many CAMs each trigger caused, as "trigger_" and its name,
// and "drop_not_sent".
func (s *Service) Counters() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	counters := map[string]uint64{"drop_not_sent": s.failed}
	for why := first; why <= byTime; why++ {
		counters["trigger_"+triggerNames[why]] = s.triggered[why]
	}
	return counters
}

// Close stops the service.
func (s *Service) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.timer.Stop()
}
