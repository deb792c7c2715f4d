//go:build platform && linux

package kube

import (
	"crypto/tls"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	core "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/yaml"

	"github.com/tilecast/tilecast/test/testenv"
)

// node does for one release what the controllers, the kubelet and the cluster's
// DNS would. Pods are admitted by the API server and run by runc, each in a
// network namespace. It enforces no network policy, seccomp profile or limit.
type node struct {
	*release
	*uplink
	net    netns
	images map[string]image
	pods   map[string]*pod
	hosts  string
	// tls is for asking pods that speak it.
	tls    *tls.Config
	serial int
}

type workload struct {
	Metadata metav1.ObjectMeta
	Spec     struct {
		Replicas             int
		ServiceName          string
		Template             core.PodTemplateSpec
		VolumeClaimTemplates []core.PersistentVolumeClaim
	}
}

// schedule makes the release's pods, named as a StatefulSet's, and starts none.
func (r *release) schedule(images map[string]image, hosts ...string) *node {
	n := &node{release: r, net: newNetns(r.t), images: images, pods: map[string]*pod{}}
	n.net.ip(r.t, "link add pods type bridge", "address add "+gateway+"/16 dev pods", "link set pods up")
	n.uplink = startUplink(r.t, n.net, r.addr)
	for _, w := range append(list[workload](r, "deployments"), list[workload](r, "statefulsets")...) {
		for i := range w.Spec.Replicas {
			template := w.Spec.Template.DeepCopy()
			template.Name, template.Spec.Subdomain = fmt.Sprintf("%s-%d", w.Metadata.Name, i), w.Spec.ServiceName
			for _, claim := range w.Spec.VolumeClaimTemplates {
				source := core.VolumeSource{PersistentVolumeClaim: &core.PersistentVolumeClaimVolumeSource{ClaimName: claim.Name + "-" + template.Name}}
				template.Spec.Volumes = append(template.Spec.Volumes, core.Volume{Name: claim.Name, VolumeSource: source})
			}
			n.pods[strings.TrimPrefix(template.Name, "tilecast-")] = n.admit(core.Pod{ObjectMeta: template.ObjectMeta, Spec: template.Spec})
		}
	}
	for _, service := range list[core.Service](r, "services") {
		hosts = append(hosts, n.resolve(service)...)
	}
	n.hosts = write(r.t, r.t.TempDir()+"/hosts", strings.Join(hosts, "\n")+"\n")
	return n
}

// resolve gives a Service's name its pods' addresses. That leaves no room to map ports.
func (n *node) resolve(service core.Service) (hosts []string) {
	name := service.Name + "." + n.namespace + ".svc"
	for _, key := range slices.Sorted(maps.Keys(n.pods)) {
		p := n.pods[key]
		if !labels.SelectorFromSet(service.Spec.Selector).Matches(labels.Set(p.Labels)) {
			continue
		}
		for _, port := range service.Spec.Ports {
			if target := port.TargetPort; service.Name != "tilecast-metrics" && p.port(target.String()) != strconv.Itoa(int(port.Port)) {
				n.t.Errorf("Service %s: port %d leads to %s, which is %q in %s", service.Name, port.Port, &target, p.port(target.String()), p.Name)
			}
		}
		if hosts = append(hosts, p.ip+" "+name); p.Spec.Subdomain == service.Name {
			hosts = append(hosts, p.ip+" "+p.Name+"."+name)
		}
	}
	if hosts == nil {
		n.t.Errorf("Service %s selects no pod", service.Name)
	}
	return hosts
}

// admit creates a Pod, which is where the API server enforces pod security, and connects it.
func (n *node) admit(spec core.Pod) *pod {
	n.t.Helper()
	p := &pod{node: n, ip: gateway, net: n.net, dir: n.t.TempDir()}
	n.call(n.t, "POST", n.path("pods"), spec, &p.Pod)
	if !p.Spec.HostNetwork {
		n.serial++
		p.ip, p.net = fmt.Sprintf("10.96.1.%d", n.serial), newNetns(n.t)
		n.net.ip(n.t, fmt.Sprintf("link add pod%d up master pods type veth peer eth0 netns %s", n.serial, p.net))
		p.net.ip(n.t, "address add "+p.ip+"/16 dev eth0", "link set eth0 up")
	}
	return p
}

