package main

import (
	"fmt"
	"math"

	"github.com/tilecast/tilecast/internal/asn1/schema"
)

// jer writes the JER codec.
func (g *generator) jer() {
	for _, t := range g.structures() {
		if t.Package == "" {
			g.exportJER(t)
		}
		g.p("\nfunc (v *%s) writeJER(w *jer.Writer) error {", receiver(t))
		g.writeJERBody(t)
		g.p("return nil\n}\n\nfunc (v *%s) readJER(r *jer.Reader) error {", receiver(t))
		g.readJERBody(t)
		g.p("}")
	}
}

func (g *generator) exportJER(t *schema.Type) {
	g.p(`
// AppendJER appends the value's JER encoding to b.
func (v *%[1]s) AppendJER(b []byte) ([]byte, error) {
	w := jer.NewWriter(b)
	if err := v.writeJER(&w); err != nil {
		return b, err
	}
	return w.Finish(), nil
}

// UnmarshalJER replaces v with the value that b holds in JER.
func (v *%[1]s) UnmarshalJER(b []byte) error { return jer.Decode(b, v.readJER) }

// MarshalJSON returns the value in JER.
func (v %[1]s) MarshalJSON() ([]byte, error) { return v.AppendJER(nil) }

// UnmarshalJSON is UnmarshalJER, but leaves v alone if b is null.
func (v *%[1]s) UnmarshalJSON(b []byte) error { return jer.DecodeUnlessNull(b, v.readJER) }`, goType(t))
}

func (g *generator) writeJERBody(t *schema.Type) {
	switch {
	case t.Name == causeChoice:
		g.try("", "err := %s.Check(int(v.Cause))", table(t))
		g.p("w.Alternative(%s, int(v.Cause))\nw.Uint(uint64(v.SubCause))\nw.End('}')", table(t))
	case t.Kind == schema.SequenceOf:
		g.try("", "err := (%s).Check(len(*v))", size(t))
		g.p("w.Raw(`[`)\nfor i := range *v {")
		g.inList = true
		g.writeJER("(*v)[i]", t.Element, "")
		g.inList = false
		g.p("}\nw.End(']')")
	case t.Kind == schema.Choice:
		g.chosenIndex(t)
		g.p("w.Alternative(%s, index)\nswitch index {", table(t))
		for i, f := range t.Fields {
			g.p("case %d:", i)
			g.writeJER(member("v", f), f.Type, f.Name)
		}
		if t.Extensible {
			g.p("default:\nw.FixedOctets(v.Unknown.Data)")
		}
		g.p("}\nw.End('}')")
	default:
		g.p("w.Raw(`{`)")
		for _, f := range t.Fields {
			g.writeJERField(t, f)
		}
		g.p("w.End('}')")
	}
}

// writeJERField writes a DEFAULT value too: a reader of JSON has no module to
// look it up in.
func (g *generator) writeJERField(t *schema.Type, f schema.Field) {
	if f.Optional {
		g.p("if %s {", present(f))
		defer g.p("}")
	}
	g.p("w.Raw(`%q:`)", f.Name)
	expr := value("v", f)
	if f.Type.Kind != schema.Open {
		g.writeJER(expr, f.Type, f.Name)
		return
	}
	g.p("switch %s {", selector(t))
	for _, held := range f.Type.Fields {
		g.p("case %d:", held.ID)
		g.writeJER(member(expr, held), held.Type, f.Name)
	}
	g.p("default:\nw.FixedOctets(%s.Unknown)\n}", expr)
}

func (g *generator) writeJER(expr string, t *schema.Type, path string) {
	n, _ := t.Range.Sizes()
	switch t.Kind {
	case schema.Boolean:
		g.p("w.Bool(bool(%s))", expr)
	case schema.Null:
		g.p("w.Raw(`null,`)")
	case schema.Integer:
		if lo, hi := bounds(t); hi > math.MaxInt64 {
			g.p("w.Uint(uint64(%s))", expr)
		} else {
			g.try(path, "err := w.Int(int64(%s), %d, %d)", expr, lo, hi)
		}
	case schema.Enumerated:
		g.try(path, "err := w.Enum(%s, int(%s))", table(t), expr)
	case schema.BitString:
		if t.Range.Fixed() {
			g.try(path, "err := w.FixedBits(uint64(%s), %d)", expr, n)
		} else {
			g.try(path, "err := w.BitString(%s.Bits, %[1]s.Len, %s)", expr, size(t))
		}
	case schema.OctetString:
		if t.Range.Fixed() {
			g.p("w.FixedOctets(%s[:])", expr)
		} else {
			g.try(path, "err := w.Octets(%s, %s)", expr, size(t))
		}
	case schema.String:
		g.try(path, "err := w.String(string(%s), asn1.%s, %s)", expr, t.Alphabet, size(t))
	default:
		g.try(path, "err := %s.writeJER(w)", codec(expr, t))
	}
}

