package dissect_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/asn1/sample"
	"github.com/tilecast/tilecast/internal/asn1/schema"
	"github.com/tilecast/tilecast/internal/dissect"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/test/testenv"
)

func encodeOne(t *testing.T, jer []byte) string {
	t.Helper()
	var out strings.Builder
	if err := dissect.Encode(&out, bytes.NewReader(jer)); err != nil {
		t.Fatalf("%v in %s", err, jer)
	}
	return strings.TrimSpace(out.String())
}

// recordedIntersections returns the SPATEM and the MAPEM that another codec wrote.
func recordedIntersections(t *testing.T) (messages []dissect.Dissection) {
	text := must(os.ReadFile(filepath.Join(testenv.Shared(t, "vectors"), "c-its-parser-uper.hex")))
	for _, d := range decode(t, text, dissect.Options{UPER: true}) {
		if d.Error != "" || (d.Message == nil) == (d.Note == "") {
			t.Errorf("%+v", d)
		}
		if d.Type == "spatem" || d.Type == "mapem" {
			if wire := encodeOne(t, d.Message); !bytes.Contains(text, []byte("\n"+wire+" ")) {
				t.Errorf("the %s comes back as %s", d.Type, wire)
			}
			messages = append(messages, d)
		}
	}
	if len(messages) != 2 {
		t.Fatalf("%d messages", len(messages))
	}
	return messages
}

func randomIntersections(t *testing.T) (messages []dissect.Dissection) {
	var paths []string
	for _, name := range []string{"TS102894-2v241-CDD.asn", "dsrc_2_2_1.asn", "spatem_2_2_1.asn", "mapem_2_2_1.asn"} {
		paths = append(paths, filepath.Join(testenv.Shared(t, "asn1"), name))
	}
	modules := must(schema.Load(paths...))
	for name, id := range map[string]string{"SPATEM": "4", "MAPEM": "5"} {
		root, source := must(modules.Type(name)), sample.New(1)
		source.Fixed = map[string]string{"protocolVersion": "2", "messageId": id, "regionId": "200"}
		for n := 0; n < 25; {
			text := source.JER(root)
			if wire := encodeOne(t, []byte(text)); len(wire) < 8000 {
				d := dissect.Message(must(hex.DecodeString(wire)))
				if string(d.Message) != text {
					t.Fatalf("%s\n got %s\nwant %s", d.Error, d.Message, text)
				}
				messages, n = append(messages, d), n+1
			}
		}
	}
	return messages
}

func TestTsharkFindsTheSameNumbersInSPATEMAndMAPEM(t *testing.T) {
	messages := append(recordedIntersections(t), randomIntersections(t)...)
	var dump strings.Builder
	for _, d := range messages {
		to := port(map[string]uint16{"spatem": btp.PortSPATEM, "mapem": btp.PortMAPEM}[d.Type])
		p := packet(geonet.SHB, to, encodeOne(t, d.Message))
		fmt.Fprintf(&dump, "000000 % x\n", must(p.MarshalBinary()))
	}
	path := filepath.Join(t.TempDir(), "intersections.pcap")
	text2pcap := exec.Command(testenv.Program(t, "text2pcap"), "-e", "0x8947", "-", path)
	text2pcap.Stdin = strings.NewReader(dump.String())
	must(text2pcap.Output())
	pdml := string(must(exec.Command(testenv.Program(t, "tshark"), "-r", path, "-T", "pdml", "-J", "its _ws.malformed").Output()))
	frames := strings.Split(pdml, "<packet>")[1:]
	if len(frames) != len(messages) || strings.Contains(pdml, "_ws.malformed") {
		t.Fatalf("%d frames for %d messages, or a malformed one", len(frames), len(messages))
	}
	member, field := regexp.MustCompile(`"([\w-]+)":(-?\d+)`), regexp.MustCompile(`<field name="[\w.]+\.(\w+)".* show="(-?\d+)"`)
	plainName := strings.NewReplacer("-", "", "_", "").Replace
	for i, frame := range frames {
		ours := member.FindAllStringSubmatch(string(messages[i].Message), -1)
		ours = slices.DeleteFunc(ours, func(m []string) bool { return m[1] == "length" }) // of a BIT STRING
		for _, theirs := range field.FindAllStringSubmatch(frame, -1) {
			if len(ours) > 0 && strings.EqualFold(plainName(ours[0][1]), plainName(theirs[1])) && ours[0][2] == theirs[2] {
				ours = ours[1:]
			}
		}
		if len(ours) > 0 {
			t.Fatalf("frame %d: tshark does not find %s in %.2000s", i+1, ours[0][0], messages[i].Message)
		}
	}
}
