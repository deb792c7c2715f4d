//go:build platform && linux

package kube

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mdlayher/packet"
	core "k8s.io/api/core/v1"

	"github.com/tilecast/tilecast/internal/dissect"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// TestInstall installs, runs, upgrades and uninstalls each kind of edge.
func TestInstall(t *testing.T) {
	testenv.Program(t, "runc")
	images := buildImages(t)
	c := startCluster(t, "")
	t.Run("default", func(t *testing.T) { testDefault(c.namespace(t, "default-edge", "restricted"), images) })
	t.Run("secured", func(t *testing.T) { testSecured(c.namespace(t, "secured", "restricted"), images) })
	t.Run("radio", func(t *testing.T) { testRadio(c.namespace(t, "radio", "privileged"), images) })
	t.Run("outside-broker", func(t *testing.T) { testOutsideBroker(c.namespace(t, "outside", "restricted"), images) })
	t.Run("highly-available", func(t *testing.T) { testHighlyAvailable(c.namespace(t, "available", "restricted"), images) })
	t.Run("volumes", func(t *testing.T) { testVolumes(c.namespace(t, "volumes", "restricted")) })
	t.Run("exposed", func(t *testing.T) { testExposed(c.namespace(t, "exposed", "restricted")) })
}

// report posts a hazard as the chart's sensor.
func (n *node) report(id string) (int, string) {
	return n.pods["v2xapp-0"].ask("POST", "/v1/events", string(n.secret("tilecast-auth")["token-sensor"]),
		`{"id": "`+id+`", "latitude": 44.5, "longitude": 11.32, "relevanceDistance": 2, "cause": "accident"}`)
}

func (n *node) awaitReport(id string) {
	n.t.Helper()
	testenv.Eventually(n.t, "the report "+id+" is taken", func() bool { status, _ := n.report(id); return status/100 == 2 })
}

func (n *node) wantEvents(ids ...string) {
	n.t.Helper()
	for _, id := range ids {
		if status, answer := n.pods["v2xapp-0"].ask("GET", "/v1/events/"+id, string(n.secret("tilecast-auth")["token-sensor"]), ""); status != http.StatusOK {
			n.t.Errorf("event %s: %d %s", id, status, answer)
		}
	}
}

// zoom is that at which the geoservice lists topics.
func (n *node) zoom() int {
	_, answer := n.pods["geoservice-0"].ask("GET", "/geoservice/44.5/11.32/0", "", "")
	return strings.Count(regexp.MustCompile(`denm[/0-3]*`).FindString(answer), "/")
}

// followNotes runs the notes' curl and mosquitto_sub where a forwarded port would lead.
func (n *node) followNotes(notes, dir string, broker netns) {
	n.t.Helper()
	line := func(pattern string) string {
		found := regexp.MustCompile(`(?m)^  ` + pattern).FindStringSubmatch(notes)
		if found == nil {
			n.t.Fatalf("the notes lack %s:\n%s", pattern, notes)
		}
		return found[1]
	}
	shell := func(in netns, command string) string {
		token := n.secret(line(`TOKEN=.* get secret (\S+)`))[line(`TOKEN=.* \.data "(.+)"`)]
		return run(n.t, "ip", "netns", "exec", string(in), "env", "--ignore-environment", "--chdir", dir, "TOKEN="+string(token), "timeout", "60", "sh", "-c", command)
	}
	testenv.Program(n.t, "curl")
	testenv.Program(n.t, "mosquitto_sub")
	var event struct{ ActionID struct{ SequenceNumber *int } }
	answer := shell(n.pods["v2xapp-0"].net, line(`(curl .*)`))
	if json.Unmarshal([]byte(answer), &event) != nil || event.ActionID.SequenceNumber == nil {
		n.t.Fatalf("curl: %s", answer)
	}
	if warning := shell(broker, line(`(mosquitto_sub .*)`)); !strings.Contains(warning, fmt.Sprintf(`"sequenceNumber":%d}`, *event.ActionID.SequenceNumber)) {
		n.t.Errorf("mosquitto_sub: %s", warning)
	}
}

