package osmfile

import (
	"bufio"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/paulmach/osm"
	"golang.org/x/net/html/charset"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// scanXML reads tokens itself. osmxml takes any XML for an empty map, reads a
// missing coordinate as 0, and keeps what an editor has marked as deleted.
func scanXML(text *bufio.Reader, v Visitor) error {
	start, err := text.Peek(256)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !bytes.HasPrefix(bytes.TrimLeft(start, "\xef\xbb\xbf\xfe\xff\x00 \t\r\n"), []byte("<")) {
		return fmt.Errorf("%w: it starts with %s", ErrNotOSM, textfile.Quote(string(start[:min(len(start), 24)])))
	}
	marked := start[0] >= 0xef || bytes.IndexByte(start, 0) >= 0 // a byte-order mark or UTF-16, which overrule the declared encoding
	if marked {
		text = bufio.NewReader(textfile.NewReader(text))
	}
	d := xml.NewDecoder(text)
	d.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
		if marked || strings.HasPrefix(strings.ToLower(label), "utf") {
			return r, nil
		}
		return charset.NewReaderLabel(label, r)
	}
	s := xmlScanner{Visitor: v}
	for {
		token, err := d.RawToken()
		syntax, _ := errors.AsType[*xml.SyntaxError](err)
		switch {
		case errors.Is(err, io.EOF) && s.depth == 0 && s.isOSM:
			return nil
		case errors.Is(err, io.EOF), syntax != nil && syntax.Msg == "unexpected EOF":
			return ErrCutShort
		case err != nil:
			if _, end := text.Peek(1); end != nil && syntax != nil && syntax.Msg == "invalid UTF-8" { // within a character
				return ErrCutShort
			}
			return err
		}
		if err := s.take(token); err != nil {
			line, _ := d.InputPos()
			return fmt.Errorf("line %d: %w", line, err)
		}
	}
}

// xmlScanner gathers the parts of each object.
type xmlScanner struct {
	Visitor
	depth int
	isOSM bool
	// open is the name of the root's child that is being read, or empty if that is deleted.
	open string
	id   int64
	at   osm.Node
	// unplaced is what is wrong with the coordinates of the open node.
	unplaced error
	tags     osm.Tags
	refs     osm.WayNodes
	members  osm.Members
}

func (s *xmlScanner) take(token xml.Token) error {
	switch t := token.(type) {
	case xml.StartElement:
		switch s.depth++; s.depth {
		case 1:
			if s.isOSM = t.Name.Local == "osm"; !s.isOSM {
				return fmt.Errorf("%w: it is XML whose root is <%.40s>, not <osm>", ErrNotOSM, t.Name.Local)
			}
		case 2:
			return s.begin(t)
		case 3:
			return s.part(t)
		}
	case xml.CharData:
		// Overpass ends a download so when it runs out of time or memory.
		if s.depth == 2 && s.open == "remark" && bytes.Contains(t, []byte("runtime error")) {
			return fmt.Errorf("it is cut short: its server says %.200q", bytes.TrimSpace(t))
		}
	case xml.EndElement:
		if s.depth--; s.depth < 0 || s.depth == 0 && t.Name.Local != "osm" {
			return fmt.Errorf("</%.40s> closes nothing", t.Name.Local)
		} else if s.depth == 1 {
			return s.end(t.Name.Local)
		}
	}
	return nil
}

func (s *xmlScanner) begin(e xml.StartElement) (err error) {
	s.open, s.tags, s.refs, s.members = e.Name.Local, s.tags[:0], s.refs[:0], s.members[:0]
	if attribute(e, "action") == "delete" || attribute(e, "visible") == "false" {
		s.open = ""
	}
	if s.open == "node" || s.open == "way" || s.open == "relation" {
		s.id, err = integer(e, "id")
	}
	if s.open == "node" && err == nil {
		s.at, s.unplaced = position(e)
	}
	return err
}

func (s *xmlScanner) part(e xml.StartElement) error {
	switch e.Name.Local {
	case "tag":
		s.tags = append(s.tags, osm.Tag{Key: attribute(e, "k"), Value: attribute(e, "v")})
	case "nd":
		ref, err := integer(e, "ref")
		s.refs = append(s.refs, osm.WayNode{ID: osm.NodeID(ref)})
		// Overpass gives the position here when it is asked for `out geom`.
		if err == nil && s.Node != nil && s.open == "way" && attribute(e, "lat") != "" {
			if s.at, err = position(e); err == nil {
				s.at.ID = osm.NodeID(ref)
				s.Node(&s.at)
			}
		}
		return err
	case "member":
		ref, err := integer(e, "ref")
		s.members = append(s.members, osm.Member{Type: osm.Type(attribute(e, "type")), Ref: ref, Role: attribute(e, "role")})
		return err
	case "node", "way", "relation":
		return fmt.Errorf("<%s> stands within <%.40s>, whose end is missing", e.Name.Local, s.open)
	}
	return nil
}

func (s *xmlScanner) end(name string) error {
	switch {
	case s.open != "" && name != s.open:
		return fmt.Errorf("<%.40s> is closed by </%.40s>", s.open, name)
	case s.open == "node" && s.unplaced != nil && !s.tags.HasTag("local_x"):
		return s.unplaced
	case s.open == "node" && s.Node != nil:
		s.at.ID, s.at.Tags = osm.NodeID(s.id), s.tags
		s.Node(&s.at)
	case s.open == "way" && s.Way != nil:
		s.Way(&osm.Way{ID: osm.WayID(s.id), Nodes: s.refs, Tags: s.tags})
	case s.open == "relation" && s.Relation != nil:
		s.Relation(&osm.Relation{ID: osm.RelationID(s.id), Members: s.members, Tags: s.tags})
	}
	return nil
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

func integer(e xml.StartElement, name string) (int64, error) {
	n, err := strconv.ParseInt(strings.TrimSpace(attribute(e, name)), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s of <%s> is %s: want a whole number", name, e.Name.Local, textfile.Quote(attribute(e, name)))
	}
	return n, nil
}

// position returns NaN with its error.
func position(e xml.StartElement) (osm.Node, error) {
	var degrees [2]float64
	for i, name := range [2]string{"lat", "lon"} {
		var err error
		if degrees[i], err = textfile.ParseDecimal(attribute(e, name)); err != nil {
			return osm.Node{Lat: math.NaN(), Lon: math.NaN()},
				fmt.Errorf("%s of <%s> is %s: want degrees, such as 44.50032", name, e.Name.Local, textfile.Quote(attribute(e, name)))
		}
	}
	return osm.Node{Lat: degrees[0], Lon: degrees[1]}, nil
}
