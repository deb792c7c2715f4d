package dissect

import (
	"encoding/hex"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
)

// GN is the GeoNetworking headers, in degrees, metres and seconds.
type GN struct {
	Version           uint8   `json:"version"`
	Secured           bool    `json:"secured"`
	Lifetime          float64 `json:"lifetime"`
	RemainingHopLimit uint8   `json:"remainingHopLimit"`
	// Headers is nil where an envelope hides them.
	*Headers
}

// Headers are the common and the extended header.
type Headers struct {
	Type              string    `json:"type"`
	NextHeader        string    `json:"nextHeader"`
	TrafficClass      uint8     `json:"trafficClass"`
	StoreCarryForward bool      `json:"storeCarryForward"`
	ChannelOffload    bool      `json:"channelOffload"`
	Mobile            bool      `json:"mobile"`
	PayloadLength     int       `json:"payloadLength"`
	MaxHopLimit       uint8     `json:"maxHopLimit"`
	SequenceNumber    *uint16   `json:"sequenceNumber,omitempty"`
	Source            Source    `json:"source"`
	Destination       *Position `json:"destination,omitempty"`
	Area              *Area     `json:"area,omitempty"`
	Sought            *Address  `json:"sought,omitempty"`
}

// Address is a GeoNetworking address.
type Address struct {
	MID         string `json:"mid"`
	StationType uint8  `json:"stationType"`
	Manual      bool   `json:"manual"`
	Country     uint16 `json:"country,omitempty"`
}

// Position is a short position vector.
type Position struct {
	Address
	Timestamp uint32  `json:"timestamp"`
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

// Source is a long position vector.
type Source struct {
	Position
	Accurate bool    `json:"accurate"`
	Speed    float64 `json:"speed"`
	Heading  float64 `json:"heading"`
}

// Area is a destination area.
type Area struct {
	Shape     string  `json:"shape"`
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
	A         uint16  `json:"a"`
	B         uint16  `json:"b"`
	Angle     uint16  `json:"angle"`
}

// BTP is the transport header.
type BTP struct {
	Type                string  `json:"type"`
	DestinationPort     uint16  `json:"destinationPort"`
	SourcePort          *uint16 `json:"sourcePort,omitempty"`
	DestinationPortInfo *uint16 `json:"destinationPortInfo,omitempty"`
}

// Security is what an envelope says of itself.
type Security struct {
	Version        int       `json:"version"`
	PSID           uint64    `json:"psid,omitempty"`
	GenerationTime time.Time `json:"generationTime,omitzero"`
	// Signer is "certificate" or "digest", and Certificate its HashedId8.
	Signer      string `json:"signer,omitempty"`
	Certificate string `json:"certificate,omitempty"`
}

func basicHeader(h geonet.BasicHeader) *GN {
	return &GN{Version: h.Version, Secured: h.Secured, Lifetime: float64(h.Lifetime.Duration().Milliseconds()) / 1000, RemainingHopLimit: h.RemainingHopLimit}
}

func headersOf(p *geonet.Packet) *Headers {
	common := p.Common
	h := &Headers{
		Type: common.Type.String(), NextHeader: common.NextHeader.String(), TrafficClass: common.TrafficClass.ID(),
		StoreCarryForward: common.TrafficClass.Has(geonet.StoreCarryForward), ChannelOffload: common.TrafficClass.Has(geonet.ChannelOffload),
		Mobile: common.Mobile, PayloadLength: len(p.Payload), MaxHopLimit: common.MaxHopLimit,
		Source: Source{positionOf(p.Source.Short()), p.Source.Accurate, float64(p.Source.Speed) / 100, float64(p.Source.Heading) / 10},
	}
	if common.Type.MultiHop() {
		h.SequenceNumber = new(p.SequenceNumber)
	}
	switch a := p.Area; {
	case common.Type.HasArea():
		h.Area = &Area{a.Shape.String(), degrees(a.Center.Latitude), degrees(a.Center.Longitude), a.A, a.B, a.Angle}
	case common.Type.HasDestination():
		h.Destination = new(positionOf(p.Destination))
	case common.Type == geonet.LSRequest:
		h.Sought = new(addressOf(p.Sought))
	}
	return h
}

func degrees(tenthsOfMicrodegrees int32) float64 { return float64(tenthsOfMicrodegrees) / 1e7 }

func addressOf(a geonet.Address) Address {
	return Address{a.MID.String(), a.StationType, a.Manual, a.Country}
}

func positionOf(v geonet.ShortPositionVector) Position {
	return Position{addressOf(v.Address), uint32(v.Timestamp), degrees(v.Latitude), degrees(v.Longitude)}
}

func transportOf(h btp.Header) *BTP {
	if h.Type == btp.A {
		return &BTP{Type: h.Type.String(), DestinationPort: h.DestinationPort, SourcePort: &h.SourcePort}
	}
	return &BTP{Type: h.Type.String(), DestinationPort: h.DestinationPort, DestinationPortInfo: &h.DestinationPortInfo}
}

func securityOf(envelope *security.Envelope) *Security {
	s := &Security{Version: 3}
	data := envelope.Signed()
	if data == nil {
		return s
	}
	s.PSID = uint64(data.TbsData.HeaderInfo.Psid)
	if at := envelope.GenerationTime(); at.Year() <= 9999 {
		s.GenerationTime = at
	}
	if id, whole, ok := envelope.Signer(); ok {
		if s.Signer, s.Certificate = "digest", strings.ToUpper(hex.EncodeToString(id[:])); whole {
			s.Signer = "certificate"
		}
	}
	return s
}
