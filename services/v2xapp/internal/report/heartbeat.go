package report

import (
	"encoding/json"
	"strings"

	"github.com/tilecast/tilecast/services/v2xapp/internal/sources"
)

const maxKind, maxFault = 32, 512

// ReadHeartbeat reads the members of POST /v1/heartbeat. The sign has no name yet.
func ReadHeartbeat(values map[string]json.RawMessage) (sources.Sign, error) {
	f := &fields{values: values}
	f.refuseUnknown([]string{"kind", "every", "fault"})
	every, ok := f.number("every", 1, 86400, " seconds")
	if !ok {
		f.fail("every", "missing; give the seconds until the next heartbeat")
	}
	kind, _ := f.text("kind")
	fault, _ := f.text("fault")
	return sources.Sign{Kind: cut(kind, maxKind), Every: every, Fault: cut(fault, maxFault)}, f.err
}

func cut(text string, bytes int) string {
	if len(text) <= bytes {
		return text
	}
	return strings.ToValidUTF8(text[:bytes], "") + "…"
}
