//go:build platform && unix

package cluster_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// service passes each connection to one of the replicas that are in it, as a Kubernetes Service does.
type service struct {
	addr string
	out  sync.Map
}

func startService(t *testing.T, replicas []string) *service {
	s := &service{}
	s.addr = rig.Forward(t, func() (net.Conn, error) {
		for _, i := range rand.Perm(len(replicas)) {
			if _, out := s.out.Load(i); !out {
				return net.Dial("tcp", replicas[i])
			}
		}
		return nil, net.ErrClosed
	})
	return s
}

// TestNothingIsLostInARollingRestart stops and starts each NATS server, broker and
// stack in turn, as an upgrade does, under 20 reports a second. It logs how
// many attempts they needed, which depends on the machine's speed and so is not judged.
func TestNothingIsLostInARollingRestart(t *testing.T) {
	c := startBrokers(t)
	brokers := startService(t, c.mqtt)
	c.startServices(t, func(int) string { return brokers.addr })
	c.apps[1].AwaitReady(t)

	var sent, failed, failedAgain, answered atomic.Int64
	report := func(id string) {
		for attempt := 1; t.Context().Err() == nil; attempt++ {
			switch r := c.apps[rand.N(len(c.apps))].Do(http.MethodPost, "/v1/events", hazard(id, bologna, 0)); {
			case r.Status/100 == 2:
				answered.Add(1)
				return
			case r.Status != http.StatusServiceUnavailable || r.Header.Get("Retry-After") != "1":
				t.Errorf("%s: %d %v %s", id, r.Status, r.Header, r.Body)
				return
			case attempt == 1:
				failed.Add(1)
			case attempt == 2:
				failedAgain.Add(1)
			}
			time.Sleep(time.Second)
		}
	}
	var reports sync.WaitGroup
	var stopped atomic.Bool
	stop := func() { stopped.Store(true); reports.Wait() }
	t.Cleanup(stop)
	reports.Go(func() {
		for ; !stopped.Load(); time.Sleep(50 * time.Millisecond) {
			id := fmt.Sprint(sent.Add(1))
			reports.Go(func() { report(id) })
		}
	})
	restart := func(p *rig.Process, site rig.Site, readiness string) {
		p.Stop()
		before := sent.Load()
		testenv.Eventually(t, "reports flow", func() bool { return answered.Load() > before+10 })
		p.Restart()
		testenv.Eventually(t, "it is ready again", func() bool { return site.Do(http.MethodGet, readiness, "").Status == http.StatusOK })
	}
	for _, n := range c.nats {
		restart(n.Process, n.monitor, "/healthz")
	}
	for i, b := range c.brokers {
		brokers.out.Store(i, true)
		restart(b.Process, b.Site, "/readyz")
		brokers.out.Delete(i)
	}
	for range c.stacks {
		s := c.stacks[c.leader(t)]
		restart(s.Process, s.Site, "/readyz")
	}
	stop()
	t.Logf("of %d reports, %d got 503, and %d of those again a second later", sent.Load(), failed.Load(), failedAgain.Load())

	live, v := listed(t, c.apps...), newVehicle(t, "denm/#", brokers.addr)
	if len(live) != int(sent.Load()) {
		t.Errorf("%d events are live after %d reports", len(live), sent.Load())
	}
	testenv.Eventually(t, "a vehicle holds them", func() bool { return maps.Equal(v.holds(), live) })
}
