// Package den is the DEN basic service (ETSI TS 103 831): it makes the DENMs of
// an event's life, and tells which received ones are news.
package den

import (
	"errors"
	"strconv"
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
)

const (
	// RoadsideUnit is the station type of a DENM from the roadside.
	RoadsideUnit its.StationType = 15
	// MaxValidity is the longest validity that a DENM can state.
	MaxValidity its.DeltaTimeSecond = 86400
	// Tolerance allows for stations that leave the leap seconds out of their timestamps.
	Tolerance = 5 * time.Second
	// assumedDistance stands for the awareness distance of a DENM that states none.
	assumedDistance = geo.LessThan1000m
)

// NewDENM returns a roadside DENM with the containers that it must have. Its
// header, action and reference time are for the originator to fill in.
func NewDENM(at geo.Position, cause its.CauseCodeV2, distance geo.RelevanceDistance, detected time.Time, validity its.DeltaTimeSecond) *its.DENM {
	m := new(its.DENM)
	m.Denm.Management = its.ManagementContainer{
		DetectionTime:     its.NewTimestamp(detected),
		EventPosition:     its.NewReferencePosition(at.Latitude, at.Longitude),
		AwarenessDistance: its.Some(its.StandardLength3b(distance)),
		ValidityDuration:  validity,
		StationType:       RoadsideUnit,
	}
	m.Denm.Situation.Present, m.Denm.Situation.Value.EventType = true, cause
	m.Denm.Location.Present, m.Denm.Location.Value.DetectionZonesToEventPosition = true, its.Traces{{}}
	return m
}

// Stamp makes m a revision of an action, sent by station. Its reference time is
// now, but later than after even if the clock has stepped back.
func Stamp(m *its.DENM, station its.StationId, action its.ActionId, now time.Time, after its.TimestampIts) {
	m.Header = its.NewHeader(its.MessageIdDenm, station)
	m.Denm.Management.ActionId = action
	m.Denm.Management.ReferenceTime = max(its.NewTimestamp(now), after+1)
}

// Terminate returns the DENM by which station ends the event whose latest
// management container is last: a cancellation of its own, else a roadside
// unit's negation. It is valid until at least the given time, and never longer
// than a DENM can be.
func Terminate(last its.ManagementContainer, station its.StationId, now, until time.Time) *its.DENM {
	m := new(its.DENM)
	management := &m.Denm.Management
	*management = last
	Stamp(m, station, last.ActionId, now, last.ReferenceTime)
	management.Termination.Set(its.TerminationIsCancellation)
	if last.ActionId.OriginatingStationId != station {
		management.Termination.Set(its.TerminationIsNegation)
		management.StationType = RoadsideUnit
	}
	redate(management, max(its.NewTimestamp(now), last.DetectionTime), until)
	return m
}

// DetectedNoEarlier moves an update's detection time up to that of the revision
// before, and keeps its end. A receiver may take an earlier one as outdated.
func DetectedNoEarlier(m *its.DENM, before its.TimestampIts) {
	if m.Denm.Management.DetectionTime < before {
		redate(&m.Denm.Management, before, Expiry(m))
	}
}

func redate(management *its.ManagementContainer, detection its.TimestampIts, until time.Time) {
	seconds := (until.Sub(detection.Time()) + time.Second - 1) / time.Second
	management.DetectionTime, management.ValidityDuration = detection, its.DeltaTimeSecond(min(max(seconds, 1), time.Duration(MaxValidity)))
}

// Key names an action as "stationId/sequenceNumber".
func Key(action its.ActionId) string {
	return strconv.FormatUint(uint64(action.OriginatingStationId), 10) + "/" + strconv.Itoa(int(action.SequenceNumber))
}

// Expiry returns when a DENM's validity ends: it runs from the detection.
func Expiry(m *its.DENM) time.Time {
	return m.Denm.Management.DetectionTime.Time().Add(m.Denm.Management.ValidityDuration.Duration())
}

// Position returns the event's position, if it is available.
func Position(m *its.DENM) (geo.Position, bool) {
	latitude, longitude, ok := m.Denm.Management.EventPosition.Degrees()
	return geo.Position{Latitude: latitude, Longitude: longitude}, ok
}

// Area returns the circle of a DENM's awareness distance, for one that came in
// a packet without an area.
func Area(m *its.DENM) (geo.Area, error) {
	at, ok := Position(m)
	if !ok {
		return geo.Area{}, errors.New("eventPosition: unavailable")
	}
	area := geo.NewCircle(at, Radius(m))
	return area, area.Validate()
}

// Radius returns a DENM's awareness distance in metres.
func Radius(m *its.DENM) float64 {
	return geo.RelevanceDistance(m.Denm.Management.AwarenessDistance.Or(its.StandardLength3b(assumedDistance))).Radius(0)
}

// Broadcast returns the request that sends an encoded DENM to an area once, as
// roadside units do: GBC, traffic class 1 and a lifetime of a second.
func Broadcast(action its.ActionId, uper []byte, area geo.Area) router.Request {
	return router.Request{
		Type: geonet.GBC, BTP: btp.Header{Type: btp.B, DestinationPort: btp.PortDENM}, Payload: uper,
		Area: area, TrafficClass: 1, Lifetime: time.Second, Key: "denm " + Key(action),
	}
}
