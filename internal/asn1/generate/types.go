package main

import (
	"fmt"
	"slices"

	"github.com/tilecast/tilecast/internal/asn1/schema"
)

// declarations writes the Go types and their constants.
func (g *generator) declarations() {
	for _, t := range g.types {
		name := goType(t)
		switch {
		case t.Package != "":
			g.imported(t)
		case t.Alias != nil:
			g.p("\n// %s is another name for [%s].\ntype %[1]s = %[2]s", name, goType(t.Alias))
		case t.Name == causeChoice:
			g.p("\n// %s is a CHOICE among causes, each of which holds a sub-cause.", name)
			g.p("type %s struct {\nCause CauseCodeType // 0..%d\nSubCause SubCauseCodeType\n}", name, len(t.Fields)-1)
			g.names(t)
		case t.Kind == schema.Sequence:
			g.sequenceType(t)
		case t.Kind == schema.Choice:
			g.choiceType(t)
		case t.Kind == schema.Open:
			g.p("\n// %s is an open type. The id beside it says which field counts.\ntype %[1]s struct {", name)
			for _, f := range t.Fields {
				g.p("%s %s // id %d", schema.Exported(f.Name), goType(f.Type), f.ID)
			}
			g.p("Unknown []byte // the encoding, for any other id\n}")
		case underlying(t) == "BitString":
			g.p("\n// %s is %s.\ntype %[1]s %[3]sBitString", name, describe(t), g.qualifier())
			g.constants(t)
		default:
			g.p("\n// %s is %s.\ntype %[1]s %[3]s", name, describe(t), underlying(t))
			g.constants(t)
		}
	}
}

// imported writes what the codecs need of a type of another package.
func (g *generator) imported(t *schema.Type) {
	if t.Alias != nil {
		return
	}
	if structured(t) {
		g.p("\ntype %s %s", receiver(t), goType(t))
	}
	if t.Kind == schema.Choice || t.Kind == schema.Enumerated {
		g.names(t)
	}
}

func describe(t *schema.Type) string {
	limits := ""
	if r := t.Range; r.Min != nil {
		limits = fmt.Sprint(r.Min, "..", r.Max)
		if r.Max == nil {
			limits = fmt.Sprint(r.Min, "..MAX")
		} else if r.Min.Cmp(r.Max) == 0 {
			limits = r.Min.String()
		}
		if r.Extensible {
			limits += ", ..."
		}
		if t.Kind != schema.Integer {
			limits = "SIZE (" + limits + ")"
		}
		limits = " (" + limits + ")"
	}
	return map[schema.Kind]string{
		schema.Boolean: "a BOOLEAN", schema.Null: "a NULL", schema.Integer: "an INTEGER",
		schema.Enumerated: "an ENUMERATED", schema.BitString: "a BIT STRING", schema.OctetString: "an OCTET STRING",
		schema.String: "text, as " + t.Alphabet, schema.SequenceOf: "a list",
	}[t.Kind] + limits
}

// numberNames are the INTEGER types whose names written code looks up, each
// with the variable that holds them.
var numberNames = map[string]string{"MessageId": "messageNames", "CauseCodeType": "causeNames"}

func (g *generator) constants(t *schema.Type) {
	if len(t.Numbers) == 0 {
		return
	}
	name := goType(t)
	g.p("\n// The named values of [%s].\nconst (", name)
	for _, n := range t.Numbers {
		switch constant := name + schema.Exported(n.Name); {
		case t.Kind != schema.BitString:
			g.p("%s %s = %d", constant, name, n.Value)
		case t.Range.Fixed():
			g.p("%s %s = 1 << %d", constant, name, n.Value)
		default:
			g.p("%s uint64 = 1 << %d", constant, n.Value)
		}
	}
	g.p(")")
	if variable, ok := numberNames[t.Name]; ok {
		g.p("\nvar %s = map[%s]string{", variable, name)
		for _, n := range t.Numbers {
			g.p("%d: %q,", n.Value, n.Name)
		}
		g.p("}")
	}
	if t.Kind != schema.Enumerated {
		return
	}
	g.names(t)
	g.p(`
// String returns the value's ASN.1 name.
func (v %[1]s) String() string { return %[2]s.Name(int(v)) }

// MarshalText returns the value's ASN.1 name.
func (v %[1]s) MarshalText() ([]byte, error) { return []byte(v.String()), %[2]s.Check(int(v)) }

// UnmarshalText sets the value from its ASN.1 name.
func (v *%[1]s) UnmarshalText(name []byte) error {
	index, err := %[2]s.Index(name)
	if err == nil {
		*v = %[1]s(index)
	}
	return err
}`, name, table(t))
}

// names writes the table of an ENUMERATED or CHOICE.
func (g *generator) names(t *schema.Type) {
	g.p("\nvar %s = &asn1.Enum{Root: %d, Extensible: %t, Names: []string{", table(t), t.Root, t.Extensible)
	for _, n := range t.Numbers {
		g.p("%q,", n.Name)
	}
	for _, f := range t.Fields {
		g.p("%q,", f.Name)
	}
	g.p("}}")
}

func (g *generator) sequenceType(t *schema.Type) {
	g.p("\n// %s is a SEQUENCE.\ntype %[1]s struct {", goType(t))
	for _, f := range t.Fields {
		declared, note := goType(f.Type), ""
		switch {
		case f.Recursive:
			declared = "*" + declared
		case f.Optional:
			declared = g.qualifier() + "Optional[" + declared + "]"
		}
		switch {
		case f.Default != nil:
			note = fmt.Sprintf("// DEFAULT %d: decoding fills it in", *f.Default)
		case f.Addition > 0:
			note = "// an extension"
		case f.Type.Name == "":
			note = "// " + describe(f.Type)
		}
		g.p("%s %s %s", schema.Exported(f.Name), declared, note)
	}
	if slices.Contains(g.raw, t.Name) {
		g.p("// Raw is what the value was decoded from. Encoding ignores it.\nRaw []byte")
	}
	g.p("}")
}

func (g *generator) choiceType(t *schema.Type) {
	name := goType(t)
	g.p("\n// %s is a CHOICE: only the field that Choice names counts.\ntype %[1]s struct {\nChoice %[1]sChoice", name)
	for _, f := range t.Fields {
		if f.Type.Kind != schema.Null {
			g.p("%s %s", schema.Exported(f.Name), goType(f.Type))
		}
	}
	if t.Extensible {
		g.p("Unknown %sUnknownAlternative", g.qualifier())
	}
	g.p("}\n\n// %sChoice names an alternative of [%[1]s]. Zero is none.\ntype %[1]sChoice uint8", name)
	g.p("\n// The alternatives of [%s].\nconst (", name)
	for i, f := range t.Fields {
		g.p("%s %sChoice = %d", alternative(t, f), name, i+1)
	}
	if t.Extensible {
		g.p("%sUnknown %[1]sChoice = 255", name)
	}
	g.p(")")
	g.names(t)
}
