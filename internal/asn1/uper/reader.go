// Package uper is the runtime of the generated codecs for the unaligned packed
// encoding rules. Clause numbers are those of ITU-T X.691 (2015).
package uper

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"

	"github.com/tilecast/tilecast/internal/asn1"
)

// MaxRun is the most bits that Reader.Bits and Writer.Bits take at once: a
// word, less the seven bits by which it may be out of line.
const MaxRun = 57

var errFragmented = errors.New("a length of 16,384 or more is not supported")

// Reader reads bits, the most significant first.
type Reader struct {
	data       []byte // at least 8 bytes
	pos, limit uint   // in bits
	// Version1 selects the layout of protocolVersion 1 where that differs.
	Version1 bool
}

// NewReader returns a reader of data.
func NewReader(data []byte) Reader {
	limit := 8 * uint(len(data))
	if len(data) < 8 {
		data = append(make([]byte, 0, 8), data...)[:8]
	}
	return Reader{data: data, limit: limit}
}

// Bits reads up to MaxRun bits. It has no branch, so that it is inlined: past
// the end it gives rubbish, and the caller asks Short before trusting it.
func (r *Reader) Bits(n uint) uint64 {
	at := min(r.pos>>3, uint(len(r.data))-8)
	word := binary.BigEndian.Uint64(r.data[at:]) << ((r.pos - at<<3) & 63)
	r.pos += n
	return word >> (64 - n)
}

// Short reports whether more has been read than there is.
func (r *Reader) Short() bool { return r.pos > r.limit }

// Unread steps back n bits.
func (r *Reader) Unread(n uint) { r.pos -= n }

// Err returns asn1.ErrTruncated if more has been read than there is.
func (r *Reader) Err() error {
	if r.Short() {
		return asn1.ErrTruncated
	}
	return nil
}

func (r *Reader) need(n int) error {
	if r.pos+uint(n) > r.limit {
		return asn1.ErrTruncated
	}
	return nil
}

// Int reads a constrained whole number (11.5).
func (r *Reader) Int(lo, hi int64) (int64, error) {
	value := int64(r.Bits(width(hi-lo))) + lo
	if r.Short() {
		return 0, asn1.ErrTruncated
	}
	if value > hi {
		return 0, asn1.RangeError(value, lo, hi)
	}
	return value, nil
}

func width(span int64) uint { return uint(bits.Len64(uint64(span))) }

// length reads an unconstrained length determinant (11.9.3.5 to 11.9.3.7).
func (r *Reader) length() (int, error) {
	n := r.Bits(8)
	if n >= 0xC0 && !r.Short() {
		return 0, errFragmented
	}
	if n >= 0x80 {
		n = n&0x3F<<8 | r.Bits(8)
	}
	return int(n), r.Err()
}

// ExtensibleInt reads an INTEGER with an extension marker (13.1).
func (r *Reader) ExtensibleInt(lo, hi int64) (int32, error) {
	if r.Bits(1) == 0 {
		value, err := r.Int(lo, hi)
		return int32(value), err
	}
	n, err := r.length()
	if err != nil {
		return 0, err
	}
	if n < 1 || n > 4 {
		return 0, asn1.Size{Min: 1, Max: 4}.Check(n)
	}
	unused := 32 - 8*uint(n)
	return int32(r.Bits(8*uint(n))) << unused >> unused, r.Err()
}

// Index reads an ENUMERATED (14) or the index of a CHOICE (23).
func (r *Reader) Index(e *asn1.Enum) (int, error) {
	if !e.Extensible || r.Bits(1) == 0 {
		index, err := r.Int(0, int64(e.Root-1))
		return int(index), err
	}
	// A normally small number (11.6).
	var index int
	if r.Bits(1) == 0 {
		index = e.Root + int(r.Bits(6))
	} else if n, err := r.length(); err != nil {
		return 0, err
	} else if n != 1 {
		return 0, errors.New("the index of an extension is above 255")
	} else {
		index = e.Root + int(r.Bits(8))
	}
	if r.Short() {
		return 0, asn1.ErrTruncated
	}
	return index, e.Check(index)
}

