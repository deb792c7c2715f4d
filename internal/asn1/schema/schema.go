// Package schema parses the part of ASN.1 (ITU-T X.680) that the ITS modules
// use, with automatic tags. It keeps only what bears on an encoding, so inner
// constraints such as WITH COMPONENTS are passed over.
package schema

import (
	"math"
	"math/big"
	"strings"
)

// Kind is a built-in type.
type Kind uint8

// The kinds of type.
const (
	Boolean Kind = iota
	Null
	Integer
	Enumerated
	BitString
	OctetString
	String
	Sequence
	SequenceOf
	Choice
	// Open is a value whose type the field before it selects.
	Open
)

// Type is a type with its references resolved and its constraints applied.
type Type struct {
	Kind Kind
	// Name is the type reference; empty for a simple type written in place. A
	// structured type written in place is named after its parent and field.
	Name string
	// Package is left to the generator: the Go package that declares the type,
	// if that is not the one being written.
	Package string
	// Alias is set if the type is only another name for that one.
	Alias *Type
	// Range bounds an Integer's value, or else the size.
	Range Range
	// Numbers are the named numbers, enumeration items or named bits.
	Numbers []Number
	// Alphabet is the name of a String's type.
	Alphabet string
	// Fields are components, alternatives, or the types that an Open may hold.
	Fields []Field
	// Extensible is set by an extension marker among Fields or Numbers.
	Extensible bool
	// Root is how many Fields or Numbers stand before the marker.
	Root int
	// Element is the type that a SequenceOf repeats.
	Element *Type
}

// Range is the span of a constraint's root. A nil bound is none.
type Range struct {
	Min, Max   *big.Int
	Extensible bool
}

// Fixed reports whether the range allows just one value.
func (r Range) Fixed() bool {
	return r.Min != nil && r.Max != nil && r.Min.Cmp(r.Max) == 0 && !r.Extensible
}

// Sizes returns the bounds of a size.
func (r Range) Sizes() (lo, hi int) {
	hi = math.MaxInt32
	if r.Min != nil {
		lo = int(r.Min.Int64())
	}
	if r.Max != nil {
		hi = int(r.Max.Int64())
	}
	return lo, hi
}

// Number is an identifier with a value.
type Number struct {
	Name  string
	Value int64
}

// Field is a component or alternative.
type Field struct {
	Name     string
	Type     *Type
	Optional bool
	Default  *int64
	// Addition numbers a Sequence's extension additions from 1. The fields of
	// a group in double brackets share a number, and are Grouped.
	Addition int
	Grouped  bool
	// ID selects this field of an Open.
	ID int64
	// Recursive is set if Type contains this very field.
	Recursive bool
}

// Exported turns an ASN.1 identifier into an exported Go one.
func Exported(name string) string {
	var joined strings.Builder
	for part := range strings.SplitSeq(name, "-") {
		joined.WriteString(strings.ToUpper(part[:1]) + part[1:])
	}
	return joined.String()
}
