package alert

import (
	"bytes"
	"encoding/json"
	"math"
	"os/exec"
	"testing"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/test/testenv"
)

// MarshalJSON writes a step for testdata/replay.mjs.
func (s step) MarshalJSON() ([]byte, error) {
	switch {
	case s.Put != nil:
		return json.Marshal(map[string]any{"put": s.Put})
	case s.Remove != nil:
		return json.Marshal(map[string]any{"remove": den.Key(*s.Remove)})
	}
	fix := map[string]float64{"latitude": s.Fix.Latitude, "longitude": s.Fix.Longitude}
	for name, value := range map[string]float64{"speed": s.Fix.Speed, "heading": s.Fix.Heading} {
		if !math.IsNaN(value) {
			fix[name] = value
		}
	}
	return json.Marshal(map[string]any{"fix": fix})
}

// replayInPage runs a script through the driver's view's rule too, and compares the alerts after each step.
func replayInPage(t *testing.T, scripts map[string][]step) {
	input, err := json.Marshal(scripts)
	if err != nil {
		t.Fatal(err)
	}
	node := exec.CommandContext(t.Context(), testenv.Program(t, "node"), "testdata/replay.mjs")
	node.Stdin, node.Stderr = bytes.NewReader(input), t.Output()
	var results map[string][][]struct {
		State, Key string
		Metres     float64
	}
	output, err := node.Output()
	if err == nil {
		err = json.Unmarshal(output, &results)
	}
	if err != nil {
		t.Fatal(err)
	}
	for name, steps := range scripts {
		var table Table
		for i, step := range steps {
			step.apply(&table)
			want, got := table.Active(), results[name][i]
			same := len(got) == len(want)
			for j := 0; same && j < len(got); j++ {
				same = (got[j].State == "within") == (want[j].State == Within) && got[j].Key == den.Key(want[j].Part) && math.Abs(got[j].Metres-want[j].Distance) < 0.01
			}
			if !same {
				t.Errorf("%s, step %d: the page has %+v, and Go %+v", name, i, got, want)
				break
			}
		}
	}
}

func TestTheDriversViewAgreesOnTheStories(t *testing.T) {
	scripts := map[string][]step{}
	for _, story := range stories {
		for suffix, noise := range map[string]float64{"": 2.5, ", with a poor receiver": 7} { // which also tries each limit
			s := newScript(0)
			s.noise = noise
			story.play(s)
			scripts[story.name+suffix] = s.steps
		}
	}
	replayInPage(t, scripts)
}

func TestTheDriversViewAgreesOnRealRoadworks(t *testing.T) {
	replayInPage(t, map[string][]step{"along": roadworks(t, 0, false).steps, "against": roadworks(t, 0, true).steps})
}
