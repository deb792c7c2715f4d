//go:build platform && unix

package codec_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tilecast/tilecast/internal/station/capture"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/test/testenv"
)

// firstMessage returns the message in the first frame of a signed capture.
func firstMessage(b *testing.B, name string) []byte {
	for frame, err := range capture.Read(bytes.NewReader(must(os.ReadFile(testenv.Shared(b, "captures/"+name))))) {
		var p geonet.Packet
		if err = p.UnmarshalBody(must(security.Open(must(must(frame, err).GeoNetworking())[geonet.BasicHeaderLen:]))); err != nil {
			b.Fatal(err)
		}
		return p.Payload[btp.HeaderLen:]
	}
	return nil
}

// startAsn1c builds asn1c's codec of a release 1 module in a temporary folder,
// and returns a function that times it.
func startAsn1c(b *testing.B, pdu, module string, wire []byte) func(work string, rounds int) time.Duration {
	dir, modules := b.TempDir(), testenv.Shared(b, "asn1")
	run(b, dir, "", "asn1c", "-fcompound-names", "-gen-PER", filepath.Join(modules, "TS102894-2v131-CDD.asn"), filepath.Join(modules, module))
	sources := slices.DeleteFunc(must(filepath.Glob(filepath.Join(dir, "*.c"))), func(path string) bool { return filepath.Base(path) == "converter-sample.c" })
	run(b, dir, "", "cc", append(sources, must(filepath.Abs("testdata/time_asn1c.c")), "-O2", "-DNDEBUG", "-w", "-I.", "-DPDU=asn_DEF_"+pdu, "-o", "peer")...)
	if err := os.WriteFile(filepath.Join(dir, "message"), wire, 0o600); err != nil {
		b.Fatal(err)
	}
	peer := exec.Command(filepath.Join(dir, "peer"), filepath.Join(dir, "message"))
	in, out := must(peer.StdinPipe()), must(peer.StdoutPipe())
	if err := peer.Start(); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() {
		in.Close()
		if err := peer.Wait(); err != nil {
			b.Error(err)
		}
	})
	return func(work string, rounds int) (took time.Duration) {
		must(fmt.Fprintln(in, work, rounds))
		must(fmt.Fscan(out, &took))
		return took
	}
}

func processorTime() time.Duration {
	var t unix.Timespec
	return time.Duration(must(&t, unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t)).Nano())
}

var decoded message // keeps a new message on the heap, as asn1c's is

// BenchmarkAgainstAsn1c lets the two codecs take turns at batches of the same
// message. It reports processor time, so that the garbage collector counts and
// other load does not.
func BenchmarkAgainstAsn1c(b *testing.B) {
	const batch = 20000
	for _, c := range []struct {
		pdu, module, capture string
		decodeNew            func([]byte) (message, error)
	}{
		{"DENM", "EN302637-3v131-DENM.asn", "denm2-signed-tsb.pcapng", func(b []byte) (message, error) { return its.DecodeDENM(b) }},
		{"CAM", "EN302637-2v141-CAM.asn", "cam2-signed-car.pcapng", func(b []byte) (message, error) { return its.DecodeCAM(b) }},
	} {
		wire := firstMessage(b, c.capture)
		peer, m, buffer := startAsn1c(b, c.pdu, c.module, wire), must(c.decodeNew(wire)), make([]byte, 0, 2000)
		if !bytes.Equal(must(m.AppendUPER(nil)), wire) {
			b.Fatalf("the %s does not encode to its bytes", c.pdu)
		}
		for _, work := range []struct {
			name, peer string
			ours       func() error
		}{
			{"encode", "encode", func() (err error) { _, err = m.AppendUPER(buffer); return err }},
			{"decode-reused", "decode", func() error { return m.UnmarshalUPER(wire) }},
			{"decode-new", "decode", func() (err error) { decoded, err = c.decodeNew(wire); return err }},
		} {
			b.Run(fmt.Sprintf("%s-%dB/%s", c.pdu, len(wire), work.name), func(b *testing.B) {
				var theirs time.Duration
				start := processorTime()
				for b.Loop() {
					for range batch {
						if err := work.ours(); err != nil {
							b.Fatal(err)
						}
					}
					theirs += peer(work.peer, batch)
				}
				ours := processorTime() - start
				b.ReportMetric(float64(ours)/float64(b.N*batch), "ns/op")
				b.ReportMetric(float64(theirs)/float64(b.N*batch), "asn1c-ns/op")
				b.ReportMetric(float64(theirs)/float64(ours), "×asn1c")
				b.ReportMetric(testing.AllocsPerRun(100, func() { _ = work.ours() }), "allocs")
			})
		}
	}
}
