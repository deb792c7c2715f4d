package oer

import (
	"math/bits"
	"slices"

	"github.com/tilecast/tilecast/internal/asn1"
)

// Writer appends octets to a buffer.
type Writer struct{ data []byte }

// NewWriter returns a writer that appends to b.
func NewWriter(b []byte) Writer { return Writer{b} }

// Finish returns the buffer.
func (w *Writer) Finish() []byte { return w.data }

// Bit is 1 for true.
func Bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

func octetsOf(value uint64) int { return max(1, (bits.Len64(value)+7)/8) }

// Uint writes a number in n octets, or with its own length if n is 0 (10).
func (w *Writer) Uint(value uint64, n int) {
	if n == 0 {
		n = octetsOf(value)
		w.data = append(w.data, byte(n))
	}
	w.data = appendUint(w.data, value, n)
}

func appendUint(b []byte, value uint64, n int) []byte {
	for n--; n >= 0; n-- {
		b = append(b, byte(value>>(8*n)))
	}
	return b
}

// Int is Uint for a number with a range, which may be negative.
func (w *Writer) Int(value int64, n int, lo, hi int64) error {
	if value < lo || value > hi {
		return asn1.RangeError(value, lo, hi)
	}
	if n == 0 && lo < 0 {
		n = bits.Len64(uint64(value^value>>63))/8 + 1
		w.data = append(w.data, byte(n))
	}
	w.Uint(uint64(value), n)
	return nil
}

// Enum writes an ENUMERATED (11).
func (w *Writer) Enum(e *asn1.Enum, index int) error {
	if err := e.Check(index); err != nil {
		return err
	}
	return w.Int(int64(index), 1, 0, 127)
}

// Tag writes the tag of a CHOICE's alternative (20.1).
func (w *Writer) Tag(index int) error {
	if index > 62 {
		return asn1.RangeError(int64(index), 0, 62)
	}
	w.data = append(w.data, 0x80|byte(index))
	return nil
}

// FixedBits writes a BIT STRING of 8 bits (13.2).
func (w *Writer) FixedBits(value uint8) { w.data = append(w.data, bits.Reverse8(value)) }

// FixedOctets writes octets with no length (14.1).
func (w *Writer) FixedOctets(octets []byte) { w.data = append(w.data, octets...) }

func appendLength(b []byte, length int) []byte {
	if length < 0x80 {
		return append(b, byte(length))
	}
	n := octetsOf(uint64(length))
	return appendUint(append(b, 0x80|byte(n)), uint64(length), n)
}

// Octets writes an OCTET STRING of variable size (14.2).
func (w *Writer) Octets(octets []byte, size asn1.Size) error {
	w.data = append(appendLength(w.data, len(octets)), octets...)
	return size.Check(len(octets))
}

// String writes a UTF8String (27).
func (w *Writer) String(text string, size asn1.Size) error {
	w.data = append(appendLength(w.data, len(text)), text...)
	return asn1.UTF8String.Check(text, size)
}

// Additions writes the bitmap of n extension additions, the last as bit 0 (16.4).
func (w *Writer) Additions(present uint64, n int) {
	octets := (n + 7) / 8
	unused := 8*octets - n
	w.data = appendUint(append(w.data, byte(octets+1), byte(unused)), present<<unused, octets)
}

// Open starts an open type (30), whose length is known only at Close.
func (w *Writer) Open() (mark int) { return len(w.data) }

// Close ends an open type.
func (w *Writer) Close(mark int) {
	var length [9]byte
	w.data = slices.Insert(w.data, mark, appendLength(length[:0], len(w.data)-mark)...)
}
