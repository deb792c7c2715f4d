package input

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// start runs a source. The buffer gets each object's id, and each fault.
func start(t *testing.T, cfg Config) (*Source, *rig.Buffer) {
	got := &rig.Buffer{}
	if cfg.TLS == nil {
		cfg.TLS = func() *tls.Config { return nil }
	}
	cfg.Period, cfg.Log, cfg.Skip = 100*time.Millisecond, slog.New(slog.DiscardHandler), func(err error) { fmt.Fprintln(got, err) }
	s, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	rig.Run(t, func(ctx context.Context) error {
		return s.Run(ctx, func(f frame.Frame) bool {
			for _, o := range f.Objects {
				fmt.Fprintf(got, "<%s>", o.ID)
			}
			return true
		})
	})
	return s, got
}

func message(id string) string { return fmt.Sprintf(`{"objects":[{"id":%q,"x":1,"y":2}]}`, id) }

func TestMosquittoAndItsRestart(t *testing.T) {
	address, config := testenv.FreeAddr(t), filepath.Join(t.TempDir(), "mosquitto.conf")
	host, port, _ := net.SplitHostPort(address)
	if err := os.WriteFile(config, fmt.Appendf(nil, "listener %s %s\nallow_anonymous true\n", port, host), 0o644); err != nil {
		t.Fatal(err)
	}
	broker, pub := rig.Start(t, testenv.Program(t, "mosquitto"), "-c", config), testenv.Program(t, "mosquitto_pub")
	publish := func(text string, args ...string) bool {
		return exec.Command(pub, append(args, "-h", host, "-p", port, "-t", "/blickfeld/objects/json/Pole 1", "-m", text)...).Run() == nil
	}
	testenv.Eventually(t, "Mosquitto listens", func() bool { return publish(message("old"), "-r") })
	s, got := start(t, Config{Source: "mqtt://" + address + "//blickfeld/+/json/#"})
	arrives := func(text, want string) {
		testenv.Eventually(t, want+" arrives", func() bool { return publish(text) && strings.Contains(got.String(), want) })
	}
	arrives(message("a"), "<a>")
	arrives("{", "topic /blickfeld/objects/json/Pole 1: unexpected end")
	broker.Kill()
	testenv.Eventually(t, "the loss shows", func() bool { return s.Err() != nil })
	broker.Restart()
	if arrives(message("b"), "<b>"); strings.Contains(got.String(), "<old>") || !strings.Contains(got.String(), "retained") {
		t.Errorf("a retained frame passed for a fresh one: %s", got)
	}
}

func TestAStreamOverTLSReconnects(t *testing.T) {
	issuer := httptest.NewTLSServer(nil) // for its certificate
	defer issuer.Close()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", issuer.TLS)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	sized := func(text string) string { return string(binary.BigEndian.AppendUint32(nil, uint32(len(text)))) + text }
	go func() {
		for _, session := range []string{
			sized(`{"heartbeat":[{}]}`) + sized(`{"object_list":[`+message("a")+`]}`) + sized(message("cut"))[:20],
			sized(message("b")) + "\xff\xff\xff\xff",
			message("c") + "\n",
		} {
			if conn, err := listener.Accept(); err == nil {
				_, _ = conn.Write([]byte(session))
				_ = conn.Close()
			}
		}
	}()
	trust := issuer.Client().Transport.(*http.Transport).TLSClientConfig
	_, got := start(t, Config{Source: "tls://" + listener.Addr().String(), TLS: func() *tls.Config { return trust }})
	testenv.Eventually(t, "each session's frame arrives", func() bool { return got.String() == "<a><b><c>" })
}

func TestPosts(t *testing.T) {
	site := rig.Site(testenv.FreeAddr(t))
	_, got := start(t, Config{Source: "http://" + string(site) + "/frames", Token: "secret"})
	token := []string{"Authorization", "Bearer secret"}
	site.Expect(t, http.StatusNoContent, "POST", "/frames", message("a")+"\n"+message("b")+"\n", token...)
	site.Expect(t, http.StatusNoContent, "POST", "/frames", strings.ReplaceAll(message("c"), "{", "{\n"), token...)
	site.Expect(t, http.StatusUnauthorized, "POST", "/frames", message("x"))
	site.Expect(t, http.StatusForbidden, "POST", "/frames", message("x"), append(token, "Origin", "https://example.org")...)
	site.Expect(t, http.StatusNotFound, "POST", "/other", message("x"), token...)
	site.Expect(t, http.StatusMethodNotAllowed, "GET", "/frames", "", token...)
	site.Expect(t, http.StatusBadRequest, "POST", "/frames", `{"objects":[{"id":1}]}`, token...)
	if want := "<a><b><c>post: object 1: x is missing\n"; got.String() != want {
		t.Errorf("got %q", got)
	}
}

func TestFramesWithoutATime(t *testing.T) {
	s, now := &Source{Config: Config{Period: 100 * time.Millisecond}}, time.Unix(1e9, 0)
	for _, c := range []struct{ arrives, want time.Duration }{{0, 0}, {50e6, 50e6}, {51e6, 150e6}, {1051e6, 1150e6}} {
		if s.last = s.stamp(now.Add(c.arrives)); s.last.Sub(now) != c.want {
			t.Errorf("arriving at %v, it is timed %v", c.arrives, s.last.Sub(now))
		}
	}
}

func TestBadSourcesAreRefused(t *testing.T) {
	for source, want := range map[string]string{"mqtt://127.0.0.1": "topic", "tcp://127.0.0.1": "port", "ftp://x": "unknown", "http://127.0.0.1": "listen", "none.csv": "no such file"} {
		if _, err := Open(Config{Source: source}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", source, err)
		}
	}
}
