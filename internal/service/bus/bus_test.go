package bus

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/tilecast/tilecast/test/testenv"
)

// mosquitto serves MQTT on one address, and MQTT over WebSocket on the other.
func mosquitto(t *testing.T, plain, ws string, anonymous bool) (kill func()) {
	_, port, _ := net.SplitHostPort(plain)
	_, wsPort, _ := net.SplitHostPort(ws)
	path := filepath.Join(t.TempDir(), "mosquitto.conf")
	text := fmt.Sprintf("allow_anonymous %v\nlistener %s 127.0.0.1\nlistener %s 127.0.0.1\nprotocol websockets\nsocket_domain ipv4\nmax_queued_messages 0\n", anonymous, port, wsPort)
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(testenv.Program(t, "mosquitto"), "-c", path)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	kill = sync.OnceFunc(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	t.Cleanup(kill)
	return kill
}

func run(t *testing.T, config Config) (c *Client, stop func()) {
	config.Log = slog.New(slog.DiscardHandler)
	c, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { c.Run(ctx) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return c, stop
}

func connected(t *testing.T, c *Client) {
	t.Helper()
	testenv.Eventually(t, "connected", func() bool { return c.Err() == nil })
}

type inbox struct {
	mu       sync.Mutex
	payloads [][]byte
}

func (i *inbox) add(payload []byte) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.payloads = append(i.payloads, payload)
}

func (i *inbox) await(t *testing.T, n int) [][]byte {
	t.Helper()
	var got [][]byte
	testenv.Eventually(t, fmt.Sprint(n, " messages"), func() bool {
		i.mu.Lock()
		defer i.mu.Unlock()
		got = i.payloads
		return len(got) >= n
	})
	return got
}

func TestManySendersKeepTheirOrder(t *testing.T) {
	plain, ws := testenv.FreeAddr(t), testenv.FreeAddr(t)
	mosquitto(t, plain, ws, true)
	for _, url := range []string{plain, "ws://" + ws + "/mqtt"} {
		var got inbox
		receiver, stop := run(t, Config{URL: plain, Topics: map[string]func([]byte){"to/+/all/#": got.add}})
		sender, _ := run(t, Config{URL: url})
		connected(t, receiver)
		connected(t, sender)

		const senders, each = 8, 100
		payload := func(from, n int) []byte { // the last is longer than may wait
			return append([]byte{byte(from), byte(n)}, make([]byte, n*n/10+n/(each-1)*maxUnsent)...)
		}
		var all sync.WaitGroup
		for from := range senders {
			all.Go(func() {
				for n := range each {
					var err error
					if n%50 == 25 {
						err = sender.Confirm("to/you/all", payload(from, n))(t.Context())
					} else {
						err = sender.Publish("to/you/all", payload(from, n))
					}
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		all.Wait()
		var next [senders]int
		for _, p := range got.await(t, senders*each) {
			if from := int(p[0]); !bytes.Equal(p, payload(from, next[from])) {
				t.Fatalf("%s: sender %d's message %d came where %d should", url, from, p[1], next[from])
			}
			next[p[0]]++
		}
		stop()
	}
}

func TestComesBackAndHoldsNothing(t *testing.T) {
	plain, ws := testenv.FreeAddr(t), testenv.FreeAddr(t)
	kill := mosquitto(t, plain, ws, true)
	var got inbox
	c, _ := run(t, Config{URL: plain, Topics: map[string]func([]byte){"news": got.add}})
	connected(t, c)
	kill()
	testenv.Eventually(t, "the loss is noticed", func() bool { return c.Err() != nil })
	if c.Publish("news", []byte("stale")) == nil || c.Confirm("news", []byte("stale"))(t.Context()) == nil {
		t.Error("published without a broker")
	}
	mosquitto(t, plain, ws, true)
	connected(t, c)
	if err := c.Publish("news", []byte("fresh")); err != nil {
		t.Fatal(err)
	}
	if first := got.await(t, 1)[0]; string(first) != "fresh" {
		t.Errorf("got %q", first)
	}
}

func TestARefusedLoginSaysWhatToSet(t *testing.T) {
	plain := testenv.FreeAddr(t)
	mosquitto(t, plain, testenv.FreeAddr(t), false)
	c, _ := run(t, Config{URL: plain, Password: "wrong"})
	testenv.Eventually(t, "the refusal", func() bool { return strings.Contains(c.Err().Error(), "set TILECAST_SERVICE_PASSWORD") })
}

func TestAReceiptEndsWithItsConnection(t *testing.T) {
	ours, theirs := net.Pipe()
	s := startSession(ours, bufio.NewReader(ours), nil)
	defer s.close()
	go func() {
		_, _ = packets.ReadPacket(theirs)
		_ = theirs.Close()
	}()
	a := s.ask(func(b []byte, id uint16) []byte { return appendPublish(b, "news", id, nil) })
	if err := a.wait(t.Context(), time.Hour); err == nil || !strings.Contains(err.Error(), "has ended") {
		t.Errorf("got %v", err)
	}
}

func TestMatches(t *testing.T) {
	for filter, names := range map[string]map[string]bool{
		"a/b":   {"a/b": true, "a": false, "a/b/c": false, "a/c": false, "a/b/": false},
		"a/#":   {"a": true, "a/b/c": true, "ab": false},
		"a/+":   {"a/b": true, "a/": true, "a": false, "a/b/c": false},
		"+/b/#": {"a/b": true, "a": false, "a/c/d": false},
	} {
		for name, want := range names {
			if matches(filter, name) != want {
				t.Errorf("matches(%q, %q) is not %v", filter, name, want)
			}
		}
	}
}
