package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/asn1/schema"
)

// oer writes the canonical OER codec.
func (g *generator) oer() {
	for _, name := range g.roots {
		g.p(`
// AppendOER appends the value's canonical OER encoding to b.
func (v *%[1]s) AppendOER(b []byte) ([]byte, error) {
	w := oer.NewWriter(b)
	if err := v.writeOER(&w); err != nil {
		return b, err
	}
	return w.Finish(), nil
}

// UnmarshalOER replaces v with the value that b starts with, and returns what
// follows it. The octet strings of variable size in v alias b.
func (v *%[1]s) UnmarshalOER(b []byte) (rest []byte, err error) {
	*v = %[1]s{}
	r := oer.NewReader(b)
	err = v.readOER(&r)
	return r.Rest(), err
}`, name)
	}
	for _, t := range g.structures() {
		g.p("\nfunc (v *%s) writeOER(w *oer.Writer) error {", goType(t))
		switch t.Kind {
		case schema.Sequence:
			g.writeOERSequence(t)
		case schema.Choice:
			g.writeOERChoice(t)
		default:
			g.try("", "err := (%s).Check(len(*v))", size(t))
			g.p("w.Uint(uint64(len(*v)), 0)\nfor i := range *v {")
			g.inList = true
			g.writeOER("(*v)[i]", t.Element, "")
			g.inList = false
			g.p("}")
		}
		g.p("return nil\n}\n\nfunc (v *%s) readOER(r *oer.Reader) error {", goType(t))
		switch t.Kind {
		case schema.Sequence:
			g.readOERSequence(t)
		case schema.Choice:
			g.readOERChoice(t)
		default:
			g.p("return oer.List(r, v, %s, func(e *%s) error {\nreturn %s\n})", size(t), goType(t.Element), g.readOERCall(element(t.Element), t.Element))
		}
		g.p("}")
	}
}

// oerOctets is the size of an INTEGER, or 0 if it carries its length (X.696 10).
func oerOctets(t *schema.Type) int {
	if t.Range.Max == nil || t.Range.Extensible {
		return 0
	}
	_, octets := integerType(t)
	return octets
}

// preamble returns the octets of a SEQUENCE's preamble, and the mask of its
// first bit (X.696 16.2).
func preamble(t *schema.Type) (octets int, first uint64) {
	n := len(flagged(t.Fields[:t.Root]))
	if t.Extensible {
		n++
	}
	octets = (n + 7) / 8
	return octets, 1 << (8 * octets) >> 1
}

// bitmap is the expression with a bit for each condition, the last at shift.
func bitmap(conditions []string, shift int) string {
	terms := []string{"0"}
	for i, condition := range conditions {
		if condition != "false" {
			terms = append(terms, fmt.Sprintf("oer.Bit(%s)<<%d", condition, shift+len(conditions)-1-i))
		}
	}
	return strings.TrimPrefix(strings.Join(terms, "|\n"), "0|\n")
}

func (g *generator) writeOERSequence(t *schema.Type) {
	added := t.Fields[t.Root:]
	var conditions []string
	if t.Extensible {
		conditions = append(conditions, anyPresent(added))
	}
	for _, f := range flagged(t.Fields[:t.Root]) {
		conditions = append(conditions, present(f))
	}
	if octets, _ := preamble(t); octets > 0 {
		g.p("w.Uint(%s, %d)", bitmap(conditions, 8*octets-len(conditions)), octets)
	}
	for _, f := range t.Fields[:t.Root] {
		if present(f) != "" {
			g.p("if %s {", present(f))
		}
		g.writeOER(value("v", f), f.Type, f.Name)
		if present(f) != "" {
			g.p("}")
		}
	}
	if len(added) == 0 {
		return
	}
	conditions = nil
	for _, f := range added {
		if conditions = append(conditions, present(f)); f.Grouped {
			g.unsupported(t, "OER, which has no extension groups here")
		}
	}
	g.p("if %s {\nw.Additions(%s, %d)\n}", anyPresent(added), bitmap(conditions, 0), len(added))
	for _, f := range added {
		g.p("if %s {\nmark := w.Open()", present(f))
		g.writeOER(value("v", f), f.Type, f.Name)
		g.p("w.Close(mark)\n}")
	}
}

func (g *generator) writeOERChoice(t *schema.Type) {
	g.chosenIndex(t)
	g.try("", "err := w.Tag(index)")
	g.p("switch index {")
	for i, f := range t.Fields {
		g.p("case %d:", i)
		if i >= t.Root {
			g.p("mark := w.Open()")
		}
		g.writeOER(member("v", f), f.Type, f.Name)
		if i >= t.Root {
			g.p("w.Close(mark)")
		}
	}
	if t.Extensible {
		g.p("default:\nreturn w.Octets(v.Unknown.Data, %s)", anySize)
	}
	g.p("}")
}