func testDefault(r *release, images map[string]image) {
	t := r.t
	notes := r.install()
	n := r.schedule(images)
	n.startAll()
	n.followNotes(notes, t.TempDir(), n.pods["broker-0"].net)
	n.helmTest()
	app, geoservice, stack := n.pods["v2xapp-0"], n.pods["geoservice-0"], n.pods["stack-0"]
	if status, _ := app.ask("GET", "/v1/events", "", ""); status != http.StatusUnauthorized {
		t.Errorf("without a token: %d", status)
	}
	for _, service := range list[core.Service](r, "services") {
		if service.Spec.Type != core.ServiceTypeClusterIP {
			t.Errorf("%s is exposed", service.Name)
		}
	}
	for _, account := range []string{"tilecast-service", "tilecast-stack"} {
		for _, resource := range []string{"secrets/tilecast-auth", "pods", "configmaps", "leases/tilecast-stack"} {
			if status, _ := r.try(r.token(account), "GET", r.path(resource), nil); status != http.StatusForbidden {
				t.Errorf("%s reading %s: %d", account, resource, status)
			}
		}
	}

	n.wantMetricsApart()

	// An upgrade of the settings, the tokens and the log level changes no pod.
	operator := string(r.secret("tilecast-auth")["token-operator"])
	r.install("--set=settings.zoom=17,auth.tokens.lidar-7=sensor,auth.tokens.operator=null,logLevel=debug")
	for _, w := range append(list[workload](r, "deployments"), list[workload](r, "statefulsets")...) {
		if w.Metadata.Generation != 1 {
			t.Errorf("%s would restart", w.Metadata.Name)
		}
	}
	testenv.Eventually(t, "zoom 17 is in force", func() bool { return n.zoom() == 17 })
	broker := n.pods["broker-0"]
	broker.volume("log")
	testenv.Eventually(t, "the broker logs at the new level", func() bool {
		if conn, err := n.net.dial(t.Context(), "tcp", broker.ip+":1883"); err == nil {
			conn.Close() // no login, which only the debug log tells
		}
		return strings.Contains(broker.process.Stderr.String(), `"level":"DEBUG"`)
	})
	app.volume("tokens")
	testenv.Eventually(t, "the new token works, and the revoked one does not", func() bool {
		added, _ := app.ask("GET", "/v1/events", string(r.secret("tilecast-auth")["token-lidar-7"]), "")
		revoked, _ := app.ask("GET", "/v1/events", operator, "")
		return added == http.StatusOK && revoked == http.StatusUnauthorized
	})

	setZoom := func(zoom string) {
		r.call(t, "PATCH", r.path("configmaps/tilecast-settings"), object{"data": object{"zoom": zoom}}, nil)
	}
	setZoom("23")
	if n.awaitEvent(geoservice, "Warning", "SettingsRefused", "zoom: 23 is outside 1 to 22"); n.zoom() != 17 {
		t.Errorf("after a bad value the zoom is %d", n.zoom())
	}

	// Without the API server the edge goes on, and starts again, with the mounted settings.
	n.awaitReport("before")
	n.cut()
	setZoom("16")
	n.awaitReport("during")
	for _, p := range n.pods {
		if code := p.signal("TERM"); code != 0 {
			t.Errorf("%s exited with %d", p.Name, code)
		}
	}
	if n.startAll(); n.zoom() != 16 || !stack.leads() {
		t.Errorf("started without the API server: zoom %d, leading %v", n.zoom(), stack.leads())
	}
	n.wantEvents("before", "during")
	setZoom("14")
	n.restore()
	testenv.Eventually(t, "the watch has caught up", func() bool { return n.zoom() == 14 })
	r.install("--force-conflicts") // Helm takes the key back from whoever patched it
	testenv.Eventually(t, "the release's zoom is back", func() bool { return n.zoom() == 17 })
	r.wantNoTestPodLeft()
	r.uninstall()
}

// testSecured has mutual TLS everywhere, NATS included, and signs with tickets from a Secret.
func testSecured(r *release, images map[string]image) {
	t, dir := r.t, r.t.TempDir()
	issue := func(args string) {
		run(t, "env", append([]string{"--chdir", dir, testenv.Program(t, "openssl")}, strings.Fields("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc "+args)...)...)
	}
	issue("-subj /CN=ca -keyout ca.key -out ca.crt")
	issue("-subj /CN=edge -keyout tls.key -out tls.crt -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:*.secured.svc,DNS:*.tilecast-nats.secured.svc")
	r.addSecret("certificate", dir, "tls.crt", "tls.key", "ca.crt")
	run(t, program(images), "pki", "init", dir+"/pki")
	r.addSecret("tickets", dir+"/pki", "root.cert", "authority.cert", "ticket.cert", "ticket.key")

	notes := r.install("--set=tls.secretName=certificate,tls.mutual=true,signing.secretName=tickets,stack.stationId=4000000000,nats.enabled=true,nats.tls=true")
	n := r.schedule(images)
	pair, err := tls.LoadX509KeyPair(dir+"/tls.crt", dir+"/tls.key")
	must(t, err)
	n.tls = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "any.secured.svc"}
	n.tls.RootCAs.AppendCertsFromPEM(r.secret("certificate")["ca.crt"])
	n.startAll()
	n.wantNATSSecured()
	if status, answer := n.report("anonymous"); status != http.StatusUnauthorized {
		t.Errorf("without a certificate: %d %s", status, answer)
	}
	if status, _ := n.pods["stack-0"].askAt("metrics", "GET", "/metrics", "", ""); status != http.StatusUnauthorized {
		t.Errorf("metrics without a certificate: %d", status)
	}
	n.tls.Certificates = []tls.Certificate{pair}
	if status, answer := n.report("signed"); status != http.StatusCreated || !strings.Contains(answer, "4000000000") {
		t.Errorf("with one: %d %s", status, answer)
	}
	if status, answer := n.pods["v2xapp-0"].ask("DELETE", "/v1/events/signed", string(r.secret("tilecast-auth")["token-sensor"]), ""); status != http.StatusOK {
		t.Errorf("cancelling: %d %s", status, answer)
	}
	n.helmTest()
	n.followNotes(strings.Replace(notes, "-C 1", "-C 3", 1), dir, n.pods["broker-0"].net) // two cancellations are live too
	n.wantMetrics()
	r.uninstall()
}

