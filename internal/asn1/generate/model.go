package main

import (
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/asn1/schema"
)

// causeChoice has 129 alternatives of one octet each. It becomes two numbers,
// which is what it was in release 1 and still is on the wire.
const causeChoice = "CauseCodeChoice"

// resolve follows aliases.
func resolve(t *schema.Type) *schema.Type {
	for t.Alias != nil {
		t = t.Alias
	}
	return t
}

func structured(t *schema.Type) bool {
	return t.Kind == schema.Sequence || t.Kind == schema.SequenceOf || t.Kind == schema.Choice
}

// structures returns the types that have codec methods.
func (g *generator) structures() []*schema.Type {
	return slices.DeleteFunc(slices.Clone(g.types), func(t *schema.Type) bool { return t.Alias != nil || !structured(t) })
}

// goType names t in Go.
func goType(t *schema.Type) string {
	if t.Name != "" {
		return join(t.Package, schema.Exported(t.Name))
	}
	return underlying(t)
}

// receiver names the type that has t's codec methods. Those of another package's
// type are not exported, so this package repeats them on a type of its own with
// the same fields.
func receiver(t *schema.Type) string {
	if t = resolve(t); t.Package != "" {
		return t.Package + schema.Exported(t.Name)
	}
	return goType(t)
}

// codec is the expression on which to call a codec method for the value at expr.
func codec(expr string, t *schema.Type) string {
	switch {
	case resolve(t).Package == "":
		return expr
	case expr == "e": // a pointer already: see element
		return fmt.Sprintf("(*%s)(e)", receiver(t))
	}
	return fmt.Sprintf("(*%s)(&%s)", receiver(t), expr)
}

// underlying is the Go type of anything but a SEQUENCE or CHOICE.
func underlying(t *schema.Type) string {
	_, size := t.Range.Sizes()
	switch t.Kind {
	case schema.Boolean:
		return "bool"
	case schema.Null:
		return "struct{}"
	case schema.Integer:
		name, _ := integerType(t)
		return name
	case schema.Enumerated:
		return "uint8"
	case schema.BitString:
		if !t.Range.Fixed() {
			return "BitString"
		}
		width := 8
		for width < size {
			width *= 2
		}
		return fmt.Sprint("uint", width)
	case schema.OctetString:
		if t.Range.Fixed() {
			return fmt.Sprintf("[%d]byte", size)
		}
		return "[]byte"
	case schema.String:
		return "string"
	}
	return "[]" + goType(t.Element)
}

// bounds returns the values that an INTEGER may take in Go.
func bounds(t *schema.Type) (lo int64, hi uint64) {
	switch r := t.Range; {
	case r.Extensible:
		return math.MinInt32, math.MaxInt32
	case r.Min == nil:
		return math.MinInt64, math.MaxInt64
	case r.Max == nil:
		return r.Min.Int64(), math.MaxUint64
	default:
		return r.Min.Int64(), r.Max.Uint64()
	}
}

// integerType returns the smallest Go type for an INTEGER, and its bytes.
func integerType(t *schema.Type) (name string, octets int) {
	lo, hi := bounds(t)
	for width := 8; ; width *= 2 {
		if lo >= 0 && hi <= math.MaxUint64>>(64-width) {
			return fmt.Sprint("uint", width), width / 8
		}
		if lo < 0 && lo >= -1<<(width-1) && hi < 1<<(width-1) {
			return fmt.Sprint("int", width), width / 8
		}
	}
}

func span(t *schema.Type) int64 { return new(big.Int).Sub(t.Range.Max, t.Range.Min).Int64() }

// size is t's size constraint as a Go expression.
func size(t *schema.Type) string {
	lo, hi := t.Range.Sizes()
	text := fmt.Sprintf("asn1.Size{Min: %d, Max: %d", lo, hi)
	if hi == math.MaxInt32 {
		text = fmt.Sprintf("asn1.Size{Min: %d, Max: asn1.Unbounded", lo)
	}
	if t.Range.Extensible {
		text += ", Extensible: true"
	}
	return text + "}"
}

const anySize = "asn1.Size{Max: asn1.Unbounded}"

// table names the asn1.Enum of an ENUMERATED or CHOICE.
func table(t *schema.Type) string { return "names" + schema.Exported(resolve(t).Name) }

// member is the expression for a field of the struct at expr.
func member(expr string, f schema.Field) string { return expr + "." + schema.Exported(f.Name) }

// value is the expression for a field's value.
func value(expr string, f schema.Field) string {
	if f.Optional && !f.Recursive {
		return member(expr, f) + ".Value"
	}
	return member(expr, f)
}

// present is the condition under which a field is encoded; empty for always.
func present(f schema.Field) string {
	switch {
	case f.Recursive:
		return member("v", f) + " != nil"
	case f.Optional:
		return member("v", f) + ".Present"
	case f.Default != nil:
		return fmt.Sprintf("%s != %d", member("v", f), *f.Default)
	}
	return ""
}

// anyPresent is the condition under which one of fields is encoded.
func anyPresent(fields []schema.Field) string {
	var conditions []string
	for _, f := range fields {
		conditions = append(conditions, present(f))
	}
	if len(conditions) == 0 {
		return "false"
	}
	return strings.Join(conditions, " || ")
}

// flagged returns the fields that have a bit in the preamble.
func flagged(fields []schema.Field) []schema.Field {
	return slices.DeleteFunc(slices.Clone(fields), func(f schema.Field) bool { return present(f) == "" })
}

// additions returns the fields of each extension addition of a SEQUENCE.
func additions(t *schema.Type) (groups [][]schema.Field) {
	for _, f := range t.Fields[t.Root:] {
		if f.Addition > len(groups) {
			groups = append(groups, nil)
		}
		groups[f.Addition-1] = append(groups[f.Addition-1], f)
	}
	return groups
}

// alternative names the constant that selects a field of a CHOICE.
func alternative(t *schema.Type, f schema.Field) string { return goType(t) + schema.Exported(f.Name) }

// selector is the expression for the field that selects the type of an open one.
func selector(t *schema.Type) string { return member("v", t.Fields[0]) }

// hasSlices reports whether a value of t refers to memory outside itself.
func hasSlices(t *schema.Type) bool {
	switch t.Kind {
	case schema.SequenceOf, schema.Open:
		return true
	case schema.OctetString:
		return !t.Range.Fixed()
	}
	return t.Kind == schema.Choice && t.Extensible ||
		slices.ContainsFunc(t.Fields, func(f schema.Field) bool { return f.Recursive || hasSlices(f.Type) })
}

func join(path, name string) string { return strings.TrimPrefix(path+"."+name, ".") }

// chosenIndex writes the statements that set index to a CHOICE's alternative.
func (g *generator) chosenIndex(t *schema.Type) {
	g.p("index := int(v.Choice) - 1")
	if t.Extensible {
		g.p("if v.Choice == %sUnknown && int(v.Unknown.Index) >= %d {\nindex = int(v.Unknown.Index)\n} else ", goType(t), len(t.Fields))
		g.out.Truncate(g.out.Len() - 1)
	}
	g.p("if index < 0 || index >= %d {\nreturn asn1.ErrNoChoice\n}", len(t.Fields))
}
