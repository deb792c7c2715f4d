package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/tilecast/tilecast/pkg/geonet"
)

// LinkType says which header a frame starts with, in tcpdump.org's numbers.
type LinkType int

// The link types that are understood.
const (
	Pasted    LinkType = -1 // none is stated: Ethernet, radiotap, 802.11 or no header at all
	Null      LinkType = 0
	Ethernet  LinkType = 1
	RawIP     LinkType = 101
	IEEE80211 LinkType = 105
	Loop      LinkType = 108
	Cooked    LinkType = 113
	Radiotap  LinkType = 127
	IPv4      LinkType = 228
	IPv6      LinkType = 229
	Cooked2   LinkType = 276
)

// ErrOtherProtocol marks a frame that is sound, but holds something else.
var ErrOtherProtocol = errors.New("not GeoNetworking")

var errShortHeader = errors.New("the frame ends within its link or IP header")

// GeoNetworking returns the frame from its basic header on. Padding and a
// checksum may trail it: only the packet's own length tells.
func (f Frame) GeoNetworking() ([]byte, error) {
	b := f.Data
	switch {
	case f.Err != nil:
		return nil, f.Err
	case f.Link == Pasted:
		return guess(b), nil
	case f.Link == Ethernet:
		return afterHeader(b, 12, 14)
	case f.Link == Cooked:
		return afterHeader(b, 14, 16)
	case f.Link == Cooked2:
		return afterHeader(b, 0, 20)
	case f.Link == Radiotap:
		return fromRadiotap(b)
	case f.Link == IEEE80211:
		return from80211(b)
	case f.Link == RawIP || f.Link == IPv4 || f.Link == IPv6:
		return fromIP(b)
	case f.Link == Null || f.Link == Loop:
		return fromIP(b[min(4, len(b)):])
	}
	return nil, fmt.Errorf("link type %d is not Ethernet, radiotap, 802.11, Linux cooked, loopback or raw IP", f.Link)
}

func isPacket(b []byte) bool {
	var p geonet.Packet
	return p.UnmarshalBinary(b) == nil
}

func guess(b []byte) []byte {
	framed, err := afterHeader(b, 12, 14)
	if err == nil && (isPacket(framed) || !isPacket(b)) {
		return framed
	}
	if bytes.Contains(b[:min(len(b), 256)], append(snap[:len(snap):len(snap)], 0x89, 0x47)) {
		for _, link := range []func([]byte) ([]byte, error){fromRadiotap, from80211} {
			if framed, err := link(b); err == nil {
				return framed
			}
		}
	}
	return b
}

// snap is the LLC and SNAP header before an EtherType (IEEE 802 clause 10).
var snap = []byte{0xAA, 0xAA, 3, 0, 0, 0}

// afterHeader reads past a header of some length that has an EtherType at typeAt.
func afterHeader(b []byte, typeAt, length int) ([]byte, error) {
	for {
		if len(b) < length {
			return nil, errShortHeader
		}
		etherType := binary.BigEndian.Uint16(b[typeAt:])
		switch b = b[length:]; {
		case etherType == geonet.EtherType:
			return b, nil
		case etherType == 0x0800 || etherType == 0x86DD:
			return fromIP(b)
		case etherType == 0x8100 || etherType == 0x88A8: // a VLAN tag
			typeAt, length = 2, 4
		case etherType <= 1500 && bytes.HasPrefix(b, snap):
			typeAt, length = 6, 8
		default:
			return nil, fmt.Errorf("%w: EtherType 0x%04x", ErrOtherProtocol, etherType)
		}
	}
}

// fromRadiotap goes by the header's length alone, so vendor namespaces and a
// wrong FCS flag do no harm.
func fromRadiotap(b []byte) ([]byte, error) {
	if len(b) < 8 || b[0] != 0 || int(binary.LittleEndian.Uint16(b[2:])) > len(b) {
		return nil, errShortHeader
	}
	return from80211(b[binary.LittleEndian.Uint16(b[2:]):])
}

// from80211 reads a data frame (IEEE 802.11 clause 9.3.2).
func from80211(b []byte) ([]byte, error) {
	const typeMask, data, qos, null = 0x0F, 0x08, 0x80, 0x40
	const fourAddresses, protected, htControl = 0x03, 0x40, 0x80
	switch {
	case len(b) < 2:
		return nil, errShortHeader
	case b[0]&typeMask != data || b[0]&null != 0:
		return nil, fmt.Errorf("%w: an 802.11 frame without data", ErrOtherProtocol)
	case b[1]&protected != 0:
		return nil, fmt.Errorf("%w: an encrypted 802.11 frame", ErrOtherProtocol)
	}
	length := 24
	if b[1]&fourAddresses == fourAddresses {
		length += 6
	}
	if b[0]&qos != 0 {
		if length += 2; b[1]&htControl != 0 {
			length += 4
		}
	}
	for _, start := range []int{length, (length + 3) &^ 3} { // some drivers pad the header
		if start <= len(b) && bytes.HasPrefix(b[start:], snap) {
			return afterHeader(b[start:], 6, 8)
		}
	}
	return afterHeader(b, length, length+2) // the EtherType alone, as in the 5.9 GHz band since 802.11-2016
}

// fromIP reads a UDP datagram on any port, with an Ethernet frame or a bare packet in it.
func fromIP(b []byte) ([]byte, error) {
	const udp = 17
	var length int
	switch {
	case len(b) < 20:
		return nil, errShortHeader
	case b[0]>>4 == 4 && b[9] == udp && binary.BigEndian.Uint16(b[6:])&0x3FFF == 0:
		length = 4 * int(b[0]&0x0F)
	case b[0]>>4 == 6 && b[6] == udp:
		length = 40
	default:
		return nil, fmt.Errorf("%w: IP without a whole UDP datagram", ErrOtherProtocol)
	}
	if len(b) < length+8 {
		return nil, errShortHeader
	}
	payload := b[length+8:]
	if len(payload) > 14 && binary.BigEndian.Uint16(payload[12:]) == geonet.EtherType && (isPacket(payload[14:]) || !isPacket(payload)) {
		return payload[14:], nil
	}
	// Of a secured packet isPacket sees one byte, which other traffic may have too.
	var p geonet.Packet
	if p.UnmarshalBinary(payload) == nil && (!p.Basic.Secured || payload[1] == 0 && len(p.Envelope) > 64 && p.Envelope[0]&^1 == 2) {
		return payload, nil
	}
	return nil, fmt.Errorf("%w: UDP to port %d", ErrOtherProtocol, binary.BigEndian.Uint16(b[length+2:]))
}
