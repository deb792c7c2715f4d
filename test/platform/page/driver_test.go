//go:build platform

package page

import (
	"encoding/json"
	"fmt"
	"math"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var start = geo.Position{Latitude: 44.5, Longitude: 11.32}

func hazard(id string, bearing, metres float64, rest string) string {
	at := geo.Destination(start, bearing, metres)
	return fmt.Sprintf(`{"id":%q,"latitude":%v,"longitude":%v,"relevanceDistance":3,%s}`, id, at.Latitude, at.Longitude, rest)
}

func TestDriverIsWarnedOverWebSocket(t *testing.T) {
	e := startEdge(t)
	b := open(t, e.Site, "/drive?at=44.5,11.32&heading=90&speed=0", 390, 780)
	b.sees("#headline", "No hazards reported ahead")

	e.Expect(t, 201, "POST", "/v1/events", hazard("behind", 270, 100, `"cause":"accident"`))
	b.sees("#others", "Accident100 m behind")
	b.sees("#headline", "No hazards reported ahead")
	e.Expect(t, 201, "POST", "/v1/events", hazard("works", 80, 340, `"cause":"roadworks","speedLimit":30`))
	b.sees("[data-level=far]", "Roadworks")
	b.sees("#distance", "340 m ahead")
	b.sees("#limit", "30")
	e.Expect(t, 200, "POST", "/v1/events", hazard("works", 80, 150, `"cause":"roadworks"`))
	b.sees("[data-level=near]", "150 m ahead")
	e.Expect(t, 201, "POST", "/v1/events", hazard("third", 90, 400, `"cause":"stationaryVehicle"`))
	b.sees("#others", "Stationary vehicle")
	for _, size := range [][2]int64{{320, 568}, {780, 360}, {390, 780}} {
		b.do(chromedp.EmulateViewport(size[0], size[1]))
		b.until(fmt.Sprint("innerWidth === ", size[0]))
		if !evaluate[bool](b, `(root => root.scrollWidth <= innerWidth && root.scrollHeight <= innerHeight)(document.documentElement) &&
			document.querySelector("#distance").getBoundingClientRect().bottom < document.querySelector("#alert").getBoundingClientRect().bottom - 10`) {
			t.Errorf("the view does not fit a phone of %v", size)
		}
	}
	e.Expect(t, 200, "DELETE", "/v1/events/third", "")

	e.Process.Kill()
	b.sees("#detail", "may be out of date")
	e.Process.Restart()
	e.AwaitReady(t)
	e.Expect(t, 200, "DELETE", "/v1/events/works", "")
	b.sees("#headline", "No hazards reported ahead")

	for range 12 {
		b.press(kb.ArrowLeft)
	}
	b.sees("#headline", "Accident")
	b.sees("#distance", "100 m ahead")
	// Nothing is sent at the end of a validity: the page must see to that itself.
	evaluate[bool](b, `import("/static/config.js").then(clock => (clock.setNow(clock.now() + 600e3), true))`)
	b.sees("#headline", "No hazards reported ahead")
	e.Process.Kill()
	b.sees("#headline", "No connection")
}

func TestDriverIsAlertedByTheRoadAndSeesTheZonesRules(t *testing.T) {
	e := startEdge(t)
	b := open(t, e.Site, "/drive?at=44.5,11.32&heading=90&speed=0", 320, 568)
	e.Expect(t, 201, "POST", "/v1/events", hazard("oncoming", 90, 150, `"cause":"accident","heading":270`))
	b.sees("#others", "Accident150 m away")
	b.sees("#headline", "No hazards reported ahead")

	from, to := geo.Destination(start, 270, 1500), geo.Destination(start, 90, 1500)
	e.Expect(t, 201, "POST", "/v1/events", hazard("works", 270, 1500, fmt.Sprintf(`"cause":"roadworks","speedLimit":60,"lanes":{"count":3,"closed":[3]},
		"zone":{"type":"LineString","coordinates":[[%v,%v],[%v,%v]]}`, from.Longitude, from.Latitude, to.Longitude, to.Latitude)))
	b.sees("[data-level=within]", "Roadworks")
	b.sees("#limit", "60")
	if got := evaluate[string](b, `[...document.querySelectorAll("#lanes:not([hidden]) span")].map(lane => lane.className).join()`); got != "open,open,closed" {
		t.Errorf("the lanes are %q", got)
	}
	if !evaluate[bool](b, `(root => root.scrollWidth <= innerWidth && root.scrollHeight <= innerHeight)(document.documentElement)`) {
		t.Error("the view does not fit a small phone")
	}
	e.Expect(t, 200, "DELETE", "/v1/events/works", "")
	b.sees("#headline", "No hazards reported ahead")
}

func TestDriverByTheBrowsersPositionAndASeparateBroker(t *testing.T) {
	embedLibraries(t)
	brokerHTTP := testenv.FreeAddr(t)
	mqtt, site := testenv.FreeAddr(t), rig.Site(testenv.FreeAddr(t))
	rig.Tilecast(t, "broker", "--http", brokerHTTP, "--mqtt", mqtt)
	stack := rig.Tilecast(t, "stack", "--http", testenv.FreeAddr(t), "--broker", mqtt, "--data", t.TempDir())
	rig.Tilecast(t, "v2xapp", "--http", string(site), "--broker", mqtt, "--geoservice=", "--basemap=", "--mqtt-websocket", "ws://"+brokerHTTP+"/mqtt")
	site.AwaitReady(t)
	site.Expect(t, 201, "POST", "/v1/events", hazard("queue", 0, 5300, `"cause":"dangerousEndOfQueue"`))

	b := open(t, site, "/drive", 390, 780)
	permit := func(setting browser.PermissionSetting) {
		if _, err := chromedp.CallBrowser(b.ctx, browser.SetPermission, browser.SetPermissionParams{Permission: &browser.PermissionDescriptor{Name: "geolocation"}, Setting: setting}); err != nil {
			t.Fatal(err)
		}
	}
	moveTo := func(metres float64) {
		at := geo.Destination(start, 0, metres)
		if _, err := chromedp.Call(b.ctx, emulation.SetGeolocationOverride, emulation.SetGeolocationOverrideParams{Latitude: &at.Latitude, Longitude: &at.Longitude, Accuracy: new(5.0)}); err != nil {
			t.Fatal(err)
		}
	}
	permit(browser.PermissionSettingDenied)
	b.click("#locate")
	b.sees("#detail", "may not use your position")
	permit(browser.PermissionSettingGranted)
	moveTo(0)
	b.click("#locate")
	b.sees("#headline", "No hazards reported ahead")
	moveTo(5000)
	b.sees("#headline", "End of queue")
	b.sees("#distance", "300 m ahead")

	b.do(chromedp.Navigate("http://" + string(site) + "/"))
	b.sees("#connection", "Live")
	b.sees(".hazard", "queue")
	stack.Kill()
	b.sees("#banner", "The stack does not answer")
}

func TestPagesGeographyAgreesWithGo(t *testing.T) {
	b := open(t, startEdge(t).Site, "/drive", 390, 780)
	for _, from := range []geo.Position{start, {Latitude: -33.87, Longitude: -70.6}, {Latitude: 69.6, Longitude: 179.9999}, {}} {
		for _, shape := range []string{`{"shape":"rectangle","a":900,"b":200,"azimuth":35}`, `{"shape":"ellipse","a":1500,"b":500,"azimuth":100}`} {
			area, err := geo.ParseArea(from, []byte(shape))
			if err != nil {
				t.Fatal(err)
			}
			var points [][]float64
			for i := range 60 {
				p := geo.Destination(from, float64(47*i), float64(13+23*i))
				points = append(points, []float64{p.Latitude, p.Longitude})
			}
			list, _ := json.Marshal(points)
			results := evaluate[[]struct {
				Key    string  `json:"key"`
				Metres float64 `json:"metres"`
				Inside bool    `json:"inside"`
			}](b, fmt.Sprintf(`Promise.all([import("/static/geo.js"), import("/static/operator/area.js")]).then(([geo, area]) => {
				const from = {latitude: %v, longitude: %v}, outline = area.outlineOf(%s, from);
				return %s.map(([latitude, longitude]) => ({latitude, longitude})).map(p => (
					{key: geo.quadkey(geo.tileAt(geo.project(p), 22)), metres: geo.course(from, p).metres, inside: area.contains(outline, geo.project(p))}))})`,
				from.Latitude, from.Longitude, shape, list))
			for i, point := range points {
				got, p := results[i], geo.Position{Latitude: point[0], Longitude: point[1]}
				if got.Key != quadkey.At(p, 22).String() || math.Abs(got.Metres-geo.Distance(from, p)) > 0.1 || got.Inside != area.Contains(p) {
					t.Errorf("%v from %v in %s: the page has %+v", p, from, shape, got)
				}
			}
		}
	}
}
