//go:build platform && linux

// Package faults breaks the services, as processes, in the ways that a roadside does.
package faults

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var junction = geo.Position{Latitude: 44.50032, Longitude: 11.32107}

// report is a hazard so many metres from the junction, whose area holds the junction.
func report(id string, metres float64, validity int) string {
	at := geo.Destination(junction, 90, metres)
	return fmt.Sprintf(`{"id":%q,"latitude":%v,"longitude":%v,"relevanceDistance":3,"cause":94,"validity":%d}`, id, at.Latitude, at.Longitude, validity)
}

func junctionFilter(zoom int) string { return "uper/" + quadkey.At(junction, zoom).Topic() }

// promise is the last thing that the edge confirmed about an event.
type promise struct {
	rig.Revision
	// until is a time before which the event cannot have expired.
	until time.Time
}

// load is sensors that report, move and cancel hazards, trying again as the
// manual says, and vehicles that reconnect when they must.
type load struct {
	t        testing.TB
	site     rig.Site
	broker   string
	validity int

	confirmed, retried, delivered atomic.Int64
	stopSensors                   func()

	mu       sync.Mutex
	promises map[string]promise
	// known is each vehicle's table of the latest revisions.
	known []map[int]rig.Revision
}

func startLoad(t *testing.T, site rig.Site, broker string, sensors, vehicles int, pace time.Duration, validity int) *load {
	l := &load{t: t, site: site, broker: broker, validity: validity, promises: map[string]promise{}, known: make([]map[int]rig.Revision, vehicles)}
	var driving, sensing sync.WaitGroup
	for i := range l.known {
		l.known[i] = map[int]rig.Revision{}
		driving.Go(func() { l.drive(t.Context(), i) })
	}
	ctx, stop := context.WithCancel(t.Context())
	for i := range sensors {
		sensing.Go(func() { l.sense(ctx, i, pace) })
	}
	l.stopSensors = func() { stop(); sensing.Wait() }
	t.Cleanup(func() { l.stopSensors(); driving.Wait() })
	return l
}

// insist repeats a request until the answer is certain.
func (l *load) insist(method, path, body string) (r rig.Response, retried bool) {
	for ; l.t.Context().Err() == nil; retried = true {
		if r = l.site.Do(method, path, body); r.Status != 0 && r.Status != http.StatusServiceUnavailable {
			l.confirmed.Add(1)
			break
		}
		l.retried.Add(1)
		time.Sleep(20 * time.Millisecond)
	}
	return r, retried
}

// sense keeps a few events in hand, so that most steps are about one that was
// confirmed before the latest fault.
func (l *load) sense(ctx context.Context, sensor int, pace time.Duration) {
	random := rand.New(rand.NewPCG(1, uint64(sensor)))
	var inHand [4]string
	for n := 0; ctx.Err() == nil; n++ {
		time.Sleep(time.Duration(random.Int64N(int64(2 * pace))))
		slot := &inHand[n%len(inHand)]
		if *slot == "" {
			*slot = fmt.Sprintf("%d-%d", sensor, n)
		}
		id, start := *slot, time.Now()
		l.mu.Lock()
		p, exists := l.promises[id]
		l.mu.Unlock()
		exists = exists && time.Until(p.until) > 0

		if exists && random.IntN(4) == 0 {
			r, retried := l.insist(http.MethodDelete, "/v1/events/"+id, "")
			if r.Status != http.StatusOK && (r.Status != http.StatusNotFound || !retried) && ctx.Err() == nil {
				l.t.Errorf("cancelling %s: %d %s", id, r.Status, r.Body)
			}
			p.Cancelled, *slot = true, ""
		} else {
			r, _ := l.insist(http.MethodPost, "/v1/events", report(id, float64(37*n%400), l.validity)) // never where it was last
			lost := exists && (r.Status != http.StatusOK || r.Revision().Sequence != p.Sequence || r.Revision().Reference <= p.Reference)
			if (r.Status/100 != 2 || lost) && l.t.Context().Err() == nil {
				l.t.Errorf("reporting %s, which was %+v: %d %s", id, p.Revision, r.Status, r.Body)
			}
			if p = (promise{r.Revision(), start.Add(time.Duration(l.validity-1) * time.Second)}); random.IntN(8) == 0 {
				*slot = "" // left to expire
			}
		}
		l.mu.Lock()
		l.promises[id] = p
		l.mu.Unlock()
	}
}

