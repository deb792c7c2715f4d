//go:build platform

package alerts

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/paulmach/osm"
	"github.com/paulmach/osm/osmpbf"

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
	check(t, writeXML(t, pbf, roads))
	script := exec.CommandContext(t.Context(), testenv.Program(t, "python3"), append([]string{"testdata/cases.py", roads, work}, args...)...)
	script.Stderr = t.Output()
	lines, err := script.Output()
	check(t, err)
	return readCases(t, bytes.NewReader(lines))
}

// writeXML converts a map for netconvert, which does not read PBF.
func writeXML(t testing.TB, pbf, path string) error {
	in, err := os.ReadFile(pbf)
	if err != nil {
		return err
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	var all osm.OSM
	scanner, out := osmpbf.New(t.Context(), bytes.NewReader(in), 1), bufio.NewWriter(file)
	for scanner.Scan() {
		all.Append(scanner.Object())
	}
	return errors.Join(scanner.Err(), scanner.Close(), xml.NewEncoder(out).Encode(all), out.Flush(), file.Close())
}
