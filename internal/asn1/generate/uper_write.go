package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/asn1/schema"
	"github.com/tilecast/tilecast/internal/asn1/uper"
)

// uperWriter writes one writeUPER method.
type uperWriter struct {
	*generator
	run   []pendingWrite
	width int
}

// pendingWrite is a field of a run: an expression of type uint64.
type pendingWrite struct {
	width int
	bits  string
}

func (g *uperWriter) add(width int, format string, args ...any) {
	if g.width+width > uper.MaxRun {
		g.flush()
	}
	g.run = append(g.run, pendingWrite{width, fmt.Sprintf(format, args...)})
	g.width += width
}

func (g *uperWriter) flag(condition string) {
	if condition == "false" {
		g.add(1, "")
	} else {
		g.add(1, "uper.Bit(%s)", condition)
	}
}

func (g *uperWriter) flush() {
	if len(g.run) == 0 {
		return
	}
	var terms []string
	left := g.width
	for _, field := range g.run {
		if left -= field.width; field.bits != "" {
			terms = append(terms, strings.TrimSuffix(fmt.Sprint(field.bits, "<<", left), "<<0"))
		}
	}
	if terms == nil {
		terms = []string{"0"}
	}
	g.p("w.Bits(%s, %d)", strings.Join(terms, "|\n"), g.width)
	g.run, g.width = nil, 0
}

// line ends the run and writes a line.
func (g *uperWriter) line(format string, args ...any) {
	g.flush()
	g.p(format, args...)
}

func (g *uperWriter) method(t *schema.Type) {
	g.p("\nfunc (v *%s) writeUPER(w *uper.Writer) error {", receiver(t))
	if slices.Contains(g.version1, t.Name) {
		g.p("if w.Version1 {\nreturn v.writeVersion1(w)\n}")
	}
	switch t.Kind {
	case schema.Sequence:
		g.sequence(t)
	case schema.Choice:
		g.choice(t)
	default:
		g.try("", "err := w.Size(%s, len(*v))", size(t))
		g.p("for i := range *v {\ne := &(*v)[i]")
		g.inList = true
		g.value(element(t.Element), t.Element, "")
		g.line("}")
		g.inList = false
	}
	g.line("return nil\n}")
}

// offset is the expression for a number's distance from lo. It wraps below lo,
// so one comparison checks both ends of the range.
func offset(expr string, lo int64) string {
	if lo == 0 {
		return fmt.Sprintf("uint64(%s)", expr)
	}
	return fmt.Sprintf("uint64(int64(%s)%+d)", expr, -lo)
}

func (g *uperWriter) number(expr string, lo, span int64, path string) {
	// The compiler drops the check where the Go type can hold nothing else.
	g.p("if %s > %d {\n%s\n}", offset(expr, lo), span, g.fail(fmt.Sprintf("asn1.RangeError(%s, %d, %d)", expr, lo, lo+span), path))
	g.add(widthOf(span), "%s", offset(expr, lo))
}

func (g *uperWriter) value(expr string, t *schema.Type, path string) {
	if g.flat(t) {
		g.flatValue(expr, t, path)
		return
	}
	g.flush()
	switch {
	case structured(t):
		g.try(path, "err := %s.writeUPER(w)", codec(expr, t))
	case t.Kind == schema.Integer && t.Range.Extensible:
		g.p("if x := %s; x <= %d {\nw.Bits(x, %d)\n} else {\nw.ExtendedInt(int32(%s))\n}", offset(expr, t.Range.Min.Int64()), span(t), widthOf(span(t))+1, expr)
	case t.Kind == schema.Enumerated:
		g.p("w.Index(%s, int(%s))", table(t), expr)
	case t.Kind == schema.BitString:
		g.try(path, "err := w.BitString(%s.Bits, %[1]s.Len, %s)", expr, size(t))
	case t.Kind == schema.OctetString && !t.Range.Fixed():
		g.try(path, "err := w.Octets(%s, %s)", expr, size(t))
	case t.Kind == schema.String:
		g.try(path, "err := w.String(string(%s), asn1.%s, %s)", expr, t.Alphabet, size(t))
	default:
		g.unsupported(t, "UPER")
	}
}

func (g *uperWriter) flatValue(expr string, t *schema.Type, path string) {
	switch t.Kind {
	case schema.Boolean:
		g.flag("bool(" + expr + ")")
	case schema.Integer:
		g.number(expr, t.Range.Min.Int64(), span(t), path)
	case schema.Enumerated:
		g.number(expr, 0, int64(t.Root-1), path)
	case schema.BitString:
		n, _ := t.Range.Sizes()
		g.p("if uint64(%s)>>%d != 0 {\n%s\n}", expr, n, g.fail(fmt.Sprintf("asn1.CheckBits(uint64(%s), %d)", expr, n), path))
		g.add(n, "uper.Reverse(uint64(%s), %d)", expr, n)
	case schema.Choice:
		g.number(expr+".Cause", 0, int64(t.Root-1), path)
		g.add(8, "uint64(%s.SubCause)", expr)
	default:
		for _, f := range t.Fields {
			g.value(member(expr, f), f.Type, join(path, f.Name))
		}
	}
}

// open writes an open type around body.
func (g *uperWriter) open(path string, body func()) {
	g.line("mark := w.Open()")
	body()
	g.flush()
	g.try(path, "err := w.Close(mark)")
}

func (g *uperWriter) sequence(t *schema.Type) {
	groups := additions(t)
	if len(groups) > 0 {
		g.p("extended := %s", anyPresent(t.Fields[t.Root:]))
		g.flag("extended")
	} else if t.Extensible {
		g.flag("false")
	}
	g.fields(t, t.Fields[:t.Root])
	if len(groups) == 0 {
		return
	}
	g.line("if !extended {\nreturn nil\n}")
	g.add(7, "%d", len(groups)-1) // X.691 19.8: a normally small length
	for _, group := range groups {
		g.flag(anyPresent(group))
	}
	for _, group := range groups {
		g.line("if %s {", anyPresent(group))
		if first := group[0]; first.Grouped {
			g.open("", func() { g.fields(t, group) })
		} else {
			g.open(first.Name, func() { g.value(value("v", first), first.Type, first.Name) })
		}
		g.p("}")
	}
}

// fields writes a preamble and the fields that it announces.
func (g *uperWriter) fields(t *schema.Type, fields []schema.Field) {
	for _, f := range flagged(fields) {
		g.flag(present(f))
	}
	for _, f := range fields {
		switch expr := value("v", f); {
		case f.Type.Kind == schema.Open:
			g.line("switch %s {", selector(t))
			for _, held := range f.Type.Fields {
				g.p("case %d:", held.ID)
				g.open(f.Name, func() { g.value(member(expr, held), held.Type, f.Name) })
			}
			g.p("default:")
			g.try(f.Name, "err := w.Octets(%s.Unknown, uper.AnySize)", expr)
			g.p("}")
		case present(f) == "":
			g.value(expr, f.Type, f.Name)
		default:
			g.line("if %s {", present(f))
			g.value(expr, f.Type, f.Name)
			g.line("}")
		}
	}
}

func (g *uperWriter) choice(t *schema.Type) {
	g.chosenIndex(t)
	g.p("w.Index(%s, index)\nswitch index {", table(t))
	for i, f := range t.Fields {
		g.line("case %d:", i)
		if write := func() { g.value(member("v", f), f.Type, f.Name) }; i < t.Root {
			write()
		} else {
			g.open(f.Name, write)
		}
	}
	if t.Extensible {
		g.line("default:\nreturn w.Octets(v.Unknown.Data, uper.AnySize)")
	}
	g.line("}")
}
