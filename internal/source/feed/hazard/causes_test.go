package hazard

import (
	"cmp"
	"encoding/xml"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/test/testenv"
)

var update = flag.Bool("update", false, "rewrite the table of causes in docs/feeds.md")

// ignored are the record types that are no hazard whatever they say.
var ignored = strings.Fields(`CarParks EquipmentOrSystemFault PublicEvent ReroutingManagement RoadOperatorServiceDisruption
	RoadsideServiceDisruption ServiceDisruption SignSetting TransitInformation`)

func TestTheDocsHaveTheTable(t *testing.T) {
	const head = "| record type and element | values | ETSI cause | sub-cause |\n| --- | --- | --- | --- |\n"
	want := head
	for _, entry := range table {
		label := "**" + cmp.Or(entry.recordType, "any record's cause") + "** " + entry.element
		for _, r := range entry.rows {
			name := map[kind]string{harmless: "not a hazard", measure: "a measure", laneClosure: "a lane closure", roadClosure: "a road closure"}[r.kind] + " |"
			if r.kind.cause != 0 {
				name = fmt.Sprintf("%d %s | %d", r.kind.cause, r.kind.cause.Name(), r.kind.sub)
				if !slices.Contains(precedence, r.kind.cause) || !slices.Contains(its.Causes(), r.kind.cause) {
					t.Errorf("%s has no precedence, or is not ETSI's", name)
				}
			}
			values := strings.Join(strings.Fields(r.values), ", ")
			if values == "*" {
				values = "*any other*"
			}
			want += fmt.Sprintf("| %s | %s | %s |\n", strings.TrimSpace(label), values, name)
			label = ""
		}
	}
	want += "| **" + strings.Join(ignored, "**, **") + "**; WZDx's **detour** | *all* | not a hazard | |\n"

	path := filepath.Join(testenv.Root(t), "docs/feeds.md")
	page, err := os.ReadFile(path)
	before, rest, found := strings.Cut(string(page), head)
	if err != nil || !found {
		t.Fatalf("docs/feeds.md has no table: %v", err)
	}
	rows, after, _ := strings.Cut(rest, "\n\n")
	if *update {
		if err := os.WriteFile(path, []byte(before+want+"\n"+after), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if head+rows+"\n" != want {
		t.Error("the table in docs/feeds.md is not the code's: run this test with -update")
	}
}

type named struct {
	Name string `xml:"name,attr"`
	Type string `xml:"type,attr"`
}

type schema struct {
	Complex []struct {
		named
		Abstract  bool    `xml:"abstract,attr"`
		Own       []named `xml:"sequence>element"`
		Extension struct {
			Base  string  `xml:"base,attr"`
			Added []named `xml:"sequence>element"`
		} `xml:"complexContent>extension"`
	} `xml:"complexType"`
	Simple []struct {
		named
		Values []struct {
			Value string `xml:"value,attr"`
		} `xml:"restriction>enumeration"`
	} `xml:"simpleType"`
}

func TestTheTableFitsTheSchemas(t *testing.T) {
	local := func(name string) string { return strings.TrimPrefix(name[strings.IndexByte(name, ':')+1:], "_") }
	values := map[string][]string{"event_type": {"work-zone"}} // by element
	recordTypes := []string{"", "work-zone"}
	enumerations := map[string][]string{}
	for _, file := range []string{"DATEXIISchema_2_2_3.xsd", "DATEXII_3_Common.xsd", "DATEXII_3_Situation.xsd"} {
		var s schema
		text, err := os.ReadFile(testenv.Shared(t, "feeds/schema/"+file))
		if err = cmp.Or(err, xml.Unmarshal(text, &s)); err != nil {
			t.Fatal(err)
		}
		bases := map[string]string{}
		for _, simple := range s.Simple {
			for _, v := range simple.Values {
				enumerations[simple.Name] = append(enumerations[simple.Name], v.Value)
			}
		}
		for _, c := range s.Complex {
			bases[c.Name] = local(c.Extension.Base)
			for _, e := range slices.Concat(c.Own, c.Extension.Added) {
				values[e.Name] = append(values[e.Name], enumerations[local(e.Type)]...)
			}
		}
		for _, c := range s.Complex {
			root := c.Name
			for bases[root] != "" {
				root = bases[root]
			}
			if root != "SituationRecord" {
				continue
			}
			recordTypes = append(recordTypes, c.Name)
			isBase := slices.Contains(slices.Collect(maps.Values(bases)), c.Name)
			if _, ok := byType[c.Name]; !ok && !isBase && !c.Abstract && !slices.Contains(ignored, c.Name) {
				t.Errorf("%s has the record type %s, and the table has not", file, c.Name)
			}
		}
	}
	seen := map[string]bool{}
	for _, entry := range table {
		if !slices.Contains(recordTypes, entry.recordType) {
			t.Errorf("no schema has the record type %s", entry.recordType)
		}
		for _, r := range entry.rows {
			for value := range strings.FieldsSeq(r.values) {
				if value != "*" && !slices.Contains(values[entry.element], value) || seen[entry.element+value] {
					t.Errorf("%s: %s is in no schema, or twice in the table", entry.element, value)
				}
				seen[entry.element+value] = true
			}
		}
		if entry.element != "" && len(values[entry.element]) == 0 || !seen[entry.element+"*"] && entry.element != "event_type" {
			t.Errorf("%s is in no schema, or some of its values have no row", entry.element)
		}
	}
}
