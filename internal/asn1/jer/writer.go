package jer

import (
	"math/bits"
	"strconv"

	"github.com/tilecast/tilecast/internal/asn1"
)

// Writer appends JSON to a buffer. Every value is followed by a comma, which End
// and Finish take back.
type Writer struct{ data []byte }

// NewWriter returns a writer that appends to b.
func NewWriter(b []byte) Writer { return Writer{b} }

// Finish returns the buffer, after one whole value.
func (w *Writer) Finish() []byte { return w.data[:len(w.data)-1] }

// Raw writes punctuation and keys.
func (w *Writer) Raw(text string) { w.data = append(w.data, text...) }

// End closes an object or array.
func (w *Writer) End(bracket byte) {
	if last := len(w.data) - 1; w.data[last] == ',' {
		w.data = w.data[:last]
	}
	w.data = append(w.data, bracket, ',')
}

// Alternative opens a CHOICE.
func (w *Writer) Alternative(e *asn1.Enum, index int) {
	w.Raw(`{"`)
	w.Raw(e.Name(index))
	w.Raw(`":`)
}

// Int writes an INTEGER.
func (w *Writer) Int(value, lo, hi int64) error {
	if value < lo || value > hi {
		return asn1.RangeError(value, lo, hi)
	}
	w.data = append(strconv.AppendInt(w.data, value, 10), ',')
	return nil
}

// Uint writes an INTEGER that may take all of 64 bits.
func (w *Writer) Uint(value uint64) { w.data = append(strconv.AppendUint(w.data, value, 10), ',') }

// Bool writes a BOOLEAN.
func (w *Writer) Bool(value bool) { w.data = append(strconv.AppendBool(w.data, value), ',') }

// Enum writes an ENUMERATED.
func (w *Writer) Enum(e *asn1.Enum, index int) error {
	w.Raw(`"`)
	w.Raw(e.Name(index))
	w.Raw(`",`)
	return e.Check(index)
}

const hexDigits = "0123456789ABCDEF"

// String writes a character string.
func (w *Writer) String(text string, alphabet asn1.Alphabet, size asn1.Size) error {
	w.Raw(`"`)
	for i := range len(text) {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			w.data = append(w.data, '\\', c)
		case c < ' ' || c == 0x7F:
			w.data = append(w.data, '\\', 'u', '0', '0', hexDigits[c>>4], hexDigits[c&15])
		default:
			w.data = append(w.data, c)
		}
	}
	w.Raw(`",`)
	return alphabet.Check(text, size)
}

// FixedOctets writes an OCTET STRING whose size needs no check.
func (w *Writer) FixedOctets(octets []byte) {
	w.Raw(`"`)
	for _, b := range octets {
		w.data = append(w.data, hexDigits[b>>4], hexDigits[b&15])
	}
	w.Raw(`",`)
}

// Octets writes an OCTET STRING.
func (w *Writer) Octets(octets []byte, size asn1.Size) error {
	w.FixedOctets(octets)
	return size.Check(len(octets))
}

// FixedBits writes a BIT STRING of n bits.
func (w *Writer) FixedBits(value uint64, n int) error {
	if err := asn1.CheckBits(value, n); err != nil {
		return err
	}
	var octets [8]byte
	for i := range octets {
		octets[i] = bits.Reverse8(byte(value >> (8 * i)))
	}
	w.FixedOctets(octets[:(n+7)/8])
	return nil
}

// BitString writes a BIT STRING of variable size.
func (w *Writer) BitString(value uint64, length uint8, size asn1.Size) error {
	n := int(length)
	if size.Extensible {
		n = max(n, size.Min)
	}
	w.Raw(`{"value":`)
	if err := w.FixedBits(value, n); err != nil {
		return err
	}
	w.Raw(`"length":`)
	w.Uint(uint64(n))
	w.End('}')
	return size.Check(n)
}
