package system_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestEveryEventThatGot201SurvivesKill9(t *testing.T) {
	e := rig.StartEdge(t)
	var mu sync.Mutex
	created := map[int]string{}
	count := func() int { mu.Lock(); defer mu.Unlock(); return len(created) }
	for round := range 3 {
		var sensors sync.WaitGroup
		for sensor := range 4 {
			sensors.Go(func() {
				for i := range 2000 {
					id := fmt.Sprint(round, "-", sensor, "-", i)
					r := e.Do(http.MethodPost, "/v1/events", hazard(id, bologna, ""))
					if r.Status != http.StatusCreated {
						return
					}
					mu.Lock()
					if other, used := created[sequenceNumber(r.JSON())]; used {
						t.Errorf("%s has the sequence number of %s", id, other)
					}
					created[sequenceNumber(r.JSON())] = id
					mu.Unlock()
				}
			})
		}
		before := count()
		testenv.Eventually(t, "reports are flowing", func() bool { return count() > before+40 })
		e.Process.Kill()
		sensors.Wait()
		e.Process.Restart()
		e.AwaitReady(t)
	}
	live, replayed := listed(t, e.Site), map[int]bool{}
	for _, m := range denms(t, subscriber(t, e.MQTT, "uper/"+tile(bologna, 15))) {
		replayed[int(m.Denm.Management.ActionId.SequenceNumber)] = !m.Denm.Management.Termination.Present
	}
	for number, id := range created {
		if live[id] == nil || sequenceNumber(live[id]) != number || !replayed[number] {
			t.Errorf("%s (%d): listed as %v, replayed %v", id, number, live[id], replayed[number])
		}
	}
}

func TestAStoreThatComesBackOlderLosesNothingThatTheBrokerHolds(t *testing.T) {
	s := rig.StartServices(t, nil)
	post(t, s.Site, http.StatusCreated, hazard("moved", bologna, ""))
	post(t, s.Site, http.StatusCreated, hazard("cancelled", bologna, ""))
	path := filepath.Join(s.Data, "stack.db")
	before, _ := os.ReadFile(path)
	post(t, s.Site, http.StatusOK, hazard("moved", modena, ""))
	s.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/cancelled", "")
	post(t, s.Site, http.StatusCreated, hazard("later", bologna, ""))

	for _, lose := range []func() error{func() error { return os.WriteFile(path, before, 0o600) }, func() error { return os.Remove(path) }} {
		s.Processes["stack"].Kill()
		if err := lose(); err != nil {
			t.Fatal(err)
		}
		s.Processes["stack"].Restart()
		s.AwaitReady(t)
		if live := listed(t, s.Site); len(live) != 2 || live["moved"]["latitude"] != modena.Latitude || live["later"] == nil {
			t.Errorf("live: %v", live)
		}
	}
	s.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/later", "")
	if live := rig.Live(t, s.MQTT); len(live) != 1 || live[0].Reference == 0 {
		t.Errorf("vehicles get %+v", live)
	}
}

// testdata/format-1 was written by `tilecast edge`. Every later version must open it.
func TestAStoreOfFormat1Opens(t *testing.T) {
	data := t.TempDir()
	if err := os.CopyFS(data, os.DirFS("testdata/format-1")); err != nil {
		t.Fatal(err)
	}
	e := rig.RunEdge(t, edge.Config{Data: data, Clock: clock.NewVirtual(time.Date(2026, 12, 21, 20, 0, 0, 0, time.UTC))})
	live := listed(t, e.Site)
	if len(live) != 2 || live["moved"]["latitude"] != modena.Latitude || live["works"]["speedLimit"] != 30.0 ||
		live["works"]["cause"] != "roadworks" || live["works"]["area"].(map[string]any)["type"] != "LineString" {
		t.Errorf("live: %v", live)
	}
	if held := denms(t, subscriber(t, e.MQTT, "uper/denm/#")); len(held) != 3 {
		t.Errorf("%d warnings are replayed, want two events and a cancellation", len(held))
	}
	e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/moved", "")
	if held := denms(t, subscriber(t, e.MQTT, "uper/"+tile(bologna, 15))); len(held) != 1 || !held[0].Denm.Management.Termination.Present {
		t.Errorf("the place that an event had left gets %d messages, want its cancellation", len(held))
	}
	next := post(t, e.Site, http.StatusCreated, hazard("new", bologna, ""))
	if sequenceNumber(next) != 3 || next["actionId"].(map[string]any)["stationId"] != 4711.0 {
		t.Errorf("the next event is %v", next["actionId"])
	}
}
