package main

import "github.com/tilecast/tilecast/internal/asn1/schema"

// clear writes the statement that empties the value at expr but keeps the
// memory of its lists, so that decoding into a used value need not allocate.
func (g *generator) clear(expr string, t *schema.Type) {
	switch {
	case !hasSlices(t):
		g.p("asn1.Zero(&%s)", expr)
	case t.Kind == schema.SequenceOf || t.Kind == schema.OctetString:
		g.p("%s = %[1]s[:0]", expr)
	default:
		g.p("%s.clear()", codec(expr, t))
	}
}

// detach writes the statements that give the value at expr memory of its own.
func (g *generator) detach(expr string, t *schema.Type) {
	switch {
	case !hasSlices(t):
	case t.Kind == schema.OctetString:
		g.p("%s = asn1.Clone(%[1]s)", expr)
	default:
		g.p("%s.detach()", codec(expr, t))
	}
}

// memoryMethods writes clear and detach for the types that hold lists.
func (g *generator) memoryMethods() {
	for _, t := range g.types {
		if t.Alias != nil || !hasSlices(t) || t.Kind == schema.OctetString {
			continue
		}
		g.p("\nfunc (v *%s) detach() {", receiver(t))
		if t.Kind == schema.SequenceOf {
			g.p("*v = asn1.Clone(*v)")
			if hasSlices(t.Element) {
				g.p("for i := range *v {")
				g.detach("(*v)[i]", t.Element)
				g.p("}")
			}
			g.p("}")
			continue
		}
		for _, f := range t.Fields {
			g.detach(value("v", f), f.Type)
		}
		if t.Kind == schema.Open {
			g.p("v.Unknown = asn1.Clone(v.Unknown)")
		} else if t.Kind == schema.Choice && t.Extensible {
			g.p("v.Unknown.Data = asn1.Clone(v.Unknown.Data)")
		}
		g.p("}\n\nfunc (v *%s) clear() {", receiver(t))
		for _, f := range t.Fields {
			if f.Optional {
				g.p("%s.Present = false", member("v", f))
			}
			g.clear(value("v", f), f.Type)
		}
		switch t.Kind {
		case schema.Open:
			g.p("v.Unknown = nil")
		case schema.Choice:
			g.p("v.Choice = 0")
			if t.Extensible {
				g.p("v.Unknown = %sUnknownAlternative{}", g.qualifier())
			}
		}
		g.p("}")
	}
}
