package guarantees

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestNoSecretIsShown(t *testing.T) {
	tokens := filepath.Join(t.TempDir(), "tokens")
	secret, err := token.Add(tokens, token.Holder{Name: "सेंसर-7", Role: token.Sensor})
	check(t, err)
	e := rig.StartEdge(t, "--tokens", tokens, "--log-level", "debug")
	var shown []string
	for _, value := range []string{secret, secret + "x", rig.Password} {
		for _, header := range []string{"Bearer " + value, "Basic " + value, value} {
			for _, route := range []string{"/v1/events", "/v1/ldm", "/nowhere?access_token=" + value} {
				shown = append(shown, e.Do("GET", route, "", "Authorization", header).Body, e.Do("POST", route, hazard("a"), "Authorization", header).Body)
			}
		}
		for _, login := range [][2]string{{"service", value}, {value, value}, {value, ""}} {
			w, err := rig.TryDial(e.MQTT, 5, rig.Login(login[0], login[1]), will("denm/1", "x"))
			if err == nil {
				_, err = w.Publish("a/#", nil)
				_ = w.Close()
			}
			shown = append(shown, err.Error())
		}
	}
	shown = append(shown, e.Do("GET", "/metrics", "").Body, e.Do("GET", "/readyz", "").Body)
	e.Process.Stop()
	shown = append(shown, e.Process.Stderr.String(), e.Process.Stdout.String())
	files, _ := filepath.Glob(filepath.Join(e.Data, "*"))
	for _, path := range append(files, tokens) {
		content, err := os.ReadFile(path)
		check(t, err)
		shown = append(shown, string(content))
	}
	for _, text := range shown {
		if strings.Contains(text, secret) || strings.Contains(text, rig.Password) {
			t.Errorf("a secret is in %.2000q", text)
		}
	}
}

// A URL's password must stay out of the complaint that the URL is wrong, or that nobody answers there.
func TestNoPasswordOfAURLIsShown(t *testing.T) {
	const password = "hunter2secret"
	nobody := testenv.FreeAddr(t)
	for _, use := range [][3]string{
		{"v2xapp", "--broker", "mqtt"}, {"broker", "--nats", "nats"}, {"stack", "--nats", "nats"}, {"stack", "--interchange", "amqp"},
	} {
		for _, rest := range []string{"@" + nobody + "/x", "%zz@" + nobody + ":port"} {
			site := rig.Site(testenv.FreeAddr(t))
			args := []string{use[0], "--http", string(site), "--log-level", "debug", use[1], use[2] + "://user:" + password + rest}
			switch use[0] {
			case "broker":
				args = append(args, "--mqtt", "127.0.0.1:0")
			case "stack":
				args = append(args, "--data", t.TempDir(), "--broker", nobody)
			}
			p := rig.Tilecast(t, args...)
			var ready rig.Response
			testenv.Eventually(t, "it has tried", func() bool {
				ready = site.Do("GET", "/readyz", "")
				return p.Exited() || ready.Status != 0
			})
			metrics := site.Do("GET", "/metrics", "").Body
			p.Stop()
			if shown := ready.Body + p.Stderr.String(); strings.Contains(shown+metrics, password) || p.Stderr.String() == "" {
				t.Errorf("%q shows %q", args, shown)
			}
		}
	}
}
