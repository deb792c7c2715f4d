//go:build platform && unix

package cluster_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

type replica struct {
	*rig.Process
	rig.Site
}

func startReplica(t *testing.T, args ...string) replica {
	site := testenv.FreeAddr(t)
	return replica{rig.Tilecast(t, append(args, "--http", site)...), rig.Site(site)}
}

// cluster is three NATS servers, three brokers, two stacks and two V2X apps.
type cluster struct {
	nats            []natsServer
	brokers, stacks []replica
	mqtt            []string
	apps            []rig.Site
}

func startCluster(t *testing.T) *cluster {
	c := startBrokers(t)
	c.startServices(t, func(i int) string { return c.mqtt[i] })
	return c
}

func startBrokers(t *testing.T) *cluster {
	c := new(cluster)
	routes := []string{testenv.FreeAddr(t), testenv.FreeAddr(t), testenv.FreeAddr(t)}
	for i, route := range routes {
		c.nats = append(c.nats, startNATS(t, fmt.Sprint("n", i), "",
			fmt.Sprintf(`cluster { name: edge, listen: %q, routes: ["nats://%s"] }`, route, strings.Join(routes, `","nats://`))))
	}
	for range 3 {
		c.mqtt = append(c.mqtt, testenv.FreeAddr(t))
		c.brokers = append(c.brokers, startReplica(t, "broker", "--mqtt", c.mqtt[len(c.mqtt)-1], "--nats", urls(c.nats)))
	}
	return c
}

// startServices gives the stacks the brokers 0 and 1, and the V2X apps 1 and 2.
func (c *cluster) startServices(t *testing.T, broker func(int) string) {
	for i := range 2 {
		c.stacks = append(c.stacks, startReplica(t, "stack", "--broker", broker(i), "--nats", urls(c.nats), "--data", t.TempDir()))
		c.apps = append(c.apps, startReplica(t, "v2xapp", "--broker", broker(i+1), "--geoservice", "").Site)
	}
	for _, r := range slices.Concat(c.brokers, c.stacks) {
		r.AwaitReady(t)
	}
	c.apps[0].AwaitReady(t)
}

func (c *cluster) leader(t *testing.T) (index int) {
	testenv.Eventually(t, "one stack leads", func() bool {
		first, second := c.stacks[0].Metric("tilecast_stack_leader"), c.stacks[1].Metric("tilecast_stack_leader")
		index = int(second)
		return first+second == 1
	})
	return index
}

// streamLeader is the NATS server whose loss hurts most.
func (c *cluster) streamLeader(t *testing.T) (index int) {
	testenv.Eventually(t, "the stream has a leader", func() bool {
		_, streams, _ := strings.Cut(c.nats[0].monitor.Do(http.MethodGet, "/jsz?streams=true", "").Body, `"stream_detail"`)
		_, name, found := strings.Cut(streams, `"leader": "n`)
		if found {
			index = int(name[0] - '0')
		}
		return found
	})
	return index
}

// flow is sensors that report, update and cancel without pause.
type flow struct {
	apps     []rig.Site
	witness  *vehicle
	faults   int
	answered atomic.Int64
	stop     func()
	mu       sync.Mutex
	live     map[string]bool
}

func startFlow(t *testing.T, apps []rig.Site, witness *vehicle) *flow {
	f := &flow{apps: apps, witness: witness, live: map[string]bool{}}
	var sensors sync.WaitGroup
	var stopped atomic.Bool
	f.stop = func() { stopped.Store(true); sensors.Wait() }
	t.Cleanup(f.stop)
	for sensor := range 8 {
		sensors.Go(func() {
			for i := 0; !stopped.Load() && i < 2000; i++ {
				time.Sleep(time.Duration(60+10*sensor) * time.Millisecond)
				id := fmt.Sprint(sensor, "-", i)
				first := insist(apps, http.MethodPost, "/v1/events", hazard(id, bologna, 0))
				f.answered.Add(1)
				last, subCause := first, 0
				switch i % 3 {
				case 1:
					last, subCause = insist(apps, http.MethodPost, "/v1/events", hazard(id, bologna, 1)), 1
					if warningOf(last.JSON(), 0) != warningOf(first.JSON(), 0) {
						t.Errorf("%s was lost: %s, then %s", id, first.Body, last.Body)
					}
				case 2: // 404 says that a cancellation whose answer was lost has held
					if r := insist(apps, http.MethodDelete, "/v1/events/"+id, ""); r.Status != http.StatusOK && r.Status != http.StatusNotFound {
						t.Errorf("cancelling %s: %d %s", id, r.Status, r.Body)
					}
					continue
				}
				if last.Status/100 != 2 {
					t.Errorf("%s: %d %s", id, last.Status, last.Body)
					return
				}
				f.mu.Lock()
				f.live[warningOf(last.JSON(), subCause)] = true
				f.mu.Unlock()
			}
		})
	}
	return f
}

