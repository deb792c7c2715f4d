package v2xapp_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/client"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/broker"
	"github.com/tilecast/tilecast/services/v2xapp"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// These tests put a script in the stack's place, for answers that a sound stack cannot be made to give.

var quiet = slog.New(slog.DiscardHandler)

// runApp runs a V2X app beside a broker, and waits until a stack answers it.
func runApp(t *testing.T, mqtt string, cfg v2xapp.Config) rig.Site {
	t.Helper()
	cfg.HTTP, cfg.Broker, cfg.ServicePassword, cfg.Log = testenv.FreeAddr(t), "mqtt://"+mqtt, rig.Password, quiet
	rig.Run(t, func(ctx context.Context) error { return v2xapp.Run(ctx, cfg) })
	rig.Site(cfg.HTTP).AwaitReady(t)
	return rig.Site(cfg.HTTP)
}

// scriptedStack runs a broker, and returns its address. A script that returns nil stays silent.
func scriptedStack(t *testing.T, onRequest func(*pb.Request) *pb.Ack, onQuery func(*pb.Query) *pb.Answer) string {
	t.Helper()
	cfg := broker.Config{HTTP: testenv.FreeAddr(t), MQTT: testenv.FreeAddr(t), ServicePassword: rig.Password, Log: quiet}
	rig.Run(t, func(ctx context.Context) error { return broker.Run(ctx, cfg) })
	rig.Site(cfg.HTTP).AwaitReady(t)
	stack := rig.Connect(t, cfg.MQTT, rig.AsService).Paho
	stack.Subscribe(topic.Data, 0, func(_ paho.Client, m paho.Message) {
		var r pb.Request
		_ = protojson.Unmarshal(m.Payload(), &r)
		if ack := onRequest(&r); ack != nil {
			ack.RequestId = r.GetRequestId()
			payload, _ := protojson.Marshal(ack)
			stack.Publish(topic.Ack, 0, false, payload)
		}
	}).Wait()
	stack.Subscribe(topic.Query, 0, func(_ paho.Client, m paho.Message) {
		var q pb.Query
		_ = proto.Unmarshal(m.Payload(), &q)
		if answer := onQuery(&q); answer != nil {
			answer.RequestId = q.GetRequestId()
			payload, _ := proto.Marshal(answer)
			stack.Publish(topic.AnswerPrefix+q.GetReplyTo(), 0, false, payload)
		}
	}).Wait()
	return cfg.MQTT
}

// stackTime is a year from any real clock.
var stackTime = time.Now().AddDate(1, 0, 0).UnixMicro()

func noEvents(*pb.Query) *pb.Answer { return &pb.Answer{Time: stackTime} }

func created(revision uint64) *pb.Ack {
	return &pb.Ack{Ok: new(true), Outcome: pb.Ack_CREATED, Time: stackTime, ReferenceTime: revision, Expiry: stackTime / 1000}
}

func hazard(id, more string) string {
	return fmt.Sprintf(`{"id":%q,"latitude":44.5,"longitude":11.32,"relevanceDistance":2,"cause":"roadworks"%s}`, id, more)
}

func TestALateRequestIsSentAgainByTheStacksClock(t *testing.T) {
	const ahead = int64(3600e6)
	var sends atomic.Int32
	site := runApp(t, scriptedStack(t, func(r *pb.Request) *pb.Ack {
		if sends.Add(1); r.GetId() == "never" || r.GetDeadline() < stackTime+ahead {
			return &pb.Ack{Outcome: pb.Ack_LATE, Time: stackTime + ahead}
		}
		return created(1)
	}, noEvents), v2xapp.Config{})
	site.Expect(t, 201, "POST", "/v1/events", hazard("a", ""))
	if r := site.Expect(t, 503, "POST", "/v1/events", hazard("never", "")); r.Header.Get("Retry-After") == "" || sends.Load() != 2+3 {
		t.Errorf("%d sends, and %v", sends.Load(), r)
	}
}

func TestASilentStackIsNoReasonFor404(t *testing.T) {
	t.Parallel()
	var sends atomic.Int32
	site := runApp(t, scriptedStack(t, func(*pb.Request) *pb.Ack { sends.Add(1); return nil }, func(q *pb.Query) *pb.Answer {
		if q.GetProbe() {
			return noEvents(q)
		}
		return nil
	}), v2xapp.Config{})
	requests := []string{"GET /v1/events/a", "GET /v1/events", "GET /v1/history", "DELETE /v1/events/a", "DELETE /v1/events/a?sensor=north"}
	answers := make(chan rig.Response)
	for _, request := range requests {
		method, path, _ := strings.Cut(request, " ")
		go func() { answers <- site.Do(method, path, "") }()
	}
	for range requests {
		if r := <-answers; r.Status != 503 || r.Header.Get("Retry-After") != "1" {
			t.Errorf("got %v", r)
		}
	}
	if sends.Load() != 1 {
		t.Errorf("a cancellation that got no ack was sent %d times", sends.Load())
	}
}

