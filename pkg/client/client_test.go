package client

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
)

// instant is a clock on which every wait is over at once.
type instant struct{ now time.Time }

func (c *instant) Now() time.Time { return c.now }

func (c *instant) AfterFunc(d time.Duration, f func()) clock.Timer {
	c.now = c.now.Add(d)
	return time.AfterFunc(0, f)
}

// scripted returns a client of a server that gives these statuses in turn, and the last from then on.
func scripted(t *testing.T, retryAfter string, statuses ...int) (*Client, *[]string) {
	var seen []string
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Retry-After", retryAfter)
		w.Header().Set("Location", "/elsewhere")
		status := statuses[min(len(seen), len(statuses)-1)]
		seen = append(seen, r.Header.Get("Authorization")+" "+r.URL.String()+" "+string(body))
		w.WriteHeader(status)
		_, _ = io.WriteString(w, "{}")
	}))
	t.Cleanup(server.Close)
	c, err := New(Config{URL: server.URL, Token: "secret\n"})
	if err != nil {
		t.Fatal(err)
	}
	c.clock = &instant{time.Unix(0, 0)}
	return c, &seen
}

func TestRetries(t *testing.T) {
	for name, tc := range map[string]struct {
		retryAfter string
		statuses   []int
		want       error
		attempts   int
		waited     time.Duration
	}{
		"seconds":           {"7", []int{503, 429, 201}, nil, 3, 14 * time.Second},
		"a date":            {"Thu, 01 Jan 1970 00:00:20 GMT", []int{503, 201}, nil, 2, 20 * time.Second},
		"until time is up":  {"12", []int{502}, ErrUnavailable, 3, 24 * time.Second},
		"a wait too long":   {"600", []int{429}, ErrLimited, 1, 0},
		"a suppressed id":   {"5", []int{409}, ErrSuppressed, 1, 0},
		"a token is needed": {"", []int{401}, ErrDenied, 1, 0},
	} {
		c, seen := scripted(t, tc.retryAfter, tc.statuses...)
		_, err := c.Report(t.Context(), Report{})
		waited := c.clock.Now().Sub(time.Unix(0, 0)).Truncate(time.Second)
		if !errors.Is(err, tc.want) || len(*seen) != tc.attempts || waited != tc.waited {
			t.Errorf("%s: %v after %d attempts and %v", name, err, len(*seen), waited)
		}
		if first, last := (*seen)[0], (*seen)[len(*seen)-1]; first != last {
			t.Errorf("%s: a retry differs, and could make a second event: %s, then %s", name, first, last)
		}
	}
}

func TestCancelWhoseAnswerWasLost(t *testing.T) {
	c, seen := scripted(t, "1", 503, 404)
	if _, err := c.Cancel(t.Context(), "a/b", Suppress(10*time.Minute)); err != nil {
		t.Error(err)
	}
	if want := "Bearer secret /v1/events/a%2Fb?suppress=10m0s "; (*seen)[0] != want {
		t.Errorf("sent %q, want %q", (*seen)[0], want)
	}
}

func TestARedirectIsNoReceipt(t *testing.T) {
	c, _ := scripted(t, "", 301, 200)
	if _, err := c.Report(t.Context(), Report{}); err == nil {
		t.Error("a redirected report passed as taken")
	}
}

func TestTLS(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer server.Close()
	stranger, _ := New(Config{URL: server.URL})
	if err := stranger.Ready(t.Context()); err == nil || errors.Is(err, ErrUnavailable) {
		t.Errorf("an unknown CA must fail for good: %v", err)
	}
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	trusting, _ := New(Config{URL: server.URL, TLS: &tls.Config{RootCAs: roots}})
	if err := trusting.Ready(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestReportJSON(t *testing.T) {
	const want = `{"latitude":1,"longitude":2,"cause":"roadworks","traces":[[{"latitude":3,"longitude":4}]],` +
		`"zone":{"type":"LineString","coordinates":[[2,1],[6,5]]},"lanes":{"count":3,"closed":[1,2]},"endsAt":"2027-01-02T00:00:00Z"}`
	report := Report{
		Latitude: 1, Longitude: 2, Cause: "roadworks", Traces: []Path{{{Latitude: 3, Longitude: 4}}},
		Zone:  Line{{Latitude: 1, Longitude: 2}, {Latitude: 5, Longitude: 6}},
		Lanes: &Lanes{Count: 3, Closed: []int{1, 2}}, EndsAt: time.Date(2027, 1, 2, 0, 0, 0, 0, time.UTC),
	}
	if got, err := json.Marshal(report); err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
	var read Report
	if err := json.Unmarshal([]byte(want), &read); err != nil || !reflect.DeepEqual(read, report) {
		t.Errorf("read %+v, %v", read, err)
	}
}
