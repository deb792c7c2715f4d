// Package geonet reads and writes GeoNetworking packets (ETSI EN 302 636-4-1)
// of every type, in versions 0 and 1. It parses without allocating and appends
// to the caller's buffer. Clause numbers are those of V1.4.1.
package geonet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// Constants of the protocol.
const (
	EtherType       = 0x8947
	Version         = 1 // the latest; version 0 has the same layout
	BasicHeaderLen  = 4
	CommonHeaderLen = 8
)

// Errors that this package wraps.
var (
	ErrTruncated  = errors.New("geonet: truncated packet")
	ErrVersion    = errors.New("geonet: unknown version")
	ErrHeaderType = errors.New("geonet: unknown header")
	ErrRange      = errors.New("geonet: out of range")
)

func truncated(part string, have, need int) error {
	return fmt.Errorf("%w: the %s has %d of its %d bytes", ErrTruncated, part, have, need)
}

// Packet is a GeoNetworking packet. Common.Type says which of the fields of
// the extended header it has; the others are zero, and are not written.
//
//	unsecured  | basic header | body |
//	secured    | basic header | envelope, with the body inside |
//	body       | common header | extended header | payload |
type Packet struct {
	Basic BasicHeader
	// Envelope is all that follows the basic header of a secured packet.
	Envelope []byte

	Common         CommonHeader
	SequenceNumber uint16              // all but Beacon and SHB
	Source         LongPositionVector  // all
	Destination    ShortPositionVector // GUC and LSReply
	Area           Area                // GAC and GBC
	Sought         Address             // LSRequest
	MediaDependent [4]byte             // SHB: on ITS-G5, the sender's channel load and power
	Payload        []byte
}

// UnmarshalBinary reads a packet. Payload and Envelope alias b, and bytes past
// the payload's stated length (padding, a frame check sequence) are ignored.
//
// Of a secured packet it reads only Basic and Envelope: open the envelope, and
// give what it holds to [Packet.UnmarshalBody].
func (p *Packet) UnmarshalBinary(b []byte) error {
	*p = Packet{}
	if err := p.Basic.UnmarshalBinary(b); err != nil {
		return err
	}
	if p.Basic.Secured {
		p.Envelope = b[BasicHeaderLen:]
		return nil
	}
	return p.UnmarshalBody(b[BasicHeaderLen:])
}

// UnmarshalBody reads from the common header on, and leaves Basic and Envelope
// as they are. Payload aliases b.
func (p *Packet) UnmarshalBody(b []byte) error {
	*p = Packet{Basic: p.Basic, Envelope: p.Envelope}
	if len(b) < CommonHeaderLen {
		return truncated("common header", len(b), CommonHeaderLen)
	}
	t := Type(b[1])
	if family, shape := t&0xf0, Shape(t&0x0f); family.HasArea() && shape <= Ellipse {
		t, p.Area.Shape = family, shape
	}
	if t.HeaderLen() == 0 {
		return fmt.Errorf("%w: type %#02x in the common header", ErrHeaderType, b[1])
	}
	p.Common = CommonHeader{NextHeader(b[0] >> 4), t, TrafficClass(b[2]), b[3]>>7 != 0, b[6]}

	headers := t.HeaderLen() - BasicHeaderLen
	if len(b) < headers {
		return truncated(t.String()+" header", len(b)-CommonHeaderLen, headers-CommonHeaderLen)
	}
	rest := b[CommonHeaderLen:]
	if t.MultiHop() {
		p.SequenceNumber, rest = binary.BigEndian.Uint16(rest), rest[4:]
	}
	p.Source, rest = parseLongVector(rest), rest[longVectorLen:]
	switch {
	case t == SHB:
		p.MediaDependent = [4]byte(rest)
	case t == LSRequest:
		p.Sought = parseAddress(rest)
	case t.HasDestination():
		p.Destination = parseShortVector(rest[:shortVectorLen])
	case t.HasArea():
		p.Area = parseArea(p.Area.Shape, rest)
	}

	end := headers + int(binary.BigEndian.Uint16(b[4:]))
	if len(b) < end {
		return truncated("payload", len(b)-headers, end-headers)
	}
	p.Payload = b[headers:end:end]
	return nil
}

// Len returns the number of bytes that [Packet.AppendBinary] appends.
func (p *Packet) Len() int {
	if p.Basic.Secured {
		return BasicHeaderLen + len(p.Envelope)
	}
	return p.Common.Type.HeaderLen() + len(p.Payload)
}

// MarshalBinary returns the packet in a buffer of its own.
func (p *Packet) MarshalBinary() ([]byte, error) { return p.AppendBinary(make([]byte, 0, p.Len())) }

// AppendBinary appends the packet to b: the basic header, then the envelope if
// the packet is secured and the body if not. Reserved bits are zero.
func (p *Packet) AppendBinary(b []byte) ([]byte, error) {
	out, err := p.Basic.AppendBinary(b)
	if err != nil {
		return b, err
	}
	if p.Basic.Secured {
		return append(out, p.Envelope...), nil
	}
	if out, err = p.AppendBody(out); err != nil {
		return b, err
	}
	return out, nil
}

// AppendBody appends the packet from its common header on: the bytes that a
// signature covers.
func (p *Packet) AppendBody(b []byte) ([]byte, error) {
	if err := p.checkBody(); err != nil {
		return b, err
	}
	t := p.Common.Type
	typeByte, flags := byte(t), byte(0)
	if t.HasArea() {
		typeByte |= byte(p.Area.Shape)
	}
	if p.Common.Mobile {
		flags = 0x80
	}
	b = append(b, byte(p.Common.NextHeader)<<4, typeByte, byte(p.Common.TrafficClass), flags)
	b = append(binary.BigEndian.AppendUint16(b, uint16(len(p.Payload))), p.Common.MaxHopLimit, 0)
	if t.MultiHop() {
		b = append(binary.BigEndian.AppendUint16(b, p.SequenceNumber), 0, 0)
	}
	b = p.Source.append(b)
	switch {
	case t == SHB:
		b = append(b, p.MediaDependent[:]...)
	case t == LSRequest:
		b = p.Sought.append(b)
	case t.HasDestination():
		b = p.Destination.append(b)
	case t.HasArea():
		b = p.Area.append(b)
	}
	return append(b, p.Payload...), nil
}

// checkBody refuses values that do not fit their bits.
func (p *Packet) checkBody() error {
	t := p.Common.Type
	switch {
	case t.HeaderLen() == 0:
		return fmt.Errorf("%w: type %#02x", ErrHeaderType, uint8(t))
	case p.Common.NextHeader > 15:
		return fmt.Errorf("%w: next header %d is above 15", ErrRange, uint8(p.Common.NextHeader))
	case len(p.Payload) > math.MaxUint16:
		return fmt.Errorf("%w: a payload of %d bytes is above 65535", ErrRange, len(p.Payload))
	case p.Source.Speed < -16384 || p.Source.Speed > 16383:
		return fmt.Errorf("%w: source speed %d is outside -16384 to 16383", ErrRange, p.Source.Speed)
	case t.HasArea() && p.Area.Shape > Ellipse:
		return fmt.Errorf("%w: area shape %d is above 2", ErrRange, uint8(p.Area.Shape))
	}
	if err := p.Source.Address.check("source"); err != nil {
		return err
	}
	switch {
	case t == LSRequest:
		return p.Sought.check("sought")
	case t.HasDestination():
		return p.Destination.Address.check("destination")
	}
	return nil
}
