package livemap

import (
	"crypto/sha512"
	"encoding/base64"
	"encoding/json"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/tilecast/tilecast/internal/service/web"
)

func fetchPage(t *testing.T, cfg Config, files fs.FS, path, etag string) *httptest.ResponseRecorder {
	t.Helper()
	p, err := newPages(cfg, files)
	if err != nil {
		t.Fatal(err)
	}
	engine, answer, request := web.NewEngine(nil), httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil)
	request.Header.Set("If-None-Match", etag)
	p.mount(engine)
	engine.ServeHTTP(answer, request)
	return answer
}

func TestLibrariesComeFromTheCDNOnlyWhereNotEmbedded(t *testing.T) {
	all := fstest.MapFS{"lib/leaflet.js": {}, "lib/leaflet.css": {}, "lib/mqtt.min.js": {}}
	for path, name := range map[string]string{"/": "leaflet.js", "/drive": "mqtt.min.js"} {
		bare := fetchPage(t, Config{}, fstest.MapFS{}, path, "")
		if url := libraries[name].URL; !strings.Contains(bare.Body.String(), `src="`+url+`" integrity="sha384-`) || !strings.Contains(bare.Header().Get("Content-Security-Policy"), url) {
			t.Errorf("%s does not load and allow %s:\n%v\n%s", path, url, bare.Header(), bare.Body)
		}
		full := fetchPage(t, Config{}, all, path, "")
		if text := full.Body.String() + full.Header().Get("Content-Security-Policy"); strings.Contains(text, cdn) || !strings.Contains(text, `src="static/lib/`+name) {
			t.Errorf("%s does not keep to the embedded %s:\n%s", path, name, text)
		}
	}
}

func TestLibrariesAreThoseOfThePackageFile(t *testing.T) {
	var file struct{ Dependencies map[string]string }
	if text, err := os.ReadFile("page/package.json"); err != nil || json.Unmarshal(text, &file) != nil {
		t.Fatalf("package.json: %v", err)
	}
	for name, l := range libraries {
		module, rest, _ := strings.Cut(strings.TrimPrefix(l.URL, cdn), "@")
		if want := file.Dependencies[module] + "/dist/" + name; rest != want {
			t.Errorf("%s is not at %s", l.URL, want)
		}
		if content, err := fs.ReadFile(staticFiles(), "lib/"+name); err == nil { // after `make page`
			sum := sha512.Sum384(content)
			if want := "sha384-" + base64.StdEncoding.EncodeToString(sum[:]); l.Integrity != want {
				t.Errorf("the integrity of %s must be %s", name, want)
			}
		}
	}
}

func TestPolicyAllowsOnlyWhatIsConfigured(t *testing.T) {
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{Config{}, "img-src 'self' data: ; connect-src 'self' ;"},
		{Config{Basemap: "https://maps.example/{z}/{x}/{y}{r}.png?key=1"}, "data: https://maps.example;"},
		{Config{Basemap: "http://{s}.example:81/{z}/{x}/{-y}"}, "data: http://a.example:81 http://b.example:81 http://c.example:81;"},
		{Config{MQTTWebSocket: "wss://edge.example/mqtt"}, "connect-src 'self' wss://edge.example;"},
		{Config{MQTTWebSocket: "ws://[::1]:8082/mqtt"}, "connect-src 'self' ws:;"},
	} {
		if got := fetchPage(t, c.cfg, staticFiles(), "/", "").Header().Get("Content-Security-Policy"); !strings.Contains(got, c.want) || strings.Contains(got, "unsafe") {
			t.Errorf("policy %q lacks %q", got, c.want)
		}
	}
}

func TestBadPageSettingsAreRefusedByName(t *testing.T) {
	for _, url := range []string{"osm", "https://maps.example/tiles.png", "ftp://maps.example/{z}/{x}/{y}", "https://maps.example/{z}/{x}/{y}?k={key}", "https://a;b/{z}/{x}/{y}"} {
		if _, err := newPages(Config{Basemap: url}, staticFiles()); err == nil || !strings.HasPrefix(err.Error(), "--basemap: ") {
			t.Errorf("basemap %s: %v", url, err)
		}
	}
	for _, url := range []string{"mqtt://edge.example:1883", "/mqtt", "wss://service:secret@edge.example/mqtt"} {
		if _, err := newPages(Config{MQTTWebSocket: url}, staticFiles()); err == nil || !strings.HasPrefix(err.Error(), "--mqtt-websocket: ") {
			t.Errorf("broker %s: %v", url, err)
		}
	}
}

func TestStaticFiles(t *testing.T) {
	first := fetchPage(t, Config{}, staticFiles(), "/static/operator/main.js", "")
	if first.Code != http.StatusOK || first.Header().Get("Content-Type") != "text/javascript; charset=utf-8" {
		t.Fatalf("got %d %v", first.Code, first.Header())
	}
	for path, want := range map[string]int{"/static/operator/main.js": 304, "/static/driver/main.js": 200, "/static/": 404, "/static/operator": 404, "/static/../operator.html": 404} {
		if got := fetchPage(t, Config{}, staticFiles(), path, first.Header().Get("ETag")).Code; got != want {
			t.Errorf("%s: got %d, want %d", path, got, want)
		}
	}
}
