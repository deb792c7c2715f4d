package traci

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// ErrNotInstalled means that a program of SUMO's was not found.
var ErrNotInstalled = errors.New("install SUMO (on Debian: apt install sumo), or set SUMO_HOME")

// command prepares a program of SUMO's, from the PATH or SUMO_HOME.
func command(ctx context.Context, name string, args ...string) (*exec.Cmd, *lastWords, error) {
	path, err := exec.LookPath(name)
	if home := os.Getenv("SUMO_HOME"); err != nil && home != "" {
		path, err = exec.LookPath(filepath.Join(home, "bin", name))
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s is missing: %w", name, ErrNotInstalled)
	}
	// Validation would fetch the schemas from the web where SUMO_HOME is unset.
	cmd := exec.CommandContext(ctx, path, append(args, "--xml-validation", "never")...)
	said := new(lastWords)
	cmd.Stderr, cmd.WaitDelay = said, time.Second
	return cmd, said, nil
}

// lastWords keeps the end of what a program writes, where it says why it quit.
type lastWords struct{ tail []byte }

func (w *lastWords) Write(p []byte) (int, error) {
	const kept = 2048
	w.tail = append(w.tail, p...)
	w.tail = w.tail[max(0, len(w.tail)-kept):]
	return len(p), nil
}

// explain prefers the program's own error to the symptom that we saw.
func (w *lastWords) explain(program string, symptom error) error {
	if _, cause, found := strings.Cut(string(w.tail), "Error: "); found {
		cause, _, _ = strings.Cut(cause, "Quitting")
		return fmt.Errorf("%s: %s", program, strings.Join(strings.Fields(cause), " "))
	}
	return fmt.Errorf("%s: %w", program, symptom)
}

// Netconvert runs SUMO's network builder in dir.
func Netconvert(ctx context.Context, dir string, args ...string) error {
	cmd, said, err := command(ctx, "netconvert", args...)
	if err != nil {
		return err
	}
	cmd.Dir = dir
	if err := cmd.Run(); err != nil {
		return said.explain("netconvert", errors.Join(ctx.Err(), err))
	}
	return nil
}

// process is a running sumo and the connection to it.
type process struct {
	conn   net.Conn
	kill   context.CancelFunc
	exited chan struct{}
	said   *lastWords // to be read once it has exited
}

// launch starts sumo and connects. It cannot be handed a socket, so another
// program may take the free port first: then it starts over.
func launch(ctx context.Context, args []string) (*process, error) {
	for tries := 1; ; tries++ {
		p, err := launchOnce(ctx, args)
		if err == nil || tries == 5 || !strings.Contains(err.Error(), "listening socket") {
			return p, err
		}
	}
}

func launchOnce(ctx context.Context, args []string) (*process, error) {
	free, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	address := free.Addr().(*net.TCPAddr)
	free.Close()

	running, kill := context.WithCancel(ctx)
	cmd, said, err := command(running, "sumo", append(args, "--remote-port", strconv.Itoa(address.Port))...)
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		kill()
		return nil, err
	}
	p := &process{kill: kill, exited: make(chan struct{}), said: said}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // What it said tells more than its exit status.
	}()
	for {
		if p.conn, err = new(net.Dialer).DialContext(ctx, "tcp4", address.String()); err == nil {
			// A port in the ephemeral range can be dialled from itself.
			if p.conn.LocalAddr().String() != address.String() {
				return p, nil
			}
			p.conn.Close()
		}
		select {
		case <-p.exited:
			kill()
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			return nil, said.explain("sumo", errors.New("it ended before it took a connection"))
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// stop lets sumo finish its output files, and ends it if it does not.
func (p *process) stop() {
	p.conn.Close()
	select {
	case <-p.exited:
	case <-time.After(10 * time.Second):
	}
	p.kill()
	<-p.exited
}
