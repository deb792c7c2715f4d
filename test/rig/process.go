// Package rig runs tilecast and outside programs for whole-system tests.
package rig

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

// Password is the service password of everything that the rig starts.
const Password = "rig-service-password"

var built struct {
	once   sync.Once
	path   string
	output []byte
	err    error
}

// Binary returns the path of tilecast, built from this checkout. Go relinks it
// only when the source has changed, so the test packages share one.
func Binary(t testing.TB) string {
	t.Helper()
	root := testenv.Root(t)
	built.once.Do(func() {
		built.path = filepath.Join(root, "bin", "test", "tilecast")
		build := exec.Command("go", "build", "-o", built.path, "./cmd/tilecast")
		build.Dir = root
		unlock := lock(filepath.Dir(built.path))
		defer unlock()
		built.output, built.err = build.CombinedOutput()
	})
	if built.err != nil {
		t.Fatalf("building tilecast: %v\n%s", built.err, built.output)
	}
	return built.path
}

// Buffer collects what a program writes, and may be read meanwhile.
type Buffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// Lines returns the whole lines so far.
func (b *Buffer) Lines() []string {
	lines := strings.Split(b.String(), "\n")
	return lines[:len(lines)-1]
}

// Process is a program that ends with its test, and can be started again.
type Process struct {
	Stdout, Stderr Buffer

	t       testing.TB
	command []string
	cmd     *exec.Cmd
	exited  chan struct{}
}

// Start runs a program, with the service password in its environment.
func Start(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, command: append([]string{program}, args...)}
	p.Restart()
	t.Cleanup(func() {
		p.Kill()
		if log := p.Stderr.String(); t.Failed() && log != "" {
			t.Logf("%s:\n%s", strings.Join(p.command, " "), log[max(0, len(log)-3000):])
		}
	})
	return p
}

// Tilecast runs a subcommand.
func Tilecast(t testing.TB, args ...string) *Process {
	t.Helper()
	return Start(t, Binary(t), args...)
}

// Restart runs the program again, once it has ended.
func (p *Process) Restart() {
	p.t.Helper()
	cmd, exited := exec.Command(p.command[0], p.command[1:]...), make(chan struct{})
	cmd.Env = append(os.Environ(), "TILECAST_SERVICE_PASSWORD="+Password)
	cmd.Stdout, cmd.Stderr = &p.Stdout, &p.Stderr
	if err := cmd.Start(); err != nil {
		p.t.Fatal(err)
	}
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
}

// PID returns the id of the running process.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Kill is kill -9, and waits for the end.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill()
	<-p.exited
}

// Exited reports whether the program has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait returns the exit code.
func (p *Process) Wait() int {
	p.t.Helper()
	testenv.Eventually(p.t, filepath.Base(p.command[0])+" exits", p.Exited)
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM, and returns the exit code.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}
