package read

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// element is a part of an XML document, by local names. Its methods take nil as an element that is absent.
type element struct {
	name, text string
	attributes []xml.Attr
	children   []*element
}

// readElement reads up to the end of the element that start has opened, at the given depth.
func readElement(d *xml.Decoder, start xml.StartElement, depth int, count *int) (*element, error) {
	if *count++; *count > maxElements {
		return nil, fmt.Errorf("a situation has more than the limit of %d elements", maxElements)
	}
	if depth > maxDepth {
		return nil, errTooDeep
	}
	e := &element{name: start.Name.Local, attributes: start.Attr}
	var text []byte
	for {
		token, err := d.Token()
		if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			child, err := readElement(d, token, depth+1, count)
			if err != nil {
				return nil, err
			}
			e.children = append(e.children, child)
		case xml.CharData:
			if len(text) > 0 || len(bytes.TrimSpace(token)) > 0 {
				text = append(text, token...)
			}
		case xml.EndElement:
			if e.text = string(bytes.TrimSpace(text)); e.text == "_extended" {
				e.text = e.attribute("_extendedValue")
			}
			return e, nil
		}
	}
}

var errTooDeep = fmt.Errorf("elements are nested deeper than the limit of %d", maxDepth)

func (e *element) attribute(name string) string {
	if e != nil {
		for _, a := range e.attributes {
			if a.Name.Local == name {
				return strings.TrimSpace(a.Value)
			}
		}
	}
	return ""
}

// kind returns the xsi:type without its prefix.
func (e *element) kind() string {
	kind := e.attribute("type")
	return kind[strings.LastIndexByte(kind, ':')+1:]
}

// child returns the first child with one of the names.
func (e *element) child(names ...string) *element {
	if e != nil {
		for _, c := range e.children {
			if slices.Contains(names, c.name) {
				return c
			}
		}
	}
	return nil
}

// all returns the descendants with one of the names, without looking inside them.
func (e *element) all(names ...string) (found []*element) {
	if e != nil {
		for _, c := range e.children {
			if slices.Contains(names, c.name) {
				found = append(found, c)
			} else {
				found = append(found, c.all(names...)...)
			}
		}
	}
	return found
}

// find returns the first descendant with one of the names.
func (e *element) find(names ...string) *element {
	if e != nil {
		for _, c := range e.children {
			if slices.Contains(names, c.name) {
				return c
			}
			if found := c.find(names...); found != nil {
				return found
			}
		}
	}
	return nil
}

// values returns the texts of all descendants with one of the names.
func (e *element) values(names ...string) (texts []string) {
	if e != nil {
		for _, c := range e.children {
			if c.text != "" && slices.Contains(names, c.name) {
				texts = append(texts, c.text)
			}
			texts = append(texts, c.values(names...)...)
		}
	}
	return texts
}

func (e *element) value() string {
	if e == nil {
		return ""
	}
	return e.text
}

func (e *element) isTrue() bool { return strings.EqualFold(e.value(), "true") || e.value() == "1" }

func (e *element) number() (float64, bool) {
	if e == nil {
		return 0, false
	}
	n, err := textfile.ParseDecimal(e.text)
	return n, err == nil
}
