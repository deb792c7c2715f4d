package uper

import (
	"encoding/binary"
	"math"
	"math/bits"
	"strings"

	"github.com/tilecast/tilecast/internal/asn1"
)

// Writer appends bits to a buffer, a word at a time.
type Writer struct {
	data []byte
	word uint64 // its low 64-free bits wait to be written; those above are rubbish
	free uint   // 1 to 64
	// Version1 selects the layout of protocolVersion 1 where that differs.
	Version1 bool
}

// NewWriter returns a writer that appends to b.
func NewWriter(b []byte) Writer { return Writer{data: b, free: 64} }

// Bits writes value, which must fit in n bits.
func (w *Writer) Bits(value uint64, n uint) {
	if n < w.free {
		w.word = w.word<<(n&63) | value
		w.free -= n
		return
	}
	n -= w.free
	w.data = binary.BigEndian.AppendUint64(w.data, w.word<<w.free|value>>(n&63))
	w.word, w.free = value, 64-n
}

// Finish pads to a whole byte and returns the buffer.
func (w *Writer) Finish() []byte {
	word := w.word << w.free
	for n := int(64 - w.free); n > 0; n -= 8 {
		w.data = append(w.data, byte(word>>56))
		word <<= 8
	}
	w.word, w.free = 0, 64
	return w.data
}

// Bit is 1 for true.
func Bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// Int writes a constrained whole number (11.5).
func (w *Writer) Int(value, lo, hi int64) error {
	if value < lo || value > hi {
		return asn1.RangeError(value, lo, hi)
	}
	w.Bits(uint64(value-lo), width(hi-lo))
	return nil
}

func (w *Writer) length(n int) error {
	switch {
	case n < 0x80:
		w.Bits(uint64(n), 8)
	case n < 0x4000:
		w.Bits(0x8000|uint64(n), 16)
	default:
		return errFragmented
	}
	return nil
}

// ExtendedInt writes an extensible INTEGER whose value is outside the root (13.1).
func (w *Writer) ExtendedInt(value int32) {
	n := uint(bits.Len32(uint32(value^value>>31)))/8 + 1
	w.Bits(0x100|uint64(n), 9)
	w.Bits(uint64(value)&(1<<(8*n)-1), 8*n)
}

// Index writes an ENUMERATED (14) or the index of a CHOICE (23). The caller has
// checked that the type allows it.
func (w *Writer) Index(e *asn1.Enum, index int) {
	switch added := uint64(index - e.Root); {
	case index < e.Root:
		w.Bits(uint64(index), width(int64(e.Root-1))+uint(Bit(e.Extensible)))
	case added < 64:
		w.Bits(0x80|added, 8)
	default:
		w.Bits(3<<16|1<<8|added, 18)
	}
}

// Size writes the size of a list or string.
func (w *Writer) Size(size asn1.Size, n int) error {
	if size.InRoot(n) && size.Max <= math.MaxUint16 {
		w.Bits(uint64(n-size.Min), width(int64(size.Max-size.Min))+uint(Bit(size.Extensible)))
		return nil
	}
	if err := size.Check(n); err != nil {
		return err
	}
	if size.Extensible {
		w.Bits(Bit(!size.InRoot(n)), 1)
	}
	return w.length(n)
}

// BitString writes a BIT STRING of variable size (16). An extensible one is
// padded to the size of its root (16.3).
func (w *Writer) BitString(value uint64, length uint8, size asn1.Size) error {
	n := uint(length)
	if size.Extensible {
		n = max(n, uint(size.Min))
	}
	if err := asn1.CheckBits(value, int(n)); err != nil {
		return err
	}
	if err := w.Size(size, int(n)); err != nil {
		return err
	}
	value = Reverse(value, n)
	w.Bits(value>>(n/2), n-n/2)
	w.Bits(value&(1<<(n/2)-1), n/2)
	return nil
}

// Octets writes an OCTET STRING (17).
func (w *Writer) Octets(octets []byte, size asn1.Size) error {
	if err := w.Size(size, len(octets)); err != nil {
		return err
	}
	for _, b := range octets {
		w.Bits(uint64(b), 8)
	}
	return nil
}

// String writes a character string (30).
func (w *Writer) String(text string, alphabet asn1.Alphabet, size asn1.Size) error {
	if err := alphabet.Check(text, size); err != nil {
		return err
	}
	wire, charBits := stringLayout(alphabet, size)
	if err := w.Size(wire, len(text)); err != nil {
		return err
	}
	for i := range len(text) {
		c := text[i]
		if alphabet == asn1.NumericString {
			c = byte(strings.IndexByte(numericAlphabet, c))
		}
		w.Bits(uint64(c), charBits)
	}
	return nil
}

// Mark is the place where an open type starts.
type Mark struct {
	at   int
	word uint64
	free uint
}

// gap is room for a waiting word and a length, so that Close, which moves the
// content down within the buffer, never overtakes what it has yet to read.
const gap = 8 + 2

// Open starts an open type (11.2), whose length is known only at Close.
func (w *Writer) Open() Mark {
	mark := Mark{len(w.data), w.word, w.free}
	var room [gap]byte
	w.data, w.word, w.free = append(w.data, room[:]...), 0, 64
	return mark
}

// Close ends an open type.
func (w *Writer) Close(mark Mark) error {
	content := w.Finish()[mark.at+gap:]
	if len(content) == 0 {
		content = []byte{0} // 11.1.3
	}
	w.data, w.word, w.free = w.data[:mark.at], mark.word, mark.free
	return w.Octets(content, AnySize)
}
