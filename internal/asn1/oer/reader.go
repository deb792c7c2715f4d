// Package oer is the runtime of the generated codecs for the canonical octet
// encoding rules. Clause numbers are those of ITU-T X.696 (2015).
package oer

import (
	"errors"
	"math/bits"

	"github.com/tilecast/tilecast/internal/asn1"
)

// maxDepth bounds the nesting of a type within itself.
const maxDepth = 4

// Reader reads octets. What it returns aliases its input.
type Reader struct {
	data  []byte
	depth int
}

// NewReader returns a reader of data.
func NewReader(data []byte) Reader { return Reader{data: data} }

// Rest returns what has not been read.
func (r *Reader) Rest() []byte { return r.data }

// Since returns what has been read since Rest returned rest.
func (r *Reader) Since(rest []byte) []byte {
	n := len(rest) - len(r.data)
	return rest[:n:n]
}

// Descend counts a type's nesting within itself.
func (r *Reader) Descend() error {
	if r.depth++; r.depth > maxDepth {
		return errors.New("nested too deeply")
	}
	return nil
}

func (r *Reader) take(n uint64) ([]byte, error) {
	if n > uint64(len(r.data)) {
		return nil, asn1.ErrTruncated
	}
	taken := r.data[:n:n]
	r.data = r.data[n:]
	return taken, nil
}

// Uint reads a number of n octets.
func (r *Reader) Uint(n int) (value uint64, err error) {
	octets, err := r.take(uint64(n))
	for _, b := range octets {
		value = value<<8 | uint64(b)
	}
	return value, err
}

// length reads a length determinant (8.6).
func (r *Reader) length() (uint64, error) {
	n, err := r.Uint(1)
	if n < 0x80 {
		return n, err
	}
	if n == 0x80 || n > 0x88 {
		return 0, errors.New("a length takes 1 to 8 octets")
	}
	return r.Uint(int(n & 0x7F))
}

// Int reads an INTEGER of n octets, or with its own length if n is 0 (10).
func Int[T asn1.Integer](r *Reader, v *T, n int, lo int64, hi uint64) error {
	if n == 0 {
		length, err := r.length()
		if err != nil {
			return err
		}
		if length < 1 || length > 8 {
			return errors.New("a number takes 1 to 8 octets")
		}
		n = int(length)
	}
	value, err := r.Uint(n)
	if err != nil {
		return err
	}
	if lo < 0 {
		unused := 64 - 8*n
		signed := int64(value) << unused >> unused
		if signed < lo || signed > int64(hi) {
			return asn1.RangeError(signed, lo, int64(hi))
		}
		value = uint64(signed)
	} else if value < uint64(lo) || value > hi {
		return asn1.RangeError(value, lo, int64(hi))
	}
	*v = T(value)
	return nil
}

// Enum reads an ENUMERATED (11).
func Enum[T ~uint8](r *Reader, v *T, e *asn1.Enum) error {
	if err := Int(r, v, 1, 0, 127); err != nil {
		return err
	}
	return e.Check(int(*v))
}

// FixedBits reads a BIT STRING of 8 bits (13.2), with bit i as 1<<i.
func FixedBits[T ~uint8](r *Reader, v *T) error {
	value, err := r.Uint(1)
	*v = T(bits.Reverse8(uint8(value)))
	return err
}

// FixedOctets reads an OCTET STRING that fills v (14.1).
func (r *Reader) FixedOctets(v []byte) error {
	octets, err := r.take(uint64(len(v)))
	copy(v, octets)
	return err
}

func (r *Reader) counted() ([]byte, error) {
	n, err := r.length()
	if err != nil || n == 0 {
		return nil, err
	}
	return r.take(n)
}

// Octets reads an OCTET STRING of variable size (14.2).
func Octets[T ~[]byte](r *Reader, v *T, size asn1.Size) (err error) {
	if *v, err = r.counted(); err != nil {
		return err
	}
	return size.Check(len(*v))
}

// String reads a UTF8String (27).
func String[T ~string](r *Reader, v *T, size asn1.Size) error {
	text, err := r.counted()
	if err != nil {
		return err
	}
	*v = T(text)
	return asn1.UTF8String.Check(string(*v), size)
}

// List reads a SEQUENCE OF (17). The list grows with the items that are really
// there, whatever the quantity claims.
func List[S ~[]E, E any](r *Reader, list *S, size asn1.Size, item func(*E) error) error {
	var n uint64
	if err := Int(r, &n, 0, 0, asn1.Unbounded); err != nil {
		return err
	}
	*list = nil
	for i := range int(n) {
		*list = append(*list, *new(E))
		if err := item(&(*list)[i]); err != nil {
			return asn1.At(err, i)
		}
	}
	return size.Check(int(n))
}

// Tag reads the tag of a CHOICE's alternative (20.1), which with automatic
// tagging is its index.
func (r *Reader) Tag(e *asn1.Enum) (int, error) {
	tag, err := r.Uint(1)
	if err != nil {
		return 0, err
	}
	if tag < 0x80 || tag >= 0xBF {
		return 0, errors.New("not the tag of an alternative")
	}
	return int(tag & 0x3F), e.Check(int(tag & 0x3F))
}

// Additions reads the bitmap of a SEQUENCE's extension additions (16.4). Of the
// first known it says which are present, the first as bit 0; of the others, how many.
func (r *Reader) Additions(known int) (present uint64, unknown int, err error) {
	bitmap, err := r.counted()
	if err != nil {
		return 0, 0, err
	}
	if len(bitmap) < 2 || bitmap[0] > 7 {
		return 0, 0, errors.New("the bitmap of extensions is malformed")
	}
	for i := range 8*(len(bitmap)-1) - int(bitmap[0]) {
		if bit := bitmap[1+i/8] >> (7 - i%8) & 1; i < known {
			present |= uint64(bit) << i
		} else {
			unknown += int(bit)
		}
	}
	return present, unknown, nil
}

// Open confines the reader to an open type (30), until Close gets the result.
func (r *Reader) Open() (after []byte, err error) {
	content, err := r.counted()
	after, r.data = r.data, content
	return after, err
}

// Close skips what is left of an open type.
func (r *Reader) Close(after []byte) { r.data = after }

// Skip passes over n open types.
func (r *Reader) Skip(n int) error {
	for range n {
		if _, err := r.counted(); err != nil {
			return err
		}
	}
	return nil
}
