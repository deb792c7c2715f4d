//go:build platform

// Package docs_test runs the manual's commands and the examples. CONTRIBUTING.md
// says how a page marks its blocks.
package docs_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// ownTests are the pages whose commands build, deploy or measure. The tests of
// images, kube and release, and `make bench`, run those.
var ownTests = []string{"deployment.md", "performance.md", "guarantees.md"}

var (
	block       = regexp.MustCompile("(?ms)((?:^<!-- [^\n]* -->\n)*)^```(sh|console)\n(.*?)^```")
	prints      = regexp.MustCompile(`<!-- prints: (.*) -->`)
	startsAnew  = regexp.MustCompile(`(?m)^tilecast (edge|broker|demo)\b`)
	needsSource = regexp.MustCompile(`(?m)^(make|go|sudo|helm|kubectl) `)
)

// prelude makes a failed request fail its block, and lets a block wait for its output.
const prelude = `set -eo pipefail
ip link set lo up
curl() { command curl --silent --show-error --fail "$@" 2>&1; }
fail() { echo "FAILED: $*"; exit 1; }
printed() { tr -d ' \n' <output | grep -F -- "$1" >/dev/null; }
expect() { for _ in $(seq 600); do printed "$1" && return; sleep 0.1; done; fail "it does not print $1"; }
stop() { kill $(jobs -p) 2>/dev/null || true; wait; }
trap 'echo "FAILED: $BASH_COMMAND"' ERR
exec >>output 2>&1
[ /proc/self/cwd -ef /proc/$$/cwd ] || fail /proc shows the processes of another namespace
`

// script joins a page's blocks as a reader would run them: in order, in one
// shell, and stopping the earlier programs before another edge is started.
func script(page string) (text string) {
	for _, m := range block.FindAllStringSubmatch(page, -1) {
		marks, commands := m[1], m[3]
		if strings.Contains(marks, "<!-- not run: ") || needsSource.MatchString(commands) {
			continue
		}
		var wanted []string
		if m[2] == "console" {
			command, output, _ := strings.Cut(strings.TrimPrefix(commands, "$ "), "\n")
			commands, wanted = command+"\n", strings.Split(output, "…")
		}
		for _, p := range prints.FindAllStringSubmatch(marks, -1) {
			wanted = append(wanted, p[1])
		}
		if startsAnew.MatchString(commands) {
			text += "stop\n"
		}
		text += ": >output\n" + commands
		for _, want := range wanted {
			text += fmt.Sprintf("expect '%s'\n", strings.ReplaceAll(strings.Join(strings.Fields(want), ""), "'", `'\''`))
		}
		text += "if printed tilecast:error:; then fail a program in the background; fi\n"
	}
	return text
}

// Each page gets the installed binary, the files of `tilecast examples` and a
// network of its own, so the default ports are free and there is no internet.
func TestTheManualsCommandsRun(t *testing.T) {
	testenv.Privileged(t)
	for _, program := range []string{"unshare", "ip", "curl", "jq", "mosquitto_sub", "openssl", "gpsfake", "sumo", "rabbitmq-server"} {
		testenv.Program(t, program)
	}
	testenv.PythonWith(t, "paho.mqtt")
	pages, _ := filepath.Glob(testenv.Root(t) + "/docs/*.md")
	for _, path := range append(pages, testenv.Root(t)+"/README.md") {
		page, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		commands := script(string(page))
		if commands == "" || slices.Contains(ownTests, filepath.Base(path)) {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			if err := os.Symlink(rig.Binary(t), dir+"/tilecast"); err != nil {
				t.Fatal(err)
			}
			if strings.Contains(commands, "\nnats-server ") {
				if output, err := exec.Command("go", "build", "-o", dir+"/nats-server", "github.com/nats-io/nats-server/v2").CombinedOutput(); err != nil {
					t.Fatalf("%v\n%s", err, output)
				}
			}
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
			defer cancel()
			// All that the page started ends with its process namespace. That needs a
			// /proc of its own, because RabbitMQ looks itself up there by process id.
			shell := exec.CommandContext(ctx, "unshare", "--net", "--pid", "--mount-proc", "--fork", "--kill-child", "bash", "-c", prelude+"tilecast examples\n"+commands)
			// Process ids repeat there, and gpsfake feeds nothing if TMPDIR has an old socket with its own.
			shell.Dir, shell.Env = dir, []string{"PATH=" + dir + ":/usr/bin:" + os.Getenv("PATH"), "HOME=" + dir, "TMPDIR=" + dir}
			if early, err := shell.CombinedOutput(); err != nil {
				output, _ := os.ReadFile(dir + "/output")
				t.Errorf("%v\n%s%s", err, early, output[max(len(output)-2000, 0):])
			}
		})
	}
}
