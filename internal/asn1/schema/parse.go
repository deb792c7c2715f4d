package schema

import (
	"fmt"
	"math/big"
	"slices"
	"strings"
	"unicode"
)

// Modules are modules that share one namespace, in which a file's own assignment
// comes before another file's. An assignment is parsed when it is first needed, so
// notation that no message uses needs no support.
type Modules struct {
	assigned map[string][]cursor
	types    map[string]*Type
	files    map[string]string // where each of types is assigned
	parsing  map[*Type]bool
}

// Load reads the modules in the files.
func Load(paths ...string) (*Modules, error) {
	m := &Modules{map[string][]cursor{}, map[string]*Type{}, map[string]string{}, map[*Type]bool{}}
	for _, path := range paths {
		tokens, err := lex(path)
		if err != nil {
			return nil, err
		}
		for i := 2; i < len(tokens)-1; i++ {
			if tokens[i].text != "::=" {
				continue
			}
			name := tokens[i-1].text
			if i > 5 && name == "}" && tokens[i-3].text == ":" {
				name = tokens[i-6].text // "Name {CLASS : Set} ::="
			} else if !unicode.IsLetter(rune(tokens[i+1].text[0])) {
				name = tokens[i-2].text // a value or an object set: "name Type ::="
			}
			m.assigned[name] = append(m.assigned[name], cursor{tokens, i + 1})
		}
	}
	return m, nil
}

// Type returns the type of that name.
func (m *Modules) Type(name string) (t *Type, err error) {
	if t := m.types[name]; t != nil {
		return t, nil
	}
	if len(m.assigned[name]) == 0 {
		return nil, fmt.Errorf("no module defines %s", name)
	}
	defer func() {
		switch failure := recover().(type) {
		case nil:
		case syntaxError:
			err = failure.error
		default:
			panic(failure)
		}
	}()
	return m.named(&m.assigned[name][0], name), nil
}

// File names the file that assigns a parsed type. It is empty for a type that is
// written in place.
func (m *Modules) File(name string) string { return m.files[name] }

func (m *Modules) assignment(from *cursor, name string) *cursor {
	found := slices.DeleteFunc(slices.Clone(m.assigned[name]), func(c cursor) bool { return c.file() != from.file() })
	if len(found) == 0 {
		found = slices.Clone(m.assigned[name])
	}
	if len(found) != 1 {
		from.fail("%s is defined %d times", name, len(found))
	}
	return &found[0]
}

func (m *Modules) named(from *cursor, name string) *Type {
	c := m.assignment(from, name)
	if t := m.types[name]; t != nil {
		if m.files[name] != c.file() {
			from.fail("the %s of both %s and %s is used", name, m.files[name], c.file())
		}
		return t
	}
	t := &Type{}
	m.types[name], m.files[name], m.parsing[t] = t, c.file(), true
	parsed := m.parseType(c, name)
	*t = *parsed
	t.Name, t.Alias = name, nil
	if m.types[parsed.Name] == parsed {
		t.Alias = parsed
	}
	delete(m.parsing, t)
	return t
}

// parseType parses a type and its constraints. A structured type is given name.
func (m *Modules) parseType(c *cursor, name string) *Type {
	t := m.parseBare(c, name)
	for c.peek() == "(" {
		if limits, ok := m.parseConstraint(c, t); ok {
			narrowed := *t
			narrowed.Range, narrowed.Alias = limits, nil
			if t = &narrowed; t.Kind == SequenceOf {
				t.Name = name
			}
		}
	}
	return t
}

func (m *Modules) parseBare(c *cursor, name string) *Type {
	switch word := c.next(); word {
	case "BOOLEAN":
		return &Type{Kind: Boolean}
	case "NULL":
		return &Type{Kind: Null}
	case "INTEGER":
		return m.parseNumbers(c, &Type{Kind: Integer})
	case "ENUMERATED":
		return m.parseNumbers(c, &Type{Kind: Enumerated, Name: name})
	case "BIT":
		c.expect("STRING")
		return m.parseNumbers(c, &Type{Kind: BitString})
	case "OCTET":
		c.expect("STRING")
		return &Type{Kind: OctetString}
	case "IA5String", "NumericString", "UTF8String":
		return &Type{Kind: String, Alphabet: word}
	case "CHOICE":
		return m.parseFields(c, &Type{Kind: Choice, Name: name})
	case "SEQUENCE":
		if c.peek() == "{" {
			return m.parseFields(c, &Type{Kind: Sequence, Name: name})
		}
		t := &Type{Kind: SequenceOf, Name: name}
		if c.take("SIZE") || c.peek() == "(" {
			t.Range, _ = m.parseConstraint(c, t)
		}
		c.expect("OF")
		t.Element = m.parseType(c, name+"Element")
		return t
	default:
		if c.take(".") {
			return m.parseClassField(c, word, name)
		}
		if c.peek() == "{" {
			c.skip("{", "}") // an object set as a parameter: see parseClassField
		}
		return m.named(c, word)
	}
}