// startAll starts every pod, and waits for their readiness probes.
func (n *node) startAll() {
	n.t.Helper()
	for _, p := range n.pods {
		p.start()
	}
	for _, p := range n.pods {
		p.awaitReady()
	}
}

// helmTest runs the pod that `helm test` would create.
func (n *node) helmTest() {
	n.t.Helper()
	var spec core.Pod
	must(n.t, yaml.UnmarshalStrict([]byte(n.run("get", "hooks", "tilecast")), &spec))
	spec.Name += strconv.Itoa(n.serial)
	p := n.admit(spec)
	if p.start(); p.process.Wait() != 0 || !strings.HasPrefix(p.process.Stdout.String(), "ok: ") {
		n.t.Fatalf("helm test failed: %s", p.process.Stdout.String())
	}
}

// awaitEvent waits for an Event on a pod, as `kubectl describe` would find it.
func (n *node) awaitEvent(p *pod, kind, reason, words string) {
	n.t.Helper()
	testenv.Eventually(n.t, fmt.Sprintf("%s has the Event %s", p.Name, reason), func() bool {
		return slices.ContainsFunc(list[core.Event](n.release, "events"), func(e core.Event) bool {
			return e.InvolvedObject.UID == p.UID && e.Type == kind && e.Reason == reason && strings.Contains(e.Message, words)
		})
	})
}

// port returns a container port's number, given that or its name.
func (p *pod) port(name string) string {
	for _, port := range p.Spec.Containers[0].Ports {
		if number := strconv.Itoa(int(port.ContainerPort)); port.Name == name || number == name {
			return number
		}
	}
	return ""
}

// ask makes a request of the port of the readiness probe. Its status is 0 where no answer came.
func (p *pod) ask(method, path, token, body string) (int, string) {
	return p.askAt(p.Spec.Containers[0].ReadinessProbe.HTTPGet.Port.String(), method, path, token, body)
}

// metrics is empty for NATS.
func (p *pod) metrics() string {
	if p.port("metrics") == "" {
		return ""
	}
	_, text := p.askAt("metrics", "GET", "/metrics", "", "")
	return text
}

func (p *pod) askAt(port, method, path, token, body string) (int, string) {
	scheme := p.Spec.Containers[0].ReadinessProbe.HTTPGet.Scheme
	url := strings.ToLower(string(scheme)) + "://" + net.JoinHostPort(p.ip, p.port(port)) + path
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	must(p.node.t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	config := p.node.tls
	if strings.HasSuffix(path, "z") {
		config = &tls.Config{InsecureSkipVerify: true} // as the kubelet probes: with no certificate, and trusting any
	}
	client := http.Client{Timeout: 20 * time.Second, Transport: &http.Transport{DialContext: p.node.net.dial, TLSClientConfig: config, DisableKeepAlives: true}}
	response, err := client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	answer, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(answer)
}

func (p *pod) awaitReady() {
	p.node.t.Helper()
	c := p.Spec.Containers[0]
	paths := []string{c.LivenessProbe.HTTPGet.Path, c.ReadinessProbe.HTTPGet.Path}
	if c.Name == "v2xapp" { // its probe passes while no replica is ready
		paths = append(paths, "/readyz")
	}
	for _, path := range paths {
		testenv.Eventually(p.node.t, p.Name+" answers "+path, func() bool {
			if p.process.Exited() {
				p.node.t.Fatalf("%s has exited", p.Name)
			}
			status, _ := p.ask("GET", path, "", "")
			return status == http.StatusOK
		})
	}
}

const leading = "\ntilecast_stack_leader 1\n"

func (p *pod) leads() bool { return strings.Contains(p.metrics(), leading) }
