package v2xapp_test

import (
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// liveStream is GET /v1/live, as far as it has come.
type liveStream struct {
	rig.Buffer
	body  io.Closer
	ended chan error
}

func watchLive(t *testing.T, site rig.Site, secret string) *liveStream {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+string(site)+"/v1/live", nil)
	request.Header.Set("Authorization", "Bearer "+secret)
	response, err := http.DefaultClient.Do(request) //nolint:bodyclose // the test's context ends it
	if err != nil || response.Header.Get("Content-Type") != "text/event-stream" {
		t.Fatalf("got %v, %v", response, err)
	}
	s := &liveStream{body: response.Body, ended: make(chan error, 1)}
	go func() {
		_, err := io.Copy(&s.Buffer, response.Body)
		s.ended <- err
	}()
	return s
}

func (s *liveStream) await(t *testing.T, parts ...string) {
	t.Helper()
	for _, part := range parts {
		testenv.Eventually(t, "the feed has "+part, func() bool { return strings.Contains(s.String(), part) })
	}
}

func TestLiveFeed(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	e.Expect(t, 201, "POST", "/v1/events", `{"id":"early","latitude":44.5,"longitude":11.32,"cause":3,"area":{"shape":"ellipse","a":90,"b":40,"azimuth":30}}`)
	rig.Connect(t, e.MQTT).Subscribe("denm/1/2/0/#", 0)

	first := watchLive(t, e.Site, "")
	first.await(t, "event: stack\n", `"tiles":{"120":1}`, `"replayed":true`, `"area":{"shape":"ellipse","a":90,"b":40,"azimuth":30}`, `"roadworks3"`)
	service := rig.Connect(t, e.MQTT, rig.AsService)
	service.Publish(topic.StatusStack, []byte("not JSON"))
	service.Publish(topic.Geocast, []byte("not protobuf"))
	e.Expect(t, 200, "DELETE", "/v1/events/early", "")
	first.await(t, `"id":"early"`, `"terminated":true`, `"isCancellation"`)
	e.Expect(t, 201, "POST", "/v1/events", `{"id":"long","cause":2,"relevanceDistance":2,"zone":[[11.3,44.4],[11.3,44.9]],"note":"told at once"}`)
	first.await(t, `"note":"told at once"`, `"part":1`)
	testenv.Eventually(t, "both are counted", func() bool { return e.Metric("tilecast_v2xapp_live_dropped_total") == 2 })

	second := watchLive(t, e.Site, "")
	second.await(t, `"terminated":true`)
	if strings.Contains(second.String(), `"roadworks3"`) {
		t.Error("a later watcher was given the revision that has been cancelled")
	}
	second.body.Close()
	testenv.Eventually(t, "one watcher is left", func() bool { return e.Metric("tilecast_v2xapp_live_watchers") == 1 })
	e.Stop()
	if err := <-first.ended; err != nil {
		t.Errorf("the edge cut the stream rather than ending it: %v", err)
	}
}

func TestLiveFeedIsForOperators(t *testing.T) {
	file := filepath.Join(t.TempDir(), "tokens")
	secrets := map[token.Role]string{}
	for _, role := range []token.Role{token.Sensor, token.Operator} {
		var err error
		if secrets[role], err = token.Add(file, token.Holder{Name: string(role), Role: role}); err != nil {
			t.Fatal(err)
		}
	}
	e := rig.RunEdge(t, edge.Config{Tokens: file})
	e.Expect(t, 200, "GET", "/", "")
	e.Expect(t, 401, "GET", "/v1/live", "")
	e.Expect(t, 403, "GET", "/v1/live", "", "Authorization", "Bearer "+secrets[token.Sensor])
	stream := watchLive(t, e.Site, secrets[token.Operator])
	stream.await(t, "event: stack\n")
	if err := token.Remove(file, string(token.Operator)); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the removed token's stream has ended", func() bool { return len(stream.ended) == 1 })
}
