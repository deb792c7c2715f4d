package guarantees

import (
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var roles = []string{"anonymous", "vehicle", "sensor", "operator", "service"}

// guarded is an edge with a token for each role, and a second sensor.
type guarded struct {
	*rig.Edge
	tokens  string
	secrets map[string]string
}

func runGuarded(t *testing.T, cfg edge.Config) *guarded {
	g := &guarded{tokens: filepath.Join(t.TempDir(), "tokens"), secrets: map[string]string{"service": rig.Password, "stranger": "tc_NOTISSUEDBYANYONE"}}
	for name, role := range map[string]token.Role{"vehicle": token.Vehicle, "sensor": token.Sensor, "other": token.Sensor, "operator": token.Operator} {
		secret, err := token.Add(g.tokens, token.Holder{Name: name, Role: role})
		check(t, err)
		g.secrets[name] = secret
	}
	cfg.Tokens = g.tokens
	g.Edge = rig.RunEdge(t, cfg)
	return g
}

func (g *guarded) bearer(name string, more ...string) []string {
	if name == "anonymous" {
		return more
	}
	return append(more, "Authorization", "Bearer "+g.secrets[name])
}

func (g *guarded) dial(t *testing.T, name string, version byte, options ...func(*packets.Packet)) *rig.Wire {
	t.Helper()
	if name != "anonymous" {
		options = append(options, rig.Login(name, g.secrets[name]))
	}
	return rig.Dial(t, g.MQTT, version, options...)
}

// seen returns the topics on which a service's watcher has had payload. A
// marker behind them tells "not sent" from "not yet".
func seen(t *testing.T, watcher *rig.Wire, payload string) (topics []string) {
	t.Helper()
	_, err := watcher.Publish("marker", []byte("end"))
	check(t, err)
	for marked := false; !marked; {
		for _, pk := range take(t, watcher) { // another client's message may follow the marker
			if marked = marked || pk.TopicName == "marker"; string(pk.Payload) == payload {
				topics = append(topics, pk.TopicName)
			}
		}
	}
	return topics
}

func TestEachRoleOnEachRoute(t *testing.T) {
	g := runGuarded(t, edge.Config{})
	everyone, reporters, operator := append(slices.Clone(roles), "stranger"), []string{"sensor", "operator"}, []string{"operator"}
	for _, route := range []struct {
		method, path, body string
		allowed            []string
	}{
		{"POST", "/v1/events", hazard("a"), reporters},
		{"GET", "/v1/events", "", reporters},
		{"GET", "/v1/events/a", "", reporters},
		{"DELETE", "/v1/events/a", "", reporters},
		{"POST", "/v1/preview", hazard("a"), reporters},
		{"GET", "/v1/history", "", reporters},
		{"GET", "/v1/whoami", "", reporters},
		{"GET", "/v1/sources", "", operator},
		{"GET", "/v1/ldm", "", operator},
		{"GET", "/geoservice/44.5/11.3/2", "", everyone},
		{"POST", "/v1/cover", `{"latitude":44.5,"longitude":11.3,"area":{"shape":"circle","radius":50}}`, everyone},
		{"GET", "/v1/live", "", operator},
		{"GET", "/", "", everyone},
		{"GET", "/drive", "", everyone},
		{"GET", "/healthz", "", everyone},
		{"GET", "/readyz", "", everyone},
		{"GET", "/trafficz", "", everyone},
		{"GET", "/metrics", "", everyone},
		{"GET", "/openapi.yaml", "", everyone},
	} {
		for _, role := range everyone {
			want := http.StatusUnauthorized // the service password is no HTTP token
			if slices.Contains(route.allowed, role) {
				want = http.StatusOK
			} else if role == "vehicle" || role == "sensor" {
				want = http.StatusForbidden
			}
			if want == http.StatusOK && route.path == "/v1/live" {
				continue // a stream without end, which the live map's tests read
			}
			if r := g.Do(route.method, route.path, route.body, g.bearer(role)...); r.Status != want && (r.Status != http.StatusCreated || want != http.StatusOK) {
				t.Errorf("%s: %s %s: got %d %.200s, want %d", role, route.method, route.path, r.Status, r.Body, want)
			}
		}
	}
}

func TestASensorCannotTouchAnothersEvent(t *testing.T) {
	g := runGuarded(t, edge.Config{})
	own := g.Expect(t, http.StatusCreated, "POST", "/v1/events", hazard("1"), g.bearer("sensor")...).Revision()
	other := g.bearer("other")
	for _, method := range []string{"GET", "DELETE"} {
		g.Expect(t, http.StatusNotFound, method, "/v1/events/1", "", other...)
		g.Expect(t, http.StatusForbidden, method, "/v1/events/1?sensor=sensor", "", other...)
		g.Expect(t, http.StatusForbidden, method, "/v1/events/1?sensor=", "", other...)
	}
	g.Expect(t, http.StatusForbidden, "POST", "/v1/events?sensor=sensor", hazard("1"), other...)
	g.Expect(t, http.StatusBadRequest, "POST", "/v1/events", hazard("1", `"sensor":"sensor"`), other...)
	if list := g.Expect(t, http.StatusOK, "GET", "/v1/events", "", other...).Body; strings.Contains(list, "actionId") {
		t.Errorf("it sees another's event: %s", list)
	}
	g.Expect(t, http.StatusCreated, "POST", "/v1/events", hazard("1"), other...)
	g.Expect(t, http.StatusConflict, "DELETE", "/v1/events/1", "", g.bearer("operator")...)
	g.Expect(t, http.StatusOK, "DELETE", "/v1/events/1?sensor=other", "", g.bearer("operator")...)
	if live := rig.Live(t, g.MQTT); len(live) != 1 || live[own.Sequence] != own {
		t.Errorf("live: %+v, want %+v alone", live, own)
	}
}

func TestAnotherSitesPageChangesNothing(t *testing.T) {
	open, g := rig.RunEdge(t, edge.Config{}), runGuarded(t, edge.Config{})
	for _, headers := range [][]string{
		{"Origin", "https://elsewhere.example", "Content-Type", "text/plain"},
		{"Origin", "null"},
		{"Origin", "http://127.0.0.1:1"},
		{"Sec-Fetch-Site", "cross-site"},
		{"Sec-Fetch-Site", "same-site"},
	} {
		open.Expect(t, http.StatusForbidden, "POST", "/v1/events", hazard("a"), headers...)
		open.Expect(t, http.StatusForbidden, "DELETE", "/v1/events/a", "", headers...)
		g.Expect(t, http.StatusForbidden, "POST", "/v1/events", hazard("a"), g.bearer("operator", headers...)...)
	}
	// A name that was made to resolve to loopback is the page's own origin.
	for _, host := range []string{"elsewhere.example", "localhost.elsewhere.example:8080", "127.0.0.1.elsewhere.example"} {
		for _, route := range [][2]string{{"POST", "/v1/events"}, {"GET", "/v1/events"}, {"GET", "/v1/ldm"}, {"GET", "/v1/live"}} {
			open.Expect(t, http.StatusForbidden, route[0], route[1], hazard("a"), "Host", host, "Origin", "http://"+host, "Sec-Fetch-Site", "same-origin")
		}
	}
	if len(rig.Live(t, open.MQTT))+len(rig.Live(t, g.MQTT)) > 0 {
		t.Error("a refused report was sent")
	}
	open.Expect(t, http.StatusCreated, "POST", "/v1/events", hazard("a"), "Origin", "http://"+string(open.Site), "Sec-Fetch-Site", "same-origin")
}

var topics = []string{
	"denm/1/2", "uper/denm/1/2", "json/denm/1/2", "geocast", "uplink", "stack/data", "stack/ack", "stack/query", "stack/answer/x",
	"gn/request", "gn/confirm", "gn/indication", "status/ask", "status/stack", "status/broker", "anything/else",
}

func publishable(role string) []string {
	return map[string][]string{"service": topics, "vehicle": {"uplink"}}[role]
}

func sameTopics(t *testing.T, what string, got, want []string) {
	t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

func TestEachRolePublishing(t *testing.T) {
	g := runGuarded(t, edge.Config{})
	watcher := g.dial(t, "service", 5)
	subscribe(t, watcher, 0, "#")
	for _, role := range roles {
		for version := byte(4); version <= 5; version++ {
			for _, name := range topics {
				// MQTT 5 is told; 3.1.1 has no way but to disconnect.
				code, err := g.dial(t, role, version).Publish(name, []byte(role))
				if allowed := slices.Contains(publishable(role), name); allowed != (err == nil && code == 0) || version == 5 && err != nil {
					t.Errorf("%s on %s in version %d: code %#x, %v", role, name, version, code, err)
				}
			}
			var got []string
			testenv.Eventually(t, "the allowed messages have come", func() bool { // a PUBACK goes ahead of its message
				got = append(got, seen(t, watcher, role)...)
				return len(got) >= len(publishable(role))
			})
			sameTopics(t, role, got, publishable(role))
		}
		if code, err := g.dial(t, role, 5).Publish("$SYS/broker/version", []byte("0")); err != nil || code != packets.ErrNotAuthorized.Code {
			t.Errorf("%s on $SYS: %#x, %v", role, code, err)
		}
	}
}

func TestEachRoleSubscribing(t *testing.T) {
	g := runGuarded(t, edge.Config{})
	service := g.dial(t, "service", 5)
	subscribe(t, service, 0, "marker")
	for _, role := range roles {
		readsAll := role == "operator" || role == "service"
		w := g.dial(t, role, 5)
		for filter, allowed := range map[string]bool{
			"denm/1/#": true, "+/denm/+": true, "stack/#": readsAll, "geocast": readsAll, "uplink": readsAll, "+": readsAll, "$SYS/#": readsAll,
			"$share/g/denm/#": false, "$SHARE/g/uper/denm/1": false, "$share/g/stack/spare": role == "service",
		} {
			if codes, err := g.dial(t, role, 5).Subscribe(0, filter); err != nil || allowed != (codes[0] == 0) {
				t.Errorf("%s to %s: %#x, %v", role, filter, codes, err)
			}
		}

		subscribe(t, w, 0, "#", "+/+", "+/+/#")
		for _, name := range topics {
			_, err := service.Publish(name, []byte(role))
			check(t, err)
		}
		seen(t, service, "")
		if readsAll {
			var got []string
			testenv.Eventually(t, role+" has every topic", func() bool {
				for _, pk := range take(t, w) {
					if string(pk.Payload) == role {
						got = append(got, pk.TopicName)
					}
				}
				return len(got) >= len(topics)
			})
			sameTopics(t, role, got, topics)
			continue
		}
		var got []string
		for _, pk := range take(t, w) {
			got = append(got, pk.TopicName)
		}
		sameTopics(t, role, got, topics[:3])
	}
}

func will(name, payload string) func(*packets.Packet) {
	return func(pk *packets.Packet) {
		c := &pk.Connect
		c.WillFlag, c.WillRetain, c.WillTopic, c.WillPayload = true, true, name, []byte(payload)
	}
}

func retain(pk *packets.Packet) { pk.FixedHeader.Retain = true }

func TestWillsAndRetainedMessagesNeedTheRightToPublish(t *testing.T) {
	g := runGuarded(t, edge.Config{})
	watcher := g.dial(t, "service", 5)
	subscribe(t, watcher, 0, "#")
	for _, role := range roles[:4] {
		for _, name := range topics {
			check(t, g.dial(t, role, 4, will(name, "will")).Close())
			w := g.dial(t, role, 5)
			_, err := w.Publish(name, []byte("retained"), retain)
			check(t, err)
			check(t, w.Close())
		}
	}
	testenv.Eventually(t, "all but the watcher have left", func() bool { return g.Metric("tilecast_broker_clients") == 1 })
	sameTopics(t, "wills", seen(t, watcher, "will"), []string{"uplink"})

	// Not even a service's command is kept, to be carried out again when it is stale.
	for _, name := range []string{"geocast", "stack/data", "gn/request"} {
		_, err := watcher.Publish(name, []byte("retained"), retain)
		check(t, err)
	}
	seen(t, watcher, "")
	late := g.dial(t, "service", 5)
	subscribe(t, late, 0, "#")
	sameTopics(t, "retained", seen(t, late, "retained"), nil)
}

func TestATopicAliasOpensNoOtherTopic(t *testing.T) {
	g := runGuarded(t, edge.Config{})
	watcher := g.dial(t, "service", 5)
	subscribe(t, watcher, 0, "#")
	alias := func(n uint16) func(*packets.Packet) {
		return func(pk *packets.Packet) { pk.Properties.TopicAlias, pk.Properties.TopicAliasFlag = n, true }
	}
	w := g.dial(t, "vehicle", 5)
	for _, step := range []struct {
		name string
		code byte
	}{{"uplink", 0}, {"geocast", packets.ErrNotAuthorized.Code}, {"", 0}} {
		if code, err := w.Publish(step.name, []byte("aliased"), alias(1)); err != nil || code != step.code {
			t.Fatalf("%q: code %#x, %v", step.name, code, err)
		}
	}
	take(t, w)
	for _, role := range []string{"anonymous", "vehicle"} {
		w := g.dial(t, role, 5)
		_, _ = w.Publish("denm/1", []byte("aliased"), alias(2))
		if _, err := w.Publish("", []byte("aliased"), alias(2)); err == nil {
			t.Errorf("%s used the alias of a refused topic", role)
		}
	}
	sameTopics(t, "aliased", seen(t, watcher, "aliased"), []string{"uplink", "uplink"})
}

func TestAClientIDBelongsToItsLogin(t *testing.T) {
	g := runGuarded(t, edge.Config{})
	var all []*rig.Wire
	for _, role := range slices.Backward(append([]string{"other"}, roles...)) {
		w := g.dial(t, role, 5, lasting("one-id"))
		if all = append(all, w); w.Connack.SessionPresent {
			t.Errorf("%s got another's session", role)
		}
	}
	for _, w := range all {
		take(t, w)
	}
	if !g.dial(t, "service", 5, lasting("one-id")).Connack.SessionPresent {
		t.Error("the same login did not get its session")
	}
	if _, err := all[0].Await(packets.Pingresp); err == nil || !strings.Contains(err.Error(), "taken_over") {
		t.Errorf("its old connection: %v", err)
	}
}

func TestWrongAndRevokedSecrets(t *testing.T) {
	g := runGuarded(t, edge.Config{})
	for _, login := range [][2]string{{"service", ""}, {"service", "guess"}, {"someone", rig.Password}, {"vehicle", g.secrets["stranger"]}, {"vehicle", token.Hash(g.secrets["vehicle"])}} {
		for version, want := range map[byte]byte{4: 4, 5: packets.ErrBadUsernameOrPassword.Code} {
			if w, _ := rig.TryDial(g.MQTT, version, rig.Login(login[0], login[1])); w.Connack.ReasonCode != want {
				t.Errorf("%q in version %d: code %#x, want %#x", login, version, w.Connack.ReasonCode, want)
			}
		}
	}
	if code, _ := rig.Dial(t, g.MQTT, 5, rig.Login("service", g.secrets["vehicle"])).Publish("geocast", nil); code != packets.ErrNotAuthorized.Code {
		t.Errorf("a vehicle that calls itself service: code %#x", code)
	}

	w := g.dial(t, "operator", 5)
	check(t, token.Remove(g.tokens, "operator"))
	if _, err := w.Await(packets.Pingresp); err == nil || !strings.Contains(err.Error(), "token_revoked") {
		t.Errorf("the connection of a revoked token: %v", err)
	}
	g.Expect(t, http.StatusUnauthorized, "GET", "/v1/events", "", g.bearer("operator")...)
}
