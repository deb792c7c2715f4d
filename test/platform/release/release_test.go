//go:build platform && linux

// Package release installs tilecast as a user does, outside the checkout.
package release

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/test/platform/images"
	"github.com/tilecast/tilecast/test/testenv"
)

var run = images.Run

func TestArchive(t *testing.T) {
	root := testenv.Root(t)
	run(t, "make", "-C", root, "--old-file=page", "dist", "DIST=bin/test/dist", "VERSION=test", "PLATFORMS=linux/amd64 linux/arm64")
	dist := filepath.Join(root, "bin", "test", "dist")
	t.Chdir(dist)
	if got := run(t, "sha256sum", "--check", "SHA256SUMS"); got != "tilecast-test-linux-amd64.tar.gz: OK\ntilecast-test-linux-arm64.tar.gz: OK\n" {
		t.Errorf("checksums: %s", got)
	}
	t.Chdir(t.TempDir())
	name := "tilecast-test-linux-" + runtime.GOARCH
	run(t, "tar", "-xzf", filepath.Join(dist, name+".tar.gz"))
	for _, file := range []string{"LICENSE", "docs/deployment.md"} {
		if _, err := os.Stat(filepath.Join(name, file)); err != nil {
			t.Error(err)
		}
	}
	try(t, filepath.Join(name, "tilecast"), "test")
}

// TestGoInstall installs the last commit, so it finds a file that was never added.
func TestGoInstall(t *testing.T) {
	const module = "github.com/tilecast/tilecast"
	root, dir := testenv.Root(t), t.TempDir()
	commit := strings.TrimSpace(run(t, "git", "-C", root, "rev-parse", "HEAD"))
	run(t, "git", "init", "--quiet", "--bare", "--initial-branch=main", dir+"/origin")
	run(t, "git", "-C", dir+"/origin", "fetch", "--quiet", "--update-shallow", root, "HEAD:refs/heads/main")
	for key, value := range map[string]string{
		"GOPRIVATE": module, "GOBIN": dir, "GOFLAGS": "-ldflags=-s",
		"GIT_CONFIG_COUNT": "1", "GIT_CONFIG_KEY_0": "url.file://" + dir + "/origin.insteadOf", "GIT_CONFIG_VALUE_0": "https://" + module,
		"GIT_ALLOW_PROTOCOL": "file",
	} {
		t.Setenv(key, value)
	}
	t.Chdir(dir)
	run(t, "go", "install", module+"/cmd/tilecast@"+commit)
	try(t, dir+"/tilecast", `v\d+\.\d+\.\d+\S*`)
}

func try(t *testing.T, program, version string) {
	t.Helper()
	if got := run(t, program, "version"); !regexp.MustCompile(`^tilecast ` + version + ` go\S+ linux/\w+\n$`).MatchString(got) {
		t.Errorf("version: %s", got)
	}
	story := run(t, program, "demo", "--for", "5s", "--http", "127.0.0.1:0", "--mqtt", "127.0.0.1:0")
	if !regexp.MustCompile(`(?m)^delivered +[1-9]`).MatchString(story) {
		t.Errorf("the demo said:\n%s", story)
	}
}