func (m *Modules) parseNumbers(c *cursor, t *Type) *Type {
	if !c.take("{") {
		return t
	}
	for ; !c.take("}"); c.take(",") {
		if c.take("...") {
			t.Extensible = true
			continue
		}
		number := Number{c.next(), int64(len(t.Numbers))}
		if c.take("(") {
			number.Value = m.parseValue(c, t).Int64()
			c.expect(")")
		}
		if t.Kind == Enumerated && number.Value != int64(len(t.Numbers)) {
			c.fail("an enumeration that is not numbered in order from 0 is not supported")
		}
		t.Numbers = append(t.Numbers, number)
		if !t.Extensible {
			t.Root++
		}
	}
	return t
}

func (m *Modules) parseFields(c *cursor, t *Type) *Type {
	c.expect("{")
	addition, grouped := 0, false
	for ; !c.take("}"); c.take(",") {
		switch {
		case c.take("..."):
			if t.Extensible {
				c.fail("a second extension marker is not supported")
			}
			t.Extensible = true
		case c.take("[["):
			addition, grouped = addition+1, true
		case c.take("]]"):
			grouped = false
		case c.take("COMPONENTS"):
			c.expect("OF")
			source := m.parseType(c, "")
			t.Fields = append(t.Fields, source.Fields[:source.Root]...) // X.680 25.5
		default:
			if t.Extensible && !grouped {
				addition++
			}
			field := m.parseField(c, t)
			field.Addition, field.Grouped = addition, grouped
			if t.Kind == Sequence && addition > 0 && !field.Optional {
				c.fail("an extension addition that is not OPTIONAL is not supported")
			}
			t.Fields = append(t.Fields, field)
		}
		if !t.Extensible {
			t.Root = len(t.Fields)
		}
	}
	return t
}

func (m *Modules) parseField(c *cursor, parent *Type) Field {
	field := Field{Name: c.next()}
	name := parent.Name + Exported(field.Name)
	if parent.Kind == Choice {
		name += "Value" // the plain name is the alternative's constant
	}
	field.Type = m.parseType(c, name)
	field.Recursive = m.parsing[field.Type]
	field.Optional = c.take("OPTIONAL")
	if c.take("DEFAULT") {
		field.Default = new(m.parseValue(c, field.Type).Int64())
	}
	return field
}

// parseClassField parses CLASS.&id({Set}) or CLASS.&Type({Set}{@id}), for a
// class whose syntax is "Type IDENTIFIED BY id" (X.681, X.682). A set that is
// a parameter counts as empty, so the value stays encoded.
func (m *Modules) parseClassField(c *cursor, class, name string) *Type {
	if c.take("&id") {
		c.skip("(", ")")
		definition := m.assignment(c, class)
		definition.expect("CLASS", "{", "&id")
		return m.parseType(definition, name)
	}
	c.expect("&Type", "(", "{")
	setName := c.next()
	c.expect("}", "{", "@")
	c.next()
	c.expect("}", ")")

	t := &Type{Kind: Open, Name: name}
	if len(m.assigned[setName]) == 0 {
		return t
	}
	set := m.assignment(c, setName)
	for set.expect("{"); set.take("{"); set.take("|") {
		held := m.named(set, set.next())
		set.expect("IDENTIFIED", "BY")
		t.Fields = append(t.Fields, Field{Name: held.Name, Type: held, ID: m.parseValue(set, t).Int64()})
		set.expect("}")
	}
	return t
}

// parseConstraint returns the span of a value or size constraint's root: a
// union counts from its least value to its greatest (X.691 10.3).
func (m *Modules) parseConstraint(c *cursor, t *Type) (limits Range, visible bool) {
	start := c.pos
	c.expect("(")
	switch first := c.peek(); {
	case c.take("SIZE"):
		limits, visible = m.parseConstraint(c, t)
	case first == "(" || first != "MIN" && first != "" && unicode.IsUpper(rune(first[0])):
	default:
		visible = true
		var bounds []*big.Int
		for more := true; more; more = c.take("|") || c.take("..") {
			if c.peek() != "MIN" && c.peek() != "MAX" {
				bounds = append(bounds, m.parseValue(c, t))
			} else if c.next() == "MIN" || len(bounds) == 0 {
				c.fail("a range with no lower bound is not supported")
			} else {
				limits.Min = slices.MinFunc(bounds, (*big.Int).Cmp)
			}
		}
		if limits.Min == nil {
			limits.Min, limits.Max = slices.MinFunc(bounds, (*big.Int).Cmp), slices.MaxFunc(bounds, (*big.Int).Cmp)
		}
	}
	if visible && c.take(",") {
		c.expect("...")
		limits.Extensible = true
	}
	c.pos = start
	c.skip("(", ")")
	return limits, visible
}

func (m *Modules) parseValue(c *cursor, t *Type) *big.Int {
	word := c.next()
	if value, ok := new(big.Int).SetString(word, 10); ok {
		return value
	}
	if strings.HasPrefix(word, "'") && strings.Trim(word, "'0H") == "" {
		return new(big.Int) // a BIT STRING with no bit set
	}
	for _, number := range t.Numbers {
		if number.Name == word {
			return big.NewInt(number.Value)
		}
	}
	return m.parseValue(m.assignment(c, word), t)
}
