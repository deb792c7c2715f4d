package guarantees

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
)

func TestRequestsAsPeopleMakeThem(t *testing.T) {
	const clean = `{"id":"città-7","latitude":44.50032,"longitude":11.32107,"relevanceDistance":2,"cause":"stationaryVehicle",` +
		`"subCause":2,"validity":600,"speed":1.5,"detectedAt":"2027-03-01T07:59:30Z"}`
	e := rig.RunEdge(t, edge.Config{Clock: clock.NewVirtual(morning)})
	want := e.Expect(t, http.StatusCreated, "POST", "/v1/events", clean, "Content-Type", "application/json").Body

	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(clean)
		return text
	}
	detected := morning.Unix() - 30
	// A report that reads the same is no update, so it gets the very same answer.
	for name, body := range map[string]string{
		"a byte-order mark":      "\uFEFF" + clean,
		"UTF-16LE":               utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":               utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 without a mark":  utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"CRLF and tabs":          with(`,"`, ",\r\n\t\"") + "\r\n",
		"numbers in quotes":      with("44.50032", `"44.50032"`, ":2,", `:"2",`, "600", `" 600 "`),
		"decimal commas":         with("44.50032", `"44,50032"`, "1.5", `"1,5"`),
		"2.0 for 2":              with(":2,", ":2.0,", "600", "6e2"),
		"a cause in capitals":    with("stationaryVehicle", "STATIONARY_VEHICLE"),
		"a cause with spaces":    with("stationaryVehicle", " Stationary vehicle"),
		"a cause as a number":    with(`"stationaryVehicle"`, "94.0"),
		"a distance by its name": with(`"relevanceDistance":2`, `"relevanceDistance":"lessThan200m"`),
		"null for nothing":       with(`"speed"`, `"heading":null,"area":null,"speed"`),
		"an escaped id":          with("à", `\u00e0`),
	} {
		for _, media := range []string{"", "application/x-www-form-urlencoded"} {
			if r := e.Do("POST", "/v1/events", body, "Content-Type", media); r.Body != want {
				t.Errorf("%s: got %d %.300s", name, r.Status, r.Body)
			}
		}
	}
	for i, written := range []string{
		fmt.Sprint(detected), fmt.Sprint(detected, "000"), fmt.Sprintf(`"%d.0"`, detected),
		`"2027-03-01T08:59:30+01:00"`, `"2027-03-01 07:59:30.000Z"`, `"2027-03-01T08:59:30+0100"`,
	} {
		r := e.Do("POST", "/v1/events", with("città-7", fmt.Sprint(i), `"2027-03-01T07:59:30Z"`, written))
		if r.JSON()["expiresAt"] != "2027-03-01T08:09:30Z" {
			t.Errorf("detectedAt %s: got %d %.300s", written, r.Status, r.Body)
		}
	}

	for body, cause := range map[string]string{
		with("600", `"1,500"`):                            "validity",
		with("600", "600.5"):                              "validity",
		with(`"2027-03-01T07:59:30Z"`, `"01/03/27 7:59"`): "detectedAt",
		with("07:59:30", "09:00:00"):                      "detectedAt",
		with("07:59:30", "06:00:00"):                      "detectedAt",
		with("latitude", "Latitude"):                      "it is spelt latitude",
		with("44.50032", `"NaN"`):                         "latitude",
		with("stationaryVehicle", "stationary"):           "cause",
		with(`"speed"`, `"cause":1,"speed"`):              "cause: given twice",
		with(`Z"}`, "Z\",\n}"):                            "line 2",
		"'" + clean + "'":                                 "line 1",
		"[" + clean + "]":                                 "one JSON object",
		"":                                                "body",
	} {
		if r := e.Do("POST", "/v1/events", body); r.Status/100 != 4 || !strings.Contains(fmt.Sprint(r.JSON()["detail"]), cause) {
			t.Errorf("%s: got %d %.300s, want a refusal with %q", body, r.Status, r.Body, cause)
		}
	}
}

func TestAnIDStaysText(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	w := rig.Dial(t, e.MQTT, 5)
	subscribe(t, w, 0, "denm/#")
	for _, id := range []string{"a/b", "a+b c", "#", "50%", "%2F", "?x=1", "../x", "/", "<b>&amp;", `"},"level":"ERROR`, "=1+1", "事故", "007"} {
		created := e.Expect(t, http.StatusCreated, "POST", "/v1/events", hazard(id))
		path := created.Header.Get("Location")
		if got := e.Expect(t, http.StatusOK, "GET", path, "").JSON()["id"]; got != id || path != "/v1/events/"+url.PathEscape(id) {
			t.Errorf("%q came back as %q from %s", id, got, path)
		}
		e.Expect(t, http.StatusOK, "DELETE", path, "")
	}
	for _, pk := range take(t, w) {
		if strings.Trim(pk.TopicName, "/0123") != "denm" {
			t.Errorf("a warning came on %q", pk.TopicName)
		}
	}
	for _, line := range e.Log.Lines() {
		var entry struct{ Level string }
		if json.Unmarshal([]byte(line), &entry) != nil || entry.Level == "ERROR" {
			t.Errorf("the log has %s", line)
		}
	}
}
