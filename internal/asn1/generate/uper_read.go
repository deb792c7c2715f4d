package main

import (
	"fmt"
	"slices"

	"github.com/tilecast/tilecast/internal/asn1/schema"
	"github.com/tilecast/tilecast/internal/asn1/uper"
)

// uperReader writes one readUPER method.
type uperReader struct {
	*generator
	run   []pendingRead
	width int
}

// pendingRead is a field of a run. use gets the expression for its bits.
type pendingRead struct {
	width int
	path  string
	use   func(bits string)
}

func (g *uperReader) add(width int, path string, use func(bits string)) {
	if g.width+width > uper.MaxRun {
		g.flush()
	}
	g.run = append(g.run, pendingRead{width, path, use})
	g.width += width
}

func (g *uperReader) flush() {
	run, left := g.run, g.width
	if g.run, g.width = nil, 0; len(run) == 0 {
		return
	}
	path := ""
	if len(run) == 1 {
		path = run[0].path
	}
	g.p("if x = r.Bits(%d); r.Short() {\n%s\n}", left, g.fail("asn1.ErrTruncated", path))
	for i, field := range run {
		bits := "x"
		if left -= field.width; left > 0 {
			bits += fmt.Sprint(">>", left)
		}
		if i > 0 {
			bits += fmt.Sprintf("&%#x", uint64(1)<<field.width-1)
		}
		field.use(bits)
	}
}

// line ends the run and writes a line.
func (g *uperReader) line(format string, args ...any) {
	g.flush()
	g.p(format, args...)
}

func (g *uperReader) method(t *schema.Type) {
	g.p("\nfunc (v *%s) readUPER(r *uper.Reader) (err error) {", receiver(t))
	if slices.Contains(g.version1, t.Name) {
		g.p("if r.Version1 {\nreturn v.readVersion1(r)\n}")
	}
	g.p("var x uint64\n_ = x")
	switch t.Kind {
	case schema.Sequence:
		g.sequence(t)
	case schema.Choice:
		g.choice(t)
	default:
		g.p("n, err := r.Size(%s, %d)\nif err != nil {\nreturn err\n}", size(t), leastBits(t.Element))
		g.p("list := asn1.Resize(*v, n)\n*v = list\nfor i := range list {\ne := &list[i]")
		g.inList = true
		g.value(element(t.Element), t.Element, "")
		g.line("}")
		g.inList = false
	}
	g.line("return nil\n}")
}

// element is the expression for the list element that e points to.
func element(t *schema.Type) string {
	if structured(t) {
		return "e"
	}
	return "(*e)"
}

// number adds a constrained whole number to the run.
func (g *uperReader) number(expr, goType string, lo, span int64, path string) {
	g.add(widthOf(span), path, func(bits string) { g.assign(expr, goType, lo, span, path, bits) })
}

func (g *uperReader) assign(expr, goType string, lo, span int64, path, bits string) {
	number := bits
	if lo != 0 {
		number = fmt.Sprintf("int64(%s)%+d", bits, lo)
	}
	if span&(span+1) != 0 {
		g.p("if %s > %d {\n%s\n}", bits, span, g.fail(fmt.Sprintf("asn1.RangeError(%s, %d, %d)", number, lo, lo+span), path))
	}
	g.p("%s = %s(%s)", expr, goType, number)
}

func (g *uperReader) value(expr string, t *schema.Type, path string) {
	if g.flat(t) {
		g.flatValue(expr, t, path)
		return
	}
	g.flush()
	// read writes a call whose result is converted to the field's type.
	read := func(format string, args ...any) {
		g.p("if value, err := %s; err == nil {\n%s = %s(value)\n} else {\n%s\n}", fmt.Sprintf(format, args...), expr, goType(t), g.fail("err", path))
	}
	switch {
	case structured(t):
		g.try(path, "err = %s.readUPER(r)", codec(expr, t))
	case t.Kind == schema.Integer && t.Range.Extensible:
		// The root is read in line, and the rare extension by a call.
		width := widthOf(span(t)) + 1
		g.p("if x = r.Bits(%d); x <= %d && !r.Short() {\n%s = %s(int64(x)%+d)\n} else {\nr.Unread(%[1]d)", width, span(t), expr, goType(t), t.Range.Min)
		read("r.ExtensibleInt(%d, %d)", t.Range.Min, t.Range.Max)
		g.p("}")
	case t.Kind == schema.Enumerated:
		read("r.Index(%s)", table(t))
	case t.Kind == schema.BitString:
		g.try(path, "%s.Bits, %[1]s.Len, err = r.BitString(%s)", expr, size(t))
	case t.Kind == schema.OctetString && !t.Range.Fixed():
		read("r.Octets(%s, %s)", expr, size(t))
	case t.Kind == schema.String:
		read("r.String(string(%s), asn1.%s, %s)", expr, t.Alphabet, size(t))
	default:
		g.unsupported(t, "UPER")
	}
}

