package rig

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/testenv"
)

// Site is a service's HTTP address, such as "127.0.0.1:8080".
type Site string

var client = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 128}}

// Response is an HTTP answer. Its Status is 0, and its Body the cause, where none came.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

// JSON returns the body as an object, or nil.
func (r Response) JSON() (object map[string]any) {
	_ = json.Unmarshal([]byte(r.Body), &object)
	return object
}

// Do makes a request. headers are names and values in turn.
func (s Site) Do(method, path, body string, headers ...string) Response {
	request, err := http.NewRequest(method, "http://"+string(s)+path, strings.NewReader(body))
	if err != nil {
		return Response{Body: err.Error()}
	}
	for i := 0; i < len(headers); i += 2 {
		if request.Header.Set(headers[i], headers[i+1]); headers[i] == "Host" {
			request.Host = headers[i+1]
		}
	}
	response, err := client.Do(request)
	if err != nil {
		return Response{Body: err.Error()}
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return Response{Body: err.Error()}
	}
	return Response{response.StatusCode, response.Header, string(text)}
}

// Expect makes a request, and fails the test unless it gets that status.
func (s Site) Expect(t testing.TB, status int, method, path, body string, headers ...string) Response {
	t.Helper()
	r := s.Do(method, path, body, headers...)
	if r.Status != status {
		t.Fatalf("%s %s %.200s: got %d %s, want %d", method, path, body, r.Status, r.Body, status)
	}
	return r
}

// Ready reports whether /readyz is 200.
func (s Site) Ready() bool { return s.Do(http.MethodGet, "/readyz", "").Status == http.StatusOK }

// AwaitReady waits until /readyz is 200.
func (s Site) AwaitReady(t testing.TB) {
	t.Helper()
	testenv.Eventually(t, string(s)+" is ready", s.poller())
}

// poller is Ready for polling. A probe that leaves before the stack has
// subscribed is lost, so the first ones are not waited out.
func (s Site) poller() func() bool {
	patience := 20 * time.Millisecond
	return func() bool {
		response, err := (&http.Client{Transport: client.Transport, Timeout: patience}).Get("http://" + string(s) + "/readyz")
		if os.IsTimeout(err) {
			patience = min(patience*3/2, 5*time.Second)
		}
		if err != nil {
			return false
		}
		defer response.Body.Close()
		return response.StatusCode == http.StatusOK
	}
}

// Metric returns the sum of the series whose lines begin with prefix, such as
// `tilecast_broker_dropped_total{reason="expired"}`.
func (s Site) Metric(prefix string) (sum float64) {
	for line := range strings.Lines(s.Do(http.MethodGet, "/metrics", "").Body) {
		if strings.HasPrefix(line, prefix) {
			value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			sum += value
		}
	}
	return sum
}

// Edge is a running edge. Its Site takes events.
type Edge struct {
	Site
	MQTT, Data string
	// Process is set by StartEdge, and Log and Stop by RunEdge.
	Process *Process
	Log     *Buffer
	Stop    func()
}

// StartEdge runs `tilecast edge` on free ports, and waits until it is ready.
func StartEdge(t testing.TB, args ...string) *Edge {
	t.Helper()
	e := &Edge{Site: Site(testenv.FreeAddr(t)), MQTT: testenv.FreeAddr(t), Data: t.TempDir()}
	e.Process = Tilecast(t, append([]string{"edge", "--http", string(e.Site), "--mqtt", e.MQTT, "--data", e.Data}, args...)...)
	ready := e.poller()
	testenv.Eventually(t, "the edge is ready", func() bool { return e.Process.Exited() || ready() })
	if e.Process.Exited() {
		t.Fatal("the edge exited")
	}
	return e
}

// RunEdge runs an edge in this process, where its clock can be injected and the
// race detector sees it, and waits until it is ready. It fills in what cfg leaves empty.
func RunEdge(t testing.TB, cfg edge.Config) *Edge {
	t.Helper()
	e := &Edge{Data: cmp.Or(cfg.Data, t.TempDir()), Log: new(Buffer)}
	cfg.HTTP, cfg.MQTT, cfg.Data = cmp.Or(cfg.HTTP, "127.0.0.1:0"), cmp.Or(cfg.MQTT, "127.0.0.1:0"), e.Data
	cfg.ServicePassword, cfg.Log = Password, slog.New(slog.NewJSONHandler(e.Log, nil))
	listening := make(chan struct{})
	cfg.Listening = func(http, mqtt net.Addr) {
		e.Site, e.MQTT = Site(http.String()), mqtt.String()
		close(listening)
	}
	var ended <-chan struct{}
	e.Stop, ended = Run(t, func(ctx context.Context) error { return edge.Run(ctx, cfg) })
	t.Cleanup(func() {
		if log := e.Log.String(); t.Failed() {
			t.Logf("the edge's log:\n%s", log[max(0, len(log)-3000):])
		}
	})
	select {
	case <-listening:
	case <-ended:
		t.FailNow()
	}
	ready := e.poller()
	testenv.Eventually(t, "the edge is ready", func() bool {
		select {
		case <-ended:
			t.FailNow()
		default:
		}
		return cfg.TLS.Cert != "" || ready() // the caller knows how to ask over TLS
	})
	return e
}

// Run runs a service until stop is called or the test ends. An error fails the test.
func Run(t testing.TB, service func(context.Context) error) (stop func(), ended <-chan struct{}) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := service(ctx); err != nil {
			t.Errorf("the service ended: %v", err)
		}
	}()
	stop = sync.OnceFunc(func() { cancel(); <-done })
	t.Cleanup(stop)
	return stop, done
}

// Services is the four services as four processes. Its Site is the V2X app's.
type Services struct {
	Site
	MQTT, Data string
	// Sites and Processes are by subcommand.
	Sites     map[string]Site
	Processes map[string]*Process
}

// StartServices runs the four on free ports, each with its further arguments,
// and waits until all are ready.
func StartServices(t testing.TB, args map[string][]string) *Services {
	t.Helper()
	s := &Services{MQTT: testenv.FreeAddr(t), Data: t.TempDir(), Sites: map[string]Site{}, Processes: map[string]*Process{}}
	start := func(name string, own ...string) {
		s.Sites[name] = Site(testenv.FreeAddr(t))
		s.Processes[name] = Tilecast(t, append(append([]string{name, "--http", string(s.Sites[name])}, own...), args[name]...)...)
	}
	start("geoservice")
	start("broker", "--mqtt", s.MQTT)
	start("stack", "--broker", "mqtt://"+s.MQTT, "--data", s.Data)
	start("v2xapp", "--broker", "mqtt://"+s.MQTT, "--geoservice", "http://"+string(s.Sites["geoservice"]))
	for _, site := range s.Sites {
		site.AwaitReady(t)
	}
	s.Site = s.Sites["v2xapp"]
	return s
}
