//go:build platform

package cluster_test

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// part is one service in a process of its own.
type part struct {
	*rig.Process
	rig.Site
	mqtt string
}

func startPart(t *testing.T, name string, args ...string) part {
	p := part{Site: rig.Site(testenv.FreeAddr(t))}
	switch name {
	case "broker":
		p.mqtt = testenv.FreeAddr(t)
		args = append(args, "--mqtt", p.mqtt)
	case "v2xapp":
		args = append(args, "--geoservice", "")
	}
	p.Process = rig.Tilecast(t, append([]string{name, "--http", string(p.Site)}, args...)...)
	p.AwaitReady(t)
	return p
}

func (p part) leads() bool { return p.Metric("tilecast_stack_leader") == 1 }

func must(t *testing.T, status int, app part, method, path, body string) rig.Response {
	t.Helper()
	r := insist([]rig.Site{app.Site}, method, path, body)
	if r.Status != status && (r.Status/100 != 2 || status/100 != 2) { // a 503 before it may have been carried out
		t.Fatalf("%s %s: %d %s", method, path, r.Status, r.Body)
	}
	return r
}

func TestALeaderThatLosesNATSIsSilentAndWhatItSentIsCancelled(t *testing.T) {
	t.Parallel()
	server := startNATS(t, "n", "", "")
	link := newCable(t, strings.TrimPrefix(server.url, "nats://"))
	broker := startPart(t, "broker", "--nats", server.url)
	old := startPart(t, "stack", "--broker", "mqtt://"+broker.mqtt, "--nats", "nats://"+link.address)
	app := startPart(t, "v2xapp", "--broker", "mqtt://"+broker.mqtt)
	v := newVehicle(t, "denm/#", broker.mqtt)
	must(t, http.StatusCreated, app, http.MethodPost, "/v1/events", hazard("stored", bologna, 1))

	link.set(true)
	app.Expect(t, http.StatusServiceUnavailable, http.MethodPost, "/v1/events", hazard("unstored", bologna, 2))
	next := startPart(t, "stack", "--broker", "mqtt://"+broker.mqtt, "--nats", server.url)
	testenv.Eventually(t, "the standby leads", next.leads)
	if old.leads() || old.Ready() {
		t.Error("the old leader goes on")
	}
	for i := range 10 { // the old leader, which is quicker, knows none of these
		must(t, http.StatusCreated, app, http.MethodPost, "/v1/events", hazard(fmt.Sprint(i), bologna, 3))
		must(t, http.StatusOK, app, http.MethodGet, fmt.Sprint("/v1/events/", i), "")
	}
	testenv.Eventually(t, "the vehicle has the confirmed warnings only", func() bool { return len(v.holds()) == 11 && v.has(1) && !v.has(2) })
}

func TestAWrongTermDoesNotStopTheCluster(t *testing.T) {
	t.Parallel()
	server := startNATS(t, "n", "", "")
	broker := startPart(t, "broker", "--nats", server.url)
	stack := startPart(t, "stack", "--broker", "mqtt://"+broker.mqtt, "--nats", server.url)
	app := startPart(t, "v2xapp", "--broker", "mqtt://"+broker.mqtt)
	v := newVehicle(t, "denm/#", broker.mqtt)
	wrong, _ := proto.Marshal(&pb.Geocast{Term: 1 << 62})
	service := rig.Connect(t, broker.mqtt, rig.AsService)
	testenv.Eventually(t, "/readyz names the term", func() bool {
		service.Publish("geocast", wrong)
		return strings.Contains(stack.Do(http.MethodGet, "/readyz", "").Body, fmt.Sprint(1<<62))
	})
	must(t, http.StatusCreated, app, http.MethodPost, "/v1/events", hazard("a", bologna, 1))
	testenv.Eventually(t, "what was confirmed has arrived", func() bool { return v.has(1) })
}

func TestARequestThatWaitedInAFrozenBrokerIsNotCarriedOut(t *testing.T) {
	t.Parallel()
	server := startNATS(t, "n", "", "")
	frozen, other := startPart(t, "broker", "--nats", server.url), startPart(t, "broker", "--nats", server.url)
	startPart(t, "stack", "--broker", "mqtt://"+other.mqtt, "--nats", server.url)
	first, second := startPart(t, "v2xapp", "--broker", "mqtt://"+frozen.mqtt), startPart(t, "v2xapp", "--broker", "mqtt://"+other.mqtt)
	frozen.Signal(syscall.SIGSTOP)
	first.Expect(t, http.StatusServiceUnavailable, http.MethodPost, "/v1/events", hazard("a", bologna, 1))
	must(t, http.StatusCreated, second, http.MethodPost, "/v1/events", hazard("a", bologna, 1))
	insist([]rig.Site{second.Site}, http.MethodDelete, "/v1/events/a", "")
	frozen.Signal(syscall.SIGCONT)
	first.AwaitReady(t) // its question to the stack follows the request
	must(t, http.StatusNotFound, second, http.MethodGet, "/v1/events/a", "")
}

func TestAStreamThatComesBackEmptyLosesNoWarning(t *testing.T) {
	t.Parallel()
	server := startNATS(t, "n", "", "")
	e := rig.StartEdge(t, "--nats", server.url)
	app := part{Site: e.Site}
	must(t, http.StatusCreated, app, http.MethodPost, "/v1/events", hazard("a", bologna, 1))
	before := listed(t, e.Site)

	conn, err := nats.Connect(server.url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := conn.Request("$JS.API.STREAM.DELETE.TILECAST_default", nil, time.Minute); err != nil {
		t.Fatal(err)
	}
	must(t, http.StatusCreated, app, http.MethodPost, "/v1/events", hazard("b", bologna, 2))
	e.Process.Kill()
	e.Process.Restart()
	after := listed(t, e.Site)
	for warning := range before {
		if !after[warning] || len(after) != 2 {
			t.Errorf("live: %v, and before: %v", after, before)
		}
	}
}

func TestAWholeEdgeThatIsKilledCancelsWhatItNeverStored(t *testing.T) {
	t.Parallel()
	server := startNATS(t, "n", "", "")
	link := newCable(t, strings.TrimPrefix(server.url, "nats://"))
	e := rig.StartEdge(t, "--nats", "nats://"+link.address)
	v := newVehicle(t, "denm/#", e.MQTT)
	for sent := false; !sent; { // the report must come while the lease still runs
		link.set(false)
		e.AwaitReady(t)
		link.set(true)
		e.Expect(t, http.StatusServiceUnavailable, http.MethodPost, "/v1/events", hazard("a", bologna, 1))
		testenv.Eventually(t, "the lease has ended", func() bool { return e.Metric("tilecast_stack_leader") == 0 })
		sent = v.has(1)
	}
	e.Process.Kill()
	link.set(false)
	e.Process.Restart()
	testenv.Eventually(t, "the vehicle has the cancellation", func() bool { return !v.has(1) })
}