func testRadio(r *release, images map[string]image) {
	t := r.t
	// The capabilities are those for ocb://, and the last --radio puts a veth in the card's place.
	values := []string{example(t, "radio"), "--set=stack.extraArgs={--radio=eth://radio0}"}
	r.install(values...)
	n := r.schedule(images)
	stack := n.pods["stack-0"]
	for _, p := range n.pods {
		privileged := p.Spec.HostNetwork || p.Spec.NodeSelector != nil || p.Spec.Containers[0].SecurityContext.Capabilities.Add != nil
		if privileged != (p == stack) {
			t.Errorf("%s: privileged is %v", p.Name, privileged)
		}
	}
	n.net.ip(t, "link add radio0 type veth peer air", "link set air up", "link set radio0 up")
	air, err := within(n.net, func() (*packet.Conn, error) {
		device, err := net.InterfaceByName("air")
		if err != nil {
			return nil, err
		}
		return packet.Listen(device, packet.Datagram, 0x8947, nil)
	})
	must(t, err)
	defer air.Close()

	// The control: the same pod, from an image without file capabilities, gets none.
	own := stack.Spec.Containers[0].Image
	stack.Spec.Containers[0].Image = n.pods["broker-0"].Spec.Containers[0].Image
	if stack.start(); stack.process.Wait() == 0 {
		t.Error("a stack without a radio exited with 0")
	}
	if log := stack.process.Stderr.String(); !strings.Contains(log, "needs CAP_NET_RAW") {
		t.Fatalf("this node gives capabilities that Kubernetes would not: %s", log)
	}
	stack.Spec.Containers[0].Image = own
	n.startAll()

	var state struct{ PID int }
	must(t, json.Unmarshal([]byte(run(t, testenv.Program(t, "runc"), "state", stack.container)), &state))
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", state.PID))
	if len(threads) < 2 {
		t.Errorf("threads: %v", threads)
	}
	for _, thread := range threads {
		status, err := os.ReadFile(thread)
		must(t, err)
		for _, want := range []string{"Uid:\t65532\t65532", "CapEff:\t0000000000003000", "CapAmb:\t0000000000000000", "NoNewPrivs:\t1"} {
			if !strings.Contains(string(status), want) {
				t.Fatalf("%s lacks %q:\n%s", thread, want, status)
			}
		}
	}
	n.awaitReport("on-air")
	must(t, air.SetReadDeadline(time.Now().Add(time.Minute)))
	for frame := make([]byte, 2000); ; {
		size, _, err := air.ReadFrom(frame)
		if must(t, err); dissect.Packet(frame[:size], nil).Type == "denm" {
			break
		}
	}
	n.net.ip(t, "link delete radio0")
	n.awaitEvent(stack, "Warning", "RadioDown", "The radio has failed")
	n.helmTest() // 5G goes on
	n.net.ip(t, "link add radio0 type veth peer air", "link set air up", "link set radio0 up")
	n.awaitEvent(stack, "Normal", "RadioUp", "")

	r.install(example(t, "radio"), "--set=radio.url=eth://eth1,radio.nodeCIDRs={10.96.0.0/24}")
	if added := get[workload](r, "statefulsets/tilecast-stack").Spec.Template.Spec.Containers[0].SecurityContext.Capabilities.Add; fmt.Sprint(added) != "[NET_RAW]" {
		t.Errorf("eth:// gets %v", added)
	}
	r.uninstall()
}

// testOutsideBroker also brings its own Secret.
func testOutsideBroker(r *release, images map[string]image) {
	t, dir := r.t, r.t.TempDir()
	write(t, dir+"/service-password", "chosen by the operator")
	write(t, dir+"/token-operator", strings.TrimSpace(run(t, program(images), "token", "add", "operator", "--role", "operator", "--tokens", dir+"/tokens.json")))
	r.addSecret("tilecast-auth", dir, "service-password", "token-operator", "tokens.json")
	r.install(example(t, "outside-broker"), "--set=auth.existingSecret=tilecast-auth")
	r.install(example(t, "outside-broker"), "--set=auth.existingSecret=tilecast-auth,settings.zoom=18")
	n := r.schedule(images, gateway+" mosquitto.mqtt.svc")
	if len(n.pods) != 3 {
		t.Errorf("%d pods", len(n.pods))
	}
	run(t, testenv.Program(t, "mosquitto_passwd"), "-c", "-b", dir+"/passwords", "service", string(r.secret("tilecast-auth")["service-password"]))
	rig.Start(t, "ip", "netns", "exec", string(n.net), testenv.Program(t, "mosquitto"), "-c",
		write(t, dir+"/mosquitto.conf", "user root\nlistener 1883 "+gateway+"\npassword_file "+dir+"/passwords\n"))
	n.startAll()
	n.helmTest()
	r.uninstall()
}