func (g *generator) readJERBody(t *schema.Type) {
	switch {
	case t.Name == causeChoice:
		g.p("return r.Choice(%s, func(i int) error {\nv.Cause = CauseCodeType(i)\nreturn jer.Int(r, &v.SubCause, 0, 255)\n})", table(t))
	case t.Kind == schema.SequenceOf:
		g.p("return jer.List(r, v, %s, func(e *%s) error {\nreturn %s\n})", size(t), goType(t.Element), readJER(element(t.Element), t.Element))
	case t.Kind == schema.Choice:
		g.p("*v = %s{}\nreturn r.Choice(%s, func(i int) error {\nswitch i {", receiver(t), table(t))
		for i, f := range t.Fields {
			g.p("case %d:\nv.Choice = %s\nreturn %s", i, alternative(t, f), readJER(member("v", f), f.Type))
		}
		if t.Extensible {
			g.p("}\nv.Choice, v.Unknown.Index = %sUnknown, uint8(i)\nreturn jer.Octets(r, &v.Unknown.Data, %s)\n})", goType(t), anySize)
		} else {
			g.p("}\nreturn nil\n})")
		}
	default:
		g.readJERSequence(t)
	}
}

func (g *generator) readJERSequence(t *schema.Type) {
	g.p("*v = %s{}", receiver(t))
	var names []string
	var required uint64
	for i, f := range t.Fields {
		names = append(names, f.Name)
		if f.Default != nil {
			g.p("%s = %d", member("v", f), *f.Default)
		} else if !f.Optional {
			required |= 1 << i
		}
	}
	last := t.Fields[len(t.Fields)-1]
	result := "return"
	if last.Type.Kind == schema.Open {
		result = "var open []byte\nerr :="
	}
	g.p("%s r.Object(%#v, %#x, func(i int) error {\nswitch i {", result, names, required)
	for i, f := range t.Fields {
		g.p("case %d:", i)
		if f.Recursive {
			g.p("%s = new(%s)", member("v", f), goType(f.Type))
		} else if f.Optional {
			g.p("%s.Present = true", member("v", f))
		}
		g.p("return %s", readJER(value("v", f), f.Type))
	}
	g.p("}\nreturn nil\n})")
	if last.Type.Kind != schema.Open {
		return
	}
	expr := member("v", last)
	g.p("if err != nil {\nreturn err\n}\nerr = jer.Decode(open, func(r *jer.Reader) error {\nswitch %s {", selector(t))
	for _, held := range last.Type.Fields {
		g.p("case %d:\nreturn %s", held.ID, readJER(member(expr, held), held.Type))
	}
	g.p("}\nreturn jer.Octets(r, &%s.Unknown, %s)\n})", expr, anySize)
	g.p("if err != nil {\n%s\n}\nreturn nil", g.fail("err", last.Name))
}

// readJER returns the call that reads the value at expr.
func readJER(expr string, t *schema.Type) string {
	n, _ := t.Range.Sizes()
	switch t.Kind {
	case schema.Boolean:
		return fmt.Sprintf("jer.Bool(r, &%s)", expr)
	case schema.Null:
		return "r.Null()"
	case schema.Integer:
		lo, hi := bounds(t)
		return fmt.Sprintf("jer.Int(r, &%s, %d, %d)", expr, lo, hi)
	case schema.Enumerated:
		return fmt.Sprintf("jer.Enum(r, &%s, %s)", expr, table(t))
	case schema.BitString:
		if t.Range.Fixed() {
			return fmt.Sprintf("jer.FixedBits(r, &%s, %d)", expr, n)
		}
		return fmt.Sprintf("r.BitString(&%s.Bits, &%[1]s.Len, %s)", expr, size(t))
	case schema.OctetString:
		if t.Range.Fixed() {
			return fmt.Sprintf("r.FixedOctets(%s[:])", expr)
		}
		return fmt.Sprintf("jer.Octets(r, &%s, %s)", expr, size(t))
	case schema.String:
		return fmt.Sprintf("jer.String(r, &%s, asn1.%s, %s)", expr, t.Alphabet, size(t))
	case schema.Open:
		return "r.Raw(&open)"
	}
	return codec(expr, t) + ".readJER(r)"
}
