//go:build platform && linux

// Package kube installs the chart on a real kube-apiserver, and runs its pods.
package kube

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/platform/images"
	"github.com/tilecast/tilecast/test/testenv"
)

// gateway is the API server's Service address. It exists only in a node's network namespace.
const gateway = "10.96.0.1"

var run = images.Run

type object = map[string]any

func tool(t *testing.T, name string) string {
	t.Helper()
	return strings.TrimSpace(run(t, filepath.Join(testenv.Root(t), ".ci", "tool"), name))
}

func chart(t *testing.T) string { return filepath.Join(testenv.Root(t), "charts", "tilecast") }

func example(t *testing.T, name string) string {
	return "--values=" + filepath.Join(chart(t), "examples", name+".yaml")
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t testing.TB, path, content string) string {
	t.Helper()
	must(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

// cluster is an API server.
type cluster struct {
	addr, admin, kubeconfig, helm string
	ca                            []byte
	client                        *http.Client
}

// startCluster starts it on loopback, or for guests in their network namespace.
func startCluster(t *testing.T, in netns) *cluster {
	dir := t.TempDir()
	c := &cluster{addr: testenv.FreeAddr(t), admin: rand.Text(), helm: tool(t, "helm")}
	bound, reconciler := c.addr, "none"
	if in != "" {
		bound, reconciler = controlPlane+":6443", "lease"
		c.addr = in.forward(t, bound)
	}
	etcd, peer := "http://"+testenv.FreeAddr(t), "http://"+testenv.FreeAddr(t)
	in.start(t, tool(t, "etcd"), "--data-dir", dir+"/etcd", "--listen-client-urls", etcd, "--advertise-client-urls", etcd,
		"--listen-peer-urls", peer, "--unsafe-no-fsync", "--log-level", "error")
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	der, err := x509.MarshalECPrivateKey(key)
	must(t, err)
	keyFile := write(t, dir+"/accounts.key", string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der})))
	host, port, _ := net.SplitHostPort(bound)
	in.start(t, tool(t, "kube-apiserver"), "--etcd-servers", etcd, "--bind-address", host, "--advertise-address", host,
		"--secure-port", port, "--endpoint-reconciler-type", reconciler, "--cert-dir", dir, "--authorization-mode", "RBAC", "--allow-privileged",
		"--token-auth-file", write(t, dir+"/tokens", c.admin+",admin,admin,system:masters\n"), "--service-cluster-ip-range", gateway+"/24",
		"--service-account-issuer", "https://kubernetes.default.svc", "--service-account-key-file", keyFile, "--service-account-signing-key-file", keyFile,
		"--kubelet-preferred-address-types", "InternalIP")
	patiently(t, "the API server is ready", func() bool {
		c.ca, _ = os.ReadFile(dir + "/apiserver.crt")
		c.client = trusting(c.ca)
		status, _ := c.try(c.admin, "GET", "/readyz", nil)
		return status == http.StatusOK
	})
	c.kubeconfig = c.writeKubeconfig(t, dir, c.addr)
	return c
}

func trusting(ca []byte) *http.Client {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca)
	return &http.Client{Timeout: time.Minute, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: "kubernetes"}}}
}

func (c *cluster) writeKubeconfig(t *testing.T, dir, addr string) string {
	path := filepath.Join(dir, "kubeconfig")
	must(t, os.WriteFile(path, fmt.Appendf(nil, `{"apiVersion": "v1", "kind": "Config", "current-context": "c",
		"clusters": [{"name": "c", "cluster": {"server": "https://%s", "tls-server-name": "kubernetes", "certificate-authority-data": %q}}],
		"users": [{"name": "c", "user": {"token": %q}}], "contexts": [{"name": "c", "context": {"cluster": "c", "user": "c"}}]}`,
		addr, base64.StdEncoding.EncodeToString(c.ca), c.admin), 0o600))
	return path
}

// try returns status 0 where no answer came.
func (c *cluster) try(token, method, path string, body any) (int, []byte) {
	var sent []byte
	if body != nil {
		sent, _ = json.Marshal(body)
	}
	request, _ := http.NewRequest(method, "https://"+c.addr+path, bytes.NewReader(sent))
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	if method == http.MethodPatch {
		request.Header.Set("Content-Type", "application/merge-patch+json")
	}
	response, err := c.client.Do(request)
	if err != nil {
		return 0, []byte(err.Error())
	}
	defer response.Body.Close()
	answer, _ := io.ReadAll(response.Body)
	return response.StatusCode, answer
}

