package schema_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/tilecast/tilecast/internal/asn1/schema"
)

func parse(t *testing.T, module string) (*schema.Type, error) {
	path := filepath.Join(t.TempDir(), "m.asn")
	if err := os.WriteFile(path, []byte("M DEFINITIONS AUTOMATIC TAGS ::= BEGIN\r\n"+module+"\r\nEND"), 0o600); err != nil {
		t.Fatal(err)
	}
	modules, err := schema.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return modules.Type("T")
}

func TestRanges(t *testing.T) {
	for module, want := range map[string]string{
		"T ::= INTEGER -- (9) -- (-1..14) /* (9) */":                                "{-1 14 false}",
		"T ::= INTEGER (1..32767, ..., 8388607)":                                    "{1 32767 true}",
		"T ::= INTEGER (0..MAX)":                                                    "{0 <nil> false}",
		"T ::= U (a | b..c) U ::= INTEGER {a(0), b(5), c(14)}":                      "{0 14 false}",
		"T ::= SEQUENCE SIZE (1..top) OF BOOLEAN top INTEGER ::= 7":                 "{1 7 false}",
		"T ::= U (WITH COMPONENT (1)) U ::= SEQUENCE (SIZE (1..8), ...) OF INTEGER": "{1 8 true}",
	} {
		if got, err := parse(t, module); err != nil || fmt.Sprint(got.Range) != want {
			t.Errorf("%s: %v, %v", module, got, err)
		}
	}
}

func TestWhatIsNotSupportedIsRefusedWithItsLine(t *testing.T) {
	for module, want := range map[string]string{
		"T ::= ENUMERATED {a(1)}":            "m.asn:2: an enumeration that is not numbered in order from 0 is not supported",
		"T ::= SEQUENCE {...,\r\na BOOLEAN}": "m.asn:3: an extension addition that is not OPTIONAL is not supported",
		"T ::= SEQUENCE {a REAL}":            "m.asn:2: REAL is defined 0 times",
		"T ::= BOOLEAN T ::= NULL":           "m.asn:2: T is defined 2 times",
		"U ::= BOOLEAN":                      "no module defines T",
	} {
		if _, err := parse(t, module); err == nil || err.Error() != want {
			t.Errorf("%s: %v", module, err)
		}
	}
}
