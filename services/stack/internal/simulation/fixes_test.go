package simulation

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var removeFixes = flag.Bool("remove-fixes", false, "run TestEachFaultIsFoundWithoutItsFix, which compiles once for each")

const (
	eventsDir  = "../events/"
	geocastDir = "../../../broker/internal/geocast/"
)

// fixes are the lines that keep a fault away, and what stood or could stand in their place.
var fixes = []struct{ fault, file, fix, without string }{
	{"two leaders", eventsDir + "machine.go", "leased && now.Steady >= end", "leased && now.Steady >= end && false"},
	{"201 without the broker", eventsDir + "answer.go", "e.stored && !m.unpublished(e)", "e.stored"},
	{"a wrong term", geocastDir + "stacks.go", "termLifetime = 3 * time.Second", "termLifetime = time.Hour"},
	{"a deaf broker", geocastDir + "contact.go", `if cause := c.fault(now); cause != ""`, `if cause := c.fault(now); cause != "" && false`},
	{"a late request", eventsDir + "request.go", "r.GetDeadline() != 0 && m.now.Wall.UnixMicro() > r.GetDeadline()", "false"},
	{"a shortened validity", eventsDir + "revise.go", "max(record.GetValidUntil(), earlier.GetValidUntil()+shift)", "record.GetExpiry()"},
	{"sent and never stored", eventsDir + "recover.go", "	case held == nil:\n", "	case held == nil:\n		return\n	case held == nil:\n"},
	{"a lost uplink", geocastDir + "geocast.go", "r.offerAgain(now, &out)", ""},
	{"a stale signature", eventsDir + "foreign.go", "m.refreshSignature(held, got)", ""},
	{"a forgery", eventsDir + "foreign.go", "switch m.right(got, held, denm) {", "switch den.AsOwner {"},
	{"a DENM that is dated ahead", eventsDir + "foreign.go", "m.now.Wall.Add(draft.MaxAhead)", "m.now.Wall.Add(1e5 * draft.MaxAhead)"},
	{"one vehicle fills the table", eventsDir + "owner.go", "used[e.GetAccount()] >= max(quota, leastQuota)", "quota < 0"},
	{"padding", eventsDir + "foreign.go", "-maxPadding-1)]); err == nil", "-maxPadding-1)]); err == nil && false"},
	{"one event too large for the store", eventsDir + "write.go", "m.settings.MaxRecord == 0 ||", "true ||"},
	{"a store that comes back empty", eventsDir + "recover.go", "unconfirmed := !r.GetStored() &&", "unconfirmed :="},
}

func TestEachFaultIsFoundWithoutItsFix(t *testing.T) {
	found := regexp.MustCompile(`seed \d+ .*`)
	for _, f := range fixes {
		t.Run(f.fault, func(t *testing.T) {
			path, _ := filepath.Abs(f.file)
			source, err := os.ReadFile(path)
			if err != nil || strings.Count(string(source), f.fix) != 1 {
				t.Fatalf("%s must have %q once: %v", f.file, f.fix, err)
			}
			if !*removeFixes {
				return
			}
			changed, overlay := filepath.Join(t.TempDir(), "changed.go"), filepath.Join(t.TempDir(), "overlay.json")
			replacement, _ := json.Marshal(map[string]any{"Replace": map[string]string{path: changed}})
			if os.WriteFile(changed, []byte(strings.Replace(string(source), f.fix, f.without, 1)), 0o600) != nil || os.WriteFile(overlay, replacement, 0o600) != nil {
				t.Fatal("cannot write the changed file")
			}
			output, _ := exec.Command("go", "test", "-vet=off", "-overlay", overlay, "-run", "ThePromisesHold", "-histories", "10000", "-lines", "0").CombinedOutput()
			if !found.Match(output) {
				t.Fatalf("not found:\n%s", output)
			}
			t.Logf("%s", found.Find(output))
		})
	}
}
