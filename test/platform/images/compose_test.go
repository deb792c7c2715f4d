//go:build platform && linux

package images

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

// testCompose follows the manual, on a laptop that is a network namespace.
func testCompose(t *testing.T) {
	compose, ip, dir := testenv.Program(t, "podman-compose"), testenv.Program(t, "ip"), t.TempDir()
	testenv.Program(t, "dnsmasq") // for the services' names
	name := "tilecast" + strings.ToLower(rand.Text()[:8])
	Run(t, ip, "netns", "add", name)
	t.Cleanup(func() { Run(t, ip, "netns", "delete", name) })
	Run(t, ip, "-netns", name, "link", "set", "lo", "up")
	laptop := func(args ...string) string {
		t.Helper()
		return Run(t, "nsenter", append([]string{"--net=/run/netns/" + name}, args...)...)
	}
	// podman's own limits are above what a build machine may allow.
	config := "[containers]\ndefault_ulimits = ['nofile=1024:1024', 'nproc=1024:1024']\n" +
		"[engine]\nruntime = 'runc'\ntmp_dir = '" + dir + "/tmp'\n[network]\nnetwork_config_dir = '" + dir + "/networks'\n"
	if err := os.WriteFile(dir+"/containers.conf", []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("CONTAINERS_CONF", dir+"/containers.conf")
	t.Setenv("TILECAST_SERVICE_PASSWORD", rand.Text())
	root := testenv.Root(t)
	t.Chdir(filepath.Join(root, "docker"))
	t.Cleanup(func() { laptop(compose, "-p", name, "down", "--timeout", "5") })

	// podman-compose exits with 0 whatever happens, so the results must tell.
	printed := laptop(compose, "-p", name, "run", "--rm", "--no-deps", "-T", "token", "token", "add", "me", "--role", "operator")
	token := regexp.MustCompile(`tc_\w+`).FindString(printed)
	if token == "" {
		t.Fatalf("no token in %s", printed)
	}
	laptop(compose, "-p", name, "up", "-d", "geoservice", "broker", "stack", "v2xapp")
	laptop(root+"/bin/test/dist/build/linux-"+runtime.GOARCH+"/tilecast", "check", "--token", token, "--timeout", "1m")
	if cover := laptop(testenv.Program(t, "curl"), "--silent", "--noproxy", "*", "http://127.0.0.1:8081/geoservice/44.5/11.32/0"); !strings.Contains(cover, "denm/1/2/0") {
		t.Errorf("the geoservice: %s", cover)
	}
}
