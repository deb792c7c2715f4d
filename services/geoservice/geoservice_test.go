package geoservice

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geojson"
	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/text/encoding/unicode"

	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/testenv"
)

func start(t testing.TB, live *settings.Live) string {
	addr := testenv.FreeAddr(t)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- Run(ctx, Config{HTTP: addr, Settings: live}) }()
	t.Cleanup(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	testenv.Eventually(t, "the geoservice listens", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return "http://" + addr
}

type reply struct {
	Status      int `json:"-"`
	Topics      []string
	Detail      string
	body        []byte
	contentType string
}

// ask gets a path that starts with a slash, and posts anything else.
func ask(t *testing.T, base, request string, accept ...string) reply {
	t.Helper()
	r, err := http.NewRequest(http.MethodPost, base+"/v1/cover", strings.NewReader(request))
	if strings.HasPrefix(request, "/") {
		r, err = http.NewRequest(http.MethodGet, base+"/geoservice"+request, nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	r.Header["Accept"] = accept
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	got := reply{Status: response.StatusCode, contentType: response.Header.Get("Content-Type")}
	if got.body, err = io.ReadAll(response.Body); err == nil {
		err = json.Unmarshal(got.body, &got)
	}
	if err != nil {
		t.Fatalf("%.80s: %v", request, err)
	}
	return got
}

func topicsOf(quadkeys string) (topics []string) {
	for _, key := range strings.Fields(quadkeys) {
		topics = append(topics, "denm/"+strings.Join(strings.Split(key, ""), "/"))
	}
	return topics
}

func TestKnownCovers(t *testing.T) {
	base := start(t, nil)
	table, err := os.ReadFile("testdata/covers.tsv")
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		row := strings.Split(line, "\t")
		for _, form := range []string{"/%s/%s/%s?zoom=%s", `{"latitude":%s,"longitude":%s,"relevanceDistance":%s,"zoom":%s}`} {
			if got := ask(t, base, fmt.Sprintf(form, row[1], row[2], row[3], row[4])); !slices.Equal(got.Topics, topicsOf(row[5])) {
				t.Errorf("%s: got %s, want %s", row[0], got.body, row[5])
			}
		}
	}
}

func TestRequestsAsPeopleWriteThem(t *testing.T) {
	base := start(t, nil)
	const plain = `{"latitude":44.49596,"longitude":11.32422,"area":{"shape":"circle","radius":100}}`
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	for _, request := range []string{
		"/44,49596/11,32422/1", "/44%2C49596/+11.32422/1.0?Zoom=15.0&_=17", "/44.49596/11.32422/lessThan100m/", "/44.49596/11.32422/LESS_THAN_100M?",
		plain, "\ufeff" + plain + "\r\n", utf16,
		`{"latitude":"44,49596","longitude":" 11.32422","relevanceDistance":"lessThan100m","zoom":"15","compact":"false","area":null}`,
		`{"latitude":44.49596,"longitude":11.32422,"area":{"shape":"Rectangle","a":"100","b":20.0},"zoom":15.0}`,
		`{"latitude":44.49596,"longitude":11.32422,"area":{"shape":"ellipse","a":20,"b":100,"azimuth":90}}`,
		`{"area":{"type":"LineString","coordinates":[[11.324,44.495],[11.324,44.498]],"width":20}}`,
		`{"area":{"type":"Polygon","coordinates":[[[11.324,44.495],[11.324,44.498],[11.323,44.498],[11.324,44.495]]]}}`,
	} {
		if got := ask(t, base, request); !slices.Equal(got.Topics, topicsOf("120232002002132 120232002002310")) {
			t.Errorf("%q: got %s", request, got.body)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	base := start(t, nil)
	for _, c := range []struct {
		request string
		status  int
		detail  string
	}{
		{"/91/11/1", 400, "latitude"},
		{"/85.06/11/1", 400, "85.05112878"},
		{"/NaN/11/1", 400, "latitude"},
		{"/44/180.1/1", 400, "longitude"},
		{"/44/Inf/1", 400, "longitude"},
		{"/44/11/200", 400, "200 m is class 2"},
		{"/44/11/-1", 400, "relevanceDistance"},
		{"/44/11/1?zoom=23", 400, "zoom"},
		{"/44/11/1?zoom=0", 400, "zoom"},
		{"/44/11/1?zoom=15.5", 400, "zoom"},
		{"/44/11/1?zom=12", 400, `"zom"`},
		{"/44/11/1?compact=maybe", 400, "compact"},
		{"/44/11/7?zoom=22", 422, "100000 topics"},
		{"/44/11", 404, "no route"},
		{`{"latitude":44,"longitude":11}`, 400, "area is missing"},
		{`{"latitude":44,"relevanceDistance":1}`, 400, "longitude is missing"},
		{`{"area":{"shape":"circle","radius":5}}`, 400, "latitude is missing"},
		{`{"latitude":44,"longitude":11,"relevanceDistance":1,"area":{}}`, 400, "both"},
		{`{"lat":44,"longitude":11,"relevanceDistance":1}`, 400, `"lat"`},
		{`{"latitude":44,"longitude":11,"area":{"shape":"circle","radious":5}}`, 400, `"radious"`},
		{`{"latitude":44,"longitude":11,"area":{"shape":"circle","radius":1e9}}`, 422, "area.radius"},
		{`{"latitude":44,"longitude":11,"area":{"shape":"circle","radius":500000},"zoom":22,"compact":true}`, 422, "100000 topics"},
		{`{"latitude":44,`, 400, "broken JSON"},
	} {
		got := ask(t, base, c.request)
		if got.Status != c.status || !strings.Contains(got.Detail, c.detail) || got.contentType != "application/problem+json" {
			t.Errorf("%s: got %s, want %d with %q", c.request, got.body, c.status, c.detail)
		}
	}
}

func TestCompactIsTheSameGround(t *testing.T) {
	base := start(t, nil)
	whole, compact := ask(t, base, "/44.5/11.3/6?zoom=18").Topics, ask(t, base, "/44.5/11.3/6?zoom=18&compact=true").Topics
	next := 0
	for _, topic := range compact {
		tile, err := quadkey.ParseTopic(topic)
		if err != nil {
			t.Fatal(err)
		}
		for range 1 << (2 * (18 - tile.Z)) {
			if next == len(whole) || !strings.HasPrefix(whole[next], topic) {
				t.Fatalf("%s is not wholly in the cover", topic)
			}
			next++
		}
	}
	if next != len(whole) || next < 26000 || len(compact) > next/20 {
		t.Errorf("%d compact topics stand for %d of %d", len(compact), next, len(whole))
	}
}

func TestGeoJSON(t *testing.T) {
	got := ask(t, start(t, nil), "/44.50032/11.32107/2", "application/geo+json")
	collection, err := geojson.UnmarshalFeatureCollection(got.body)
	if err != nil || len(collection.Features) != 1 || got.contentType != "application/geo+json" {
		t.Fatalf("%v: %s", err, got.body)
	}
	tile := collection.Features[0]
	ring := tile.Geometry.(orb.Polygon)[0]
	if tile.Properties["quadkey"] != "120232002002132" || !ring.Bound().Contains(orb.Point{11.32107, 44.50032}) || !ring.Closed() || ring.Orientation() != orb.CCW {
		t.Errorf("got %s", got.body)
	}
}

func TestSettingsTakeEffectWhileRunning(t *testing.T) {
	live, err := settings.New(settings.Defaults())
	if err != nil {
		t.Fatal(err)
	}
	base := start(t, live)
	if err := live.Override(map[string]string{"zoom": "12", "over-10km": "30000"}); err != nil {
		t.Fatal(err)
	}
	got, want := ask(t, base, "/44/11/7"), ask(t, base, `{"latitude":44,"longitude":11,"zoom":12,"area":{"shape":"circle","radius":30000}}`)
	if len(want.Topics) == 0 || !slices.Equal(got.Topics, want.Topics) {
		t.Errorf("got %s, want %s", got.body, want.body)
	}
}

// BenchmarkOverHTTP asks the geoservice and an empty gin handler in turn, on
// loopback, with a client that does next to nothing.
func BenchmarkOverHTTP(b *testing.B) {
	empty := gin.New()
	empty.GET("/geoservice/:latitude/:longitude/:relevanceDistance", func(*gin.Context) {})
	var clients [2]*bufio.ReadWriter
	for i, handler := range []http.Handler{empty, newHandler(Config{}, nil, prometheus.NewRegistry())} {
		server := httptest.NewServer(handler)
		defer server.Close()
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		if err != nil {
			b.Fatal(err)
		}
		defer conn.Close()
		clients[i] = bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn))
	}
	var took [2][]time.Duration
	for b.Loop() {
		for i, client := range clients {
			began := time.Now()
			_, _ = client.WriteString("GET /geoservice/44.49596/11.32422/1?zoom=15 HTTP/1.1\r\nHost: localhost\r\n\r\n")
			_ = client.Flush()
			if status, err := client.Peek(12); err != nil || string(status) != "HTTP/1.1 200" {
				b.Fatal(string(status), err)
			}
			_, _ = client.Discard(client.Reader.Buffered()) // so short an answer comes in one piece
			took[i] = append(took[i], time.Since(began))
		}
	}
	median := func(d []time.Duration) float64 { slices.Sort(d); return float64(d[len(d)/2]) }
	b.ReportMetric(median(took[0]), "empty-ns")
	b.ReportMetric(median(took[1]), "geoservice-ns")
	b.ReportMetric(median(took[0])/median(took[1]), "×empty")
}
