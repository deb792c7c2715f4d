package kube

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/test/testenv"
)

// The tests against a real API server are in test/platform/kube.

var quiet = slog.New(slog.DiscardHandler)

// away returns a cluster whose API server does not listen.
func away(t *testing.T) *Cluster { return clusterAt(t, "https://"+testenv.FreeAddr(t)) }

func clusterAt(t *testing.T, server string) *Cluster {
	path := filepath.Join(t.TempDir(), "kubeconfig")
	config := `{"current-context": "c", "clusters": [{"name": "c", "cluster": {"server": %q}}],
		"contexts": [{"name": "c", "context": {"cluster": "c", "namespace": "edge"}}]}`
	if err := os.WriteFile(path, fmt.Appendf(nil, config, server), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := Open(Config{Kubeconfig: path, Log: quiet})
	if err != nil || c.namespace != "edge" {
		t.Fatalf("got %+v, %v", c, err)
	}
	return c
}

func TestOpenSaysWhatIsMissing(t *testing.T) {
	t.Setenv("KUBERNETES_SERVICE_HOST", "")
	for kubeconfig, want := range map[string]string{"": "give --kubeconfig", filepath.Join(t.TempDir(), "none"): "--kubeconfig: "} {
		if _, err := Open(Config{Kubeconfig: kubeconfig, Log: quiet}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", kubeconfig, err, want)
		}
	}
	if CheckName("--lease", "edge/stack") == nil || CheckName("--lease", "tilecast-stack") != nil {
		t.Error("CheckName")
	}
}

func TestNothingWaitsForTheAPIServer(t *testing.T) {
	c := away(t)
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	c.Elect(ctx, "stack", "", func(context.Context) { t.Error("elected by nobody") })
	c.WatchConfigMap(ctx, "settings", func(map[string]string) { t.Error("changed by nobody") })

	events := c.Record("stack-0", "")
	defer events.Close()
	const count = 10 * maxQueuedEvents
	for range count {
		events.Notify(true, "RadioDown", "")
	}
	if kept := count - events.dropped.Load(); kept < maxQueuedEvents || kept > maxQueuedEvents+1 { // one may be under way
		t.Errorf("%d Events are kept", kept)
	}
}

func TestLeaseRunsOutByOurClock(t *testing.T) {
	now := clock.NewVirtual(time.Unix(1e9, 0))
	// The holder's clock is a year behind, which must not matter.
	holder := &lease{identity: "a", clock: clock.NewVirtual(now.Now().AddDate(-1, 0, 0))}
	standby := &lease{identity: "b", clock: now}
	object := &unstructured.Unstructured{Object: map[string]any{}}
	if standby.heldByAnother(object) {
		t.Error("an empty Lease is held")
	}
	for version := range 3 {
		holder.sign(object)
		object.SetResourceVersion(fmt.Sprint(version))
		standby.heldByAnother(object)
		if now.Advance(leaseDuration - time.Millisecond); !standby.heldByAnother(object) || holder.heldByAnother(object) {
			t.Fatalf("renewal %d is not honoured", version)
		}
	}
	if now.Advance(time.Millisecond); standby.heldByAnother(object) {
		t.Error("the Lease does not run out")
	}
	standby.sign(object)
	if transitions, _, _ := unstructured.NestedInt64(object.Object, "spec", "leaseTransitions"); transitions != 1 || holderOf(object) != "b" {
		t.Errorf("after the takeover: %v", object)
	}
}

// The answers are those of an API server on etcd 3.4, whose cache cannot prove that it is fresh.
func TestTheConfigMapComesFromAnAPIServerOnAnOldEtcd(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if r.URL.Query().Get("resourceVersion") != "0" {
			fmt.Fprint(w, `{"type":"ERROR","object":{"kind":"Status","apiVersion":"v1","status":"Failure","message":"Too large resource version","code":504}}`)
			return
		}
		fmt.Fprint(w, `{"type":"ADDED","object":{"kind":"ConfigMap","apiVersion":"v1","data":{"zoom":"17"}}}`)
	}))
	defer server.Close()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	var zoom string
	clusterAt(t, server.URL).WatchConfigMap(ctx, "settings", func(data map[string]string) { zoom = data["zoom"]; cancel() })
	if zoom != "17" {
		t.Errorf("zoom is %q", zoom)
	}
}

func TestMountedConfigMap(t *testing.T) {
	dir := t.TempDir()
	if err := os.Mkdir(filepath.Join(dir, "..data"), 0o700); err != nil {
		t.Fatal(err)
	}
	live, _ := settings.New(settings.Defaults())
	for _, zoom := range []string{"17\n", "high"} {
		if err := os.WriteFile(filepath.Join(dir, "zoom"), []byte(zoom), 0o600); err != nil {
			t.Fatal(err)
		}
		data, err := ReadConfigMap(dir)
		if Apply(live, data, nil, quiet); err != nil || live.Get().Zoom != 17 {
			t.Errorf("after %q: zoom %d, %v", zoom, live.Get().Zoom, err)
		}
	}
}
