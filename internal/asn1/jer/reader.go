// Package jer is the runtime of the generated codecs for the JSON encoding
// rules. Clause numbers are those of ITU-T X.697 (2017).
package jer

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"
	"regexp"
	"strconv"
	"strings"

	"github.com/tilecast/tilecast/internal/asn1"
)

// Reader reads JSON values of known types.
type Reader struct {
	data []byte
	pos  int
}

// Decode reads all of data with read.
func Decode(data []byte, read func(*Reader) error) error {
	r := Reader{data: data}
	if err := read(&r); err != nil {
		return err
	}
	if r.peek(); r.pos < len(data) {
		return r.expected("nothing more")
	}
	return nil
}

// DecodeUnlessNull is Decode, but takes null as encoding/json does: as nothing.
func DecodeUnlessNull(data []byte, read func(*Reader) error) error {
	if string(data) == "null" {
		return nil
	}
	return Decode(data, read)
}

// peek skips white space and returns the next byte, or 0 at the end.
func (r *Reader) peek() byte {
	for ; r.pos < len(r.data); r.pos++ {
		if c := r.data[r.pos]; c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

func (r *Reader) take(c byte) bool {
	if r.peek() != c {
		return false
	}
	r.pos++
	return true
}

func (r *Reader) word(word string) bool {
	if r.peek() != word[0] || !bytes.HasPrefix(r.data[r.pos:], []byte(word)) {
		return false
	}
	r.pos += len(word)
	return true
}

func (r *Reader) expected(what string) error {
	if r.pos >= len(r.data) {
		return fmt.Errorf("expected %s, but %w", what, asn1.ErrTruncated)
	}
	return fmt.Errorf("expected %s at byte %d, found %#.16q", what, r.pos+1, r.data[r.pos:min(r.pos+64, len(r.data))])
}

// text reads a string. The result may alias the input.
func (r *Reader) text() ([]byte, error) {
	if !r.take('"') {
		return nil, r.expected("a string")
	}
	start, escaped := r.pos, false
	for ; r.pos < len(r.data); r.pos++ {
		switch c := r.data[r.pos]; {
		case c == '\\':
			escaped = true
			r.pos++
		case c < ' ':
			return nil, r.expected("the end of a string")
		case c == '"' && !escaped:
			r.pos++
			return r.data[start : r.pos-1], nil
		case c == '"':
			r.pos++
			var text string
			err := json.Unmarshal(r.data[start-1:r.pos], &text)
			return []byte(text), err
		}
	}
	return nil, r.expected("the end of a string")
}

// sequence reads the items between two brackets.
func (r *Reader) sequence(open, end byte, what string, item func(i int) error) error {
	if !r.take(open) {
		return r.expected(what)
	}
	if r.take(end) {
		return nil
	}
	for i := 0; ; i++ {
		if err := item(i); err != nil {
			return err
		}
		if r.take(end) {
			return nil
		}
		if !r.take(',') {
			return r.expected("a comma or " + string(end))
		}
	}
}

func (r *Reader) key() ([]byte, error) {
	key, err := r.text()
	if err == nil && !r.take(':') {
		err = r.expected("a colon")
	}
	return key, err
}

// Object reads a SEQUENCE (27), calling member with the index in names of each
// member. Bit i of required is set if names[i] must be there; others may be null.
// An unknown member is refused: it is far more often a slip than an extension.
func (r *Reader) Object(names []string, required uint64, member func(i int) error) error {
	var seen uint64
	err := r.sequence('{', '}', "an object", func(int) error {
		key, err := r.key()
		if err != nil {
			return err
		}
		i := 0
		for i < len(names) && names[i] != string(key) {
			i++
		}
		if i == len(names) {
			return fmt.Errorf("unknown field %.60q; the fields are %s", key, asn1.List(names))
		}
		if seen>>i&1 != 0 {
			return asn1.In(errors.New("the field is given twice"), names[i])
		}
		seen |= 1 << i
		if required>>i&1 == 0 && r.word("null") {
			return nil
		}
		if err := member(i); err != nil {
			return asn1.In(err, names[i])
		}
		return nil
	})
	if missing := required &^ seen; err == nil && missing != 0 {
		return asn1.In(errors.New("the field is missing"), names[bits.TrailingZeros64(missing)])
	}
	return err
}

// Choice reads a CHOICE (31), calling alternative with its index.
func (r *Reader) Choice(e *asn1.Enum, alternative func(i int) error) error {
	chosen := false
	err := r.sequence('{', '}', "an object with one alternative", func(int) error {
		if chosen {
			return errors.New("more than one alternative is chosen")
		}
		chosen = true
		key, err := r.key()
		if err != nil {
			return err
		}
		i, err := e.Index(key)
		if err != nil {
			return err
		}
		if err := alternative(i); err != nil {
			return asn1.In(err, e.Name(i))
		}
		return nil
	})
	if err == nil && !chosen {
		return asn1.ErrNoChoice
	}
	return err
}

// List reads a SEQUENCE OF (28).
func List[S ~[]E, E any](r *Reader, list *S, size asn1.Size, item func(*E) error) error {
	*list = nil
	err := r.sequence('[', ']', "an array", func(i int) error {
		*list = append(*list, *new(E))
		if err := item(&(*list)[i]); err != nil {
			return asn1.At(err, i)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return size.Check(len(*list))
}

// Records reads a list of objects of any members, from JSON that is known to be
// valid. It gives member each name and value as it is written, aliasing data.
func Records[E any](data []byte, member func(e *E, name, value []byte)) (list []E, err error) {
	r := &Reader{data: data}
	err = List(r, &list, asn1.Size{Max: asn1.Unbounded}, func(e *E) error {
		return r.sequence('{', '}', "an object", func(int) error {
			name, err := r.key()
			first, start := r.peek(), r.pos
			switch {
			case err != nil:
			case first == '"':
				_, err = r.text()
			case first == '{' || first == '[':
				err = r.Raw(new([]byte))
			default:
				r.pos += max(bytes.IndexAny(data[start:], ",} \t\r\n"), 0)
			}
			if err == nil {
				member(e, name, data[start:r.pos])
			}
			return err
		})
	})
	return list, err
}

// Raw returns the next value unread, for an open type whose id may follow it.
func (r *Reader) Raw(raw *[]byte) error {
	var value json.RawMessage
	decoder := json.NewDecoder(bytes.NewReader(r.data[r.pos:]))
	if err := decoder.Decode(&value); err != nil {
		return err
	}
	r.pos += int(decoder.InputOffset())
	*raw = value
	return nil
}

// wholeNumber also matches 2.0, as programs that hold all numbers as floats write it.
var wholeNumber = regexp.MustCompile(`^(-?(?:0|[1-9][0-9]*))(?:\.0+)?$`)

// Int reads an INTEGER (21).
func Int[T asn1.Integer](r *Reader, v *T, lo int64, hi uint64) error {
	r.peek()
	end, plain := r.pos, true
	for ; end < len(r.data); end++ {
		if c := r.data[end]; c < '0' || c > '9' {
			if strings.IndexByte("+-.eE", c) < 0 {
				break
			}
			plain = plain && c == '-' && end == r.pos
		}
	}
	number := r.data[r.pos:end]
	if digits := bytes.TrimPrefix(number, []byte("-")); !plain || len(digits) == 0 || digits[0] == '0' && len(digits) > 1 {
		match := wholeNumber.FindSubmatch(number)
		if match == nil {
			return r.expected("a whole number")
		}
		number = match[1]
	}
	r.pos = end
	if number[0] == '-' {
		if n, err := strconv.ParseInt(string(number), 10, 64); err == nil && n >= lo {
			*v = T(n)
			return nil
		}
	} else if n, err := strconv.ParseUint(string(number), 10, 64); err == nil && n <= hi && (lo < 0 || n >= uint64(lo)) {
		*v = T(n)
		return nil
	}
	return fmt.Errorf("%.30s is outside %d..%d", number, lo, hi)
}

// Bool reads a BOOLEAN (20).
func Bool[T ~bool](r *Reader, v *T) error {
	if *v = T(r.word("true")); !bool(*v) && !r.word("false") {
		return r.expected("true or false")
	}
	return nil
}

// Null reads a NULL (26).
func (r *Reader) Null() error {
	if !r.word("null") {
		return r.expected("null")
	}
	return nil
}

// Enum reads an ENUMERATED (22).
func Enum[T ~uint8](r *Reader, v *T, e *asn1.Enum) error {
	if r.peek() != '"' {
		return r.expected("a name (" + asn1.List(e.Names) + ")")
	}
	name, err := r.text()
	if err != nil {
		return err
	}
	index, err := e.Index(name)
	*v = T(index)
	return err
}

// String reads a character string (38).
func String[T ~string](r *Reader, v *T, alphabet asn1.Alphabet, size asn1.Size) error {
	text, err := r.text()
	if err != nil {
		return err
	}
	*v = T(text)
	return alphabet.Check(string(*v), size)
}

// Octets reads an OCTET STRING (25).
func Octets[T ~[]byte](r *Reader, v *T, size asn1.Size) error {
	text, err := r.text()
	if err != nil {
		return err
	}
	if *v, err = hex.AppendDecode(nil, text); err != nil {
		return fmt.Errorf("%.30q is not pairs of hex digits", text)
	}
	return size.Check(len(*v))
}

// FixedOctets reads an OCTET STRING that fills v.
func (r *Reader) FixedOctets(v []byte) error {
	var octets []byte
	err := Octets(r, &octets, asn1.Size{Min: len(v), Max: len(v)})
	copy(v, octets)
	return err
}

// FixedBits reads a BIT STRING of n bits (24.2), with bit i as 1<<i.
func FixedBits[T asn1.Integer](r *Reader, v *T, n int) error {
	var octets []byte
	if err := Octets(r, &octets, asn1.Size{Max: 8}); err != nil {
		return err
	}
	value, err := unpackBits(octets, n)
	*v = T(value)
	return err
}

// BitString reads a BIT STRING of variable size (24.3). Codecs disagree on
// whether an extensible one has a fixed size, so both forms are read.
func (r *Reader) BitString(value *uint64, length *uint8, size asn1.Size) error {
	if size.Min == size.Max && r.peek() == '"' {
		*length = uint8(size.Min)
		return FixedBits(r, value, size.Min)
	}
	var octets []byte
	err := r.Object([]string{"value", "length"}, 3, func(i int) error {
		if i == 0 {
			return Octets(r, &octets, asn1.Size{Max: 8})
		}
		return Int(r, length, 0, 64)
	})
	if err != nil {
		return err
	}
	if *value, err = unpackBits(octets, int(*length)); err != nil {
		return err
	}
	if size.Extensible {
		*length = max(*length, uint8(size.Min))
	}
	return size.Check(int(*length))
}

func unpackBits(octets []byte, n int) (value uint64, err error) {
	if len(octets) != (n+7)/8 {
		return 0, fmt.Errorf("%d bits take %d hex digits, not %d", n, (n+7)/8*2, 2*len(octets))
	}
	for i, b := range octets {
		value |= uint64(bits.Reverse8(b)) << (8 * i)
	}
	if value>>n != 0 {
		return 0, fmt.Errorf("%X has a bit set beyond its %d bits, which start at the left", octets, n)
	}
	return value, nil
}
