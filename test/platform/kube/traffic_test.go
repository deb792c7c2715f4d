//go:build platform && linux

package kube

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
	"github.com/tilecast/tilecast/test/rig"
)

// traffic is a sensor that reports hazards and cancels half of them, each
// until it is acknowledged, and a vehicle that stands beside them throughout.
type traffic struct {
	t       *testing.T
	site    rig.Site
	token   string
	second  time.Duration // by the guests' clocks
	vehicle *obu.Vehicle

	turn     sync.Mutex // held during a step, and while the outcome is judged
	live     map[string]obu.ActionID
	steps    int
	attempts int // the most that a request has needed
}

func (e *edge) startTraffic() *traffic {
	tr := &traffic{
		t: e.t, site: rig.Site(e.reach("v2xapp")), token: string(e.secret("tilecast-auth")["token-sensor"]), second: e.second(),
		vehicle: startVehicle(e.t, e.reach("broker"), geo.Position{Latitude: 44.6, Longitude: 11}), live: map[string]obu.ActionID{},
	}
	rig.Run(e.t, func(ctx context.Context) error {
		for ; ctx.Err() == nil; time.Sleep(tr.second) {
			tr.step(ctx)
		}
		return nil
	})
	return tr
}

func startVehicle(t *testing.T, broker string, at geo.Position) *obu.Vehicle {
	cfg := obu.Defaults()
	cfg.Broker = "mqtt://" + broker
	vehicle, err := obu.New(cfg)
	must(t, err)
	vehicle.Move(obu.At(at))
	rig.Run(t, vehicle.Run)
	return vehicle
}

// ask uses a new connection, so that each request goes through the Service.
func (tr *traffic) ask(method, path, body string) rig.Response {
	return tr.site.Do(method, path, body, "Authorization", "Bearer "+tr.token, "Connection", "close")
}

// insist repeats a request for as long as it gets no answer, or 503.
func (tr *traffic) insist(ctx context.Context, method, path, body string) (answer rig.Response) {
	for attempt := 1; ctx.Err() == nil; attempt++ {
		tr.attempts = max(tr.attempts, attempt)
		if answer = tr.ask(method, path, body); answer.Status != 0 && answer.Status != http.StatusServiceUnavailable {
			// An attempt that got no answer may have cancelled it.
			if answer.Status/100 != 2 && (method != http.MethodDelete || answer.Status != http.StatusNotFound || attempt == 1) {
				tr.t.Errorf("%s %s %s: %d %s", method, path, body, answer.Status, answer.Body)
			}
			break
		}
		tr.t.Log(time.Now().Format(time.TimeOnly), method, path, answer.Status, strings.TrimSpace(answer.Body))
		time.Sleep(tr.second) // as Retry-After asks
	}
	return answer
}

func (tr *traffic) step(ctx context.Context) {
	tr.turn.Lock()
	defer tr.turn.Unlock()
	tr.steps++
	if tr.steps%3 == 0 {
		id := fmt.Sprint("hazard-", tr.steps-2)
		tr.insist(ctx, http.MethodDelete, "/v1/events/"+id, "")
		delete(tr.live, id)
		return
	}
	id := fmt.Sprint("hazard-", tr.steps)
	var receipt client.Receipt
	answer := tr.insist(ctx, http.MethodPost, "/v1/events", `{"id": "`+id+`", "latitude": 44.6, "longitude": 11, "relevanceDistance": 2, "cause": "accident", "validity": 7200}`)
	if json.Unmarshal([]byte(answer.Body), &receipt) == nil {
		tr.live[id] = obu.ActionID(receipt.ActionID)
	}
}

// events returns nil if the edge gives no list.
func (tr *traffic) events() map[string]client.Event {
	var list struct{ Events []client.Event }
	if answer := tr.ask(http.MethodGet, "/v1/events?topics=false", ""); answer.Status != http.StatusOK || json.Unmarshal([]byte(answer.Body), &list) != nil {
		return nil
	}
	events := map[string]client.Event{}
	for _, event := range list.Events {
		events[event.ID] = event
	}
	return events
}

// wantNothingLost waits for two more reports and a cancellation. The edge and the
// vehicle must then hold all that was acknowledged and not cancelled, and no more.
func (tr *traffic) wantNothingLost(when string) {
	t, goal := tr.t, 0
	t.Helper()
	patiently(t, when+": reports are taken", func() bool {
		if !tr.turn.TryLock() {
			return false
		}
		if goal == 0 {
			goal = tr.steps + 3
		}
		if tr.steps < goal {
			tr.turn.Unlock()
			return false
		}
		return true
	})
	defer tr.turn.Unlock()
	var events map[string]client.Event
	patiently(t, when+": the edge lists its events", func() bool { events = tr.events(); return events != nil })
	stored, want := map[string]obu.ActionID{}, map[obu.ActionID]bool{}
	for id, event := range events {
		stored[id], want[obu.ActionID(event.ActionID)] = obu.ActionID(event.ActionID), true
	}
	if !maps.Equal(stored, tr.live) {
		t.Fatalf("%s: the edge holds %v, and has acknowledged %v", when, stored, tr.live)
	}
	held := map[obu.ActionID]bool{}
	defer func() {
		if !maps.Equal(held, want) {
			t.Logf("the vehicle holds %v, and the edge %v", held, want)
		}
	}()
	patiently(t, fmt.Sprintf("%s: the vehicle holds just the %d live warnings (a request took up to %d attempts)", when, len(want), tr.attempts), func() bool {
		clear(held)
		for _, w := range tr.vehicle.Warnings() {
			held[w.ActionID] = true
		}
		return maps.Equal(held, want)
	})
	tr.attempts = 0
}
