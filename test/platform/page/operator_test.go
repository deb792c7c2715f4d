//go:build platform

package page

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// events waits until the edge has so many, and returns them.
func events(t *testing.T, site rig.Site, count int, headers ...string) []map[string]any {
	t.Helper()
	var list struct{ Events []map[string]any }
	testenv.Eventually(t, fmt.Sprint("there are ", count, " events"), func() bool {
		list.Events = nil
		answer := site.Do("GET", "/v1/events", "", headers...)
		return answer.Status == 200 && json.Unmarshal([]byte(answer.Body), &list) == nil && len(list.Events) == count
	})
	return list.Events
}

func TestOperatorByMouse(t *testing.T) {
	e := startEdge(t)
	b := open(t, e.Site, "/", 1280, 800)
	b.sees("#connection", "Live")
	b.sees("#hazard-note", "No live hazards")

	b.until(`!document.querySelector("#log").checkVisibility()`)
	b.click("#menu-open")
	b.click("#engineer")
	b.do(chromedp.Reload())
	b.sees("#station", "MQTT only")

	b.click("#map")
	b.sees("#preview", "Drivers on every road")
	b.click("#submit")
	first := events(t, e.Site, 1)[0]
	if math.Abs(first["latitude"].(float64)-44.4942) > 2e-4 || math.Abs(first["longitude"].(float64)-11.3467) > 2e-4 || first["cause"] != "stationaryVehicle" {
		t.Errorf("a click in the middle of the map reported %v", first)
	}
	b.sees(".hazard", "This map")
	b.sees("#decoded", "stationaryVehicle94")

	b.click("#map") // its sign is there now
	b.click("#edit")
	b.sees("#submit", "Send update")
	b.do(chromedp.MouseClickXY(1000, 200))
	b.click("#submit")
	b.sees(".message", "Update")
	moved := events(t, e.Site, 1)[0]
	if !reflect.DeepEqual(moved["actionId"], first["actionId"]) || moved["latitude"].(float64) <= first["latitude"].(float64) || moved["longitude"].(float64) <= first["longitude"].(float64) {
		t.Errorf("a click to the north-east turned %v into %v", first, moved)
	}

	b.click(".hazard")
	b.click("#cancel")
	b.click("#confirm-cancel")
	events(t, e.Site, 0)
	b.sees("#decoded", "isCancellation")
	b.sees("#hazard-note", "No live hazards")

	b.click("#report")
	b.click("#shape-area")
	for _, corner := range [][2]float64{{600, 200}, {900, 200}, {900, 400}, {700, 450}} {
		b.do(chromedp.MouseClickXY(corner[0], corner[1]))
	}
	b.click("#undo")
	b.sees("#instruction", "add a corner")
	b.click("#submit")
	if area := events(t, e.Site, 1)[0]["area"].(map[string]any); area["type"] != "Polygon" || len(area["coordinates"].([]any)[0].([]any)) != 4 {
		t.Errorf("three corners became %v", area)
	}
}

func TestOperatorByKeyboardWithAToken(t *testing.T) {
	e, secrets := startEdgeWithTokens(t)
	operator, sensor, auth := secrets["anna"], secrets["lidar"], bearer(secrets["anna"])
	b := open(t, e.Site, "/", 1280, 800)
	b.sees("#login", "operator’s token")
	b.press("wrong" + kb.Enter)
	b.sees("#login-error", "does not know that token")
	b.tabTo("#token")
	b.press(operator + kb.Enter)
	b.sees("#connection", "Live")

	// A sensor's event, whose id is markup, keeps all that the form does not show.
	const id = `<img src=x onerror=alert(1)>/?#&%`
	e.Expect(t, 201, "POST", "/v1/events", fmt.Sprintf(`{"id":%q,"latitude":44.5,"longitude":11.32,"cause":3,"subCause":2,"quality":5,"heading":20,"speed":1.5,
		"note":%[1]q,"lanes":{"count":3,"closed":[1],"hazard":14},"roadType":2,
		"trafficDirection":1,"trace":[[11.321,44.501]],"area":{"type":"LineString","coordinates":[[11.32,44.5],[11.33,44.5]],"width":20}}`, id), "Authorization", "Bearer "+sensor)
	before := events(t, e.Site, 1, auth...)[0]
	b.sees(".hazard", "lidar · "+id)
	b.tabTo(".hazard")
	b.press(kb.Enter)
	b.tabTo("#edit")
	b.press(kb.Enter)
	b.tabTo("#limit")
	b.press("40" + kb.Enter)
	b.sees(".hazard", id) // the list is back once the edge has answered
	after := events(t, e.Site, 1, auth...)[0]
	before["speedLimit"] = 40.0
	for _, changes := range []string{"referenceTime", "detectedAt", "expiresAt"} {
		before[changes] = after[changes]
	}
	if !reflect.DeepEqual(before, after) {
		t.Errorf("after the update:\n got %v\nwant %v", after, before)
	}

	b.tabTo(".hazard")
	b.press(kb.Enter)
	b.tabTo("#cancel")
	b.press(kb.Enter)
	b.sees("#confirm-text", id)
	if evaluate[bool](b, `document.querySelector("img[src=x]") !== null`) {
		t.Error("the id became markup")
	}
	b.tabTo("#confirm-cancel")
	b.press(kb.Enter)
	b.sees("#hazard-note", "No live hazards")
	events(t, e.Site, 0, auth...)

	b.press("r")
	b.sees("#form-title", "Report a hazard")
	b.press(kb.Escape)
	b.until(`!document.querySelector(".crosshair").checkVisibility()`)
	b.tabTo("#map")
	b.sees(".crosshair", "")
	b.press(kb.Enter)
	b.tabTo("[name=cause]")
	b.press(kb.ArrowRight)
	b.tabTo("#exact summary")
	b.press(kb.Enter)
	b.tabTo("#event-id")
	b.press(".." + kb.Enter)
	b.sees("#form-error", "id: a URL cannot name")
	b.press("7" + kb.Enter)
	if got := events(t, e.Site, 1, auth...)[0]; got["id"] != "..7" || got["cause"] != "accident" || got["sensor"] != "anna" {
		t.Errorf("the keyboard reported %v", got)
	}
}

