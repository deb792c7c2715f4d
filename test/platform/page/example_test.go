//go:build platform

package page

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"testing"

	"github.com/tilecast/tilecast/examples"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestTheExamplePageShowsWarningsUntilTheyEnd(t *testing.T) {
	edge := startEdge(t)
	html, err := examples.Files.ReadFile("web/index.html")
	if err != nil {
		t.Fatal(err)
	}
	html = regexp.MustCompile(`https://unpkg.com/[^"]*/`).ReplaceAll(html, []byte("/lib/"))
	routes := http.NewServeMux()
	routes.Handle("/lib/", http.FileServer(http.Dir(testenv.Root(t)+"/services/v2xapp/internal/livemap/page/static")))
	routes.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(html) })
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	post := func(status int, members string) {
		edge.Expect(t, status, http.MethodPost, "/v1/events", `{"relevanceDistance":3,`+members+`}`)
	}

	post(http.StatusCreated, `"id":"van","cause":"stationaryVehicle","latitude":44.49412,"longitude":11.348`)
	b := open(t, rig.Site(server.Listener.Addr().String()), "/?broker=ws://"+string(edge.Site)+"/mqtt", 900, 600)
	b.sees("#map", "stationaryVehicle")
	post(http.StatusCreated, `"id":"works","cause":"roadworks","zone":{"type":"LineString","coordinates":[[11.325,44.5],[11.335,44.502]]}`)
	post(http.StatusOK, `"id":"van","cause":"accident","latitude":44.49412,"longitude":11.348`)
	b.sees("#map", "accident")
	b.sees("#status", "Live warnings: 2")
	b.until(`document.querySelectorAll(".leaflet-tooltip").length === 2`)
	edge.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/van", "")
	b.sees("#status", "Live warnings: 1")
	post(http.StatusOK, `"id":"works","cause":"roadworks","latitude":44.5,"longitude":11.33,"validity":1`)
	b.sees("#status", "Live warnings: 0")
}
