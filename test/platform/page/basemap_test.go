//go:build platform

package page

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// hasColour is a condition: some pixels of a canvas are of one colour.
func hasColour(selector string, red, green, blue int) string {
	return fmt.Sprintf(`(canvas => {
		if (!(canvas?.width > 0)) return false;
		const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d", {willReadFrequently: true});
		copy.drawImage(canvas, 0, 0);
		const near = p => Math.abs((p & 255) - %d) + Math.abs((p >> 8 & 255) - %d) + Math.abs((p >> 16 & 255) - %d) < 24 && p >>> 24 === 255;
		return new Uint32Array(copy.getImageData(0, 0, canvas.width, canvas.height).data.buffer).filter(near).length > 20;
	})(document.querySelector(%q))`, red, green, blue, selector)
}

func TestThePagesDrawTheRoadsWithNoInternet(t *testing.T) {
	e := startEdge(t, "--roads", filepath.Join(testenv.Root(t), "examples/town.osm"))
	operator := open(t, e.Site, "/", 1280, 800)
	operator.sees("#credit", "© OpenStreetMap contributors")
	operator.until(hasColour(".leaflet-scene-pane canvas", 0xff, 0xe9, 0xb8))

	driver := open(t, e.Site, "/drive?at=44.4941,11.3440&heading=90&speed=0", 400, 800)
	driver.until(hasColour("#radar", 0x46, 0x58, 0x7a))
}

// A binary from `go install` lacks the libraries, and without internet the browser cannot get them.
func TestThePagesNameAMissingLibrary(t *testing.T) {
	routes := http.NewServeMux()
	routes.Handle("/", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: string(startEdge(t).Site)}))
	routes.HandleFunc("/static/lib/", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)

	b := open(t, rig.Site(server.Listener.Addr().String()), "/", 1280, 800)
	b.sees("#banner", "The map needs Leaflet")
	b.sees("#hazard-note", "Hazards cannot be shown")
	b.do(chromedp.Navigate(server.URL + "/drive"))
	b.sees("#detail", "This page needs MQTT.js")
}

func TestTheDemoShowsWhoIsAlerted(t *testing.T) {
	embedLibraries(t)
	site := rig.Site(testenv.FreeAddr(t))
	rig.Tilecast(t, "demo", "--http", string(site), "--mqtt", "127.0.0.1:0", "--basemap=")
	site.AwaitReady(t)
	b := open(t, site, "/", 1440, 900)
	const vehicles = ".leaflet-scene-pane canvas:nth-child(2)"
	b.until(hasColour(vehicles, 0xd4, 0x2a, 0x3a) + " && " + hasColour(vehicles, 0xe5, 0x8a, 0x00))
}
