package router

import (
	"math"
	"time"

	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
)

// Request is a GN-DATA.request (annex J.2) with its BTP header.
type Request struct {
	Type    geonet.Type // SHB, TSB, GBC, GAC or GUC
	BTP     btp.Header  // of type B unless it says A
	Payload []byte      // after the BTP header; the router keeps a copy

	Area geo.Area // GBC and GAC; a polygon or road goes as the shape that encloses it
	// Event is the point around which an area beyond the MIB's largest is cut
	// down for the radio. Nil is the area's Center.
	Event       *geo.Position
	Destination geonet.Address // GUC; only its MID counts

	TrafficClass geonet.TrafficClass // its ID is the DCC profile, 0 to 3
	Lifetime     time.Duration       // 0 is the MIB's default
	HopLimit     uint8               // 0 is the MIB's default
	Source       *geo.Position       // stands in for the station's own position

	// The packet is sent anew each RepeatInterval until RepeatFor has passed.
	RepeatInterval, RepeatFor time.Duration
	// Key, if set, makes this request replace the last with the same key: its
	// repetition, and its packets that still wait. See also Router.Cancel.
	Key string
}

// prepared is a request that was checked, with its defaults filled in.
type prepared struct {
	Request
	sdu  []byte // BTP header and payload
	area geonet.Area
	key  uint64 // 0 without a Key
}

func (m *MIB) prepare(request Request) (*prepared, error) {
	q := &prepared{Request: request}
	switch q.Type {
	case geonet.SHB, geonet.TSB, geonet.GUC:
	case geonet.GAC, geonet.GBC:
		var err error
		if q.area, err = geonet.AreaOf(q.Area); err != nil {
			return nil, ErrInvalidRequest.because("area: %w", err)
		}
	default:
		return nil, ErrInvalidRequest.because("the packet type is %v: want shb, tsb, gbc, gac or guc", q.Type)
	}
	if q.Lifetime == 0 {
		q.Lifetime = m.Lifetime
	}
	if q.HopLimit == 0 {
		q.HopLimit = uint8(m.HopLimit)
	}
	if q.BTP.Type == 0 {
		q.BTP.Type = btp.B
	}
	switch {
	case q.Type == geonet.GUC && q.Destination.MID == geonet.MID{}:
		return nil, ErrInvalidRequest.because("a guc packet needs a destination")
	case q.Lifetime < shortestLifetime:
		return nil, ErrInvalidRequest.because("the lifetime is %v: want at least %v", q.Lifetime, shortestLifetime)
	case q.Lifetime > m.MaxLifetime:
		return nil, ErrLifetimeTooLong.because("the lifetime is %v: want at most %v", q.Lifetime, m.MaxLifetime)
	case q.TrafficClass.ID() > link.LowestProfile:
		return nil, ErrTrafficClass.because("the traffic class is %d: want 0 to 3", q.TrafficClass.ID())
	case q.RepeatFor > 0 && q.RepeatInterval < m.MinRepeatInterval:
		return nil, ErrIntervalTooShort.because("the repetition interval is %v: want at least %v", q.RepeatInterval, m.MinRepeatInterval)
	case len(q.Payload) > math.MaxUint16-btp.HeaderLen:
		return nil, ErrSDUTooLarge.because("the payload has %d bytes: no packet holds more than 65531", len(q.Payload))
	}
	if q.Source != nil {
		if err := q.Source.Validate(); err != nil {
			return nil, ErrInvalidRequest.because("source: %w", err)
		}
		q.Source = new(*q.Source)
	}
	header, err := q.BTP.AppendBinary(make([]byte, 0, btp.HeaderLen+len(q.Payload)))
	if err != nil {
		return nil, ErrInvalidRequest.because("%w", err)
	}
	q.sdu = append(header, q.Payload...)
	q.Payload = q.sdu[btp.HeaderLen:]
	if q.Key != "" {
		q.key = requestKey(q.Key)
	}
	return q, nil
}

// prepareForRadio adds the limits that hold only on the air.
func (m *MIB) prepareForRadio(request Request) (*prepared, error) {
	q, err := m.prepare(request)
	if err != nil {
		return nil, err
	}
	if len(q.sdu) > m.MaxSDU {
		return nil, ErrSDUTooLarge.because("the payload has %d bytes: the radio takes %d", len(q.Payload), m.MaxSDU-btp.HeaderLen)
	}
	if q.Type.HasArea() {
		event := q.Area.Center
		if q.Event != nil {
			event = *q.Event
		}
		if err := event.Validate(); err != nil {
			return nil, ErrInvalidRequest.because("event: %w", err)
		}
		q.area = cutDown(q.area, event, m.largestArea())
	}
	q.Area, q.Event = geo.Area{}, nil // a repetition need not hold on to a polygon
	return q, nil
}

func (m *MIB) largestArea() float64 { return 1e6 * float64(m.MaxAreaKm2) }

// cutDown returns the part of an area around an event that is no larger than
// limit, in m²: forwarders would refuse more (annex B.3). It keeps the shape, and
// takes from the longer axis first.
func cutDown(a geonet.Area, event geo.Position, limit float64) geonet.Area {
	size := a.SquareMetres()
	if size <= limit {
		return a
	}
	whole := a.Geo()
	east, north := geo.Offset(whole.Center, event)
	if a.Shape == geonet.Circle {
		a.A = uint16(math.Sqrt(limit / math.Pi))
		if distance, slack := math.Hypot(east, north), whole.A-float64(a.A); distance > slack {
			east, north = east*slack/distance, north*slack/distance
		}
	} else {
		product := whole.A * whole.B * limit / size
		short := math.Floor(min(whole.A, whole.B, math.Sqrt(product)))
		a.A, a.B = uint16(product/short), uint16(short)
		if whole.A < whole.B {
			a.A, a.B = a.B, a.A
		}
		sin, cos := math.Sincos(whole.Azimuth * math.Pi / 180)
		slackA, slackB := max(whole.A-float64(a.A), 0), max(whole.B-float64(a.B), 0)
		along := min(max(east*sin+north*cos, -slackA), slackA)
		across := min(max(east*cos-north*sin, -slackB), slackB)
		east, north = along*sin+across*cos, along*cos-across*sin
	}
	a.Center = geonet.PointOf(geo.Shift(whole.Center, east, north))
	if whole.Contains(event) && !a.Geo().Contains(event) {
		a.Center = geonet.PointOf(event)
	}
	return a
}
