package stack_test

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/services/stack/internal/events"
	"github.com/tilecast/tilecast/services/stack/internal/store"
	"github.com/tilecast/tilecast/test/rig"
)

func TestSequenceNumbersWrapPastLiveEvents(t *testing.T) {
	now := clock.NewVirtual(time.Date(2026, 12, 21, 8, 0, 0, 0, time.UTC))
	e := rig.RunEdge(t, edge.Config{Clock: now})
	numbers := map[string]int{}
	post := func(id string) {
		numbers[id] = e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", `{"id": "`+id+`", "cause": "accident", "latitude": 44.5, "longitude": 11.35, "relevanceDistance": 2}`).Revision().Sequence
	}
	post("live")
	post("cancelled")
	e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/cancelled", "")
	e.Stop()

	file, state, err := store.OpenFile(e.Data, store.Retention{})
	if err == nil {
		err = errors.Join(file.Commit(&events.Write{Counts: events.Counts{StationID: state.StationID, Next: 65535, Reserved: 65535}}), file.Close())
	}
	if err != nil {
		t.Fatal(err)
	}

	e = rig.RunEdge(t, edge.Config{Clock: now, Data: e.Data})
	post("last")
	post("wrapped")
	e.Stop()
	e = rig.RunEdge(t, edge.Config{Clock: now, Data: e.Data})
	post("next")
	for id, want := range map[string]int{"live": 0, "cancelled": 1, "last": 65535, "wrapped": 2, "next": 3} {
		if numbers[id] != want {
			t.Errorf("%s has sequence number %d, want %d", id, numbers[id], want)
		}
	}
	if live := rig.Live(t, e.MQTT); len(live) != 4 {
		t.Errorf("vehicles get %+v, want four warnings", live)
	}
}
