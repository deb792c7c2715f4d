//go:build platform

package page

import (
	"slices"
	"testing"

	"github.com/chromedp/chromedp"
)

// timeFrames calls each in every frame for eight seconds, and gives the milliseconds between frames.
const timeFrames = `(each => new Promise(resolve => {
	const gaps = [];
	let first, last;
	requestAnimationFrame(function frame(now) {
		if (last) gaps.push(now - last);
		first ??= now;
		last = now;
		each(now);
		if (now - first < 8000) requestAnimationFrame(frame); else resolve(gaps);
	});
}))`

// leafletMarkers is the usual way to do the same: as many circle markers on Leaflet's own canvas.
const leafletMarkers = `(() => {
	const element = document.createElement("div");
	Object.assign(element.style, {width: "1100px", height: "640px"});
	document.body.replaceChildren(element);
	const map = L.map(element, {preferCanvas: true}).setView([44.5, 11.3], 14);
	const at = (i, now) => [44.49 + i % 40 / 2000, 11.28 + i / 50000 + now % 8000 / 2e6];
	const markers = Array.from({length: 2000}, (_, i) => L.circleMarker(at(i, 0), {radius: 4, weight: 1}).addTo(map));
	return now => markers.forEach((marker, i) => marker.setLatLng(at(i, now)));
})()`

// BenchmarkFrames shows 2,000 simulated vehicles, live, and then moves as many Leaflet markers under the same load.
func BenchmarkFrames(b *testing.B) {
	e := startEdge(b)
	drive(b, e, "--vehicles", "2000")
	page := open(b, e.Site, "/", 1440, 900)
	page.sees("#total-vehicles", "2,000")
	report := func(name, each string) {
		gaps := evaluate[[]float64](page, timeFrames+"("+each+")")
		slices.Sort(gaps)
		b.ReportMetric(float64(len(gaps))/8, name+"-frames/s")
		b.ReportMetric(gaps[len(gaps)/2], name+"-p50-ms")
		b.ReportMetric(gaps[len(gaps)*95/100], name+"-p95-ms")
	}
	report("map", "() => {}")
	// A text file of the same origin is a page with nothing running in it.
	page.do(chromedp.Navigate("http://" + string(e.Site) + "/static/lib/LICENSES.txt"))
	evaluate[bool](page, `Promise.all([["script", {src: "leaflet.js"}], ["link", {rel: "stylesheet", href: "leaflet.css"}]].map(([tag, rest]) =>
		new Promise(onload => document.head.append(Object.assign(document.createElement(tag), rest, {onload}))))).then(() => true)`)
	report("leaflet", leafletMarkers)
	b.ReportMetric(0, "ns/op")
}
