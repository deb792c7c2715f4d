package its_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/asn1/sample"
	"github.com/tilecast/tilecast/internal/asn1/schema"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestRandomMessagesWithEveryFieldSurviveARoundTrip(t *testing.T) {
	dir := testenv.Shared(t, "asn1")
	modules := must(schema.Load(
		filepath.Join(dir, "TS102894-2v241-CDD.asn"), filepath.Join(dir, "TS103831v231-DENM.asn"), filepath.Join(dir, "TS103900v231-CAM.asn")))
	for _, kind := range []string{"denm", "cam"} {
		root, source, reused := must(modules.Type(strings.ToUpper(kind))), sample.New(1), newMessage(kind)
		source.Extensions, source.Fixed["protocolVersion"] = true, "2"
		for i := range 800 {
			text, parsed := source.JER(root), newMessage(kind)
			if err := parsed.UnmarshalJER([]byte(text)); err != nil {
				t.Fatalf("%s %d: %v in %s", kind, i, err, text)
			}
			wire, err := parsed.AppendUPER([]byte("before"))
			if err == nil {
				err = reused.UnmarshalUPER(wire[len("before"):])
			}
			if err != nil || string(must(reused.AppendJER(nil))) != text {
				t.Fatalf("%s %d: %v\n got %s\nwant %s", kind, i, err, must(reused.AppendJER(nil)), text)
			}
		}
		for _, field := range sample.Fields(root) {
			if !source.Drawn[field] && !strings.HasPrefix(field, "CauseCodeChoice.") {
				t.Errorf("no %s had %s", kind, field)
			}
		}
	}
}
