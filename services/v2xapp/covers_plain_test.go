package v2xapp

import (
	"bytes"
	"encoding/json"
	"testing"
)

// FuzzPlainTopics holds the short cut to what encoding/json reads.
func FuzzPlainTopics(f *testing.F) {
	const usual = `{"topics":["denm/1/2","denm/3/0"]}` + "\n"
	if _, ok := plainTopics([]byte(usual)); !ok {
		f.Error("the geoservice's own answer takes the long way")
	}
	for _, list := range []string{`["denm/1"]`, `[]`, `["denm/1",]`, `["denm/1"`, `["denm/1]`, `["denm/\"]`, `["denm"],"topics":["e"]`, `["d""e"]`} {
		f.Add([]byte(`{"topics":` + list + "}\n"))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		list, ok := plainTopics(body)
		var want struct{ Topics json.RawMessage }
		if ok && (json.Unmarshal(body, &want) != nil || !bytes.Equal(list, want.Topics)) {
			t.Errorf("%q gave %q", body, list)
		}
	})
}
