package dissect_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/dissect"
	"github.com/tilecast/tilecast/internal/station/capture"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/test/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func captures(t *testing.T) []string {
	return must(filepath.Glob(filepath.Join(testenv.Shared(t, "captures"), "*.pcap*")))
}

func decode(t *testing.T, input []byte, options dissect.Options) (lines []dissect.Dissection) {
	t.Helper()
	var out bytes.Buffer
	if err := dissect.Decode(&out, bytes.NewReader(input), options); err != nil {
		t.Fatal(err)
	}
	for line := range bytes.Lines(out.Bytes()) {
		lines = append(lines, dissect.Dissection{})
		if err := json.Unmarshal(line, &lines[len(lines)-1]); err != nil {
			t.Fatal(err)
		}
	}
	return lines
}

// inTsharkTerms returns a line's values under the names of tshark's fields.
func inTsharkTerms(d dissect.Dissection) map[string]any {
	fields := map[string]any{"frame.time_epoch": fmt.Sprintf("%d.%09d", d.Time.Unix(), d.Time.Nanosecond())}
	if d.GN == nil {
		return fields
	}
	scaled := func(value, by float64) int64 { return int64(math.Round(value * by)) }
	gn, source := d.GN, d.GN.Source
	for name, value := range map[string]any{
		"bh.version": gn.Version, "bh.nh": map[bool]int{false: 1, true: 2}[gn.Secured], "bh.rhl": gn.RemainingHopLimit, "lifetime": gn.Lifetime,
		"ch.htype": map[string]int{"beacon": 0x10, "gbc": 0x40, "shb": 0x50, "tsb": 0x51}[gn.Type],
		"ch.nh":    map[string]int{"any": 0, "btp-a": 1, "btp-b": 2}[gn.NextHeader],
		"ch.tc.id": gn.TrafficClass, "ch.tc.buffer": gn.StoreCarryForward, "ch.tc.offload": gn.ChannelOffload, "ch.flags.mob": gn.Mobile,
		"ch.plength": gn.PayloadLength, "ch.mhl": gn.MaxHopLimit,
		"src_pos.addr.mid": source.MID, "src_pos.addr.type": source.StationType, "src_pos.addr.manual": source.Manual, "src_pos.addr.country": source.Country,
		"src_pos.tst": source.Timestamp, "src_pos.lat": scaled(source.Latitude, 1e7), "src_pos.long": scaled(source.Longitude, 1e7),
		"src_pos.pai": source.Accurate, "src_pos.speed": scaled(source.Speed, 100), "src_pos.hdg": scaled(source.Heading, 10),
	} {
		fields["geonw."+name] = value
	}
	if gn.SequenceNumber != nil {
		fields["geonw.seq_num"] = *gn.SequenceNumber
	}
	if a := gn.Area; a != nil && a.Shape == "circle" {
		fields["geonw.gxc.latitude"], fields["geonw.gxc.longitude"], fields["geonw.gxc.radius"] = scaled(a.Latitude, 1e7), scaled(a.Longitude, 1e7), a.A
	}
	if d.BTP != nil {
		fields["btpb.dstport"] = d.BTP.DestinationPort
	}
	if d.Security != nil {
		fields["ieee1609dot2.psid"] = d.Security.PSID
	}
	if d.Header != nil {
		fields["stationID"], fields["protocolVersion"] = d.Header.StationId, d.Header.ProtocolVersion
	}
	for name, member := range map[string]string{
		"stationID": "stationId", "protocolVersion": "protocolVersion", "latitude": "latitude", "longitude": "longitude",
		"generationDeltaTime": "generationDeltaTime", "detectionTime": "detectionTime", "referenceTime": "referenceTime", "speedValue": "speedValue",
	} {
		// tshark 4.0 knows only the draft of the CPM.
		if match := regexpFor(member).FindSubmatch(d.Message); match != nil && d.Type != "cpm" {
			fields[name] = string(match[1])
		}
	}
	return fields
}

var members = map[string]*regexp.Regexp{}

func regexpFor(member string) *regexp.Regexp {
	if members[member] == nil {
		members[member] = regexp.MustCompile(`"` + member + `":(-?\d+)`)
	}
	return members[member]
}

// plain writes numbers in decimal, and truth as 0 or 1.
func plain(value any) string {
	text := fmt.Sprint(value)
	if n, err := strconv.ParseInt(text, 0, 64); err == nil {
		return fmt.Sprint(n)
	}
	if truth, err := strconv.ParseBool(text); err == nil {
		return map[bool]string{false: "0", true: "1"}[truth]
	}
	return text
}