// through causes a fault and at once reports a hazard, ten times a second. It
// logs how long that took to reach a vehicle, and to be acknowledged.
func (f *flow) through(t *testing.T, what string, fault func()) {
	fault()
	f.faults++
	start, subCause := time.Now(), 100+f.faults
	body := hazard(fmt.Sprint("fault-", f.faults), bologna, subCause)
	var warned, acknowledged time.Duration
	var answer atomic.Pointer[rig.Response]
	var tries sync.WaitGroup
	for try := 0; warned == 0 || acknowledged == 0; try++ {
		if try == 6000 {
			t.Fatalf("%s: warned after %v, acknowledged after %v", what, warned, acknowledged)
		}
		if try%10 == 0 && acknowledged == 0 {
			tries.Go(func() {
				if r := f.apps[try/10%len(f.apps)].Do(http.MethodPost, "/v1/events", body); r.Status/100 == 2 {
					answer.Store(&r)
				}
			})
		}
		time.Sleep(10 * time.Millisecond)
		if warned == 0 && f.witness.has(subCause) {
			warned = time.Since(start)
		}
		if acknowledged == 0 && answer.Load() != nil {
			acknowledged = time.Since(start)
		}
	}
	t.Logf("%s: a vehicle is warned after %.2f s, and the sensor answered after %.2f s", what, warned.Seconds(), acknowledged.Seconds())
	tries.Wait()
	f.mu.Lock()
	f.live[warningOf(answer.Load().JSON(), subCause)] = true
	f.mu.Unlock()
	before := f.answered.Load()
	testenv.Eventually(t, "reports flow after "+what, func() bool { return f.answered.Load() > before+32 })
}

func TestNothingIsLostWhileEachPartFailsInTurn(t *testing.T) {
	c := startCluster(t)
	var vehicles []*vehicle
	for i := range 3 {
		vehicles = append(vehicles, newVehicle(t, "denm/#", c.mqtt[i], c.mqtt[(i+1)%3]))
	}
	f := startFlow(t, c.apps, vehicles[2])
	f.through(t, "the start", func() {})

	killed := c.stacks[c.leader(t)]
	f.through(t, "kill -9 of the leader", killed.Kill)
	killed.Restart()
	killed.AwaitReady(t)

	f.through(t, "kill -9 of a broker", c.brokers[2].Kill)
	f.mu.Lock()
	due := maps.Clone(f.live)
	f.mu.Unlock()
	c.brokers[2].Restart()
	c.brokers[2].AwaitReady(t)
	if held := c.brokers[2].Metric("tilecast_broker_warnings"); int(held) < len(due) {
		t.Errorf("a new replica is ready with %v warnings, of at least %d", held, len(due))
	}

	frozen := c.stacks[c.leader(t)]
	f.through(t, "freezing the leader", func() { frozen.Signal(syscall.SIGSTOP) })
	frozen.Signal(syscall.SIGCONT) // it wakes with old requests in its socket, and believes that it leads
	testenv.Eventually(t, "it steps down", func() bool { return strings.Contains(frozen.Stderr.String(), "deposed") })

	stopped := c.stacks[c.leader(t)]
	f.through(t, "SIGTERM of the leader", func() { stopped.Stop() })
	stopped.Restart()
	stopped.AwaitReady(t)

	f.through(t, "kill -9 of the stream's NATS server", c.nats[c.streamLeader(t)].Kill)
	f.stop()

	if live := listed(t, c.apps...); !maps.Equal(live, f.live) {
		t.Errorf("%d events are live, and %d should be: %s", len(live), len(f.live), difference(live, f.live))
	}
	vehicles = append(vehicles, newVehicle(t, "denm/#", c.mqtt[2]))
	for i, v := range vehicles {
		defer func() {
			if t.Failed() {
				t.Logf("vehicle %d: %s", i, difference(v.holds(), f.live))
			}
		}()
		testenv.Eventually(t, fmt.Sprint("vehicle ", i, " holds the live warnings and no other"), func() bool { return maps.Equal(v.holds(), f.live) })
	}
}

func difference(got, want map[string]bool) string {
	only := func(a, b map[string]bool) []string {
		return slices.DeleteFunc(slices.Sorted(maps.Keys(a)), func(key string) bool { return b[key] })
	}
	return fmt.Sprintf("extra %v, missing %v", only(got, want), only(want, got))
}

func TestMovingFromTheFileToJetStreamLosesNothing(t *testing.T) {
	e := rig.StartEdge(t, "--station-id", "7")
	for _, id := range []string{"a", "b", "cancelled"} {
		e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard(id, bologna, 0))
	}
	e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/cancelled", "")
	e.Process.Kill()

	// Another replica leads first, and gives out sequence number 0 again.
	nats := startNATS(t, "n", "", "")
	other := rig.StartEdge(t, "--station-id", "7", "--nats", nats.url)
	other.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard("early", bologna, 0))
	other.Process.Stop()

	rig.StartEdge(t, "--nats", nats.url, "--data", e.Data).Process.Kill()
	fresh := rig.StartEdge(t, "--nats", nats.url)
	for _, id := range []string{"a", "b", "early"} {
		fresh.Expect(t, http.StatusOK, http.MethodGet, "/v1/events/"+id, "")
	}
	live, v := listed(t, fresh.Site), newVehicle(t, "denm/#", fresh.MQTT)
	testenv.Eventually(t, "a vehicle holds them", func() bool { return maps.Equal(v.holds(), live) })
	if len(live) != 3 || !live["7/1:0"] {
		t.Errorf("live: %v", live)
	}
}
