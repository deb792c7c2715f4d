//go:build platform

package page

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var karlsruhe = geo.Position{Latitude: 49.005306, Longitude: 8.4374089}

// The colours of people and cyclists, as red, green and blue.
const person, cyclist = "255,159,28", "25,201,179"

// paint waits until a canvas has a colour, and returns the sum of the places that have it.
func (b *tab) paint(colour, unlike string) string {
	b.t.Helper()
	sum := fmt.Sprintf(`String([...document.querySelectorAll("canvas")].filter(c => c.width).reduce((sum, c) => {
		const copy = new OffscreenCanvas(c.width, c.height).getContext("2d", {willReadFrequently: true});
		copy.drawImage(c, 0, 0);
		const [data, [r, g, b]] = [copy.getImageData(0, 0, c.width, c.height).data, [%s]];
		for (let i = 0; i < data.length; i += 4) if (data[i] === r && data[i + 1] === g && data[i + 2] === b) sum += i;
		return sum;
	}, 0))`, colour)
	b.until(fmt.Sprintf(`!["0", %q].includes(window.painted = %s)`, unlike, sum))
	return evaluate[string](b, "window.painted")
}

type sample struct {
	track string
	x, y  float64
}

// recordedPeople returns where the recording has its cyclists and pedestrians, by ETSI's class.
func recordedPeople(t *testing.T, path string) map[string][]sample {
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	people := map[string][]sample{}
	for _, row := range rows {
		if class, ok := map[string]string{"Bike": "cyclist", "Pedestrian": "pedestrian"}[row[3]]; ok {
			x, _ := strconv.ParseFloat(row[4], 64)
			y, _ := strconv.ParseFloat(row[5], 64)
			people[class] = append(people[class], sample{row[0], x, y})
		}
	}
	return people
}

func TestARecordingsPeopleMoveOnBothPagesAndReachVehiclesByBothLinks(t *testing.T) {
	recording := filepath.Join(testenv.Shared(t, "objects"), "k733-2020", "vehicle_tracks_000.csv")
	origin, beside := fmt.Sprint(karlsruhe.Latitude, ",", karlsruhe.Longitude), geo.Shift(karlsruhe, -10, -45)
	at, here, there := fmt.Sprint(beside.Latitude, ",", beside.Longitude), testenv.FreeAddr(t), testenv.FreeAddr(t)
	e := startEdge(t, "--position", origin, "--radio", "udp://"+there+"?listen="+here)
	vehicles := map[string]*rig.Process{
		"radio": rig.Tilecast(t, "obu", "--objects", "--at", at, "--radio", "udp://"+here+"?listen="+there),
		"mqtt":  rig.Tilecast(t, "obu", "--objects", "--at", at, "--broker", e.MQTT),
	}
	driver, operator := open(t, e.Site, "/drive?speed=0&at="+at, 390, 780), open(t, e.Site, "/", 900, 600)
	driver.sees("#headline", "No hazards reported ahead")

	sensor := rig.Tilecast(t, "sensor", "--objects", recording, "--origin", origin, "--url", "http://"+string(e.Site), "--share-objects", "--speedup", "8")
	for _, b := range []*tab{driver, operator} {
		for _, colour := range []string{cyclist, person} {
			b.paint(colour, b.paint(colour, ""))
		}
	}
	driver.sees("#objects", "cyclist")
	if code := sensor.Wait(); code != 0 {
		t.Fatalf("the sensor exits with %d", code)
	}
	driver.until(`document.querySelector("#objects").textContent === ""`)

	people := recordedPeople(t, recording)
	for link, vehicle := range vehicles {
		vehicle.Stop()
		tracks, worst, lines := map[string]bool{}, 0.0, 0
		for _, line := range vehicle.Stdout.Lines() {
			var o struct {
				Class, Link         string
				Latitude, Longitude float64
			}
			if err := json.Unmarshal([]byte(line), &o); err != nil || o.Link != link {
				t.Fatalf("%s: %v", line, err)
			}
			x, y := geo.Offset(karlsruhe, geo.Position{Latitude: o.Latitude, Longitude: o.Longitude})
			nearest, track := math.Inf(1), ""
			for _, s := range people[o.Class] {
				if d := math.Hypot(s.x-x, s.y-y); d < nearest {
					nearest, track = d, s.track
				}
			}
			if track != "" {
				tracks[track], worst, lines = true, max(worst, nearest), lines+1
			}
		}
		t.Logf("by %s: %d positions of %d people, at worst %.1f cm off", link, lines, len(tracks), 100*worst)
		if len(tracks) != 16 || worst > 0.1 {
			t.Error("want all 16, within 10 cm")
		}
	}
}

func TestTheDriverNeedsATokenForObjectsAndIsNotOneOfThem(t *testing.T) {
	tokens := filepath.Join(t.TempDir(), "tokens")
	secrets := map[token.Role]string{}
	for _, role := range []token.Role{token.Sensor, token.Vehicle} {
		secret, err := token.Add(tokens, token.Holder{Name: string(role), Role: role})
		if err != nil {
			t.Fatal(err)
		}
		secrets[role] = secret
	}
	e := startEdge(t, "--tokens", tokens)
	const path = "/drive?at=44.5,11.32&speed=0"
	anonymous, b := open(t, e.Site, path, 390, 780), open(t, e.Site, path+"#token="+secrets[token.Vehicle], 390, 780)
	anonymous.sees("#headline", "No hazards reported ahead")
	const frame = `{"latitude":44.5,"longitude":11.32,"objects":[{"id":1,"class":"car","x":1,"y":0.5},{"id":2,"class":"car","x":-2.7,"y":0},{"id":3,"class":"person","x":1,"y":1}]}`
	e.Expect(t, 401, "POST", "/v1/objects", frame)
	testenv.Eventually(t, "the car alongside and the person, without the driver's own car", func() bool {
		e.Expect(t, 202, "POST", "/v1/objects", frame, "Authorization", "Bearer "+secrets[token.Sensor])
		return evaluate[string](b, `document.querySelector("#objects").textContent`) == "Nearby: 1 pedestrian, 1 vehicle"
	})
	if text := evaluate[string](anonymous, `document.querySelector("#objects").textContent`); text != "" {
		t.Errorf("without a token: %s", text)
	}
}
