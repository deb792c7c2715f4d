package feed

import (
	"bufio"
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// BenchmarkTokens is the peer: encoding/xml doing nothing with Spain's feed.
func BenchmarkTokens(b *testing.B) {
	text := must(os.ReadFile(testenv.Shared(b, "feeds/datex3/dgt-datex2_v36.xml")))
	for b.Loop() {
		for d := xml.NewDecoder(bytes.NewReader(text)); ; {
			if _, err := d.Token(); err != nil {
				break
			}
		}
	}
}

func BenchmarkSpain(b *testing.B) {
	source := testenv.Shared(b, "feeds/datex3/dgt-datex2_v36.xml")
	for b.Loop() {
		must(0, Run(b.Context(), Config{Source: source, DryRun: true, Out: io.Discard}))
	}
}

// BenchmarkDryRun measures the whole process, on real feeds whose records are repeated under new ids.
func BenchmarkDryRun(b *testing.B) {
	for _, c := range []struct {
		name, file, at, first, last, between, id string
		size                                     int
	}{
		{"Spain", "datex3/dgt-datex2_v36.xml", "2026-01-02T12:24:00Z", "<sit:situation ", "</d2:payload>", "", ` id="`, 1},
		{"DATEX-100MB", "datex3/dgt-datex2_v36.xml", "2026-01-02T12:24:00Z", "<sit:situation ", "</d2:payload>", "", ` id="`, 100e6},
		{"WZDx-100MB", "wzdx/cdot-2025-08-07.json", "2025-08-08T00:04:00Z", `{"id":`, "]}", ",", `{"id":"`, 100e6},
	} {
		b.Run(c.name, func(b *testing.B) {
			text := must(os.ReadFile(testenv.Shared(b, "feeds/"+c.file)))
			if c.between != "" {
				var compact bytes.Buffer
				must(0, json.Compact(&compact, text))
				text = compact.Bytes()
			}
			first, last := bytes.Index(text, []byte(c.first)), bytes.LastIndex(text, []byte(c.last))
			file := must(os.Create(b.TempDir() + "/feed"))
			w := bufio.NewWriter(file)
			must(w.Write(text[:last]))
			for i := 1; i*(last-first) < c.size; i++ {
				must(w.WriteString(c.between))
				must(w.Write(bytes.ReplaceAll(text[first:last], []byte(c.id), fmt.Appendf(nil, "%s%d-", c.id, i))))
			}
			must(w.Write(text[last:]))
			must(0, errors.Join(w.Flush(), file.Close()))
			binary := rig.Binary(b)
			for b.Loop() {
				command := exec.Command(binary, "feed", file.Name(), "--dry-run", "--at", c.at)
				must(0, command.Run())
				b.ReportMetric((command.ProcessState.UserTime() + command.ProcessState.SystemTime()).Seconds(), "CPU-s")
				b.ReportMetric(float64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)*1024/1e6, "peak-MB")
			}
		})
	}
}
