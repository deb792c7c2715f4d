// Package asn1 holds what the generated UPER, OER and JER codecs share: errors
// that carry a field's path, and the checks of ranges and alphabets.
package asn1

import (
	"errors"
	"fmt"
	"strconv"
	"unicode/utf8"
)

var (
	// ErrTruncated means that the data ends before the value does.
	ErrTruncated = errors.New("the data ends too soon")
	// ErrNoChoice means that a CHOICE has no valid alternative selected.
	ErrNoChoice = errors.New("no alternative is chosen")
)

// Error is a fault in one field of a value.
type Error struct {
	// Path names the field as JER does: "denm.location.detectionZonesToEventPosition[0]".
	Path string
	// Err is what is wrong with it.
	Err error
}

func (e *Error) Error() string { return e.Path + ": " + e.Err.Error() }

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// In puts field before the path of err. Paths are built as an error travels
// up, so that success costs nothing.
func In(err error, field string) error {
	var inner *Error
	if !errors.As(err, &inner) {
		return &Error{field, err}
	}
	if inner.Path[0] != '[' {
		field += "."
	}
	return &Error{field + inner.Path, inner.Err}
}

// At puts a list index before the path of err.
func At(err error, index int) error { return In(err, "["+strconv.Itoa(index)+"]") }

// Integer is any type that an INTEGER is generated as.
type Integer interface {
	~int8 | ~int16 | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

// RangeError reports a number outside its range.
func RangeError[T Integer](value T, lo, hi int64) error {
	return fmt.Errorf("%d is outside %d..%d", value, lo, hi)
}

// Unbounded is the upper bound of a size that has none.
const Unbounded = 1<<31 - 1

// Size is a SIZE constraint.
type Size struct {
	Min, Max   int
	Extensible bool
}

// InRoot reports whether n needs no extension.
func (s Size) InRoot(n int) bool { return n >= s.Min && n <= s.Max }

// Check refuses a size that the constraint does not allow.
func (s Size) Check(n int) error {
	if s.Extensible || s.InRoot(n) {
		return nil
	}
	return s.refuse(n)
}

func (s Size) refuse(n int) error {
	switch s.Max {
	case s.Min:
		return fmt.Errorf("size %d is not %d", n, s.Min)
	case Unbounded:
		return fmt.Errorf("size %d is below %d", n, s.Min)
	}
	return fmt.Errorf("size %d is outside %d..%d", n, s.Min, s.Max)
}

// CheckBits refuses a BIT STRING of n bits that has a later bit set.
func CheckBits(bits uint64, n int) error {
	if n > 64 {
		return fmt.Errorf("size %d is above 64 bits", n)
	}
	if bits>>n != 0 {
		return fmt.Errorf("%#x has a bit set beyond its %d bits", bits, n)
	}
	return nil
}

// Alphabet is the character set of a string type.
type Alphabet uint8

// The string types.
const (
	UTF8String Alphabet = iota
	IA5String
	NumericString
)

// Check refuses text with a foreign character, or too many or few characters.
func (a Alphabet) Check(text string, size Size) error {
	if !utf8.ValidString(text) {
		return errors.New("the text is not UTF-8")
	}
	n := 0
	for _, c := range text {
		n++
		if a == IA5String && c > 127 {
			return fmt.Errorf("%q is not an ASCII character", c)
		}
		if a == NumericString && c != ' ' && (c < '0' || c > '9') {
			return fmt.Errorf("%q is neither a digit nor a space", c)
		}
	}
	return size.Check(n)
}

// Enum describes an ENUMERATED type, or the alternatives of a CHOICE.
type Enum struct {
	Names      []string
	Root       int // how many of Names stand before the extension marker
	Extensible bool
}

// unknownPrefix and an index name an addition from a later version of a module.
const unknownPrefix = "unknownExtension"

// Check refuses an index that has no name and cannot be an extension.
func (e *Enum) Check(index int) error {
	if index >= len(e.Names) && !e.Extensible || index > 255 {
		return RangeError(int64(index), 0, int64(len(e.Names)-1))
	}
	return nil
}

// Name returns the identifier at index.
func (e *Enum) Name(index int) string {
	switch {
	case index < len(e.Names):
		return e.Names[index]
	case e.Extensible:
		return unknownPrefix + strconv.Itoa(index)
	}
	return strconv.Itoa(index)
}

// Index is the reverse of Name.
func (e *Enum) Index(name []byte) (int, error) {
	for i, known := range e.Names {
		if known == string(name) {
			return i, nil
		}
	}
	if e.Extensible && len(name) > len(unknownPrefix) && string(name[:len(unknownPrefix)]) == unknownPrefix {
		if i, err := strconv.ParseUint(string(name[len(unknownPrefix):]), 10, 8); err == nil && int(i) >= len(e.Names) {
			return int(i), nil
		}
	}
	return 0, fmt.Errorf("%.60q is not one of %s", name, List(e.Names))
}

// List joins names for an error message, leaving out the middle of a long list.
func List(names []string) string {
	text := ""
	for i, name := range names {
		switch {
		case i == 0:
			text = name
		case i < 20 || i == len(names)-1:
			text += ", " + name
		case i == 20:
			text += ", …"
		}
	}
	return text
}

// Zero clears a value of any type.
func Zero[T any](v *T) {
	var zero T
	*v = zero
}

// Resize returns a list of n elements, in the memory of list if they fit.
func Resize[S ~[]E, E any](list S, n int) S {
	if n <= cap(list) {
		return list[:n]
	}
	return make(S, n)
}

// Clone copies a list, and keeps no memory for an empty one.
func Clone[S ~[]E, E any](list S) S { return append(S(nil), list...) }
