package read

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func sample(name string) string {
	return string(must(os.ReadFile("../../../../examples/feeds/" + name)))
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	must(io.WriteString(w, text))
	must(0, w.Close())
	return b.String()
}

func TestOtherSpellingsReadAlike(t *testing.T) {
	for _, name := range []string{"datex2.xml", "datex3.xml", "wzdx.geojson"} {
		text := sample(name)
		encoded := func(e encoding.Encoding, declared string) string {
			return must(e.NewEncoder().String(strings.Replace(text, "UTF-8", declared, 1)))
		}
		spellings := map[string]string{
			"a byte-order mark": encoded(unicode.UTF8BOM, "ISO-8859-1"),
			"UTF-16":            encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16"),
			"UTF-16, no mark":   encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "UTF-16BE"),
			"UTF-16 in name":    encoded(unicode.UTF8, "utf-16"),
			"CRLF":              "\r\n" + strings.ReplaceAll(text, "\n", "\r\n"),
			"gzip":              zipped(text),
			"gzip twice":        zipped(zipped(text)),
		}
		if _, body, isXML := strings.Cut(text, "?>"); isXML {
			spellings["Latin-1"] = encoded(charmap.ISO8859_1, "ISO-8859-1")
			spellings["Windows"] = encoded(charmap.Windows1250, "windows-1250")
			spellings["SOAP"] = `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>` + body + `</s:Body></s:Envelope>`
			spellings["a decimal comma"] = strings.ReplaceAll(text, "<latitude>44.", "<latitude> 44,")
			spellings["hemispheres"] = strings.ReplaceAll(text, "</latitude>", "° N</latitude>")
			spellings["swapped coordinates"] = strings.NewReplacer("latitude>", "longitude>", "longitude>", "latitude>").Replace(text)
			spellings["a unit"] = strings.ReplaceAll(text, "</temporarySpeedLimit>", " km/h</temporarySpeedLimit>")
			for how, position := range map[string]string{"decimal commas in lines": "$1,$2 $3,$4", "heights in lines": "$1.$2 $3.$4 54.5"} {
				spellings[how] = regexp.MustCompile(`(44)\.(\d+) (11)\.(\d+)`).ReplaceAllString(text, position)
			}
		} else {
			spellings["numbers in quotes"] = strings.NewReplacer("39.705", `"39.705"`, "72.4", `"72.4"`).Replace(text)
			const line = `{"type": "LineString", "coordinates": [[-104.99, 39.7], [-104.991, 39.705], [-104.99, 39.71]]}`
			spellings["a collection of one"] = strings.Replace(text, line, `{"type":"GeometryCollection","geometries":[`+line+`]}`, 1)
			spellings["parts in another order"] = strings.Replace(text, line,
				`{"type":"MultiLineString","coordinates":[[[-104.991,39.705],[-104.99,39.71]],[[-104.99,39.7],[-104.991,39.705]]]}`, 1)
		}
		want := must(Feed(strings.NewReader(text)))
		for how, spelt := range spellings {
			if got, err := Feed(strings.NewReader(spelt)); err != nil || len(got.Records) == 0 || !reflect.DeepEqual(got, want) {
				t.Errorf("%s with %s: %v", name, how, err)
			}
		}
	}
}

