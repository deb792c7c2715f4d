package feed

import (
	"compress/gzip"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/source/feed/reconcile"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// snapshot is published so many minutes into 2026. An accident is its id and latitude, such as "a=48".
func snapshot(minute int, accidents ...string) string {
	text := fmt.Sprintf(`<payload type="SituationPublication"><publicationTime>2026-01-01T00:%02d:00Z</publicationTime>`, minute)
	for _, a := range accidents {
		id, latitude, _ := strings.Cut(a, "=")
		text += fmt.Sprintf(`<situation id=%[1]q><situationRecord id=%[1]q type="Accident"><locationReference><pointByCoordinates>
			<latitude>%s</latitude><longitude>9</longitude></pointByCoordinates></locationReference></situationRecord></situation>`, id, latitude)
	}
	return text + "</payload>"
}

// scene is a real edge, a publisher, and a follower whose polls the test makes.
type scene struct {
	*testing.T
	*follower
	site     rig.Site
	operator *client.Client
	clock    *clock.Virtual

	mu      sync.Mutex
	publish http.HandlerFunc
}

func newScene(t *testing.T, cfg Config) *scene {
	t.Helper()
	t.Parallel()
	s := &scene{T: t, site: rig.RunEdge(t, edge.Config{}).Site, clock: clock.NewVirtual(time.Now())}
	publisher := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.publish(w, r)
	}))
	t.Cleanup(publisher.Close)
	cfg.Source, cfg.URL, cfg.Name, cfg.Clock = publisher.URL+"/feed?key=secret", "http://"+string(s.site), "f", s.clock
	s.follower, s.operator = must(newFollower(cfg)), must(client.New(client.Config{URL: cfg.URL}))
	return s
}

func (s *scene) restart() { s.follower = must(newFollower(s.cfg)) }

func (s *scene) answer(publish http.HandlerFunc) error {
	s.mu.Lock()
	s.publish = publish
	s.mu.Unlock()
	return s.poll(s.Context())
}

func (s *scene) serve(text string) error {
	return s.answer(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) })
}

// step publishes a text, and checks what the edge then holds and how many requests that took.
func (s *scene) step(text, wantErr, want string, wantRequests int) {
	s.Helper()
	before := s.requests()
	if err := s.serve(text); (err == nil) != (wantErr == "") || err != nil && !strings.Contains(err.Error(), wantErr) {
		s.Fatalf("got the error %v, want %q", err, wantErr)
	}
	if got, requests := s.holds(), s.requests()-before; got != want || requests != wantRequests {
		s.Fatalf("the edge holds %q after %d requests, want %q after %d", got, requests, want, wantRequests)
	}
}

func (s *scene) requests() (n int) {
	for _, family := range must(s.status.registry.Gather()) {
		for _, m := range family.GetMetric() {
			if family.GetName() == "tilecast_feed_reports_total" {
				n += int(m.GetCounter().GetValue())
			}
		}
	}
	return n
}

func (s *scene) holds() string {
	var all []string
	for _, e := range must(s.operator.List(s.Context())) {
		all = append(all, fmt.Sprintf("%s=%v", strings.TrimPrefix(e.ID, "f:"), e.Latitude))
	}
	slices.Sort(all)
	return strings.Join(all, " ")
}

func TestTheEdgeFollowsTheFeed(t *testing.T) {
	s := newScene(t, Config{})
	s.step(snapshot(1, "a=48", "b=49"), "", "a=48 b=49", 2)
	first := must(s.operator.Get(t.Context(), "f:a"))
	s.step(snapshot(2, "b=49", "a=48"), "", "a=48 b=49", 0)
	s.step(snapshot(3, "a=48", "b=50", "c=51"), "", "a=48 b=50 c=51", 2)
	s.step(snapshot(4, "a=48", "b=50"), "", "a=48 b=50", 1)

	s.step(snapshot(3, "c=51"), "older", "a=48 b=50", 0)
	s.step(strings.TrimSuffix(snapshot(5), "</payload>"), "cut short", "a=48 b=50", 0)
	s.step("<html></html>", "not a DATEX II", "a=48 b=50", 0)

	s.site.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events?sensor=f", `{"id":"other","latitude":1,"longitude":1,"cause":2,"relevanceDistance":0}`)
	s.restart()
	s.step(snapshot(2, "a=48"), "older", "a=48 b=50 other=1", 0)
	s.step(snapshot(6, "a=48"), "", "a=48 other=1", 2)
	if again := must(s.operator.Get(t.Context(), "f:a")); again.ReferenceTime != first.ReferenceTime {
		t.Errorf("vehicles heard of an unchanged record again: %+v", again)
	}
	s.step(snapshot(7), "", "other=1", 1)
}

