package web

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func clientOf(t *testing.T, base string, secure *tls.Config) *Client {
	t.Helper()
	c, err := NewClient(base, func() *tls.Config { return secure })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func patient(path string) Question {
	return Question{Path: path, Deadline: time.Now().Add(time.Minute), MaxAnswer: 1 << 16}
}

func wantAnswer(t *testing.T, c *Client, q Question, status int, body string) {
	t.Helper()
	var answer bytes.Buffer
	if got, err := c.Ask(q, &answer); err != nil || got != status || answer.String() != body {
		t.Errorf("%s: got %d %q, %v; want %d %q", q.Path, got, answer.String(), err, status, body)
	}
}

func echoPath(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.URL.Path) }

func TestClientSendsTheWholeQuestion(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		user, password, _ := r.BasicAuth()
		w.WriteHeader(http.StatusTeapot)
		_, _ = fmt.Fprintf(w, "%s %s %s:%s %s %s", r.Method, r.RequestURI, user, password, r.Header.Get(eventHeader), body)
	}))
	defer server.Close()
	c := clientOf(t, strings.Replace(server.URL, "//", "//edge:p%40ss@", 1)+"/behind/", nil)

	q := patient("/a?zoom=3")
	q.Event = "x\r\nHost: y"
	wantAnswer(t, c, q, http.StatusTeapot, "GET /behind/a?zoom=3 edge:p@ss x%0D%0AHost:%20y ")
	q.Event, q.Body = "e", []byte(`{"a":"100%"}`)
	wantAnswer(t, c, q, http.StatusTeapot, `POST /behind/a?zoom=3 edge:p@ss e {"a":"100%"}`)
}

func TestClientKeepsItsConnectionAndReplacesAClosedOne(t *testing.T) {
	for _, secure := range []bool{false, true} {
		var connections atomic.Int32
		server := httptest.NewUnstartedServer(http.HandlerFunc(echoPath))
		server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
			if state == http.StateNew {
				connections.Add(1)
			}
		}
		if secure {
			server.StartTLS()
		} else {
			server.Start()
		}
		t.Cleanup(server.Close)
		c := clientOf(t, server.URL, server.Client().Transport.(*http.Transport).TLSClientConfig)
		for want := range int32(3) {
			wantAnswer(t, c, patient("/1"), http.StatusOK, "/1")
			wantAnswer(t, c, patient("/2"), http.StatusOK, "/2")
			if got := connections.Load(); got != want+1 {
				t.Errorf("TLS %v: %d connections, want %d", secure, got, want+1)
			}
			server.CloseClientConnections()
		}
	}
}

func TestClientGivesEachCallerItsOwnAnswer(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "3") {
			w.Header().Set("Connection", "close")
		}
		w.(http.Flusher).Flush() // makes the answer chunked
		echoPath(w, r)
	}))
	defer server.Close()
	c := clientOf(t, server.URL, nil)
	var callers sync.WaitGroup
	for caller := range 2 * maxDialling {
		callers.Go(func() {
			for i := range 5 {
				path := fmt.Sprintf("/%d/%d", caller, i)
				wantAnswer(t, c, patient(path), http.StatusOK, path)
			}
		})
	}
	callers.Wait()
}

func TestClientNeverTakesAFailedAnswerForTheNext(t *testing.T) {
	thaw := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/frozen":
			<-thaw
		case "/hints":
			w.WriteHeader(http.StatusEarlyHints)
		case "/long":
			_, _ = w.Write(make([]byte, 1<<16))
		case "/cut":
			w.Header().Set("Content-Length", "100")
		}
		echoPath(w, r)
	}))
	defer server.Close()
	c := clientOf(t, server.URL, nil)
	for path, cause := range map[string]string{
		"/frozen": os.ErrDeadlineExceeded.Error(), "/hints": "103", "/long": "longer than 65536 bytes", "/cut": "unexpected EOF",
	} {
		q := patient(path)
		if path == "/frozen" {
			q.Deadline = time.Now().Add(20 * time.Millisecond)
		}
		if _, err := c.Ask(q, new(bytes.Buffer)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %s", path, err, cause)
		}
		if path == "/frozen" {
			close(thaw)
		}
		wantAnswer(t, c, patient("/next"), http.StatusOK, "/next")
	}
}

func TestClientReportsAServiceThatIsGone(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(echoPath))
	c := clientOf(t, server.URL, nil)
	wantAnswer(t, c, patient("/1"), http.StatusOK, "/1")
	server.Close()
	if _, err := c.Ask(patient("/2"), new(bytes.Buffer)); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("got %v, want a refused connection", err)
	}
}

func TestClientRefusesABadURLWithoutShowingIt(t *testing.T) {
	for _, base := range []string{"geoservice:8081", "ftp://u:secret@host", "http://u:secret@:1", "http://u:secret@host:port"} {
		if _, err := NewClient(base, nil); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v", base, err)
		}
	}
}
