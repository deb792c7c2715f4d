//go:build platform && linux

package faults

import (
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"reflect"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var vehicles = flag.Int("vehicles", 1000, "how many vehicles TestAllVehiclesReconnectAtOnce has")

func freeze(t *testing.T, p *rig.Process) (thaw func()) {
	p.Signal(syscall.SIGSTOP)
	testenv.Eventually(t, "it has stopped", func() bool {
		threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", p.PID()))
		for _, thread := range threads {
			if stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%s/stat", p.PID(), thread.Name())); !strings.Contains(string(stat), ") T ") {
				return false
			}
		}
		return true
	})
	return func() { p.Signal(syscall.SIGCONT) }
}

func TestFrozenServices(t *testing.T) {
	t.Parallel()
	s := rig.StartServices(t, nil)
	want := s.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", report("before", 0, 600)).JSON()["topics"]

	thaw := freeze(t, s.Processes["geoservice"])
	got := s.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", report("geoservice", 0, 600)).JSON()["topics"]
	if !reflect.DeepEqual(got, want) || s.Metric("tilecast_v2xapp_geoservice_fallbacks_total") == 0 {
		t.Errorf("without the geoservice the topics are %v, want %v and a counted fallback", got, want)
	}
	s.AwaitReady(t)
	thaw()

	for _, name := range []string{"stack", "broker"} {
		thaw := freeze(t, s.Processes[name])
		s.Expect(t, http.StatusServiceUnavailable, http.MethodGet, "/readyz", "")
		s.Expect(t, http.StatusServiceUnavailable, http.MethodPost, "/v1/events", report(name, 0, 600))
		thaw()
		s.AwaitReady(t)
		if r := s.Do(http.MethodPost, "/v1/events", report(name, 0, 600)); r.Status/100 != 2 {
			t.Errorf("after the %s was frozen: %d %s", name, r.Status, r.Body)
		}
	}
	if live := rig.Live(t, s.MQTT); len(live) != 4 {
		t.Errorf("four events, two of them sent twice, became %+v", live)
	}
}

func TestASubscriberThatStopsReading(t *testing.T) {
	t.Parallel()
	e := rig.StartEdge(t)
	deaf, healthy := rig.Dial(t, e.MQTT, 5), rig.Dial(t, e.MQTT, 5)
	mute := rig.Dial(t, e.MQTT, 5, func(pk *packets.Packet) { pk.Properties.ReceiveMaximum = 1 }) // it never acknowledges
	check(t, deaf.Conn.(*net.TCPConn).SetReadBuffer(4096))
	for w, qos := range map[*rig.Wire]byte{deaf: 0, healthy: 1, mute: 1} {
		_, err := w.Subscribe(qos, "#")
		check(t, err)
	}

	const events = 400 // about 400 KB under the three prefixes, which no buffer on the way holds
	for n := range events {
		e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", report(fmt.Sprint(n), 0, 600))
		if got, err := healthy.Take(); err != nil || len(got) != 3 {
			t.Fatalf("event %d reached the healthy vehicle in %d trees: %v", n, len(got), err)
		}
	}
	testenv.Eventually(t, "both are disconnected, each for its reason", func() bool {
		return e.Metric(`tilecast_broker_disconnected_total{reason="slow_reader"}`) == 1 &&
			e.Metric(`tilecast_broker_disconnected_total{reason="slow_ack"}`) == 1 && e.Metric("tilecast_broker_clients") == 1
	})
	if live := rig.Live(t, e.MQTT); len(live) != events {
		t.Errorf("subscribing again brought %d of %d warnings", len(live), events)
	}
}

// TestAllVehiclesReconnectAtOnce kills the broker under its vehicles. Each
// must get a warning from before, and one that is reported during the rush.
func TestAllVehiclesReconnectAtOnce(t *testing.T) {
	s := rig.StartServices(t, nil)
	l := &load{t: t, site: s.Site}
	l.insist(http.MethodPost, "/v1/events", report("before", 0, 3600))

	// rush returns when every vehicle has connected and has so many warnings.
	rush := func(warnings int, meanwhile func()) time.Duration {
		start := time.Now()
		var driving sync.WaitGroup
		for i := range *vehicles {
			driving.Go(func() {
				for err := hear(t, s.MQTT, i, warnings); err != nil; err = hear(t, s.MQTT, i, warnings) {
					if time.Since(start) > 3*time.Minute {
						t.Errorf("vehicle %d: %v", i, err)
						return
					}
					time.Sleep(time.Second)
				}
			})
		}
		meanwhile()
		driving.Wait()
		return time.Since(start)
	}
	rush(1, func() {})
	s.Processes["broker"].Kill()
	s.Processes["broker"].Restart()
	s.Sites["broker"].AwaitReady(t)
	took := rush(2, func() { l.insist(http.MethodPost, "/v1/events", report("during", 0, 3600)) })

	broker := s.Sites["broker"]
	testenv.Eventually(t, "all are connected", func() bool { return int(broker.Metric("tilecast_broker_clients")) == *vehicles })
	t.Logf("%d vehicles were back with both warnings in %v; the broker took %.1f s of CPU and %.0f MB", *vehicles,
		took.Round(10*time.Millisecond), broker.Metric("process_cpu_seconds_total"), broker.Metric("process_resident_memory_bytes")/1e6)
}

// hear connects a vehicle and reads so many different warnings. The
// connection stays until the broker or the test ends.
func hear(t *testing.T, broker string, vehicle, warnings int) error {
	w, err := rig.TryDial(broker, byte(4+vehicle%2))
	if err != nil {
		return err
	}
	_, err = w.Subscribe(1, junctionFilter(12+vehicle%7))
	heard := map[string]bool{}
	for err == nil && len(heard) < warnings {
		var pk packets.Packet
		if pk, err = w.Await(packets.Publish); err == nil && heard[string(pk.Payload)] {
			t.Errorf("vehicle %d got a warning twice", vehicle)
		}
		heard[string(pk.Payload)] = true
	}
	if err != nil {
		_ = w.Close()
		return err
	}
	go func() {
		defer w.Close()
		_ = w.SetReadDeadline(time.Time{})
		_, _ = w.Read(make([]byte, 1))
	}()
	return nil
}
