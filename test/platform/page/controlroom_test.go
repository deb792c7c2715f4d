//go:build platform

package page

import (
	"fmt"
	"math"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// startEdgeWithTokens knows the operators anna and ben, and the sensor lidar.
func startEdgeWithTokens(t testing.TB, args ...string) (e *rig.Edge, secrets map[string]string) {
	t.Helper()
	file, secrets := filepath.Join(t.TempDir(), "tokens"), map[string]string{}
	for name, role := range map[string]token.Role{"anna": token.Operator, "ben": token.Operator, "lidar": token.Sensor} {
		var err error
		if secrets[name], err = token.Add(file, token.Holder{Name: name, Role: role}); err != nil {
			t.Fatal(err)
		}
	}
	return startEdge(t, append(args, "--tokens", file)...), secrets
}

func bearer(secret string) []string { return []string{"Authorization", "Bearer " + secret} }

func (b *tab) signIn(name, secret string) {
	b.t.Helper()
	b.sees("#login", "Sign in")
	b.press(secret + kb.Enter)
	b.sees("#user", name)
}

// The middle of the town's map lies between the carriageways of its motorway, which runs east and west.
const eastbound, westbound = 44.49412, 44.49428

func withTown(t testing.TB) string {
	return "--roads=" + filepath.Join(testenv.Root(t), "examples/town.osm")
}

// clickMotorway clicks so many pixels east of the map's middle, once the map has been fitted to the roads.
func (b *tab) clickMotorway(east float64) {
	b.t.Helper()
	b.sees("#credit", "OpenStreetMap")
	at := evaluate[[]float64](b, `(r => [r.x + r.width / 2, r.y + r.height / 2])(document.querySelector("#map").getBoundingClientRect())`)
	b.do(chromedp.MouseClickXY(at[0]+east, at[1]+4))
}

func zoneOf(event map[string]any) (from, to []any) {
	line := event["zone"].(map[string]any)["coordinates"].([]any)
	return line[0].([]any), line[len(line)-1].([]any)
}

func near(value any, want float64) bool { return math.Abs(value.(float64)-want) < 2e-5 }

func TestWorksArePlannedStartAndAreCancelled(t *testing.T) {
	e, secrets := startEdgeWithTokens(t, withTown(t))
	b := open(t, e.Site, "/", 1366, 768)
	if _, err := chromedp.Call(b.ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Kolkata"}); err != nil {
		t.Fatal(err)
	}
	local := func(t time.Time) string { return t.In(time.FixedZone("", 5*3600+1800)).Format("2006-01-02T15:04:05") }
	b.signIn("anna", secrets["anna"])

	b.clickMotorway(-60)
	b.sees("#road-name", "A 1")
	b.clickMotorway(60)
	b.sees("#directions label:has(:checked)", "Eastbound")
	b.sees("#preview", "approach")
	b.click(`#common-causes [value="3"]`)
	b.click(`#lanes [value="2"]`)
	b.set("#limit", "60")
	b.set("#note", "<b>Bridge</b> joints")
	b.set("#start", "at")
	b.set("#end", "at")
	tomorrow := time.Now().Add(24 * time.Hour).Truncate(time.Hour).UTC()
	b.set("#starts-at", local(tomorrow))
	b.set("#ends-at", local(tomorrow.Add(-time.Hour)))
	b.sees("#schedule-words", "must be after the start")
	b.set("#ends-at", local(tomorrow.AddDate(0, 2, 0)))
	b.sees("#submit", "Save the plan")
	b.click("#submit")
	b.sees(".hazard.planned .about", "1 of 2 lanes closed · 60 km/h")
	b.sees(".hazard.planned .origin", "anna · <b>Bridge</b> joints")
	plan := e.Expect(t, 200, "GET", "/v1/events?state=planned", "", bearer(secrets["ben"])...).JSON()["events"].([]any)[0].(map[string]any)
	if from, to := zoneOf(plan); plan["startsAt"] != tomorrow.Format(time.RFC3339) || !near(from[1], eastbound) || !near(to[1], eastbound) || from[0].(float64) >= to[0].(float64) {
		t.Errorf("the plan is %v", plan)
	}
	events(t, e.Site, 0, bearer(secrets["ben"])...)

	b.click(".hazard")
	b.click("#edit")
	b.set("#starts-at", local(time.Now().Add(4*time.Second)))
	b.click("#submit")
	b.sees("#count-live", "1")
	if live := events(t, e.Site, 1, bearer(secrets["ben"])...)[0]; !reflect.DeepEqual(live["zone"], plan["zone"]) || live["endsAt"] != plan["endsAt"] {
		t.Errorf("%v started as %v", plan, live)
	}

	b.click("#menu-open")
	b.click("#sign-out")
	b.signIn("ben", secrets["ben"])
	b.click(".hazard.live")
	b.sees("#timeline", "Started")
	b.sees("#detail-facts", "lane 2 of 2")
	b.click("#cancel")
	b.click("#confirm-cancel")
	b.sees("#hazard-note", "No live hazards")
	b.click("#tab-past")
	b.click(".hazard.past")
	b.sees("#detail-note", "<b>Bridge</b> joints")
	b.until(`[...document.querySelectorAll("#timeline strong")].map(e => e.textContent).join() === "Cancelled by ben,Started,Changed by anna,Planned by anna"`)
}

func TestADirectionPicksTheCarriagewayAndAZoneMovesWithItsHazard(t *testing.T) {
	e := startEdge(t, withTown(t))
	b := open(t, e.Site, "/", 390, 780)
	b.clickMotorway(100)
	b.click(`#directions [aria-label="Westbound"]`)
	b.click(`#common-causes [value="14"]`)
	b.sees("#directions label:has(:checked)", "Westbound")
	b.click("#submit")
	if got := events(t, e.Site, 1)[0]; !near(got["latitude"], westbound) || math.Abs(got["heading"].(float64)-90) > 1 {
		t.Errorf("a wrong-way driver among the westbound traffic is %v", got)
	}

	e.Expect(t, 201, "POST", "/v1/events", fmt.Sprintf(`{"id":"works","cause":3,"relevanceDistance":2,"zone":[[11.340,%v],[11.342,%[1]v]],"trace":[[11.339,%[1]v]]}`, eastbound))
	b.set("#search", "roadworks")
	b.until(`document.querySelectorAll(".hazard").length === 1 && document.querySelector(".hazard").textContent.includes("works")`)
	b.click(".hazard")
	b.click("#edit")
	b.click("#exact summary")
	b.set("#longitude", "11.352")
	b.sees("#place-warning", "stretch has moved with it")
	if !evaluate[bool](b, `document.documentElement.scrollWidth <= innerWidth && document.querySelector("#submit").getBoundingClientRect().bottom <= innerHeight`) {
		t.Error("the form does not fit a phone")
	}
	b.click("#submit")
	b.sees("#toast", "updated")
	moved := e.Expect(t, 200, "GET", "/v1/events/works", "").JSON()
	if from, to := zoneOf(moved); !near(from[0], 11.352) || !near(to[0], 11.354) || moved["trace"] != nil {
		t.Errorf("after the move: %v", moved)
	}
}

func TestAFalseAlarmAndAQuietSensor(t *testing.T) {
	e, secrets := startEdgeWithTokens(t)
	const alarm = `{"id":"stop-1","latitude":44.5,"longitude":11.32,"cause":94,"relevanceDistance":2}`
	e.Expect(t, 201, "POST", "/v1/events", alarm, bearer(secrets["lidar"])...)
	e.Expect(t, 201, "POST", "/v1/events", `{"id":"map-1","latitude":44.5,"longitude":11.33,"cause":2,"relevanceDistance":2,"note":"Cádiz"}`, bearer(secrets["ben"])...)
	e.Expect(t, 204, "POST", "/v1/heartbeat", `{"every":1,"fault":"<i>no frames</i>"}`, bearer(secrets["lidar"])...)
	b := open(t, e.Site, "/", 1366, 768)
	b.signIn("anna", secrets["anna"])
	b.sees("#source-alarms", "lidar has gone quiet")
	b.sees("#source-alarms", "<i>no frames</i>")
	b.sees("#sources-open", "1 of 1 source down")

	const only = `document.querySelectorAll(".hazard").length === 1 && document.querySelector(".hazard").textContent.includes(%q)`
	b.set("#search", "CADIZ accident")
	b.until(fmt.Sprintf(only, "ben") + ` && !document.querySelector(".dismiss")`)
	b.set("#search", "")
	b.set("#source", "=lidar")
	b.until(fmt.Sprintf(only, "stop-1"))
	testenv.Eventually(t, "a click dismisses it, once its row has stood still", func() bool {
		return evaluate[bool](b, `(button => (button?.click(), !button))(document.querySelector(".dismiss"))`)
	})
	e.Expect(t, 409, "POST", "/v1/events", alarm, bearer(secrets["lidar"])...)
	b.click("#tab-past")
	b.until(fmt.Sprintf(only, "False alarm by anna"))

	e.Expect(t, 204, "POST", "/v1/heartbeat", `{"every":600}`, bearer(secrets["lidar"])...)
	b.until(`document.querySelector("#sources-open").dataset.state === "good" && !document.querySelector("#source-alarms li")`)
}
