//go:build platform && unix

package interchange_test

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/testenv"
)

const activeMQLibraries = "/usr/share/activemq/lib"

// activeMQ is a STOMP connection to a broker that applies JMS selectors, as
// interchanges do.
type activeMQ struct {
	conn   net.Conn
	frames *bufio.Reader
}

func startActiveMQ(t *testing.T) *activeMQ {
	t.Helper()
	if _, err := os.Stat(activeMQLibraries); err != nil {
		testenv.Missing(t, "needs Debian's activemq: %v", err)
	}
	address := testenv.FreeAddr(t)
	run(t, filepath.Join(t.TempDir(), "log"), nil, testenv.Program(t, "java"), "-XX:TieredStopAtLevel=1", "-cp", activeMQLibraries+"/*",
		"org.apache.activemq.console.command.ShellCommand", "start", "broker:(stomp://"+address+")?persistent=false&useJmx=false")
	awaitListener(t, address)
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(3 * time.Minute))
	a := &activeMQ{conn: conn, frames: bufio.NewReader(conn)}
	a.send(t, "CONNECT", nil, "")
	a.expect(t, "CONNECTED")
	return a
}

func (a *activeMQ) send(t *testing.T, command string, headers map[string]any, body string) {
	t.Helper()
	frame := command + "\n"
	for name, value := range headers {
		frame += fmt.Sprintf("%s:%v\n", name, value)
	}
	if _, err := fmt.Fprintf(a.conn, "%s\n%s\x00", frame, body); err != nil {
		t.Fatal(err)
	}
}

// expect returns the body of the next frame.
func (a *activeMQ) expect(t *testing.T, command string) string {
	t.Helper()
	frame, err := a.frames.ReadString(0)
	if frame = strings.Trim(frame, "\n\x00"); err != nil || !strings.HasPrefix(frame, command) {
		t.Fatalf("ActiveMQ sent %.600q, %v", frame, err)
	}
	_, body, _ := strings.Cut(frame, "\n\n")
	return body
}
