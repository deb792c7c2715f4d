//go:build platform && linux

package kube

import (
	"net/http"
	"time"

	"github.com/tilecast/tilecast/test/testenv"
)

func (r *release) holder() string {
	return get[struct {
		Spec struct{ HolderIdentity string }
	}](r, "leases/tilecast-stack").Spec.HolderIdentity
}

// settle waits until one stack leads. It need not be the Lease's holder, who only claims sooner.
func (n *node) settle() (leader, standby *pod) {
	n.t.Helper()
	testenv.Eventually(n.t, "one stack leads, and one holds the Lease", func() bool {
		if leader, standby = n.pods["stack-0"], n.pods["stack-1"]; standby.leads() {
			leader, standby = standby, leader
		}
		return n.holder() != "" && leader.leads() && !standby.leads()
	})
	standby.awaitReady()
	return leader, standby
}

// failover returns once the standby has taken a report. It logs how long that
// took, which depends on the machine's load.
func (n *node) failover(id string, standby *pod, fault func()) {
	n.t.Helper()
	began := time.Now()
	fault()
	testenv.Eventually(n.t, id+": the standby leads", standby.leads)
	standby.awaitReady()
	n.t.Logf("%s: the standby was leading and ready after %.1f s", id, time.Since(began).Seconds())
	n.awaitReport(id)
}

func testHighlyAvailable(r *release, images map[string]image) {
	t := r.t
	r.install()
	r.install(example(t, "highly-available"))
	if budgets := list[object](r, "poddisruptionbudgets"); len(budgets) != 5 {
		t.Errorf("%d disruption budgets", len(budgets))
	}
	for account, want := range map[string]int{"tilecast-stack": http.StatusOK, "tilecast-service": http.StatusForbidden} {
		if status, _ := r.try(r.token(account), "GET", r.path("leases/tilecast-stack"), nil); status != want {
			t.Errorf("%s reading the Lease: %d", account, status)
		}
	}
	n := r.schedule(images)
	n.startAll()
	leader, _ := n.settle()
	n.awaitEvent(leader, "Normal", "LeaderElected", "")
	n.awaitReport("first")
	n.helmTest()

	// An upgrade neither fights the holder for the Lease nor wipes it.
	if r.install(example(t, "highly-available"), "--set=settings.sensor-rate=0"); r.holder() == "" {
		t.Error("the upgrade emptied the Lease")
	}

	leader, standby := n.settle()
	n.failover("killed", standby, func() { leader.signal("KILL") })
	n.awaitEvent(standby, "Normal", "LeaderElected", "")
	leader.start()

	leader, standby = n.settle()
	n.failover("drained", standby, func() {
		if code := leader.signal("TERM"); code != 0 || r.holder() == leader.Name {
			t.Errorf("the leader exited with %d, and %q holds the Lease", code, r.holder())
		}
	})
	leader.start()

	// The leader alone loses the API server, and goes on until it freezes. It reports its fall once it can.
	leader, standby = n.settle()
	n.cut(leader)
	testenv.Eventually(t, "the standby holds the Lease", func() bool { return r.holder() == standby.Name })
	if n.awaitReport("isolated"); !leader.leads() {
		t.Error("the Lease has deposed a leader at work")
	}
	n.failover("frozen", standby, func() { leader.send("STOP") })
	leader.send("CONT")
	testenv.Eventually(t, "the woken stack is silent", func() bool { return !leader.leads() })
	n.restore()
	n.awaitEvent(leader, "Warning", "LeaderDeposed", "")

	// Both lose it: the edge goes on, and can still fail over.
	leader, standby = n.settle()
	n.cut()
	n.awaitReport("unattended")
	if standby.leads() { // a stalled machine may hand over early
		leader, standby = standby, leader
	}
	n.failover("killed-without-api", standby, func() { leader.signal("KILL") })
	leader.start()
	n.restore()
	n.settle()
	n.awaitReport("last")
	n.wantEvents("first", "killed", "drained", "isolated", "frozen", "unattended", "killed-without-api")
	r.uninstall()
}
