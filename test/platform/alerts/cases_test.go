//go:build platform

package alerts

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

// hazard is a report, and drives near it with a fix each second.
type hazard struct {
	Road   string
	Report json.RawMessage
	Drives []struct {
		Concerned bool
		Fixes     [][2]float64
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readCases(t testing.TB, from io.Reader) (hazards []hazard) {
	for decoder := json.NewDecoder(from); decoder.More(); {
		var h hazard
		check(t, decoder.Decode(&h))
		hazards = append(hazards, h)
	}
	return hazards
}

func bayreuthCases(t testing.TB) []hazard {
	file, err := os.ReadFile(testenv.Shared(t, "cases/approaches-north-bayreuth.jsonl.gz"))
	check(t, err)
	text, err := gzip.NewReader(bytes.NewReader(file))
	check(t, err)
	return readCases(t, text)
}

// sumoCases runs testdata/cases.py on a map. args are its count, seed and kinds.
func sumoCases(t testing.TB, pbf string, args ...string) []hazard {
	testenv.Program(t, "netconvert")
	testenv.Program(t, "sumo")
	work := t.TempDir()
	roads := filepath.Join(work, "roads.osm")
	check(t, exec.CommandContext(t.Context(), testenv.Program(t, "osmium"), "cat", pbf, "-o", roads).Run()) // netconvert does not read PBF
	script := exec.CommandContext(t.Context(), testenv.Program(t, "python3"), append([]string{"testdata/cases.py", roads, work}, args...)...)
	script.Stderr = t.Output()
	lines, err := script.Output()
	check(t, err)
	return readCases(t, bytes.NewReader(lines))
}
