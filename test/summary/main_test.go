package main

import (
	"strings"
	"testing"
)

func TestSkipsAndFailuresAreShownAndPassesAreNot(t *testing.T) {
	var out strings.Builder
	err := summarize(&out, strings.NewReader(`
{"Action":"output","Package":"p","Test":"A","Output":"chatter\n"} {"Action":"pass","Package":"p","Test":"A"}
{"Action":"output","Package":"p","Test":"B","Output":"    no tshark\n"} {"Action":"skip","Package":"p","Test":"B"}
{"Action":"output","Package":"p","Test":"C","Output":"wrong\n"} {"Action":"fail","Package":"p","Test":"C"}
{"Action":"output","Package":"p","Test":"D","Output":"panic\n"} {"Action":"output","Package":"p","Output":"FAIL p\n"}`))
	if want := "wrong\nFAIL p\n--- UNFINISHED: p D\npanic\n\nSkipped tests: 1\n  p B\n    no tshark\n"; out.String() != want || err != nil {
		t.Errorf("%q, %v", &out, err)
	}
}