func TestAStackOfTheEarlierRelease(t *testing.T) {
	live := &pb.Event{Request: &pb.Request{Id: "a", Sensor: "north"}}
	site := runApp(t, scriptedStack(t, func(r *pb.Request) *pb.Ack {
		if r.GetDeadline() != 0 || r.GetActor() != "" || r.GetLocationContainer().GetZone() != nil {
			return &pb.Ack{Outcome: pb.Ack_INVALID, Error: "unknown field"}
		}
		return &pb.Ack{Ok: new(true), Outcome: pb.Ack_UPDATED}
	}, func(*pb.Query) *pb.Answer { return &pb.Answer{Events: []*pb.Event{live}} }), v2xapp.Config{})
	site.Expect(t, 200, "POST", "/v1/events", hazard("a", `,"zone":[[11.32,44.5],[11.33,44.5]],"note":"x"`))
	site.Expect(t, 200, "GET", "/v1/events/a", "")
	site.Expect(t, 200, "DELETE", "/v1/events/a", "")
	if body := site.Expect(t, 200, "GET", "/v1/events?state=planned", "").Body; body != "{\"events\":[]}\n" {
		t.Errorf("a live event is listed as planned: %s", body)
	}
	for _, request := range []string{"POST /v1/events", "DELETE /v1/events/a?suppress=1m", "GET /v1/history", "GET /v1/events?origin=foreign"} {
		method, path, _ := strings.Cut(request, " ")
		if r := site.Expect(t, 503, method, path, hazard("b", `,"startsAt":"2040-01-01T00:00:00Z"`)); !strings.Contains(r.Body, "earlier release") {
			t.Errorf("%s: %s", request, r.Body)
		}
	}
}

func TestAHistoryThatComesInShortPages(t *testing.T) {
	const entries, brokenAt = 2500, 2100
	site := runApp(t, scriptedStack(t, nil, func(q *pb.Query) *pb.Answer {
		answer, at := noEvents(q), q.GetHistory().GetFrom()
		if q.GetId() == "broken" && at > brokenAt {
			answer.HistoryError = "disk"
		}
		for end := min(at+300, at+uint64(q.GetHistory().GetLimit()), entries); at < end; at++ {
			answer.History = append(answer.History, &pb.HistoryEntry{Time: int64(at)})
		}
		if at < entries {
			answer.NextHistory = &at
		}
		return answer
	}), v2xapp.Config{})

	c, _ := client.New(client.Config{URL: "http://" + string(site)})
	defer c.Close()
	count := int64(0)
	for entry, err := range c.History(t.Context(), client.HistoryQuery{Limit: 700}) {
		if err != nil || entry.Time.UnixMilli() != count {
			t.Fatalf("entry %d: %v, %v", count, entry.Time, err)
		}
		count++
	}
	first := site.Expect(t, 200, "GET", "/v1/history?id=a", "")
	if count != entries || first.JSON()["next"] != "1000" || first.Header.Get("Link") != `<history?id=a&next=1000>; rel="next"` {
		t.Errorf("%d entries; the first page has %v and %v", count, first.JSON()["next"], first.Header)
	}
	for path, want := range map[string]int{"/v1/history": entries, "/v1/history?limit=10": 10} {
		rows := strings.Count(site.Expect(t, 200, "GET", path, "", "Accept", "text/csv").Body, "\n") - 1
		features := len(site.Expect(t, 200, "GET", path, "", "Accept", "application/geo+json").JSON()["features"].([]any))
		if rows != want || features != want {
			t.Errorf("%s: %d rows and %d features", path, rows, features)
		}
	}

	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+string(site)+"/v1/history?id=broken", nil)
	request.Header.Set("Accept", "text/csv")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if _, err := io.ReadAll(response.Body); err == nil {
		t.Error("an export that was cut short ends as if it were whole")
	}
}

func TestASlowRoadMapDoesNotHoldTheWarning(t *testing.T) {
	released := make(chan struct{})
	geoservice := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var question struct{ Heading float64 }
		_ = json.NewDecoder(r.Body).Decode(&question)
		if r.URL.Path == "/v1/approaches" && question.Heading == 270 {
			select {
			case <-released:
			case <-r.Context().Done():
			}
		}
		fmt.Fprint(w, `{"match":"road","roadType":3,"trafficDirection":"upstreamTraffic","traces":[[{"latitude":44.5,"longitude":11.319}]]}`)
	}))
	t.Cleanup(geoservice.Close)
	requests := make(chan *pb.Request, 1000)
	site := runApp(t, scriptedStack(t, func(r *pb.Request) *pb.Ack { requests <- r; return created(77) }, noEvents), v2xapp.Config{Geoservice: geoservice.URL})

	site.Expect(t, 201, "POST", "/v1/events", hazard("slow", `,"heading":270`))
	if r := <-requests; r.GetRoad() != nil || !r.GetRoadPending() {
		t.Errorf("the warning left as %v", r)
	}
	close(released)
	testenv.Eventually(t, "the update has come", func() bool { return len(requests) == 1 })
	if r := <-requests; r.GetIfReferenceTime() != 77 || len(r.GetRoad().GetTraces()) == 0 || r.GetActor() != "edge" {
		t.Errorf("the update is %v", r)
	}
	// A busy machine can miss the 20 ms, so the report is made until it does not.
	testenv.Eventually(t, "a warning leaves with its road", func() bool {
		site.Expect(t, 201, "POST", "/v1/events", hazard("quick", `,"heading":90`))
		for {
			if r := <-requests; r.GetIfReferenceTime() == 0 {
				return r.GetRoad().GetRoadType() == 3 && !r.GetRoadPending()
			}
		}
	})
	testenv.Eventually(t, "a preview has the traces", func() bool {
		return strings.Contains(site.Expect(t, 200, "POST", "/v1/preview", hazard("preview", "")).Body, `"traces":[[{"latitude":44.5,"longitude":11.319}]]`)
	})
	for len(requests) > 0 {
		if (<-requests).GetId() == "preview" {
			t.Error("a preview was sent")
		}
	}
	if !strings.Contains(site.Expect(t, 200, "POST", "/v1/approaches", "{}").Body, `"match":"road"`) {
		t.Error("the pages cannot reach the road map")
	}
}
