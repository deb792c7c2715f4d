//go:build platform && linux

package kube

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/tilecast/tilecast/test/testenv"
)

func TestLint(t *testing.T) {
	helm := tool(t, "helm")
	run(t, helm, "lint", "--strict", chart(t))
	for _, name := range []string{"radio", "roads", "highly-available", "outside-broker"} {
		run(t, helm, "lint", "--strict", chart(t), example(t, name))
	}
	compose, err := os.ReadFile(testenv.Root(t) + "/docker/compose.yaml")
	must(t, err)
	tag := regexp.MustCompile(`/stack:([\w.-]+)`).FindStringSubmatch(run(t, helm, "template", chart(t)))[1]
	if strings.Count(string(compose), "${TAG:-"+tag+"}") != strings.Count(string(compose), "image:") {
		t.Errorf("the compose file's images are not all at the chart's version, %s", tag)
	}
}

func TestBadValuesAreRefused(t *testing.T) {
	helm := tool(t, "helm")
	for values, want := range map[string]string{
		"stack.replicas=2":                       "needs nats.enabled",
		"broker.replicas=2":                      "needs nats.enabled",
		"nats.enabled=true,nats.url=nats://n":    "choose one",
		"radio.enabled=true":                     "needs stack.position",
		"nats.enabled=true,nats.tls=true":        "nats.tls needs",
		"tls.mutual=true":                        "needs tls.secretName",
		"federation.url=nats://n":                "needs federation.region",
		"federation.region={0123}":               "needs federation.url",
		"federation.region={120}":                "/federation/region/0", // as a number, 0123 would lose its zero
		"roads.file=map.osm":                     "needs both roads.volume and roads.file",
		"roads.volume.configMap.name=map":        "needs both roads.volume and roads.file",
		"roads.region=Bologna":                   "/roads/region",
		"settings.zoom=23":                       "/settings/zoom",
		"stack.replica=2":                        "'replica' not allowed",
		"auth.tokens.lidar=admin":                "/auth/tokens/lidar",
		"radio.url=wlan0":                        "/radio/url",
		"broker.service.allowFrom={192.0.2.1}":   "/broker/service/allowFrom/0",
		"nats.enabled=true,nats.replicas=2":      "/nats/replicas",
		"broker.external.url=mosquitto.mqtt.svc": "/broker/external/url",
	} {
		if output, err := exec.Command(helm, "template", chart(t), "--set", values).CombinedOutput(); err == nil || !strings.Contains(string(output), want) {
			t.Errorf("%s: want %q, got %v %.300s", values, want, err, output)
		}
	}
}

func TestTheGeoserviceAloneGetsTheRoads(t *testing.T) {
	helm := tool(t, "helm")
	var geoservice struct {
		Spec struct{ Template core.PodTemplateSpec }
	}
	_, rest, _ := strings.Cut(run(t, helm, "template", chart(t), example(t, "roads"), "-s", "templates/geoservice.yaml"), "kind: Deployment\n")
	deployment, _, _ := strings.Cut(rest, "\n---")
	must(t, yaml.Unmarshal([]byte(deployment), &geoservice))
	pod := geoservice.Spec.Template.Spec
	container, volume := pod.Containers[0], pod.Volumes[len(pod.Volumes)-1]
	mount := container.VolumeMounts[len(container.VolumeMounts)-1]
	if want := "--roads=" + mount.MountPath + "/nord-est-latest.osm.pbf --roads-region=44.3,11.0,44.7,11.7"; !strings.Contains(strings.Join(container.Args, " "), want) {
		t.Errorf("%q lacks %s", container.Args, want)
	}
	if mount.Name != volume.Name || volume.PersistentVolumeClaim == nil || volume.PersistentVolumeClaim.ClaimName != "maps" {
		t.Errorf("%+v is mounted as %+v", volume, mount)
	}
	if n := strings.Count(run(t, helm, "template", chart(t), example(t, "roads")), `"claimName":"maps"`); n != 1 {
		t.Errorf("%d pods have the volume", n)
	}
}

