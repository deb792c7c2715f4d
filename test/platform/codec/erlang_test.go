//go:build platform

// Package codec_test holds pkg/its against codecs that others wrote.
package codec_test

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/asn1/sample"
	"github.com/tilecast/tilecast/internal/asn1/schema"
	"github.com/tilecast/tilecast/internal/station/cp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
	"github.com/tilecast/tilecast/test/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func run(t testing.TB, dir, stdin, program string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.Command(testenv.Program(t, program), args...)
	command.Dir, command.Stdin, command.Stderr = dir, strings.NewReader(stdin), &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%.2000s\n%.2000s", program, err, output, &stderr)
	}
	return string(output)
}

type message interface {
	AppendUPER([]byte) ([]byte, error)
	UnmarshalUPER([]byte) error
	AppendJER([]byte) ([]byte, error)
	UnmarshalJER([]byte) error
}

func newMessage(name string) message {
	switch name {
	case "CAM":
		return new(its.CAM)
	case "CollectivePerceptionMessage":
		return new(cpm.Message)
	}
	return new(its.DENM)
}

var release2 = []string{"TS102894-2v241-CDD.asn", "TS103831v231-DENM.asn", "TS103900v231-CAM.asn"}

var perception = []string{
	"TS102894-2v241-CDD.asn", "CPM-PDU-Descriptions.asn", "CPM-OriginatingStationContainers.asn", "CPM-SensorInformationContainer.asn",
	"CPM-PerceptionRegionContainer.asn", "CPM-PerceivedObjectContainer.asn",
}

