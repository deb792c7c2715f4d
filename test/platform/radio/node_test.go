//go:build platform && linux

// Package radio tests the station on the kernel's networks: raw sockets between
// network namespaces, and 802.11p radios in a virtual machine.
package radio

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/gndata"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/testenv"
)

// roleVariable makes the test binary a station, or the guest's test.
const roleVariable = "RADIO_TEST_ROLE"

func TestMain(m *testing.M) {
	if os.Getenv(roleVariable) == "station" {
		if err := runStation(); err != nil {
			fmt.Println("error", err)
		}
		return
	}
	m.Run()
}

func east(metres float64) geo.Position {
	return geo.Shift(geo.Position{Latitude: 44.5, Longitude: 11.3}, metres, 0)
}

// runStation reads "URL METRES MIB" and then commands, and prints what happens.
func runStation() error {
	lines := bufio.NewScanner(os.Stdin)
	lines.Scan()
	words := strings.Split(lines.Text(), " ")
	metres, _ := strconv.ParseFloat(words[1], 64)
	config := station.Config{
		Type: station.PassengerCar, Position: new(east(metres)),
		OnPacket: func(in router.Indication) { fmt.Printf("got %s\n", in.Payload) },
	}
	if err := config.MIB.UnmarshalText([]byte(words[2])); err != nil {
		return err
	}
	radio, err := link.Open(words[0], link.Options{OnState: func(s link.State) { fmt.Println("up", s.Up) }})
	if err != nil {
		return err
	}
	defer radio.Close()
	config.Link = radio
	s, err := station.New(config)
	if err != nil {
		return err
	}
	defer s.Close()
	fmt.Println("ready")
	for lines.Scan() {
		switch line := lines.Text(); {
		case strings.HasPrefix(line, "{"):
			fmt.Printf("answer %s\n", gndata.Serve(s.Router, []byte(line)))
		case line == "neighbours":
			fmt.Println("answer", s.State().Neighbours)
		case line == "buffered":
			fmt.Println("answer", s.State().Buffered)
		default:
			fmt.Println("answer", s.Counters()[line])
		}
	}
	return nil
}

// node is a station in a process and a network namespace of its own, which ends with it.
type node struct {
	t       *testing.T
	pid     string
	input   io.Writer
	answers chan string
	mu      sync.Mutex
	said    []string
}

func newNode(t *testing.T, user *syscall.Credential) *node {
	t.Helper()
	command := exec.Command("/proc/self/exe")
	command.Env, command.Stderr = append(os.Environ(), roleVariable+"=station"), os.Stderr
	command.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Credential: user}
	if inGuest() {
		command.SysProcAttr.Cloneflags = 0
	}
	input, _ := command.StdinPipe()
	output, _ := command.StdoutPipe()
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = command.Process.Kill()
		_ = command.Wait()
	})
	n := &node{t: t, pid: strconv.Itoa(command.Process.Pid), input: input, answers: make(chan string, 1)}
	go func() {
		defer close(n.answers)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			if line := lines.Text(); line == "ready" || strings.HasPrefix(line, "answer ") || strings.HasPrefix(line, "error ") {
				n.answers <- strings.TrimPrefix(line, "answer ")
			} else {
				n.mu.Lock()
				n.said = append(n.said, line)
				n.mu.Unlock()
			}
		}
	}()
	return n
}

// run runs a program in the node's namespace.
func (n *node) run(program, format string, args ...any) {
	n.t.Helper()
	words := append([]string{"-t", n.pid, "-n", testenv.Program(n.t, program)}, strings.Fields(fmt.Sprintf(format, args...))...)
	if output, err := exec.Command(testenv.Program(n.t, "nsenter"), words...).CombinedOutput(); err != nil {
		n.t.Fatalf("%v: %v: %s", words, err, output)
	}
}

func (n *node) ask(format string, args ...any) string {
	n.t.Helper()
	fmt.Fprintf(n.input, format+"\n", args...)
	select {
	case answer := <-n.answers:
		return answer
	case <-time.After(time.Minute):
		n.t.Fatal("the station does not answer")
		return ""
	}
}

func (n *node) start(url string, metres int, mib string) {
	n.t.Helper()
	if answer := n.ask("%s %d %s", url, metres, mib); answer != "ready" {
		n.t.Fatal(answer)
	}
}

func (n *node) count(line string) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(n.said), func(said string) bool { return said != line }))
}

func (n *node) await(line string, times int) {
	n.t.Helper()
	testenv.Eventually(n.t, fmt.Sprintf("a station has said %q %d times", line, times), func() bool { return n.count(line) >= times })
}
