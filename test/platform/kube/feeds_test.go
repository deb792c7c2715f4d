//go:build platform && linux

package kube

import (
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// The feed that the chart describes is run here, with the chart's arguments, environment and token.
func TestTheChartRunsFeeds(t *testing.T) {
	helm := tool(t, "helm")
	publisher := httptest.NewServer(http.FileServer(http.Dir(testenv.Root(t) + "/examples/feeds")))
	defer publisher.Close()
	values := []string{example(t, "feeds"), "--set", "feeds.incidents.source=" + publisher.URL + "/datex3.xml"}
	run(t, helm, append([]string{"lint", "--strict", chart(t)}, values...)...)
	var incidents, works apps.Deployment
	var secret core.Secret
	decodeChart(t, run(t, helm, append([]string{"template", "tilecast", chart(t)}, values...)...),
		map[string]any{"Deployment/feed-incidents": &incidents, "Deployment/feed-works": &works, "Secret/auth": &secret})

	pod, err := yaml.Marshal(works.Spec.Template.Spec)
	must(t, err)
	for _, want := range []string{"--every=5m", "TILECAST_SOURCE_LOGIN", "key: url", "--source-key=/etc/tilecast/source-cert/", "mountPath: /etc/tilecast/source-cert", "secretName: works-client"} {
		if !strings.Contains(string(pod), want) {
			t.Errorf("no %s in\n%s", want, pod)
		}
	}

	edge := rig.StartEdge(t, "--tokens", write(t, t.TempDir()+"/tokens.json", string(secret.Data["tokens.json"])))
	container, health := incidents.Spec.Template.Spec.Containers[0], rig.Site(testenv.FreeAddr(t))
	token := string(secret.Data[container.Env[0].ValueFrom.SecretKeyRef.Key])
	t.Setenv(container.Env[0].Name, token)
	t.Setenv(container.Env[1].Name, container.Env[1].Value)
	metrics := rig.Site(testenv.FreeAddr(t))
	rig.Tilecast(t, append(container.Args, "--http", string(health), "--metrics", string(metrics), "--log-level-file", write(t, t.TempDir()+"/level", "info"),
		"--url", "http://"+string(edge.Site))...)
	health.AwaitReady(t)
	metrics.Expect(t, http.StatusOK, http.MethodGet, "/metrics", "")
	edge.Expect(t, http.StatusOK, http.MethodGet, "/v1/events/incidents:van", "", "Authorization", "Bearer "+token)

	for values, want := range map[string]string{
		"feeds.incidents.sourceSecret=s": "exactly one of",
		"feeds.incidents.source=f.xml":   "/feeds/incidents/source",
		"feeds.incidents.region={120}":   "/feeds/incidents/region/0",
	} {
		if output, err := exec.Command(helm, "template", chart(t), example(t, "feeds"), "--set", values).CombinedOutput(); err == nil || !strings.Contains(string(output), want) {
			t.Errorf("%s: want %q, got %v %.300s", values, want, err, output)
		}
	}
}