// compileErlang compiles the modules of the files, each from a file of its own name.
func compileErlang(t *testing.T, files ...string) (dir string) {
	dir = t.TempDir()
	var text string
	for _, name := range files {
		text += string(must(os.ReadFile(filepath.Join(testenv.Shared(t, "asn1"), name)))) + "\n"
	}
	text = regexp.MustCompile(`(?s:/\*.*?\*/)|--.*|WITH SUCCESSORS|COMPONENTS\s+OF\s+ParkingSpaceBasic\s*,`).ReplaceAllString(text, "")
	// Erlang loses four constraints that reach a field through a reference, though
	// they are PER-visible (X.691 clause 10.3). They are spelt out for it.
	text = regexp.MustCompile(`DeltaTimeMilliSecondSigned\s*\(`).ReplaceAllString(text, "INTEGER (")
	text = regexp.MustCompile(`(?s)containerId\s+EXTENSION.*?@containerId\s*\}\s*\)`).ReplaceAllString(text,
		"containerId ExtensionContainerId, containerData OCTET STRING") // the script opens it
	text = regexp.MustCompile(`SequenceOfCartesianPosition3d\s*(\(SIZE[^)]*\)\))`).ReplaceAllString(text, "SEQUENCE $1 OF CartesianPosition3d")
	text = regexp.MustCompile(`TrafficParticipantType\s*\(\s*unknown[^)]*\)`).ReplaceAllString(text, "INTEGER (0..14)")
	args := []string{"-buper", "+no_ssa_opt", "+no_copt"}
	for _, module := range regexp.MustCompile(`(?s)(\S+)\s*\{.*?\bEND\b`).FindAllStringSubmatch(text, -1) {
		if err := os.WriteFile(filepath.Join(dir, module[1]+".asn"), []byte(module[0]+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		args = append(args, module[1]+".asn")
	}
	run(t, dir, "", "erlc", args...)
	return dir
}

// recode has Erlang decode and encode random messages. It must give the same
// bytes, and for release 2 also find the same numbers in them.
func recode(t *testing.T, dir string, source *sample.Source, files []string, modules map[string]string) {
	var paths []string
	for _, name := range files {
		paths = append(paths, filepath.Join(testenv.Shared(t, "asn1"), name))
	}
	types := must(schema.Load(paths...))
	var input strings.Builder
	var wires, texts []string
	for _, name := range slices.Sorted(maps.Keys(modules)) {
		for range 600 {
			text, m, back := source.JER(must(types.Type(name))), newMessage(name), newMessage(name)
			if err := m.UnmarshalJER([]byte(text)); err != nil {
				t.Fatal(err)
			}
			wire := must(m.AppendUPER(nil))
			if err := back.UnmarshalUPER(wire); err != nil || string(must(back.AppendJER(nil))) != text {
				t.Fatalf("%v\n got %s\nwant %s", err, must(back.AppendJER(nil)), text)
			}
			fmt.Fprintf(&input, "%s %s %X\n", modules[name], name, wire)
			wires, texts = append(wires, fmt.Sprintf("%X", wire)), append(texts, text)
		}
	}
	got := strings.Split(strings.TrimSpace(run(t, ".", input.String(), "escript", "testdata/recode.escript", dir)), "\n")
	if len(got) != len(wires) {
		t.Fatalf("%d answers to %d messages", len(got), len(wires))
	}
	for i := range wires {
		wire, numbers, _ := strings.Cut(got[i], " ")
		if wire != wires[i] || source.Extensions && !holdsInOrder(texts[i], strings.Split(strings.Trim(numbers, "[]"), ",")) {
			t.Fatalf("message %d: Erlang has\n%s\nand we have\n%s %s", i, got[i], wires[i], texts[i])
		}
	}
}

var numberMember = regexp.MustCompile(`":(-?\d+)`)

// holdsInOrder allows gaps, since Erlang gives a number that has a name as an atom.
func holdsInOrder(jer string, numbers []string) bool {
	for _, match := range numberMember.FindAllStringSubmatch(jer, -1) {
		if len(numbers) > 0 && match[1] == numbers[0] {
			numbers = numbers[1:]
		}
	}
	return len(numbers) == 0
}

func TestErlangAgreesOnEveryExtension(t *testing.T) {
	t.Parallel()
	source := sample.New(2)
	source.Extensions, source.Fixed["protocolVersion"] = true, "2"
	recode(t, compileErlang(t, release2...), source, release2, map[string]string{"DENM": "DENM-PDU-Description", "CAM": "CAM-PDU-Descriptions"})
}

func TestErlangAgreesOnTheCPM(t *testing.T) {
	t.Parallel()
	source := sample.New(4)
	source.Extensions, source.Fixed["protocolVersion"], source.Fixed["messageId"] = true, "2", "14"
	dir := compileErlang(t, perception...)
	recode(t, dir, source, perception, map[string]string{"CollectivePerceptionMessage": "CPM-PDU-Descriptions"})

	// And one that the service makes, with an object of every class.
	service, frame := cp.New(7, 1398, source.Rand), cp.Frame{Origin: geo.Position{Latitude: 49, Longitude: 8}, Measured: time.Now()}
	for class := range its.TrafficParticipantTypeInfrastructure {
		frame.Objects = append(frame.Objects, cp.Object{ID: fmt.Sprint(class), Class: class, X: 12.34, Y: -5.67, VX: 1.5, VY: -2.5, Length: 4.2, Width: 1.8, Heading: 30})
	}
	if err := service.Put(&frame, 0); err != nil {
		t.Fatal(err)
	}
	batches, _, _ := service.Generate(cp.Network, 0, 0)
	wire := fmt.Sprintf("%X", batches[0].CPMs[0])
	got := run(t, ".", "CPM-PDU-Descriptions CollectivePerceptionMessage "+wire+"\n", "escript", "testdata/recode.escript", dir)
	if !strings.HasPrefix(got, wire+" ") || strings.Count(got, ",1234,-567,150,-250,600,18,42,") != len(frame.Objects) {
		t.Errorf("Erlang reads %s as %s", wire, got)
	}
}

func TestErlangAgreesOnProtocolVersion1(t *testing.T) {
	t.Parallel()
	source := sample.New(3)
	source.Fixed["protocolVersion"], source.Fixed["innerhardShoulderStatus"] = "1", ""
	source.Fixed["drivingLaneStatus"] = `{"value":"A8","length":5}`
	recode(t, compileErlang(t, "protocol-version-1.asn"), source, release2, map[string]string{"DENM": "DENM-PDU-Descriptions", "CAM": "CAM-PDU-Descriptions"})
}
