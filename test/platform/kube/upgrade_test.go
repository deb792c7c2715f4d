//go:build platform && linux

package kube

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// Kubernetes restarts a workload's pods when, and only when, their template changes.
func TestAnUpgradeRestartsOnlyWhatItMust(t *testing.T) {
	helm := tool(t, "helm")
	templates := func(from string, values ...string) map[string]core.PodTemplateSpec {
		all := map[string]core.PodTemplateSpec{}
		args := []string{"template", "tilecast", from, example(t, "highly-available"), example(t, "sensors"), example(t, "feeds")}
		for name, document := range decodeChart(t, run(t, helm, append(args, values...)...), nil) {
			if kind, component, _ := strings.Cut(name, "/"); kind == "Deployment" || kind == "StatefulSet" {
				var w workload
				must(t, yaml.Unmarshal(document, &w))
				all[component] = w.Spec.Template
			}
		}
		return all
	}
	before := templates(chart(t))
	restarted := func(after map[string]core.PodTemplateSpec) string {
		maps.DeleteFunc(after, func(name string, template core.PodTemplateSpec) bool {
			return reflect.DeepEqual(template, before[name])
		})
		return strings.Join(slices.Sorted(maps.Keys(after)), " ")
	}
	for values, want := range map[string]string{
		"logLevel=debug,settings.zoom=16,auth.tokens.lidar=sensor,monitoring.serviceMonitor=true,networkPolicy.enabled=false," +
			"broker.service.type=LoadBalancer,broker.replicas=5,v2xapp.replicas=3,stack.replicas=3": "",
		"v2xapp.mqttWebsocket=wss://edge.example/mqtt":   "v2xapp",
		"roads.file=a.osm,roads.volume.configMap.name=a": "geoservice",
		"signing.secretName=tickets":                     "stack",
		"sensors.north.rotation=3,feeds.works.every=1m":  "feed-works sensor-north",
		"image.tag=next": "broker feed-incidents feed-works geoservice sensor-north sensor-south stack v2xapp",
	} {
		if got := restarted(templates(chart(t), "--set", values)); got != want {
			t.Errorf("%s restarts %q, want %q", values, got, want)
		}
	}
	next := t.TempDir()
	run(t, helm, "package", chart(t), "--version", "99.0.0", "--destination", next)
	if got := restarted(templates(next + "/tilecast-99.0.0.tgz")); got != "" {
		t.Errorf("a new version of the chart alone restarts %q", got)
	}
}

// testVolumes checks that the history fits its volume, which an upgrade cannot change.
func testVolumes(r *release) {
	want := func(holder, size, flag string) {
		r.t.Helper()
		claim := get[workload](r, "statefulsets/tilecast-"+holder).Spec.VolumeClaimTemplates[0]
		args := strings.Join(get[workload](r, "statefulsets/tilecast-stack").Spec.Template.Spec.Containers[0].Args, " ")
		if has, gets := claim.Spec.Resources.Requests.Storage().String(), regexp.MustCompile(`--history-mb=\d+`).FindString(args); has != size || gets != flag {
			r.t.Errorf("%s has %s and the stack %q, want %s and %q", holder, has, gets, size, flag)
		}
	}
	r.install("--set=stack.persistence.size=1Gi")
	r.install("--reset-values")
	want("stack", "1Gi", "--history-mb=512")
	r.install("--set=nats.enabled=true,nats.persistence.size=0.5G")
	want("nats", "500M", "--history-mb=238")
	r.uninstall()
	r.install()
	want("stack", "2Gi", "")
	r.uninstall()
}

// wantNoTestPodLeft runs `helm test` itself, and ends its pod each way as a kubelet would.
// Its --logs fails if the pod has gone too early.
func (r *release) wantNoTestPodLeft() {
	const name = "pods/tilecast-test"
	for phase, code := range map[string]int{"Succeeded": 0, "Failed": 1} {
		helm := rig.Start(r.t, r.helm, "test", "tilecast", "--logs", "--kubeconfig", r.kubeconfig, "--namespace", r.namespace)
		testenv.Eventually(r.t, "the test's pod is made", func() bool {
			status, _ := r.try(r.admin, "PATCH", r.path(name+"/status"), object{"status": object{"phase": phase}})
			return status == http.StatusOK
		})
		if got := helm.Wait(); got != code {
			r.t.Errorf("helm test exited with %d for a pod that has %s", got, phase)
		}
		if status, _ := r.try(r.admin, "GET", r.path(name), nil); status != http.StatusNotFound {
			r.t.Errorf("a test pod that has %s is left", phase)
		}
	}
}

// wantMetricsApart checks that the port which is open to monitoring has the metrics, and nothing else.
func (n *node) wantMetricsApart() {
	token := string(n.secret("tilecast-auth")["token-operator"])
	for _, p := range n.pods {
		if status, _ := p.ask("GET", "/metrics", token, ""); status != http.StatusNotFound || !strings.Contains(p.metrics(), "\nprocess_cpu_seconds_total ") {
			n.t.Errorf("%s: /metrics gives %d beside the other routes, and on its own port %.100q", p.Name, status, p.metrics())
		}
		for _, path := range []string{"/", "/v1/events", "/v1/ldm", "/mqtt", "/geoservice/44.5/11.32/0", "/openapi.yaml"} {
			if status, _ := p.askAt("metrics", "GET", path, token, ""); status != http.StatusNotFound {
				n.t.Errorf("%s: %s gives %d on the port for metrics", p.Name, path, status)
			}
		}
	}
}

// wantNATSSecured checks that the password is not enough, and that the servers' routes have TLS too.
func (n *node) wantNATSSecured() {
	t, server := n.t, n.pods["nats-0"]
	for _, port := range []string{"cluster", "nats"} {
		conn, err := n.net.dial(t.Context(), "tcp", server.ip+":"+server.port(port))
		must(t, err)
		defer conn.Close()
		if port == "nats" { // a client is greeted before TLS begins
			_, err = bufio.NewReader(conn).ReadString('\n')
			must(t, err)
		}
		secure := tls.Client(conn, n.tls)
		_, _ = fmt.Fprintf(secure, "CONNECT {\"user\":\"tilecast\",\"pass\":%q}\r\nPING\r\n", n.secret("tilecast-auth")["nats-password"])
		if answer, err := bufio.NewReader(secure).ReadString('\n'); err == nil || !strings.Contains(err.Error(), "certificate required") {
			t.Errorf("port %s answers a client without a certificate: %q, %v", port, answer, err)
		}
	}
}
