package main

import (
	"os"
	"strings"
	"testing"
)

func TestTheGuardsThatNoTestNeedsAreListed(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"go.mod": "module sample\n",
		"sample.go": `package sample

func valid(speed, lane int) bool {
	if speed == 7 { // mutate:skip a shortcut
		return true
	}
	switch {
	case speed < 0 || speed > 250:
		return false
	}
	return lane >= 0 && lane < 14
}
`,
		"sample_test.go": `package sample

import "testing"

func TestValid(t *testing.T) {
	if !valid(50, 1) || valid(-1, 1) || valid(50, 14) {
		t.Fail()
	}
}
`,
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var out strings.Builder
	err := run(&out, "", "", []string{"."})
	const want = `sample.go:8:20: no test fails if this is always false: speed > 250
sample.go:11:9: no test fails if this is always true: lane >= 0
4 of 6 mutants fail a test
`
	if out.String() != want || err == nil {
		t.Errorf("got %v and\n%s", err, &out)
	}
}