// Size reads the size of a list or string whose items take at least itemBits
// each. It refuses more items than the data can hold, before any is allocated.
func (r *Reader) Size(size asn1.Size, itemBits int) (n int, err error) {
	if size.Extensible && r.Bits(1) != 0 || size.Max > math.MaxUint16 {
		if n, err = r.length(); err != nil {
			return 0, err
		}
	} else {
		n = size.Min + int(r.Bits(width(int64(size.Max-size.Min))))
		size.Extensible = false
	}
	if r.Short() {
		return 0, asn1.ErrTruncated
	}
	if err := size.Check(n); err != nil {
		return 0, err
	}
	return n, r.need(n * itemBits)
}

// BitString reads a BIT STRING of variable size (16), with bit n as 1<<n. Bits
// that an extension adds beyond the first 64 are skipped.
func (r *Reader) BitString(size asn1.Size) (value uint64, length uint8, err error) {
	n, err := r.Size(size, 1)
	if err != nil {
		return 0, 0, err
	}
	kept := uint(min(n, 64))
	value = r.Bits(kept / 2)
	value = value<<(kept-kept/2) | r.Bits(kept-kept/2)
	r.pos += uint(n) - kept
	return Reverse(value, kept), uint8(max(int(kept), size.Min)), nil
}

// Reverse turns the low n bits around: bit 0 of a BIT STRING is sent first.
func Reverse(value uint64, n uint) uint64 { return bits.Reverse64(value) >> (64 - n) }

// Octets reads an OCTET STRING (17) into the memory of old.
func (r *Reader) Octets(old []byte, size asn1.Size) ([]byte, error) {
	n, err := r.Size(size, 8)
	if err != nil {
		return old, err
	}
	octets := asn1.Resize(old, n)
	for i := range octets {
		octets[i] = byte(r.Bits(8))
	}
	return octets, nil
}

// AnySize is the size of what has no constraint that PER can see.
var AnySize = asn1.Size{Max: asn1.Unbounded}

// numericAlphabet is NumericString's, in the order of its indices (30.5.4).
const numericAlphabet = " 0123456789?????"

// String reads a character string (30). It returns old if that is the same text.
func (r *Reader) String(old string, alphabet asn1.Alphabet, size asn1.Size) (string, error) {
	wire, charBits := stringLayout(alphabet, size)
	n, err := r.Size(wire, int(charBits))
	if err != nil {
		return "", err
	}
	text := make([]byte, 0, 96)
	for range n {
		c := byte(r.Bits(charBits))
		if alphabet == asn1.NumericString {
			c = numericAlphabet[c]
		}
		text = append(text, c)
	}
	if old != string(text) {
		old = string(text)
	}
	return old, alphabet.Check(old, size)
}

func stringLayout(alphabet asn1.Alphabet, size asn1.Size) (wire asn1.Size, charBits uint) {
	switch alphabet {
	case asn1.IA5String:
		return size, 7
	case asn1.NumericString:
		return size, 4
	}
	return AnySize, 8 // the size of a UTF8String is not PER-visible (30.6)
}

// Additions reads the bitmap of a SEQUENCE's extension additions (19.8). Of the
// first known it says which are present, the first as bit 0; of the others, how many.
func (r *Reader) Additions(known int) (present uint64, unknown int, err error) {
	var n int
	if r.Bits(1) == 0 {
		n = int(r.Bits(6)) + 1
	} else if n, err = r.length(); err != nil {
		return 0, 0, err
	}
	if err := r.need(n); err != nil {
		return 0, 0, err
	}
	for i := range n {
		if bit := r.Bits(1); i < known {
			present |= bit << i
		} else {
			unknown += int(bit)
		}
	}
	return present, unknown, nil
}

// Open confines the reader to an open type (11.2), until Close gets the result.
func (r *Reader) Open() (outer uint, err error) {
	n, err := r.Size(AnySize, 8)
	if err != nil {
		return 0, err
	}
	outer, r.limit = r.limit, r.pos+8*uint(n)
	return outer, nil
}

// Close skips what is left of an open type.
func (r *Reader) Close(outer uint) { r.pos, r.limit = r.limit, outer }

// Skip passes over n open types.
func (r *Reader) Skip(n int) error {
	for range n {
		outer, err := r.Open()
		if err != nil {
			return err
		}
		r.Close(outer)
	}
	return nil
}

// SkipAdditions passes over the extension of a SEQUENCE that has no known additions.
func (r *Reader) SkipAdditions() error {
	_, unknown, err := r.Additions(0)
	if err != nil {
		return err
	}
	return r.Skip(unknown)
}
