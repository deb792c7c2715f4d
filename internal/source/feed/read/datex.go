package read

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unique"

	"golang.org/x/net/html/charset"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/source/feed/record"
)

// publication is a DATEX II document as far as it has been read.
type publication struct {
	record.Snapshot
	country country
	// found says that a situation publication has begun, and other what came in its place.
	found bool
	other string
}

// datex reads both versions alike, by local names, whatever envelope they come in.
func datex(r io.Reader, decoded bool, nextItem func()) (*record.Snapshot, error) {
	d := xml.NewDecoder(r)
	d.Entity = xml.HTMLEntity
	d.CharsetReader = func(label string, in io.Reader) (io.Reader, error) {
		if decoded || strings.HasPrefix(strings.ToLower(label), "utf") {
			return in, nil
		}
		return charset.NewReaderLabel(label, in)
	}
	var p publication
	err := p.read(d, nextItem)
	line, _ := d.InputPos()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		if err = errors.New(syntax.Msg); strings.HasPrefix(syntax.Msg, "unexpected EOF") {
			err = errCutShort
		}
	}
	switch {
	case err != nil && !p.found && p.other != "":
		return nil, fmt.Errorf("not a DATEX II situation publication, but %s; line %d: %w", p.other, line, err)
	case err != nil:
		return nil, fmt.Errorf("line %d: %w", line, err)
	case !p.found:
		return nil, fmt.Errorf("not a DATEX II situation publication, but %s", cmp.Or(p.other, "XML without elements"))
	}
	return &p.Snapshot, nil
}

func (p *publication) read(d *xml.Decoder, nextItem func()) error {
	for depth := 0; ; {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch token := token.(type) {
		case xml.EndElement:
			depth--
		case xml.StartElement:
			nextItem()
			take := p.handler(token.Name.Local)
			if take == nil {
				if depth++; depth > maxDepth {
					return errTooDeep
				}
				p.enter(&element{name: token.Name.Local, attributes: token.Attr})
				continue
			}
			e, err := readElement(d, token, depth+1, new(int))
			if err == nil {
				err = take(e)
			}
			if err != nil {
				return err
			}
		}
	}
}

// enter notes what kind of document an enclosing element shows this to be.
func (p *publication) enter(e *element) {
	switch kind := e.kind(); {
	case kind == "SituationPublication", strings.EqualFold(e.name, "situationPublication"):
		p.found = true
	case strings.HasSuffix(kind, "Publication"):
		p.other = "a " + kind
	case p.other == "":
		p.other = "<" + e.name + "> without one"
	}
}

// handler returns what takes an element that is read whole, or nil for one that only encloses others.
func (p *publication) handler(name string) func(*element) error {
	switch name {
	case "situation":
		return p.situation
	case "publicationTime", "publicationCreator", "updateMethod", "codedExchangeProtocol", "Fault":
		return p.header
	}
	return nil
}

func (p *publication) header(e *element) error {
	switch e.name {
	case "publicationTime":
		if t, err := parseTime(e.name, e.text, p.country.zone()); err == nil && t.After(p.Published) {
			p.Published = t
		}
	case "publicationCreator":
		p.country = country(strings.ToLower(e.child("country").value()))
	case "Fault":
		return fmt.Errorf("the server sent a SOAP fault: %s", textfile.Quote(e.find("faultstring", "Text").value()))
	default:
		p.Partial = p.Partial || strings.HasSuffix(e.text, "ElementUpdate") || strings.HasPrefix(e.text, "delta")
	}
	return nil
}

func (p *publication) situation(s *element) error {
	situation := cmp.Or(s.attribute("id"), fmt.Sprintf("#%d", len(p.Records)+1))
	for _, e := range s.children {
		if e.name != "situationRecord" {
			continue
		}
		p.found = true
		r := &record.Record{
			ID: e.attribute("id"), Situation: situation, Type: intern(e.kind()), Terms: terms(e),
			Causes:   slices.Concat(terms(e.child("cause").child("detailedCauseType")), terms(e.child("cause"))),
			Withheld: withheld(s.child("headerInformation"), e), Probability: intern(e.child("probabilityOfOccurrence").value()),
		}
		r.Version, _ = strconv.Atoi(e.attribute("version")) // any text is allowed, and then versions have no order
		where := e.child("groupOfLocations", "locationReference")
		var err error
		if r.Places, err = p.country.places(where, e.values("applicableForTrafficDirection")); err != nil {
			r.Unplaced = err.Error()
		}
		if r.Validity, err = p.country.validity(e.child("validity")); err != nil {
			r.Untimed = err.Error()
		}
		r.Impact, r.Note = p.country.impact(e, where), describe(e, where)
		if err := add(&p.Snapshot, r); err != nil {
			return err
		}
	}
	return nil
}

