//go:build platform && linux

package faults

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// smallDisk returns a folder on a tmpfs that only a process of the test has
// mounted, so that nothing is left mounted however the test ends.
func smallDisk(t *testing.T) (dir string, makeReadOnly func()) {
	testenv.Privileged(t)
	at := t.TempDir()
	holder := rig.Start(t, testenv.Program(t, "unshare"), "--mount", "sh", "-c", `mount -t tmpfs -o size=1m tmpfs "$0" && echo mounted && exec sleep 600`, at)
	testenv.Eventually(t, "the disk is mounted", func() bool { return holder.Exited() || len(holder.Stdout.Lines()) > 0 })
	if holder.Exited() {
		testenv.Missing(t, "cannot mount a tmpfs: %s", holder.Stderr.String())
	}
	return fmt.Sprintf("/proc/%d/root%s", holder.PID(), at), func() {
		if output, err := exec.Command("nsenter", "--mount", "--target", fmt.Sprint(holder.PID()), "mount", "-o", "remount,ro", at).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
	}
}

// refusesToStart requires that the program fails with a message that has every phrase.
func refusesToStart(t *testing.T, p *rig.Process, phrases ...string) {
	t.Helper()
	code := p.Wait()
	for _, phrase := range phrases {
		if code == 0 || !strings.Contains(p.Stderr.String(), phrase) {
			t.Errorf("exit code %d, want a failure with %q", code, phrase)
		}
	}
}

func TestAFullDiskAndAReadOnlyOne(t *testing.T) {
	t.Parallel()
	dir, makeReadOnly := smallDisk(t)
	e := rig.StartEdge(t, "--data", dir)
	post := func(n int) rig.Response { return e.Do(http.MethodPost, "/v1/events", report(fmt.Sprint(n), 0, 600)) }
	confirmed := []rig.Revision{post(0).Revision()}
	requireConfirmed := func() {
		t.Helper()
		testenv.Eventually(t, "every confirmed event is replayed", func() bool {
			live := rig.Live(t, e.MQTT)
			for _, r := range confirmed {
				if live[r.Sequence] != r {
					return false
				}
			}
			return true
		})
	}
	fillUntilRefused := func() {
		t.Helper()
		if err := os.WriteFile(filepath.Join(dir, "filler"), make([]byte, 2<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk: %v", err)
		}
		// The file's free pages last a while, and a retry may find one.
		testenv.Eventually(t, "the edge is not ready", func() bool {
			r := post(len(confirmed))
			if r.Status/100 == 2 {
				confirmed = append(confirmed, r.Revision())
				return false
			}
			if r.Status != http.StatusServiceUnavailable || r.Header.Get("Retry-After") == "" {
				t.Fatalf("on a full disk: %d %s", r.Status, r.Body)
			}
			ready := e.Do(http.MethodGet, "/readyz", "")
			return ready.Status == http.StatusServiceUnavailable && strings.Contains(ready.Body, "no space left")
		})
	}

	fillUntilRefused()
	if live := rig.Live(t, e.MQTT); len(live) != len(confirmed)+1 {
		t.Errorf("%d warnings, want the %d confirmed and the one that could not be stored", len(live), len(confirmed))
	}
	check(t, os.Remove(filepath.Join(dir, "filler")))
	e.AwaitReady(t)
	confirmed = append(confirmed, e.Expect(t, http.StatusOK, http.MethodPost, "/v1/events", report(fmt.Sprint(len(confirmed)), 0, 600)).Revision())

	// A start on a full disk still serves what was confirmed.
	fillUntilRefused()
	e.Process.Kill()
	e.Process.Restart()
	testenv.Eventually(t, "it answers", func() bool { return e.Do(http.MethodGet, "/healthz", "").Status == http.StatusOK })
	requireConfirmed()

	e.Process.Kill()
	makeReadOnly()
	e.Process.Restart()
	refusesToStart(t, e.Process, "stack.db", "read-only file system")
}

func TestADamagedStoreIsRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	e := rig.StartEdge(t)
	e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", report("lidar-7", 0, 600))
	e.Process.Stop()
	path := filepath.Join(e.Data, "stack.db")
	whole, err := os.ReadFile(path)
	check(t, err)
	for name, damaged := range map[string][]byte{
		"empty":         {},
		"cut short":     whole[:9000],
		"zeroed":        make([]byte, len(whole)),
		"one bit wrong": bytes.ReplaceAll(whole, []byte("lidar-7"), []byte("lidar-6")),
	} {
		t.Run(name, func(t *testing.T) {
			check(t, os.WriteFile(path, damaged, 0o600))
			refusesToStart(t, rig.Tilecast(t, "edge", "--http", "127.0.0.1:0", "--mqtt", "127.0.0.1:0", "--data", e.Data), path, "damaged")
			if after, _ := os.ReadFile(path); !bytes.Equal(after, damaged) {
				t.Error("the file was changed")
			}
		})
	}
	check(t, os.WriteFile(path, whole, 0o600))
	e.Process.Restart()
	e.AwaitReady(t)
	e.Expect(t, http.StatusOK, http.MethodGet, "/v1/events/lidar-7", "")
}

func TestASecondStackOnOneFolderIsRefused(t *testing.T) {
	t.Parallel()
	e := rig.StartEdge(t)
	first := e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", report("a", 0, 600)).Revision()
	refusesToStart(t, rig.Tilecast(t, "stack", "--http", "127.0.0.1:0", "--broker", e.MQTT, "--data", e.Data), e.Data, "in use by another stack")
	second := e.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", report("b", 0, 600)).Revision()
	if live := rig.Live(t, e.MQTT); len(live) != 2 || live[first.Sequence] != first || live[second.Sequence] != second {
		t.Errorf("live: %+v, want %+v and %+v", live, first, second)
	}
}
