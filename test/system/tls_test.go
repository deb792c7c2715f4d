package system_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// authority is a folder in which OpenSSL keeps a CA and what it has signed.
type authority string

func (a authority) file(name string) string { return filepath.Join(string(a), name) }

func (a authority) request(t *testing.T, name, subject string, more ...string) {
	run(t, "openssl", append([]string{"req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
		"-keyout", a.file(name + ".key"), "-out", a.file(name + ".pem"), "-subj", "/CN=" + subject}, more...)...)
}

func (a authority) issue(t *testing.T, name, subject string) {
	a.request(t, name, subject, "-CA", a.file("ca.pem"), "-CAkey", a.file("ca.key"),
		"-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:false")
}

func newAuthority(t *testing.T) (a authority, flags []string) {
	a = authority(t.TempDir())
	a.request(t, "ca", "CA")
	a.issue(t, "server", "first")
	a.issue(t, "client", "client")
	return a, []string{"--tls-cert", a.file("server.pem"), "--tls-key", a.file("server.key"), "--tls-client-ca", a.file("ca.pem"), "--tls-ca", a.file("ca.pem")}
}

func (a authority) client(t *testing.T, withCertificate bool) *tls.Config {
	pem, _ := os.ReadFile(a.file("ca.pem"))
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(pem)
	if pair, err := tls.LoadX509KeyPair(a.file("client.pem"), a.file("client.key")); err != nil {
		t.Fatal(err)
	} else if withCertificate {
		config.Certificates = []tls.Certificate{pair}
	}
	return config
}

// curl returns the body, followed by the status.
func (a authority) curl(t *testing.T, args ...string) string {
	out, _ := exec.Command(testenv.Program(t, "curl"), append([]string{"-s", "--noproxy", "*", "-w", "%{http_code}", "--cacert", a.file("ca.pem")}, args...)...).Output()
	return string(out)
}

func (a authority) carriesAWarning(t *testing.T, app, webSocket, mqtt string) {
	testenv.Eventually(t, "ready, asked without a certificate", func() bool { return a.curl(t, "https://"+app+"/readyz") == "ready\n200" })
	shown := []string{"--cert", a.file("client.pem"), "--key", a.file("client.key")}
	overTLS := mosquittoSub(t, mqtt, tile(bologna, 15), append(shown, "--cafile", a.file("ca.pem"))...)
	overWebSocket := rig.Connect(t, "wss://"+webSocket+"/mqtt", func(o *paho.ClientOptions) { o.SetTLSConfig(a.client(t, true)) })
	overWebSocket.Subscribe(tile(bologna, 15), 1)

	report := []string{"https://" + app + "/v1/events", "-d", hazard("a", bologna, "")}
	if out := a.curl(t, report...); !strings.HasSuffix(out, "401") {
		t.Errorf("a report without a certificate: %s", out)
	}
	if out := a.curl(t, append(shown, report...)...); !strings.HasSuffix(out, "201") {
		t.Fatalf("a report with one: %s", out)
	}
	overWebSocket.Await(1)
	testenv.Eventually(t, "mosquitto_sub has it", func() bool { topics, _ := got(overTLS); return len(topics) == 1 })
	for _, url := range []string{"mqtts://" + mqtt, "wss://" + webSocket + "/mqtt", "mqtt://" + mqtt} {
		if _, err := rig.TryConnect(t, url, func(o *paho.ClientOptions) { o.SetTLSConfig(a.client(t, false)) }); err == nil {
			t.Errorf("%s lets in a client without a certificate", url)
		}
	}
}

func TestMutualTLSOnAnEdgeAndANewCertificateWithoutARestart(t *testing.T) {
	t.Parallel()
	a, flags := newAuthority(t)
	site, mqtt := testenv.FreeAddr(t), testenv.FreeAddr(t)
	rig.Tilecast(t, append([]string{"edge", "--http", site, "--mqtt", mqtt, "--data", t.TempDir()}, flags...)...)
	a.carriesAWarning(t, site, site, mqtt)

	a.issue(t, "server", "second")
	for _, address := range []string{site, mqtt} {
		testenv.Eventually(t, address+" shows the new certificate", func() bool {
			conn, err := tls.Dial("tcp", address, a.client(t, true))
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			return conn.ConnectionState().PeerCertificates[0].Subject.CommonName == "second"
		})
	}
	if r := rig.Site(site).Do(http.MethodGet, "/v1/events", ""); r.Status == http.StatusOK {
		t.Error("plain HTTP is served")
	}
}

func TestMutualTLSBetweenTheServices(t *testing.T) {
	t.Parallel()
	a, flags := newAuthority(t)
	app, broker, geoservice, mqtt := testenv.FreeAddr(t), testenv.FreeAddr(t), testenv.FreeAddr(t), testenv.FreeAddr(t)
	for _, args := range [][]string{
		{"geoservice", "--http", geoservice},
		{"broker", "--http", broker, "--mqtt", mqtt},
		{"stack", "--http", testenv.FreeAddr(t), "--broker", "mqtts://" + mqtt, "--data", t.TempDir()},
		{"v2xapp", "--http", app, "--broker", "wss://" + broker + "/mqtt", "--geoservice", "https://" + geoservice},
	} {
		rig.Tilecast(t, append(args, flags...)...)
	}
	a.carriesAWarning(t, app, broker, mqtt)
	shown := []string{"--cert", a.file("client.pem"), "--key", a.file("client.key")}
	fallbacks := func() string {
		_, rest, _ := strings.Cut(a.curl(t, append(shown, "https://"+app+"/metrics")...), "\ntilecast_v2xapp_geoservice_fallbacks_total ")
		count, _, _ := strings.Cut(rest, "\n")
		return count
	}
	testenv.Eventually(t, "the geoservice answers the app in time", func() bool {
		before := fallbacks()
		a.curl(t, append(shown, "https://"+app+"/v1/events", "-d", hazard("a", bologna, ""))...)
		return before != "" && fallbacks() == before
	})
}
