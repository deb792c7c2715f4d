// Package btp reads and writes the header of the Basic Transport Protocol
// (ETSI EN 302 636-5-1), which stands between GeoNetworking and a message.
package btp

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// HeaderLen is the length of both kinds of header, in bytes.
const HeaderLen = 4

// Errors that this package wraps.
var (
	ErrTruncated = errors.New("btp: truncated header")
	ErrType      = errors.New("btp: neither BTP-A nor BTP-B")
)

// Type tells the two headers apart. It is not in the header: the values are
// those of the next-header field in GeoNetworking's common header.
type Type uint8

// The kinds of header.
const (
	A Type = 1 // interactive, with a source port
	B Type = 2 // non-interactive
)

// String returns "btp-a" or "btp-b".
func (t Type) String() string {
	switch t {
	case A:
		return "btp-a"
	case B:
		return "btp-b"
	}
	return fmt.Sprintf("btp-%d", uint8(t))
}

// The well-known ports of ETSI TS 103 248.
const (
	PortCAM    uint16 = 2001
	PortDENM   uint16 = 2002
	PortMAPEM  uint16 = 2003
	PortSPATEM uint16 = 2004
	PortIVIM   uint16 = 2006
	PortSREM   uint16 = 2007
	PortSSEM   uint16 = 2008
	PortCPM    uint16 = 2009
)

// Header is a BTP-A or BTP-B header (clause 7).
//
//	       0                16               32
//	BTP-A  | destination port | source port    |
//	BTP-B  | destination port | dest port info |
type Header struct {
	Type                Type
	DestinationPort     uint16
	SourcePort          uint16 // BTP-A only
	DestinationPortInfo uint16 // BTP-B only
}

// Parse splits b into a header of type t and a payload, which aliases b.
func Parse(t Type, b []byte) (Header, []byte, error) {
	if t != A && t != B {
		return Header{}, nil, fmt.Errorf("%w: type %d", ErrType, uint8(t))
	}
	if len(b) < HeaderLen {
		return Header{}, nil, fmt.Errorf("%w: %d of %d bytes", ErrTruncated, len(b), HeaderLen)
	}
	h := Header{Type: t, DestinationPort: binary.BigEndian.Uint16(b)}
	if t == A {
		h.SourcePort = binary.BigEndian.Uint16(b[2:])
	} else {
		h.DestinationPortInfo = binary.BigEndian.Uint16(b[2:])
	}
	return h, b[HeaderLen:], nil
}

// AppendBinary appends the header to b.
func (h Header) AppendBinary(b []byte) ([]byte, error) {
	var second uint16
	switch h.Type {
	case A:
		second = h.SourcePort
	case B:
		second = h.DestinationPortInfo
	default:
		return b, fmt.Errorf("%w: type %d", ErrType, uint8(h.Type))
	}
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, h.DestinationPort), second), nil
}
