package v2xapp_test

import (
	"cmp"
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/services/v2xapp"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// desk is an edge with the operator "desk" and the sensors "north" and "south", whose clock stands at noon unless it is given one.
type desk struct {
	*rig.Edge
	clock   *clock.Virtual
	tokens  string
	secrets map[string]string
}

func runDesk(t *testing.T, cfg edge.Config) *desk {
	t.Helper()
	d := &desk{clock: clock.NewVirtual(time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)), tokens: filepath.Join(t.TempDir(), "tokens"), secrets: map[string]string{}}
	for name, role := range map[string]token.Role{"desk": token.Operator, "north": token.Sensor, "south": token.Sensor} {
		var err error
		if d.secrets[name], err = token.Add(d.tokens, token.Holder{Name: name, Role: role}); err != nil {
			t.Fatal(err)
		}
	}
	cfg.Clock, cfg.Tokens = cmp.Or[clock.Clock](cfg.Clock, d.clock), d.tokens
	d.Edge = rig.RunEdge(t, cfg)
	return d
}

// as makes a request, such as "GET /v1/events", with someone's token.
func (d *desk) as(t *testing.T, name string, status int, request, body string) rig.Response {
	t.Helper()
	method, path, _ := strings.Cut(request, " ")
	return d.Expect(t, status, method, path, body, "Authorization", "Bearer "+d.secrets[name])
}

func (d *desk) client(t *testing.T, name string) *client.Client {
	t.Helper()
	c, err := client.New(client.Config{URL: "http://" + string(d.Site), Token: d.secrets[name]})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestEveryReplicaKnowsWhichSourcesAreQuiet(t *testing.T) {
	d := runDesk(t, edge.Config{})
	replica := runApp(t, d.MQTT, v2xapp.Config{Tokens: d.tokens, Clock: d.clock})
	await := func(want string) {
		t.Helper()
		testenv.Eventually(t, want, func() bool {
			var list struct {
				Sources []struct{ Name, State, Fault string }
			}
			_ = json.Unmarshal([]byte(replica.Expect(t, 200, "GET", "/v1/sources", "", "Authorization", "Bearer "+d.secrets["desk"]).Body), &list)
			var got []string
			for _, s := range list.Sources {
				got = append(got, s.Name, s.State+s.Fault)
			}
			return strings.Join(got, " ") == want
		})
	}
	await("north unheard south unheard")
	if err := d.client(t, "north").Heartbeat(t.Context(), client.Heartbeat{Kind: "sensor", Every: 10 * time.Second, Fault: ": no frames"}); err != nil {
		t.Fatal(err)
	}
	d.as(t, "desk", 201, "POST /v1/events?sensor=south", hazard("a", ""))
	await("north failing: no frames south unheard")
	d.clock.Advance(time.Minute)
	d.as(t, "south", 200, "GET /v1/events", "")
	await("north quiet: no frames south ok")

	d.as(t, "north", 403, "GET /v1/sources", "")
	d.as(t, "north", 403, "POST /v1/heartbeat?sensor=south", `{"every":10}`)
	d.as(t, "north", 400, "POST /v1/heartbeat", `{"kind":"sensor"}`)
	d.as(t, "nobody", 401, "GET /v1/whoami", "")
	if got := d.as(t, "desk", 200, "GET /v1/whoami", "").Body; got != `{"name":"desk","role":"operator"}` {
		t.Errorf("whoami: %s", got)
	}
}