func (g *generator) writeOER(expr string, t *schema.Type, path string) {
	switch t.Kind {
	case schema.Null:
	case schema.Integer:
		if lo, hi := bounds(t); hi > math.MaxInt64 {
			g.p("w.Uint(uint64(%s), %d)", expr, oerOctets(t))
		} else {
			g.try(path, "err := w.Int(int64(%s), %d, %d, %d)", expr, oerOctets(t), lo, hi)
		}
	case schema.Enumerated:
		g.try(path, "err := w.Enum(%s, int(%s))", table(t), expr)
	case schema.BitString:
		g.p("w.FixedBits(uint8(%s))", expr)
	case schema.OctetString:
		if t.Range.Fixed() {
			g.p("w.FixedOctets(%s[:])", expr)
		} else {
			g.try(path, "err := w.Octets(%s, %s)", expr, size(t))
		}
	case schema.String:
		g.try(path, "err := w.String(string(%s), %s)", expr, size(t))
	default:
		g.try(path, "err := %s.writeOER(w)", expr)
	}
}

func (g *generator) readOERSequence(t *schema.Type) {
	raw := slices.Contains(g.raw, t.Name)
	if raw {
		g.p("start := r.Rest()")
	}
	octets, first := preamble(t)
	mask := first
	if octets > 0 {
		g.p("has, err := r.Uint(%d)\nif err != nil {\nreturn err\n}", octets)
	}
	if t.Extensible {
		mask >>= 1
	}
	for _, f := range t.Fields[:t.Root] {
		if present(f) == "" {
			g.readOER(f, false)
			continue
		}
		if f.Default != nil {
			g.p("%s = %d", member("v", f), *f.Default)
		}
		g.p("if has&%#x != 0 {", mask)
		g.readOER(f, false)
		g.p("}")
		mask >>= 1
	}
	if added := t.Fields[t.Root:]; t.Extensible {
		name := "added"
		if len(added) == 0 {
			name = "_"
		}
		g.p("if has&%#x != 0 {\n%s, unknown, err := r.Additions(%d)\nif err != nil {\nreturn err\n}", first, name, len(added))
		for i, f := range added {
			g.p("if added&%#x != 0 {", 1<<i)
			g.readOER(f, true)
			g.p("}")
		}
		g.try("", "err := r.Skip(unknown)")
		g.p("}")
	}
	if raw {
		g.p("v.Raw = r.Since(start)")
	}
	g.p("return nil")
}

func (g *generator) readOERChoice(t *schema.Type) {
	g.p("index, err := r.Tag(%s)\nif err != nil {\nreturn err\n}\nswitch index {", table(t))
	for i, f := range t.Fields {
		g.p("case %d:\nv.Choice = %s", i, alternative(t, f))
		g.readOER(f, i >= t.Root)
	}
	if t.Extensible {
		g.p("default:\nv.Choice, v.Unknown.Index = %sUnknown, uint8(index)\nreturn oer.Octets(r, &v.Unknown.Data, %s)", goType(t), anySize)
	}
	g.p("}\nreturn nil")
}

// readOER reads a field, from within an open type if wrapped.
func (g *generator) readOER(f schema.Field, wrapped bool) {
	if f.Recursive {
		g.try(f.Name, "err := r.Descend()")
		g.p("%s = new(%s)", member("v", f), goType(f.Type))
	} else if f.Optional {
		g.p("%s.Present = true", member("v", f))
	}
	if wrapped {
		g.p("after, err := r.Open()\nif err != nil {\n%s\n}", g.fail("err", f.Name))
		defer g.p("r.Close(after)")
	}
	if f.Type.Kind != schema.Null {
		g.try(f.Name, "err := %s", g.readOERCall(value("v", f), f.Type))
	}
}

func (g *generator) readOERCall(expr string, t *schema.Type) string {
	switch n, _ := t.Range.Sizes(); {
	case t.Kind == schema.Integer:
		lo, hi := bounds(t)
		return fmt.Sprintf("oer.Int(r, &%s, %d, %d, %d)", expr, oerOctets(t), lo, hi)
	case t.Kind == schema.Enumerated:
		return fmt.Sprintf("oer.Enum(r, &%s, %s)", expr, table(t))
	case t.Kind == schema.BitString && t.Range.Fixed() && n == 8:
		return fmt.Sprintf("oer.FixedBits(r, &%s)", expr)
	case t.Kind == schema.OctetString && t.Range.Fixed():
		return fmt.Sprintf("r.FixedOctets(%s[:])", expr)
	case t.Kind == schema.OctetString:
		return fmt.Sprintf("oer.Octets(r, &%s, %s)", expr, size(t))
	case t.Alphabet == "UTF8String":
		return fmt.Sprintf("oer.String(r, &%s, %s)", expr, size(t))
	case !structured(t):
		g.unsupported(t, "OER")
	}
	return expr + ".readOER(r)"
}