func TestOperatorSurvivesARestart(t *testing.T) {
	basemap := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "image/svg+xml")
		fmt.Fprint(w, `<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>`)
	}))
	defer basemap.Close()
	e := startEdge(t, "--basemap", basemap.URL+"/{z}/{x}/{y}", "--basemap-attribution", `<b>"Ours"</b>`)
	e.Expect(t, 201, "POST", "/v1/events", `{"id":"kept","latitude":44.5,"longitude":11.32,"cause":2,"relevanceDistance":2}`)
	e.Expect(t, 201, "POST", "/v1/events", `{"latitude":44.51,"longitude":11.33,"cause":14,"relevanceDistance":1}`)

	b := open(t, e.Site, "/", 1280, 800)
	b.sees("#credit", `<b>"Ours"</b>`)
	b.sees(".hazard", "kept")
	b.sees(".hazard", "Wrong-way driver")
	e.Process.Kill()
	b.sees("#connection", "Offline")
	b.sees("#banner", "out of reach")

	e.Process.Restart()
	e.AwaitReady(t)
	e.Expect(t, 200, "DELETE", "/v1/events/kept", "")
	e.Expect(t, 201, "POST", "/v1/events", `{"id":"later","latitude":44.5,"longitude":11.32,"cause":2,"relevanceDistance":2}`)
	b.sees("#connection", "Live")
	b.sees(".hazard", "later")
	b.sees(".hazard", "Wrong-way driver")
	b.until(`document.querySelectorAll(".hazard").length === 2 && !document.querySelector("#banner").textContent`)

	rig.Connect(t, e.MQTT, rig.AsService).Publish(topic.Uplink, rig.CarsWarning(t, 90, geo.Position{Latitude: 44.5, Longitude: 11.31}, geonet.GBC))
	b.set("#search", "station 90")
	b.until(`document.querySelectorAll(".hazard").length === 1`)
	b.sees(".hazard", "Station 90, from a vehicle")
	b.click(".hazard")
	b.click("#cancel")
	b.click("#confirm-cancel")
	b.sees("#hazard-note", "Nothing matches")
	b.click("#tab-past")
	b.sees(".hazard", "Removed")
}

func TestOperatorSeesVehiclesWarned(t *testing.T) {
	e := startEdge(t)
	rig.Connect(t, e.MQTT).Subscribe("denm/1/2/0/#", 0)
	b := open(t, e.Site, "/", 1280, 800)
	b.until(`document.querySelector("#total-clients").textContent === "1"`)
	drive(t, e, "--vehicles", "20", "--hazard-every", "0")
	b.sees("#total-vehicles", "20")
	// The counts and the pixels of the vehicles' canvas must agree.
	const red = `(canvas => {
		const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d", {willReadFrequently: true});
		copy.drawImage(canvas, 0, 0);
		return new Uint32Array(copy.getImageData(0, 0, canvas.width, canvas.height).data.buffer).includes(0xff3a2ad4);
	})(document.querySelectorAll("#map canvas")[1])`
	b.until(`document.querySelector("#total-warned").textContent === "0" && !` + red)
	e.Expect(t, 201, "POST", "/v1/events", `{"id":"town","latitude":44.4942,"longitude":11.3467,"cause":18,"relevanceDistance":5}`)
	b.sees("#total-warned", "20")
	b.until(red)
	e.Expect(t, 200, "POST", "/v1/events", `{"id":"town","latitude":44.7,"longitude":11.3467,"cause":18,"relevanceDistance":5}`)
	b.until(`document.querySelector("#total-warned").textContent === "0" && !` + red)
}

// drive runs simulated vehicles that send CAMs to the edge.
func drive(t testing.TB, e *rig.Edge, args ...string) {
	t.Helper()
	own := "sim --for 0 --edge http://" + string(e.Site) + " --broker mqtt://" + e.MQTT + " --user service --token " + rig.Password
	rig.Tilecast(t, append(strings.Fields(own), args...)...)
}
