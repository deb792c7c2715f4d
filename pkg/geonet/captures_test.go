package geonet_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestOtherStacksPacketsAreWrittenAsTheyWereRead(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "captures"), "*.pcap*"))
	unsigned := 0
	for _, path := range paths {
		file, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		var frames gopacket.PacketDataSource
		if frames, err = pcapgo.NewReader(bytes.NewReader(file)); err != nil {
			if frames, err = pcapgo.NewNgReader(bytes.NewReader(file), pcapgo.DefaultNgReaderOptions); err != nil {
				t.Fatal(err)
			}
		}
		for n := 1; ; n++ {
			frame, _, err := frames.ReadPacketData()
			if errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				t.Fatal(err)
			}
			if binary.BigEndian.Uint16(frame[12:]) != geonet.EtherType {
				continue
			}
			var p geonet.Packet
			if err := p.UnmarshalBinary(frame[14:]); err != nil {
				t.Fatalf("%s, frame %d: %v", path, n, err)
			}
			if written, err := p.MarshalBinary(); err != nil || !bytes.Equal(written, frame[14:14+p.Len()]) {
				t.Fatalf("%s, frame %d:\n%x became\n%x, %v", path, n, frame[14:], written, err)
			}
			if !p.Basic.Secured {
				unsigned++
			}
		}
	}
	if t.Logf("%d unsigned packets", unsigned); unsigned < 100 {
		t.Error("too few packets were found")
	}
}