// drive is a vehicle at the junction. It also reconnects now and then of its own accord.
func (l *load) drive(ctx context.Context, vehicle int) {
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		w, err := rig.TryDial(l.broker, byte(4+vehicle%2))
		if err != nil {
			continue
		}
		stop := context.AfterFunc(ctx, func() { _ = w.Close() })
		_, err = w.Subscribe(byte(vehicle/2%2), junctionFilter(12+vehicle%7), junctionFilter(10)+"/#")
		last := map[int]uint64{}
		for end := time.Now().Add(time.Duration(10+vehicle) * time.Second); err == nil && time.Now().Before(end); {
			var pk packets.Packet
			if pk, err = w.Await(packets.Publish); err == nil {
				l.receive(vehicle, pk.Payload, last)
			}
		}
		stop()
		_ = w.Close()
	}
}

// receive takes a warning. last is what has come on this connection.
func (l *load) receive(vehicle int, payload []byte, last map[int]uint64) {
	r, err := rig.RevisionOf(payload)
	if err != nil || r.Reference <= last[r.Sequence] {
		l.t.Errorf("vehicle %d got %+v after revision %d (%v)", vehicle, r, last[r.Sequence], err)
	}
	last[r.Sequence] = r.Reference
	l.delivered.Add(1)
	l.mu.Lock()
	defer l.mu.Unlock()
	if known := l.known[vehicle][r.Sequence]; r.Reference > known.Reference {
		if l.known[vehicle][r.Sequence] = r; known.Cancelled && !r.Cancelled && r.Reference-known.Reference < uint64(1000*l.validity) {
			l.t.Errorf("vehicle %d: %+v came back as %+v", vehicle, known, r)
		}
	}
}

// progress waits until so many more requests are confirmed.
func (l *load) progress(requests int) {
	l.t.Helper()
	goal := l.confirmed.Load() + int64(requests)
	testenv.Eventually(l.t, "reports are confirmed", func() bool { return l.confirmed.Load() >= goal })
}

// audit stops the sensors, and holds the list of events, the broker's replay
// and every vehicle to what was confirmed.
func (l *load) audit() {
	t := l.t
	t.Helper()
	l.stopSensors()
	l.site.AwaitReady(t)
	var list struct{ Events []json.RawMessage }
	if err := json.Unmarshal([]byte(l.site.Expect(t, http.StatusOK, http.MethodGet, "/v1/events", "").Body), &list); err != nil {
		t.Fatal(err)
	}
	listed, replayed := map[string]rig.Revision{}, rig.Live(t, l.broker)
	unclaimed := map[int]bool{}
	for sequence := range replayed {
		unclaimed[sequence] = true
	}
	for _, event := range list.Events {
		r := rig.Response{Body: string(event)}
		listed[fmt.Sprint(r.JSON()["id"])] = r.Revision()
		delete(unclaimed, r.Revision().Sequence)
	}
	if len(unclaimed) > 0 {
		t.Errorf("the broker holds warnings that nobody can cancel: %v", unclaimed)
	}

	live, cancelled := 0, 0
	for id, p := range l.promises {
		got, isListed := listed[id]
		switch {
		case p.Cancelled && isListed:
			t.Errorf("%s was cancelled, and is listed", id)
		case p.Cancelled:
			cancelled++
		case time.Until(p.until) <= 0:
		case got.Sequence != p.Sequence || got.Reference < p.Reference || replayed[p.Sequence] != got:
			t.Errorf("%s was confirmed as %+v; it is listed as %+v and replayed as %+v", id, p.Revision, got, replayed[p.Sequence])
		default:
			live++
		}
	}
	if live == 0 || cancelled == 0 {
		t.Errorf("the load left %d live and %d cancelled events, which proves nothing", live, cancelled)
	}
	horizon := time.Now().Add(5 * time.Second)
	testenv.Eventually(t, "every vehicle knows every live event and every cancellation", func() bool { return l.vehiclesAgree(horizon) })
	t.Logf("%d requests confirmed, %d tried again; %d events, %d of them cancelled and %d live; %d deliveries to %d vehicles",
		l.confirmed.Load(), l.retried.Load(), len(l.promises), cancelled, live, l.delivered.Load(), len(l.known))
}

// vehiclesAgree looks at the events that are valid beyond horizon.
func (l *load) vehiclesAgree(horizon time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, p := range l.promises {
		for _, table := range l.known {
			if known := table[p.Sequence]; p.until.After(horizon) && (known.Reference < p.Reference || known.Cancelled != p.Cancelled) {
				return false
			}
		}
	}
	return true
}