func TestAMessageOfChangesCancelsOnlyWhatItEnds(t *testing.T) {
	s := newScene(t, Config{})
	s.step(snapshot(1, "a=48", "b=49"), "", "a=48 b=49", 2)
	s.step(strings.NewReplacer("<publicationTime>", "<updateMethod>singleElementUpdate</updateMethod><publicationTime>",
		"<locationReference>", "<lifeCycleManagement><end>true</end></lifeCycleManagement><locationReference>").Replace(snapshot(2, "b=49")), "", "a=48", 1)
}

func TestRenewalsRestoreAllButFalseAlarms(t *testing.T) {
	s := newScene(t, Config{})
	text := snapshot(1, "a=48", "b=49", "c=50")
	s.step(text, "", "a=48 b=49 c=50", 3)
	must(s.operator.Cancel(t.Context(), "f:a", client.Suppress(time.Hour)))
	must(s.operator.Cancel(t.Context(), "f:b"))
	s.clock.Advance(s.cfg.Lease / renewals)
	s.step(text, "", "b=49 c=50", 3)
	s.step(text, "", "b=49 c=50", 0)
}

func TestAFrozenFeedIsRefused(t *testing.T) {
	s := newScene(t, Config{MaxAge: time.Hour, At: time.Date(2026, 1, 1, 0, 30, 0, 0, time.UTC)})
	s.step(snapshot(1, "a=48"), "", "a=48", 1)
	s.clock.Advance(time.Hour)
	s.step(snapshot(1, "a=48"), "--max-age", "a=48", 0)
}

func TestOneWrongDateDoesNotStopTheFeed(t *testing.T) {
	s := newScene(t, Config{})
	s.step(strings.Replace(snapshot(1, "a=48"), "2026", "2926", 1), "", "a=48", 1)
	s.step(snapshot(2, "b=49"), "", "b=49", 2)
}

func TestPollingIsPolite(t *testing.T) {
	s := newScene(t, Config{SourceLogin: "user:pass:word", SourceHeaders: []string{"X-Key: 7"}})
	const modified = "Thu, 01 Jan 2026 00:01:00 GMT"
	var got http.Header
	publish := func(w http.ResponseWriter, r *http.Request) {
		if got = r.Header; got.Get("If-None-Match") == `"1"` && got.Get("If-Modified-Since") == modified {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		w.Header().Set("ETag", `"1"`)
		w.Header().Set("Last-Modified", modified)
		w.Header().Set("Content-Encoding", "gzip")
		z := gzip.NewWriter(w)
		defer z.Close()
		_, _ = io.WriteString(z, snapshot(1, "a=48"))
	}
	must(0, s.answer(publish))
	if got.Get("Accept-Encoding") != "gzip" || got.Get("Authorization") != "Basic dXNlcjpwYXNzOndvcmQ=" || got.Get("X-Key") != "7" {
		t.Errorf("the request had %v", got)
	}
	first := s.last.Snapshot
	s.clock.Advance(s.cfg.Lease / renewals)
	if err := s.answer(publish); err != nil || s.last.Snapshot != first || s.requests() != 2 || s.pause(nil) != time.Minute {
		t.Errorf("a 304 must renew the warnings: %v after %d requests", err, s.requests())
	}

	for _, least := range []time.Duration{time.Minute, 2 * time.Minute, s.cfg.Lease / renewals, s.cfg.Lease / renewals} {
		err := s.answer(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
		if wait := s.pause(err); wait < least || wait > least*11/10 || strings.Contains(err.Error(), "secret") || s.holds() != "a=48" {
			t.Errorf("waits %v after %v, want %v", wait, err, least)
		}
	}
	if wait := s.pause(s.answer(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusTooManyRequests)
	})); wait != time.Hour {
		t.Errorf("waits %v, and was asked for an hour", wait)
	}

	elsewhere := httptest.NewServer(http.HandlerFunc(publish))
	defer elsewhere.Close()
	err := s.answer(func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, elsewhere.URL, http.StatusFound) })
	if err != nil || got.Get("Authorization")+got.Get("X-Key")+got.Get("Referer") != "" {
		t.Errorf("another server got %v: %v", got, err)
	}
}

