package sim

import (
	"math"
	"testing"

	"github.com/tilecast/tilecast/internal/source/sensor/detect"
)

func TestTheDetectorFindsEachScenesIncident(t *testing.T) {
	found := map[detect.Kind]bool{}
	for seed := range uint64(30) {
		s := newScene(70, seed)
		h, ok := s.await(detect.Raised)
		if !ok || h.At.Length() > 6 || math.Abs(h.Direction.Bearing()-70) > 1 {
			t.Fatalf("%v: %+v, %v", s.class, h, ok)
		}
		found[h.Kind], s.gone = true, true
		if _, ok := s.await(detect.Cancelled); !ok {
			t.Errorf("%v is never cancelled", s.class)
		}
	}
	if len(found) != 4 {
		t.Errorf("found only %v", found)
	}
}