// call makes a request as the administrator, and reads the answer into into, if that is set.
func (c *cluster) call(t testing.TB, method, path string, body, into any) {
	t.Helper()
	status, answer := c.try(c.admin, method, path, body)
	if status/100 != 2 {
		t.Fatalf("%s %s: %d %s", method, path, status, answer)
	}
	if into != nil {
		must(t, json.Unmarshal(answer, into))
	}
}

// release is the chart as "tilecast", in a namespace of its own.
type release struct {
	*cluster
	t         *testing.T
	namespace string
}

// namespace makes one that enforces a pod security profile.
func (c *cluster) namespace(t *testing.T, name, profile string) *release {
	r := &release{c, t, name}
	c.call(t, "POST", "/api/v1/namespaces", object{"metadata": object{"name": name, "labels": object{"pod-security.kubernetes.io/enforce": profile}}}, nil)
	c.try(c.admin, "POST", r.path("serviceaccounts"), object{"metadata": object{"name": "default"}}) // unless a controller has
	return r
}

var groups = map[string]string{
	"deployments": "apps", "statefulsets": "apps", "leases": "coordination.k8s.io", "networkpolicies": "networking.k8s.io",
	"poddisruptionbudgets": "policy", "roles": "rbac.authorization.k8s.io", "rolebindings": "rbac.authorization.k8s.io",
	"servicemonitors": "monitoring.coreos.com", "prometheusrules": "monitoring.coreos.com",
}

// path is that of a resource such as "secrets" or "leases/NAME".
func (r *release) path(resource string) string {
	kind, _, _ := strings.Cut(resource, "/")
	if group, ok := groups[kind]; ok {
		return "/apis/" + group + "/v1/namespaces/" + r.namespace + "/" + resource
	}
	return "/api/v1/namespaces/" + r.namespace + "/" + resource
}

func get[T any](r *release, resource string) (value T) {
	r.t.Helper()
	r.call(r.t, "GET", r.path(resource), nil, &value)
	return value
}

func list[T any](r *release, kind string) []T { return get[struct{ Items []T }](r, kind).Items }

func (r *release) secret(name string) map[string][]byte {
	return get[struct{ Data map[string][]byte }](r, "secrets/"+name).Data
}

// addSecret makes a Secret of a folder's files.
func (r *release) addSecret(name, dir string, files ...string) {
	data := map[string][]byte{}
	for _, file := range files {
		var err error
		data[file], err = os.ReadFile(filepath.Join(dir, file))
		must(r.t, err)
	}
	r.call(r.t, "POST", r.path("secrets"), object{"metadata": object{"name": name}, "data": data}, nil)
}

func (r *release) token(account string) string {
	var answer struct{ Status struct{ Token string } }
	r.call(r.t, "POST", r.path("serviceaccounts/"+account+"/token"), object{"spec": object{}}, &answer)
	return answer.Status.Token
}

func (r *release) run(args ...string) string {
	r.t.Helper()
	cmd := exec.Command(r.helm, append(args, "--kubeconfig", r.kubeconfig, "--namespace", r.namespace)...)
	cmd.Env = append(os.Environ(), "KUBECACHEDIR="+filepath.Dir(r.kubeconfig))
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil || strings.Contains(strings.ToLower(stderr.String()), "warning") {
		r.t.Fatalf("helm %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return string(stdout)
}

// install installs or upgrades, and returns the notes. Whatever was generated before must survive.
func (r *release) install(values ...string) string {
	r.t.Helper()
	var before struct{ Data map[string][]byte }
	_, answer := r.try(r.admin, "GET", r.path("secrets/tilecast-auth"), nil)
	_ = json.Unmarshal(answer, &before)
	notes := r.run(append([]string{"upgrade", "--install", "tilecast", chart(r.t)}, values...)...)
	for key, value := range r.secret("tilecast-auth") {
		if old, ok := before.Data[key]; ok && key != "tokens.json" && !bytes.Equal(old, value) {
			r.t.Errorf("the upgrade changed %s", key)
		}
	}
	return notes
}

// uninstall checks that nothing of the chart's is left.
func (r *release) uninstall() {
	r.t.Helper()
	r.run("uninstall", "tilecast")
	for _, kind := range strings.Fields("deployments statefulsets leases networkpolicies poddisruptionbudgets roles rolebindings services secrets configmaps serviceaccounts") {
		var left struct{ Items []any }
		if r.call(r.t, "GET", r.path(kind)+"?labelSelector=app.kubernetes.io/name=tilecast", nil, &left); len(left.Items) > 0 {
			r.t.Errorf("%s are left: %v", kind, left.Items)
		}
	}
}