func TestClientCertificateAndBearer(t *testing.T) {
	t.Parallel()
	publisher := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer t" || len(r.TLS.PeerCertificates) == 0 {
			w.WriteHeader(http.StatusForbidden)
		}
		_, _ = io.WriteString(w, snapshot(1, "a=48"))
	}))
	publisher.TLS = &tls.Config{ClientAuth: tls.RequestClientCert}
	publisher.StartTLS()
	defer publisher.Close()
	file, pair := t.TempDir()+"/both.pem", publisher.TLS.Certificates[0]
	must(0, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))})...), 0o600))

	var out strings.Builder
	cfg := Config{Source: publisher.URL, SourceToken: "t", SourceTLS: certs.Files{CA: file}, DryRun: true, Out: &out}
	if err := Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "--source-cert") {
		t.Errorf("without a certificate: %v", err)
	}
	cfg.SourceTLS.Cert, cfg.SourceTLS.Key = file, file
	if err := Run(t.Context(), cfg); err != nil || !strings.HasPrefix(out.String(), `{"record":"a","report":{`) {
		t.Errorf("%s: %v", out.String(), err)
	}
}

func TestAFeedThatStaysAwayLetsItsWarningsEnd(t *testing.T) {
	s := newScene(t, Config{})
	file, health := t.TempDir()+"/feed.xml", rig.Site(testenv.FreeAddr(t))
	long := strings.Replace(snapshot(1, "long=48", "open=49"), "<locationReference>", fmt.Sprintf(
		"<validity><validityTimeSpecification><overallEndTime>%d-01-01</overallEndTime></validityTimeSpecification></validity><locationReference>", time.Now().Year()+2), 1)
	must(0, os.WriteFile(file, []byte(long), 0o600))
	rig.Run(t, func(ctx context.Context) error {
		return Run(ctx, Config{Source: file, URL: s.cfg.URL, Name: "f", Every: 100 * time.Millisecond, Lease: 3 * time.Second, HTTP: string(health)})
	})
	testenv.Eventually(t, "both are renewed", func() bool { return health.Metric(`tilecast_feed_reports_total{result="renewed"}`) >= 2 })
	testenv.Eventually(t, "it is ready", func() bool { return health.Ready() && s.holds() == "long=48 open=49" })
	must(0, os.Remove(file))
	testenv.Eventually(t, "both have ended", func() bool { return s.holds() == "" })
	if health.Ready() || health.Metric("tilecast_feed_up") != 0 || health.Metric(`tilecast_feed_downloads_total{result="failed"}`) == 0 {
		t.Error("the absence does not show")
	}
	if sources := fmt.Sprint(s.site.Do(http.MethodGet, "/v1/sources", "").JSON()); !strings.Contains(sources, "failing") {
		t.Errorf("the edge's sources: %s", sources)
	}
}

func TestARefusedReportHoldsUpNoOther(t *testing.T) {
	s := newScene(t, Config{})
	s.step(snapshot(1), "", "", 0)
	good := &client.Report{ID: "f:good", Latitude: 48, Longitude: 9, Cause: "accident", RelevanceDistance: new(geo.LessThan50m)}
	err := s.send(t.Context(), s.held.Plan(reconcile.Download{Reports: []*client.Report{{ID: "f:bad"}, good}}, false))
	if !errors.Is(err, errRefused) || !strings.Contains(err.Error(), "f:bad") || s.holds() != "good=48" {
		t.Errorf("%v, and the edge holds %s", err, s.holds())
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for flag, cfg := range map[string]Config{
		"--every": {Every: -1}, "--lease": {Lease: time.Minute}, "--name": {Name: "a:b"}, "--source-login": {SourceLogin: "user"},
		"--source-header": {SourceHeaders: []string{"key"}}, "SOURCE": {Source: "ftp://host/feed"}, "--url": {URL: "edge"},
	} {
		if err := Run(t.Context(), cfg); err == nil || !strings.HasPrefix(err.Error(), flag) {
			t.Errorf("%s: %v", flag, err)
		}
	}
}
