// Package testenv finds what tests need from outside the repository. What is
// missing skips the test with the reason, or fails it when CI=true.
package testenv

import (
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"
)

// Missing ends a test that cannot run on this machine.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Program returns the path of an outside program.
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, "%s is not installed", name)
	return ""
}

// PythonWith returns the system's Python, for which Debian installs modules, if it has this one.
func PythonWith(t testing.TB, module string) string {
	t.Helper()
	const path = "/usr/bin/python3"
	if err := exec.Command(path, "-c", "import "+module).Run(); err != nil {
		Missing(t, "%s lacks the module %s: %v", path, module, err)
	}
	return path
}

// Privileged requires the right to make network namespaces and raw sockets.
func Privileged(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "needs CAP_NET_ADMIN, CAP_NET_RAW and CAP_SYS_ADMIN: run as root")
	}
}

// Root returns the folder that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("no go.mod above the working directory")
	return ""
}

// Shared returns the path of other people's test data, which is kept in the
// folder "shared" beside the checkout.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(t), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		Missing(t, "../shared/%s is missing", name)
	}
	return path
}

// claims holds the UDP sockets by which this process claims its ports.
var claims sync.Map

// FreeAddr returns a loopback TCP address that nothing listens on, and that
// stays free while a server there restarts: it lies below the ports that the
// system hands out, and a UDP socket on its twin keeps other tests off it.
func FreeAddr(t testing.TB) string {
	t.Helper()
	const first, count = 12000, 10000
	for range 1000 {
		port := first + rand.IntN(count)
		claim, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port + count})
		if err != nil {
			continue
		}
		claims.Store(claim, nil)
		if l, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err == nil {
			defer l.Close()
			return l.Addr().String()
		}
	}
	t.Fatal("no free port")
	return ""
}

// Eventually polls until holds is true. Its deadline only ends a broken test,
// so it is far beyond what a busy machine needs.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(60 * time.Second)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 25*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
		time.Sleep(pause)
	}
}
