package read

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"reflect"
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
		} else {
			spellings["numbers in quotes"] = strings.NewReplacer("39.705", `"39.705"`, "72.4", `"72.4"`).Replace(text)
		}
		want := must(Feed(strings.NewReader(text)))
		for how, spelt := range spellings {
			if got, err := Feed(strings.NewReader(spelt)); err != nil || len(got.Records) == 0 || !reflect.DeepEqual(got, want) {
				t.Errorf("%s with %s: %v", name, how, err)
			}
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
