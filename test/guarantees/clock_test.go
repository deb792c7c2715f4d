package guarantees

import (
	"net/http"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
)

func TestClockSetBack(t *testing.T) {
	now := clock.NewVirtual(morning)
	e := rig.RunEdge(t, edge.Config{Clock: now})
	first := e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard("a", `"validity":60`)).Revision()
	e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard("b", `"validity":60`))
	now.Step(-time.Hour)

	// A sensor that goes on repeating its report keeps the warning alive without a gap.
	last := first
	for range 10 {
		r := e.Expect(t, http.StatusOK, http.MethodPost, "/v1/events", hazard("a", `"validity":60`)).Revision()
		now.Advance(20 * time.Second)
		if r.Sequence != first.Sequence || r.Reference < last.Reference || rig.Live(t, e.MQTT)[first.Sequence] != r {
			t.Fatalf("%+v became %+v, and vehicles get %+v", last, r, rig.Live(t, e.MQTT))
		}
		last = r
	}
	if live := rig.Live(t, e.MQTT); len(live) != 1 {
		t.Errorf("the hour was added to a warning that nobody repeated: %+v", live)
	}

	// Revisions go on growing after a restart, though the clock is behind them.
	e.Stop()
	e = rig.RunEdge(t, edge.Config{Clock: now, Data: e.Data})
	if r := e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/a", "").Revision(); r.Reference <= last.Reference {
		t.Errorf("the cancellation %+v does not outrank %+v", r, last)
	}
	if live := rig.Live(t, e.MQTT); len(live) != 0 {
		t.Errorf("still live: %+v", live)
	}
}

func TestClockSetForwardAndBack(t *testing.T) {
	now := clock.NewVirtual(morning)
	e := rig.RunEdge(t, edge.Config{Clock: now})
	r := e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard("a")).Revision()

	now.Step(24 * time.Hour)
	e.Expect(t, http.StatusNotFound, http.MethodGet, "/v1/events/a", "")
	if live := rig.Live(t, e.MQTT); len(live) != 0 {
		t.Errorf("sent after its validity: %+v", live)
	}

	now.Step(-24 * time.Hour)
	e.Expect(t, http.StatusOK, http.MethodGet, "/v1/events/a", "")
	if live := rig.Live(t, e.MQTT); live[r.Sequence] != r {
		t.Errorf("%+v was lost: %+v", r, live)
	}
}