func (g *uperReader) flatValue(expr string, t *schema.Type, path string) {
	switch t.Kind {
	case schema.Boolean:
		g.add(1, path, func(bits string) { g.p("%s = %s != 0", expr, bits) })
	case schema.Integer:
		g.number(expr, goType(t), t.Range.Min.Int64(), span(t), path)
	case schema.Enumerated:
		g.number(expr, goType(t), 0, int64(t.Root-1), path)
	case schema.BitString:
		n, _ := t.Range.Sizes()
		g.add(n, path, func(bits string) { g.p("%s = %s(uper.Reverse(%s, %d))", expr, goType(t), bits, n) })
	case schema.Choice:
		g.number(expr+".Cause", "CauseCodeType", 0, int64(t.Root-1), path)
		g.number(expr+".SubCause", "SubCauseCodeType", 0, 255, path)
	default:
		for _, f := range t.Fields {
			g.value(member(expr, f), f.Type, join(path, f.Name))
		}
	}
}

// open reads an open type around body.
func (g *uperReader) open(path string, body func()) {
	g.line("outer, err := r.Open()\nif err != nil {\n%s\n}", g.fail("err", path))
	body()
	g.line("r.Close(outer)")
}

func (g *uperReader) sequence(t *schema.Type) {
	if t.Extensible {
		g.add(1, "", func(bits string) { g.p("extended := %s != 0", bits) })
	}
	g.fields(t, t.Fields[:t.Root])
	groups := additions(t)
	if len(groups) == 0 {
		if t.Extensible {
			g.line("if extended {\nreturn r.SkipAdditions()\n}")
		}
		return
	}
	g.line("var added uint64\nvar unknown int\nif extended {")
	g.try("", "added, unknown, err = r.Additions(%d)", len(groups))
	g.p("}")
	for i, group := range groups {
		g.p("if added&%#x != 0 {", 1<<i)
		if first := group[0]; first.Grouped {
			g.open("", func() { g.fields(t, group) })
		} else {
			g.p("%s.Present = true", member("v", first))
			g.open(first.Name, func() { g.value(value("v", first), first.Type, first.Name) })
		}
		g.p("} else if %s {", anyPresent(group))
		for _, f := range group {
			g.absent(f)
		}
		g.p("}")
	}
	g.p("if unknown > 0 {\nreturn r.Skip(unknown)\n}")
}

func (g *uperReader) absent(f schema.Field) {
	g.p("%s.Present = false", member("v", f))
	g.clear(value("v", f), f.Type)
}

// fields reads a preamble and the fields that it announces.
func (g *uperReader) fields(t *schema.Type, fields []schema.Field) {
	left := len(flagged(fields))
	if left > 0 {
		g.add(left, "", func(bits string) { g.p("has := %s", bits) })
	}
	for _, f := range fields {
		if f.Type.Kind == schema.Open {
			g.openField(t, f)
			continue
		}
		if present(f) == "" {
			g.value(member("v", f), f.Type, f.Name)
			continue
		}
		left--
		g.line("if has&%#x != 0 {", 1<<left)
		if f.Optional {
			g.p("%s.Present = true", member("v", f))
		}
		g.value(value("v", f), f.Type, f.Name)
		if f.Optional {
			g.line("} else if %s {", present(f))
			g.absent(f)
		} else {
			g.line("} else {\n%s = %d", member("v", f), *f.Default)
		}
		g.p("}")
	}
}

func (g *uperReader) openField(t *schema.Type, f schema.Field) {
	expr := member("v", f)
	g.line("%s.clear()\nswitch %s {", expr, selector(t))
	for _, held := range f.Type.Fields {
		g.p("case %d:", held.ID)
		g.open(f.Name, func() { g.value(member(expr, held), held.Type, f.Name) })
	}
	g.p("default:")
	g.try(f.Name, "%s.Unknown, err = r.Octets(nil, uper.AnySize)", expr)
	g.p("}")
}

func (g *uperReader) choice(t *schema.Type) {
	g.p("index, err := r.Index(%s)\nif err != nil {\nreturn err\n}", table(t))
	g.p("if int(v.Choice) != index+1 || index >= %d {", len(t.Fields))
	if hasSlices(t) {
		g.p("v.clear()")
	} else {
		g.p("asn1.Zero(v)")
	}
	g.p("}\nswitch index {")
	for i, f := range t.Fields {
		g.line("case %d:\nv.Choice = %s", i, alternative(t, f))
		if read := func() { g.value(member("v", f), f.Type, f.Name) }; i < t.Root {
			read()
		} else {
			g.open(f.Name, read)
		}
	}
	if t.Extensible {
		g.line("default:\nv.Choice, v.Unknown.Index = %sUnknown, uint8(index)", goType(t))
		g.p("v.Unknown.Data, err = r.Octets(nil, uper.AnySize)\nreturn err")
	}
	g.line("}")
}
