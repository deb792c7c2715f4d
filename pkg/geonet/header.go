package geonet

import (
	"fmt"
	"time"
)

// BasicHeader opens every packet (clause 9.6). It is outside the signature,
// and the only part that a forwarder changes.
//
//	0         4             8          16         24                    32
//	| version | next header | reserved | lifetime | remaining hop limit |
type BasicHeader struct {
	Version           uint8
	Secured           bool // a security envelope follows, not the common header
	Lifetime          Lifetime
	RemainingHopLimit uint8
}

const (
	nextCommonHeader  = 1
	nextSecuredPacket = 2
)

// UnmarshalBinary reads the header from the start of b.
func (h *BasicHeader) UnmarshalBinary(b []byte) error {
	if len(b) < BasicHeaderLen {
		return truncated("basic header", len(b), BasicHeaderLen)
	}
	version, next := b[0]>>4, b[0]&0x0f
	if version > Version {
		return fmt.Errorf("%w %d: 0 and 1 are known", ErrVersion, version)
	}
	// "Any" (0) is read as a common header, as clause 10.3.3 says.
	if next > nextSecuredPacket {
		return fmt.Errorf("%w: next header %d in the basic header", ErrHeaderType, next)
	}
	*h = BasicHeader{version, next == nextSecuredPacket, Lifetime(b[2]), b[3]}
	return nil
}

// AppendBinary appends the header to b.
func (h BasicHeader) AppendBinary(b []byte) ([]byte, error) {
	if h.Version > Version {
		return b, fmt.Errorf("%w %d: 0 and 1 are known", ErrVersion, h.Version)
	}
	next := byte(nextCommonHeader)
	if h.Secured {
		next = nextSecuredPacket
	}
	return append(b, h.Version<<4|next, 0, byte(h.Lifetime), h.RemainingHopLimit), nil
}

// Lifetime is how long a packet may be buffered on its way (clause 9.6.4): a
// 6-bit multiplier, then 2 bits that select 50 ms, 1 s, 10 s or 100 s.
type Lifetime uint8

var lifetimeBases = [4]time.Duration{50 * time.Millisecond, time.Second, 10 * time.Second, 100 * time.Second}

// LifetimeOf returns the longest lifetime that does not exceed d. Among equal
// ones it takes the coarsest base, as series equipment does.
func LifetimeOf(d time.Duration) Lifetime {
	var best Lifetime
	for base, unit := range lifetimeBases {
		multiplier := min(d/unit, 63)
		if l := Lifetime(multiplier)<<2 | Lifetime(base); multiplier > 0 && l.Duration() >= best.Duration() {
			best = l
		}
	}
	return best
}

// Duration returns the lifetime as a duration.
func (l Lifetime) Duration() time.Duration { return time.Duration(l>>2) * lifetimeBases[l&3] }

// CommonHeader follows the basic header, or opens the signed bytes (clause
// 9.7). Its payload length is that of [Packet.Payload].
//
//	0             4          8      12        16              24      32
//	| next header | reserved | type | subtype | traffic class | flags |
//	| payload length                          | max hop limit | res.  |
type CommonHeader struct {
	NextHeader   NextHeader
	Type         Type
	TrafficClass TrafficClass
	Mobile       bool
	MaxHopLimit  uint8
}

// NextHeader names the protocol of the payload.
type NextHeader uint8

// The protocols above GeoNetworking. BTPA and BTPB convert to a btp.Type.
const (
	Any NextHeader = iota
	BTPA
	BTPB
	IPv6
)

// String returns "any", "btp-a", "btp-b" or "ipv6".
func (n NextHeader) String() string {
	if n > IPv6 {
		return fmt.Sprintf("next-header-%d", uint8(n))
	}
	return [...]string{"any", "btp-a", "btp-b", "ipv6"}[n]
}

// Type is the header type and subtype (clause 9.7.4). The subtype of GAC and
// GBC is the shape of [Packet.Area], and is 0 here.
type Type uint8

// The packet types.
const (
	Beacon    Type = 0x10
	GUC       Type = 0x20 // GeoUnicast: to one station
	GAC       Type = 0x30 // GeoAnycast: to any station in an area
	GBC       Type = 0x40 // GeoBroadcast: to every station in an area
	SHB       Type = 0x50 // single-hop broadcast
	TSB       Type = 0x51 // topologically scoped broadcast: to all within some hops
	LSRequest Type = 0x60 // location service: where is a station?
	LSReply   Type = 0x61
)

// String returns the type's short name in lower case, such as "gbc".
func (t Type) String() string {
	switch t {
	case Beacon:
		return "beacon"
	case GUC:
		return "guc"
	case GAC:
		return "gac"
	case GBC:
		return "gbc"
	case SHB:
		return "shb"
	case TSB:
		return "tsb"
	case LSRequest:
		return "ls-request"
	case LSReply:
		return "ls-reply"
	}
	return fmt.Sprintf("type-%#02x", uint8(t))
}

// HeaderLen returns the bytes before the payload of an unsecured packet, basic
// and common header included, or 0 for an unknown type.
func (t Type) HeaderLen() int {
	switch t {
	case Beacon:
		return 36
	case SHB, TSB:
		return 40
	case LSRequest:
		return 48
	case GAC, GBC:
		return 56
	case GUC, LSReply:
		return 60
	}
	return 0
}

// MultiHop reports whether packets of this type are forwarded, and so carry a
// sequence number.
func (t Type) MultiHop() bool { return t != Beacon && t != SHB }

// HasArea reports whether packets of this type carry a destination area.
func (t Type) HasArea() bool { return t == GAC || t == GBC }

// HasDestination reports whether packets of this type are for one station.
func (t Type) HasDestination() bool { return t == GUC || t == LSReply }

// TrafficClass is two flags above a 6-bit ID (clause 9.7.5). On ITS-G5 the IDs
// 0 to 3 are the DCC profiles, 0 being the most urgent.
type TrafficClass uint8

// The flags of a traffic class.
const (
	StoreCarryForward TrafficClass = 0x80 // buffer the packet while no neighbour can take it
	ChannelOffload    TrafficClass = 0x40
)

// ID returns the class without its flags.
func (c TrafficClass) ID() uint8 { return uint8(c & 0x3f) }

// Has reports whether a flag is set.
func (c TrafficClass) Has(flag TrafficClass) bool { return c&flag != 0 }