// testExposed installs what the other kinds leave out.
func testExposed(r *release) {
	t := r.t
	for _, kind := range []string{"ServiceMonitor", "PrometheusRule"} { // the operator's, without their schemas
		plural := strings.ToLower(kind) + "s"
		r.call(t, "POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", object{
			"metadata": object{"name": plural + ".monitoring.coreos.com"},
			"spec": object{"group": "monitoring.coreos.com", "scope": "Namespaced", "names": object{"kind": kind, "plural": plural}, "versions": []object{{
				"name": "v1", "served": true, "storage": true,
				"schema": object{"openAPIV3Schema": object{"type": "object", "x-kubernetes-preserve-unknown-fields": true}},
			}}},
		}, nil)
		testenv.Eventually(t, plural+" are served", func() bool { status, _ := r.try(r.admin, "GET", r.path(plural), nil); return status == http.StatusOK })
	}
	r.install("--values=testdata/exposed.yaml")
	if mqtt := get[core.Service](r, "services/tilecast-broker").Spec; mqtt.Type != "LoadBalancer" || mqtt.Ports[0].Port != 8883 || mqtt.Ports[0].TargetPort.String() != "mqtt" {
		t.Errorf("MQTT: %+v", mqtt)
	}
	for name, want := range map[string]string{
		"broker":     "mqtt: anyone; http: namespace ingress; metrics: monitoring",
		"v2xapp":     "http: namespace 192.0.2.0/24 ingress; metrics: monitoring",
		"geoservice": "http: namespace ingress; metrics: monitoring",
		"stack":      "metrics: monitoring",
	} {
		if got := r.admitted(name); got != want {
			t.Errorf("%s admits %q, want %q", name, got, want)
		}
	}
	if labels := get[workload](r, "servicemonitors/tilecast-metrics").Metadata.Labels; labels["release"] != "prometheus" {
		t.Errorf("the ServiceMonitor's labels: %v", labels)
	}

	// promtool judges the alerts, and the dashboard's queries as rules.
	dir, promtool := t.TempDir(), testenv.Program(t, "promtool")
	save := func(name string, rules any) string {
		text, err := yaml.Marshal(rules)
		must(t, err)
		return write(t, dir+"/"+name, string(text))
	}
	save("rules.yaml", get[object](r, "prometheusrules/tilecast-alerts")["spec"])
	run(t, "cp", "testdata/alerts.yaml", dir)
	run(t, promtool, "test", "rules", dir+"/alerts.yaml")
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	must(t, json.Unmarshal([]byte(get[core.ConfigMap](r, "configmaps/tilecast-dashboard").Data["tilecast.json"]), &dashboard))
	var queries []object
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, object{"record": fmt.Sprint("query", len(queries)), "expr": strings.ReplaceAll(target.Expr, "$__rate_interval", "1m")})
		}
	}
	if run(t, promtool, "check", "rules", save("queries.yaml", object{"groups": []object{{"name": "dashboard", "rules": queries}}})); len(queries) == 0 {
		t.Error("the dashboard has no queries")
	}
	r.install("--values=testdata/exposed.yaml", "--set=nats.urlSecret=,nats.enabled=true,federation.urlSecret=hub")
	if got, want := r.admitted("nats"), "nats: broker stack; cluster: nats"; got != want {
		t.Errorf("NATS admits %q, want %q", got, want)
	}
	r.uninstall()
}

// admitted says in brief whom a component's network policy lets in, on which port.
func (r *release) admitted(component string) string {
	type selector struct{ MatchLabels map[string]string }
	var policy struct {
		Spec struct {
			Ingress []struct {
				Ports []struct{ Port string }
				From  []struct {
					IPBlock                        struct{ CIDR string }
					PodSelector, NamespaceSelector selector
				}
			}
		}
	}
	r.call(r.t, "GET", r.path("networkpolicies/tilecast-"+component), nil, &policy)
	var rules []string
	for _, rule := range policy.Spec.Ingress {
		text := rule.Ports[0].Port + ":"
		for _, peer := range rule.From {
			name := peer.IPBlock.CIDR + peer.PodSelector.MatchLabels["app.kubernetes.io/component"] + peer.NamespaceSelector.MatchLabels["kubernetes.io/metadata.name"]
			if name == "" {
				name = "namespace"
			}
			text += " " + name
		}
		if rule.From == nil {
			text += " anyone"
		}
		rules = append(rules, text)
	}
	return strings.Join(rules, "; ")
}

// wantMetrics checks that the alerts and the dashboard name only metrics that the services have.
func (n *node) wantMetrics() {
	// These need a radio, an interchange, a fault, a sensor or a feed. Their names are in the source.
	rare := map[string]bool{}
	for _, m := range []struct{ prefix, file, names string }{
		{"tilecast_stack_", "services/stack/metrics.go", "radio_up channel_busy_ratio interchange_connected dropped_total"},
		{"tilecast_sensor_", "internal/source/sensor/health.go", "last_frame_age_seconds misplaced"},
		{"tilecast_feed_", "internal/source/feed/status.go", "up"},
	} {
		source, err := os.ReadFile(testenv.Root(n.t) + "/" + m.file)
		must(n.t, err)
		for name := range strings.FieldsSeq(m.names) {
			rare[m.prefix+name] = strings.Contains(string(source), `"`+name+`"`)
		}
	}
	var served string
	for _, p := range n.pods {
		served += p.metrics()
	}
	for _, file := range []string{"alerts.yaml", "dashboard.json"} {
		text, err := os.ReadFile(chart(n.t) + "/files/" + file)
		must(n.t, err)
		for _, name := range regexp.MustCompile(`\b(tilecast|process)_\w+`).FindAllString(string(text), -1) {
			if !rare[name] && !regexp.MustCompile(`(?m)^`+name+`[{ ]`).MatchString(served) {
				n.t.Errorf("%s: no service has %s", file, name)
			}
		}
	}
}