// tsharkFields returns the first value of every field in each frame. Those of a
// message are under their last name, since the first differs by version.
func tsharkFields(t *testing.T, path string) (frames []map[string]string) {
	pdml := string(must(exec.Command(testenv.Program(t, "tshark"), "-r", path, "-T", "pdml", "-J", "frame gnw ieee1609dot2 btpb its").Output()))
	for _, packet := range strings.Split(pdml, "<packet>")[1:] {
		fields := map[string]string{}
		for line := range strings.Lines(packet) {
			_, name, _ := strings.Cut(line, `<field name="`)
			name, rest, _ := strings.Cut(name, `"`)
			_, value, _ := strings.Cut(rest, ` show="`)
			value, _, _ = strings.Cut(value, `"`)
			protocol, last, _ := strings.Cut(name, ".")
			if protocol = strings.TrimSuffix(protocol, "v1"); protocol == "its" || protocol == "cam" || protocol == "denm" {
				name = last
			}
			if _, seen := fields[name]; !seen {
				fields[name] = value
			}
		}
		frames = append(frames, fields)
	}
	return frames
}

func TestDecodeAgreesWithTshark(t *testing.T) {
	packets, messages := 0, 0
	for _, path := range captures(t) {
		lines, frames := decode(t, must(os.ReadFile(path)), dissect.Options{}), tsharkFields(t, path)
		if len(lines) != len(frames) {
			t.Fatalf("%s: %d lines for %d frames", path, len(lines), len(frames))
		}
		for i, theirs := range frames {
			if (theirs["geonw.bh.version"] == "") != (lines[i].Error != "") {
				t.Fatalf("%s frame %d: %+v", path, i+1, lines[i])
			}
			if lines[i].GN != nil {
				packets++
				multiplier, base := must(strconv.Atoi(theirs["geonw.bh.lt.mult"])), must(strconv.Atoi(theirs["geonw.bh.lt.base"]))
				theirs["geonw.lifetime"] = fmt.Sprint(float64(multiplier*[]int{50, 1000, 10_000, 100_000}[base]) / 1000)
			}
			if lines[i].Message != nil {
				messages++
			}
			for name, ours := range inTsharkTerms(lines[i]) {
				if plain(ours) != plain(theirs[name]) {
					t.Fatalf("%s frame %d: %s is %v, and %q in tshark", path, i+1, name, ours, theirs[name])
				}
			}
		}
	}
	if packets != 1271 || messages != 590+562 {
		t.Errorf("%d packets and %d messages", packets, messages)
	}
}

func TestRecordedSignaturesVerifyUntilABitChanges(t *testing.T) {
	valid := 0
	for _, path := range captures(t) {
		inspector := must(security.NewInspector(""))
		for frame, err := range capture.Read(bytes.NewReader(must(os.ReadFile(path)))) {
			packet, err := must(frame, err).GeoNetworking()
			if err != nil {
				continue
			}
			d := dissect.Packet(packet, inspector)
			if !d.GN.Secured && d.Signature == "unsigned" {
				continue
			}
			if valid++; d.Signature != "valid" || d.Chain != "unknown-issuer" {
				t.Fatalf("%s frame %d: %s, %s", path, frame.Number, d.Signature, d.Chain)
			}
			if alone := dissect.Packet(packet, must(security.NewInspector(""))); (alone.Signature == "unknown-signer") != (d.Security.Signer == "digest") {
				t.Errorf("%s frame %d alone: %s", path, frame.Number, alone.Signature)
			}
			var envelope security.Envelope
			if err := envelope.Parse(packet[geonet.BasicHeaderLen:]); err != nil {
				t.Fatal(err)
			}
			// These alias the packet: a bit of the payload, and one of the header.
			signed := envelope.Signed().TbsData.Raw
			for _, b := range []*byte{&envelope.Payload[valid*7%len(envelope.Payload)], &signed[len(signed)-1]} {
				*b ^= 1 << (valid % 8)
				if got := dissect.Packet(packet, inspector).Signature; got != "invalid" {
					t.Errorf("%s frame %d with a bit changed: %s", path, frame.Number, got)
				}
				*b ^= 1 << (valid % 8)
			}
		}
	}
	if valid != 82 {
		t.Errorf("%d valid signatures, want 82", valid)
	}
}

func TestRecordedMessagesEncodeToTheirBytes(t *testing.T) {
	counts := map[string]int{}
	for _, path := range append(captures(t), filepath.Join(testenv.Shared(t, "vectors"), "consider-it-geonetworking.hex")) {
		for frame, err := range capture.Read(bytes.NewReader(must(os.ReadFile(path)))) {
			packet, _ := must(frame, err).GeoNetworking()
			d := dissect.Packet(packet, nil)
			if d.Message == nil {
				continue
			}
			var out strings.Builder
			if err := dissect.Encode(&out, bytes.NewReader(d.Message)); err != nil || !strings.Contains(fmt.Sprintf("%x", packet), strings.TrimSpace(out.String())) {
				t.Fatalf("%s frame %d: %s, %v; the packet is %x", path, frame.Number, &out, err, packet)
			}
			if !d.GN.Secured && len(strings.TrimSpace(out.String()))/2+btp.HeaderLen != d.GN.PayloadLength && d.Type == "cpm" {
				t.Fatalf("%s frame %d: %s is only a part of %x", path, frame.Number, &out, packet)
			}
			counts[d.Type]++
		}
	}
	if counts["cpm"] != 562 || counts["spatem"] != 1 {
		t.Errorf("encoded %v", counts)
	}
}
