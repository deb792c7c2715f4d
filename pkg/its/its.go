// Package its encodes and decodes the ETSI messages [DENM] (TS 103 831) and
// [CAM] (TS 103 900), release 2, in UPER and JER. Types and fields bear their
// ASN.1 names and hold the numbers that are on the wire.
//
//   - An INTEGER is the smallest Go integer that holds its range; with an
//     extension marker it is an int32.
//   - An OPTIONAL field is an [Optional]. A field with a DEFAULT is a plain
//     value, which you must set: a zero ValidityDuration is 0 s, not 600.
//   - A CHOICE is a struct whose Choice field names the alternative that counts.
//   - A BIT STRING of fixed size is an integer in which bit n is 1<<n; any other
//     is a [BitString].
//
// Ranges and sizes are checked in both directions, and a fault is a
// [FieldError]. WITH COMPONENTS constraints are left to the services. Unknown
// extensions of a SEQUENCE are skipped. A message whose header says
// protocolVersion 1 is read and written in that version's layout.
package its

import (
	"fmt"

	"github.com/tilecast/tilecast/internal/asn1"
)

// ProtocolVersion is the header's protocolVersion in release 2, and in release
// 1 since EN 302 637-2 v1.4.1 and EN 302 637-3 v1.3.1.
const ProtocolVersion = 2

// DefaultValidity is a DENM's validityDuration where none is sent.
const DefaultValidity DeltaTimeSecond = 600

// FieldError is a fault in one field. Its Path names the field as JER does, and
// its Err is the cause.
type FieldError = asn1.Error

// ErrTruncated is the cause where the data ends before the message does.
var ErrTruncated = asn1.ErrTruncated

// Optional is an OPTIONAL field. Its zero value is absent.
type Optional[T any] struct {
	Value   T
	Present bool
}

// Some returns an Optional that holds value.
func Some[T any](value T) Optional[T] { return Optional[T]{value, true} }

// Get returns the value and whether it is present.
func (o Optional[T]) Get() (T, bool) { return o.Value, o.Present }

// Or returns the value if it is present, and else fallback.
func (o Optional[T]) Or(fallback T) T {
	if o.Present {
		return o.Value
	}
	return fallback
}

// Set makes the field present, with value.
func (o *Optional[T]) Set(value T) { o.Value, o.Present = value, true }

// BitString is a BIT STRING whose size varies or can be extended.
type BitString struct {
	// Bits has bit n of the string as 1<<n.
	Bits uint64
	// Len is the size. Where the size is extensible, zero stands for the usual one.
	Len uint8
}

// UnknownAlternative is an alternative that a later version adds to a CHOICE.
type UnknownAlternative struct {
	// Index counts from the first alternative of the CHOICE, which is 0.
	Index uint8
	// Data is its UPER encoding.
	Data []byte
}

// NewHeader returns the header of a message of the current version.
func NewHeader(message MessageId, station StationId) ItsPduHeader {
	return ItsPduHeader{ProtocolVersion: ProtocolVersion, MessageId: message, StationId: station}
}

// DecodeHeader reads the header that every ETSI message starts with.
func DecodeHeader(b []byte) (ItsPduHeader, error) {
	if len(b) < 6 {
		return ItsPduHeader{}, asn1.In(ErrTruncated, "header")
	}
	station := StationId(b[2])<<24 | StationId(b[3])<<16 | StationId(b[4])<<8 | StationId(b[5])
	return ItsPduHeader{ProtocolVersion: OrdinalNumber1B(b[0]), MessageId: MessageId(b[1]), StationId: station}, nil
}

// Check refuses a header that is not that of a message of this kind, in a
// version that the package reads.
func (v ItsPduHeader) Check(kind MessageId) error {
	if v.MessageId != kind {
		return asn1.In(fmt.Errorf("%d (%s) is not %d (%s)", v.MessageId, v.MessageId.Name(), kind, kind.Name()), "header.messageId")
	}
	if v.ProtocolVersion != 1 && v.ProtocolVersion != ProtocolVersion {
		return asn1.In(fmt.Errorf("%d is neither 1 nor 2", v.ProtocolVersion), "header.protocolVersion")
	}
	return nil
}

// Name returns the ETSI name of a kind of message, such as "denm", or "unknown".
func (v MessageId) Name() string {
	if name, ok := messageNames[v]; ok {
		return name
	}
	return "unknown"
}

func checkHeader(b []byte, kind MessageId) error {
	header, err := DecodeHeader(b)
	if err != nil {
		return err
	}
	return header.Check(kind)
}

// Decode is [DENM.UnmarshalUPER] for received bytes: it refuses other kinds of
// message, and any protocolVersion but 1 and 2.
func (v *DENM) Decode(b []byte) error {
	if err := checkHeader(b, MessageIdDenm); err != nil {
		return err
	}
	return v.UnmarshalUPER(b)
}

// Decode is [CAM.UnmarshalUPER] for received bytes: it refuses other kinds of
// message, and any protocolVersion but 1 and 2.
func (v *CAM) Decode(b []byte) error {
	if err := checkHeader(b, MessageIdCam); err != nil {
		return err
	}
	return v.UnmarshalUPER(b)
}

// DecodeDENM is [DENM.Decode] into a new message.
func DecodeDENM(b []byte) (*DENM, error) {
	denm := new(DENM)
	if err := denm.Decode(b); err != nil {
		return nil, err
	}
	return denm, nil
}

// DecodeCAM is [CAM.Decode] into a new message.
func DecodeCAM(b []byte) (*CAM, error) {
	cam := new(CAM)
	if err := cam.Decode(b); err != nil {
		return nil, err
	}
	return cam, nil
}
