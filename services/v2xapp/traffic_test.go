package v2xapp_test

import (
	"context"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/services/v2xapp"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestAReplicaStandsBackOnlyForOneThatIsReady(t *testing.T) {
	own, others := rig.RunEdge(t, edge.Config{}), rig.RunEdge(t, edge.Config{})
	peer := runApp(t, others.MQTT, v2xapp.Config{})
	replica, alone := runApp(t, own.MQTT, v2xapp.Config{Peers: string(peer)}), runApp(t, own.MQTT, v2xapp.Config{})
	await := func(site rig.Site, status int) {
		t.Helper()
		testenv.Eventually(t, "/trafficz has changed", func() bool { return site.Do("GET", "/trafficz", "").Status == status })
	}
	await(replica, 200)

	own.Stop()
	await(replica, 503)
	await(alone, 200)
	others.Stop()
	await(replica, 200)
	replica.Expect(t, 503, "GET", "/readyz", "")
	if r := replica.Expect(t, 503, "POST", "/v1/events", hazard("a", "")); r.Header.Get("Retry-After") == "" {
		t.Errorf("got %v", r)
	}
	watchLive(t, replica, "").await(t, `"fault":"not connected`)
}

func TestANewReplicaWaitsUntilItIsReady(t *testing.T) {
	cfg := v2xapp.Config{HTTP: testenv.FreeAddr(t), Broker: "mqtt://" + testenv.FreeAddr(t), Log: quiet}
	rig.Run(t, func(ctx context.Context) error { return v2xapp.Run(ctx, cfg) })
	var status int
	testenv.Eventually(t, "it answers", func() bool { status = rig.Site(cfg.HTTP).Do("GET", "/trafficz", "").Status; return status != 0 })
	if status != 503 {
		t.Errorf("got %d", status)
	}
	bad := cfg
	bad.Peers = "replicas"
	if err := v2xapp.Run(t.Context(), bad); err == nil || !strings.Contains(err.Error(), "--peers") {
		t.Errorf("got %v", err)
	}
}
