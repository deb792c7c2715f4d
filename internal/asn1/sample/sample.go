// Package sample draws random values of ASN.1 types as JER, for tests. It works
// from the modules and shares no code with the generated codecs.
package sample

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/asn1/schema"
)

// Source draws values.
type Source struct {
	*rand.Rand
	// Extensions allows additions, and values outside an extensible root.
	Extensions bool
	// Fixed gives the JER of the fields of these names; "" leaves an optional one out.
	Fixed map[string]string
	// Drawn collects every "Type.field" that has had a value.
	Drawn map[string]bool
}

// New returns a source that draws the same for the same seed.
func New(seed uint64) *Source {
	return &Source{Rand: rand.New(rand.NewPCG(seed, 0)), Fixed: map[string]string{}, Drawn: map[string]bool{}}
}

// Fields lists every "Type.field" that a value of t can hold.
func Fields(t *schema.Type) []string {
	var names []string
	if t.Element != nil {
		names = Fields(t.Element)
	}
	for _, f := range t.Fields {
		names = append(append(names, t.Name+"."+f.Name), Fields(f.Type)...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// JER returns a value of t, with no white space and its fields in order.
func (s *Source) JER(t *schema.Type) string {
	switch t.Kind {
	case schema.Boolean:
		return fmt.Sprint(s.IntN(2) == 0)
	case schema.Integer:
		lo, hi := t.Range.Min.Int64(), t.Range.Max.Int64()
		if s.beyond(t.Range.Extensible) {
			return fmt.Sprint([]int64{lo - 1, hi + 1, 8388607, 8388608, -129}[s.IntN(5)])
		}
		return fmt.Sprint([]int64{lo, hi, lo + s.Int64N(hi-lo+1), lo + s.Int64N(hi-lo+1)}[s.IntN(4)])
	case schema.Enumerated:
		return fmt.Sprintf("%q", t.Numbers[s.index(t, len(t.Numbers))].Name)
	case schema.BitString:
		return s.bits(t)
	case schema.OctetString:
		return `"` + s.repeat(s.size(t), "", func() string { return fmt.Sprintf("%02X", s.IntN(256)) }) + `"`
	case schema.String:
		letters := map[string][]string{
			"NumericString": {" ", "0", "4", "9"}, "IA5String": {"A", "z", "~", `\"`, `\\`, `\u0009`}, "UTF8String": {"a", "ñ", "€", `\"`},
		}[t.Alphabet]
		return `"` + s.repeat(s.size(t), "", func() string { return letters[s.IntN(len(letters))] }) + `"`
	case schema.SequenceOf:
		return "[" + s.repeat(s.size(t), ",", func() string { return s.JER(t.Element) }) + "]"
	case schema.Choice:
		return "{" + s.member(t, t.Fields[s.index(t, len(t.Fields))]) + "}"
	}
	return s.sequence(t)
}

func (s *Source) beyond(extensible bool) bool { return extensible && s.Extensions && s.IntN(12) == 0 }

func (s *Source) index(t *schema.Type, all int) int {
	if s.Extensions {
		return s.IntN(all)
	}
	return s.IntN(t.Root)
}

// size favours short lists, or nested ones would outgrow any packet.
func (s *Source) size(t *schema.Type) int {
	lo, hi := t.Range.Sizes()
	large := t.Element != nil && nests(t.Element)
	switch {
	case !large && s.beyond(t.Range.Extensible):
		return hi + 1
	case !large && s.IntN(10) == 0:
		return hi
	}
	return min(lo+s.IntN(3), hi)
}

// nests reports whether a value of t can hold a list.
func nests(t *schema.Type) bool {
	return t.Element != nil || slices.ContainsFunc(t.Fields, func(f schema.Field) bool { return nests(f.Type) })
}

func (s *Source) repeat(n int, separator string, item func() string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = item()
	}
	return strings.Join(items, separator)
}

func (s *Source) bits(t *schema.Type) string {
	n := s.size(t)
	value := s.Uint64N(1 << n)
	if lo, _ := t.Range.Sizes(); n > lo || !t.Range.Fixed() && !t.Range.Extensible {
		value |= 1 // other codecs may drop trailing zeros (X.691 16.3)
	}
	octets := (n + 7) / 8
	text := fmt.Sprintf(`"%0*X"`, 2*octets, value<<(8*octets-n))
	if t.Range.Fixed() {
		return text
	}
	return fmt.Sprintf(`{"value":%s,"length":%d}`, text, n)
}

func (s *Source) member(t *schema.Type, f schema.Field) string {
	s.Drawn[t.Name+"."+f.Name] = true
	value, ok := s.Fixed[f.Name]
	if !ok {
		value = s.JER(f.Type)
	}
	return fmt.Sprintf("%q:%s", f.Name, value)
}

func (s *Source) sequence(t *schema.Type) string {
	if open := t.Fields[len(t.Fields)-1]; open.Type.Kind == schema.Open {
		if len(open.Type.Fields) == 0 {
			s.Drawn[t.Name+"."+open.Name] = true
			return fmt.Sprintf(`{%s,%q:"%04X"}`, s.member(t, t.Fields[0]), open.Name, s.IntN(1<<16))
		}
		held := open.Type.Fields[s.IntN(len(open.Type.Fields))]
		for _, name := range []string{t.Name + "." + t.Fields[0].Name, t.Name + "." + open.Name, open.Type.Name + "." + held.Name} {
			s.Drawn[name] = true
		}
		return fmt.Sprintf("{%q:%d,%q:%s}", t.Fields[0].Name, held.ID, open.Name, s.JER(held.Type))
	}
	var members []string
	for _, f := range t.Fields {
		fixed, isFixed := s.Fixed[f.Name]
		switch {
		case isFixed && fixed == "", f.Addition > 0 && !s.Extensions, f.Optional && !isFixed && s.IntN(3) == 0:
		case f.Default != nil && f.Type.Kind == schema.Integer && s.IntN(3) == 0:
			members = append(members, fmt.Sprintf("%q:%d", f.Name, *f.Default))
		default:
			members = append(members, s.member(t, f))
		}
	}
	return "{" + strings.Join(members, ",") + "}"
}
