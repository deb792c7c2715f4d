package hazard

import (
	"bytes"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/source/feed/read"
)

func FuzzDATEX(f *testing.F) { fuzz(f, "datex2.xml", "datex3.xml") }
func FuzzWZDx(f *testing.F)  { fuzz(f, "wzdx.geojson") }

// fuzz checks that whatever can be read gives each record a reason, or reports that can be sent.
func fuzz(f *testing.F, samples ...string) {
	f.Helper()
	for _, name := range samples {
		text, err := os.ReadFile("../../../../examples/feeds/" + name)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		snapshot, err := read.Feed(bytes.NewReader(text))
		if err != nil {
			return
		}
		outcomes, reports := Map(snapshot.Records, Options{Now: monday, Lease: time.Hour})
		for _, o := range outcomes {
			if (o.Skipped == "") == (len(o.Reports) == 0) {
				t.Errorf("%+v", o)
			}
		}
		ids := map[string]bool{}
		for _, r := range reports {
			if _, err := json.Marshal(r); err != nil || ids[r.ID] || r.Cause == "0" {
				t.Errorf("%+v: %v", r, err)
			}
			ids[r.ID] = true
		}
	})
}
