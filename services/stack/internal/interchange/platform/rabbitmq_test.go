//go:build platform && unix

// Package interchange_test runs the C-Roads interface against real brokers.
// Debian builds ActiveMQ without its AMQP module, and RabbitMQ has no
// selectors, so RabbitMQ judges the protocol and ActiveMQ the selector.
package interchange_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/test/testenv"
)

// Debian's rabbitmq-server on the PATH is a wrapper that changes user.
const rabbitServer = "/usr/lib/rabbitmq/bin/rabbitmq-server"

// rabbit is an AMQP 1.0 broker that lets in only the holder of a certificate.
type rabbit struct {
	dir, address string
	env          []string
	client       certs.Files
	stop         func()
}

func startRabbit(t *testing.T) *rabbit {
	t.Helper()
	testenv.Program(t, rabbitServer)
	r := &rabbit{dir: t.TempDir(), address: testenv.FreeAddr(t)}
	ca := issue(t, r.dir, "ca", nil)
	issue(t, r.dir, "broker", ca)
	issue(t, r.dir, "operator", ca)
	r.client = certs.Files{Cert: r.path("operator.pem"), Key: r.path("operator.key"), CA: r.path("ca.pem")}
	write(t, r.path("plugins"), "[rabbitmq_amqp1_0,rabbitmq_auth_mechanism_ssl].")
	write(t, r.path("rabbitmq.conf"), fmt.Sprintf(`listeners.tcp = none
listeners.ssl.default = %s
ssl_options.cacertfile = %[2]s/ca.pem
ssl_options.certfile = %[2]s/broker.pem
ssl_options.keyfile = %[2]s/broker.key
ssl_options.verify = verify_peer
ssl_options.fail_if_no_peer_cert = true
auth_mechanisms.1 = EXTERNAL
ssl_cert_login_from = common_name
amqp1_0.default_user = none
default_user = operator
disk_free_limit.absolute = 1MB
`, r.address, r.dir))

	// Erlang would leave its name server running, on every interface.
	names := port(testenv.FreeAddr(t))
	run(t, r.path("epmd.log"), nil, testenv.Program(t, "epmd"), "-address", "127.0.0.1", "-port", names)
	r.env = []string{
		"HOME=" + r.dir, "ERL_EPMD_PORT=" + names, "ERL_EPMD_ADDRESS=127.0.0.1",
		"RABBITMQ_NODENAME=test@localhost", "RABBITMQ_DIST_PORT=" + port(testenv.FreeAddr(t)),
		"RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS=+sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}",
		"RABBITMQ_CONFIG_FILE=" + r.path("rabbitmq.conf"), "RABBITMQ_ENABLED_PLUGINS_FILE=" + r.path("plugins"),
		"RABBITMQ_MNESIA_BASE=" + r.path("data"), "RABBITMQ_LOG_BASE=" + r.dir, "RABBITMQ_LOGS=-",
		"RUNNING_UNDER_SYSTEMD=true", // so that the script becomes the server
	}
	r.start(t)
	return r
}

func (r *rabbit) path(name string) string { return filepath.Join(r.dir, name) }

// url leads to a topic, of which each consumer gets its own copy.
func (r *rabbit) url(topic string) string { return "amqps://" + r.address + "//topic/" + topic }

// start boots with no memory of an earlier run, which was killed in mid-write.
func (r *rabbit) start(t *testing.T) {
	t.Helper()
	if err := os.RemoveAll(r.path("data")); err != nil {
		t.Fatal(err)
	}
	r.stop = run(t, r.path("broker.log"), r.env, rabbitServer)
	awaitListener(t, r.address)
}

// run starts a server, and returns a function that kills it and its children.
func run(t *testing.T, logFile string, env []string, program string, args ...string) (kill func()) {
	t.Helper()
	log, err := os.Create(logFile)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = filepath.Dir(logFile), append(os.Environ(), env...), log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	kill = sync.OnceFunc(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
		if text, _ := os.ReadFile(logFile); t.Failed() {
			t.Logf("%s:\n%s", program, text[max(0, len(text)-4000):])
		}
	})
	t.Cleanup(kill)
	return kill
}

// awaitListener waits longer than testenv.Eventually, for a virtual machine
// that boots on a busy host.
func awaitListener(t *testing.T, address string) {
	t.Helper()
	for deadline := time.Now().Add(3 * time.Minute); ; time.Sleep(100 * time.Millisecond) {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			conn.Close()
			return
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func port(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

type authority struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// issue writes NAME.pem and NAME.key. Without an issuer it makes a root.
func issue(t *testing.T, dir, name string, issuer *authority) *authority {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	own := &authority{key: key, certificate: &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature,
	}}
	if issuer == nil {
		issuer, own.certificate.IsCA, own.certificate.KeyUsage = own, true, x509.KeyUsageCertSign
	}
	certificate, err := x509.CreateCertificate(rand.Reader, own.certificate, issuer.certificate, key.Public(), issuer.key)
	if err != nil {
		t.Fatal(err)
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		t.Fatal(err)
	}
	write(t, filepath.Join(dir, name+".pem"), string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	write(t, filepath.Join(dir, name+".key"), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
	return own
}
