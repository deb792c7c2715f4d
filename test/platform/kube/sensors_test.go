//go:build platform && linux

package kube

import (
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// The sensor that the chart describes is run here, with the chart's arguments, map and token.
func TestTheChartRunsSensors(t *testing.T) {
	helm, dir := tool(t, "helm"), t.TempDir()
	values := []string{example(t, "sensors"), "--set-file", "sensors.south.lanes=" + testenv.Root(t) + "/examples/sensor/lanes.geojson",
		"--set-string", `sensors.south.origin=44.4942\,11.3467`}
	run(t, helm, append([]string{"lint", "--strict", chart(t)}, values...)...)
	var north, south apps.Deployment
	var service core.Service
	var lanes core.ConfigMap
	var secret core.Secret
	documents := decodeChart(t, run(t, helm, append([]string{"template", "tilecast", chart(t)}, values...)...), map[string]any{
		"Deployment/sensor-north": &north, "Deployment/sensor-south": &south, "Service/sensor-south": &service, "ConfigMap/sensor-south": &lanes, "Secret/auth": &secret,
	})
	if args := north.Spec.Template.Spec.Containers[0].Args; !slices.Contains(args, "--rotation=12.5") || documents["Service/sensor-north"] != nil {
		t.Errorf("north: %q", args)
	}
	if !service.Spec.PublishNotReadyAddresses {
		t.Error("no frame could reach a sensor that has had none")
	}

	edge := rig.StartEdge(t, "--tokens", write(t, dir+"/tokens.json", string(secret.Data["tokens.json"])))
	container, health, posts := south.Spec.Template.Spec.Containers[0], testenv.FreeAddr(t), testenv.FreeAddr(t)
	metrics := rig.Site(testenv.FreeAddr(t))
	rig.Tilecast(t, append(container.Args, "--http", health, "--metrics", string(metrics), "--log-level-file", write(t, dir+"/level", "info"), "--objects", "http://"+posts, "--url", "http://"+string(edge.Site),
		"--lanes", write(t, dir+"/lanes", lanes.Data["lanes"]), "--token", string(secret.Data[container.Env[0].ValueFrom.SecretKeyRef.Key]))...)
	testenv.Eventually(t, "the sensor is ready", func() bool {
		return rig.Site(posts).Do(http.MethodPost, "/", `{"objects":[]}`).Status == http.StatusNoContent && rig.Site(health).Ready()
	})
	metrics.Expect(t, http.StatusOK, http.MethodGet, "/metrics", "")

	for values, want := range map[string]string{
		"sensors.north.objectsSecret=s": "exactly one of",
		"sensors.north.origin=44":       "/sensors/north/origin",
		"sensors.north.objects=f.csv":   "/sensors/north/objects",
	} {
		if output, err := exec.Command(helm, "template", chart(t), example(t, "sensors"), "--set", values).CombinedOutput(); err == nil || !strings.Contains(string(output), want) {
			t.Errorf("%s: want %q, got %v %.300s", values, want, err, output)
		}
	}
}

// decodeChart returns the documents of a rendered chart by KIND/COMPONENT, and decodes the wanted ones.
func decodeChart(t *testing.T, rendered string, wanted map[string]any) map[string][]byte {
	t.Helper()
	documents := map[string][]byte{}
	for document := range strings.SplitSeq(rendered, "\n---") {
		var head struct {
			Kind     string
			Metadata struct{ Name string }
		}
		must(t, yaml.Unmarshal([]byte(document), &head))
		documents[head.Kind+"/"+strings.TrimPrefix(head.Metadata.Name, "tilecast-")] = []byte(document)
	}
	for name, into := range wanted {
		if err := yaml.UnmarshalStrict(documents[name], into); err != nil || documents[name] == nil {
			t.Fatalf("%s: %v", name, err)
		}
	}
	return documents
}