func intern(s string) string { return unique.Make(s).Value() }

// terms returns an element's own enumerated values, whose names all end alike.
func terms(e *element) (found []record.Term) {
	if e != nil {
		for _, c := range e.children {
			if c.text != "" && (strings.HasSuffix(c.name, "Type") || c.name == "relativeTrafficFlow") {
				found = append(found, record.Term{Element: intern(c.name), Value: intern(c.text)})
			}
		}
	}
	return found
}

func withheld(header, e *element) string {
	status := header.child("informationStatus").value()
	audience := cmp.Or(e.child("confidentialityOverride").value(), header.child("confidentiality").value())
	life := e.find("lifeCycleManagement")
	switch {
	case status != "" && status != "real":
		return "not real: informationStatus is " + status
	case audience == "internalUse", audience == "restrictedToAuthorities":
		return "confidential: it is marked " + audience
	case life.child("cancel").isTrue():
		return "ended: the feed has cancelled it"
	case life.child("end").isTrue():
		return "ended: the feed has marked its end"
	case e.child("validity").child("validityStatus").value() == "suspended":
		return "ended: validityStatus is suspended"
	case e.child("operatorActionStatus").value() == "rejected":
		return "ended: operatorActionStatus is rejected"
	}
	return ""
}

func describe(e, where *element) string {
	texts := where.values("roadNumber", "roadName")
	for _, comment := range e.all("generalPublicComment") {
		texts = append(texts, comment.find("value").value())
	}
	return note(texts...)
}

func (c country) impact(e, where *element) record.Impact {
	stated := e.child("impact")
	constriction := cmp.Or(e.child("trafficConstrictionType"), stated.child("trafficConstrictionType")).value()
	capacity, hasCapacity := stated.child("capacityRemaining").number()
	open, hasOpen := stated.child("numberOfOperationalLanes").number()
	restricted, _ := stated.child("numberOfLanesRestricted").number()
	lanes, counted := cmp.Or(stated.child("originalNumberOfLanes"), where.find("originalNumberOfLanes")).number()
	if !counted && hasOpen && restricted > 0 {
		lanes = open + restricted
	}
	impact := record.Impact{
		Closed: constriction == "roadBlocked" || constriction == "carriagewayBlocked" ||
			hasCapacity && capacity == 0 && open == 0 || hasOpen && open == 0 && restricted > 0,
		Narrowed: constriction == "lanesBlocked" || hasOpen && open > 0 && open < lanes,
		Moving:   e.find("mobilityType").value() == "mobile",
	}
	impact.SpeedLimit = kilometresPerHour(e.child("temporarySpeedLimit").value())
	for _, vehicles := range e.all("forVehiclesWithCharacteristicsOf") {
		impact.SomeVehicles = slices.ContainsFunc(vehicles.children, func(c *element) bool { return c.text != "anyVehicle" })
		if !impact.SomeVehicles {
			break
		}
	}
	if lanes >= 1 && lanes <= maxLanes {
		impact.Lanes = int(lanes)
		impact.NamedLanes = c.namedLanes(where.values("lane", "laneUsage", "laneNumber"), impact.Lanes)
	}
	return impact
}

// maxLanes is the most that a DENM can describe.
const maxLanes = 13

// namedLanes numbers lanes from the innermost, where DATEX II counts from the hard shoulder.
func (c country) namedLanes(names []string, count int) (lanes []int) {
	left, right := 1, count
	if c.drivesOnTheLeft() {
		left, right = count, 1
	}
	for _, name := range names {
		n, err := strconv.Atoi(strings.TrimPrefix(name, "lane"))
		switch {
		case err == nil && c == "nl":
			return nil // Dutch roads count from the middle, so the number could mean either lane
		case err == nil && n >= 1 && n <= count:
			lanes = append(lanes, count+1-n)
		case name == "leftLane":
			lanes = append(lanes, left)
		case name == "rightLane":
			lanes = append(lanes, right)
		case name == "middleLane" && count == 3:
			lanes = append(lanes, 2)
		}
	}
	return lanes
}