func TestValuesThatWouldBeMisread(t *testing.T) {
	const polygon = `<groupOfLocations><gmlPolygon%s><exterior><posList>11.3 44.5 11.4 44.5 11.4 44.6</posList></exterior></gmlPolygon>`
	for _, c := range []struct{ sample, old, with, want string }{
		{"wzdx.geojson", "72.4", `"45 mph"`, "SpeedLimit:72"},
		{"wzdx.geojson", `"geometry": {`, `"geometry": {"crs": {"properties": {"name": "EPSG:4267"}},`, "EPSG:4267"},
		{"wzdx.geojson", `"geometry": {`, `"crs": "EPSG:4267", "geometry": {`, "EPSG:4267"},
		{"wzdx.geojson", "[-104.99, 39.7]", "[38.9, -77.03]", "the axes seem to be swapped"},
		{"wzdx.geojson", `"2026-05-08T16:00:00Z"`, "705340805000", "may be a TimestampIts"},
		{"wzdx.geojson", `"2026-05-08T16:00:00Z"`, "1778256000", "2026-05-08 16:00:00 +0000"},
		{"datex2.xml", "2026-05-09T00:00:00+02:00", "09.05.2026 00:00", "2026-05-08 22:00:00 +0000"},
		{"datex2.xml", "2026-05-09T00:00:00+02:00", "9 May 2026 00:00 UTC", "2026-05-09 00:00:00 +0000"},
		{"datex2.xml", `<groupOfLocations xsi:type="Linear">`, fmt.Sprintf(polygon, ""), "Line:[44.5"},
		{"datex2.xml", `<groupOfLocations xsi:type="Linear">`, fmt.Sprintf(polygon, ` srsName="ED50"`), "Line:[44.496,11.313 "},
	} {
		r := must(Feed(strings.NewReader(strings.Replace(sample(c.sample), c.old, c.with, 1)))).Records[0]
		if got := fmt.Sprintf("%+v %v", *r, r.Validity.End.UTC()); !strings.Contains(got, c.want) {
			t.Errorf("with %s: want %s in %s", c.with, c.want, got)
		}
	}
}

func TestNoPartOfAFeedPassesForTheWhole(t *testing.T) {
	for _, name := range []string{"datex2.xml", "wzdx.geojson"} {
		for _, text := range []string{strings.TrimSpace(sample(name)), zipped(sample(name))} {
			for n := len(text) - 1; n >= 0; n -= 1 + (len(text)-n)/16 {
				if _, err := Feed(strings.NewReader(text[:n])); err == nil {
					t.Fatalf("%s: %d of %d bytes were taken", name, n, len(text))
				}
			}
		}
	}
}

func TestWhatIsNoFeed(t *testing.T) {
	for _, c := range [][2]string{
		{" \n", "empty"},
		{"PK\x03\x04", "zip archive"},
		{"Service Unavailable", `begins with "Service Unavailable"`},
		{"<html><body>Log in<br></body></html>", "but <html>"},
		{"<d2LogicalModel><exchange><keepAlive>true</keepAlive></exchange></d2LogicalModel>", "not a DATEX II situation publication"},
		{`<payload type="r:MeasuredDataPublication"/>`, "but a MeasuredDataPublication"},
		{"<Envelope><Body><Fault><faultstring>No such subscription</faultstring></Fault></Body></Envelope>", "No such subscription"},
		{`<?xml version="1.0" encoding="klingon"?><a/>`, "klingon"},
		{"<payload>\n<situation>caf\xe9</situation></payload>", "line 2: invalid UTF-8"},
		{`<!DOCTYPE a [<!ENTITY e "x">]><situation>&e;</situation>`, "entity"},
		{strings.Repeat("<a>", 65), "deeper than the limit"},
		{"<situation>" + strings.Repeat("<a>", 64), "deeper than the limit"},
		{"<situation>" + strings.Repeat("<a/>", maxElements), "limit of 200000 elements"},
		{`{"features":["` + strings.Repeat("x", maxItem+1<<20), "limit of 16 MiB"},
		{`{"error":"quota"}`, "not WZDx"},
		{`{"type":"FeatureCollection","features":[]}`, "not WZDx"},
		{`{"feed_info":{},"features":null}`, "not a list"},
		{`{"feed_info":{},"features":[{"properties":{"event_type":"work-zone"}}]}`, "WZDx 4"},
		{`{"feed_info":{},"features":[]}{}`, "more JSON"},
		{`{"crs":{"type":"name","properties":{"name":"EPSG:3857"}}}`, "EPSG:3857"},
	} {
		if _, err := Feed(strings.NewReader(c[0])); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%.60q: got %v, want %q", c[0], err, c[1])
		}
	}
	for _, empty := range []string{`<payload type="SituationPublication"/>`, `{"feed_info":{},"features":[]}`} {
		if _, err := Feed(strings.NewReader(empty)); err != nil {
			t.Errorf("a day without incidents, %s: %v", empty, err)
		}
	}
}
