package capture_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"runtime/metrics"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tilecast/tilecast/internal/station/capture"
)

const (
	// beacon ends in bytes that a dump shows as the characters "12 34".
	beacon   = "11001a01 00100000 00000100 3c00020000000001 00000001 1a858ac0 06bfef 3132203334"
	ethernet = "ffffffffffff 020000000001"
	qosData  = "8800 0000 ffffffffffff 020000000001 ffffffffffff 0000 0000"
	snap     = "aaaa03000000 8947"
	ipv4     = "4500 0000 0000 4000 4011 0000 7f000001 7f000001  22f3 22f3 0000 0000"
	// radiotap has flags without the FCS bit, and a vendor namespace.
	radiotap = "0000 1800 020000c0 00000000 00 00 001122 00 0400 01020304"
)

var (
	packet = unhex(beacon)
	noon   = time.Date(2026, 6, 1, 12, 0, 0, 123456000, time.UTC)
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

// record has gopacket write a frame twice, in each format.
func record(t testing.TB, link capture.LinkType, frame []byte) map[string][]byte {
	var micro, nano, next, zipped bytes.Buffer
	info := gopacket.CaptureInfo{Timestamp: noon, CaptureLength: len(frame), Length: len(frame)}
	ng, err := pcapgo.NewNgWriter(&next, layers.LinkType(link))
	for _, w := range []*pcapgo.Writer{pcapgo.NewWriter(&micro), pcapgo.NewWriterNanos(&nano)} {
		err = errors.Join(err, w.WriteFileHeader(2000, layers.LinkType(link)), w.WritePacket(info, frame), w.WritePacket(info, frame), ng.WritePacket(info, frame))
	}
	err = errors.Join(err, ng.Flush())
	zipper := gzip.NewWriter(&zipped)
	_, zipErr := zipper.Write(next.Bytes())
	if err := errors.Join(err, zipErr, zipper.Close()); err != nil {
		t.Fatal(err)
	}
	return map[string][]byte{"pcap": micro.Bytes(), "pcap in ns": nano.Bytes(), "pcapng": next.Bytes(), "gzip": zipped.Bytes()}
}

// outcomes is, for each frame, "packet" or what went wrong; then any last error.
func outcomes(in io.Reader) string {
	var all []string
	for frame, err := range capture.Read(in) {
		var got []byte
		if err == nil {
			got, err = frame.GeoNetworking()
		}
		switch {
		case err != nil:
			all = append(all, err.Error())
		case frame.Number != len(all)+1 || frame.Link != capture.Pasted && !frame.Time.Equal(noon):
			all = append(all, fmt.Sprint(frame.Number, frame.Time))
		case bytes.Equal(bytes.TrimSuffix(got, unhex("deadbeef")), packet):
			all = append(all, "packet")
		default:
			all = append(all, hex.EncodeToString(got))
		}
	}
	return strings.Join(all, "; ")
}

var framings = []struct {
	link         capture.LinkType
	header, want string
}{
	{capture.Ethernet, ethernet + "8947", "packet"},
	{capture.Ethernet, ethernet + "88a8 0001 8100 0002 8947", "packet"},
	{capture.Ethernet, ethernet + "0030" + snap, "packet"},
	{capture.Ethernet, ethernet + "0800" + ipv4, "packet"},
	{capture.Ethernet, ethernet + "0800" + ipv4 + ethernet + "8947", "packet"},
	{capture.IEEE80211, qosData + snap, "packet"},
	{capture.IEEE80211, qosData + "8947", "packet"},
	{capture.IEEE80211, "0800 0000 ffffffffffff 020000000001 ffffffffffff 0000" + snap, "packet"},
	{capture.Radiotap, radiotap + qosData + snap, "packet"},
	{capture.Radiotap, radiotap + qosData + "0000" + snap, "packet"},
	{capture.Cooked, "0001 0001 0006 0200000000010000 8947", "packet"},
	{capture.Cooked2, "8947 0000 00000002 0001 01 06 0200000000010000", "packet"},
	{capture.Null, "02000000" + ipv4, "packet"},
	{capture.RawIP, "6000 0000 0000 1140" + strings.Repeat("00", 32) + "22f3 22f3 0000 0000", "packet"},
	{capture.Ethernet, ethernet + "0806", "not GeoNetworking: EtherType 0x0806"},
	{capture.Ethernet, ethernet + "0800" + ipv4 + "1234", "not GeoNetworking: UDP to port 8947"},
	{capture.Radiotap, radiotap + "8000", "not GeoNetworking: an 802.11 frame without data"},
	{capture.Radiotap, "0000 ff00", "the frame ends within its link or IP header"},
	{9, "", "link type 9 is not Ethernet, radiotap, 802.11, Linux cooked, loopback or raw IP"},
}

func TestLinkLayersInEachFormat(t *testing.T) {
	for _, c := range framings {
		for format, file := range record(t, c.link, unhex(c.header+beacon+"deadbeef")) {
			if got := outcomes(iotest.OneByteReader(bytes.NewReader(file))); got != c.want+"; "+c.want {
				t.Errorf("%s of link %d, %s: %s", format, c.link, c.header, got)
			}
		}
	}
}

func TestBigEndianFiles(t *testing.T) {
	frame := ethernet + "8947" + beacon + "deadbeef"
	ticks := fmt.Sprintf("%016x", noon.UnixMicro()-5e6)
	for _, file := range []string{
		fmt.Sprintf("a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000001  %08x 0001e240 00000036 00000036 %s", noon.Unix(), frame),
		"0a0d0d0a 0000001c 1a2b3c4d 00010000 ffffffffffffffff 0000001c" +
			"00000001 00000020 0001 0000 00000000 000e 0008 0000000000000005 00000020" + // times are 5 s behind
			"00000006 00000058 00000000" + ticks + "00000036 00000036" + frame + "0000 00000058",
	} {
		if got := outcomes(bytes.NewReader(unhex(file))); got != "packet" {
			t.Errorf("%.8s: %s", file, got)
		}
	}
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

func pastes() map[string]string {
	plain := hex.EncodeToString(packet)
	each := func(format, separator string) string {
		var parts []string
		for _, b := range packet {
			parts = append(parts, fmt.Sprintf(format, b))
		}
		return strings.Join(parts, separator)
	}
	wireshark := "0000   11 00 1a 01 00 10 00 00 00 00 01 00 3c 00 02 00   ............<...\n" +
		"0010   00 00 00 01 00 00 00 01 1a 85 8a c0 06 bf ef 31   ...............1\n" +
		"0020   32 20 33 34                                       2 34\n"
	xxd := "00000000: 1100 1a01 0010 0000 0000 0100 3c00 0200  ............<...\n" +
		"00000010: 0000 0001 0000 0001 1a85 8ac0 06bf ef31  ...............1\n" +
		"00000020: 3220 3334                                2 34\n"
	return map[string]string{
		"":             "",
		plain:          "packet",
		string(packet): "packet",
		string(unhex(ethernet + "8947" + beacon)):                                     "packet",
		ethernet + " 8947 " + beacon:                                                  "packet",
		radiotap + qosData + snap + beacon:                                            "packet",
		"0000 0000 0000 0000 0000 0000 8947 " + beacon:                                "packet",
		each("%02X", " ") + "\r\n\r\n" + each("%02x", ":") + "\r" + each("%02x", "-"): "packet; packet; packet",
		"{" + each("%#x", ", ") + "}; // C":                                           "packet",
		`"` + each(`\x%02x`, "") + `"`:                                                "packet",
		"# from the car\n0x" + plain + " \n":                                          "packet",
		"denm/1/2/0 " + plain:                                                         "packet",
		"\ufeff" + plain:                                                              "packet",
		inUTF16("\ufeff"+plain+"\r\n", binary.LittleEndian):                           "packet",
		inUTF16(plain, binary.BigEndian):                                              "packet",
		wireshark + wireshark + "\n" + xxd + plain:                                    "packet; packet; packet; packet",
		hex.Dump(packet) + "00000024\n":                                               "packet",
		strings.Replace(wireshark, "0020", "0030", 1):                                 "line 3: the dump goes on at offset 0x30, not 0x20",
		"hello\n\n123\r\n" + plain:                                                    `line 1: "hello" is not hex; line 3: "123" has an odd number of hex digits; packet`,
		strings.Repeat("0", 2<<20):                                                    "line 1 is longer than 1572864 bytes",
	}
}

func TestPastedPackets(t *testing.T) {
	for text, want := range pastes() {
		if got := outcomes(strings.NewReader(text)); got != want {
			t.Errorf("%.60q: %s, want %s", text, got, want)
		}
	}
}

func TestDamageLosesNoEarlierFrame(t *testing.T) {
	for format, file := range record(t, capture.Ethernet, unhex(ethernet+"8947"+beacon)) {
		if got := outcomes(bytes.NewReader(file[:len(file)-20])); format != "gzip" && got != "packet; the capture is cut short after frame 1" {
			t.Errorf("%s: %s", format, got)
		}
	}
}

// allocated does not stop the world, as ReadMemStats would for each input.
func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func FuzzRead(f *testing.F) {
	for _, c := range framings {
		files := record(f, c.link, unhex(c.header+beacon))
		f.Add(files["pcap"])
		f.Add(files["pcapng"])
	}
	for text := range pastes() {
		f.Add([]byte(text[:min(len(text), 1000)]))
	}
	f.Add(unhex("0a0d0d0a 00ffffff 1a2b3c4d"))
	f.Fuzz(func(t *testing.T, file []byte) {
		if bytes.HasPrefix(file, []byte{0x1F, 0x8B}) {
			return // a small input may rightly stand for much
		}
		before := allocated()
		for frame, err := range capture.Read(bytes.NewReader(file)) {
			if inner, _ := frame.GeoNetworking(); err == nil && !bytes.HasSuffix(frame.Data, inner) {
				t.Fatalf("%x is no part of %x", inner, frame.Data)
			}
		}
		if used := allocated() - before; used > uint64(8<<20+4096*len(file)) {
			t.Fatalf("%d bytes allocated for %d", used, len(file))
		}
	})
}
